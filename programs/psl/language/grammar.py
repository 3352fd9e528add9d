"""The syntax of a rule. One expression grammar covers both kinds; `parser` tells them apart.

    rule        = [WEIGHT] formula [EXPONENT] ["."] {"{" NAME ":" formula "}"}
    formula     = disjunction [("->" | "<-") disjunction]
    disjunction = conjunction {"|" conjunction}
    conjunction = negation {"&" negation}
    negation    = "!" negation | sum [(RELATION | COMPARISON) sum]
    sum         = product {("+" | "-") product}
    product     = signed {("*" | "/") signed | atom}
    signed      = "-" signed | NUMBER | NAME | STRING | atom | "(" formula ")" | CARDINALITY
                | EXTREME ("[" sum "," sum "]" | "(" sum "," sum ")")
    atom        = NAME "(" argument {"," argument} ")"
    argument    = NAME | STRING | NUMBER | "+" NAME

Each has a method here. What a character means depends on whether an operand has just ended: `|`,
`.`, `!` and `^` all have two meanings.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

from .rules import Source

WEIGHT = r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*:"
EXPONENT = r"\^\s*\d+(\.\d+)?"
NUMBER = r"(\d+(\.\d+)?|\.\d+)([eE][-+]?\d+)?"
NAME = r"[^\W\d_]\w*"
STRING = r"""'(\\.|[^'\\])*'|"(\\.|[^"\\])*\""""
COMMENT = r"#[^\n]*|\/\/[^\n]*|\/\*[\s\S]*?\*\/"


def _tokens(**patterns: str) -> re.Pattern[str]:
    """Skips blanks and comments, and matches the first of the patterns that fits, if any does."""
    choices = "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in patterns.items())
    return re.compile(rf"(?:\s+|{COMMENT})*+(?:{choices}|(?P<END>\Z)|(?P<OTHER>.))")


_BEFORE_OPERAND = _tokens(
    NAME=NAME,
    STRING=STRING,
    NUMBER=NUMBER,
    NOT="[!~]",
    MINUS="-(?!>)",
    CARDINALITY=rf"\|\s*{NAME}\s*\|",
    EXTREME=r"@\s*(?i:min|max)",
)
_AFTER_OPERAND = _tokens(
    EXPONENT=EXPONENT,
    COMPARISON=r"==|!=|~=|%|\^",
    RELATION="<=|>=|=",
    implies="->|>>",
    implied_by="<-|<<",
    OR=r"\|\|?",
    AND="&&?",
    PLUS=r"\+",
    MINUS="-",
    TIMES=r"\*",
    OVER="/",
    NAME=NAME,
)
_START = _tokens(WEIGHT=WEIGHT)


class Node(NamedTuple):
    """A token, whose kind is in capitals and which has a text; or else a phrase, with children."""

    kind: str
    text: str = ""
    children: Sequence["Node"] = ()
    is_bracketed: bool = False


class Syntax(NamedTuple):
    """A rule's parts. Those that it lacks are empty."""

    weight: str
    formula: Node
    exponent: str
    has_period: bool
    #: Each with the name of its variable.
    filters: list[tuple[str, Node]]


def syntax_of(source: Source) -> Syntax:
    return _Scanner(source).rule()


