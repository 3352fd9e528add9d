"""Our `Model`, made from a configuration whose data are frames or lists of rows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vertexadmm import InputError

from ..psl import Inference, Model
from ..psl.data.config import evaluator_named
from ..psl.data.document import TYPES
from ..psl.data.frames import as_polars
from ..psl.data.options import DUMP, DUMP_PATH, RESULTS, PslOptions, options_from
from ..psl.data.project import ROLES, Config, Evaluation, Predicate, checked_rules, predicate_name
from ..psl.inference.evaluators import Score
from ..psl.inference.results import SCREEN, target_tables, write_results
from ..psl.inference.scoring import Scorer
from ..psl.language.java_readings import warn_of_java_readings
from ..psl.language.parser import parse_rule
from ..psl.language.rules import Source


class DeclaredModel(Model):
    """Its predicates have the types that they were declared with, and need not be in a rule.

    `extra` are evaluations for every predicate with a truth.
    """

    def __init__(
        self, config: Mapping[str, Any], overrides: PslOptions, extra: list[Evaluation]
    ) -> None:
        options, sections = options_from(config["options"]) | overrides, config["predicates"]
        declared = [_predicate(key, section) for key, section in sections.items()]
        predicates = {predicate.name: predicate for predicate in declared}
        # A rule's line is its place, which outlasts the skipping of rules that repeat.
        parsed = [
            parse_rule(Source(text, None, place)) for place, text in enumerate(config["rules"])
        ]
        rules = checked_rules(parsed, predicates)
        warn_of_java_readings(rules)
        self._begin(Config(None, predicates, {"all": rules}, {"all": options}))
        self._extra = extra
        pairs = list(zip(declared, sections.values(), strict=True))
        self._fill(*({p.name: _table(p, own.get(role, [])) for p, own in pairs} for role in ROLES))

    def weights_by_place(self) -> dict[int, float]:
        """Those of the weighted rules, by their places in the configuration."""
        return {r.source.line or 0: r.weight for r in self._rules if r.weight is not None}

    def scores(self, answer: Inference) -> list[Score]:
        return Scorer(self._config, self._session.database, self._extra)(answer.values)

    def write(self, answer: Inference, folder: Path | None, satisfaction: str | None) -> None:
        """The files that the options ask for, and those that flags have named."""
        options = self._config.options
        if folder := folder or options[RESULTS]:
            write_results(folder, target_tables(self._session.database), answer.values)
        if options[DUMP]:
            answer.write_ground_rules(options[DUMP_PATH] or SCREEN)
        if satisfaction:
            answer.write_ground_rules(satisfaction, with_values=True)


def _predicate(key: str, section: Mapping[str, Any]) -> Predicate:
    kinds = tuple(TYPES[name] for name in section["types"])
    is_open = bool(section.get("force-open") or len(section.get("targets", [])))
    evaluations = [_evaluation(item) for item in section.get("evaluations", [])]
    name = predicate_name(section.get("name", key))
    return Predicate(name, len(kinds), kinds, force_open=is_open, evaluations=evaluations)


def _evaluation(item: str | Mapping[str, Any]) -> Evaluation:
    section: Mapping[str, Any] = {"evaluator": item} if isinstance(item, str) else item
    (options := options_from(section.get("options"))).warn_of_ignored()
    return Evaluation(evaluator_named(section["evaluator"]), options, bool(section.get("primary")))


def _table(predicate: Predicate, data: Any) -> Any:
    is_rows = isinstance(data, list) and not any(isinstance(row, str) for row in data)
    if not (is_rows or hasattr(data, "columns")):
        raise InputError(f"the data of {predicate.name} must be rows, and not files or phases")
    return as_polars(data, predicate.name, predicate.arity)[0]
