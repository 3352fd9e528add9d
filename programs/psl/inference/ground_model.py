"""From a configuration to its ground rules, and from a solution to the targets' values."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from vertexadmm.admm import HingeProblem
from vertexadmm.extend import Array, located, memory_bytes

from ..data.database import Database
from ..data.options import RELAX, RELAX_MULTIPLIER, RELAX_SQUARED, PslOptions
from ..data.project import Config
from ..grounding.clauses import MissingTargets
from ..grounding.ground_rules import Grounder
from ..grounding.pieces import bytes_needed
from ..language.rules import Rule, Source
from ..memory import keep_free_memory
from .results import TargetTable, target_tables

if TYPE_CHECKING:
    import polars as pl

_log = logging.getLogger("vertexadmm")


class GroundModel:
    """A model's ground rules, and the names of its targets.

    Without a `database`, the configuration's data are read, and the observations then let go.
    """

    def __init__(
        self,
        config: Config,
        database: Database | None = None,
        rules: Sequence[Rule] | None = None,
    ) -> None:
        database = database or Database(config)
        self.rules = relaxed(config.rules if rules is None else rules, config.options)
        self.lenient = config.options.skips_missing_targets
        #: `bounds` says where each rule's terms start in the problem, and where the last one's end.
        self.problem, self.bounds = self._ground(database, config.options.derives_targets)
        self.targets = target_tables(database)
        if not self.targets:
            cause = "no predicate has targets, so there is nothing to infer"
            _log.warning("%s", located(cause, config.path))

        free = self.problem.unused_variables()
        free[database.derived] = False  # they are 0, and need no warning
        warn_of_unused(self.targets, free)
        self.start = first_values(database, free)

    def tables(self, values: Array) -> dict[str, "pl.DataFrame"]:
        """For each predicate with targets: their arguments, then their values."""
        return {name: table.frame(values) for name, table in self.targets.items()}

    def _ground(self, database: Database, derive_targets: bool) -> tuple[HingeProblem, list[int]]:
        listed = database.target_count
        while True:
            try:
                problem, bounds, warnings = self._ground_listed(database)
                break
            except MissingTargets as missing:
                if not derive_targets:
                    raise
                database.derive_targets(missing.predicate, missing.atoms)
        for source, cause in warnings:
            source.warn(cause)
        if database.target_count > listed:
            _log.info("derived %s targets from the rules", f"{database.target_count - listed:,}")
        return problem, bounds

    def _ground_listed(
        self, database: Database
    ) -> tuple[HingeProblem, list[int], list[tuple[Source, str]]]:
        problem, bounds, warnings = HingeProblem(database.target_count), [0], []
        memory = memory_bytes()
        keep_free_memory()
        for rule in self.rules:
            room = memory - bytes_needed(problem.terms())
            (grounder := Grounder(rule, database, room, self.lenient)).add_to(problem)
            bounds.append(len(problem))
            warnings += [(rule.source, cause) for cause in grounder.warnings]
        return problem, bounds, warnings


def relaxed(rules: Sequence[Rule], options: PslOptions) -> list[Rule]:
    """The rules, with the hard ones made soft if the options say so."""
    if not options[RELAX]:
        return list(rules)
    heaviest = max((rule.weight or 0.0 for rule in rules), default=0.0) or 1.0
    soft = {"weight": heaviest * options[RELAX_MULTIPLIER], "squared": options[RELAX_SQUARED]}
    return [dataclasses.replace(r, **soft) if r.weight is None else r for r in rules]


def warn_of_unused(targets: Mapping[str, TargetTable], unused: Array, known: int = 0) -> int:
    """Count the targets in no ground rule, and warn if they are more than is `known`."""
    count = sum(int(np.count_nonzero(unused[table.numbers])) for table in targets.values())
    warn_of_unused_count(count * (count > known))
    return count


def warn_of_unused_count(count: int) -> None:
    if count:
        _log.warning(
            "%s targets are in no ground rule; they keep their listed value, or 1", f"{count:,}"
        )


def first_values(database: Database, unused: Array | bool) -> Array:
    given = database.given_values()
    is_missing = np.isnan(given)
    given[is_missing] = 0.5
    given[is_missing & unused] = 1.0
    return given
