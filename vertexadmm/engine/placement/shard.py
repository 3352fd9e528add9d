"""One worker's part of the graph."""

from typing import NamedTuple

from ...arrays import Array
from ...native.by_value import ByValue


class Links(NamedTuple):
    """Where this shard's masters have mirrors: an entry for each peer and word of 64 masters.

    A peer numbers its mirrors in the order of their masters, so one number a word is enough.
    """

    #: The masters that the peer mirrors.
    mirrored: Array
    #: The peer's number for the first of them.
    first_mirrors: Array


class Replicas(NamedTuple):
    """The shard's vertices of one side: masters, then mirrors in the order of their owners."""

    #: Where the mirrors of each owner start. The first is the number of masters.
    mirror_starts: Array
    #: For each mirror, its master's number on the owner.
    master_numbers: Array
    links: Links

    @property
    def masters(self) -> int:
        return int(self.mirror_starts[0])

    @property
    def size(self) -> int:
        return int(self.mirror_starts[-1])


class Incoming(NamedTuple):
    """A shard's edges by target."""

    offsets: Array
    #: Padded for prefetching.
    sources: Array
    #: Each in-edge's number among the out-edges. Empty, if no field needs it.
    edges: Array
    #: The weights in this order, for a program that needs no other field of its in-edges.
    weights: Array | None = None


class Shard(NamedTuple):
    sides: tuple[Replicas, ...]
    #: Adjacency lists in local numbers. `targets` is padded for prefetching.
    offsets: Array
    targets: Array
    #: Bounds of the runs of left vertices that agree in kind and degree.
    groups: Array
    #: First values of fields, where they differ from vertex to vertex or edge to edge.
    values: dict[str, Array]
    #: For each side, a mask of the masters that start awake. Empty, if they are the usual ones.
    awake: tuple[Array, ...] = ()
    #: For checkpoints: the number in the whole graph of each vertex and edge, by space.
    numbers: dict[int, Array] | None = None
    #: If they are needed and missing, the worker makes them.
    incoming: Incoming | None = None
    #: What the program's `divide_among` gave this worker.
    attributes: ByValue | None = None


class ShardNumbers(NamedTuple):
    """Which vertices and edges a worker holds, by their numbers in the whole graph."""

    #: For each side: the masters, and then the mirrors.
    vertices: tuple[Array, ...]
    #: For each side, how many of those are masters.
    masters: tuple[int, ...]
    edges: Array
