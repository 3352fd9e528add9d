"""Warn of the rules that Java PSL accepts, but reads otherwise than they are written.

Someone who moves a tuned model would get other numbers, and not know why.
"""

import itertools
from collections.abc import Iterator, Sequence

from .grammar import Node, syntax_of
from .rules import Formula, Junction, Linear, Rule


def warn_of_java_readings(rules: Sequence[Rule]) -> None:
    for rule in rules:
        if isinstance(rule.body, Linear):
            for reading in dict.fromkeys(_readings(rule, rule.body)):
                rule.source.warn(f"Java PSL would {reading}; here it is read as written")
    soft = [rule for rule in rules if rule.weight is not None]
    if soft and not any(rule.weight for rule in soft):
        soft[0].source.warn("Java PSL would make all weights 1, since all are 0; here they stay 0")


def _readings(rule: Rule, body: Linear) -> Iterator[str]:
    yield from _groupings(syntax_of(rule.source).formula)
    if any(_has_or(formula) for _, formula in body.filters):
        yield "make a separate rule of each alternative in the filter"
    factor, constant = body.terms[0][0], body.constant
    if len(body.terms) == 1 and isinstance(factor, float) and isinstance(constant, float):
        # A soft equality is two inequalities, and a hard one is never dropped.
        signs = (1, -1) * (rule.weight is not None) if body.equality else (1,)
        if any(sign * factor > -sign * constant >= 1 for sign in signs):
            yield "drop the upper limit on a single atom, as if its coefficient were 1"


def _groupings(node: Node) -> Iterator[str]:
    """Java's grammar takes the longest run of numbers that it can as one coefficient."""
    if node.kind == "sum":
        signs = ["+", *(child.text for child in node.children[1::2])]
        for sign, (left, right) in zip(signs, itertools.pairwise(node.children[::2]), strict=False):
            if _is_number(left) and _starts_with_coefficient(right):
                yield "add the constant to the coefficient after it: 1 - 0.5 * A as 0.5 * A"
            elif _is_number(left) and _is_number(right) and sign == "-":
                yield "apply the minus to both constants: A - 0.5 + 0.25 as A - 0.75"
            elif _divisions(left) and not left.is_bracketed and _is_number(right):
                yield "add the constant to the divisor before it: A / 2 + 0.25 as A / 2.25"
    if _divisions(node) > 1:
        yield "take all that follows the first / as the divisor: A / 2 * 3 as A / 6"
    for child in node.children:
        yield from _groupings(child) if not _is_number(child) else ()


def _is_number(node: Node) -> bool:
    return node.kind not in ("atom", "NAME", "STRING") and all(map(_is_number, node.children))


def _starts_with_coefficient(node: Node) -> bool:
    is_term = node.kind == "product" and not node.is_bracketed and not _is_number(node)
    return is_term and _is_number(node.children[0])


def _divisions(node: Node) -> int:
    """How many factors follow an atom, if the first of them divides it."""
    rest = list(itertools.dropwhile(_is_number, node.children)) if node.kind == "product" else []
    return len(rest) // 2 if len(rest) > 1 and rest[1].kind == "OVER" else 0


def _has_or(formula: Formula) -> bool:
    return isinstance(formula, Junction) and (
        formula.operator == "or" or any(map(_has_or, formula.operands))
    )
