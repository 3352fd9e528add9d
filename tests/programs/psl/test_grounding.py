"""The grounder against a naive one, which tries every substitution."""

import itertools
import operator

import numpy as np
import pytest
from vertexadmm.programs.psl import threads
from vertexadmm.programs.psl.data import index
from vertexadmm.programs.psl.data.config import read_config
from vertexadmm.programs.psl.grounding import joins, planning
from vertexadmm.programs.psl.inference.ground_model import GroundModel

from vertexadmm.admm.terms import EQUALITY, INEQUALITY, SQUARED_HINGE

CONSTANTS = ["2", "9", "10", "3100000000"]  # the last is too long to be its own code
HASHED = {"_CELLS_PER_ROW": 0, "_CELLS_IN_CACHE": 0}
ARITIES = {"A": 1, "B": 2, "S": 1, "T": 2}  # S and T are open
COMPARISONS = {"!=": operator.ne, "==": operator.eq, "%": operator.lt}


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


def random_atom(rng, variables, closed=False):
    name = rng.choice(["A", "B", "B"] if closed else list(ARITIES))
    terms = [*variables, *variables, f"'{rng.choice(CONSTANTS)}'"]
    return str(name), *map(str, rng.choice(terms, ARITIES[name]))


def spell(atom):
    return f"{atom[0]}({', '.join(atom[1:])})"


def substitutions(atoms):
    variables = sorted({term for atom in atoms for term in atom[1:] if term[0] in "XYZW"})
    for constants in itertools.product(CONSTANTS, repeat=len(variables)):
        yield dict(zip(variables, constants, strict=True))


def bind(atom, binding):
    return atom[0], *(binding.get(term, term.strip("'")) for term in atom[1:])


def random_clause(rng, data, integer_ids):
    """A rule's text, and its ground rules as (constant, [(coefficient, atom)])."""
    negated = list(
        {("B", "X", "Y"): 0, **{random_atom(rng, "XYZW"): 0 for _ in range(rng.integers(4))}}
    )
    bound = sorted({t for atom in negated for t in atom[1:] if t in "XYZW"})
    plain = list({random_atom(rng, bound): 0 for _ in range(rng.integers(1, 4))})
    sign = rng.choice(["", *COMPARISONS])
    left, right = rng.choice(bound, 2)
    key, test = int if integer_ids else str, COMPARISONS.get(sign, lambda a, b: True)
    body = [
        *map(spell, negated),
        *(f"!{spell(a)}" for a in plain[2:]),
        *[f"({left} {sign} {right})"] * bool(sign),
    ]
    ground = [
        (1 - len(negated), [(1, bind(a, s)) for a in negated] + [(-1, bind(a, s)) for a in plain])
        for s in substitutions(negated)
        if test(key(s[left]), key(s[right])) and all(bind(atom, s) in data for atom in negated)
    ]
    return f"{' & '.join(body)} -> {' | '.join(map(spell, plain[:2]))}", "<=", ground, ""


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
    return f"{sides[0]} {relation} {' + '.join(['0.25', *sides[1:]])}", relation, ground, ""


def random_filter(rng, variables, depth=2):
    """A formula's text, and a function of the data and a binding that says whether it holds."""
    choice = rng.integers(6 if depth else 3)
    if choice < 2:
        atom = random_atom(rng, variables, closed=True)
        return spell(atom), lambda data, s, key: data.get(bind(atom, s), 0) > 0
    if choice == 2:
        left, right = rng.choice([*variables, "'10'"]), rng.choice(variables)
        sign = rng.choice(list(COMPARISONS))
        test = COMPARISONS[sign]
        return f"({left} {sign} {right})", lambda data, s, key: test(
            *map(key, bind((0, left, right), s)[1:])
        )
    (a, first), (b, second) = (random_filter(rng, variables, depth - 1) for _ in "ab")
    if choice == 3:
        return f"!{a}", lambda *given: not first(*given)
    both = all if choice == 4 else any
    return f"({a} {'&&' if choice == 4 else '||'} {b})", lambda *given: both(
        [first(*given), second(*given)]
    )


