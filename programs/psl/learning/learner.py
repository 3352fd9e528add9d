"""Learn rule weights that bring the inferred values close to the truth.

Each step infers twice: freely, and with the labelled targets nudged towards their truth. A rule
that the nudge relieves agrees with the truth, and gains weight. The structured perceptron forces
the targets all the way; a gentle nudge gives the gradient of their loss itself.
"""

import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, Unpack

import numpy as np

from vertexadmm import InputError, Settings
from vertexadmm.admm import HingeTerms, Solution, WarmSolver
from vertexadmm.extend import Array, for_several_runs

from ... import defaults
from ..data.options import PslOptions
from ..inference.ground_model import relaxed
from ..language.rules import Rule
from .descent import Adam, Rprop
from .labels import Labels
from .twins import without_twins

#: Stands in for the weight 0 where terms must stay.
NEGLIGIBLE = 1e-30
# The nudge would move a typical labelled target about this far, if its neighbours stood still.
# More would carry squared hinges past their kinks; less would not move linear ones off theirs.
_SQUARED_NUDGE, _LINEAR_NUDGE, _NO_NUDGE = 0.002, 0.02, 1e-9
# Linear hinges can hold every target at a kink. The nudge then grows until one moves.
_NUDGE_GROWTHS, _UNMOVED = (1, 3, 3, 3, 3), 1e-4
# A weight given as 0 starts at this share of the largest.
_FROM_ZERO = 1e-2
# A gradient needs no certificate, only errors well below the nudge.
_TOLERANCE, _ITERATIONS = 2e-3, 100


class Learned(NamedTuple):
    #: One for each rule; None for a hard one.
    weights: list[float | None]
    #: The loss on the labelled targets, with the given weights and with these.
    #: NaN if not even the first inference ended.
    first_loss: float
    loss: float
    #: The last inference, with the totals of them all.
    effort: Solution


class _Attempt(NamedTuple):
    merit: float
    loss: float
    weights: Array
    cut_short: bool


class Weighing(NamedTuple):
    """HingeTerms that were grounded with weight 1, and so can take any weights."""

    terms: HingeTerms
    #: Where each rule's terms start, and where the last one's end.
    bounds: Sequence[int]
    start: Array
    #: The value of each target, should it be in no term.
    idle: Array

    def at(self, weights: Array) -> HingeTerms:
        factors = np.repeat(weights, np.diff(self.bounds))
        return self.terms._replace(weights=self.terms.weights * factors)

    def without_weightless(self, weights: Array) -> "Weighing":
        """As inference sees the model: a rule of weight 0 is not grounded."""
        ends = zip(self.bounds[:-1], self.bounds[1:], weights, strict=True)
        pieces = [self.terms.between(first, last if w else first) for first, last, w in ends]
        terms = HingeTerms.concatenate(pieces)
        bounds = np.cumsum([0, *(len(p.kinds) for p in pieces)])
        is_used = np.bincount(terms.variables, minlength=len(self.start)) > 0
        return Weighing(terms, bounds.tolist(), np.where(is_used, self.start, self.idle), self.idle)

    def totals(self, per_term: Array) -> Array:
        return np.array([part.sum() for part in np.split(per_term, self.bounds[1:-1])])


def with_unit_weights(rules: Sequence[Rule]) -> list[Rule]:
    return [r if r.weight is None else dataclasses.replace(r, weight=1.0) for r in rules]


def fixed_weights(rules: Sequence[Rule], options: PslOptions) -> Array:
    """The weight of each relaxed hard rule, which learning leaves alone; 1 for all others."""
    pairs = zip(rules, relaxed(rules, options), strict=True)
    return np.array([(soft.weight or 1.0) if rule.weight is None else 1.0 for rule, soft in pairs])


