"""A predicate, which holds its own data."""

import csv
import enum
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from vertexadmm import InputError
from vertexadmm.extend import read_table, read_utf8

from ..psl.data.document import TYPES
from .partition import Partition

_USUAL_DELIMITERS = ("\t", ";", ",", " ")


class PredicateError(Exception):
    """A predicate is declared wrongly, or its data do not fit it."""


class Predicate:
    """A predicate. Its second positional argument is `closed` if it is a bool, and else `size`.

    It needs a `size`, or a `Predicate.ArgType` for each argument in `arg_types`; by default they
    are strings. Without `closed`, it is closed if it has no targets. `evaluations` are as in a
    configuration.

    Args:
        raw_name: Its name, in any case.
        *arguments: `closed`, which 2.4 leaves out; then `size`, `arg_types` and `evaluations`.
        **named: The same by name.
    """

    class ArgType(enum.Enum):
        UNIQUE_STRING_ID = "UniqueStringID"
        UNIQUE_INT_ID = "UniqueIntID"
        STRING = "String"
        INT = "Integer"
        LONG = "Long"
        DOUBLE = "Double"

    STRING_TYPES: ClassVar = {ArgType.UNIQUE_STRING_ID, ArgType.STRING}
    INT_TYPES: ClassVar = {ArgType.UNIQUE_INT_ID, ArgType.INT, ArgType.LONG}
    FLOAT_TYPES: ClassVar = {ArgType.DOUBLE}
    DEFAULT_ARG_TYPE = ArgType.UNIQUE_STRING_ID
    DEFAULT_FILE_DELIMITER = "\t"
    DEFAULT_TRUTH_VALUE = 1.0

    def __init__(self, raw_name: str, *arguments: Any, **named: Any) -> None:
        is_older = bool(arguments) and pd.api.types.is_bool(arguments[0])
        names = ("closed", "size", "arg_types", "evaluations")[not is_older :]
        self._name = self.normalize_name(raw_name)
        self._declare(**dict(zip(names[: len(arguments)], arguments, strict=True)), **named)
        self.clear_data()

    def _declare(
        self,
        closed: bool | None = None,
        size: int | None = None,
        arg_types: Iterable[ArgType] | None = None,
        evaluations: Iterable[Any] = (),
    ) -> None:
        self._types = [self.DEFAULT_ARG_TYPE] * (size or 0) if arg_types is None else [*arg_types]
        if not self._types or size not in (None, len(self._types)):
            raise PredicateError(f"{self._name} needs a size of 1 or more, or that many arg_types")
        if not all(isinstance(kind, self.ArgType) for kind in self._types):
            raise PredicateError(f"the arg_types of {self._name} must be of Predicate.ArgType")
        #: None unless it was declared as before pslpython 2.4.
        self.declared_closed, self._evaluations = closed, list(evaluations)

    def add_data(self, partition: Partition, data: Any) -> "Predicate":
        """Add `data`, a frame or a list of rows, to a `partition`. Columns count by position."""
        frame, size = pd.DataFrame(data), len(self)
        if len(frame):
            self._check(partition, frame.shape[1])
            frame = frame.set_axis(range(frame.shape[1]), axis="columns")
            if frame.shape[1] == size:
                frame[size] = self.DEFAULT_TRUTH_VALUE
            self._append(partition, frame)
        return self

    def add_data_row(
        self, partition: Partition, args: Sequence[Any], truth_value: float = DEFAULT_TRUTH_VALUE
    ) -> "Predicate":
        """Add the atom with the constants `args` and this `truth_value` to a `partition`."""
        if isinstance(args, str) or len(args) != len(self):
            raise PredicateError(f"{self._name} needs a list of {len(self)} constants: {args!r}")
        self._check(partition, len(args))
        self._rows[partition].append([*args, truth_value])
        return self

    def add_data_file(
        self,
        partition: Partition,
        path: str | os.PathLike[str],
        has_header: bool = False,
        delim: str = DEFAULT_FILE_DELIMITER,
    ) -> "Predicate":
        """Add the file at `path` to a `partition`. `delim` splits it; `has_header` skips a line."""
        os.stat(path)  # scripts catch FileNotFoundError
        try:
            frame = self._read(Path(path), has_header, delim)
            return self.add_data(partition, frame.apply(self._typed))
        except pd.errors.EmptyDataError:
            return self
        except InputError as error:
            raise PredicateError(str(error)) from None
        except (PredicateError, ValueError) as error:
            raise PredicateError(f"{path}: {error}") from None

    def add_observed_data(self, data: Any) -> "Predicate":
        """`add_data`, with these `data` as observations."""
        return self.add_data(Partition.OBSERVATIONS, data)

    def add_target_data(self, data: Any) -> "Predicate":
        """`add_data`, with these `data` as targets."""
        return self.add_data(Partition.TARGETS, data)

    def add_truth_data(self, data: Any) -> "Predicate":
        """`add_data`, with these `data` as truth."""
        return self.add_data(Partition.TRUTH, data)

    def clear_data(self) -> "Predicate":
        """Empty all its partitions."""
        self._data = {part: pd.DataFrame(columns=range(len(self) + 1)) for part in Partition}
        # Rows wait in lists: a frame for each would take time in the square of their number.
        self._rows: dict[Partition, list[list[Any]]] = {part: [] for part in Partition}
        return self

    def data(self) -> dict[Partition, Any]:
        """A frame for each partition, with numbered columns. The last has the values."""
        for partition in Partition:
            self._append(partition, None)
        return self._data

    def closed(self) -> bool:
        """As it was declared; or else, whether it has no targets."""
        if self.declared_closed is None:
            return not len(self.data()[Partition.TARGETS])
        return self.declared_closed

    def name(self) -> str:
        """In capitals."""
        return self._name

    def types(self) -> list[ArgType]:
        """One for each argument."""
        return self._types

    def __len__(self) -> int:
        return len(self._types)

    def __repr__(self) -> str:
        return f"{self._name}/{len(self)}"

    def to_dict(self) -> dict[str, Any]:
        """Its section of a configuration."""
        rows = {
            p.value: frame.astype(object).to_numpy().tolist() for p, frame in self.data().items()
        }
        return {**self.section(), **rows}

    def section(self) -> Mapping[str, Any]:
        """The same, with frames in place of lists of rows."""
        declared = {"name": self._name, "arity": len(self), "evaluations": list(self._evaluations)}
        declared |= {"types": [kind.value for kind in self._types]}
        declared |= {"force-open": True} if self.declared_closed in (False,) else {}
        return declared | {partition.value: frame for partition, frame in self.data().items()}

    @staticmethod
    def normalize_name(name: str) -> str:
        """The `name` as a model knows it."""
        return name.upper()

    def _check(self, partition: Partition, columns: int) -> None:
        if not isinstance(partition, Partition):
            raise PredicateError(f"{partition!r} is not a vertexadmm.programs.pslpython Partition")
        if columns not in (len(self), len(self) + 1):
            wanted = f"{len(self)} columns, or one more for values"
            raise PredicateError(f"{self._name} needs {wanted}, not {columns}")

    def _append(self, partition: Partition, frame: Any) -> None:
        """Add the waiting rows, and then the frame if there is one."""
        rows, self._rows[partition] = self._rows[partition], []
        added = [pd.DataFrame(rows)] if rows else []
        if added := added + ([] if frame is None else [frame]):
            old, added = self._data[partition], [*map(self._with_whole_ids, added)]
            self._data[partition] = pd.concat([old] * bool(len(old)) + added, ignore_index=True)

    def _with_whole_ids(self, frame: Any) -> Any:
        """An array with values makes floats of its ids. Joined so, 7 would become "7.0"."""
        floats = frame.iloc[:, : len(self)].select_dtypes("float")
        are_whole = ((floats % 1 == 0) & (floats.abs() < 2**63)).all(skipna=False)
        places = (p for p in floats.columns[are_whole] if self._types[p] not in self.FLOAT_TYPES)
        return frame.astype(dict.fromkeys(places, "int64"))

    def _read(self, path: Path, has_header: bool, delim: str) -> Any:
        if delim not in _USUAL_DELIMITERS:  # such as "|", or a regular expression
            as_written = {"dtype": str, "keep_default_na": False, "quoting": csv.QUOTE_NONE}
            content = io.BytesIO(read_utf8(path))
            return pd.read_csv(
                content, sep=delim, header=None, skiprows=int(has_header), **as_written
            )
        kinds = [TYPES[kind.value] for kind in self._types]
        # The default is no statement about the file, so its separator is then detected.
        separator = None if delim == self.DEFAULT_FILE_DELIMITER else delim
        table = read_table(
            path, [*kinds, "number"], len(self), separator=separator, first_line=1 + has_header
        ).drop("line")
        return pd.DataFrame({place: column.to_numpy() for place, column in enumerate(table)})

    def _typed(self, column: Any) -> Any:
        """Text that stands for numbers becomes numbers, as in any frame that pandas has read."""
        is_text = column.name < len(self) and self._types[column.name] in self.STRING_TYPES
        return with_numbers(column) if is_text else pd.to_numeric(column)


def with_numbers(texts: Any) -> Any:
    """A column of integers, if that loses nothing. `007` and `7` are different constants."""
    return texts.astype("int64") if texts.str.fullmatch("0|-?[1-9][0-9]{0,17}").all() else texts
