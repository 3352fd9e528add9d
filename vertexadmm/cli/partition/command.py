"""The options. The work is in `job`, imported when needed."""

import contextlib
import json
import math
import re
import sys
from pathlib import Path
from typing import Any

import click

from ... import defaults
from ...formats.graphs import FORMATS
from ...formats.output import is_standard_output
from ...limits import MAX_LISTED_NUMBERS, MAX_PARTS
from ...partitioning.problem import OBJECTIVES
from ..display import Display
from ..graph_options import graph_options

_FILE = click.Path(path_type=Path)


class _Numbers(click.IntRange):
    """Integers and ranges of them, such as `2,4,8` or `0-4`."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        numbers: list[int] = []
        for word in str(value).split(","):
            span = re.fullmatch(r"\s*(\d+)-(\d+)\s*", word)
            ends: Any = span.groups() if span else (word, word)
            first, last = (click.IntRange.convert(self, end, param, ctx) for end in ends)
            if first > last:
                self.fail(f"{word} is an empty range.", param, ctx)
            if len(numbers) + last - first >= MAX_LISTED_NUMBERS:
                self.fail(f"a list has at most {MAX_LISTED_NUMBERS:,} numbers.", param, ctx)
            numbers += range(first, last + 1)
        return tuple(dict.fromkeys(numbers))


@click.command()
@click.argument("sources", metavar="INPUT...", type=_FILE, nargs=-1, required=True)
@click.option(
    "--parts",
    type=_Numbers(1, MAX_PARTS),
    metavar="K",
    help="How many parts, or a list such as 2,4,8. A saved partition gives its own.",
)
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME",
    help="metis, hypergraph, ne, auto, ranges, hdrf, greedy, dbh, hybrid, grid, bicut, random, "
    "FILE.py[:function] or a saved partition. Repeat it to compare several.  "
    f"[default: {defaults.PARTITION_METHOD}]",
)
@click.option("--compare", is_flag=True, help="Compare every method, and any file in --method.")
@click.option(
    "--objective",
    type=click.Choice(OBJECTIVES),
    help="Place edges so that few vertices are copied, or vertices so that few edges are cut.  "
    f"[default: {defaults.OBJECTIVE}, unless only lists of vertices' parts are scored]",
)
@click.option(
    "--imbalance",
    type=click.FloatRange(0),
    default=defaults.IMBALANCE,
    metavar="X",
    help=f"How far a part's load may exceed the mean.  [default: {defaults.IMBALANCE}]",
)
@click.option(
    "--seed",
    "seeds",
    type=_Numbers(0),
    default="0",
    metavar="N",
    help="A seed, or a list such as 0-4.  [default: 0]",
)
@click.option("--unweighted", is_flag=True, help="Count every vertex and edge as 1.")
@click.option(
    "--run",
    "program",
    metavar="'PROGRAM ...'",
    help="Run this on each partition, and add the measured bytes and seconds.",
)
@click.option("--out", type=_FILE, help="Save the partition; of several, the best.")
@click.option("--assignment", type=_FILE, help="Write it as text: ids, and then their part.")
@click.option(
    "--shards", type=_FILE, metavar="DIR", help="Write a shard for each part, to run from."
)
@click.option("--stream", is_flag=True, help="Make --shards of an edge list too large for memory.")
@click.option("--csv", type=_FILE, help="Write the table of figures as CSV.")
@click.option("--plot", type=_FILE, help="Draw the figures, as .png, .svg or .pdf.")
@graph_options(["hmetis", "psl", *FORMATS])
@click.option("--data", type=_FILE, help="The .data file that goes with a .psl file.")
@click.option("--undirected", is_flag=True, help="Every edge leads both ways.")
@click.option("--bipartite", is_flag=True, help="Sources and targets are separate vertices.")
@click.option("--json", "as_json", is_flag=True, help="Print the figures as one JSON object.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
def partition(as_json: bool, quiet: bool, **options: Any) -> int:
    """Cut graphs into parts, and compare the methods that do so.

    INPUT is an hMETIS hypergraph (.hgr), a PSL model (.json, .yaml, .psl), or a graph file.

    \b
    Examples:
      vertexadmm partition circuit.hgr --parts 32 --compare --plot methods.png
      vertexadmm partition mesh.graph --parts 8 --objective edge-cut --assignment parts.tsv
      vertexadmm partition a.txt b.txt --parts 4,16,64 --seed 0-4 --compare --csv table.csv
      vertexadmm partition model.json --parts 8 --out model.parts
      vertexadmm run psl model.json --workers 8 --partitioner model.parts
      vertexadmm partition links.txt.gz --parts 32 --shards links --stream
      mpiexec -n 32 vertexadmm run pagerank links --out ranks
    """
    from .job import PartitionJob
    from .table import print_table

    if not math.isfinite(options["imbalance"]):
        raise click.BadParameter("it must be a finite number.", param_hint="'--imbalance'")
    printed = [name for name in ("out", "assignment", "csv") if is_standard_output(options[name])]
    if len(printed) + (as_json and printed != ["out"]) > 1:
        raise click.UsageError("only one result can go to standard output.")
    try:
        with Display(quiet) as display:
            report = PartitionJob(**options).run(display)
    except KeyboardInterrupt:
        if as_json:
            click.echo(json.dumps({"status": "interrupted"}))
        raise
    if as_json:
        click.echo(json.dumps(report.summary()))
    else:
        with contextlib.redirect_stdout(sys.stderr if printed else sys.stdout):
            print_table(report)
    return 0
