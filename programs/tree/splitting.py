"""ADMM between a convex problem and a discrete set, as a program whose vertices are agents.

Each agent has a relaxed point v = (w, x), a member z of the set, a multiplier for w = z, and one
for agreeing with its neighbours. One agent without neighbours is the centralised method.
The method is Mokhtari's. An iteration of the centralised form is:

    Relax      v = argmin f(v) + rho/2 |w - z + u|^2
    Project    z = the member of the set nearest to w + u
               u += w - z
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import vertexadmm as vx
from vertexadmm.extend import Array

from .. import defaults

_HULL_STEPS = 3


class Candidate(NamedTuple):
    """A feasible answer, in whatever form its model likes."""

    objective: float
    chosen: Array


class NoRelaxedPoint(Exception):
    """A convex step could not be solved."""


class SplitModel(ABC):
    """A problem. It never changes: what an agent keeps between steps is in its `memory`."""

    #: The lengths of w and of (w, x).
    choices: int
    width: int
    #: The length of each agent's memory.
    memories: Array
    #: The member that w and z start at.
    start: Array
    #: No objective is above this, so a bound that is proves infeasibility.
    ceiling = math.inf

    @abstractmethod
    def relax(self, agent: int, target: Array, penalty: Array, memory: Array) -> Array:
        """Minimise the agent's convex part plus ½ Σ penalty (v - target)²."""

    @property
    def has_whole_step(self) -> bool:
        """Whether the first sweeps take `relax_whole` in the place of `relax`."""
        return False

    def relax_whole(self, agent: int, target: Array, penalty: Array, memory: Array) -> Array:
        """The same step, with the convex part's own discrete variables at 0 or 1."""
        return self.relax(agent, target, penalty, memory)

    @abstractmethod
    def lightest(self, weights: Array) -> Array:
        """The member of the set with the least total weight, as a mask."""

    @abstractmethod
    def review(self, chosen: Array) -> Candidate | None:
        """A member with its true objective, if it is feasible."""

    def improve(self, chosen: Array, best: Array | None, attempt: int) -> Candidate | None:
        """Search near a member, feasible or not, or near the best candidate so far."""
        return None

    def prices(self, agent: int, multiplier: Array, memory: Array) -> Array:
        """The agent's term of the sum that `bound` is given."""
        return np.zeros(0)

    def first_bound(self) -> float:
        return -math.inf

    def bound(self, prices: Array) -> float:
        return -math.inf


class Sweep(NamedTuple):
    """Iterations in which the penalty rises from `low` to `high`."""

    length: int
    low: float
    high: float
    is_whole: bool = False


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """`relaxed` iterations on the set's convex hull, then sweeps of the penalty on the set."""

    relaxed: int
    relaxed_rho: float
    sweeps: int
    sweep_length: int
    #: The penalty rises from the first to the second in each sweep.
    rho: tuple[float, float]
    #: Iterations between searches, and between bounds.
    search_every: int
    bound_every: int
    #: A sweep ends early at a residual below this.
    tolerance: float
    #: The run ends when the bound is this close to the objective, relative to it.
    gap: float
    seed: int

    def plan(self, has_whole_step: bool) -> list[Sweep]:
        """All sweeps, from the relaxed one.

        Whole steps soon settle or cycle, so their sweeps are half as long, and twice as many.
        """
        low, high = self.rho
        whole = Sweep(math.ceil(self.sweep_length / 2), low, 2 * high, is_whole=True)
        return [
            Sweep(self.relaxed, self.relaxed_rho, self.relaxed_rho),
            *[whole] * (2 * self.sweeps if has_whole_step else 0),
            *[Sweep(self.sweep_length, low, high)] * self.sweeps,
        ]


class Agent(NamedTuple):
    number: int
    degree: int
    point: Array
    heard: Array
    agreement: Array
    member: Array
    multiplier: Array
    memory: Array


