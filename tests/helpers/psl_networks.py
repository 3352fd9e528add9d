"""A small voter model on random networks, and other PSL rules that tests share."""

import numpy as np
from vertexadmm.programs.psl import Model

RULES = [
    "2: Leans(A, P) -> Votes(A, P) ^2",
    "1: Friend(A, B) & Votes(A, P) -> Votes(B, P) ^2",
    "0.5: Rumour(A, P) -> Votes(A, P)",
    "0.1: !Votes(A, P) ^2",
    "Votes(A, +P) = 1 .",
]
PARTIES = ["green", "light blue", "red"]


def network(rng, people=40):
    """Each predicate's atoms, with None for a target's value."""

    def pick(count, *columns):
        return {tuple(rng.choice(c).item() for c in columns): rng.random() for _ in range(count)}

    everyone = np.arange(people)
    return {
        "Leans": pick(people // 2, everyone, PARTIES),
        "Rumour": pick(people // 4, everyone, PARTIES),
        "Friend": pick(people, everyone, everyone),
        "Votes": {(person, party): None for person in range(people) for party in PARTIES},
    }


def model_of(data, rules=RULES):
    observed = {
        n: [(*a, v) for a, v in atoms.items() if v is not None] for n, atoms in data.items()
    }
    return Model(rules, observed, {"Votes": [a for a, v in data["Votes"].items() if v is None]})


def values_of(result, name="Votes"):
    return {row[:-1]: row[-1] for row in result[name].rows()}


#: Whether Java PSL 2.4 makes other ground rules of each.
READINGS = {
    "1: T(X) = 1 - 0.5 * A(X)": True,
    "1: A(X) + 1 + 2 T(X) = 2": True,
    "1: (1) - 0.5 * T(X) = A(X)": True,
    "1: T(X) / 2 + 0.25 = A(X)": True,
    "1: T(X) - 0.5 + 0.25 = A(X)": True,
    "1: T(X) / 2 * 3 = A(X)": True,
    "1: 2 * T(X) <= 1": True,
    "1: -2 * T(X) >= -1.5": True,
    "1: 2 * T(X) - T(X) <= A(X)": True,
    "1: 2 * T(X) - T(+Y) <= A(X)": True,
    "1: T(X) = 1 - (0.5 * A(X))": False,
    "1: T(X) = 1 - A(X) / 2": False,
    "1: (T(X) / 2) + 0.25 = A(X)": False,
    "1: T(X) / 2 + 0.25 * A(X) = 0.3": False,
    "1: T(X) + 0.5 - 0.25 = A(X)": False,
    "1: T(X) - (0.5 + 0.25) = A(X)": False,
    "1: (1 - 0.5) * T(X) = A(X)": False,
    "1: 2 * T(X) <= 0.25": False,
    "1: 2 * T(X) = 1": True,
    "1: 1 = 2 * T(X)": True,
    "1: 2 * T(X) = 0.5": False,
}
