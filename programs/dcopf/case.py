"""A MATPOWER case as its tables, each of which knows where its rows came from."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from vertexadmm import InputError
from vertexadmm.extend import Array, first_true, located, read_utf8

from .columns import COLUMNS
from .mat_file import is_mat_file, read_mat_fields
from .statements import read_fields

_log = logging.getLogger("vertexadmm")
_LEAST_WIDTHS = {"bus": 9, "gen": 10, "branch": 11, "gencost": 4}
# These are part of the problem, so an answer without them would be wrong.
_REFUSED = {
    **dict.fromkeys(("A", "N"), "constraints and costs of your own"),
    **dict.fromkeys(("dcbus", "busdc"), "DC grids"),
    "bus3p": "three-phase networks",
}
# MATPOWER too leaves these out, unless its extension is switched on.
_IGNORED = {"dcline": "DC lines", "if.map": "interface limits", "reserves.req": "reserves"}


@dataclass(eq=False)
class Case(dict[str, Any]):
    """`baseMVA`, `bus`, `gen`, `branch` and `gencost` by name, as PYPOWER has them."""

    path: Path | None = None
    #: For each field, the line of each of its rows.
    lines: dict[str, Array] = field(default_factory=dict, repr=False)


def read_case(path: str | os.PathLike[str]) -> Case:
    """Parse the `.m` or `.mat` case file `path` into a dict of its tables, executing nothing."""
    case = Case(path := Path(path))
    fields: Mapping[str, tuple[Any, int | None, Array | None]]
    if is_mat_file(path):
        fields = {name: (value, None, None) for name, value in read_mat_fields(path).items()}
    else:
        fields = read_fields(_read_text(path), path)
    for name, (value, line, row_lines) in fields.items():
        is_empty = isinstance(value, np.ndarray) and not value.size
        if name in _REFUSED and not is_empty:
            raise InputError(f"{_REFUSED[name]} (mpc.{name}) are not supported", path, line)
        if name in _IGNORED and not is_empty:
            cause = f"{_IGNORED[name]} (mpc.{name}) are left out, as MATPOWER does by default"
            _log.warning("%s", located(cause, path, line))
        if name in ("version", "baseMVA", *_LEAST_WIDTHS):
            case[name] = value
            if line is not None:
                case.lines[name] = row_lines if row_lines is not None else np.full(len(value), line)
            if isinstance(value, np.ndarray):
                is_number = value.size == 1 and name not in _LEAST_WIDTHS
                case[name] = float(value.item()) if is_number else value.astype(float)
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in case:
            raise InputError(f"this is not a whole MATPOWER case: it has no mpc.{name}", path)
    return case


def _read_text(path: Path) -> str:
    """MATLAB saves in the local code page. Only comments and names need it, and neither counts."""
    return read_utf8(path, replace_invalid=True).decode()


class Table:
    """Some rows of one of a case's tables. Columns go by MATPOWER's names."""

    def __init__(self, case: Mapping[str, Any], name: str) -> None:
        self._name, self._path = name, getattr(case, "path", None)
        self._lines = getattr(case, "lines", {}).get(name, ())
        if name not in case:
            raise InputError(f"the case has no {name}, which an optimal flow needs", self._path)
        try:
            self.values = np.array(case[name], float, ndmin=2)
        except (TypeError, ValueError):
            raise self.error(f"{name} must be a matrix of numbers") from None
        least = _LEAST_WIDTHS.get(name, 1)
        if not self.values.size:
            self.values = np.zeros((0, least))
        if self.values.ndim != 2 or self.values.shape[1] < least:
            raise self.error(f"{name} needs {least} columns, but has {self.values.shape[1]}")
        #: The number of rows in the case, and the places there of those that are kept.
        self.count, self.rows = len(self.values), np.arange(len(self.values))

    def keep(self, chosen: Array) -> None:
        self.values, self.rows = self.values[chosen], self.rows[chosen]

    def column(self, name: str, *, may_be_infinite: bool = False) -> Array:
        values = self.values[:, COLUMNS[name] - 1]
        is_bad = np.isnan(values) if may_be_infinite else ~np.isfinite(values)
        self.refuse(is_bad, f"{name} cannot be {{}}", values)
        return values

    def refuse(self, is_bad: Array, cause: str, *columns: Array) -> None:
        """Blame the first bad row, with its values in these columns put into the cause."""
        if (place := first_true(is_bad)) is not None:
            cause = cause.format(*(f"{column[place]:.12g}" for column in columns))
            row = int(self.rows[place])
            if len(self._lines) != self.count:  # the rows have changed since they were read
                raise InputError(f"{self._name} row {row + 1}: {cause}", self._path)
            raise self.error(f"{self._name} row {row + 1}: {cause}", row)

    def error(self, cause: str, row: int = 0) -> InputError:
        return InputError(cause, self._path, int(self._lines[row]) if len(self._lines) else None)
