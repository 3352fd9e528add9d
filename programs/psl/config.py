"""Read PSL's JSON configuration."""

import difflib
import logging
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from vertexadmm import InputError
from vertexadmm.errors import located
from vertexadmm.formats.located_json import Number, line_of, read_json

from .parser import parse_rule
from .rules import Rule, Source

_log = logging.getLogger("vertexadmm")
_INTEGER_IDS, _RESULTS = "runtime.db.intids", "runtime.inference.output.results.dir"
# Ignoring one of these, when it is on, would answer a question that the user did not ask.
_REFUSED_OPTIONS = {"runtime.learn": "weight learning", "inference.relax": "relaxing hard rules"}
_REFUSED_SECTIONS = {
    "learn": "weight learning is",
    "validation": "validation is",
    "infer": "rules and options for one phase are",
}
_REFUSED_PREDICATE_KEYS = {
    "types": "typed arguments are",
    "function": "Java function predicates are",
    "type": "neural predicates are",
}
_PREDICATE_KEYS = (
    *("observations", "targets", "truth", "evaluations", "arity", "name", "force-open", "options"),
    *_REFUSED_PREDICATE_KEYS,
)
_REFUSED_SUFFIXES = {
    ".yaml": "YAML configurations are",
    ".yml": "YAML configurations are",
    ".psl": "rule files (.psl with .data) are",
    ".data": "rule files (.psl with .data) are",
}
_LARGEST_ARITY = 64


class InlineRow(NamedTuple):
    fields: tuple[str, ...]
    line: int | None


@dataclass
class Predicate:
    name: str
    arity: int
    observations: list[Path | InlineRow] = field(default_factory=list)
    targets: list[Path | InlineRow] = field(default_factory=list)
    truth: list[Path | InlineRow] = field(default_factory=list)
    force_open: bool = False


@dataclass
class Config:
    path: Path
    rules: list[Rule]
    predicates: dict[str, Predicate]
    integer_ids: bool
    results: Path | None

    def files(self) -> list[Path]:
        sources = (
            s for p in self.predicates.values() for s in p.observations + p.targets + p.truth
        )
        return [self.path, *(source for source in sources if isinstance(source, Path))]


