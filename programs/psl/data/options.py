"""PSL's options: those that we honour, with their defaults, and a warning for all others."""

import logging
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from vertexadmm import InputError
from vertexadmm.extend import located, read_utf8

INTEGER_IDS = "runtime.db.intids"
INFER, LEARN, VALIDATE = "runtime.inference", "runtime.learn", "runtime.validation"
CLEAR_RULES = "runtime.inference.clearrules"
PRINT_RESULTS = "runtime.inference.output.results"
RESULTS = "runtime.inference.output.results.dir"
DUMP = "runtime.inference.output.groundrules"
DUMP_PATH = "runtime.inference.output.groundrules.path"
LEARNED_PATH = "runtime.learn.output.model.path"
LEARNING_STEPS = "gradientdescent.numsteps"
MISSING_TARGETS_ARE_ERRORS = "pam.throw"
RELAX = "inference.relax"
RELAX_MULTIPLIER, RELAX_SQUARED = "inference.relax.multiplier", "inference.relax.squared"
INCLUDE_OBSERVED, CLOSE_TRUTH = "eval.includeobs", "eval.closetruth"
INFER_METHOD, LEARN_METHOD = "runtime.inference.method", "runtime.learn.method"
LEARNING_EVALUATOR = "weightlearning.evaluator"
#: Our own. PSL asks for it with a lazy class.
DERIVE_TARGETS = "inference.derivetargets"
#: How many weightings a search tries. Each of PSL's searches has its own name for that.
SEARCH_SIZES = (
    "randomgridsearch.maxlocations",
    "continuousrandomgridsearch.maxlocations",
    "gpp.maxiterations",
)

#: Each honoured option's type and default.
_HONOURED: dict[str, tuple[type, Any]] = {
    **dict.fromkeys((INFER, LEARN, VALIDATE), (bool, None)),
    **dict.fromkeys((INTEGER_IDS, CLEAR_RULES, DUMP, RELAX, DERIVE_TARGETS), (bool, False)),
    **dict.fromkeys((INCLUDE_OBSERVED, CLOSE_TRUTH), (bool, False)),
    **dict.fromkeys((PRINT_RESULTS, MISSING_TARGETS_ARE_ERRORS, RELAX_SQUARED), (bool, True)),
    **dict.fromkeys((RESULTS, DUMP_PATH, LEARNED_PATH), (Path, None)),
    **dict.fromkeys((LEARNING_STEPS, *SEARCH_SIZES), (int, None)),
    **dict.fromkeys((INFER_METHOD, LEARN_METHOD, LEARNING_EVALUATOR), (str, "")),
    RELAX_MULTIPLIER: (float, 100.0),
    "aucevaluator.representative": (str, "AUROC"),
    "aucevaluator.threshold": (float, 0.5),
    "categoricalevaluator.categoryindexes": (str, "-1"),
    "categoricalevaluator.representative": (str, "ACCURACY"),
    "continuousevaluator.representative": (str, "MSE"),
    "discreteevaluator.representative": (str, "F1"),
    "discreteevaluator.threshold": (float, 0.5),
}
_INSTEAD = {
    "admmreasoner.maxiterations": "use --max-iter",
    "admmreasoner.epsilonabs": "use --tol",
    "admmreasoner.epsilonrel": "use --tol",
    "parallel.numthreads": "use --threads",
    "runtime.log.level": "use --quiet",
    INFER_METHOD: "inference is always ADMM",
    LEARN_METHOD: "learning follows the gradient, unless a search is named",
}
_LAZY, _SEARCH = "lazy", "search|hyperband|gaussianprocess"
#: The classes that mean something here.
_CLASSES = {INFER_METHOD: f"{_LAZY}|admm|mpeinference", LEARN_METHOD: f"{_LAZY}|{_SEARCH}"}
#: As YAML and Java's properties spell them.
TRUTHS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
_ESCAPE = re.compile(r"(?:\\u[0-9a-fA-F]{4})+|\\([\\:=#! ])")
_WANTED = {bool: "true or false", int: "a whole number, 0 or more", float: "a number, 0 or more"}


class Setting(NamedTuple):
    """An option's value as it was written, and where."""

    text: str
    file: Path | None = None
    line: int | None = None


