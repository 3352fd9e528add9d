"""Ground rules as text, for dumps and explanations."""

import polars as pl

from vertexadmm.extend import Array

from ..data.database import Database
from ..language.rules import Atom, Clause, Constant, Rule
from .arithmetic import CONSTANT, factor_of
from .ground_rules import Added
from .rows import Rows, column_of, target_of, value_of

_ESCAPED = {"\\": "\\\\", "'": "\\'", "\t": "\\t", "\n": "\\n", "\r": "\\r"}


def ground_text(
    rule: Rule, database: Database, added: Added, chosen: Array, values: Array | None
) -> pl.Series:
    """A text for the `chosen` ground rules of a named piece. With `values`, atoms show theirs."""
    assert added.piece.rows is not None
    body, rows = rule.body, added.piece.rows.take(chosen)
    if isinstance(body, Clause):
        atoms = [_atom(rows, a, place, database, values) for place, a in enumerate(body.atoms)]
        joined, looked_up = atoms[: len(body.joined)], atoms[len(body.joined) :]
        if not looked_up:
            return pl.select(pl.concat_str(["!" + a for a in joined], separator=" | ")).to_series()
        sides = pl.concat_str(joined, separator=" & "), pl.concat_str(looked_up, separator=" | ")
        return pl.select(sides[0] + " -> " + sides[1]).to_series()

    sign = -1.0 if body.relation == ">=" else 1.0
    terms = []
    for place, atom in enumerate(body.atoms):
        factors = sign * rows[factor_of(place)]
        if not atom.summed:
            terms.append(_term(factors, _atom(rows, atom, place, database, values)))
            continue
        summation = added.piece.sums[place]
        owners, members = summation.partners(rows).all()
        summands = _atom(summation.summands.take(members), atom, place, database, values)
        texts = pl.DataFrame({"owner": owners, "text": _term(factors[owners], summands)})
        sums = texts.group_by("owner").agg(pl.col("text").str.join(""))
        terms.append(pl.repeat("", len(rows), eager=True).scatter(sums["owner"], sums["text"]))
    left = pl.concat_str(terms).str.replace(r"^ \+ ", "").str.replace("^ - ", "-")
    right = _number(pl.lit(pl.Series(-sign * rows[CONSTANT])))
    return pl.select(left + f" {added.relation} " + right).to_series()


def _term(factors: Array, atoms: pl.Expr) -> pl.Series:
    factor = pl.lit(pl.Series(factors))
    size = pl.when(factor.abs() == 1).then(pl.lit("")).otherwise(_number(factor.abs()) + " * ")
    lead = pl.when(factor < 0).then(pl.lit(" - ")).otherwise(pl.lit(" + "))
    return pl.select(lead + size + atoms).to_series()


def _atom(rows: Rows, atom: Atom, place: int, database: Database, values: Array | None) -> pl.Expr:
    constants = [
        pl.repeat(term.text, len(rows), eager=True)
        if isinstance(term, Constant)
        else database.constants.decode(rows[column_of(term.name)], "text")
        for term in atom.arguments
    ]
    quoted = [pl.lit(constant).str.replace_many(_ESCAPED) for constant in constants]
    text = pl.lit(f"{atom.predicate}('") + pl.concat_str(quoted, separator="', '") + "')"
    if values is None:
        return text
    targets, shown = rows[target_of(place)], rows[value_of(place)].copy()
    shown[targets >= 0] = values[targets[targets >= 0]]
    return text + "[" + _number(pl.lit(pl.Series(shown)).round(4)) + "]"


def _number(number: pl.Expr) -> pl.Expr:
    text = number.round_sig_figs(9).cast(pl.String).str.strip_suffix(".0")
    return text.replace("-0", "0")
