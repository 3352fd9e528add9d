"""Group rows by the codes in some of their columns, and find the group for given codes.

An index is a trie with a level for each column. A level turns a group of the level before it and a
code into a group of its own: by position if its table is well filled, and otherwise by hashing.
"""

import functools
from collections.abc import Sequence

import numpy as np

from vertexadmm.extend import Array, kernel, unsigned

# With so many cells a row, a table by position is no larger than a hash table. One that fits in
# the processor's cache is the faster at several times that.
_CELLS_PER_ROW, _CELLS_PER_ROW_IN_CACHE, _CELLS_IN_CACHE = 6, 32, 1 << 22
# So many members of a group are copied whether it has them or not, which spares a hard branch.
_FEW = 4


class Index:
    """Groups are numbered as they first appear. So if no row repeats, its group is its place."""

    def __init__(self, columns: Sequence[Array], rows: int) -> None:
        #: The group of each row, and how many there are.
        self.groups, self.count = np.zeros(rows, np.int32), min(rows, 1)
        self._levels: list[tuple[int, int, Array, Array]] = []
        for codes in columns if rows else ():
            self._add_level(codes)

    def find(self, columns: Sequence[Array], rows: int) -> Array:
        """The group that has each row's codes, or -1."""
        groups = np.zeros(rows, np.int64) if self.count else np.full(rows, -1)
        for codes, level in zip(columns, self._levels, strict=False):
            _find(groups, codes, *level)
        return groups

    @functools.cached_property
    def lists(self) -> tuple[Array, Array]:
        """Where each group starts among the rows sorted by group, and those rows, padded."""
        starts = np.zeros(self.count + 2, np.int32)
        members = np.zeros(len(self.groups) + _FEW, np.int32)
        _sort_into_groups(self.groups, starts, members)
        return starts[:-1], members

    @functools.cached_property
    def sizes(self) -> Array:
        """The number of rows in each group, and a last 0 for the group -1."""
        starts = self.lists[0]
        sizes = np.zeros(self.count + 1, np.int64)
        np.subtract(starts[1:], starts[:-1], out=sizes[:-1])
        return sizes

    @functools.cached_property
    def largest(self) -> int:
        return min(self.count, 1) if self.count == len(self.groups) else int(self.sizes.max())

    def first_rows(self) -> Array:
        starts, members = self.lists
        return members.take(starts[:-1])

    def _add_level(self, codes: Array) -> None:
        rows, low = len(codes), int(codes.min())
        span = int(codes.max()) - low + 1
        in_cache = min(_CELLS_PER_ROW_IN_CACHE * rows, _CELLS_IN_CACHE)
        if self.count * span <= max(_CELLS_PER_ROW * rows, in_cache):
            table, keys = np.zeros(self.count * span, np.int32), np.empty(0, np.int64)
        else:
            table, keys = np.zeros(2 << rows.bit_length(), np.int32), np.empty(rows, np.int64)
        self.count = _number(self.groups, codes, low, span, table, keys)
        self._levels.append((low, span, table, keys[: self.count]))


class Partners:
    """The pairs of a row and a member of its group in an index, by row and then by member."""

    def __init__(self, index: Index, groups: Array) -> None:
        self._index, self._groups = index, groups
        #: For each row.
        self.counts = index.sizes.take(groups)
        self.total = int(self.counts.sum())

    def between(self, first: int, stop: int) -> tuple[Array, Array]:
        """The rows and the members of the pairs from number `first` up to `stop`."""
        rows, members = np.empty((2, min(stop, self.total) - first), np.int64)
        row = int(self._ends.searchsorted(first, "right")) if first else 0
        skipped = first - int(self._ends[row - 1]) if row else first
        _list_pairs(row, skipped, self._groups, self.counts, *self._index.lists, rows, members)
        return rows, members

    def all(self) -> tuple[Array, Array]:
        return self.between(0, self.total)

    def at(self, numbers: Array) -> tuple[Array, Array]:
        rows, (starts, members) = self._ends.searchsorted(numbers, "right"), self._index.lists
        return rows, members[starts[self._groups[rows] + 1] - (self._ends[rows] - numbers)]

    @functools.cached_property
    def _ends(self) -> Array:
        return np.cumsum(self.counts)


def _slot_of(key: int, table: Array, keys: Array) -> int:
    """The slot that has the key's group plus 1, or the empty one that is to have it."""
    hashed = (np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    slot = int(np.int64((hashed * np.uint64(len(table))) >> np.uint64(32)))
    while table[unsigned(slot)] and keys[unsigned(table[unsigned(slot)] - 1)] != key:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel
def _number(groups: Array, codes: Array, low: int, span: int, table: Array, keys: Array) -> int:
    """Divide the groups further by their codes. Without room for `keys`, a key is its own slot."""
    count = 0
    for row in range(len(groups)):
        key = groups[row] * span + codes[row] - low
        slot = unsigned(_slot_of(key, table, keys) if len(keys) else key)
        if not table[slot]:
            if len(keys):
                keys[count] = key
            count += 1
            table[slot] = count
        groups[row] = table[slot] - 1
    return count


@kernel
def _find(groups: Array, codes: Array, low: int, span: int, table: Array, keys: Array) -> None:
    for row in range(len(groups)):
        group, step = groups[row], codes[row] - low
        if group < 0 or not 0 <= step < span:
            groups[row] = -1
        elif len(keys):
            groups[row] = table[unsigned(_slot_of(group * span + step, table, keys))] - 1
        else:
            groups[row] = table[unsigned(group * span + step)] - 1


@kernel
def _sort_into_groups(groups: Array, starts: Array, members: Array) -> None:
    """A counting sort, whose cursors end as the groups' starts."""
    for row in range(len(groups)):
        starts[unsigned(groups[row] + 2)] += 1
    for group in range(2, len(starts)):
        starts[group] += starts[group - 1]
    for row in range(len(groups)):
        cursor = unsigned(groups[row] + 1)
        members[unsigned(starts[cursor])] = row
        starts[cursor] += 1


@kernel
def _list_pairs(
    row: int,
    skipped: int,
    groups: Array,
    counts: Array,
    starts: Array,
    lists: Array,
    rows: Array,
    members: Array,
) -> None:
    pair = 0
    while pair < len(rows):
        first = starts[unsigned(max(groups[unsigned(row)], 0))] + skipped
        count = counts[unsigned(row)] - skipped
        if count <= _FEW <= len(rows) - pair:
            _put_pairs(row, lists[unsigned(first) :], _FEW, pair, rows, members)
        else:
            _put_pairs(
                row, lists[unsigned(first) :], min(count, len(rows) - pair), pair, rows, members
            )
        row, skipped, pair = row + 1, 0, pair + count


def _put_pairs(row: int, own: Array, count: int, pair: int, rows: Array, members: Array) -> None:
    for step in range(count):
        rows[unsigned(pair + step)], members[unsigned(pair + step)] = row, own[step]
