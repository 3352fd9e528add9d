"""Consensus ADMM from shards, which hold a presolved graph and the names of its variables.

A shard names the variables whose masters it has, so each worker can write its own results.
"""

import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from .. import defaults
from ..arrays import Array, without_negative_zero
from ..engine.steps import EDGES
from ..errors import InputError
from ..formats.container import Stored
from ..formats.output import check_folder
from ..runner.from_shards import run_shards
from ..runner.request import Settings
from ..runner.result import Result
from ..storage.shard_files import ShardContents, ShardSet, pack_texts, unpack_texts
from ..storage.shard_part import Column, Part, part_name, remove_stale_parts
from .control import NEGLIGIBLE
from .hinge_graph import presolved
from .hinges import hinge_fields
from .piecewise import unit_box_fields
from .presolve.coarsen import values_of
from .problem import HingeProblem
from .program import HingeStructure, program_class
from .solve import Convergence, checked

if TYPE_CHECKING:
    import polars as pl

# The names of tables become those of files, so no other folder may be reached by one.
_FILE_NAME = re.compile(r"[^/\0]+")
_COLUMNS = {
    0: ("kind", "data_length"),
    1: ("own_data_length", "value"),
    EDGES: ("coefficient", "shift"),
}


class ShardedSolution(NamedTuple):
    result: Result
    #: For each shard, its rows of each table. Empty unless they were asked for.
    tables: list[dict[str, "pl.DataFrame"]]
    terms: int
    variables: int
    load_seconds: float
    write_seconds: float


def shard_contents(
    problem: HingeProblem, start: Array, program: str, tables: Mapping[str, "pl.DataFrame"]
) -> ShardContents:
    """What `vertexadmm partition --shards` stores of a problem, for `solve_shards`.

    Args:
        problem: The problem.
        start: The first value of each variable.
        program: The name of the plug-in, which `solve_shards` checks.
        tables: Names for the variables. A table's last column has variable numbers, and the other
            columns are stored as text.
    """
    import polars as pl

    hinges = presolved(problem.terms(), np.asarray(start, float))[0]
    fields, stride = hinges.fields, 2 * hinges.width

    def names_of(masters: Array) -> dict[str, Array]:
        places, arrays = np.full(hinges.graph.sizes[1], -1, np.int32), {}
        places[masters] = np.arange(len(masters), dtype=np.int32)
        for name, table in tables.items():
            vertices, rest = divmod(hinges.literals[table[:, -1].to_numpy().astype(int)], stride)
            is_own = places[vertices] >= 0
            arrays[f"literals {name}"] = (places[vertices] * stride + rest)[is_own]
            for place, column in enumerate(table.filter(is_own).get_columns()[:-1]):
                arrays[f"argument {place} {name}"] = pack_texts(column.cast(pl.String))
        return arrays

    return ShardContents(
        header={
            "program": program,
            "arities": {name: table.width - 1 for name, table in tables.items()},
            "counts": [len(problem), problem.variables],
            "width": hinges.width,
            **hinges.scales._asdict(),
        },
        columns={
            space: {name: fields[name] for name in names if name in fields}
            for space, names in _COLUMNS.items()
        },
        extras=names_of,
        kinds=fields["kind"],
        runs={
            0: {"data": (fields["data_length"], fields["data"])},
            1: {"own_data": (fields["own_data_length"], fields["own_data"])},
        },
        coarser=(hinges.graph, hinges.given_edges()),
    )


def solve_shards(
    folder: Path,
    program: str,
    *,
    out: Path | None = None,
    with_tables: bool = False,
    tol: float | None = None,
    convergence: Convergence = defaults.ADMM_CONVERGENCE,
    **settings: Unpack[Settings],
) -> ShardedSolution:
    """Solve a problem that was stored by way of `shard_contents`, with a worker for each shard.

    Args:
        folder: The shards.
        program: The name of the plug-in that made them.
        out: Each worker writes its rows of each table, with tabs, to `out/part-NNNNN/NAME.txt`.
        with_tables: Without `out`, return those rows instead. The last column is "value".
        tol: As for `admm.solve`.
        convergence: As for `admm.solve`.
        **settings: As for `vertexadmm.run`.

    Returns:
        A named tuple: `result`, `tables` (a dict for each shard), the counts `terms` and
            `variables`, `load_seconds` and `write_seconds`.
    """
    shards = ShardSet(folder)
    is_format_1 = "negligible" in (shards.model or ())
    match _header_of_format_1(shards) if is_format_1 else shards.model:
        case {
            "program": made_by,
            "arities": dict(arities),
            "counts": [int(terms), int(variables)],
            "width": int(width),
            "lightest": float(lightest),
            "constraint_penalty": float(penalty),
            "has_linear_hinges": bool(has_linear_hinges),
        } if made_by == program and all(map(_FILE_NAME.fullmatch, arities)):
            pass
        case _:
            raise InputError(f"these shards are not of a {program.upper()} model", folder)
    if out:
        for part in range(shards.parts):
            check_folder(out / part_name(part), [f"{name}.txt" for name in arities])

    tol, settings = checked(tol, convergence, settings)
    admm = program_class(HingeStructure(width))(
        tol,
        convergence == "local",
        lightest,
        has_linear_hinges,
        constraint_penalty=penalty,
        value_when_tuned=Column("value"),
    )
    finish = functools.partial(_finish, arities, out and out.absolute(), with_tables)
    derive = _fields_of_format_1 if is_format_1 else None
    result, parts, loading, writing = run_shards(admm, shards, settings, finish, derive)
    if out:
        remove_stale_parts(out, shards.parts, "")
    return ShardedSolution(result, list(filter(None, parts)), terms, variables, loading, writing)


def _header_of_format_1(shards: ShardSet) -> dict[str, Any]:
    """Shards of format 1 hold the terms as they were given, and are run so."""
    header = shards.model or {}
    lightest = header["negligible"] / NEGLIGIBLE if type(header["negligible"]) is float else None
    added = {"counts": list(shards.sizes), "width": 1, "has_linear_hinges": False}
    return header | added | {"lightest": lightest}


def _fields_of_format_1(stored: Stored) -> dict[str, Array]:
    terms = (stored.array(f"column side 0 {name}") for name in ("kind", "weight", "constant"))
    start = stored.array("column side 1 start")[:, None]
    values = {"value": start, "value_when_tuned": start.copy()}
    return hinge_fields(*terms) | unit_box_fields(len(start)) | values


def _finish(
    arities: dict[str, int],
    out: Path | None,
    with_tables: bool,
    part: Part,
    layout: object,
    fields: dict[str, Array],
) -> "dict[str, pl.DataFrame] | None":
    if not (out or with_tables):
        return None
    import polars as pl

    tables = {}
    for name, arity in arities.items():
        arguments = (unpack_texts(part.stored.array(f"argument {k} {name}")) for k in range(arity))
        columns = [pl.Series(str(k), texts, pl.String) for k, texts in enumerate(arguments)]
        if f"atoms {name}" in part.stored:  # format 1
            literals = 2 * part.stored.array(f"atoms {name}")
        else:
            literals = part.stored.array(f"literals {name}")
        values = without_negative_zero(values_of(literals, fields["value"]))
        tables[name] = pl.DataFrame([*columns, pl.Series("value", values)])
    if out is None:
        return tables
    part.publish(
        out / part_name(part.rank),
        {f"{name}.txt": functools.partial(_write, table) for name, table in tables.items()},
    )
    return None


def _write(table: "pl.DataFrame", path: Path) -> None:
    table.write_csv(path, include_header=False, separator="\t", quote_style="never")
