"""Seeded smoothing models on graphs of many shapes, as PSL would ground them."""

import itertools

import numpy as np
import scipy.sparse as sp
from reference import Dense

SHAPES = ("chain", "grid", "tree", "star", "clique")
#: The readings lie above the start value 0.5, below it, or on both sides.
EVIDENCE = {"above": (0.55, 1.0), "below": (0.0, 0.45), "around": (0.0, 1.0)}
VARIANTS = ("plain", "skewed", "large", "one way", "classes", "ordered")


def ties(shape, rng):
    """The number of nodes, and a pair of nodes for each tie."""
    if shape == "grid":
        nodes = np.arange((side := rng.integers(5, 26)) ** 2).reshape(side, side)
        ends = [(nodes[:-1], nodes[1:]), (nodes[:, :-1], nodes[:, 1:])]
        return nodes.size, np.vstack([np.c_[a.ravel(), b.ravel()] for a, b in ends])
    size = rng.integers(5, 30) if shape == "clique" else rng.integers(10, 201)
    if shape == "clique":
        return size, np.array(list(itertools.combinations(range(size), 2)))
    later = np.arange(1, size)
    earlier = {"chain": later - 1, "star": 0 * later, "tree": rng.integers(later * 2 // 3, later)}
    return size, np.c_[earlier[shape], later]


def smoothing(size, pairs, readings, kind="squared_hinge", weights=1.0, factors=1.0, both=True):
    """Rules pull tied nodes together. `readings` has the nodes that are observed."""
    each = sp.eye_array(size, format="csr")
    rows = sp.diags_array(np.ones(len(pairs)) * factors) @ (each[pairs[:, 0]] - each[pairs[:, 1]])
    rows = sp.vstack([rows, -rows] if both else [rows], format="csr")
    known, weights = list(readings), np.tile(np.ones(len(pairs)) * weights, 1 + both)
    constants = rows[:, known] @ np.array(list(readings.values()))
    matrix = rows[:, np.setdiff1d(np.arange(size), known)]
    return Dense(np.full(len(constants), kind), weights, matrix, constants)


def chain(targets, first, last):
    pairs = np.c_[np.arange(targets + 1), np.arange(1, targets + 2)]
    return smoothing(targets + 2, pairs, {0: first, targets + 1: last})


def joined(*parts):
    kinds, weights, matrices, constants = zip(*parts, strict=True)
    numbers = map(np.concatenate, (kinds, weights, constants))
    return Dense(next(numbers), next(numbers), sp.vstack(matrices, format="csr"), next(numbers))


def uniform(kind, weight, matrix, constant):
    ones = np.ones(matrix.shape[0])
    return Dense(np.full(len(ones), kind), weight * ones, matrix, constant * ones)


def model(shape, evidence, variant, kind, seed):
    """With squared hinges its optimum is unique."""
    rng = np.random.default_rng([seed, *map(ord, shape + evidence + variant)])
    size, pairs = ties(shape, rng)
    known = np.unique([1, size - 1, *rng.integers(1, size, rng.integers(3))])
    free, each = size - len(known), sp.eye_array(size - len(known), format="csr")

    def smoothed(**options):
        values = rng.uniform(*EVIDENCE[evidence], len(known))
        return smoothing(size, pairs, dict(zip(known, values, strict=True)), kind, **options)

    if variant == "skewed":
        return smoothed(weights=10 ** rng.uniform(-3, 3, len(pairs)))
    if variant == "large":
        large = smoothed(factors=np.where(rng.random(len(pairs)) < 0.1, 1e3, 1.0))
        pinned = each[rng.integers(free, size=1)] * 5e6
        return joined(large, uniform(kind, 1.0, pinned, -1.0), uniform(kind, 1.0, -pinned, 1.0))
    if variant == "one way":
        pairs = rng.permuted(pairs, axis=1)
        centre = rng.uniform(*EVIDENCE[evidence], free)
        prior = uniform(kind, 0.01, each, -centre), uniform(kind, 0.01, -each, centre)
        return joined(smoothed(both=False), *prior)
    if variant == "ordered":
        order = np.sort(rng.integers(free, size=(free // 4 + 1, 2)))
        return joined(
            smoothed(), uniform("inequality", 0, each[order[:, 0]] - each[order[:, 1]], 0)
        )
    if variant == "classes":
        classes = [smoothed() for _ in range(3)]
        spread = [sp.kron(c.matrix, np.eye(3)[[k]], format="csr") for k, c in enumerate(classes)]
        sums = uniform("equality", 0, sp.kron(each, np.ones((1, 3)), format="csr"), -1.0)
        return joined(*(c._replace(matrix=m) for c, m in zip(classes, spread, strict=True)), sums)
    return smoothed()
