"""Users' tables, as pandas or polars frames or as rows, to and from the database's own."""

import numbers
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from vertexadmm import InputError
from vertexadmm.extend import first_true, parse_fields, why_unparsed

from ..language.rules import Atom, Condition, Rule, Variable
from .database import Database
from .project import Kind, suggestion
from .relation import VALUE, Atoms, atom_text


class Style(NamedTuple):
    """How the user gave a predicate's targets, and so gets its results."""

    columns: Sequence[Hashable] = ()
    pandas: bool = False


def as_polars(table: Any, name: str, arity: int) -> tuple[pl.DataFrame, Style]:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(table, pandas.DataFrame | pandas.Series):
        return _from_pandas(table, name, arity)
    if isinstance(table, pl.LazyFrame):
        table = table.collect()
    if isinstance(table, pl.Series):
        table = table.to_frame(table.name or "argument_0")
    if isinstance(table, pl.DataFrame):
        return table, Style(table.columns)
    if isinstance(table, str | bytes | Mapping) or not isinstance(table, Iterable):
        raise InputError(f"{name} needs a pandas or polars frame, or a list of rows")
    return _from_rows(list(table), name)


def _from_pandas(table: Any, name: str, arity: int) -> tuple[pl.DataFrame, Style]:
    index, is_series = table.index, table.ndim == 1
    if is_series:
        table = table.to_frame("argument_0" if table.name is None else table.name)
    is_keyed = any(level is not None for level in index.names) or index.dtype.kind not in "iu"
    is_keyed |= is_series and table.dtypes.iloc[0].kind in "fb"
    if len(table) and is_keyed and table.shape[1] + index.nlevels in (arity, arity + 1):
        raise InputError(
            f"the index of {name} may hold constants: call reset_index() if it does, "
            "or else give a frame after reset_index(drop=True)"
        )
    # Column by column, which needs no pyarrow.
    columns = {str(place): _series(table.iloc[:, place]) for place in range(table.shape[1])}
    return pl.DataFrame(columns), Style(list(table.columns), pandas=True)


def _series(column: Any) -> pl.Series:
    values = column.to_numpy()
    if values.dtype.kind in "biuf":
        return pl.Series(values, nan_to_null=True)
    return _column(column.astype(object).where(column.notna(), None).tolist())


def _from_rows(rows: list[Any], name: str) -> tuple[pl.DataFrame, Style]:
    keys = list(rows[0]) if rows and isinstance(rows[0], Mapping) else []

    def items(row: Any) -> list[Any]:
        if keys or isinstance(row, Mapping):
            if not (isinstance(row, Mapping) and row.keys() == set(keys)):
                raise InputError(f"the rows of {name} differ in their keys")
            return [row[key] for key in keys]
        return [row] if isinstance(row, str | bytes) or not isinstance(row, Iterable) else list(row)

    rows = [row if isinstance(row, tuple) and not keys else items(row) for row in rows]
    if len(lengths := set(map(len, rows))) > 1 or 0 in lengths:
        raise InputError(f"the rows of {name} differ in length, or are empty")
    columns = enumerate(zip(*rows, strict=True))
    return pl.DataFrame({str(place): _column(list(c)) for place, c in columns}), Style(keys)


def _column(items: list[Any]) -> pl.Series:
    """Left to itself, polars casts a mixed list to its first item's type: 0.5 may become 0."""
    if len(set(map(type, items)) - {type(None)}) > 1:
        items = [None if _is_unusable(item) else item for item in items]
        present = [item for item in items if item is not None]
        same: type = str
        if all(isinstance(item, numbers.Real | Decimal | np.bool_) for item in present):
            same = int if all(float(item).is_integer() for item in present) else float
        items = [None if item is None else same(item) for item in items]
    return pl.Series(items, strict=False)


def _is_unusable(item: Any) -> bool:
    """Whether it marks a gap, or is a collection: neither may turn into a constant's text."""
    if isinstance(item, str):
        return False
    pandas = sys.modules.get("pandas")
    return isinstance(item, Iterable) or bool(pandas.isna(item) if pandas else item != item)


def in_style(table: pl.DataFrame, style: Style) -> Any:
    """A predicate's arguments and VALUE, under the user's names."""
    arguments = table.columns[:-1]
    names = list(style.columns[: len(arguments)]) or [f"argument_{name}" for name in arguments]
    names.append(VALUE + ("_" if VALUE in names else ""))
    if not style.pandas:
        return pl.DataFrame(dict(zip(map(str, names), table, strict=True)))
    frame = sys.modules["pandas"].DataFrame({column.name: column.to_numpy() for column in table})
    return frame.set_axis(names, axis="columns")


