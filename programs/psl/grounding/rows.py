"""Rows of substitutions, whose columns are fetched only when they are used.

There is a column "?X" of codes for each variable X, and for the atom at place `p` in the rule the
columns "value p" and "target p".
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from vertexadmm.extend import Array

from ..data.index import Index

#: The places that the last choice of rows took, and the choices before it; or None.
_Path = tuple[Array, "_Path"] | None
#: An array, and the choices that lead from its items to the rows.
_Column = tuple[Array, _Path]


def column_of(variable: str) -> str:
    return f"?{variable}"


def value_of(place: int) -> str:
    return f"value {place}"


def target_of(place: int) -> str:
    return f"target {place}"


class Rows:
    """Choosing rows moves no data, so a wide step of a join pays only for the columns it tests."""

    def __init__(self, length: int, columns: Mapping[str, Array] | None = None) -> None:
        self._length = length
        self._columns: dict[str, _Column] = {n: (a, None) for n, a in (columns or {}).items()}
        self._composed: dict[tuple[int, ...], tuple[Array, ...]] = {}

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __getitem__(self, name: str) -> Array:
        array, path = self._columns[name]
        if path:
            array = array.take(self._places(*path))
            self._columns[name] = (array, None)
        return array

    @staticmethod
    def concatenate(pieces: Sequence["Rows"], like: "Rows") -> "Rows":
        """All their rows, with the columns of `like`, which has no row."""
        columns = {name: np.concatenate([rows[name] for rows in (like, *pieces)]) for name in like}
        return Rows(sum(map(len, pieces)), columns)

    def fetched(self, names: Iterable[str]) -> "Rows":
        """These columns alone, which keep none of the steps that led to them alive."""
        return Rows(self._length, {name: self[name] for name in names})

    def take(self, places: Array) -> "Rows":
        columns = {n: (array, (places, path)) for n, (array, path) in self._columns.items()}
        return _rows(len(places), columns)

    def where(self, mask: Array) -> "Rows":
        places = mask.nonzero()[0]
        return self if len(places) == self._length else self.take(places)

    def between(self, first: int, stop: int) -> "Rows":
        columns = {
            name: (array, (path[0][first:stop], path[1])) if path else (array[first:stop], None)
            for name, (array, path) in self._columns.items()
        }
        return _rows(min(stop, self._length) - first, columns)

    def beside(self, other: "Rows") -> "Rows":
        """These columns, and those that only the other has."""
        return _rows(self._length, other._columns | self._columns)

    def with_columns(self, columns: Mapping[str, Array]) -> "Rows":
        return Rows(self._length, columns).beside(self)

    def renamed(self, sources: Mapping[str, str]) -> "Rows":
        """A column for each key, which is the one that its value names."""
        return _rows(self._length, {new: self._columns[old] for new, old in sources.items()})

    def only(self, names: Iterable[str]) -> "Rows":
        return self.renamed({name: name for name in names})

    def grouped(self, names: Sequence[str]) -> Index:
        return Index([self[name] for name in names], self._length)

    def groups_in(self, index: Index, names: Sequence[str]) -> Array:
        return index.find([self[name] for name in names], self._length)

    def _places(self, places: Array, earlier: _Path) -> Array:
        """From the last step back, which costs these rows and not those of the steps before."""
        while earlier:
            step, earlier = earlier
            key = (id(step), id(places))
            if key not in self._composed:  # it holds the arrays, so that their ids stay theirs
                self._composed[key] = (step.take(places), step, places)
            places = self._composed[key][0]
        return places


def _rows(length: int, columns: Mapping[str, _Column]) -> Rows:
    rows = Rows(length)
    rows._columns = dict(columns)
    return rows
