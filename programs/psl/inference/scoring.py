"""Run a project's evaluations."""

import logging
from collections.abc import Sequence

from vertexadmm.extend import Array

from ..data.database import Database
from ..data.project import Config, Evaluation
from .evaluators import Comparison, Score

_log = logging.getLogger("vertexadmm")


class Scorer:
    """`extra` evaluations apply to every predicate with truth. The primary one comes first."""

    def __init__(
        self, config: Config, database: Database, extra: Sequence[Evaluation] = ()
    ) -> None:
        self._evaluations: list[tuple[Evaluation, Comparison]] = []
        for name, predicate in config.predicates.items():
            has_truth = extra and database.relations[name].is_open and database.truth(name).size
            own = {evaluation.evaluator for evaluation in predicate.evaluations}
            wanted = predicate.evaluations + [
                e for e in extra if has_truth and e.evaluator not in own
            ]
            for evaluation in wanted:
                comparison = Comparison(database, name, config.options_for(evaluation))
                comparison.warn_of_unmatched(evaluation.evaluator)
                if len(comparison.judged):
                    comparison.check_options(evaluation.evaluator)
                    self._evaluations.append((evaluation, comparison))
                else:
                    _log.warning("no target of %s has a truth, so it is not evaluated", name)
        if extra and not self._evaluations:
            _log.warning("no target has a truth, so there is nothing to evaluate")
        self._evaluations.sort(key=lambda item: not item[0].primary)

    def __len__(self) -> int:
        return len(self._evaluations)

    def __call__(self, values: Array) -> list[Score]:
        return [comparison.score(e.evaluator, values) for e, comparison in self._evaluations]
