"""The whole presolve, and the way back from its graph to the terms and variables."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, take
from ...graph import Graph
from ...native.parallel import stream_threads
from ..terms import HingeTerms
from .blocks import Blocks, find_blocks, no_blocks
from .bundles import Bundles, bundled
from .links import Links, find_links
from .normal_form import Groups, NormalForm, grouped, normalised
from .pieces import EmptyBox, folded

# Blocks are used if their graph has at most this many lanes for each entry and variable of the
# problem, or this few in all. With more, most lanes would be empty.
_LANES_PER_ENTRY, _FEW_LANES = 2.5, 1 << 20
# Threads work on about this many terms and groups at a time, divided by the width.
_CHUNK = 1 << 16

Span = tuple[int, int]


class Coarse(NamedTuple):
    graph: Graph
    #: The first values of ADMM's fields.
    fields: dict[str, Array]
    links: Links
    blocks: Blocks
    #: For each variable, twice its place, plus 1 if it is the complement of what is there.
    literals: Array
    form: NormalForm
    groups: Groups
    #: How many terms each subproblem holds.
    sizes: Array

    @property
    def bundled_terms(self) -> Array:
        """The terms that are in subproblems, in the order of those."""
        starts = self.groups.starts
        return self.groups.order[starts[self.blocks.vertices] : starts[-1]]


def values_of(literals: Array, lanes: Array) -> Array:
    """Each variable's value, from those of the vertices."""
    values = lanes.ravel()[literals >> 1]
    chosen: Array = np.where(literals & 1, 1 - values, values)
    return chosen


def coarsen(terms: HingeTerms, start: Array) -> Coarse:
    """`start` has a first value for each variable."""
    constraints = terms.constraints().astype(np.int32)
    links = find_links(terms, constraints, len(start))
    blocks, alone = find_blocks(terms, constraints, links), no_blocks(len(links.kept))
    coarse = _coarsen(terms, start, links, blocks, folds_constraints=True)
    if coarse is None and blocks.width > 1:
        coarse = _coarsen(terms, start, links, alone, folds_constraints=True)
    # Constraints that conflict stay subproblems, so that the run proves it as it does any conflict.
    coarse = coarse or _coarsen(terms, start, links, alone, folds_constraints=False)
    assert coarse
    return coarse


def _coarsen(
    terms: HingeTerms, start: Array, links: Links, blocks: Blocks, folds_constraints: bool
) -> Coarse | None:
    width, vertices = blocks.width, blocks.vertices
    literals = take(blocks.places, links.literals >> 1) * 2 + (links.literals & 1)
    form, hashes = normalised(terms, literals, width, blocks.terms)
    groups = grouped(form, hashes, width, vertices, folds_constraints)
    if width > 1:
        edges = take(form.lengths, take(groups.order, groups.starts[vertices:-1])).sum()
        affordable = _LANES_PER_ENTRY * (len(terms.variables) + len(start))
        if (edges + vertices) * width > max(affordable, _FEW_LANES):
            return None

    is_used, values = np.zeros(vertices * width, bool), np.zeros(vertices * width)
    is_used[blocks.places], values[blocks.places] = True, start[links.kept]
    try:
        own_lengths, own_data = _joined(
            lambda span: folded(form, groups, *span, blocks, is_used, values),
            _chunks(groups, 0, vertices, width),
        )
    except EmptyBox:
        return None
    used_lanes = np.bincount(blocks.places // width, minlength=vertices).astype(np.uint8)
    spans = _chunks(groups, vertices, len(groups.starts) - 1, width)
    bundles = Bundles(*_joined(lambda span: bundled(form, groups, *span, width, used_lanes), spans))
    offsets = np.zeros(len(bundles.kinds) + 1, np.int32)
    np.cumsum(bundles.degrees, out=offsets[1:])
    fields = {
        "kind": bundles.kinds,
        "data_length": bundles.data_lengths,
        "data": bundles.data,
        "coefficient": bundles.coefficients,
        "own_data_length": own_lengths,
        "own_data": own_data,
        "value": values.reshape(vertices, width),
    } | ({"shift": bundles.shifts} if bundles.shifts.any() else {})
    graph = Graph.from_adjacency(offsets, bundles.targets, vertices)
    return Coarse(graph, fields, links, blocks, literals, form, groups, bundles.sizes)


def _joined(make: Callable[[Span], Sequence[Array]], spans: list[Span]) -> list[Array]:
    """Concatenate the spans' arrays as they come, so that the next span can reuse their memory."""
    wholes: list[Array] = []
    for done, parts in enumerate(stream_threads(make, spans)):
        if not done:
            wholes, ends = [part[:0] for part in parts], [0] * len(parts)
        for k, part in enumerate(parts):
            start, ends[k] = ends[k], ends[k] + len(part)
            if ends[k] > len(wholes[k]):  # room that is never written costs no memory
                room = np.empty(ends[k] + 2 * len(part) * (len(spans) - done - 1), part.dtype)
                room[:start], wholes[k] = wholes[k][:start], room
            wholes[k][start : ends[k]] = part
    return [whole[:end] for whole, end in zip(wholes, ends, strict=True)]


def _chunks(groups: Groups, first: int, last: int, width: int) -> list[Span]:
    """At least one range of groups, even if there are none."""
    work = groups.starts[first : last + 1] + np.arange(last + 1 - first)
    cuts = np.searchsorted(work, np.arange(work[0], work[-1], _CHUNK // width)[1:])
    return list(itertools.pairwise([first, *(first + np.unique(cuts)).tolist(), last]))
