"""A rule whose weight and exponent can be given, and changed, apart from its text."""

import math
import os
import re
from pathlib import Path

from ..psl.language.grammar import EXPONENT, WEIGHT
from ..psl.language.rule_file import read_rules, without_comments

_PARTS = re.compile(
    rf"(?P<weight>{WEIGHT})?\s*(?P<body>.*?)\s*(?P<end>{EXPONENT}|\.)?\s*(?P<filters>\{{[^{{}}]*\}}\s*)*",
    re.DOTALL,
)


class RuleError(Exception):
    """A rule's text and its arguments do not fit together."""

    def __init__(self, raw_rule_string: str, message: str) -> None:
        super().__init__(f'{message}, in rule "{raw_rule_string}"')


class Rule:
    """A rule. Its syntax is checked when the model runs.

    Args:
        rule_string: Its text, with or without the weight and the final `^2` or period.
        weighted: False for a hard rule.
        weight: Its weight, unless the text has it.
        squared: Whether its distance is squared, unless the text says so.
    """

    def __init__(
        self,
        rule_string: str,
        weighted: bool | None = None,
        weight: float | None = None,
        squared: bool | None = None,
    ) -> None:
        parts = _PARTS.fullmatch(text := without_comments(rule_string).strip())
        assert parts
        end = re.sub(r"\s", "", parts["end"] or "")
        self._body = parts["body"]
        self._filters = text[parts.end("end" if end else "body") :].strip()
        if end not in ("", ".", "^1", "^2"):
            raise RuleError(text, "the exponent is ^1 or ^2")
        if parts["weight"]:
            written = float(parts["weight"][:-1])
            if weight is not None and not math.isclose(weight, written):
                raise RuleError(text, f"the argument weight={weight} contradicts the text")
            weight = written
        if end and squared is not None and squared != (end == "^2"):
            raise RuleError(text, f"the argument squared={squared} contradicts the text")
        if weighted and end == ".":
            raise RuleError(text, "the argument weighted=True contradicts the period")
        self._weighted = end != "." if weighted is None else bool(weighted)
        self._weight: float | None = None
        self._squared = False
        if weight is not None:
            self.set_weight(weight)
        elif self._weighted:
            raise RuleError(text, "a rule needs a weight, or else a period or weighted=False")
        if squared or end == "^2":
            self.set_squared(True)

    def set_weight(self, weight: float) -> "Rule":
        """Give a weighted rule a new `weight`, and return the rule."""
        if not self._weighted:
            raise RuleError(self._body, "a hard rule takes no weight")
        if not 0 <= weight < math.inf:
            raise RuleError(self._body, f"a weight is a number, 0 or more, not {weight}")
        self._weight = weight
        return self

    def set_squared(self, squared: bool) -> "Rule":
        """Say whether a weighted rule is `squared`, and return the rule."""
        if not self._weighted:
            raise RuleError(self._body, "a hard rule is never squared")
        self._squared = squared
        return self

    def weight(self) -> float | None:
        """None for a hard rule."""
        return self._weight

    def weighted(self) -> bool:
        """False for a hard rule."""
        return self._weighted

    def squared(self) -> bool:
        """Whether its distance is squared."""
        return self._squared

    def to_string(self, weight_places: int | None = None) -> str:
        """Its text, with so many `weight_places`; by default six, or more if those lose digits."""
        lead, end = "", "^2" if self._squared else "" if self._weighted else "."
        if self._weight is not None:
            lead = f"{self._weight:.{6 if weight_places is None else weight_places}f}"
            is_rounded = weight_places is None and float(lead) != self._weight
            lead = f"{float(self._weight)!r}:" if is_rounded else f"{lead}:"
        return " ".join(part for part in (lead, self._body, end, self._filters) if part)

    def __repr__(self) -> str:
        return self.to_string()

    @staticmethod
    def load_from_file(path: str | os.PathLike[str]) -> list["Rule"]:
        """The rules in the `.psl` file at `path`."""
        return [Rule(rule.source.text) for rule in read_rules(Path(path))]