def learn(
    model: Weighing,
    weights: Sequence[float | None],
    labels: Labels,
    steps: int | None = None,
    merit: Callable[[Array], float] | None = None,
    announce: Callable[[str], None] = lambda news: None,
    **settings: Unpack[Settings],
) -> Learned:
    """Return the weights of the step with the least loss or, if it is given, the most `merit`.

    A rule with the weight None keeps the weights of its terms. Without `steps`, learning may end
    when the loss levels off.
    """
    soft = np.array([weight is not None for weight in weights], bool)
    if not len(labels.numbers) or not soft.any():
        missing = "a weighted rule" if len(labels.numbers) else "the truth of some targets"
        raise InputError(f"learning needs {missing}")
    if (last := defaults.LEARNING_STEPS if steps is None else steps) < 0:
        raise InputError(f"steps must be 0 or more, not {steps}")
    given = np.array([1.0 if weight is None else weight for weight in weights])
    # A rule without ground rules cannot be judged, and keeps its weight.
    free = soft & (np.diff(model.bounds) > 0)
    current = np.where(free & (given == 0), _FROM_ZERO * given[soft].max() or 1.0, given)
    probe = _Probe(model, labels, for_several_runs(settings))
    is_smooth = not model.totals(model.terms.kinds == HingeTerms.kind_number("hinge"))[free].any()
    # Rprop's long strides would pass over the weights that a validation may like best.
    descent = Rprop() if is_smooth and not merit else Adam(last)
    tried: list[_Attempt] = []
    if (current != given).any():  # raising the zeros may do harm
        loss = probe.loss_afresh(given)
        tried.append(_Attempt(merit(given) if merit else -loss, loss, given, probe.cut_short))
    for step in range(last + 1 if last or not tried else 0):
        loss = probe.loss(current, to_the_end=step == 0)  # the first finds any conflict
        if probe.failure and tried:
            break
        tried.append(_Attempt(merit(current) if merit else -loss, loss, current, probe.cut_short))
        announce(f"learning weights: step {step} of at most {last}, loss {loss:.5f}")
        if probe.failure or step == last or not free.any():
            break
        if steps is None and descent.levels_off(loss):
            break
        gradient, current = probe.gradient(current), current.copy()
        current[free] = descent.step(current[free], gradient[free], loss)
    if probe.failure and tried[0].cut_short:
        return Learned(list(weights), math.nan, math.nan, probe.effort())
    first, (_, loss, best, cut_short) = tried[0], max(tried, key=lambda attempt: attempt.merit)
    if cut_short and not probe.failure:  # an inference that was stopped early can flatter a step
        loss = probe.loss(best, to_the_end=True)
        if loss > first.loss and not merit:
            loss, best = first.loss, first.weights
    rounded = [float(f"{w:.6g}") if own else None for w, own in zip(best, soft, strict=True)]
    return Learned(rounded, first.loss, loss, probe.effort())