class Agents(vx.Program):
    width = vx.VertexField(int)
    choices = vx.VertexField(int)
    remembered = vx.VertexField(int)
    neighbours = vx.VertexField(int)
    point = vx.RaggedField(width)  # v
    heard = vx.RaggedField(width)  # the sum of the neighbours' v
    agreement = vx.RaggedField(width)  # rho times the paper's (xi, nu)
    member = vx.RaggedField(choices)  # z
    multiplier = vx.RaggedField(choices)  # rho times the paper's mu
    memory = vx.RaggedField(remembered)
    visits_all = True

    _model: SplitModel
    _schedule: Schedule
    _links: Any = None
    #: Iterations done, in all and in this sweep. Sweep 0 is the relaxed one.
    done = place = sweep = 0
    #: Of the whole problem, of which each agent has an equal share.
    rho = 1.0
    residual = math.inf
    failed = False
    lower_bound = -math.inf
    #: The best objective, its member, and the best among ADMM's own iterates.
    best, best_chosen, best_iterate = math.inf, np.zeros(0, bool), math.inf

    def agents(self, shard: vx.Batch) -> Iterator[Agent]:
        numbers, count = shard.numbers().tolist(), len(shard.numbers())
        names = ("point", "heard", "agreement", "member", "multiplier")
        tables = [shard[name].reshape(count, -1) for name in names if count]
        ends = np.cumsum(shard["remembered"])
        for place in range(shard.masters()):
            memory = shard["memory"][ends[place] - shard["remembered"][place] : ends[place]]
            point, heard, agreement, member, multiplier = (table[place] for table in tables)
            degree = int(shard["neighbours"][place])
            yield Agent(numbers[place], degree, point, heard, agreement, member, multiplier, memory)


class Relax(Agents):
    """The convex step, and then the exchange with the neighbours."""

    def batch(self, shard: vx.Batch) -> None:
        model, rho = self._model, self.rho / len(self._model.memories)
        binary, moved, failed = slice(model.choices), 0.0, False
        is_whole = self._schedule.plan(model.has_whole_step)[self.sweep].is_whole
        relax = model.relax_whole if is_whole else model.relax
        for agent in self.agents(shard):
            penalty = np.full(model.width, 2 * rho * agent.degree)
            penalty[binary] += rho
            pull = rho * (agent.degree * agent.point + agent.heard) - agent.agreement
            pull[binary] += rho * agent.member + agent.multiplier
            target = np.divide(pull, penalty, out=np.zeros_like(pull), where=penalty > 0)
            try:
                point = relax(agent.number, target, penalty, agent.memory)
            except NoRelaxedPoint:
                failed = True
                continue
            moved += float(np.linalg.norm(point - agent.point))
            agent.point[:] = point
        if len(model.memories) > 1:
            Relax.listen(self, shard)
            for agent in self.agents(shard):
                apart = agent.degree * agent.point - agent.heard
                agent.agreement[:] += rho * apart
                moved += float(np.linalg.norm(apart))
        news = shard.share((moved, failed))
        self.residual = sum(part for part, _ in news) / len(model.memories)
        self.failed = any(failed for _, failed in news)

    def listen(self, shard: vx.Batch) -> None:
        from scipy.sparse import csr_array

        count = len(shard.numbers())
        if self._links is None:
            sources, targets = shard.edges()
            self._links = csr_array((np.ones(len(sources)), (targets, sources)), (count, count))
        shard.spread("point")
        shard["heard"][:] = (self._links @ shard["point"].reshape(count, self._model.width)).ravel()
        shard.collect("heard")


