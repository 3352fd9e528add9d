"""The command lines of the graph programs."""

import functools
import logging
from typing import Any

import click

from vertexadmm import InputError
from vertexadmm.extend import Invocation, Outcome, graph_command, run_on_graph, seed_option

from . import (
    Betweenness,
    BreadthFirstSearch,
    Clustering,
    Components,
    CoreNumbers,
    LabelPropagation,
    PageRank,
    ShortestPaths,
    SpanningForest,
    StrongComponents,
    Triangles,
    WeightedPageRank,
)
from . import louvain as find_communities

_ITERATIONS = "Run exactly N iterations."


def _refuse_unused(invocation: Invocation, options: dict[str, Any], *, weights: bool) -> None:
    """For a program that has no tolerance, and perhaps no use for `weights`."""
    if unused := _unused(invocation, options, weights):
        raise InputError(unused)


def _warn_of_unused(invocation: Invocation, options: dict[str, Any], *, weights: bool) -> None:
    """The same for the Graphalytics commands, which scripts may already call with such options."""
    if unused := _unused(invocation, options, weights):
        logging.getLogger("vertexadmm").warning("%s", unused)


def _unused(invocation: Invocation, options: dict[str, Any], weights: bool) -> str | None:
    if invocation.tol is not None:
        return "this program takes no --tol"
    return None if weights or not _names_weights(options) else "this program uses no weights"


def _names_weights(options: dict[str, Any]) -> bool:
    return options["reading"]["weight"] not in (None, "none")


@graph_command
@click.option("--iterations", type=click.IntRange(0), metavar="N", help=_ITERATIONS)
@click.option("--damping", type=float, default=PageRank().damping, show_default=True)
@click.option("--weighted", is_flag=True, help="Take an edge in proportion to its weight.")
@click.option("--source", "sources", metavar="ID", multiple=True, help="Restart only from these.")
def pagerank(invocation: Invocation, damping: float, weighted: bool, **options: Any) -> Outcome:
    """PageRank, until an iteration changes the ranks by less than --tol in sum (1e-10).

    \b
    Example:
      vertexadmm run pagerank links.txt --iterations 20 --out ranks.csv
    """
    if not 0 <= damping < 1:
        raise InputError(f"--damping must be at least 0 and below 1, not {damping}")
    weighted |= _names_weights(options)
    program = (WeightedPageRank if weighted else PageRank)(damping=damping)
    if invocation.tol is not None or options["iterations"] is not None:
        program.tolerance = invocation.tol or 0.0
    return run_on_graph(invocation, program, nonnegative=weighted, **options)


@graph_command
@click.option("--source", "sources", metavar="ID", multiple=True, required=True)
@click.option("--iterations", type=click.IntRange(0), metavar="N", help=_ITERATIONS)
def bfs(invocation: Invocation, **options: Any) -> Outcome:
    """Hops from the nearest source. Unreachable is 9223372036854775807.

    \b
    Example:
      vertexadmm run bfs links.txt --source 30
    """
    _warn_of_unused(invocation, options, weights=False)
    return run_on_graph(invocation, BreadthFirstSearch(), **options)


@graph_command
@click.option("--source", "sources", metavar="ID", multiple=True, required=True)
@click.option("--iterations", type=click.IntRange(0), metavar="N", help=_ITERATIONS)
def sssp(invocation: Invocation, **options: Any) -> Outcome:
    """The least total weight from the nearest source. Unreachable is Infinity.

    \b
    Example:
      vertexadmm run sssp roads.gr --source 1 --out distances.txt
    """
    _warn_of_unused(invocation, options, weights=True)
    return run_on_graph(invocation, ShortestPaths(), nonnegative=True, **options)


@graph_command
def wcc(invocation: Invocation, **options: Any) -> Outcome:
    """Weakly connected components, each named by its smallest id.

    \b
    Example:
      vertexadmm run wcc links.csv --out components.parquet
    """
    _warn_of_unused(invocation, options, weights=False)
    return run_on_graph(invocation, Components(), **options)


@graph_command
@click.option(
    "--iterations",
    type=click.IntRange(0),
    metavar="N",
    default=LabelPropagation.default_max_iter,
    show_default=True,
    help=_ITERATIONS,
)
def cdlp(invocation: Invocation, **options: Any) -> Outcome:
    """Communities by label propagation.

    \b
    Example:
      vertexadmm run cdlp friends.txt --undirected --iterations 5
    """
    _warn_of_unused(invocation, options, weights=False)
    return run_on_graph(invocation, LabelPropagation(), **options)


@graph_command
def lcc(invocation: Invocation, **options: Any) -> Outcome:
    """Local clustering coefficients.

    \b
    Example:
      vertexadmm run lcc friends.txt --undirected
    """
    _warn_of_unused(invocation, options, weights=False)
    return run_on_graph(invocation, Clustering(), **options)


@graph_command
def triangles(invocation: Invocation, **options: Any) -> Outcome:
    """The triangles at each vertex. Directions, loops and repeated edges do not count.

    \b
    Example:
      vertexadmm run triangles friends.txt
    """
    _refuse_unused(invocation, options, weights=False)
    return run_on_graph(invocation, Triangles(), **options)


@graph_command
def kcore(invocation: Invocation, **options: Any) -> Outcome:
    """The largest k for which each vertex is in a subgraph whose degrees are all at least k.

    \b
    Example:
      vertexadmm run kcore friends.txt --undirected
    """
    _refuse_unused(invocation, options, weights=False)
    return run_on_graph(invocation, CoreNumbers(), **options)


@graph_command
def scc(invocation: Invocation, **options: Any) -> Outcome:
    """Strongly connected components, each named by its smallest id.

    \b
    Example:
      vertexadmm run scc links.txt --out components.csv
    """
    _refuse_unused(invocation, options, weights=False)
    return run_on_graph(invocation, StrongComponents(), **options)


@graph_command
@click.option("--samples", type=click.IntRange(1), metavar="N", help="Estimate from N sources.")
@click.option("--source", "sources", metavar="ID", multiple=True, help="Count paths from these.")
@seed_option
def betweenness(invocation: Invocation, samples: int | None, **options: Any) -> Outcome:
    """How many shortest paths, by hops, pass through each vertex. It is not normalised.

    \b
    Example:
      vertexadmm run betweenness friends.txt --undirected --samples 200 --seed 1
    """
    _refuse_unused(invocation, options, weights=False)
    if options["seed"] is not None and not samples:
        raise InputError("--seed needs --samples")
    return run_on_graph(invocation, Betweenness(samples=samples or 0), **options)


@graph_command
@click.option(
    "--resolution", type=float, default=1.0, show_default=True, help="Higher finds smaller ones."
)
@seed_option
def louvain(invocation: Invocation, resolution: float, **options: Any) -> Outcome:
    """Communities of high modularity, each named by its smallest id. It uses the weights.

    \b
    Example:
      vertexadmm run louvain friends.txt --out communities.csv
    """
    _refuse_unused(invocation, options, weights=True)
    find = functools.partial(find_communities, resolution=resolution)
    return run_on_graph(invocation, find, nonnegative=True, **options)


@graph_command
def mst(invocation: Invocation, **options: Any) -> Outcome:
    """The edges of a minimum spanning forest. Directions do not count.

    \b
    Example:
      vertexadmm run mst roads.gr --out forest.csv
    """
    _refuse_unused(invocation, options, weights=True)
    return run_on_graph(invocation, SpanningForest(), rows=_forest_edges, **options)


def _forest_edges(edges: Any) -> Any:
    return edges.filter("in_forest").drop("in_forest")
