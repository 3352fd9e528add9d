"""A worker's state as arrays that fit any partition: each row goes by its number in the graph."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .. import arrays
from ..arrays import Array
from ..engine import bitsets
from ..engine.runtime.state import State
from ..engine.steps import EDGES
from ..errors import InputError
from ..formats.container import Stored
from .stored_names import StoredNames

SPACE_NAMES = {0: "side 0", 1: "side 1", EDGES: "edges"}


def of(state: State, stored: StoredNames) -> dict[str, Array]:
    """The shard's masters and edges. Between supersteps a mirror holds nothing of its own."""
    arrays = {}
    for space, names in _fields_by_space(state).items():
        count = None if space == EDGES else state.shard.sides[space].masters
        arrays[f"numbers {SPACE_NAMES[space]}"] = _numbers(state, space)[:count]
        for name in names:
            place, field = state.layout.places[name], state.fields[name]
            if place.is_list:
                arrays[f"lengths {stored(name)}"], arrays[f"field {stored(name)}"] = _read_lists(
                    state, name
                )
            elif place.lengths:
                lengths = arrays[f"lengths {stored(name)}"] = state.fields[place.lengths][:count]
                arrays[f"field {stored(name)}"] = field[: int(lengths.sum())]
            else:
                arrays[f"field {stored(name)}"] = field[:count]
    for space, mask in enumerate(state.awake_masks()):
        arrays[f"awake {SPACE_NAMES[space]}"] = mask
    return arrays


@contextlib.contextmanager
def opened_part(index: Stored, number: int) -> Iterator[Stored]:
    fingerprint, tag = index.header["fingerprint"], index.header["tag"]
    with Stored(part_path(index.path, tag, number), "checkpoint part") as part:
        if [part.header[key] for key in ("fingerprint", "tag", "part")] != [
            fingerprint,
            tag,
            number,
        ]:
            raise InputError("this part belongs to another checkpoint", part.path)
        yield part


def part_path(index: Path, tag: str, number: int) -> Path:
    return index.with_suffix(f".{tag}.part-{number}")


class Loader:
    """Fills a state from the parts of a checkpoint, holding one array of one part at a time."""

    def __init__(self, state: State, stored: StoredNames, only: tuple[str, ...] = ()) -> None:
        self._state, self._stored, self._names = state, stored, _fields_by_space(state)
        if only:
            spaces = {state.layout.places[name].space for name in only}
            self._names = {s: [n for n in self._names[s] if n in only] for s in spaces}
        self._missing = {space: len(_numbers(state, space)) for space in self._names}
        self._awake = [np.zeros(side.size, bool) for side in state.shard.sides]
        self._orders: dict[int, tuple[Array, Array]] = {}

    @property
    def is_complete(self) -> bool:
        return not any(self._missing.values())

    def take(self, part: Stored) -> None:
        for space in [space for space, count in self._missing.items() if count]:
            rows, places = self._match(space, part.array(f"numbers {SPACE_NAMES[space]}"))
            if not len(rows):
                continue
            self._missing[space] -= len(rows)
            if space != EDGES:
                self._awake[space][places] = part.array(f"awake {SPACE_NAMES[space]}")[rows]
            for name in self._names[space]:
                if name not in self._stored.added_fields or f"field {name}" in part:
                    self._take_field(part, name, rows, places)

    def _take_field(self, part: Stored, name: str, rows: Array, places: Array) -> None:
        state, values = self._state, part.array(f"field {self._stored(name)}")
        place = state.layout.places[name]
        part.require(values.dtype.kind == np.dtype(place.dtype).kind)
        if not (place.is_list or place.lengths):
            state.fields[name][places] = values[rows].reshape(len(rows), *place.shape)
            return
        part.require(values.dtype == place.dtype)
        lengths = part.array(f"lengths {self._stored(name)}").astype(np.int64)
        part.require(lengths.min() >= 0 and lengths.sum() == len(values))
        items = values[arrays.items_of(arrays.starts_of(lengths), rows)]
        if place.lengths:
            starts = arrays.starts_of(state.fields[place.lengths])
            state.fields[name][arrays.items_of(starts, places)] = items
        else:
            _write_lists(state, name, places, lengths[rows], items)

    def finish(self) -> None:
        state = self._state
        for space, side in enumerate(state.shard.sides):
            state.awake[space][:] = bitsets.set_of(self._awake[space][: side.masters], side.size)
            for name in self._names[space]:
                if state.layout.places[name].combine:  # a mirror holds what it has yet to pass on
                    state.fields[name][side.masters :] = state.layout.fields[name].initial

    def _match(self, space: int, numbers: Array) -> tuple[Array, Array]:
        """The rows of a part that this shard holds too, and their places in the shard."""
        held = _numbers(self._state, space)
        if np.array_equal(held[: len(numbers)], numbers):
            return (rows := np.arange(len(numbers))), rows
        if space not in self._orders:
            order = np.argsort(held)
            self._orders[space] = order, held[order]
        order, ascending = self._orders[space]
        found = np.searchsorted(ascending, numbers).clip(max=len(held) - 1)
        rows = np.flatnonzero(ascending[found] == numbers)
        return rows, order[found[rows]]


def _numbers(state: State, space: int) -> Array:
    assert state.shard.numbers is not None
    return state.shard.numbers[space]


def _fields_by_space(state: State) -> dict[int, list[str]]:
    names: dict[int, list[str]] = {space: [] for space in range(len(state.shard.sides))}
    for name in state.layout.state_names:
        names.setdefault(state.layout.places[name].space, []).append(name)
    return names


def _read_lists(state: State, name: str) -> tuple[Array, Array]:
    """The length of each master's list, and all their items. `kernels.boxes` has their layout."""
    place = state.layout.places[name]
    numbers = np.arange(state.shard.sides[place.space].masters, dtype=np.int32)
    sizes, content = state.read_boxes(state.fields[name], numbers)
    words, content = sizes // 8, np.append(content.view(np.int64), 0)
    starts, items = np.cumsum(words) - words, content.view(place.dtype)
    lengths = np.where(words > 0, content[starts], 0)
    return lengths, items[_spans((starts + 1) * (8 // items.itemsize), lengths)]


def _write_lists(state: State, name: str, places: Array, lengths: Array, items: Array) -> None:
    per_word = 8 // items.itemsize
    words = 1 + -(-lengths // per_word)
    content, starts = np.zeros(words.sum(), np.int64), np.cumsum(words) - words
    content[starts] = lengths
    content.view(items.dtype)[_spans((starts + 1) * per_word, lengths)] = items
    state.fill_boxes(state.fields[name], places.astype(np.int32), 8 * words, content)


def _spans(starts: Array, lengths: Array) -> Array:
    """The indices in all these ranges, end to end."""
    shifts = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    indices: Array = shifts + np.arange(len(shifts))
    return indices
