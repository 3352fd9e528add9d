"""Files of rules, in which line breaks mean nothing."""

import re
from collections.abc import Iterator
from pathlib import Path

from vertexadmm import InputError
from vertexadmm.extend import read_utf8

from .grammar import COMMENT, EXPONENT, NAME, NUMBER, STRING, WEIGHT
from .parser import parse_rule
from .rules import Rule, Source

_TOKEN = re.compile(
    f"(?P<comment>{COMMENT})|{STRING}|(?P<weight>{WEIGHT})|(?P<exponent>{EXPONENT})"
    rf"|{NUMBER}|{NAME}|(?P<period>\.)|\S"
)
_Tokens = list[re.Match[str]]


def read_rules(path: Path) -> list[Rule]:
    return parse_rules(read_utf8(path).decode(), path)


def parse_rules(text: str, file: Path | None = None) -> list[Rule]:
    rules, line, counted = [], 1, 0
    for stretch in _stretches([t for t in _TOKEN.finditer(text) if t.lastgroup != "comment"]):
        for tokens in _separated(stretch):
            line, counted = line + text.count("\n", counted, tokens[0].start()), tokens[0].start()
            rules.append(parse_rule(Source(_text(tokens), file, line)))
    return rules


def rules_text(rules: list[Rule]) -> str:
    return "".join(f"{rule.source.text.strip()}\n" for rule in rules)


def without_comments(text: str) -> str:
    return _TOKEN.sub(lambda token: " " if token.lastgroup == "comment" else token[0], text)


def reweighted(rule: Rule, weight: float) -> Rule:
    """The rule as it was written, but for its weight."""
    text = rule.source.text
    old = next(token for token in _TOKEN.finditer(text) if token.lastgroup == "weight")
    return parse_rule(rule.source._replace(text=f"{weight!r}:{text[old.end() :]}"))


def _text(tokens: _Tokens) -> str:
    return tokens[0].string[tokens[0].start() : tokens[-1].end()]


def _stretches(tokens: _Tokens) -> Iterator[_Tokens]:
    """Cut before each weight, and after each period or exponent and the filters that follow it."""
    start, ended, in_filter = 0, False, False
    for place, token in enumerate(tokens):
        is_next = ended and not in_filter and token[0] != "{"
        is_stray = token.lastgroup in ("period", "exponent")
        if place > start and (token.lastgroup == "weight" or (is_next and not is_stray)):
            yield tokens[start:place]
            start, ended, in_filter = place, False, False
        in_filter = token[0] == "{" or (in_filter and token[0] != "}")
        ended |= is_stray or in_filter
    if tokens:
        yield tokens[start:]


def _separated(tokens: _Tokens) -> list[_Tokens]:
    """Nothing marks where a soft rule without an exponent ends and a hard rule begins."""
    if tokens[0].lastgroup != "weight" or all(token.lastgroup != "period" for token in tokens):
        return [tokens]

    def continues_a_line(place: int) -> bool:
        return "\n" not in tokens[0].string[tokens[place - 1].end() : tokens[place].start()]

    for place in sorted(range(2, len(tokens) - 1), key=continues_a_line):
        halves = [tokens[:place], tokens[place:]]
        if all(_is_a_rule(half) for half in halves):
            return halves
    return [tokens]


def _is_a_rule(tokens: _Tokens) -> bool:
    """Whether it has a rule's form. Other faults are reported once it stands alone."""
    try:
        parse_rule(Source(_text(tokens)))
    except InputError as error:
        return not error.cause.startswith("syntax error")
    return True
