"""The grounder against a naive one, which tries every substitution."""

import itertools

import numpy as np
import pytest
from vertexadmm.programs.psl.config import read_config
from vertexadmm.programs.psl.inference import GroundModel

from vertexadmm.admm.problem import EQUALITY, INEQUALITY, SQUARED_HINGE

CONSTANTS = ["2", "9", "10", "31"]
ARITIES = {"A": 1, "B": 2, "S": 1, "T": 2}  # S and T are open


def random_data(rng):
    """Each listed atom's value; None for a target. Open predicates list every atom."""
    atoms = {}
    for name, arity in ARITIES.items():
        for arguments in itertools.product(CONSTANTS, repeat=arity):
            if name in "ST" and (rng.random() < 0.7 or set(arguments) == {"2"}):
                atoms[name, *arguments] = None
            elif name in "ST" or rng.random() < 0.6:
                atoms[name, *arguments] = float(rng.choice([0, 0.3, 0.8, 1]))
    return atoms


def random_atom(rng, variables):
    name = rng.choice(list(ARITIES))
    terms = [*variables, *variables, f"'{rng.choice(CONSTANTS)}'"]
    return str(name), *map(str, rng.choice(terms, ARITIES[name]))


def spell(atom):
    return f"{atom[0]}({', '.join(atom[1:])})"


def substitutions(atoms):
    variables = sorted({term for atom in atoms for term in atom[1:] if term[0] in "XYZ"})
    for constants in itertools.product(CONSTANTS, repeat=len(variables)):
        yield dict(zip(variables, constants, strict=True))


def bind(atom, binding):
    return atom[0], *(binding.get(term, term.strip("'")) for term in atom[1:])


def random_clause(rng, data, integer_ids):
    """A rule's text, and its ground rules as (constant, [(coefficient, atom)])."""
    negated = list(
        {("B", "X", "Y"): 0, **{random_atom(rng, "XYZ"): 0 for _ in range(rng.integers(3))}}
    )
    bound = sorted({t for atom in negated for t in atom[1:] if t in "XYZ"})
    plain = list({random_atom(rng, bound): 0 for _ in range(rng.integers(1, 3))})
    operator = rng.choice(["", "!=", "==", "%"])
    key = int if integer_ids else str
    tests = {
        "": lambda a, b: True,
        "!=": str.__ne__,
        "==": str.__eq__,
        "%": lambda a, b: key(a) < key(b),
    }
    body = [
        *map(spell, negated),
        *(f"!{spell(a)}" for a in plain[1:]),
        *[f"(X {operator} Y)"] * bool(operator),
    ]
    ground = [
        (1 - len(negated), [(1, bind(a, s)) for a in negated] + [(-1, bind(a, s)) for a in plain])
        for s in substitutions(negated)
        if tests[operator](s["X"], s["Y"]) and all(bind(atom, s) in data for atom in negated)
    ]
    return f"{' & '.join(body)} -> {spell(plain[0])}", "<=", ground


def random_linear(rng, data, integer_ids):
    atoms = [random_atom(rng, "XY") for _ in range(rng.integers(1, 4))]
    if rng.random() < 0.6:
        atoms[0] = (*atoms[0][:-1], "+Q")
    factors, relation = rng.choice([1, 2, 0.5], len(atoms)), rng.choice(["<=", ">=", "="])
    sides = [f"{factor} * {spell(atom)}" for factor, atom in zip(factors, atoms, strict=True)]
    sign, ground = -1 if relation == ">=" else 1, []
    for s in substitutions(atoms):
        options = [{bind(a, s | {"+Q": q}) for q in CONSTANTS} & data.keys() for a in atoms]
        if all(options):
            signs = [sign] + [-sign] * len(atoms)
            terms = [(signs[k] * factors[k], a) for k in range(len(atoms)) for a in options[k]]
            ground.append((-0.25 * sign, terms))
    return f"{sides[0]} {relation} {' + '.join(['0.25', *sides[1:]])}", relation, ground


def naive_distances(relation, ground, data, point):
    for constant, terms in ground:
        if any(atom in point for _, atom in terms):
            value = constant + sum(c * point.get(atom, data.get(atom) or 0) for c, atom in terms)
            yield abs(value) if relation == "=" else max(value, 0)


def our_total(model, point):
    """The objective plus the sum of the violations."""
    terms, x = model.problem._stored(), np.zeros(model.problem.variables)
    for name, table in model.tables(np.arange(len(x))).items():
        for *arguments, number in table.rows():
            x[int(number)] = point[name, *map(str, arguments)]
    rows = np.repeat(np.arange(len(terms.kinds)), np.diff(terms.offsets))
    sums = terms.constants + np.bincount(
        rows, terms.coefficients * x[terms.variables], len(terms.kinds)
    )
    distances = np.where(terms.kinds == EQUALITY, abs(sums), np.maximum(sums, 0))
    losses = terms.weights * np.where(terms.kinds == SQUARED_HINGE, distances**2, distances)
    return np.where(terms.kinds >= INEQUALITY, distances, losses).sum()


@pytest.mark.parametrize("make_rule", [random_clause, random_linear])
@pytest.mark.parametrize("seed", range(60))
def test_random_rules_ground_as_the_naive_way(seed, make_rule, write_model, monkeypatch):
    rng = np.random.default_rng(seed)
    if seed % 5 == 0:  # the join that sparse predicates are looked up with
        monkeypatch.setattr("vertexadmm.programs.psl.relation._Grid.over", lambda codes: None)
    data, integer_ids = random_data(rng), seed % 2 == 1
    text, relation, ground = make_rule(rng, data, integer_ids)
    form, weight, power = [("1.5: {}", 1.5, 1), ("3: {} ^2", 3, 2), ("{} .", 1, 1)][seed % 3]
    predicates = {
        f"{name}/{arity}": {
            "observations": [
                [*a[1:], v] for a, v in data.items() if a[0] == name and v is not None
            ],
            "targets": [list(a[1:]) for a, v in data.items() if a[0] == name and v is None],
        }
        for name, arity in ARITIES.items()
    }
    path = write_model([form.format(text)], predicates, options={"runtime.db.intids": integer_ids})
    model = GroundModel(read_config(path))
    for _ in range(3):
        point = {atom: rng.random() for atom, value in data.items() if value is None}
        expected = sum(weight * d**power for d in naive_distances(relation, ground, data, point))
        assert our_total(model, point) == pytest.approx(expected, abs=1e-9), text
