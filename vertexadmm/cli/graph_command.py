"""What the commands that run a program on a graph file share."""

import functools
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..errors import InputError, blamed_on
from ..formats.graphs import graph_files, read_graph
from ..formats.output import check_file, name_columns, write_table
from ..native.parallel import thread_limit
from ..program import Program
from ..runner.in_memory import run
from ..runner.request import RunSettings
from ..runner.result import Result
from .command import Invocation, Outcome
from .graph_options import Reading, graph_options

if TYPE_CHECKING:
    import polars as pl

_COMMON = (
    click.argument("graph", type=click.Path(path_type=Path)),
    click.option("--undirected", is_flag=True, help="Every edge leads both ways."),
    graph_options(),
    click.option(
        "--vertices",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="A table of ids, which may have no edge, and of first values for fields.",
    ),
    click.option("--uncompiled", is_flag=True, help="Run as plain Python, for print and pdb."),
)
#: Adds --seed to a command, which passes `seed` on to `run_on_graph`.
seed_option = click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    metavar="N",
    help="For random numbers.  [default: 0]",
)


def graph_command(function: Callable[..., Outcome]) -> click.Command:
    """Make a command that runs a vertex program on a graph file.

    Args:
        function: It gets an `Invocation`, the values of its own click options, and further keywords
            to pass on to `run_on_graph`.
    """
    decorated = click.pass_obj(function)
    for option in reversed(_COMMON):
        decorated = option(decorated)
    return click.command()(decorated)


def run_on_graph(
    invocation: Invocation,
    program: Program | Callable[..., Result],
    *,
    graph: Path,
    undirected: bool,
    reading: Reading,
    uncompiled: bool,
    sources: Sequence[str] = (),
    iterations: int | None = None,
    nonnegative: bool = False,
    other_inputs: Sequence[Path] = (),
    vertices: Path | None = None,
    seed: int | None = None,
    rows: "Callable[[pl.DataFrame], pl.DataFrame] | None" = None,
) -> Outcome:
    """Read a graph or its shards, run a program on it, and write the program's fields.

    Args:
        invocation: The common options.
        program: An instance of a vertex program. Or, for a computation of several runs, a function
            that takes the graph and the settings of `vertexadmm.run`.
        graph: The file, or a folder of shards. `graph_command` supplies it.
        undirected: From `graph_command`.
        reading: From `graph_command`.
        uncompiled: From `graph_command`.
        sources: The ids of the vertices that start awake. By default all do.
        iterations: Run exactly this many.
        nonnegative: Refuse a negative weight.
        other_inputs: More files that the results must not replace.
        vertices: From `graph_command`.
        seed: For the program's random numbers.
        rows: Makes the table to write from that of the fields. It gets one shard's rows at a time.
    """
    started = time.perf_counter()
    settings = RunSettings(**invocation.settings, seed=seed, vertices=vertices)
    settings.update(
        {"sources": sources or None, "iterations": iterations, "compiled": not uncompiled}
    )
    if graph.is_dir():
        from .shard_command import run_on_shards

        if not isinstance(program, Program):
            raise InputError(
                "this program changes its graph, so it needs the file, not shards", graph
            )
        if reading["ends"] or reading["weight"]:
            raise InputError(
                "--ends and --weight belong to the command that made these shards", graph
            )
        return run_on_shards(
            invocation,
            program,
            graph,
            settings,
            rows,
            undirected=undirected,
            nonnegative=nonnegative,
        )
    if invocation.out:
        check_file(invocation.out, [*graph_files(graph), *other_inputs, *filter(None, [vertices])])
    invocation.announce(f"reading {graph.name}")
    with thread_limit(settings.get("threads")):
        loaded_graph = read_graph(
            graph,
            undirected=undirected,
            bipartite=isinstance(program, Program)
            and (program.steps or (program,))[0].side is not None,
            nonnegative=nonnegative,
            **reading,
        )
    loaded = time.perf_counter()

    # A live line would scribble over the debugger's prompt.
    invocation.announce(None if uncompiled else f"placing {len(loaded_graph.targets):,} edges")
    with blamed_on(graph):
        compute = functools.partial(run, program) if isinstance(program, Program) else program
        result = compute(loaded_graph, **settings)

    solved = time.perf_counter()
    if invocation.begin_writing():
        from ..formats.result_table import column_names

        table = result.to_frame()
        has_fields = set(table.columns) - {"id", "side"}
        table = table if has_fields else result.to_frame("edges")
        table = rows(table) if rows else table
        write_table(table, invocation.out)
        name_columns(column_names(table), invocation.out)
    figures = {"vertices": sum(result.graph.sizes), "edges": len(result.graph.targets)}
    return Outcome(result, loaded - started, time.perf_counter() - solved, dict(figures))
