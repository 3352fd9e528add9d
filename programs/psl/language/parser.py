"""From a rule's text to a checked `Rule`."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...limits import MAX_PSL_ATOMS, MAX_PSL_NUMBER, MIN_PSL_WEIGHT
from .coefficients import Cardinality, Coefficient, combined, parts
from .grammar import COMMENT, STRING, Node, Syntax, syntax_of
from .rules import (
    Atom,
    Clause,
    Condition,
    Constant,
    Formula,
    Junction,
    Linear,
    Rule,
    Source,
    Term,
    Variable,
    literals_in,
)

_ESCAPES = {"t": "\t", "n": "\n", "r": "\r"}
_JUNCTIONS: dict[str, Any] = {"conjunction": "and", "disjunction": "or", "negation": "not"}


class _Sum(NamedTuple):
    constant: Coefficient = 0.0
    terms: tuple[tuple[Coefficient, Atom], ...] = ()
    conditions: tuple[Condition, ...] = ()

    def times(self, factor: Coefficient, how: str = "*") -> "_Sum":
        terms = tuple(
            (combined(how, coefficient, factor), atom) for coefficient, atom in self.terms
        )
        return _Sum(combined(how, self.constant, factor), terms, self.conditions)

    def plus(self, other: "_Sum") -> "_Sum":
        constant = combined("+", self.constant, other.constant)
        return _Sum(constant, self.terms + other.terms, self.conditions + other.conditions)


def parse_rule(source: Source) -> Rule:
    if source.text.count("(") > MAX_PSL_ATOMS:
        atoms = len(re.findall(r"\w\s*\(", re.sub(f"{STRING}|{COMMENT}", "", source.text)))
        if atoms > MAX_PSL_ATOMS:
            limit = f"the limit of {MAX_PSL_ATOMS} in a rule"
            raise source.error(f"{atoms:,} atoms are more than {limit}")
    try:
        return _Reader(source).rule(syntax_of(source))
    except RecursionError:
        raise source.error("syntax error: it is nested too deeply") from None


def unquoted(text: str) -> str:
    return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1], match[1]), text[1:-1])


class _Reader:
    def __init__(self, source: Source) -> None:
        self._source, self._error = source, source.error

    def rule(self, syntax: Syntax) -> Rule:
        weight_text, formula, exponent, period, filters = syntax
        if bool(weight_text) == period:
            raise self._error(
                "syntax error: a rule either starts with a weight (1.0: ...) or ends with a period"
            )
        weight = float(weight_text[:-1]) if weight_text else None
        if weight is not None and weight < 0:
            raise self._error(f"the weight {weight:g} is negative")
        if weight and not MIN_PSL_WEIGHT <= weight <= MAX_PSL_NUMBER:
            raise self._error(
                f"a weight is 0, or between {MIN_PSL_WEIGHT:g} and {MAX_PSL_NUMBER:g}"
            )
        power = float(exponent[1:]) if exponent else 1.0
        if power not in (1, 2) or (exponent and period):
            raise self._error("syntax error: only a weighted rule has an exponent, ^1 or ^2")
        is_arithmetic = formula.kind == "relation" and formula.children[1].kind == "RELATION"
        if filters and not is_arithmetic:
            raise self._error("a filter belongs to an arithmetic rule with a summation variable")
        body = self._linear(formula, filters) if is_arithmetic else self._clause(formula)
        return Rule(body, weight, power == 2, self._source)

    def _clause(self, formula: Node) -> Clause:
        literals: list[tuple[Atom | Condition, bool]]
        if formula.kind in ("implies", "implied_by"):
            body, head = formula.children[:: 1 if formula.kind == "implies" else -1]
            literals = [(item, not plain) for item, plain in self._literals(body, "conjunction")]
            literals += self._literals(head, "disjunction")
        else:
            literals = list(self._literals(formula, "disjunction"))
        literals = list(dict.fromkeys(literals))
        clause = Clause(
            joined=tuple(a for a, plain in literals if isinstance(a, Atom) and not plain),
            looked_up=tuple(a for a, plain in literals if isinstance(a, Atom) and plain),
            # A true comparison satisfies the clause, so the ground rules are where it is false.
            conditions=tuple(
                c.negated() if plain else c for c, plain in literals if isinstance(c, Condition)
            ),
        )
        if any(atom.summed for atom in clause.atoms):
            raise self._error("a summation variable (+X) belongs in an arithmetic rule")
        self._check_bound(
            clause.joined,
            [*clause.looked_up, *clause.conditions],
            "in a plain atom of the body or a negated atom of the head; "
            "add an atom to the body that lists its values",
        )
        if not any(atom.variables for atom in clause.joined):
            raise self._error("a logical rule needs a variable; use an arithmetic rule instead")
        return clause

    def _literals(self, node: Node, joint: str) -> Iterator[tuple[Atom | Condition, bool]]:
        """Each atom or comparison, and whether it is plain (not negated)."""
        if node.kind == joint:
            for child in node.children:
                yield from self._literals(child, joint)
            return
        plain = True
        while node.kind == "negation":
            plain, node = not plain, node.children[0]
        literal = self._atom(node) if node.kind == "atom" else self._condition(node)
        if literal is None:
            raise self._error(
                "syntax error: a logical rule is atoms joined by &, implying atoms joined by |, "
                "and ! applies to a single atom"
            )
        yield literal, plain

    def _linear(self, formula: Node, filters: list[tuple[str, Node]]) -> Linear:
        left, relation, right = formula.children
        total = self._sum(left).plus(self._sum(right).times(-1.0))
        total = total.times(-1.0 if relation.text == ">=" else 1.0)
        coefficients = (total.constant, *(coefficient for coefficient, _ in total.terms))
        pieces = [piece for coefficient in coefficients for piece in parts(coefficient)]
        if not all(abs(piece) <= MAX_PSL_NUMBER for piece in pieces if isinstance(piece, float)):
            raise self._error(f"a coefficient is larger than {MAX_PSL_NUMBER:g}")
        formulas = tuple((name, self._filter(node)) for name, node in filters)
        linear = Linear(total.terms, total.constant, relation.text, total.conditions, formulas)
        if not linear.terms:
            raise self._error("syntax error: an arithmetic rule needs an atom")
        summed = [name for atom in linear.atoms for name in atom.summed]
        for name in summed:
            if summed.count(name) > 1 or any(name in atom.variables for atom in linear.atoms):
                raise self._error(f"the summation variable {name} may appear only once")
        self._check_bound(linear.atoms, list(linear.conditions), "in an atom")
        counted = [piece.variable for piece in pieces if isinstance(piece, Cardinality)]
        filtered = [name for name, _ in formulas]
        if name := next((name for name in counted + filtered if name not in summed), ""):
            raise self._error(f"{name} is counted or filtered, but no atom sums over it (+{name})")
        for name, test in formulas:
            if filtered.count(name) > 1:
                raise self._error(f"{name} has two filters; join them with &&")
            own = Atom("", (Variable(name),))
            where = f"in an atom, unsummed, to be used in the filter of {name}"
            self._check_bound((*linear.atoms, own), list(literals_in(test)), where)
        return linear

    def _filter(self, node: Node) -> Formula:
        if operator := _JUNCTIONS.get(node.kind):
            return Junction(operator, tuple(map(self._filter, node.children)))
        literal = self._atom(node) if node.kind == "atom" else self._condition(node)
        if literal is None or (isinstance(literal, Atom) and literal.summed):
            raise self._error("a filter is atoms (without +) and comparisons, joined by !, & and |")
        return literal

    def _sum(self, node: Node) -> _Sum:
        kind = node.kind
        if condition := self._condition(node):
            return _Sum(conditions=(condition,))
        if kind == "NUMBER":
            return _Sum(float(node.text))
        if kind == "atom":
            return _Sum(terms=((1.0, self._atom(node)),))
        if kind == "minus":
            return self._sum(node.children[0]).times(-1.0)
        if kind == "CARDINALITY":
            return _Sum(Cardinality(node.text[1:-1].strip()))
        if kind == "extreme":
            left, right = map(self._sum, node.children[1:])
            if left.terms or left.conditions or right.terms or right.conditions:
                raise self._error("@Min and @Max compare two coefficients, not atoms")
            return _Sum(combined(node.children[0].text[-3:].lower(), left.constant, right.constant))
        if kind not in ("sum", "product"):
            raise self._error("syntax error: an arithmetic rule compares sums of atoms and numbers")
        total = self._sum(node.children[0])
        operator = "*"
        for child in node.children[1:]:
            if child.kind in ("PLUS", "MINUS", "TIMES", "OVER"):
                operator = child.text
            else:  # an atom straight after a coefficient is multiplied by it
                total, operator = self._combine(total, operator, self._sum(child)), "*"
        return total

    def _combine(self, left: _Sum, operator: str, right: _Sum) -> _Sum:
        if operator in "+-":
            return left.plus(right.times(-1.0 if operator == "-" else 1.0))
        if operator == "*" and not left.terms and not left.conditions:
            left, right = right, left
        if right.terms or right.conditions:
            raise self._error("syntax error: an atom can be multiplied or divided only by a number")
        if operator == "/" and right.constant in (0.0, float("inf"), -float("inf")):
            raise self._error(f"division by {right.constant}".removesuffix(".0"))
        return left.times(right.constant, operator)

    def _condition(self, node: Node) -> Condition | None:
        if node.kind not in ("relation", "sum") or len(node.children) != 3:
            return None
        left, (_, operator, *_), right = node.children
        kinds = {left.kind, right.kind}
        if not kinds <= {"NAME", "STRING", "NUMBER"} or kinds == {"NUMBER"}:
            return None
        if operator not in ("==", "!=", "~=", "-", "%", "^"):
            return None
        terms = self._term(left), self._term(right)
        if operator in ("%", "^"):
            return Condition("<", *terms)
        return Condition("==" if operator == "==" else "!=", *terms)

    def _atom(self, node: Node) -> Atom:
        name, *arguments = node.children
        return Atom(name.text.upper(), tuple(map(self._term, arguments)))

    def _term(self, node: Node) -> Term:
        if node.kind == "summed":
            return Variable(node.children[0].text, summed=True)
        if node.kind == "NUMBER":
            raise self._error(f"syntax error: constants are quoted, so write '{node.text}'")
        if node.kind == "NAME":
            return Variable(node.text)
        return Constant(unquoted(node.text))

    def _check_bound(
        self, binders: tuple[Atom, ...], users: list[Atom | Condition], where: str
    ) -> None:
        bound = {name for atom in binders for name in atom.variables}
        if unbound := sorted({name for user in users for name in user.variables} - bound):
            raise self._error(f"unbound variable {', '.join(unbound)}: each must appear {where}")
