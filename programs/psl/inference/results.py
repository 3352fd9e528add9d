"""The targets' names beside their values: as frames, as files, and as lines for the screen."""

import functools
import io
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vertexadmm.extend import Array, kernel, unsigned, without_negative_zero, write_folder

from ..data.constants import Constants
from ..data.database import Database
from ..data.project import Kind
from ..data.relation import VALUE
from ..threads import in_order
from .decimals import MOST_CHARACTERS, powers_of_ten, put_double, put_integer

if TYPE_CHECKING:
    import polars as pl

#: In place of a path: standard output.
SCREEN = Path("-")
_BLOCK_ROWS = 1 << 15
_NEWLINE = ord("\n")


class TargetTable(NamedTuple):
    """One predicate's targets."""

    columns: Sequence[Array]
    kinds: Sequence[Kind]
    numbers: Array
    constants: Constants

    @classmethod
    def of(cls, database: Database, name: str) -> "TargetTable":
        relation = database.relations[name]
        rows = relation.target_rows() if relation.observed_range[1] >= 0 else slice(None)
        columns = [column[rows] for column in relation.atoms.columns]
        return cls(columns, database.kinds[name], relation.targets[rows], database.constants)

    def frame(self, values: Array) -> "pl.DataFrame":
        """The arguments, and then the values."""
        import polars as pl

        arguments = map(self.constants.decode, self.columns, self.kinds)
        columns = {str(place): column for place, column in enumerate(arguments)}
        return pl.DataFrame({**columns, VALUE: without_negative_zero(values[self.numbers])})

    def lines(self, values: Array, opening: str, separator: str, closing: str) -> Iterator[Array]:
        """Blocks of UTF-8. A line has the arguments between these three, and then the value."""
        texts = [opening, *[separator] * (len(self.columns) - 1), closing]
        fillers = np.frombuffer("".join(texts).encode(), np.uint8)
        cuts = np.cumsum([0, *(len(text.encode()) for text in texts)])
        constants, powers = self.constants, powers_of_ten()

        def block(first: int) -> Array:
            rows = slice(first, first + _BLOCK_ROWS)
            codes = np.concatenate([column[rows] for column in self.columns])
            bits = without_negative_zero(values.take(self.numbers[rows])).view(np.int64)
            size = constants.most_bytes(codes) + len(bits) * (len(fillers) + MOST_CHARACTERS + 1)
            text, names = np.empty(size, np.uint8), (constants.pool, constants.starts)
            return text[: _put_lines(text, codes, bits, fillers, cuts, *names, powers)]

        return in_order(block, range(0, len(self.numbers), _BLOCK_ROWS), len(self.numbers))


def target_tables(database: Database) -> dict[str, TargetTable]:
    """For each predicate with targets."""
    tables = {n: TargetTable.of(database, n) for n, r in database.relations.items() if r.is_open}
    return {name: table for name, table in tables.items() if len(table.numbers)}


def write_results(folder: Path, tables: Mapping[str, TargetTable], values: Array) -> None:
    """Write `PREDICATE.txt` files as PSL does: tab-separated, without header or quotes."""

    def write(table: TargetTable, path: Path) -> None:
        with path.open("wb") as file:
            file.writelines(block.data for block in table.lines(values, "", "\t", "\t"))

    write_folder(folder, {f"{n}.txt": functools.partial(write, t) for n, t in tables.items()})


def write_text(blocks: Iterator[str], path: Path) -> None:
    """A file is written whole or not at all."""
    if path == SCREEN:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # as in files, whatever the locale
        sys.stdout.writelines(blocks)
    elif path.is_fifo() or path.is_char_device():
        _pour(blocks, path)
    else:
        place = path.resolve()
        write_folder(place.parent, {place.name: functools.partial(_pour, blocks)})


def _pour(blocks: Iterator[str], path: Path) -> None:
    """One block at a time: a dump may be many times the size of its model."""
    with path.open("wb") as file:
        for block in blocks:
            file.write(block.encode())


def result_lines(tables: Mapping[str, TargetTable], values: Array) -> Iterator[str]:
    """Blocks of `NAME('a', 'b') = 0.5` lines, as PSL prints them."""
    for name, table in tables.items():
        for block in table.lines(values, f"{name}('", "', '", "') = "):
            yield block.tobytes().decode()


@kernel
def _put_lines(
    text: Array,
    codes: Array,
    bits: Array,
    fillers: Array,
    cuts: Array,
    pool: Array,
    starts: Array,
    powers: Array,
) -> int:
    end, arity = 0, len(cuts) - 2
    for row in range(len(bits)):
        for column in range(arity):
            end = _put_bytes(text, end, fillers, cuts[column], cuts[column + 1])
            code = codes[unsigned(column * len(bits) + row)]
            if code >= 0:
                end = put_integer(text, end, code)
            else:
                end = _put_bytes(text, end, pool, starts[-1 - code], starts[-code] - 1)
        end = _put_bytes(text, end, fillers, cuts[arity], cuts[arity + 1])
        end = put_double(text, end, bits[row], powers)
        text[unsigned(end)] = _NEWLINE
        end += 1
    return end


def _put_bytes(text: Array, end: int, source: Array, first: int, stop: int) -> int:
    for place in range(stop - first):
        text[unsigned(end + place)] = source[unsigned(first + place)]
    return end + stop - first
