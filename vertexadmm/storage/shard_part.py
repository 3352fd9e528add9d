"""One worker's view of a run from shards: its own file, and what it can ask the other workers."""

import contextlib
import copy
import functools
import re
import shutil
from collections.abc import Callable, Container, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, first_true
from ..engine.compile.loops import PREFETCH_DISTANCE, UNROLLED_DEGREES
from ..engine.layout import Layout
from ..engine.placement.first_values import (
    counted_edges,
    filled,
    first_values,
    given_edge_field,
    rows_by_id,
)
from ..engine.placement.replicas import links_to
from ..engine.placement.shard import Replicas, Shard
from ..engine.runtime.variable_exchange import VariableExchange
from ..engine.steps import EDGES
from ..errors import InputError, ProgramError, WorkerError
from ..formats.container import Stored
from ..formats.output import drafted
from ..graph import Graph
from ..graph.keyed import by_id
from ..graph.vertex_ids import VertexIds, objects
from ..program import Program
from .shard_files import ShardSet, id_block, unpack_texts
from .state_arrays import SPACE_NAMES


class Column(NamedTuple):
    """As a field's first values: those that the shards hold under this name."""

    name: str


class Part:
    """The methods that say "together" must be called by every worker, in the same order."""

    def __init__(
        self, shards: ShardSet, stored: Stored, rank: int, variable_exchange: VariableExchange
    ) -> None:
        self.shards, self.stored = shards, stored
        self.rank, self._variable_exchange = rank, variable_exchange
        self._last = len(shards.sizes) - 1
        self._own_ids = functools.cache(self._read_ids)

    def numbers(self, space: int) -> Array:
        """The numbers in the whole graph of the shard's edges, or its masters and then mirrors."""
        return self.stored.array(f"numbers {SPACE_NAMES[space]}")

    def masters(self, space: int) -> Array:
        return self.numbers(space)[: self.shards.starts[space][self.rank, 0]]

    def edge_ends(self) -> tuple[Array, Array]:
        sources = np.repeat(self.numbers(0), np.diff(self.stored.array("offsets")))
        return sources, self.numbers(self._last)[self.stored.array("targets")]

    def ids_of(self, space: int, numbers: Array) -> Array:
        """Together: the user's ids of any vertices."""
        block = id_block(self.shards.sizes[space], self.shards.parts)
        distinct, places = np.unique(numbers, return_inverse=True)
        bounds = np.searchsorted(distinct, np.arange(1, self.shards.parts) * block)
        questions = self._variable_exchange.exchange(np.split(distinct, bounds))
        own = self._own_ids(space).array
        answers = self._variable_exchange.exchange(
            [own[asked - self.rank * block] for asked in questions]
        )
        ids: Array = np.concatenate(answers)[places]
        return ids

    def numbers_of(self, space: int, ids: Iterable[Any]) -> Array:
        """Together, and each with the same ids: their vertex numbers."""
        wanted, block = list(ids), id_block(self.shards.sizes[space], self.shards.parts)
        places = self._own_ids(space).find(wanted)
        found = np.where(places < 0, -1, places.astype(np.int64) + self.rank * block)
        numbers: Array = np.max(self.share(found), axis=0)
        if (unknown := first_true(numbers < 0)) is not None:
            cause = f"the graph has no vertex {str(wanted[unknown])!r}"
            raise InputError(cause, self.shards.folder)
        return numbers

    def share(self, value: Any) -> list[Any]:
        """Together: every worker's `value`."""
        return self._variable_exchange.exchange([value] * self.shards.parts)

    def publish(self, folder: Path, writers: Mapping[str, Callable[[Path], object]]) -> None:
        """Together: write files, and replace earlier ones only if every worker has succeeded."""
        with contextlib.ExitStack() as stack:
            try:
                commit, failure = stack.enter_context(drafted(folder, writers)), None
            except OSError as error:
                failure = f"{error.filename}: {error.strerror}"
            if not (failure := next(filter(None, self.share(failure)), None)):
                folder.mkdir(parents=True, exist_ok=True)
                commit()
        self.share(None)  # a failure ends every worker, so all clear up first
        if failure:
            raise WorkerError(failure)

    def load(
        self,
        program: Program,
        layout: Layout,
        chosen: Mapping[str, Any],
        derived: Mapping[str, Array],
        sources: list[Any] | None,
    ) -> tuple[Shard, dict[str, Any]]:
        """Together: the shard with its first values, and the first values that are uniform.

        `chosen` has first values for the whole graph, and `derived` for this shard alone.
        """
        stored = self.stored
        sides = tuple(self._replicas(space) for space in range(self._last + 1))
        offsets, targets = stored.array("offsets"), stored.array("targets", PREFETCH_DISTANCE)
        edges = len(targets) - PREFETCH_DISTANCE
        # Compiled code trusts these, so a checksum that merely matches is not enough.
        stored.require(offsets.dtype == targets.dtype == np.int32)
        stored.require(
            offsets.shape == (sides[0].size + 1,) and (offsets[0], offsets[-1]) == (0, edges)
        )
        stored.require(
            np.diff(offsets).min(initial=0) >= 0 and _within(targets[:edges], sides[-1].size)
        )

        local = Graph.__new__(Graph)
        local._store(tuple(side.size for side in sides), offsets, targets[:edges], None)
        program = copy.copy(program)
        program._first_values = {**dict(self._first_values(layout, chosen, derived)), **derived}
        values, uniform = first_values(program, layout, local, None)
        for name, place in layout.places.items():
            if place.is_given and place.space == EDGES and name != "weight":
                values[name] = self._given_to_edges(name)
            elif place.is_given and place.space != EDGES:
                values[name] = self._given(name.split()[0], place.space, layout, sources)
                stored.require(values[name].shape == (sides[place.space].size,))
        # Only the fused pass has a use for groups, and it needs no more than equal degrees.
        classes = np.diff(offsets[: sides[0].masters * self._last + 1]).clip(
            max=UNROLLED_DEGREES + 1
        )
        groups = np.flatnonzero(np.diff(classes, prepend=-1, append=-1)).astype(np.int32)
        return Shard(sides, offsets, targets, groups, values), uniform

    def _replicas(self, space: int) -> Replicas:
        """A shard names its mirrors' masters, and hears from the others whom they mirror."""
        all_starts = self.shards.starts[space]
        starts, masters = all_starts[self.rank], self.stored.array(f"masters {SPACE_NAMES[space]}")
        self.stored.require(
            masters.dtype == np.int32 and masters.shape == (starts[-1] - starts[0],)
        )
        by_owner = np.split(masters, starts[1:-1] - starts[0])
        for owner, numbers in enumerate(by_owner):
            self.stored.require(
                _within(numbers, all_starts[owner, 0]) and (np.diff(numbers) > 0).all()
            )
        messages = self._variable_exchange.exchange_bytes(
            [numbers.tobytes() for numbers in by_owner]
        )
        mirrored = [np.frombuffer(message, np.int32) for message in messages]
        links = links_to(
            zip(all_starts[:, self.rank], mirrored, strict=True), len(messages), starts[0]
        )
        return Replicas(starts, masters, links)

    def _first_values(
        self, layout: Layout, chosen: Mapping[str, Any], known: Container[str]
    ) -> Iterable[tuple[str, Any]]:
        for name, place in layout.places.items():
            is_given = place.is_given and name != "weight"
            if place.combine or place.is_list or is_given or name in known:
                continue
            value, prefix = chosen.get(name, Column(name)), f"column {SPACE_NAMES[place.space]} "
            # A model's columns were stored for its built-in program, and a graph's were not.
            may_be_stored = bool(self.shards.model) or not layout.fields[name].is_built_in
            is_stored = may_be_stored and prefix + name in self.stored
            if isinstance(value, Column) and (name in chosen or is_stored):
                yield name, self.stored.array(prefix + value.name)
                continue
            value = chosen.get(name, layout.fields[name].initial)
            if place.space != EDGES and (keyed := by_id(value, name)) is not None:
                value = self._by_id(keyed, name, layout)
            elif np.ndim(value) > len(place.shape):
                size = self.shards.edges if place.space == EDGES else self.shards.sizes[place.space]
                if place.lengths or len(value) != size:
                    wanted = "one value" + (f" or {size}" if not place.lengths else "")
                    raise ProgramError(f"{name} needs {wanted}, not {len(value)}")
                value = np.asarray(value)[self.numbers(place.space)]
            yield name, value

    def _by_id(self, listed: Mapping[Any, Any], name: str, layout: Layout) -> Array:
        numbers, rows = rows_by_id(listed, name, layout, self.numbers_of)
        held = self.numbers(layout.places[name].space)
        _, places, chosen = np.intersect1d(held, numbers, return_indices=True)
        return filled(layout, name, len(held), places, rows[chosen])

    def _given(self, name: str, space: int, layout: Layout, sources: list[Any] | None) -> Array:
        """What the graph tells a program: `number`, `is_source` and the degrees."""
        numbers = self.numbers(space).astype(np.int32, copy=False)
        if name == "number":
            return numbers
        if name == "is_source":
            applies = sources is not None and space == layout.cycle[0].side
            return np.isin(numbers, self.numbers_of(space, sources or ()) if applies else [])
        degrees = np.zeros(len(numbers), np.int32)
        outward, inward = counted_edges(name, space, layout.bipartite, self.shards.undirected)
        if outward:
            degrees += self.stored.array("out-degrees")
        if inward:
            degrees += self.stored.array("in-degrees")
        return degrees

    def _given_to_edges(self, name: str) -> Array:
        rows, loops = self.numbers(EDGES).astype(np.int32, copy=False), None
        if self.shards.undirected:
            loops = np.sort(np.concatenate(self.share(rows[np.equal(*self.edge_ends())])))
        return given_edge_field(name, rows, self.shards.edges, loops)

    def _read_ids(self, space: int) -> VertexIds:
        if (name := f"ids {SPACE_NAMES[space]}") in self.stored:
            return VertexIds(self.stored.array(name))
        return VertexIds(objects(unpack_texts(self.stored.array(f"names {SPACE_NAMES[space]}"))))


def _within(numbers: Array, size: int) -> bool:
    return not len(numbers) or bool(numbers.min() >= 0 and numbers.max() < size)


def part_name(part: int) -> str:
    return f"part-{part:05}"


def remove_stale_parts(folder: Path, parts: int, ending: str) -> None:
    """An earlier run on more shards has left parts that would pass for this one's."""
    for path in list(folder.iterdir()):
        match = re.fullmatch(rf"part-([0-9]{{5}}){re.escape(ending)}", path.name)
        if match and int(match[1]) >= parts:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