def kinds_of(
    rules: Sequence[Rule], arities: Mapping[str, int], tables: Iterable[tuple[str, pl.DataFrame]]
) -> dict[str, tuple[Kind, ...]]:
    """Arguments that a rule's variable links have one kind: numbers, if all their data are."""
    groups = {(name, p): {(name, p)} for name, arity in arities.items() for p in range(arity)}
    for rule in rules:
        places: dict[str, list[tuple[str, int]]] = {}
        for atom in (item for item in rule.body.literals if isinstance(item, Atom)):
            for place, term in enumerate(atom.arguments[: arities[atom.predicate]]):
                if isinstance(term, Variable):
                    places.setdefault(term.name, []).append((atom.predicate, place))
        compared = [item.variables for item in rule.body.literals if isinstance(item, Condition)]
        for names in (*({name} for name in places), *compared):
            merged = {m for name in names for place in places[name] for m in groups[place]}
            groups.update(dict.fromkeys(merged, merged))
    seen: dict[tuple[str, int], set[Kind]] = {place: set() for place in groups}
    for name, table in tables:
        for place, column in enumerate(table.get_columns()[: arities[name] * bool(len(table))]):
            is_whole = column.dtype.is_float() and (column % 1 == 0).all()
            numeric: Kind = "integer" if column.dtype.is_integer() or is_whole else "number"
            seen[name, place].add(numeric if column.dtype.is_numeric() else "text")

    def kind(place: tuple[str, int]) -> Kind:
        found = {kind for member in groups[place] for kind in seen[member]}
        return "text" if "text" in found or not found else max(found)

    return {name: tuple(kind((name, p)) for p in range(n)) for name, n in arities.items()}


def declared(predicate: str, database: Database) -> str:
    name = predicate.upper()
    if name not in database.relations:
        raise InputError(f"there is no predicate {name}{suggestion(name, database.relations)}")
    return name


def atoms_of(table: Any, name: str, database: Database) -> tuple[Atoms, Style]:
    frame, style = as_polars(table, name, len(database.kinds[name]))
    return as_atoms(frame, name, database), style


def as_atoms(table: pl.DataFrame, name: str, database: Database) -> Atoms:
    """Checked and distinct."""
    kinds = database.kinds[name]
    if not len(table):
        return database.relations[name].atoms.take(np.empty(0, int))
    if table.width not in (len(kinds), len(kinds) + 1):
        cause = f"{name} needs {len(kinds)} columns, or one more for values, not {table.width}"
        raise InputError(cause)
    columns = []
    for place, (given, kind) in enumerate(zip(table, [*kinds, "number"], strict=False)):
        column = _converted(given, kind)
        if (row := first_true(column.is_null())) is not None:
            cause = why_unparsed(str(given[row]), kind)
            if given[row] is None or kind == "text":
                cause = f"is missing, or is no {'constant' if place < len(kinds) else 'number'}"
            raise InputError(f"{name}, row {row}: column {place} {cause}")
        columns.append(column)
    values = columns.pop().to_numpy() if len(columns) > len(kinds) else np.full(len(table), np.nan)
    if (row := first_true((values < 0) | (values > 1))) is not None:
        raise InputError(f"{name}, row {row}: the value {values[row]} is outside [0, 1]")
    atoms = Atoms(list(map(database.constants.encode, columns, kinds)), values)
    if (index := atoms.grouped()).count < atoms.size:
        row = int(np.flatnonzero(index.sizes[index.groups] > 1)[-1])
        atom = atom_text(name, [column[row] for column in columns])
        raise InputError(f"{name}, row {row}: {atom} is listed twice")
    return atoms


def _converted(column: pl.Series, kind: Kind) -> pl.Series:
    """Null where an item is not of this kind."""
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Duration):
        return pl.repeat(None, len(column), dtype=pl.String, eager=True)
    if column.dtype.is_float():
        column = column.fill_nan(None)
    if kind == "number" and (column.dtype.is_numeric() or column.dtype == pl.Boolean):
        return column.cast(pl.Float64)
    if column.dtype.is_float() and (column % 1 == 0).all():
        column = column.cast(pl.Int64, strict=False)
    if kind == "integer" and column.dtype.is_integer():
        return column.cast(pl.Int64, strict=False)
    return parse_fields(column.cast(pl.String), kind)