class _Probe:
    """The two inferences. They share one graph and its partition, and each has its own state."""

    def __init__(self, model: Weighing, labels: Labels, settings: Settings) -> None:
        self._model, self._labels, self._settings = model, labels, settings
        self._distinct, self._places = without_twins(model.terms)
        self._free = WarmSolver()
        self._nudged: WarmSolver | None = None
        limit = settings.get("time_limit")
        self._deadline = time.monotonic() + (math.inf if limit is None else limit)
        self._solutions: list[Solution] = []
        self._values = model.start
        #: The status of an inference that failed.
        self.failure = ""
        #: Whether the last inference was stopped early.
        self.cut_short = False

    def loss(self, weights: Array, to_the_end: bool = False) -> float:
        terms, count = self._terms_at(weights), len(self._labels.numbers)
        still = np.full(count, _NO_NUDGE * weights.max())
        self._values = self._solve(self._free, terms, still, np.zeros(count), to_the_end)
        return self._labels.loss(self._values)

    def loss_afresh(self, weights: Array) -> float:
        """With weights that may be 0, which change the graph."""
        model = self._model.without_weightless(weights)
        values = self._run(WarmSolver(), model.at(weights), model.start, to_the_end=True)
        return self._labels.loss(values)

    def gradient(self, weights: Array) -> Array:
        """The derivative of the labels' loss in each weight, on the scale of their errors."""
        terms, values = self._terms_at(weights), self._values
        excesses, slopes = terms.excesses(values), self._labels.errors(values)
        if not slopes.any():
            return np.zeros(len(weights))
        squared = terms.kinds == HingeTerms.kind_number("squared_hinge")
        stiffness = 4 * terms.natural_penalties() * (excesses > 0)
        resistance = stiffness * np.where(squared, _SQUARED_NUDGE, _LINEAR_NUDGE)
        forces = terms.column_sums(np.ones(len(terms.variables)), resistance, len(values))
        force = forces[self._labels.numbers].mean() or _LINEAR_NUDGE * weights.max()
        typical = np.sqrt(np.mean(slopes**2))
        self._nudged = self._nudged or self._free.copy()
        for growth in _NUDGE_GROWTHS:
            force *= growth
            nudged = self._solve(self._nudged, terms, np.full(len(slopes), force), slopes / typical)
            if abs(nudged - values)[self._labels.numbers].max() > _UNMOVED:
                break
        # A squared loss also grows with the square of the move, which is no part of the gradient.
        changes = np.where(
            squared,
            2 * excesses * terms.row_sums(terms.coefficients, nudged - values),
            abs(terms.excesses(nudged)) - abs(excesses),
        )
        gradient: Array = self._model.totals(changes[self._places]) * (typical / force)
        return gradient

    def effort(self) -> Solution:
        runs = self._solutions
        return dataclasses.replace(
            runs[-1],
            status=self.failure or "converged",
            iterations=sum(run.iterations for run in runs),
            vertex_updates=sum(run.vertex_updates for run in runs),
            seconds={phase: sum(run.seconds[phase] for run in runs) for phase in runs[0].seconds},
            report={},
        )

    def _terms_at(self, weights: Array) -> HingeTerms:
        """Twins are one term, with the sum of their weights."""
        sums = np.bincount(self._places, self._model.at(weights).weights)
        return self._distinct._replace(weights=sums.astype(float))

    def _solve(
        self,
        solver: WarmSolver,
        terms: HingeTerms,
        weights: Array,
        slopes: Array,
        to_the_end: bool = False,
    ) -> Array:
        """Each labelled target gets a hinge that is never slack: a force of `weight * slope`."""
        numbers, count = self._labels.numbers, len(slopes)
        offsets = np.arange(count + 1, dtype=np.int32)
        nudges = HingeTerms(
            np.full(count, HingeTerms.kind_number("hinge"), np.uint8),
            weights,
            abs(slopes),
            offsets,
            numbers,
            slopes,
        )
        return self._run(
            solver, HingeTerms.concatenate([terms, nudges]), self._model.start, to_the_end
        )

    def _run(self, solver: WarmSolver, terms: HingeTerms, start: Array, to_the_end: bool) -> Array:
        settings: Settings = {**self._settings, "progress": None}
        settings["time_limit"] = max(self._deadline - time.monotonic(), 0.0)
        is_first = not self._solutions
        settings["max_iter"] = settings.get("max_iter") if to_the_end else _ITERATIONS
        solution = solver.solve(terms, start, _TOLERANCE, **settings)
        # At its limit a run may be certified while its values still move.
        is_at_limit = not to_the_end and solution.iterations >= _ITERATIONS
        self.cut_short = is_at_limit or solution.status != "converged"
        # Only the last one's values are kept: there may be many steps, and millions of targets.
        self._solutions = [dataclasses.replace(s, _values={}) for s in self._solutions] + [solution]
        if solution.status != "converged" and (is_first or solution.status != "iteration_limit"):
            self.failure = self.failure or solution.status
        return solution.values