class _Scanner:
    """Recursive descent, one token ahead."""

    def __init__(self, source: Source) -> None:
        self._source, self._kind, self._text, self._end = source, "", "", 0

    def rule(self) -> Syntax:
        self._advance(_START)
        weight = self._text if self._kind == "WEIGHT" else ""
        self._end = self._end if weight else 0
        self._advance(_BEFORE_OPERAND)
        formula = self._formula()
        exponent = self._advance(_AFTER_OPERAND).text if self._kind == "EXPONENT" else ""
        if has_period := self._text == ".":
            self._advance(_AFTER_OPERAND)
        filters = []
        while self._text == "{":
            self._advance(_BEFORE_OPERAND)
            name = self._name()
            self._expect(":", _BEFORE_OPERAND)
            filters.append((name.text, self._formula()))
            self._expect("}", _AFTER_OPERAND)
        if self._kind != "END":
            self._fail()
        return Syntax(weight, formula, exponent, has_period, filters)

    def _formula(self) -> Node:
        left = self._disjunction()
        if self._kind not in ("implies", "implied_by"):
            return left
        return Node(self._advance(_BEFORE_OPERAND).kind, "", (left, self._disjunction()))

    def _disjunction(self) -> Node:
        return self._joined("disjunction", "OR", self._conjunction)

    def _conjunction(self) -> Node:
        return self._joined("conjunction", "AND", self._negation)

    def _joined(self, kind: str, joint: str, operand: Callable[[], Node]) -> Node:
        operands = [operand()]
        while self._kind == joint:
            self._advance(_BEFORE_OPERAND)
            operands.append(operand())
        return _phrase(kind, operands)

    def _negation(self) -> Node:
        if self._kind == "NOT":
            self._advance(_BEFORE_OPERAND)
            return Node("negation", "", (self._negation(),))
        left = self._sum()
        if self._kind not in ("RELATION", "COMPARISON"):
            return left
        return Node("relation", "", (left, self._advance(_BEFORE_OPERAND), self._sum()))

    def _sum(self) -> Node:
        parts = [self._product()]
        while self._kind in ("PLUS", "MINUS"):
            parts += (self._advance(_BEFORE_OPERAND), self._product())
        return _phrase("sum", parts)

    def _product(self) -> Node:
        parts = [self._signed()]
        while self._kind in ("TIMES", "OVER", "NAME"):
            if self._kind == "NAME":
                parts.append(self._atom(self._name()))
            else:
                parts += (self._advance(_BEFORE_OPERAND), self._signed())
        return _phrase("product", parts)

    def _signed(self) -> Node:
        if self._kind in ("NAME", "NUMBER", "STRING", "CARDINALITY"):
            token = self._advance(_AFTER_OPERAND)
            return self._atom(token) if token.kind == "NAME" and self._text == "(" else token
        if self._kind == "MINUS":
            self._advance(_BEFORE_OPERAND)
            return Node("minus", "", (self._signed(),))
        if self._kind == "EXTREME":
            function, brackets = self._advance(_BEFORE_OPERAND), "[]" if self._text == "[" else "()"
            self._expect(brackets[0], _BEFORE_OPERAND)
            left = self._sum()
            self._expect(",", _BEFORE_OPERAND)
            right = self._sum()
            self._expect(brackets[1], _AFTER_OPERAND)
            return Node("extreme", "", (function, left, right))
        self._expect("(", _BEFORE_OPERAND)
        formula = self._formula()
        self._expect(")", _AFTER_OPERAND)
        return formula._replace(is_bracketed=True)

    def _atom(self, name: Node) -> Node:
        self._expect("(", _BEFORE_OPERAND)
        children = [name, self._argument()]
        while self._text == ",":
            self._advance(_BEFORE_OPERAND)
            children.append(self._argument())
        self._expect(")", _AFTER_OPERAND)
        return Node("atom", "", children)

    def _argument(self) -> Node:
        if self._kind in ("NAME", "STRING", "NUMBER"):
            return self._advance(_AFTER_OPERAND)
        self._expect("+", _BEFORE_OPERAND)
        return Node("summed", "", (self._name(),))

    def _name(self) -> Node:
        if self._kind != "NAME":
            self._fail()
        return self._advance(_AFTER_OPERAND)

    def _expect(self, text: str, following: re.Pattern[str]) -> None:
        if self._text != text:
            self._fail()
        self._advance(following)

    def _advance(self, following: re.Pattern[str]) -> Node:
        """Returns the token that was ahead, and reads the next as one of `following`."""
        token, match = Node(self._kind, self._text), following.match(self._source.text, self._end)
        assert match and match.lastgroup
        self._kind, self._text, self._end = match.lastgroup, match[match.lastgroup], match.end()
        return token

    def _fail(self) -> NoReturn:
        if self._kind == "END":
            raise self._source.error("syntax error: the rule ends too soon")
        start = self._end - len(self._text)
        rest = self._source.text[start : start + 12]
        raise self._source.error(f"syntax error at character {start + 1}, {rest!r}")


def _phrase(kind: str, parts: list[Node]) -> Node:
    return Node(kind, "", parts) if len(parts) > 1 else parts[0]
