"""The graph that ADMM runs on for hinge terms, presolved or as given, with its first values."""

import dataclasses
import os
from typing import Any, NamedTuple

import numpy as np

from .. import plugins
from ..arrays import Array, take
from ..errors import InputError
from ..graph import Graph
from ..native.kernel import kernel, unsigned
from ..native.parallel import map_threads
from ..partitioning import parts_of, place_edges
from ..runner.request import Settings
from ..runner.result import Result
from .control import ConsensusADMM
from .hinges import hinge_fields
from .piecewise import unit_box_fields
from .presolve.coarsen import Coarse, coarsen, values_of
from .presolve.multipliers import TermState, of_vertices
from .program import HingeStructure, program_class
from .terms import HINGE, INEQUALITY, HingeTerms, natural_penalty

# A literal, and a term's number plus a vertex's, must fit in 31 bits.
_MOST_PRESOLVED = 1 << 30
# Sums over this many terms at a time, so that they do not depend on the threads.
_CHUNK = 1 << 19


class Scales(NamedTuple):
    """What the hook needs to know of all the terms. Shards store it."""

    #: The natural penalty of the lightest loss that can vary.
    lightest: float
    #: A constraint starts as stiff as all the losses on an average variable together.
    constraint_penalty: float
    has_linear_hinges: bool


class HingeGraph(NamedTuple):
    terms: HingeTerms
    graph: Graph
    fields: dict[str, Array]
    scales: Scales
    #: For each variable, twice its place in the vertices' lanes, plus 1 for a complement.
    literals: Array
    #: A term of each subproblem; None if the subproblems are the terms.
    leaders: Array | None

    @property
    def width(self) -> int:
        return int(self.fields["value"].shape[1])

    def program(
        self, tol: float, local: bool, outputs: tuple[str, ...] = ("value",), **values: Any
    ) -> ConsensusADMM:
        values |= {"value_when_tuned": self.fields["value"], **self.fields}
        kind = program_class(HingeStructure(self.width), outputs)
        return kind(tol, local, **self.scales._asdict(), **values)

    def in_given_terms(self, result: Result) -> Result:
        values = {"value": values_of(self.literals, result["value"])}
        return dataclasses.replace(result, graph=self.given_graph(), _values=values)

    def given_graph(self) -> Graph:
        return self.graph if self.leaders is None else self.terms.graph(len(self.literals))

    def placing(self, settings: Settings) -> Settings:
        """A saved partition or a user's function is of the given graph, and is carried over."""
        choice = settings.get("partitioner")
        if self.leaders is None or choice is None:
            return settings
        if not callable(choice) and os.fspath(choice) in plugins.names("partitioner"):
            return settings

        def carried_over(graph: Graph, parts: int) -> Array:
            return take(place_edges(self.given_graph(), parts, choice), self.given_edges())

        if (saved := parts_of(choice)) is None:
            return {**settings, "partitioner": carried_over}
        workers = settings.get("workers") or saved
        edge_parts = carried_over(self.graph, workers)  # at once, so that a wrong file is refused
        return {**settings, "workers": workers, "partitioner": lambda graph, parts: edge_parts}

    def given_edges(self) -> Array:
        """For each edge, one of the given graph that it stands for."""
        assert self.leaders is not None
        edges, vertices = np.empty_like(self.graph.targets), self.literals // (2 * self.width)
        own = (self.leaders, self.graph.offsets, self.graph.targets, edges)
        entries = np.zeros(self.graph.sizes[1], np.int32)
        _match_edges(*own, self.terms.offsets, self.terms.variables, vertices, entries)
        return edges


def as_given(terms: HingeTerms, start: Array, state: TermState | None = None) -> HingeGraph:
    count = len(start)
    fields = hinge_fields(terms.kinds, terms.weights, terms.constants) | unit_box_fields(count)
    fields |= {"coefficient": terms.coefficients, "value": start[:, None]}
    fields |= {"slope": state.slopes[:, None], "tuning": state.tunings} if state else {}
    literals = 2 * np.arange(count, dtype=np.int64)
    return HingeGraph(terms, terms.graph(count), fields, _scales(terms, count), literals, None)


def presolved(
    terms: HingeTerms, start: Array, state: TermState | None = None
) -> tuple[HingeGraph, Coarse]:
    if max(len(terms.kinds), len(start)) >= _MOST_PRESOLVED:
        cause = f"presolve takes fewer than {_MOST_PRESOLVED:,} terms and variables; turn it off"
        raise InputError(cause)
    coarse = coarsen(terms, start)
    leaders = take(coarse.bundled_terms, np.cumsum(coarse.sizes, dtype=np.int32) - coarse.sizes)
    scales = _scales(terms, len(start))
    fields = coarse.fields | (of_vertices(coarse, terms, state) if state else {})
    return HingeGraph(terms, coarse.graph, fields, scales, coarse.literals, leaders), coarse


def _scales(terms: HingeTerms, variables: int) -> Scales:
    def measure(first: int) -> Array:
        found, last = np.array([0.0, np.inf, 0.0]), min(first + _CHUNK, len(terms.kinds))
        _measure(first, last, terms.kinds, terms.weights, terms.offsets, terms.coefficients, found)
        return found

    chunks = np.array(map_threads(measure, range(0, len(terms.kinds) + 1, _CHUNK)))
    stiffness, lightest, linear = chunks[:, 0].sum(), chunks[:, 1].min(), bool(chunks[:, 2].any())
    if lightest == np.inf:
        return Scales(1.0, 1.0, linear)
    return Scales(float(lightest), float(stiffness) / max(variables, 1), linear)


@kernel
def _measure(
    first: int,
    last: int,
    kinds: Array,
    weights: Array,
    offsets: Array,
    coefficients: Array,
    found: Array,
) -> None:
    """Sum the natural penalties over the edges, find the lightest, and count the linear hinges."""
    stiffness, lightest, linear = found[0], found[1], 0
    for term in range(unsigned(first), last):
        norm_squared = 0.0
        for entry in range(unsigned(offsets[term]), offsets[term + 1]):
            norm_squared += coefficients[entry] ** 2
        if kinds[term] < INEQUALITY and weights[term] > 0 and norm_squared > 0:
            penalty = natural_penalty(kinds[term], weights[term], norm_squared)
            stiffness += penalty * (offsets[term + 1] - offsets[term])
            lightest, linear = min(lightest, penalty), linear + (kinds[term] == HINGE)
    found[0], found[1], found[2] = stiffness, lightest, linear


@kernel
def _match_edges(
    leaders: Array,
    offsets: Array,
    targets: Array,
    edges: Array,
    term_offsets: Array,
    variables: Array,
    vertices: Array,
    entries: Array,
) -> None:
    for v in range(len(leaders)):
        for entry in range(term_offsets[leaders[v]], term_offsets[leaders[v] + 1]):
            entries[vertices[variables[entry]]] = entry
        for edge in range(offsets[v], offsets[v + 1]):
            edges[edge] = entries[targets[edge]]
