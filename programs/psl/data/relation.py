"""One predicate's listed atoms, and the ways in which rules reach them."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vertexadmm.extend import Array

from .index import Index, Partners

#: The name of the column of values, in tables of results.
VALUE = "value"
#: In place of a target's number.
OBSERVED, UNLISTED = -1, -2
# Above any code, so that no two pairs of codes make the same word.
_MULTIPLIER = 2**32 + 0x1E3779B9


def atom_text(predicate: str, constants: Sequence[object]) -> str:
    return f"{predicate}({', '.join(repr(str(constant)) for constant in constants)})"


class Atoms(NamedTuple):
    #: The codes of each argument's constants.
    columns: Sequence[Array]
    #: NaN where none was given.
    values: Array

    @property
    def size(self) -> int:
        return len(self.values)

    @staticmethod
    def joined(parts: Sequence["Atoms"]) -> "Atoms":
        columns = zip(*(part.columns for part in parts), strict=True)
        values = np.concatenate([part.values for part in parts])
        return Atoms(list(map(np.concatenate, columns)), values)

    def take(self, rows: Array) -> "Atoms":
        return Atoms([column[rows] for column in self.columns], self.values[rows])

    def followed_by(self, other: "Atoms") -> "Atoms":
        if not (self.size and other.size):
            return self if self.size else other
        return Atoms.joined([self, other])

    def with_default(self, value: float) -> "Atoms":
        if not (missing := np.isnan(self.values)).any():
            return self
        return self._replace(values=np.where(missing, value, self.values))

    def has_repeats(self) -> bool:
        """Sorting a word for each atom is quicker than an index, which decides if two are equal."""
        words = self.columns[0].astype(np.int64)
        for column in self.columns[1:]:
            words *= _MULTIPLIER
            words += column
        if (words[1:] > words[:-1]).all():
            return False
        words.sort()
        return bool((words[1:] == words[:-1]).any()) and self.grouped().count < self.size

    def grouped(self) -> Index:
        """Equal atoms share a group."""
        return Index(self.columns, self.size)


class Pattern(NamedTuple):
    """What an atom of a rule asks of a listed atom."""

    #: Pairs of an argument's position and its constant's code.
    constants: tuple[tuple[int, int], ...]
    #: Pairs of positions that have the same variable.
    repeats: tuple[tuple[int, int], ...]
    #: An observation's value must be more than this.
    above: float


class Selection(NamedTuple):
    #: The rows that fit a pattern; None for all.
    rows: Array | None
    #: Those of their indexes that have been made, by the positions of the arguments.
    indexes: dict[tuple[object, ...], Index]


class Relation:
    """It never changes, so it keeps the indexes that rules have needed.

    A target's value is 0 here, so that summing values gives a ground rule's constant part.
    """

    def __init__(self, atoms: Atoms, targets: Array, is_open: bool) -> None:
        self.atoms, self.is_open = atoms, is_open
        #: For each atom, its number as a target, or OBSERVED.
        self.targets = targets
        self._whole = Selection(None, {})
        self._selections: dict[Pattern, Selection] = {}

    def __len__(self) -> int:
        return self.atoms.size

    def index(self, positions: tuple[int, ...] | None = None) -> Index:
        """By the arguments at these rising positions. By default all, which gives atoms' rows."""
        positions = tuple(range(len(self.atoms.columns))) if positions is None else positions
        if positions not in self._whole.indexes:
            columns = [self.atoms.columns[position] for position in positions]
            self._whole.indexes[positions] = Index(columns, len(self))
        return self._whole.indexes[positions]

    def find(self, columns: Sequence[Array]) -> Array:
        """The row of the atom with each row of arguments, or -1."""
        return self.index().find(columns, len(columns[0]))

    def target_rows(self) -> Array:
        return np.flatnonzero(self.targets >= 0)

    def select(self, pattern: Pattern) -> Selection:
        if pattern not in self._selections:
            rows = self._fitting(pattern)
            is_whole = rows is None or len(rows) == len(self)
            self._selections[pattern] = self._whole if is_whole else Selection(rows, {})
        return self._selections[pattern]

    @functools.cached_property
    def padded(self) -> tuple[Array, Array]:
        """The values and the targets, with a last item for the row -1 of `find`."""
        return np.append(self.atoms.values, 0.0), np.append(self.targets, np.int32(UNLISTED))

    @functools.cached_property
    def observed_range(self) -> tuple[float, float]:
        """The least and the greatest observation. Without any, the first is the greater."""
        values = self.atoms.values[self.targets < 0] if self.is_open else self.atoms.values
        return float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))

    def fitting(self, pattern: Pattern, rows: Array) -> Array:
        """Those that fit the pattern, among rows that have its constants."""
        mask = self._fits(pattern, rows)
        return rows if mask is None else rows[mask]

    def with_atoms(self, atoms: Atoms, targets: Array, stays_open: bool) -> "Relation":
        """An atom that was listed keeps its row, and so its ground rules keep their places."""
        rows = self.find(atoms.columns)
        is_new = rows < 0
        size, columns = len(self) + int(is_new.sum()), self.atoms.columns
        rows[is_new] = np.arange(len(self), size)
        if size > len(self):
            columns = list(map(np.append, columns, atoms.take(is_new).columns))
        values, numbers = np.empty(size + 1), np.empty(size + 1, np.int32)
        values[: len(self)], numbers[: len(self)] = self.atoms.values, self.targets
        values[rows], numbers[rows] = atoms.values, targets
        values[size], numbers[size] = 0.0, UNLISTED
        is_open = stays_open or bool(numbers.max() >= 0)
        changed = Relation(Atoms(columns, values[:size]), numbers[:size], is_open)
        # What is known already need not be found again. A range that is too wide only costs time.
        changed.padded = values, numbers
        least, greatest = self.observed_range
        observed = atoms.values[targets < 0]
        changed.observed_range = observed.min(initial=least), observed.max(initial=greatest)
        if size == len(self):
            changed._whole = self._whole
        return changed

    def _fitting(self, pattern: Pattern) -> Array | None:
        if pattern.constants:
            index = self.index(tuple(position for position, _ in pattern.constants))
            wanted = [np.full(1, code, np.int32) for _, code in pattern.constants]
            return self.fitting(pattern, Partners(index, index.find(wanted, 1)).all()[1])
        mask = self._fits(pattern, slice(None))
        return None if mask is None else np.flatnonzero(mask)

    def _fits(self, pattern: Pattern, among: Array | slice) -> Array | None:
        """A mask, or None for all. The pattern's constants are not tested."""
        columns = self.atoms.columns
        masks = [columns[one][among] == columns[other][among] for one, other in pattern.repeats]
        if self.observed_range[0] <= pattern.above:
            masks.append((self.atoms.values[among] > pattern.above) | (self.targets[among] >= 0))
        return functools.reduce(np.logical_and, masks) if masks else None
