"""The syntax of a rule. One expression grammar covers both kinds; `parser` tells them apart."""

import functools
import io
import re

import lark

from vertexadmm.native.cache import cached

from .rules import Source

_GRAMMAR = r"""
rule: [WEIGHT] formula [EXPONENT] [PERIOD]

?formula: disjunction
    | disjunction ("->" | ">>") disjunction -> implies
    | disjunction ("<-" | "<<") disjunction -> implied_by
?disjunction: conjunction (("||" | "|") conjunction)*
?conjunction: negation (("&&" | "&") negation)*
?negation: ("!" | "~") negation -> not_
    | relation
?relation: sum
    | sum (RELATION | COMPARISON) sum
?sum: product ((PLUS | MINUS) product)*
?product: signed ((TIMES | OVER) signed | atom)*
?signed: MINUS signed -> minus
    | primary
?primary: NUMBER | NAME | STRING | atom | "(" formula ")"
atom: NAME "(" argument ("," argument)* ")"
?argument: NAME | STRING | NUMBER | PLUS NAME -> summed

WEIGHT.2: /[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*:/
EXPONENT.2: /\^\s*\d+(\.\d+)?/
NUMBER.1: /(\d+(\.\d+)?|\.\d+)([eE][-+]?\d+)?/
RELATION: /<=|>=|=(?!=)/
COMPARISON.1: /==|!=|~=|%|\^/
NAME: /[^\W\d_]\w*/
STRING: /'(\\.|[^'\\])*'|"(\\.|[^"\\])*"/
PERIOD: "."
PLUS: "+"
MINUS: /-(?!>)/
TIMES: "*"
OVER: "/"
COMMENT.3: /#[^\n]*|\/\/[^\n]*|\/\*[\s\S]*?\*\//

%ignore /\s+/
%ignore COMMENT
"""

_NOT_YET = {
    r"\{": "summation filters ({X: ...}) are",
    r"@\s*(?i:min|max)": "@Min and @Max are",
    r"\|\s*\w+\s*\|": "cardinality (|X|) is",
}


@functools.cache
def _parser() -> lark.Lark:
    def build() -> bytes:
        tables = io.BytesIO()
        lark.Lark(_GRAMMAR, start="rule", parser="lalr").save(tables)
        return tables.getvalue()

    # Building the parser's tables would be a tenth of a small run.
    return lark.Lark.load(io.BytesIO(cached(f"{lark.__version__} {_GRAMMAR}", build)))


def syntax_tree(source: Source) -> lark.Tree[lark.Token]:
    try:
        return _parser().parse(source.text)
    except lark.UnexpectedInput as error:
        if isinstance(error, lark.UnexpectedToken) and error.token.type == "$END":
            raise source.error("syntax error: the rule ends too soon") from None
        position = error.pos_in_stream or 0
        rest = source.text[position:]
        for pattern, feature in _NOT_YET.items():
            if re.match(pattern, rest):
                raise source.error(f"{feature} not supported yet") from None
        raise source.error(f"syntax error at character {position + 1}, {rest[:12]!r}") from None
