"""How far a run has come."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ...arrays import Array
from ...program import Run


@dataclass
class Position:
    """With the fields, the awake sets and the program's attributes, all that a run goes on from."""

    run: Run
    #: For each side, how many vertices its last superstep ran.
    visited: list[int]
    #: The place in the program's `steps` of the one that is next.
    turn: int = 0
    supersteps: int = 0
    vertex_updates: int = 0
    #: How many records the hook has published.
    records: int = 0
    #: Set once the run has ended of its own accord.
    status: str | None = None
    #: For each step with a priority, its `Superstep.bucket`.
    buckets: list[Array] = field(default_factory=list)


class Snapshot(NamedTuple):
    #: Fields, cached gathers and signals, in the graph's own order of vertices and edges.
    fields: dict[str, Array]
    #: For each side, a mask of the vertices that are due to run.
    awake: tuple[Array, ...]
