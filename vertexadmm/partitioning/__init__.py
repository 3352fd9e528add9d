"""Ask a partitioner where the edges go, and check its answer. Start with `place_edges`.

The partitioners themselves are plug-ins, in `vertexadmm.partition`. `problem` is what they build
on, with `weights`, `edges`, `balance` and `streaming` behind it. `quality` measures a partition,
and `from_file` loads a user's partitioner.
"""

import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from .. import defaults, plugins, user_files
from ..arrays import Array
from ..errors import InputError
from ..formats.saved_partition import SavedPartition, read_partition
from ..graph import Graph
from ..graph.hypergraph import Hypergraph
from ..limits import MAX_PARTS
from . import from_file
from .edges import joined_sides
from .problem import EDGE_CUT

#: Given a graph and a number of parts, returns the part of each edge in `graph.targets`. It is
#: also given `seed` and `imbalance` if it has parameters of those names. For the edge cut it
#: returns the part of each vertex, and is given `objective` in the same way.
Partitioner = Callable[[Graph, int], Array]
#: A function, a name, `FILE.py[:function]`, or the path of a saved partition.
Choice = Partitioner | str | os.PathLike[str]


def place_edges(
    graph: Graph,
    parts: int,
    partitioner: Choice,
    *,
    seed: int = 0,
    imbalance: float = defaults.IMBALANCE,
) -> Array:
    """Run a partitioner, and refuse an answer that is no partition.

    Args:
        graph: The graph whose edges are placed.
        parts: The number of parts.
        partitioner: A function, a name, `FILE.py[:function]`, or the path of a saved partition.
        seed: Passed to a partitioner that takes it.
        imbalance: Passed to a partitioner that takes it.

    Returns:
        The part of each edge in `graph.targets`.
    """
    _check_parts(parts)
    method = load_partitioner(partitioner)
    # A saved partition is always asked, so that the wrong one never passes unnoticed.
    if isinstance(method, SavedPartition):
        return _checked(method(graph, parts), len(graph.targets), "edges", parts)
    return _ask(method, graph, parts, len(graph.targets), "edges", seed=seed, imbalance=imbalance)


def place_vertices(
    graph: Graph,
    parts: int,
    partitioner: Choice,
    *,
    seed: int = 0,
    imbalance: float = defaults.IMBALANCE,
) -> Array:
    """`place_edges` for the edge cut: the part of each vertex, or of a hypergraph's left side."""
    _check_parts(parts)
    method = load_partitioner(partitioner)
    if graph.bipartite and not isinstance(graph, Hypergraph):
        vertices = sum(graph.sizes)
    else:
        vertices = graph.sizes[0]
    if isinstance(method, SavedPartition):
        homes = method.vertex_parts(graph, parts)
        if homes is None or len(homes) != vertices:
            cause = f"the edge cut needs a part for each of the {vertices:,} vertices"
            raise InputError(f"{cause}, which this partition does not give", method.path)
        return homes
    graph = graph if vertices == graph.sizes[0] else joined_sides(graph)
    options = {"seed": seed, "imbalance": imbalance, "objective": EDGE_CUT}
    return _ask(method, graph, parts, vertices, "vertices", **options)


def places_vertices(name: str) -> bool:
    """Whether an installed partitioner also serves the edge cut."""
    return "objective" in _parameters(plugins.load("partitioner", name))


def _check_parts(parts: int) -> None:
    if not 1 <= parts <= MAX_PARTS:
        raise InputError(f"the number of parts must be between 1 and {MAX_PARTS:,}, not {parts}")


def _ask(
    method: Partitioner, graph: Graph, parts: int, count: int, items: str, **options: object
) -> Array:
    if parts == 1 or count == 0:
        return np.zeros(count, np.uint16)
    parameters = _parameters(method)
    takes_any = any(given.kind is given.VAR_KEYWORD for given in parameters.values())
    wanted = {name: value for name, value in options.items() if takes_any or name in parameters}
    with from_file.blaming(method):
        return _checked(np.asarray(method(graph, parts, **wanted)), count, items, parts)


def _checked(placed: Array, count: int, items: str, parts: int) -> Array:
    fits = placed.shape == (count,) and placed.dtype.kind in "iu"
    if not fits or placed.min(initial=0) < 0 or placed.max(initial=0) >= parts:
        raise InputError(f"the partitioner must give each of {count} {items} a part below {parts}")
    return np.ascontiguousarray(placed, np.uint16)


def load_partitioner(choice: Choice) -> Partitioner:
    """The function that `choice` stands for."""
    if callable(choice):
        return choice
    if path := _saved_path(choice):
        return read_partition(path)
    if user_files.is_named_by(word := os.fspath(choice)):
        return from_file.load(word)
    method: Partitioner = plugins.load("partitioner", word)
    return method


def check_partitioner(choice: Choice) -> None:
    """Refuse now, before any long work, what `place_edges` would refuse for every graph."""
    if choice not in plugins.names("partitioner"):  # those can be slow to import
        load_partitioner(choice)


def parts_of(choice: Choice | None) -> int | None:
    """The number of parts, if `choice` is a saved partition."""
    path = None if choice is None or callable(choice) else _saved_path(choice)
    return read_partition(path).parts if path else None


def _saved_path(choice: str | os.PathLike[str]) -> Path | None:
    """None for a name or a Python file. A name wins over a file that happens to share it."""
    names, word = plugins.names("partitioner"), os.fspath(choice)
    if choice in names or user_files.is_named_by(word):
        return None
    if not os.path.exists(word):
        raise InputError(
            f"there is no partitioner {word!r}; choose from {', '.join(names)}, "
            "or give a Python file or a saved partition"
        )
    return Path(word)


def _parameters(method: Partitioner) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(method).parameters
    except ValueError:  # a compiled function need not have one
        return {}
