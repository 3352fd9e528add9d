"""How a part finds the other copies of its vertices."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...arrays import Array
from ...native.kernel import kernel
from .shard import Links, Replicas
from .vertex_cut import SideCut


def replicas_of(side: SideCut, starts: Array, part: int) -> Replicas:
    """`starts` are the side's `mirror_starts`."""
    mirrored = (
        (starts[peer, part], places[first - own : last - own] - side.starts[part])
        for peer, places in enumerate(side.mirrors)
        for own, first, last in [starts[peer, [0, part, part + 1]]]
    )
    links = links_to(mirrored, len(side.mirrors), int(starts[part, 0]))
    return Replicas(starts[part], master_numbers(side, starts, part), links)


def mirror_starts(side: SideCut) -> Array:
    """Row `part` is that part's `Replicas.mirror_starts`."""
    masters = np.diff(side.starts)[:, None]
    starts: Array = masters + [np.searchsorted(places, side.starts) for places in side.mirrors]
    return starts.astype(np.int32)


def master_numbers(side: SideCut, starts: Array, part: int) -> Array:
    numbers: Array = side.mirrors[part] - np.repeat(side.starts[:-1], np.diff(starts[part]))
    return numbers


def shared_counts(starts_by_side: Sequence[Array]) -> Array:
    """The most messages that one exchange can bring, for each pair of parts."""
    counts = np.max([np.diff(starts) for starts in starts_by_side], axis=0)
    either_way: Array = np.maximum(counts, counts.T)
    return either_way


def links_to(mirrors: Iterable[tuple[int, Array]], peers: int, masters: int) -> Links:
    """`mirrors` has, for each peer, its number for its first mirror of ours, and their masters."""
    shape = (peers, (masters + 63) // 64)
    mirrored, first_mirrors = np.zeros(shape, np.int64), np.zeros(shape, np.int32)
    for peer, (first, chosen) in enumerate(mirrors):
        if len(chosen):
            _link(chosen, int(first), mirrored[peer], first_mirrors[peer])
    return Links(mirrored.ravel(), first_mirrors.ravel())


@kernel
def _link(masters: Array, first_mirror: int, mirrored: Array, first_mirrors: Array) -> None:
    for place in range(len(masters) - 1, -1, -1):
        mirrored[masters[place] >> 6] |= 1 << (masters[place] & 63)
        first_mirrors[masters[place] >> 6] = first_mirror + place
