"""What a run returns."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from ..arrays import Array
from ..engine.placement.first_values import side_name
from ..engine.runtime.trace import Trace
from ..engine.steps import EDGES, SIDES
from ..fields import Side
from ..graph import Graph, exports
from ..report.presentable import Presentable

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, kw_only=True)
class Result(Presentable):
    """How a run ended, and the program's fields."""

    #: "converged", "iteration_limit", "time_limit", or what the program stopped with.
    status: str
    #: Completed rounds of the program's steps.
    iterations: int
    #: The vertices that ran, summed over all supersteps.
    vertex_updates: int
    #: How many workers ran.
    workers: int
    #: The mean number of copies of a vertex.
    replication_factor: float
    #: The time of each phase: "partition", "compile" and "solve".
    seconds: dict[str, float]
    #: What the program's hook left in `Run.report`.
    report: dict[str, float]
    #: How many threads each worker had. A small graph gets one.
    threads: int = 1
    #: How many supersteps ran.
    supersteps: int = 0
    #: The size of the messages about vertices that workers sent each other.
    bytes_sent: int = 0
    #: What the program's hook left in `Run.notes`.
    notes: dict[str, Any] = field(default_factory=dict, repr=False)
    #: The graph that ran.
    graph: Graph = field(repr=False)
    _values: dict[str, Array] = field(repr=False)
    _spaces: dict[str, int] = field(repr=False)
    #: The fields that hold vertices.
    _references: frozenset[str] = field(repr=False)
    _trace: Trace = field(default_factory=Trace, repr=False, compare=False)

    def __getitem__(self, name: str) -> Array:
        """A field, in the order of `ids()` or of the graph's edges."""
        if name not in self._values:
            raise KeyError(f"the result has no field {name!r}, only {', '.join(self._values)}")
        if name not in self._references:
            return self._values[name]
        numbers, ids = self._values[name], self.graph.ids(side_name(self.graph, self._target(name)))
        known = (numbers >= 0) & (numbers < len(ids))
        found: Array = ids[np.where(known, numbers, 0)] if len(ids) else numbers
        return found if known.all() else np.where(known, found, None)  # type: ignore[call-overload]

    def ids(self, side: Side | None = None) -> Array:
        """The user's id for each vertex. A bipartite graph needs the `side`."""
        return self.graph.ids(side)

    def to_frame(self, of: Side | Literal["edges"] | None = None) -> "pl.DataFrame":
        """A polars frame: `id` and the vertex fields, or `source`, `target` and the edge fields.

        Args:
            of: "edges", or a side. Without a side, a bipartite graph gives the rows of both, told
                apart by the column "side".
        """
        import polars as pl

        graph = self.graph
        if of is None and graph.bipartite:
            sides: tuple[Side, Side] = ("left", "right")
            frames = [self.to_frame(s).insert_column(0, pl.lit(s).alias("side")) for s in sides]
            return pl.concat(frames, how="diagonal_relaxed")
        space = EDGES if of == "edges" else SIDES[of]
        if space == EDGES:
            sources, targets = graph.edge_ends()
            keys = [
                graph._id_series(0).gather(sources).alias("source"),
                graph._id_series(len(graph.sizes) - 1).gather(targets).alias("target"),
            ]
        else:
            keys = [graph._id_series(space).alias("id")]
        names = [name for name in self._values if self._spaces.get(name) == space]
        taken = {"side", *(key.name for key in keys)}
        return pl.DataFrame(
            [*keys, *(self._series(n).alias(n + ("_" if n in taken else "")) for n in names)]
        )

    def to_pandas(self, of: Any = None) -> Any:
        """What `to_frame` gives for the same `of`, in pandas."""
        return exports.to_pandas(self.to_frame(of))

    def to_igraph(self) -> Any:
        """The graph in igraph, with ids as `name`, and its columns and the fields as attributes.

        An undirected edge has the fields of the direction that it was given in.
        """
        return exports.to_igraph(self.graph, *self._columns())

    def to_networkx(self) -> Any:
        """The same in NetworkX, with the ids as nodes. It is a multigraph if an edge repeats."""
        return exports.to_networkx(self.graph, *self._columns())

    def _columns(self) -> tuple[list[dict[str, Array]], dict[str, Array]]:
        """The fields of each side, and of the edges."""
        *sides, edges = (
            {n: Result.__getitem__(self, n) for n in self._values if self._spaces.get(n) == space}
            for space in (*range(len(self.graph.sizes)), EDGES)
        )
        return sides, edges

    def _series(self, name: str) -> Any:
        import polars as pl

        values = self._values[name]
        if name in self._references and values.ndim == 1 and values.dtype != object:
            ids = self.graph._id_series(self._target(name))
            known = pl.Series((values >= 0) & (values < len(ids)))
            return ids.gather(pl.Series(values).set(~known, None))
        return pl.Series(values.tolist() if values.dtype == object else values)

    def _target(self, name: str) -> int:
        """In a bipartite graph a field refers to the other side; an edge field to the right."""
        return 0 if not self.graph.bipartite or self._spaces[name] == 1 else 1


Kind = TypeVar("Kind", bound=Result)
_COUNTS = ("iterations", "vertex_updates", "supersteps", "bytes_sent")


def recast(result: Result, kind: type[Kind], /, **own: Any) -> Kind:
    """Turn a `Result` into one of a plug-in's own subclass, which prints and reports alike.

    Args:
        result: What `vertexadmm.run` or a solver returned.
        kind: A frozen dataclass that derives from `Result`.
        **own: Its own fields, and any of `result` to replace.
    """
    names = (field.name for field in dataclasses.fields(kind) if field.name not in own)
    return kind(**{name: getattr(result, name) for name in names}, **own)


def on_graph(
    graph: Graph,
    vertices: Mapping[str, Array],
    edges: Mapping[str, Array] | None = None,
    references: Collection[str] = (),
) -> dict[str, Any]:
    """Keywords for `recast`: the user's own graph and fields, in place of those that ran.

    Args:
        graph: The graph as the user gave it.
        vertices: Arrays by name, in the order of `graph.ids()`.
        edges: Arrays by name, in the order of its edge list.
        references: The names of those arrays that hold vertex numbers, to be shown as ids.
    """
    return {
        "graph": graph,
        "_values": {**vertices, **(edges or {})},
        "_spaces": dict.fromkeys(vertices, 0) | dict.fromkeys(edges or {}, EDGES),
        "_references": frozenset(references),
    }


def totals(*results: Result) -> dict[str, Any]:
    """Keywords for `recast`: the counts and the seconds of consecutive `results`, added up."""
    counts = {name: sum(getattr(result, name) for result in results) for name in _COUNTS}
    seconds = {phase: sum(r.seconds[phase] for r in results) for phase in results[0].seconds}
    return {**counts, "seconds": seconds}