def summands(atom, binding, filters, data, key):
    """Listed atoms if the predicate is open; else all that its columns' constants make."""
    domains = {}
    for place, term in enumerate(atom):
        if term[0] == "+":
            fixed = [(p, t.strip("'")) for p, t in enumerate(atom) if p == 0 or t[0] == "'"]
            column = {row[place] for row in data if all(row[p : p + 1] == (t,) for p, t in fixed)}
            passes = filters.get(term[1], (None, lambda *given: True))[1]
            domains[term] = [c for c in column if passes(data, binding | {term[1]: c}, key)]
    choices = itertools.product(*domains.values())
    atoms = [bind(atom, binding | dict(zip(domains, choice, strict=True))) for choice in choices]
    return [a for a in atoms if a in data or a[0] not in "ST"]


def random_summation(rng, data, integer_ids):
    """Filters, cardinalities, and @Min and @Max."""
    key, names = int if integer_ids else str, iter("PQRU")
    atoms = [random_atom(rng, "XY") for _ in range(rng.integers(1, 3))] + [
        ("T", "X", "X")
    ] * rng.integers(2)
    atoms = [
        (
            a[0],
            *(
                f"+{next(names)}" if k < 2 and (k + p == 0 or rng.random() < 0.3) else t
                for p, t in enumerate(a[1:])
            ),
        )
        for k, a in enumerate(atoms)
    ]
    ordinary = sorted({t for atom in atoms for t in atom[1:] if t in "XY"})
    owners = {t[1]: k for k, atom in enumerate(atoms) for t in atom[1:] if t[0] == "+"}
    filters = {v: random_filter(rng, [v, v, *ordinary]) for v in owners if rng.random() < 0.8}
    forms = {
        "|{}|": lambda n: n,
        "1 / @Max[1, |{}|]": lambda n: 1 / max(1, n),
        "(@Min(|{}|, 2) - 0.5)": lambda n: min(n, 2) - 0.5,
    }
    factors = [(rng.choice(list(forms)), rng.choice(list(owners))) for _ in range(len(atoms) + 1)]
    relation = rng.choice(["<=", ">=", "="])
    sign, ground = -1 if relation == ">=" else 1, []
    for s in substitutions(atoms):
        if all(set(summands(atom, s, {}, data, key)) & data.keys() for atom in atoms):
            lists = [summands(atom, s, filters, data, key) for atom in atoms]
            *numbers, last = (sign * forms[form](len(lists[owners[v]])) for form, v in factors)
            ground.append(
                (
                    -0.3 * last,
                    [(n, a) for n, some in zip(numbers, lists, strict=True) for a in some],
                )
            )
    *texts, last = (form.format(v) for form, v in factors)
    left = " + ".join(f"{text} * {spell(atom)}" for text, atom in zip(texts, atoms, strict=True))
    ending = " ".join(f"{{{v}: {text}}}" for v, (text, _) in filters.items())
    return f"{left} {relation} 0.3 * {last}", relation, ground, ending


def naive_distances(relation, ground, data, point):
    for constant, terms in ground:
        if any(atom in point for _, atom in terms):
            value = constant + sum(c * point.get(atom, data.get(atom) or 0) for c, atom in terms)
            yield abs(value) if relation == "=" else max(value, 0)


def our_total(model, point):
    """The objective plus the sum of the violations."""
    terms, x = model.problem.terms(), np.zeros(model.problem.variables)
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


@pytest.mark.parametrize("make_rule", [random_clause, random_linear, random_summation])
@pytest.mark.parametrize("seed", range(84))
def test_random_rules_ground_as_the_naive_way(seed, make_rule, write_model, monkeypatch):
    rng = np.random.default_rng(seed)
    for name, value in (HASHED if seed % 5 == 0 else {}).items():
        monkeypatch.setattr(index, name, value)
    if seed % 7 < 4:  # the way that large joins take
        monkeypatch.setattr(planning, "_CHEAP_ROWS", 0)
        monkeypatch.setattr(planning, "_SAMPLE_ROWS", 3)
        monkeypatch.setattr(planning, "_WASTE", seed % 2)
        monkeypatch.setattr(joins, "_PIECE_ROWS", 3)
        monkeypatch.setattr(threads, "_LEAST_ROWS", 0)
    data, integer_ids = random_data(rng), seed % 2 == 1
    text, relation, ground, filters = make_rule(rng, data, integer_ids)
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
    path = write_model(
        [f"{form.format(text)} {filters}"], predicates, options={"runtime.db.intids": integer_ids}
    )
    model = GroundModel(read_config(path))
    for _ in range(3):
        point = {atom: rng.random() for atom, value in data.items() if value is None}
        expected = sum(weight * d**power for d in naive_distances(relation, ground, data, point))
        assert our_total(model, point) == pytest.approx(expected, abs=1e-9), (text, filters)