def read_config(path: Path) -> Config:
    if feature := _REFUSED_SUFFIXES.get(path.suffix.lower()):
        raise InputError(f"{feature} not supported yet; use a JSON configuration", path)
    return _Reader(path).config(read_json(path))


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path

    def _error(self, cause: str, where: object, key: str | None = None) -> InputError:
        return InputError(cause, self._path, line_of(where, key) or 1)

    def _warn(self, text: str, where: object, key: str | None = None) -> None:
        _log.warning("%s", located(text, self._path, line_of(where, key)))

    def _check_keys(self, section: Any, known: tuple[str, ...], refused: dict[str, str]) -> None:
        for key, value in section.items():
            if key not in known:
                raise self._error(f"unknown key {key!r}{_suggestion(key, known)}", section, key)
            if key in refused and value:
                raise self._error(f"{key!r}: {refused[key]} not supported yet", section, key)

    def _member(self, section: Any, key: str, kind: type, required: bool = False) -> Any:
        value = section.get(key)
        if value is None and not required:
            return kind()
        if not isinstance(value, kind):
            shape = "a list" if kind is list else "an object"
            raise self._error(f"{key!r} must be {shape}", section, key)
        return value

    def _flag(self, section: Any, key: str) -> bool:
        text = str(section.get(key, False)).lower()
        if text not in ("true", "false"):
            raise self._error(f"{key!r} must be true or false", section, key)
        return text == "true"

    def config(self, top: Any) -> Config:
        if not isinstance(top, dict):
            raise self._error("a configuration is an object with 'rules' and 'predicates'", top)
        self._check_keys(
            top, ("rules", "predicates", "options", *_REFUSED_SECTIONS), _REFUSED_SECTIONS
        )
        if isinstance(top.get("rules"), str):
            raise self._error("rule files are not supported yet; list the rules here", top, "rules")

        options = self._member(top, "options", dict)
        for key, feature in _REFUSED_OPTIONS.items():
            if self._flag(options, key):
                raise self._error(f"{key!r}: {feature} is not supported yet", options, key)
        predicates: dict[str, Predicate] = {}
        declarations = self._member(top, "predicates", dict, required=True)
        for key in declarations:
            predicate = self._predicate(declarations, key)
            if predicates.setdefault(predicate.name, predicate) is not predicate:
                raise self._error(f"{predicate.name} is declared twice", declarations, key)
        rules = self._rules(self._member(top, "rules", list, required=True), predicates)

        honoured = (_INTEGER_IDS, _RESULTS, *_REFUSED_OPTIONS)
        if ignored := [key for key in options if key not in honoured]:
            self._warn(f"these options have no effect: {', '.join(ignored)}", options, ignored[0])
        if any(d and d.get("evaluations") for d in declarations.values()):
            self._warn("evaluations are not supported yet, and are skipped", declarations)
        results = Path(str(options[_RESULTS])) if options.get(_RESULTS) else None
        return Config(self._path, rules, predicates, self._flag(options, _INTEGER_IDS), results)

    def _predicate(self, declarations: Any, key: str) -> Predicate:
        section = self._member(declarations, key, dict)
        self._check_keys(section, _PREDICATE_KEYS, _REFUSED_PREDICATE_KEYS)
        name, _, arity = (part.strip() for part in key.partition("/"))
        name, stated = str(section.get("name", name)), str(section.get("arity", arity))
        if not re.fullmatch(r"[^\W\d_]\w{0,199}", name):
            cause = f"{name!r} is no predicate name: use a letter, then letters, digits or _"
            raise self._error(cause, declarations, key)
        is_valid = re.fullmatch(r"[0-9]{1,3}", stated) and 1 <= int(stated) <= _LARGEST_ARITY
        if not is_valid or (arity and arity != stated):
            cause = f"{name} needs one arity from 1 to {_LARGEST_ARITY}, as in '{name}/2'"
            raise self._error(cause, declarations, key)
        if section.get("options"):
            self._warn(f"the options of {name} have no effect", section, "options")
        return Predicate(
            name.upper(),
            int(stated),
            observations=self._sources(section, "observations"),
            targets=self._sources(section, "targets"),
            truth=self._sources(section, "truth"),
            force_open=self._flag(section, "force-open"),
        )

    def _sources(self, section: Any, key: str) -> list[Path | InlineRow]:
        if isinstance(section.get(key), dict):
            raise self._error("learn and infer data splits are not supported yet", section, key)
        sources: list[Path | InlineRow] = []
        for item in self._member(section, key, list):
            if isinstance(item, str):
                file = self._path.parent / item
                if not os.path.exists(file):
                    raise self._error(f"the data file {file} does not exist", item)
                sources.append(file)
            elif isinstance(item, list) and all(isinstance(x, str | Number) for x in item):
                sources.append(InlineRow(tuple(map(str, item)), line_of(item)))
            else:
                cause = f"each of {key!r} is a file name, or a row of strings and numbers"
                raise self._error(cause, item if line_of(item) else section[key])
        return sources

    def _rules(self, texts: Any, predicates: dict[str, Predicate]) -> list[Rule]:
        rules: dict[object, Rule] = {}
        for text in texts:
            if not isinstance(text, str):
                raise self._error("each rule must be a string", text if line_of(text) else texts)
            rule = parse_rule(Source(str(text), self._path, line_of(text)))
            for atom in rule.body.atoms:
                name, given = atom.predicate, len(atom.arguments)
                if name not in predicates:
                    hint = _suggestion(name, tuple(predicates))
                    raise rule.source.error(f"undeclared predicate {name}{hint}")
                if given != predicates[name].arity:
                    raise rule.source.error(
                        f"{name} has arity {predicates[name].arity}, not {given}"
                    )
            first = rules.setdefault((rule.body.content(), rule.squared, rule.weight is None), rule)
            if first is not rule:
                cause = (
                    f"this repeats the rule on line {first.source.line} and is skipped, as in PSL"
                )
                self._warn(rule.source.describe(cause), text)
        return list(rules.values())


def _suggestion(word: str, known: tuple[str, ...]) -> str:
    close = difflib.get_close_matches(word, known, n=1)
    return f" (did you mean {close[0]}?)" if close else ""
