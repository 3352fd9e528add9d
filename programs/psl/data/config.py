"""Read PSL's configuration, in JSON or YAML."""

import os
from pathlib import Path
from typing import Any

from vertexadmm import InputError

from ..language.java_readings import warn_of_java_readings
from ..language.parser import parse_rule
from ..language.rule_file import read_rules
from ..language.rules import Rule, Source
from .document import Document
from .located import Number, line_of
from .located_json import read_json
from .options import PslOptions, Setting
from .project import PHASES, ROLES, Config, Evaluation, InlineRow, checked_rules

EVALUATORS = ("continuous", "discrete", "categorical", "auc")
_FOREIGN = {"function": "a Java function predicate", "type": "a neural predicate"}
_PREDICATE_KEYS = (*ROLES, "evaluations", "arity", "name", "types", "force-open", "options")


def read_config(path: Path, data: Path | None = None) -> Config:
    """Read a configuration, or a file of rules with its `.data` file."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix == ".data":
        raise InputError("name the rules first: MODEL.psl --data MODEL.data", path)
    if suffix == ".psl" and data is None:
        beside = (path.with_suffix(ending) for ending in (".data", ".DATA"))
        if not (data := next(filter(os.path.exists, beside), None)):
            cause = "a file of rules needs its data: add --data FILE.data"
            raise InputError(cause if os.path.exists(path) else "there is no such file", path)
    if data is not None:
        if suffix in (".json", ".yaml", ".yml"):
            raise InputError("a configuration names its own data, so it takes no --data", path)
        from .legacy import read_pair

        return read_pair(path, data)
    if suffix in (".yaml", ".yml"):
        from .located_yaml import read_yaml

        return _Reader(path).config(read_yaml(path))
    return _Reader(path).config(read_json(path))


def evaluator_named(name: str, file: Path | None = None, line: int | None = None) -> str:
    """`AUCEvaluator`, with or without its Java package, is "auc"."""
    short = name.rpartition(".")[2].lower().removesuffix("evaluator")
    short = "auc" if short == "ranking" else short  # its name before PSL 2.3
    if short not in EVALUATORS:
        known = "ContinuousEvaluator, DiscreteEvaluator, CategoricalEvaluator or AUCEvaluator"
        raise InputError(f"unknown evaluator {name!r}; choose {known}", file, line)
    return short


class _Reader(Document):
    def config(self, top: Any) -> Config:
        if not isinstance(top, dict):
            raise self.error("a configuration is an object with 'rules' and 'predicates'", top)
        self.check_keys(top, ("rules", "predicates", "options", *PHASES))
        declarations = self.member(top, "predicates", dict, required=True)
        for key in declarations:
            self._predicate(declarations, key)
        if sum(e.primary for p in self.predicates.values() for e in p.evaluations) > 1:
            raise self.error("at most one evaluation is primary", declarations)

        rules = {"all": checked_rules(self._rules(top), self.predicates)}
        options = {"all": self._options(top)}
        for phase in PHASES:
            section = self.member(top, phase, dict)
            self.check_keys(section, ("rules", "options"))
            rules[phase] = checked_rules(self._rules(section), self.predicates, rules["all"])
            options[phase] = self._options(section)
        if top.get("rules") is None and not any(rules.values()):
            raise self.error("'rules' must be a list, or the name of a file", top, "rules")
        warn_of_java_readings([rule for own in rules.values() for rule in own])
        return Config(self.path, self.predicates, rules, options)

    def _options(self, section: Any) -> PslOptions:
        given, settings = self.member(section, "options", dict), {}
        for name, value in given.items():
            if isinstance(value, list | dict):
                raise self.error(f"the option {name!r} takes a single value", given, name)
            if value is not None:
                settings[name] = Setting(str(value), self.path, line_of(given, name))
        options = PslOptions(settings)
        options.warn_of_ignored()
        return options

    def _rules(self, section: Any) -> list[Rule]:
        if isinstance(section.get("rules"), str):
            return read_rules(self.file(section["rules"], "rule"))
        texts = self.member(section, "rules", list)
        for text in (text for text in texts if not isinstance(text, str)):
            cause = "each rule must be a string" + (", in quotes" if isinstance(text, dict) else "")
            raise self.error(cause, text if line_of(text) else texts)
        return [parse_rule(Source(str(text), self.path, line_of(text))) for text in texts]

    def _predicate(self, declarations: Any, key: str) -> None:
        section = self.member(declarations, key, dict)
        self.check_keys(section, (*_PREDICATE_KEYS, *_FOREIGN))
        for mark, what in _FOREIGN.items():
            if section.get(mark) and not str(section[mark]).endswith("StandardPredicate"):
                cause = f"{key} is {what} ({section[mark]}), which cannot run here"
                raise self.error(f"{cause}; give its values as observations", section, mark)
        predicate = self.declare(declarations, key, section)
        if options := self.member(section, "options", dict):
            self.warn(f"these options of {key} have no effect: {', '.join(options)}", options)
        predicate.force_open = self.flag(section, "force-open")
        items = self.member(section, "evaluations", list)
        predicate.evaluations = [self._evaluation(item, items) for item in items]
        for role in ROLES:
            if not isinstance(section.get(role), dict):
                predicate.data[role, "all"] = self._sources(section, role)
                continue
            self.check_keys(section[role], ("all", *PHASES))
            for split in section[role]:
                predicate.data[role, split] = self._sources(section[role], split)

    def _evaluation(self, item: Any, items: Any) -> Evaluation:
        section = item if isinstance(item, dict) else {"evaluator": item}
        self.check_keys(section, ("evaluator", "options", "primary"))
        if not isinstance(name := section.get("evaluator"), str):
            raise self.error("an evaluation is a name, or an object with 'evaluator'", items)
        evaluator = evaluator_named(name, self.path, line_of(name))
        return Evaluation(evaluator, self._options(section), self.flag(section, "primary"))

    def _sources(self, section: Any, key: str) -> list[Path | InlineRow]:
        if isinstance(section.get(key), str):
            return [self.file(section[key])]
        sources: list[Path | InlineRow] = []
        for item in self.member(section, key, list):
            if isinstance(item, str):
                sources.append(self.file(item))
            elif isinstance(item, list) and all(isinstance(x, str | Number) for x in item):
                sources.append(InlineRow(tuple(map(str, item)), line_of(item)))
            else:
                cause = f"each of {key!r} is a file name, or a row of strings and numbers"
                raise self.error(cause, item if line_of(item) else section[key])
        return sources
