"""Learn rule weights that the user's evaluator prefers to the given ones.

A descent or a search proposes weights. The evaluator picks among them, on the validation split if
there is one, and its pick stands only if a fresh inference confirms that it beats the given ones.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Unpack

import numpy as np

from vertexadmm import InputError, Settings
from vertexadmm.admm import HingeTerms, Solution
from vertexadmm.extend import Array, for_several_runs

from ... import defaults
from ..data.options import LEARNING_STEPS, SEARCH_SIZES, PslOptions
from .descent import Adam, Rprop
from .judge import Standing
from .probe import Probe, Runs
from .search import Search
from .splits import Split

_log = logging.getLogger("vertexadmm")
# A weight given as 0 starts at this share of the largest.
_FROM_ZERO = 1e-2
# No weight falls below this share of what it started at. Far lighter rules drown in the
# tolerance of inference, and the atoms that only they decide are then left to chance.
_LIGHTEST = 1e-3
# So many of the best proposals get a fresh inference, until one is confirmed.
_CONFIRMATIONS = 3


class Learned(NamedTuple):
    #: One for each rule; None for a hard one.
    weights: list[float | None]
    #: With the given weights and with these. None if not even the first inference ended.
    before: Standing | None
    after: Standing | None
    #: Where they were measured: "learning" or "validation".
    split: str
    #: The last inference, with the totals of them all.
    effort: Solution

    def figures(self) -> dict[str, object]:
        """For `--json`."""
        if not (self.before and self.after):
            return {}
        scores = [
            {"predicate": old.predicate, "evaluator": old.evaluator, "metric": old.headline}
            | {"split": self.split, "before": old.value, "after": new.value}
            for old, new in zip(self.before.scores, self.after.scores, strict=True)
        ]
        return {"learning_loss": self.after.loss, "learning_scores": scores}

    def log(self) -> None:
        if not (self.before and self.after):
            _log.warning("time ran out in the first inference, so the weights are those given")
            return
        for old, new in zip(self.before.scores, self.after.scores, strict=True):
            what = f"{old.headline_label} of {old.predicate} on the {self.split} split"
            _log.info("learning took the %s from %.5f to %.5f", what, old.value, new.value)
        if self.after is self.before:
            _log.info("no weights scored better than those given, so they are kept")


def learn(
    training: Split,
    weights: Sequence[float | None],
    options: PslOptions,
    validation: Split | None = None,
    announce: Callable[[str], None] = lambda news: None,
    tol: float | None = None,
    **settings: Unpack[Settings],
) -> Learned:
    """A rule with the weight None keeps the weights of its terms. `tol` is that of inference."""
    soft = np.array([weight is not None for weight in weights], bool)
    if not soft.any():
        raise InputError("learning needs a weighted rule")
    given = np.array([1.0 if weight is None else weight for weight in weights])
    runs, split = Runs(for_several_runs(settings)), "validation" if validation else "learning"
    probe = Probe(*training, runs)
    chooser = Probe(*validation, runs) if validation else probe
    tried: list[tuple[Standing, Array]] = []
    for standing, proposal in _proposals(training, probe, given, soft, options, bool(validation)):
        if validation and not runs.failure:
            standing = chooser.standing(proposal)
        if runs.failure:
            break
        score = standing.scores[0]
        announce(f"learning weights: step {len(tried)}, {score.headline_label} {score.value:.5f}")
        tried.append((standing, proposal))
    if not tried:
        return Learned(list(weights), None, None, split, runs.effort())

    def confirmed(rough: Standing, proposal: Array) -> Standing:
        """Once time has run out, the rough one has to do."""
        fresh = rough if runs.failure else chooser.standing_afresh(proposal, tol)
        return rough if runs.failure else fresh

    best = given
    before = after = confirmed(tried[0][0], given)
    others = [attempt for attempt in tried if (attempt[1] != given).any()]
    others.sort(key=lambda attempt: (attempt[0].improves_on(before), attempt[0].rank), reverse=True)
    for rough, proposal in others[:_CONFIRMATIONS]:
        rounded = np.array([float(f"{weight:.6g}") for weight in proposal])
        if (standing := confirmed(rough, rounded)).improves_on(before):
            after, best = standing, rounded
            break
    learned = [float(weight) if own else None for weight, own in zip(best, soft, strict=True)]
    return Learned(learned, before, after, split, runs.effort())


def _proposals(
    training: Split,
    probe: Probe,
    given: Array,
    soft: Array,
    options: PslOptions,
    is_validated: bool,
) -> Iterator[tuple[Standing, Array]]:
    """Weights with their standing on the learning split, starting from those given."""
    model = training.model
    # A rule without ground rules cannot be judged, and keeps its weight.
    free = soft & (np.diff(model.bounds) > 0)
    steps, usual = options[LEARNING_STEPS], defaults.LEARNING_STEPS
    if options.searches:
        sizes = (options[name] for name in (*SEARCH_SIZES, LEARNING_STEPS))
        steps, usual = next((n for n in sizes if n is not None), None), defaults.SEARCH_TRIALS
    last = (usual if steps is None else steps) * bool(free.any())
    raised = _FROM_ZERO * given[soft].max() or 1.0
    current = np.where(free & (given == 0) & (last > 0), raised, given)
    lightest, search = _LIGHTEST * current[free], Search(current[free], last)
    is_smooth = not model.totals(model.terms.kinds == HingeTerms.kind_number("hinge"))[free].any()
    # Rprop's long strides would pass over the weights that a validation may like best.
    descent = Rprop() if is_smooth and not is_validated else Adam(last)
    for step in range(last + 1):
        yield (standing := probe.standing(current)), current
        if step == last or (steps is None and descent.levels_off(standing.loss)):
            return
        if options.searches:
            moved = search.step(current[free], standing.rank)
        else:
            moved = descent.step(current[free], probe.gradient(current)[free], standing.loss)
        current, kept = current.copy(), np.maximum(moved, lightest)
        current[free] = kept * (moved.sum() / kept.sum())
