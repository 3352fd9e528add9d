"""What a PSL project consists of, whichever files it came from."""

import dataclasses
import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from vertexadmm import InputError

from ..language.rules import Atom, Rule
from .options import INFER, INTEGER_IDS, LEARN, VALIDATE, PslOptions

Phase = Literal["learn", "validation", "infer"]
PHASES: tuple[Phase, ...] = ("learn", "validation", "infer")
ROLES = ("observations", "targets", "truth")
#: The kinds of constant, as the table reader names them.
Kind = Literal["text", "integer", "number"]


class InlineRow(NamedTuple):
    fields: tuple[str, ...]
    line: int | None


class Evaluation(NamedTuple):
    #: "continuous", "discrete", "categorical" or "auc".
    evaluator: str
    options: PslOptions
    primary: bool = False


@dataclass
class Predicate:
    name: str
    arity: int
    #: Empty, if the arguments' types are left to the options.
    kinds: tuple[Kind, ...] = ()
    #: By role, and by phase or "all".
    data: dict[tuple[str, str], list[Path | InlineRow]] = field(default_factory=dict)
    force_open: bool = False
    evaluations: list[Evaluation] = field(default_factory=list)


@dataclass(frozen=True)
class Config:
    """A project, seen from one of its phases."""

    #: The file that declares the predicates.
    path: Path | None
    predicates: dict[str, Predicate]
    #: Both are by phase, or "all".
    rule_lists: dict[str, list[Rule]]
    option_sets: dict[str, PslOptions]
    #: From the command line, and so the last word.
    overrides: PslOptions = field(default_factory=PslOptions)
    phase: Phase = "infer"
    #: Whether to ground in the order of release 0.1.0, as its checkpoints and partitions need.
    release_order: bool = False

    def at(self, phase: Phase) -> "Config":
        return dataclasses.replace(self, phase=phase)

    @property
    def rules(self) -> list[Rule]:
        return self.rule_lists["all"] + self.rule_lists.get(self.phase, [])

    @property
    def options(self) -> PslOptions:
        own = self.option_sets.get(self.phase, PslOptions())
        return self.option_sets.get("all", PslOptions()) | own | self.overrides

    def options_for(self, evaluation: Evaluation) -> PslOptions:
        return self.options | evaluation.options | self.overrides

    def kinds(self, predicate: Predicate) -> tuple[Kind, ...]:
        usual: Kind = "integer" if self.options[INTEGER_IDS] else "text"
        return predicate.kinds or (usual,) * predicate.arity

    def sources(self, predicate: Predicate, role: str) -> list[Path | InlineRow]:
        return [s for split in ("all", self.phase) for s in predicate.data.get((role, split), [])]

    def phases(self) -> list[Phase]:
        """Those that run: as the options say, or else those with data, rules or options."""
        chosen = dict(zip(PHASES, (LEARN, VALIDATE, INFER), strict=True))
        wanted = {phase: self.at(phase).options[option] for phase, option in chosen.items()}
        running = [p for p in PHASES if (self.mentions(p) if wanted[p] is None else wanted[p])]
        if "learn" not in running:
            return ["infer"] if wanted["infer"] is not False else []
        return running

    def files(self) -> list[Path]:
        data = (s for p in self.predicates.values() for part in p.data.values() for s in part)
        rules = (rule.source.file for part in self.rule_lists.values() for rule in part)
        return list(dict.fromkeys(f for f in (self.path, *rules, *data) if isinstance(f, Path)))

    def mentions(self, phase: Phase) -> bool:
        has_data = any(p.data.get((r, phase)) for p in self.predicates.values() for r in ROLES)
        return bool(has_data or self.rule_lists.get(phase) or self.option_sets.get(phase))


def checked_rules(
    rules: Iterable[Rule], predicates: dict[str, Predicate], earlier: Sequence[Rule] = ()
) -> list[Rule]:
    """Refuse a rule that does not fit the predicates, and leave out one that repeats another."""
    seen = {_identity(rule): rule for rule in earlier}
    kept = []
    for rule in rules:
        for atom in (item for item in rule.body.literals if isinstance(item, Atom)):
            name, given = atom.predicate, len(atom.arguments)
            if name not in predicates:
                raise rule.source.error(
                    f"undeclared predicate {name}{suggestion(name, predicates)}"
                )
            if given != predicates[name].arity:
                raise rule.source.error(f"{name} has arity {predicates[name].arity}, not {given}")
        first = seen.setdefault(_identity(rule), rule)
        if first is rule:
            kept.append(rule)
        else:
            which = f"the rule on line {first.source.line}" if first.source.file else "another rule"
            rule.source.warn(f"this repeats {which} and is skipped, as in PSL")
    return kept


def _identity(rule: Rule) -> object:
    return rule.body.content(), rule.squared, rule.weight is None


def predicate_name(name: str, file: Path | None = None, line: int | None = None) -> str:
    if not re.fullmatch(r"[^\W\d_]\w{0,199}", name):
        cause = f"{name!r} is no predicate name: use a letter, then letters, digits or _"
        raise InputError(cause, file, line)
    return name.upper()


def suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" (did you mean {close[0]}?)" if close else ""
