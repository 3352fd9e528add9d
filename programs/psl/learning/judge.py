"""The evaluator that learning answers to, on the predicates that it judges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vertexadmm import InputError
from vertexadmm.extend import Array

from ..data.config import evaluator_named
from ..data.database import Database
from ..data.options import LEARNING_EVALUATOR, PslOptions
from ..data.project import Config, Evaluation
from ..inference.evaluators import Comparison, Score
from .losses import GUARD, Guarded, Loss, loss_for


class Standing(NamedTuple):
    """How well some values do."""

    #: One for each predicate.
    scores: list[Score]
    loss: float
    #: Further scores that must not fall; see `Judge`.
    guards: list[Score]

    @property
    def rank(self) -> tuple[float, float]:
        """More is better. Counts of mistakes often tie, and the loss then decides."""
        merit = sum(score.merit for score in self.scores)
        return merit + GUARD * sum(score.merit for score in self.guards), -self.loss

    def improves_on(self, other: "Standing") -> bool:
        """No predicate may pay for another's gain."""
        pairs = zip(self.scores + self.guards, other.scores + other.guards, strict=True)
        return self.rank > other.rank and all(own.merit >= its.merit for own, its in pairs)


class Judge:
    """`extra` evaluations are for every predicate with a truth, as those of `--eval` are.

    Against a truth of yes or no, an error can fall while all values collapse onto the base rate,
    and then no longer tell yes from no. So AUROC is guarded there, and is part of the loss.
    """

    def __init__(
        self, config: Config, database: Database, extra: Sequence[Evaluation] = ()
    ) -> None:
        self._scored: list[tuple[str, Comparison]] = []
        self._guarded: list[Comparison] = []
        self._losses: list[Loss] = []
        for name, evaluation in _leading(config, database, extra).items():
            comparison = Comparison(database, name, config.options_for(evaluation))
            if (comparison.targets[comparison.judged] >= 0).any():
                comparison.check_options(evaluator := evaluation.evaluator)
                self._scored.append((evaluator, comparison))
                loss = loss_for(evaluator, comparison)
                if evaluator == "continuous" and loss.is_yes_or_no:
                    self._guarded.append(comparison)
                    loss = Guarded(loss, loss_for("auc", comparison))
                self._losses.append(loss)
        if not self._scored:
            what = "validation" if config.phase == "validation" else "learning"
            raise InputError(f"{what} needs the truth of some targets", config.path)
        #: The targets that the loss depends on.
        self.numbers = np.concatenate([loss.numbers for loss in self._losses])

    def standing(self, values: Array) -> Standing:
        """`values` are those of all targets."""
        values = np.nan_to_num(values)
        scores = [comparison.score(evaluator, values) for evaluator, comparison in self._scored]
        total = sum(loss(values[loss.numbers])[0] for loss in self._losses)
        return Standing(scores, total, [own.score("auc", values) for own in self._guarded])

    def slopes(self, values: Array) -> Array:
        """The slope of the loss in each of `numbers`."""
        return np.concatenate([loss(values[loss.numbers])[1] for loss in self._losses])


def _leading(
    config: Config, database: Database, extra: Sequence[Evaluation]
) -> dict[str, Evaluation]:
    """One evaluator, by the predicates that it is for. Theirs may differ in options."""
    listed = {
        name: predicate.evaluations
        for name, predicate in config.predicates.items()
        if database.relations[name].is_open and database.truth(name).size
    }
    if named := config.options[LEARNING_EVALUATOR]:
        extra = [Evaluation(evaluator_named(named), PslOptions())]
    elif primary := {name: e for name, own in listed.items() for e in own if e.primary}:
        return primary
    first = next((own[0] for own in (extra, *listed.values()) if own), None)
    if first is None:
        return dict.fromkeys(listed, Evaluation("continuous", PslOptions()))
    fitting = {
        name: [e for e in (*own, *extra) if e.evaluator == first.evaluator]
        for name, own in listed.items()
    }
    return {name: found[0] for name, found in fitting.items() if found}
