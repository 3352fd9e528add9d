"""Betweenness by hops, from one source after another (Brandes, 2001).

A breadth-first search counts the shortest paths to each vertex. Then, from the leaves back,
dependency(v) = the sum over v's children w of paths(v) / paths(w) * (1 + dependency(w)).
A vertex's betweenness is the sum of its dependencies on all sources but itself.
"""

from typing import Any

import numpy as np

import vertexadmm as vx

UNSEEN = -2
# On a grid the counts outgrow a float, so a count is paths * BASE ** exponent.
BASE = 2.0**256


def scale(exponent: int, larger: int) -> float:
    """BASE ** (exponent - larger), or 0 where that is too small to matter."""
    return 1.0 if exponent == larger else 1 / BASE if exponent == larger - 1 else 0.0


class Fields(vx.Program):
    betweenness = vx.VertexField(float)
    level = vx.VertexField("int32")
    paths = vx.VertexField(float)
    exponent = vx.VertexField("int32")
    dependency = vx.CachedGather(float)
    children_left = vx.CachedGather("int32", beside=dependency)
    source = vx.Parameter(0)
    factor = vx.Parameter(1.0)
    candidates = vx.Aggregator("sum", keyed=True)


class ListSources(Fields):
    """List the vertices that paths can start from."""

    def apply(self, v: Any) -> None:
        if self.out_degree[v]:
            self.candidates.add(self.number[v], 1)


class Start(Fields):
    visits_all = True

    def apply(self, v: Any) -> None:
        self.level[v] = UNSEEN
        self.wake(v, self.number[v] == self.source)


class CountPaths(Fields):
    """A vertex runs once. Its parents are the neighbours that have run before it."""

    until_asleep, empty = True, (0.0, 0, UNSEEN)

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        if self.level[other] == UNSEEN:
            return 0.0, 0, UNSEEN
        return self.paths[other], self.exponent[other], self.level[other]

    def combine(self, a: Any, b: Any) -> Any:
        larger = max(a[1], b[1])
        return a[0] * scale(a[1], larger) + b[0] * scale(b[1], larger), larger, max(a[2], b[2])

    def apply(self, v: Any, total: Any) -> None:
        paths, exponent, level = total
        self.level[v] = max(level + 1, 0)
        self.paths[v] = paths / BASE if paths >= BASE else max(paths, 1.0)
        self.exponent[v] = exponent + (paths >= BASE)

    def scatter(self, v: Any, edge: Any, other: Any, outcome: None) -> Any:
        return self.level[other] == UNSEEN


class CountChildren(Fields):
    gathers, visits_all = "out", True

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        return self.level[other] == self.level[v] + 1

    def apply(self, v: Any, children: int) -> None:
        self.children_left[v], self.dependency[v] = children, 0.0
        self.wake(v, (children == 0) & (self.level[v] > 0))


class AddDependencies(Fields):
    """A vertex tells its parents once all its children have told it."""

    scatters = "in"
    until_asleep = scatters_if_true = True

    def apply(self, v: Any) -> Any:
        if self.children_left[v] or self.level[v] == 0:
            return 0.0
        self.betweenness[v] += self.factor * self.dependency[v]
        return 1 + self.dependency[v]

    def scatter(self, v: Any, edge: Any, other: Any, outcome: float) -> None:
        if self.level[other] == self.level[v] - 1:
            share = (
                self.paths[other] * scale(self.exponent[other], self.exponent[v]) / self.paths[v]
            )
            self.dependency.send(other, share * outcome)
            self.children_left.send(other, -1)


class Betweenness(Fields):
    """Each vertex's `betweenness`, not normalised. With `sources`, only paths from those count.

    Attributes:
        samples: Estimate it from this many sources, which the run's `seed` chooses. 0 takes all.
    """

    samples = vx.Parameter(0)
    sources: Any  # those that have yet to run
    steps = (Start, CountPaths, CountChildren, AddDependencies)
    extra_steps = (ListSources,)
    outputs = ("betweenness",)

    @property
    def refuses(self) -> tuple[str, ...]:
        return ("iterations",) if self.samples else ("iterations", "seed")

    def between(self, run: vx.Run) -> None:
        if run.step is None:
            run.then(ListSources)
        elif run.step is ListSources:
            self.choose_sources(run)
        if run.step in (ListSources, AddDependencies):
            run.report["sources_left"] = len(self.sources)
            if len(self.sources):
                self.source, self.sources = self.sources[0], self.sources[1:]
            else:
                run.stop()

    def choose_sources(self, run: vx.Run) -> None:
        if self.samples < 0:
            raise vx.InputError(f"samples must be 0 or more, not {self.samples}")
        candidates = self.sources = run.totals["candidates"][0]
        self.factor = 0.5 if run.undirected else 1.0  # a path is found from both its ends
        if 0 < self.samples < len(candidates):
            self.sources = np.sort(run.random.choice(candidates, self.samples, replace=False))
            self.factor *= len(candidates) / self.samples
