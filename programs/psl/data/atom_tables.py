"""Read and check atoms from a table in any layout, or from the rows in a configuration."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from vertexadmm import InputError
from vertexadmm.extend import Array, first_true, parse_fields, read_table, why_unparsed

from .constants import Constants
from .project import InlineRow, Kind, Predicate
from .relation import Atoms

#: The column in which `read_table` gives line numbers.
_LINE = "line"


def read_file(path: Path, kinds: Sequence[Kind], constants: Constants) -> tuple[Atoms, Array]:
    """The atoms, and the line of each."""
    return _checked(read_table(path, [*kinds, "number"], len(kinds)), path, kinds, constants)


def read_inline(
    rows: list[InlineRow],
    predicate: Predicate,
    path: Path | None,
    kinds: Sequence[Kind],
    constants: Constants,
) -> tuple[Atoms, Array]:
    arity = predicate.arity
    for fields, line in rows:
        if len(fields) not in (arity, arity + 1):
            cause = f"a row of {predicate.name} has {arity} or {arity + 1} items"
            raise InputError(f"{cause}, not {len(fields)}", path, line)
        if any(character in field for field in fields for character in "\t\n\r"):
            raise InputError("a constant cannot hold a tab or a line break", path, line)
    columns = [pl.Series(_LINE, [row.line for row in rows], pl.UInt32)]
    for place, kind in enumerate([*kinds, "number"]):
        texts = pl.Series(
            [row.fields[place] if place < len(row.fields) else None for row in rows],
            dtype=pl.String,
        )
        columns.append(parse_fields(texts, kind).alias(str(place)))
        if (row := first_true(columns[-1].is_null() & texts.is_not_null())) is not None:
            cause = f"item {place + 1} {why_unparsed(texts[row], kind)}"
            raise InputError(cause, path, rows[row].line)
    return _checked(pl.DataFrame(columns), path, kinds, constants)


def _checked(
    table: pl.DataFrame, file: Path | None, kinds: Sequence[Kind], constants: Constants
) -> tuple[Atoms, Array]:
    values, lines = np.broadcast_to(np.nan, len(table)), table[_LINE]
    if (given := table.get_column(str(len(kinds)), default=None)) is not None:
        if (row := first_true((~given.is_between(0, 1)).fill_null(False))) is not None:
            raise InputError(f"the value {given[row]} is outside [0, 1]", file, lines[row])
        values = given.to_numpy()
    for place in (p for p, kind in enumerate(kinds) if kind == "number"):
        if (row := first_true(table[str(place)].is_nan())) is not None:
            raise InputError(f"column {place + 1} is NaN", file, lines[row])
    columns = [constants.encode(table[str(place)], kind) for place, kind in enumerate(kinds)]
    return Atoms(columns, values), lines.fill_null(0).to_numpy()
