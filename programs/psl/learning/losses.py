"""Smooth losses that stand in for the evaluators' metrics, so that learning has a gradient."""

import numpy as np

from vertexadmm.extend import Array

from ..inference.evaluators import Comparison

# A value this far from a threshold, or from its rivals, counts as fairly well decided.
_MARGIN = 0.1
# For a ranking, that margin is this share of the values' standard deviation.
_RANKING_MARGIN = 0.4
# Values are spread over this many levels, so that the pairs need not be listed.
_LEVELS = 257
# Differences of values under this may be the solver's error.
_BLUR = 1e-3
#: What is guarded counts this many times what is learned, which keeps it clear of its limit.
GUARD = 4.0


class Loss:
    """The mean squared error, and the base of the others. Each judges one predicate."""

    def __init__(self, comparison: Comparison) -> None:
        rows = comparison.judged[comparison.targets[comparison.judged] >= 0]
        #: The targets that it depends on.
        self.numbers, self._truths = comparison.targets[rows], comparison.truths[rows]

    def __call__(self, values: Array) -> tuple[float, Array]:
        """The loss at the values of `numbers`, and its slope in each."""
        errors = values - self._truths
        return float(np.mean(errors**2)), 2 * errors / len(errors)

    @property
    def is_yes_or_no(self) -> bool:
        return bool(np.array_equal(np.unique(self._truths), [0, 1]))


class Guarded(Loss):
    """One loss, with a penalty on another of the same targets."""

    def __init__(self, one: Loss, other: Loss) -> None:
        self.numbers, self._parts = one.numbers, (one, other)

    def __call__(self, values: Array) -> tuple[float, Array]:
        (one, its_slopes), (other, slopes) = (part(values) for part in self._parts)
        return one + GUARD * other, its_slopes + GUARD * slopes


class AbsoluteError(Loss):
    """With its corner rounded off."""

    def __call__(self, values: Array) -> tuple[float, Array]:
        sizes = np.hypot(errors := values - self._truths, _MARGIN / 2)
        return float(sizes.mean()), errors / sizes / len(errors)


class Mistakes(Loss):
    """1 - F1, or else 1 - accuracy, with a sigmoid in place of the step at the threshold."""

    def __init__(self, comparison: Comparison, threshold: float, is_f1: bool) -> None:
        super().__init__(comparison)
        self._threshold, self._true = threshold, self._truths >= threshold
        self._is_f1 = is_f1 and self._true.any()

    def __call__(self, values: Array) -> tuple[float, Array]:
        said = 1 / (1 + np.exp((self._threshold - values) / _MARGIN))
        turning = said * (1 - said) / _MARGIN
        if not self._is_f1:
            return float(abs(said - self._true).mean()), (1 - 2 * self._true) * turning / len(said)
        total = said.sum() + self._true.sum()
        f1 = 2 * said[self._true].sum() / total
        return float(1 - f1), (f1 - 2 * self._true) / total * turning


class WrongCategories(Loss):
    """The cross-entropy of a softmax, which stands in for the choice of the top category."""

    def __init__(self, comparison: Comparison) -> None:
        entities, is_target = comparison.entities().groups, comparison.targets >= 0
        is_true = comparison.truths >= 1
        rows = np.flatnonzero(is_target & np.isin(entities, entities[is_true & is_target]))
        self.numbers, self._true = comparison.targets[rows], is_true[rows]
        self._entities = np.unique(entities[rows], return_inverse=True)[1]

    def __call__(self, values: Array) -> tuple[float, Array]:
        odds = np.exp(values / _MARGIN)
        shares = odds / np.bincount(self._entities, odds)[self._entities]
        found = np.bincount(self._entities, shares * self._true)
        slopes = shares * (1 - self._true / found[self._entities]) / (_MARGIN * len(found))
        return float(-np.log(found).mean()), slopes


class Misordering(Loss):
    """1 - AUROC, with a sigmoid in place of the step in each pair of a true and a false target.

    The values are standardised first. AUROC ignores their scale, and so must this.
    """

    def __init__(self, comparison: Comparison, threshold: float) -> None:
        super().__init__(comparison)
        self.positive = self._truths > threshold

    def __call__(self, values: Array) -> tuple[float, Array]:
        centred = values - values.mean()
        variance = np.mean(centred**2) + _BLUR**2
        margin, span = _RANKING_MARGIN * np.sqrt(variance), np.ptp(values) + _BLUR
        levels = np.arange(_LEVELS)
        places = (values - values.min()) / span * (_LEVELS - 1)
        trues, falses = (_shares(places[side]) for side in (self.positive, ~self.positive))
        leads = (levels[:, None] - levels) * (span / (_LEVELS - 1) / margin)
        wrong = (1 - np.tanh(leads / 2)) / 2
        pulls = wrong * (1 - wrong) / margin
        up = np.interp(places, levels, (pulls * falses).sum(axis=1)) / self.positive.sum()
        down = np.interp(places, levels, (pulls.T * trues).sum(axis=1)) / (~self.positive).sum()
        slopes = np.where(self.positive, -up, down)
        slopes -= centred * (np.mean(slopes * centred) / variance)  # the margin moves too
        return float((wrong * np.outer(trues, falses)).sum()), slopes


def _shares(places: Array) -> Array:
    """Each level's share of these places. A place is split between the two levels beside it."""
    lower = np.minimum(places.astype(int), _LEVELS - 2)
    above = places - lower
    counts = np.bincount(lower, 1 - above, _LEVELS) + np.bincount(lower + 1, above, _LEVELS)
    return counts / len(places)


def loss_for(evaluator: str, comparison: Comparison) -> Loss:
    """The loss that suits the evaluator's headline. If the truth does not allow it, the MSE."""
    headline, options = comparison.headline(evaluator), comparison.options
    if evaluator == "discrete":
        return Mistakes(comparison, options["discreteevaluator.threshold"], headline == "f1")
    if evaluator == "auc":
        ranking = Misordering(comparison, options["aucevaluator.threshold"])
        if ranking.positive.any() and not ranking.positive.all():
            return ranking
    if evaluator == "categorical" and len((categories := WrongCategories(comparison)).numbers):
        return categories
    return AbsoluteError(comparison) if headline == "mae" else Loss(comparison)
