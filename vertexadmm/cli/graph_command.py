"""What the commands that run a program on a graph file share."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

import click

from ..errors import InputError, blamed_on
from ..formats.graphs import graph_files, read_graph
from ..formats.output import check_file, name_columns, write_table
from ..native.parallel import thread_limit
from ..program import Program
from ..runner.in_memory import run
from .command import Invocation, Outcome
from .graph_options import Reading, graph_options

_COMMON = (
    click.argument("graph", type=click.Path(path_type=Path)),
    click.option("--undirected", is_flag=True, help="Every edge leads both ways."),
    graph_options(),
    click.option("--uncompiled", is_flag=True, help="Run as plain Python, for print and pdb."),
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
    program: Program,
    *,
    graph: Path,
    undirected: bool,
    reading: Reading,
    uncompiled: bool,
    sources: Sequence[str] = (),
    iterations: int | None = None,
    nonnegative: bool = False,
    other_inputs: Sequence[Path] = (),
) -> Outcome:
    """Read a graph or its shards, run a program on it, and write the program's fields.

    Args:
        invocation: The common options.
        program: An instance of a vertex program.
        graph: The file, or a folder of shards. `graph_command` supplies it.
        undirected: From `graph_command`.
        reading: From `graph_command`.
        uncompiled: From `graph_command`.
        sources: The ids of the vertices that start awake. By default all do.
        iterations: Run exactly this many.
        nonnegative: Refuse a negative weight.
        other_inputs: More files that the results must not replace.
    """
    started = time.perf_counter()
    settings = invocation.settings.copy()
    settings.update(
        {"sources": sources or None, "iterations": iterations, "compiled": not uncompiled}
    )
    if graph.is_dir():
        from .shard_command import run_on_shards

        if reading["ends"] or reading["weight"]:
            raise InputError(
                "--ends and --weight belong to the command that made these shards", graph
            )
        return run_on_shards(
            invocation, program, graph, settings, undirected=undirected, nonnegative=nonnegative
        )
    if invocation.out:
        check_file(invocation.out, [*graph_files(graph), *other_inputs])
    invocation.announce(f"reading {graph.name}")
    with thread_limit(settings.get("threads")):
        loaded_graph = read_graph(
            graph,
            undirected=undirected,
            bipartite=(program.steps or (program,))[0].side is not None,
            nonnegative=nonnegative,
            **reading,
        )
    loaded = time.perf_counter()

    # A live line would scribble over the debugger's prompt.
    invocation.announce(None if uncompiled else f"placing {len(loaded_graph.targets):,} edges")
    with blamed_on(graph):
        result = run(program, loaded_graph, **settings)

    solved = time.perf_counter()
    if invocation.begin_writing():
        from ..formats.result_table import column_names

        table = result.to_frame()
        has_fields = set(table.columns) - {"id", "side"}
        table = table if has_fields else result.to_frame("edges")
        write_table(table, invocation.out)
        name_columns(column_names(table), invocation.out)
    figures = {"vertices": sum(result.graph.sizes), "edges": len(result.graph.targets)}
    return Outcome(result, loaded - started, time.perf_counter() - solved, dict(figures))
