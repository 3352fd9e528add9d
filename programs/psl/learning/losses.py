"""The targets that have a truth, and how far inferred values are from it."""

import numpy as np

from vertexadmm.extend import Array

from ..data.database import Database
from ..data.options import PslOptions
from ..data.project import Config
from ..inference.evaluators import Comparison

# A pair of values this far apart counts as fairly well ordered.
_MARGIN = 0.1
# Values are spread over this many levels, so that the pairs need not be listed.
_LEVELS = 257


class Labels:
    loss_name = "mean squared error"

    def __init__(self, database: Database) -> None:
        tables = [
            Comparison(database, name, PslOptions())
            for name, relation in database.relations.items()
            if relation.is_open
        ]
        self.numbers = np.concatenate(
            [np.empty(0, np.int32), *(t.targets[t.judged] for t in tables)]
        )
        self._truths = np.concatenate([np.empty(0), *(t.truths[t.judged] for t in tables)])

    def errors(self, values: Array) -> Array:
        """The loss's slope in each labelled value, to scale. `values` are those of all targets."""
        errors: Array = values[self.numbers] - self._truths
        return errors

    def loss(self, values: Array) -> float:
        return float(np.mean(self.errors(values) ** 2))


class Ranking(Labels):
    """A smooth stand-in for AUROC: the mean logistic loss of the pairs of a true and a false."""

    loss_name = "ranking loss"

    def __init__(self, database: Database, threshold: float) -> None:
        super().__init__(database)
        self.positive = self._truths > threshold
        levels = np.linspace(0, 1, _LEVELS)
        leads = (levels[:, None] - levels) / _MARGIN
        self._losses, self._pulls = np.logaddexp(0, -leads), 1 / (1 + np.exp(leads))

    def errors(self, values: Array) -> Array:
        places, trues, falses = self._spread(values)
        pulls, levels = self._pulls, np.arange(_LEVELS)
        up = np.interp(places, levels, (pulls * falses).sum(axis=1)) / self.positive.sum()
        down = np.interp(places, levels, (pulls.T * trues).sum(axis=1)) / (~self.positive).sum()
        slopes: Array = np.where(self.positive, -up, down) / _MARGIN
        return slopes

    def loss(self, values: Array) -> float:
        _, trues, falses = self._spread(values)
        return float((self._losses * np.outer(trues, falses)).sum())

    def _spread(self, values: Array) -> tuple[Array, Array, Array]:
        """Each value's place among the levels, and each level's share of the true and the false."""
        places = np.nan_to_num(values[self.numbers]).clip(0, 1) * (_LEVELS - 1)
        lower = np.minimum(places.astype(int), _LEVELS - 2)

        def shares(chosen: Array) -> Array:
            levels, above = lower[chosen], (places - lower)[chosen]
            counts = np.bincount(levels, 1 - above, _LEVELS) + np.bincount(
                levels + 1, above, _LEVELS
            )
            return counts / len(levels)

        return places, shares(self.positive), shares(~self.positive)


def labels_for(config: Config, database: Database) -> Labels:
    """A `Ranking` if one predicate has all the truth, of both classes, and AUC leads for it."""
    judged = [
        predicate
        for name, predicate in config.predicates.items()
        if database.relations[name].is_open and database.truth(name).size
    ]
    if len(judged) == 1 and judged[0].evaluations:
        leading = max(judged[0].evaluations, key=lambda evaluation: evaluation.primary)
        if leading.evaluator == "auc":
            ranking = Ranking(database, config.options_for(leading)["aucevaluator.threshold"])
            if ranking.positive.any() and not ranking.positive.all():
                return ranking
    return Labels(database)
