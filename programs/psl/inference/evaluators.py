"""PSL's four evaluators: they compare inferred values with the truth."""

import copy
import logging
import re
from typing import NamedTuple

import numpy as np

from vertexadmm.extend import Array

from ..data.database import Database
from ..data.index import Index
from ..data.options import CLOSE_TRUTH, INCLUDE_OBSERVED, PslOptions

_log = logging.getLogger("vertexadmm")
_CATEGORIES = "categoricalevaluator.categoryindexes"
_CLASSES = {"auc": "AUC", "categorical": "Categorical"}
_LABELS = {"accuracy": "Accuracy", "precision": "Precision", "recall": "Recall"}
_LOSSES = ("mae", "mse", "rmse")
# As in PSL, categories this close are tied. Less would let the solver's error pick among them.
_TIE = 1e-4


class Score(NamedTuple):
    predicate: str
    evaluator: str
    metrics: dict[str, float]
    #: The name of the metric that stands for all.
    headline: str

    @property
    def value(self) -> float:
        return self.metrics[self.headline]

    @property
    def headline_label(self) -> str:
        return self._label(self.headline)

    @property
    def merit(self) -> float:
        """The headline, with the sign that makes more better."""
        return self.value * (-1 if self.headline in _LOSSES else 1)

    def __str__(self) -> str:
        """PSL's own line, which scripts search its log for."""
        figures = (f"{self._label(name)}: {value:.6f}" for name, value in self.metrics.items())
        evaluator = _CLASSES.get(self.evaluator, self.evaluator.title()) + "Evaluator"
        return (
            f"Evaluator: {evaluator}, Predicate: {self.predicate}, Results -- {', '.join(figures)}"
        )

    def _label(self, name: str) -> str:
        side, _, metric = name.rpartition("_")
        prefix = (
            f"{side.title()} Class "
            if side
            else ("Categorical " if self.evaluator == "categorical" else "")
        )
        return prefix + _LABELS.get(metric, metric.upper())


class Comparison:
    """A predicate's atoms that are judged, beside their truth."""

    def __init__(self, database: Database, name: str, options: PslOptions) -> None:
        relation, truth = database.relations[name], database.truth(name)
        self._name, self.options = name, options
        rows = np.arange(len(relation)) if options[INCLUDE_OBSERVED] else relation.target_rows()
        #: The atoms, each one's number as a target, and its truth or NaN.
        self.atoms, self.targets = relation.atoms.take(rows), relation.targets[rows]
        truths = np.full(len(relation) + 1, np.nan)
        truths[relation.find(truth.columns)] = truth.values
        self.truths = truths[rows]
        self._unmatched = truth.size - int(np.count_nonzero(~np.isnan(self.truths)))
        self.true_count = int(np.count_nonzero(truth.values >= 1))
        if options[CLOSE_TRUTH]:
            self.truths = np.nan_to_num(self.truths)
        #: The places of the atoms that have a truth.
        self.judged = np.flatnonzero(~np.isnan(self.truths))

    def warn_of_unmatched(self, evaluator: str) -> None:
        if count := self._unmatched:
            fate = "count as missed if true" if evaluator == "categorical" else "are left out"
            _log.warning("%s truth atoms of %s are not targets, and %s", count, self._name, fate)

    def check_options(self, evaluator: str) -> None:
        """Score one atom, so that a bad option shows before the solve and not after it."""
        sample, first = copy.copy(self), self.judged[:1]
        sample.atoms, sample.truths = self.atoms.take(first), self.truths[first]
        sample.targets = sample.judged = np.zeros(1, int)
        sample.score(evaluator, np.zeros(1))

    def score(self, evaluator: str, inferred: Array) -> Score:
        """`inferred` has the values of all targets. At least one atom must have a truth."""
        options, every = self.options, self.atoms.values.copy()
        every[self.targets >= 0] = inferred[self.targets[self.targets >= 0]]
        values, truth = every[self.judged], self.truths[self.judged]
        if evaluator == "continuous":
            squared = np.mean((values - truth) ** 2)
            metrics = {"mae": np.mean(abs(values - truth)), "mse": squared}
            metrics["rmse"] = np.sqrt(squared)
        elif evaluator == "discrete":
            threshold = options["discreteevaluator.threshold"]
            metrics = _discrete(values >= threshold, truth >= threshold)
        elif evaluator == "auc":
            metrics = _areas(values, truth > options["aucevaluator.threshold"])
        else:
            metrics = {"accuracy": _share(self._categories_found(every), self.true_count)}
        if (headline := self.headline(evaluator)) not in metrics:
            cause = f"must be one of {', '.join(metrics).upper()}"
            raise options.error(f"{evaluator}evaluator.representative", cause)
        return Score(self._name, evaluator, {key: float(x) for key, x in metrics.items()}, headline)

    def headline(self, evaluator: str) -> str:
        """The name of the metric that stands for all."""
        return str(self.options[f"{evaluator}evaluator.representative"]).lower()

    def entities(self) -> Index:
        """Groups the atoms that differ only in their category."""
        columns, places = self.atoms.columns, self.options[_CATEGORIES].split(":")
        if not all(
            re.fullmatch(r"\s*-?[0-9]{1,2}\s*", p) and -len(columns) <= int(p) < len(columns)
            for p in places
        ):
            raise self.options.error(_CATEGORIES, f"must be argument numbers below {len(columns)}")
        categories = {int(place) % len(columns) for place in places}
        return Index([c for p, c in enumerate(columns) if p not in categories], self.atoms.size)

    def _categories_found(self, values: Array) -> float:
        """Atoms that tie for the top share the credit, as a random choice would on average."""
        entities = self.entities()
        tops = np.full(entities.count, -np.inf)
        np.maximum.at(tops, entities.groups, values)
        on_top = np.flatnonzero(values >= (tops - _TIE).take(entities.groups))
        leaders = entities.groups[on_top]
        return float((1 / np.bincount(leaders)[leaders[self.truths[on_top] >= 1]]).sum())


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def _discrete(said: Array, true: Array) -> dict[str, float]:
    hits, rejections = (said & true).sum(), (~said & ~true).sum()
    return {
        "accuracy": _share(hits + rejections, len(said)),
        "f1": _share(2 * hits, said.sum() + true.sum()),
        "positive_precision": _share(hits, said.sum()),
        "positive_recall": _share(hits, true.sum()),
        "negative_precision": _share(rejections, (~said).sum()),
        "negative_recall": _share(rejections, (~true).sum()),
    }


def _areas(values: Array, positive: Array) -> dict[str, float]:
    hits, misses = _curve(values, positive)
    pairs = hits[-1] * misses[-1]
    return {
        # As in PSL, without negatives every ranking is perfect, and without positives none is.
        "auroc": float(np.trapezoid(hits, misses)) / pairs if pairs else float(hits[-1] > 0),
        "positive_auprc": _area_under_precision(hits, misses),
        "negative_auprc": _area_under_precision(*_curve(-values, ~positive)),
    }


def _curve(values: Array, positive: Array) -> tuple[Array, Array]:
    """Positives and negatives at or above each distinct value, falling; ties pass together."""
    order = np.argsort(-values)
    ends = np.flatnonzero(np.append(np.diff(values[order]) != 0, True))
    hits = np.append(0, np.cumsum(positive[order])[ends])
    return hits, np.append(0, ends + 1) - hits


def _area_under_precision(hits: Array, misses: Array) -> float:
    precision = np.append(1.0, hits[1:] / (hits + misses)[1:])
    return _share(float(np.trapezoid(precision, hits)), hits[-1])
