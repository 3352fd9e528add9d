"""A program on a graph, run from a folder of shards."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..engine.layout import Layout
from ..engine.steps import EDGES
from ..errors import InputError
from ..formats.output import check_folder, name_columns, write_table
from ..formats.scratch import clear_dead_scratch
from ..program import Program
from ..runner.from_shards import run_shards
from ..runner.request import Settings
from ..storage.shard_files import ShardSet
from ..storage.shard_part import Part, part_name, remove_stale_parts
from .command import Invocation, Outcome

if TYPE_CHECKING:
    import polars as pl

    Rows = Callable[[pl.DataFrame], pl.DataFrame] | None

_ENDINGS = (".csv", ".csv.gz", ".parquet", ".tsv", ".tsv.gz")


def run_on_shards(
    invocation: Invocation,
    program: Program,
    folder: Path,
    settings: Settings,
    rows: "Rows",
    *,
    undirected: bool,
    nonnegative: bool,
) -> Outcome:
    shards, out = ShardSet(folder), invocation.out
    if shards.model:
        raise InputError(f"these shards are for `vertexadmm run {shards.model['program']}`", folder)
    if undirected and not shards.undirected and len(shards.sizes) == 1:
        raise InputError("these shards are directed; give --undirected to `partition`", folder)
    if nonnegative and (least := shards.least_weight or 0) < 0:
        raise InputError(f"the weight {least:g} is negative", folder)
    if out:
        if out.exists() and not out.is_dir():
            raise InputError("from shards, --out names a folder, for a file from each worker", out)
        check_folder(out, [part_name(part) + _ending(out) for part in range(shards.parts)])

    invocation.announce(f"loading {shards.parts} shards")
    finish = functools.partial(_finish, out and out.absolute(), not invocation.json, rows)
    try:
        finished = run_shards(program, shards, settings, finish)
    finally:
        if out:  # an interrupted run kills its workers, even while they write
            clear_dead_scratch(out)
    if out:
        remove_stale_parts(out, shards.parts, _ending(out))
    elif not invocation.json:
        invocation.announce(None)
        for _, table in finished.parts:
            write_table(table, None)
    name_columns(finished.parts[0][0], out)
    figures = {"vertices": sum(shards.sizes), "edges": shards.edges}
    return Outcome(finished.result, finished.load_seconds, finished.write_seconds, figures)


def _ending(out: Path) -> str:
    name = out.name.lower()
    default = ".tsv.gz" if name.endswith(".gz") else ".tsv"
    return next((ending for ending in _ENDINGS if name.endswith(ending)), default)


def _finish(
    out: Path | None,
    prints: bool,
    rows: "Rows",
    part: Part,
    layout: Layout,
    fields: dict[str, Array],
) -> "tuple[list[str], pl.DataFrame | None]":
    """Write this worker's rows, or return them for printing. The columns' names come first."""
    if not (out or prints):
        return [], None
    from ..formats import result_table

    table = _table(part, layout, fields)
    table = rows(table) if rows else table
    if out:
        name = part_name(part.rank) + _ending(out)
        part.publish(out, {name: functools.partial(result_table.write, table, name)})
    return result_table.column_names(table), None if out else table


def _table(part: Part, layout: Layout, fields: dict[str, Array]) -> "pl.DataFrame":
    """This worker's rows of what `Result.to_frame` would give: its masters, or else its edges."""
    import polars as pl

    last = len(part.shards.sizes) - 1

    def ids(space: int, numbers: Array) -> pl.Series:
        found = part.ids_of(space, numbers)
        return (
            pl.Series(found.tolist(), dtype=pl.String)
            if found.dtype == object
            else pl.Series(found)
        )

    def column(name: str) -> pl.Series:
        values, place = fields[name], layout.places[name]
        if not place.holds_vertices or place.shape or place.is_list:
            return pl.Series(values.tolist() if place.is_list else values)
        space = 0 if place.space == 1 else last
        known = (values >= 0) & (values < part.shards.sizes[space])
        rows = pl.Series(np.cumsum(known) - 1).set(pl.Series(~known), None)
        return ids(space, values[known]).gather(rows)

    def frame(space: int, numbers: Array, **keys: pl.Series) -> pl.DataFrame:
        own = {
            n + ("_" if n in (*keys, "side") else ""): column(n)
            for n in spaces
            if spaces[n] == space
        }
        return pl.DataFrame(keys | own)[np.argsort(numbers)]

    spaces = {name: layout.places[name].space for name in fields if not layout.places[name].lengths}
    if set(spaces.values()) <= {EDGES}:
        sources, targets = part.edge_ends()
        return frame(EDGES, part.numbers(EDGES), source=ids(0, sources), target=ids(last, targets))
    frames = [frame(s, part.masters(s), id=ids(s, part.masters(s))) for s in range(last + 1)]
    if not last:
        return frames[0]
    for table, side in zip(frames, ("left", "right"), strict=True):
        table.insert_column(0, pl.Series("side", [side], pl.String).new_from_index(0, len(table)))
    return pl.concat(frames, how="diagonal_relaxed")
