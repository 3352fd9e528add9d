"""`vertexadmm bipartize`: the options. The work is in `bipartize_job`, imported when needed."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .. import defaults
from ..formats.output import is_standard_output
from .display import Display
from .graph_options import graph_options

_FILE = click.Path(path_type=Path)


def _finite(context: click.Context, option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise click.BadParameter("it must be a finite number.")
    return value


def _amount(
    name: str, metavar: str, help: str, most: float | None = None
) -> Callable[[Callable[..., int]], Callable[..., int]]:
    kind = click.FloatRange(0, most)
    return click.option(name, type=kind, callback=_finite, metavar=metavar, help=help)


@click.command()
@click.argument("source", metavar="GRAPH", type=_FILE)
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME",
    help="anneal, gnn, milp, bfs, dfs, spanning-tree or basic. "
    f"Repeat it to compare several.  [default: {defaults.BIPARTIZE_METHOD}]",
)
@click.option("--compare", is_flag=True, help="Compare every method.")
@_amount(
    "--time-limit",
    "S",
    f"Time for anneal; a limit for gnn and milp.  [default: {defaults.MILP_SECONDS:g} for milp]",
)
@_amount("--effort", "X", "Multiply the work of anneal and gnn.  [default: 1]")
@click.option("--polish", is_flag=True, help="Then move single vertices while that helps.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="[default: 0]")
@_amount("--gap", "X", "milp: stop at this relative gap.  [default: 0]", 1)
@_amount("--balance", "X", "milp: the price of each vertex by which the sides differ in size.")
@click.option("--norms", is_flag=True, help="milp: add each side's largest root of a degree.")
@click.option(
    "--warm-start",
    metavar="NAME",
    help=f"milp: start from a method, or none.  [default: {defaults.BIPARTIZE_METHOD}]",
)
@click.option("--out", type=_FILE, help="Write each vertex's side, 0 or 1; of several, the best.")
@click.option("--simple", is_flag=True, help="Drop loops, and count repeated edges once.")
@graph_options()
@click.option("--undirected", is_flag=True, help="Read GRAPH as `run --undirected` does.")
@click.option("--json", "as_json", is_flag=True, help="Print the figures as one JSON object.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
def bipartize(as_json: bool, quiet: bool, **options: Any) -> int:
    """Make a graph bipartite by subdividing few of its edges.

    Each vertex gets a side, and an edge within a side gets a new vertex on the other.

    \b
    Examples:
      vertexadmm bipartize network.txt --out sides.tsv
      vertexadmm bipartize network.txt --compare --time-limit 5
    """
    from .bipartize_job import BipartizeJob, table

    try:
        with Display(quiet) as display:
            summary = BipartizeJob(**options).run(display.announce)
    except KeyboardInterrupt:
        if as_json:
            click.echo(json.dumps({"status": "interrupted"}))
        raise
    if as_json:
        click.echo(json.dumps(summary))
    else:
        click.echo(table(summary), err=is_standard_output(options["out"]))
    return 0
