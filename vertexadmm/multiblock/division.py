"""Divide a problem among the workers, so that each holds only its own vertices and rows.

Two things are divided. The two-block problem goes where the partitioner put its vertices and
links. The problem as the user stated it, which the stopping test reads, goes with the blocks.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, items_of, sort_by_key, take
from ..engine.placement.shard import ShardNumbers
from ..linalg.sparse_rows import product_and_size
from ..native.parallel import map_threads, side_by_side, thread_limit, threads_for
from .reformulation.side_part import Part, SidePart
from .reformulation.two_block import TwoBlock
from .termination.audit import Audit
from .termination.certifier import Certifier
from .termination.peers import Routes
from .termination.stopping import StatedPart, answer_places


def divide(
    model: TwoBlock, certifier: Certifier, shards: Sequence[ShardNumbers]
) -> list[tuple[Part, StatedPart]]:
    by_side = [np.flatnonzero(model.sides == side) for side in (0, 1)]
    vertices = [[take(by_side[k], shard.vertices[k]) for k in (0, 1)] for shard in shards]
    masters = [
        np.concatenate([own[side][: shard.masters[side]] for side in (0, 1)])
        for own, shard in zip(vertices, shards, strict=True)
    ]

    def side_of(worker_and_side: tuple[int, int]) -> SidePart:
        worker, side = worker_and_side
        shard = shards[worker]
        return SidePart(model, vertices[worker][side], shard.masters[side], shard.edges)

    places, size = itertools.product(range(len(shards)), (0, 1)), len(model.rhs) + len(model.owner)
    with thread_limit(threads_for(size)):
        sides, stated = side_by_side(
            size,
            lambda: map_threads(side_of, places),
            lambda: _divide_stated(model, certifier, masters, [shard.edges for shard in shards]),
        )
    rhs = [take(model.rhs, shard.edges, skip_zeros=True) for shard in shards]
    return [(Part(sides[2 * k : 2 * k + 2], rhs[k], size), stated[k]) for k in range(len(shards))]


def _divide_stated(
    model: TwoBlock, certifier: Certifier, masters: list[Array], links: list[Array]
) -> list[StatedPart]:
    flat, workers = model.flat, len(masters)
    length = flat.size + len(flat.lower)
    # For each item of the answer: the worker whose fields have it, its place there, and its factor.
    source, source_place = np.full((2, length), -1, np.int32)
    factors, homes = np.zeros(length), np.zeros(len(model.sides), np.int32)
    for worker, own in enumerate(masters):
        held = items_of(model.starts, own), items_of(model.local_starts, own), links[worker]
        chosen, places, own_factors = answer_places(model, *held)
        source[places], source_place[places], factors[places] = worker, chosen, own_factors
        homes[own] = worker
    audit, refutations = certifier.workers_audit, certifier.refutations
    if workers == 1:
        known = np.flatnonzero(source == 0)
        routes = Routes([source_place[known]], [known])
        everything = np.arange(flat.size), np.arange(len(flat.lower))
        return [StatedPart(audit, *everything, routes, factors, Routes([], []), refutations)]

    # A row is owned by the worker that has its first column. One that cannot bind is left out.
    column_homes, binding = homes[flat.owner], np.flatnonzero(source[flat.size :] >= 0)
    row_homes = np.full(len(flat.lower), -1, np.int32)
    row_homes[binding] = column_homes[flat.matrix.indices[flat.matrix.indptr[binding]]]
    columns, own_rows = _by_worker(column_homes, workers), _by_worker(row_homes, workers)
    row_places = np.zeros(len(flat.lower), np.int32)
    for own in own_rows:
        row_places[own] = np.arange(len(own))

    def held_by(worker: int) -> tuple[Audit, Array]:
        is_shared = product_and_size(flat.matrix, column_homes == worker)[1] > 0
        is_shared &= (row_homes >= 0) & (row_homes != worker)
        rows = np.append(own_rows[worker], np.flatnonzero(is_shared))
        return audit.part(columns[worker], rows, worker == 0), rows

    audits, rows = zip(*map_threads(held_by, range(workers)), strict=True)
    items = [np.append(*own) for own in zip(columns, (flat.size + r for r in rows), strict=True)]
    inward = [_by_worker(source[own], workers) for own in items]
    outward = [
        _by_worker(np.where(row_homes[own] == worker, -1, row_homes[own]), workers)
        for worker, own in enumerate(rows)
    ]
    peers = range(workers)
    return [
        StatedPart(
            audits[worker],
            columns[worker],
            own_rows[worker],
            Routes([source_place[items[p][inward[p][worker]]] for p in peers], inward[worker]),
            factors[items[worker]],
            Routes(outward[worker], [row_places[rows[p][outward[p][worker]]] for p in peers]),
            refutations,
        )
        for worker in peers
    ]


def _by_worker(homes: Array, workers: int) -> list[Array]:
    """The items of each worker, in order. An item of nobody's has -1."""
    order, starts = sort_by_key(homes + 1, workers + 1)
    return np.split(order, starts[1:-1])[1:]
