"""The data to learn from, or to validate on, grounded and ready."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vertexadmm import Settings
from vertexadmm.admm import WarmSolver
from vertexadmm.extend import Array

from ..data.database import Database
from ..data.project import Config
from ..inference.ground_model import relaxed
from ..inference.weighing import Weighing, fixed_weights, with_unit_weights
from ..language.rules import Rule
from .judge import Judge


class Split(NamedTuple):
    model: Weighing
    judge: Judge
    #: The weights of the rules that only this split has. They come after the learned ones.
    further: Array = np.empty(0)


def ready_to_learn(
    model: Weighing, rules: Sequence[Rule], config: Config, database: Database, settings: Settings
) -> Weighing:
    """With the weights that learning leaves alone, and with hard rules that can all be met."""
    terms = model.at(fixed_weights(rules, config.options))
    if len(hard := terms.constraints()):
        limits: Settings = {
            "threads": settings.get("threads"),
            "time_limit": settings.get("time_limit"),
        }
        trial = WarmSolver().solve(terms.take(hard), model.start, **limits)
        if trial.status == "infeasible":
            from ..inference.conflicts import Conflicts  # they need polars
            from ..inference.explanation import Grounding

            unit = with_unit_weights(relaxed(rules, config.options))
            lenient = config.options.skips_missing_targets
            names = Grounding(unit, database, lenient, terms, model.bounds)
            (conflicts := Conflicts(names, trial, settings)).warn()
            terms = conflicts.eased() if conflicts.are_rounding else terms
    return model._replace(terms=terms)