class Project(Agents):
    """The step onto the set, and the review of what it gives."""

    def batch(self, shard: vx.Batch) -> None:
        model, schedule, count = self._model, self._schedule, len(self._model.memories)
        rho, moved, found = self.rho / count, 0.0, []
        attempt, wait = divmod(self.done, schedule.search_every)
        best = self.best_chosen if self.best < math.inf else None
        for agent in self.agents(shard):
            relaxed = agent.point[: model.choices]
            chosen = Project.move(self, agent, relaxed - agent.multiplier / rho)
            agent.multiplier[:] += rho * (agent.member - relaxed)
            moved += float(np.linalg.norm(agent.member - relaxed))
            if iterate := model.review(chosen):
                found.append((iterate.objective, agent.number, False, iterate.chosen))
            # Agents take turns, so that searching costs no more with many.
            is_due = not wait and attempt % count == agent.number
            if is_due and (better := model.improve(chosen, best, attempt)):
                found.append((better.objective, agent.number, True, better.chosen))
        own = min((item[0] for item in found if not item[2]), default=math.inf)
        news = shard.share((moved, own, [item for item in found if item[0] < self.best]))
        self.residual += sum(part for part, _, _ in news) / count
        self.best_iterate = min(self.best_iterate, *(own for _, own, _ in news))
        if improvements := [item for _, _, some in news for item in some]:
            self.best, _, _, self.best_chosen = min(improvements, key=lambda item: item[:3])
        if (self.done + 1) % schedule.bound_every == 0 or self.residual < schedule.tolerance:
            terms = [model.prices(a.number, a.multiplier, a.memory) for a in self.agents(shard)]
            parts = shard.share([sum(terms)] if terms else [])
            prices = np.sum([part for some in parts for part in some], axis=0)
            self.lower_bound = max(self.lower_bound, model.bound(prices))

    def move(self, agent: Agent, wanted: Array) -> Array:
        """Move the agent's member towards `wanted`, and return a true member of the set."""
        model, member = self._model, agent.member
        if self.sweep:
            if self.sweep > 1 and not self.place:
                noise = np.random.default_rng([self._schedule.seed, self.sweep])
                wanted = wanted + noise.uniform(-1, 1, len(wanted))
            # For zeros and ones, |z - wanted|² is linear in z, whatever the number of ones.
            chosen = model.lightest(1 - 2 * wanted)
            member[:] = chosen
            return chosen
        for _ in range(_HULL_STEPS):  # Frank-Wolfe
            chosen = model.lightest(member - wanted)
            way = chosen - member
            member += min(max((wanted - member) @ way / (way @ way or 1.0), 0.0), 1.0) * way
        return chosen


class Splitting(Agents):
    steps = (Relax, Project)
    outputs = ("point", "member")

    def __init__(self, model: SplitModel, schedule: Schedule, network: vx.Graph) -> None:
        count, degrees = len(model.memories), np.diff(network.offsets)
        point = np.zeros(model.width)
        point[: model.choices] = model.start
        super().__init__(
            width=model.width,
            choices=model.choices,
            remembered=model.memories,
            neighbours=degrees,
            point=np.tile(point, count),
            heard=np.outer(degrees, point).ravel(),
            member=np.tile(point[: model.choices], count),
        )
        self._model, self._schedule = model, schedule
        self.sweep, self.lower_bound = int(not schedule.relaxed), model.first_bound()
        if first := model.review(model.start):
            self.best, self.best_chosen = first
            self.best_iterate = self.best

    def between(self, run: vx.Run) -> None:
        schedule, found = self._schedule, self.best < math.inf
        plan = schedule.plan(self._model.has_whole_step)
        if found and self._model.has_whole_step:
            # The convex sweeps are for a run without an answer, as they may prove there is none.
            plan = plan[: -schedule.sweeps]
        if run.step is Project:
            self.done += 1
            self.place += 1
            is_over = self.sweep >= len(plan) or self.place >= plan[self.sweep].length
            if is_over or self.residual < schedule.tolerance:
                self.sweep, self.place = self.sweep + 1, 0
        length, low, high, _ = plan[min(self.sweep, len(plan) - 1)]
        self.rho = low * (high / low) ** (self.place / max(length - 1, 1))

        run.report.update(objective=self.best, lower_bound=self.lower_bound)
        run.report.update(admm_objective=self.best_iterate, residual=self.residual)
        run.notes["chosen"] = self.best_chosen
        closed = found and self.best - self.lower_bound <= schedule.gap * abs(self.best)
        finished = closed or self.sweep >= len(plan) or self.lower_bound > self._model.ceiling
        if finished or self.failed or (run.limit and run.step is not Relax):
            limit = None if finished or run.limit == "converged" else run.limit
            run.report["finished"] = bool(finished)
            otherwise = "numerical_error" if self.failed else limit or "no_solution"
            run.stop("feasible" if found else otherwise)


class Unstarted(vx.Program):
    """For a problem that is known beforehand to have no answer."""

    status = "no_solution"

    def batch(self, shard: vx.Batch) -> None:
        """It never runs."""

    def between(self, run: vx.Run) -> None:
        run.stop(self.status)


def lone_agent() -> vx.Graph:
    return vx.Graph([], [], 1)


def check_gap(tol: float | None) -> float:
    if tol is not None and not 0 < tol < 1:
        raise vx.InputError(f"tol must lie between 0 and 1, not {tol}")
    return defaults.TREE_TOL if tol is None else tol
