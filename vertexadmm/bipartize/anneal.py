"""Maximum cut: several runs of simulated annealing, merged, with moves of whole clusters."""

import math
import time

import numpy as np

from ..arrays import Array, sort_by_key
from . import search
from .multigraph import Adjacency

# Exponential variates: a move that costs c passes the Metropolis test when c < temperature * one.
_NOISE = -np.log((np.arange(search.NOISE_VALUES) + 0.5) / search.NOISE_VALUES)
# Work is counted in arcs, and looking at a vertex is worth four. These are for an effort of 1.
_WORK, _FEWEST_SWEEPS = 6e8, 30
_WORK_BETWEEN_CLOCKS = 2e7
_CLUSTER_SWEEPS = 30
# In sweeps for each vertex: shorter runs gain more from length than from number, and longer less.
_SHORT_RUN, _LONG_RUN = 5, 100
_WORK_PER_SECOND = 1.5e9
# A timed run cools for this share of its time. Then it reheats to a share of its first temperature.
_COOLING_SHARE, _WARMTH, _REHEAT_SWEEPS = 0.7, 0.42, 150
# So many runs in a row that end at the best cost show that more time would be wasted.
_MOST_TIES = 100


def anneal(lists: Adjacency, start: Array, seed: int, effort: float, deadline: float) -> Array:
    """Sides that cost no more than `start`, and that no move of one vertex improves."""
    annealer = _Annealer(seed, deadline)
    vertices = len(start)
    useful = vertices * min(max(3 * vertices, 100), 400)  # more seldom finds anything better
    affordable = min(useful, _WORK / _sweep_work(lists))
    sweeps = math.ceil(effort * max(affordable, _FEWEST_SWEEPS))
    # Short runs suit small graphs, where one of many finds the optimum.
    runs = max(1, round(sweeps / (_SHORT_RUN * vertices)))
    best = _spins(start)
    for _ in range(runs):
        _merge(lists, best, annealer.cool(lists, sweeps // runs))
        if time.perf_counter() > deadline:
            break
    for _ in range(2):
        annealer.move_clusters(lists, best)
    return _sides(best)


def improve(lists: Adjacency, sides: Array, seed: int, deadline: float) -> Array:
    """Spend the time until `deadline` on longer runs. The sides change only if that saves cost."""
    annealer, best, ties = _Annealer([seed, 1], deadline), _spins(sides), 0
    least = first = _cost(lists, best)
    # Both the length and the number of the runs grow with the square root of the time.
    seconds, sweeps = deadline - time.perf_counter(), _LONG_RUN * len(sides)
    short_runs = seconds * _WORK_PER_SECOND / (_SHORT_RUN * len(sides) * _sweep_work(lists))
    length = seconds / math.floor(math.sqrt(max(short_runs, 1)))
    while least > 0 and ties < _MOST_TIES and (now := time.perf_counter()) < deadline:
        end = min(now + length, deadline)
        annealer.deadline = now + _COOLING_SHARE * (end - now)
        spins = annealer.cool(lists, sweeps)
        annealer.deadline = end
        annealer.move_clusters(lists, spins)
        annealer.reheat(lists, spins, sweeps // 4)
        ties = ties + 1 if math.isclose(_cost(lists, spins), least) else 0
        _merge(lists, best, spins)
        least = _cost(lists, best)
    _descend(lists, best)
    is_better = _cost(lists, best) < first * (1 - 1e-12)
    return _sides(best) if is_better else sides


def descend(lists: Adjacency, sides: Array) -> Array:
    """Move single vertices for as long as that helps."""
    spins = _spins(sides)
    _descend(lists, spins)
    return _sides(spins)


class _Annealer:
    def __init__(self, seed: int | list[int], deadline: float) -> None:
        self._random, self.deadline = np.random.default_rng(seed), deadline

    def cool(self, lists: Adjacency, sweeps: int) -> Array:
        """One run from random spins."""
        spins = _spins(self._random.integers(2, size=len(lists.offsets) - 1))
        return self._run(lists, spins, sweeps, *_temperature_range(lists))

    def reheat(self, lists: Adjacency, spins: Array, sweeps: int) -> None:
        """Melt copies only so far that they differ in small patches, and take the better ones."""
        hot, cold = _temperature_range(lists)
        for _ in range(sweeps // _REHEAT_SWEEPS):
            if time.perf_counter() > self.deadline:
                break
            melted = self._run(lists, spins.copy(), _REHEAT_SWEEPS, _WARMTH * hot, cold)
            _merge(lists, spins, melted)

    def _run(self, lists: Adjacency, spins: Array, sweeps: int, hot: float, cold: float) -> Array:
        """If the deadline is too near, it skips temperatures."""
        fields = np.empty(len(spins))
        stride = math.ceil(_WORK_BETWEEN_CLOCKS / _sweep_work(lists))
        done = 0
        while done < sweeps and (started := time.perf_counter()) < self.deadline:
            steps = np.arange(done, min(done + stride, sweeps))
            temperatures = hot * (cold / hot) ** ((steps + 1) / sweeps)
            search.sweep(*lists, spins, fields, temperatures, _NOISE, self._state())
            now = time.perf_counter()
            strides_left = (self.deadline - now) / max(now - started, 1e-9)
            done += max(stride, int((sweeps - done) / max(strides_left, 1)))
        _descend(lists, spins)
        return spins

    def move_clusters(self, lists: Adjacency, spins: Array) -> None:
        """Turn over whole regions, which single moves cannot: long paths, patches of a mesh."""
        if time.perf_counter() < self.deadline:
            clusters = np.empty(len(spins), np.int32)
            count = search.cluster(*lists, spins, clusters, self._state())
            coarse = _contract(lists, spins, clusters, count)
            # Lone vertices never merge, so progress is judged by the arcs.
            if coarse.weights.any() and len(coarse.weights) < 0.99 * len(lists.weights):
                turns = np.ones(count, np.int8)
                _merge(coarse, turns, self.cool(coarse, _CLUSTER_SWEEPS))
                _descend(coarse, turns)
                self.move_clusters(coarse, turns)
                spins *= turns[clusters]
        _descend(lists, spins)

    def _state(self) -> int:
        return int(self._random.integers(2**32))


def _temperature_range(lists: Adjacency) -> tuple[float, float]:
    """From where a random graph of this degree starts to freeze, to where light edges have."""
    sizes = np.abs(lists.weights[lists.weights != 0])
    if not len(sizes):
        return 1.0, 1.0
    joined = np.count_nonzero(lists.offsets[1:] > lists.offsets[:-1])
    largest, light = sizes.max(), np.partition(sizes, len(sizes) // 10)[len(sizes) // 10]
    hot = 0.55 * largest * math.sqrt(np.square(sizes / largest).sum() / joined)
    return hot, min(0.2 * light, 0.3 * hot)


def _contract(lists: Adjacency, spins: Array, clusters: Array, count: int) -> Adjacency:
    members, starts = sort_by_key(clusters, count)
    offsets, places = np.zeros(count + 1, np.int32), np.empty(count, np.int32)
    neighbours, weights = np.empty_like(lists.neighbours), np.empty_like(lists.weights)
    arcs = search.contract(
        *lists, spins, clusters, members, starts, places, offsets, neighbours, weights
    )
    return Adjacency(offsets, neighbours[:arcs], weights[:arcs])


def _merge(lists: Adjacency, best: Array, rival: Array) -> None:
    """Take what is better in `rival`, whichever way round its sides are named."""
    queue = np.empty(len(best), np.int32)
    for candidate in (-rival, rival):
        search.adopt(*lists, best, candidate, queue)


def _descend(lists: Adjacency, spins: Array) -> None:
    search.descend(*lists, spins, np.empty(len(spins), bool))


def _cost(lists: Adjacency, spins: Array) -> float:
    is_subdivided = np.repeat(spins, np.diff(lists.offsets)) == spins[lists.neighbours]
    return float(lists.weights[is_subdivided].sum()) / 2


def _sweep_work(lists: Adjacency) -> int:
    return len(lists.neighbours) + 4 * len(lists.offsets)


def _spins(sides: Array) -> Array:
    return np.asarray(1 - 2 * sides, np.int8)


def _sides(spins: Array) -> Array:
    return np.asarray(spins < 0, np.int8)
