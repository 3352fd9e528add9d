"""Hop-constrained design as a model for the general method."""

import math

import numpy as np

import vertexadmm as vx
from vertexadmm.extend import Array

from .instance import Instance
from .paths import Paths
from .rooting import hung
from .search import Search
from .sets import Arborescences, SpanningTrees
from .splitting import Candidate, SplitModel

# The convex step leaves out commodities beyond this many steps a pass. It is still a relaxation.
_MOST_STEPS = 8_000_000
# Nor does it take even one that alone needs more than this.
_MOST_STEPS_ALONE = 50_000_000
_STEPS_TO_PROJECT = 40
_ROUNDING = 1e-11


class Trees:
    """The variables of the relaxation, and the set that they are projected on.

    If all commodities start at the root, the variables are arcs, and the set is its arborescences,
    even in an undirected graph. That makes the relaxation much tighter.
    """

    def __init__(self, instance: Instance) -> None:
        tails, heads, edges = instance.arcs()
        self.lightest: Arborescences | SpanningTrees
        if instance.rooted or instance.directed:
            self.arcs, self.edges = (tails, heads, np.arange(len(tails))), edges
            self.lightest = Arborescences(vx.Graph(tails, heads, instance.vertices), instance.root)
        else:
            self.arcs, self.edges = (tails, heads, edges), edges[::2]
            graph = vx.Graph(instance.tails, instance.heads, instance.vertices)
            self.lightest = SpanningTrees(graph)
        self.costs = instance.costs[self.edges]
        #: The cheapest tree, whatever its hops.
        self.cheapest = self.lightest(self.costs)


class HopModel(SplitModel):
    """A candidate's `chosen` lists the instance's edges."""

    def __init__(self, instance: Instance, distributed: bool, search: Search | None) -> None:
        trees = Trees(instance)
        self._instance, self._trees, self._search = instance, trees, search
        self.start = trees.cheapest
        self.choices = self.width = len(trees.edges)
        self._paths = Paths(trees.arcs, instance.vertices, self.choices, instance.hops)
        self._whole = bool((trees.costs == trees.costs.round()).all())
        self._costs = instance.unit_costs[trees.edges]
        dearest = trees.costs[trees.lightest(-trees.costs)]
        self.ceiling = math.fsum(dearest) + _ROUNDING * np.abs(dearest).sum()

        steps = instance.hops * (len(trees.arcs[0]) + instance.vertices)
        most = max(_MOST_STEPS // max(steps, 1), int(steps < _MOST_STEPS_ALONE))
        routed = self._worst_commodities(most)
        rows = self._paths.describe(instance.origins[routed], instance.destinations[routed])
        agents = instance.vertices if distributed else 1
        #: A measure of the time that an iteration takes.
        self.steps = steps * len(routed) + _STEPS_TO_PROJECT * self.choices * agents
        owners = rows[:, 1] if distributed else np.zeros(len(rows))
        self._commodities = [rows[owners == agent] for agent in range(agents)]
        self.memories = np.array([len(own) * self._paths.memory for own in self._commodities])

    def warm_up(self) -> None:
        """Compile the kernels now: once for all workers, and outside the time limit."""
        self._paths.warm_up()
        if self._search:
            self._search.warm_up(self._trees.edges[self.start])

    def first_bound(self) -> float:
        return math.fsum(self._trees.costs[self.start])

    def _worst_commodities(self, most: int) -> Array:
        """All, or an even sample of those that the cheapest tree fails."""
        _, faults = hung(self._instance, self._trees.edges[self._trees.cheapest])
        if len(faults) <= most:
            return np.arange(len(faults))
        worst = np.argsort(-faults, kind="stable")[: max(np.count_nonzero(faults), most)]
        return worst[np.arange(most) * len(worst) // max(most, 1)]

    def relax(self, agent: int, target: Array, penalty: Array, memory: Array) -> Array:
        shifted = target - self._costs_of(agent) / penalty[0]
        return self._paths.cover(self._commodities[agent], shifted, penalty[0], memory)

    @property
    def has_whole_step(self) -> bool:
        """The tree nearest to a mixture of paths holds pieces of them, and seldom a whole one.

        With a root it does hold whole ones often enough, and is then the cheaper tree.
        """
        return not self._instance.rooted

    def relax_whole(self, agent: int, target: Array, penalty: Array, memory: Array) -> Array:
        shifted = target - self._costs_of(agent) / penalty[0]
        return self._paths.route(self._commodities[agent], shifted, memory)

    def _costs_of(self, agent: int) -> Array:
        costs, edges = self._costs, self._trees.edges
        if len(self.memories) > 1:  # each end pays half
            ends = (self._instance.tails[edges] == agent) | (self._instance.heads[edges] == agent)
            costs = costs * ends / 2
        return np.asarray(costs)

    def lightest(self, weights: Array) -> Array:
        return self._trees.lightest(weights)

    def review(self, chosen: Array) -> Candidate | None:
        tree = self._trees.edges[chosen]
        return None if hung(self._instance, tree)[1].any() else self._priced(tree)

    def improve(self, chosen: Array, best: Array | None, attempt: int) -> Candidate | None:
        tree = self._search(self._trees.edges[chosen], best, attempt) if self._search else None
        return None if tree is None else self._priced(tree)

    def _priced(self, tree: Array) -> Candidate:
        return Candidate(math.fsum(self._instance.costs[tree]), tree)

    def prices(self, agent: int, multiplier: Array, memory: Array) -> Array:
        return self._paths.totals(self._commodities[agent], memory) * self._instance.unit

    def bound(self, prices: Array) -> float:
        """Lagrange's: a feasible tree collects from each commodity at least its cheapest path."""
        net = self._trees.costs - prices[:-1]
        tree = self.lightest(net)
        sizes = np.abs(self._trees.costs[tree]).sum() + prices.sum()
        bound = math.fsum(net[tree]) + prices[-1] - _ROUNDING * sizes
        return float(np.ceil(bound) if self._whole else bound)