class PslOptions:
    def __init__(self, settings: Mapping[str, Setting] | None = None) -> None:
        self._settings = dict(settings or {})
        self._values = {n: self._converted(n) for n in self._settings if n in _HONOURED}

    def __getitem__(self, name: str) -> Any:
        return self._values.get(name, _HONOURED[name][1])

    def __or__(self, overriding: "PslOptions") -> "PslOptions":
        return PslOptions(self._settings | overriding._settings)

    def __bool__(self) -> bool:
        return bool(self._settings)

    def error(self, name: str, cause: str) -> InputError:
        setting = self._settings.get(name, Setting(str(self[name])))
        return InputError(f"{name!r} {cause}, not {setting.text!r}", setting.file, setting.line)

    @property
    def derives_targets(self) -> bool:
        return self[DERIVE_TARGETS] or any(self._names_class(name, _LAZY) for name in _CLASSES)

    @property
    def skips_missing_targets(self) -> bool:
        return not (self[MISSING_TARGETS_ARE_ERRORS] or self.derives_targets)

    @property
    def searches(self) -> bool:
        return self._names_class(LEARN_METHOD, _SEARCH)

    def ignored(self) -> list[str]:
        """The names of those that have no effect."""
        return [
            name
            for name in self._settings
            if name not in _HONOURED
            or (name in _CLASSES and not self._names_class(name, _CLASSES[name]))
        ]

    def warn_of_ignored(self) -> None:
        if ignored := self.ignored():
            names = ", ".join(f"{n} ({_INSTEAD[n]})" if n in _INSTEAD else n for n in ignored)
            _, file, line = self._settings[ignored[0]]
            logging.getLogger("vertexadmm").warning(
                "%s", located(f"these options have no effect: {names}", file, line)
            )

    def _names_class(self, option: str, pattern: str) -> bool:
        return bool(re.search(pattern, self[option].rpartition(".")[2], re.IGNORECASE))

    def _converted(self, name: str) -> Any:
        kind, (text, file, line) = _HONOURED[name][0], self._settings[name]
        try:
            value = _read(text, kind)
            if kind in (int, float) and not 0 <= value < math.inf:
                raise ValueError
        except (KeyError, ValueError):
            raise InputError(
                f"{name!r} must be {_WANTED[kind]}, not {text!r}", file, line
            ) from None
        return value if text else _HONOURED[name][1]


def without_point(number: str) -> str:
    """`12.0`, as some tools write a whole number, is `12`."""
    return re.sub(r"(?<=[0-9])\.0+$", "", number)


def _read(text: str, kind: type) -> Any:
    if kind is bool:
        return TRUTHS[text.lower()]
    return kind(without_point(text) if kind is int else text)


def options_from(values: Mapping[str, object] | None) -> PslOptions:
    return PslOptions({name: Setting(str(value)) for name, value in (values or {}).items()})


def parse_assignments(assignments: Iterable[str]) -> PslOptions:
    """The words of `-D name=value`."""
    settings = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals):
            raise InputError(f"-D takes name=value, not {assignment!r}")
        settings[name] = Setting(text)
    return PslOptions(settings)


def read_properties(path: Path) -> PslOptions:
    """A Java properties file: `name = value` lines, which a final backslash continues."""
    settings = {}
    lines = enumerate(read_utf8(path).decode().split("\n"), 1)
    for line, text in lines:
        if text.strip()[:1] in ("", "#", "!"):
            continue
        while (len(text) - len(text.rstrip("\\"))) % 2:
            text = text[:-1] + next(lines, (line, ""))[1].lstrip()
        match = re.fullmatch(r"""\s*([^\s=:]+)(?:\s*[=:]\s*|\s+)(["']?)(.*?)\2\s*""", text)
        if not match:
            raise InputError("expected name = value", path, line)
        settings[match[1]] = Setting(_ESCAPE.sub(_unescaped, match[3]), path, line)
    return PslOptions(settings)


def _unescaped(match: re.Match[str]) -> str:
    """Java writes letters beyond ASCII as UTF-16 units, which may come in pairs."""
    units = bytes.fromhex(match[0].replace("\\u", "")) if match[1] is None else b""
    return match[1] or units.decode("utf-16-be", "replace")
