"""New graphs from old ones, which keep the ids and the columns. `Graph` has the public methods."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from ..arrays import Array, sort_by_key, take
from ..errors import InputError
from .vertex_ids import VertexIds

if TYPE_CHECKING:
    from .graph import Graph

Merge = Literal["sum", "min", "max", "mean", "first"]
#: How values that fall together become one: for all columns, or by name, with "sum" for the rest.
Merges = Merge | Mapping[str, Merge]
_UFUNCS = {"sum": np.add, "mean": np.add, "min": np.minimum, "max": np.maximum}


class EdgeList(NamedTuple):
    """What `Graph._with_ids` takes. An undirected edge is here once."""

    sources: Array
    targets: Array
    ids: tuple[VertexIds, ...]
    data: dict[str, Array]
    undirected: bool
    vertex_data: dict[str, Array]

    def rows(self, chosen: Array) -> "EdgeList":
        kept = np.flatnonzero(chosen)  # quicker than a mask, whose branches are mispredicted
        data = {name: column[kept] for name, column in self.data.items()}
        return self._replace(sources=self.sources[kept], targets=self.targets[kept], data=data)


def edge_list(graph: "Graph") -> EdgeList:
    """With copies of the columns."""
    sources, targets = graph.edge_ends()
    count = len(sources)
    if graph.undirected:  # all but the loops are followed by their reverses
        count = (count + int(np.count_nonzero(sources == targets))) // 2
    data = {name: np.array(column[:count]) for name, column in graph.edge_data.items()}
    columns = {name: np.array(column) for name, column in graph.vertex_data.items()}
    return EdgeList(sources[:count], targets[:count], graph._ids, data, graph.undirected, columns)


def subgraph(graph: "Graph", vertices: Any, edges: Any) -> EdgeList:
    whole = edge_list(graph)
    if edges is not None:
        whole = whole.rows(_edge_mask(whole, edges, len(graph.targets)))
    if vertices is None:
        return whole
    if graph.bipartite and not (isinstance(vertices, tuple) and len(vertices) == 2):
        raise InputError("the vertices of a bipartite graph are a pair: (left, right)")
    masks = list(map(_vertex_mask, whole.ids, vertices if graph.bipartite else [vertices]))
    kept = whole.rows(masks[0][whole.sources] & masks[-1][whole.targets])
    numbers = [np.cumsum(mask, dtype=np.int32) - 1 for mask in masks]
    return kept._replace(
        sources=take(numbers[0], kept.sources),
        targets=take(numbers[-1], kept.targets),
        ids=tuple(VertexIds(ids.array[mask]) for ids, mask in zip(whole.ids, masks, strict=True)),
        vertex_data={
            name: column[_side_of(column, name, masks)] for name, column in kept.vertex_data.items()
        },
    )


def reverse(graph: "Graph") -> EdgeList:
    edges = edge_list(graph)
    return edges._replace(sources=edges.targets, targets=edges.sources, ids=edges.ids[::-1])


def simplify(edges: EdgeList, merge: Merges, keep_loops: bool) -> EdgeList:
    ends, sizes = (edges.sources, edges.targets), [len(ids) for ids in edges.ids]
    sources, targets = (np.minimum(*ends), np.maximum(*ends)) if edges.undirected else ends
    if not keep_loops and len(sizes) == 1:  # loops get a last bucket, which is cut off
        targets = np.where(sources == targets, sizes[-1], targets)
    order, starts = sort_by_key(targets, sizes[-1] + 1)
    order = order[: starts[sizes[-1]]]
    order = take(order, sort_by_key(take(sources, order), sizes[0])[0])
    sources, targets = take(sources, order), take(targets, order)
    is_first = np.ones(len(order), bool)
    is_first[1:] = (sources[1:] != sources[:-1]) | (targets[1:] != targets[:-1])
    starts = np.flatnonzero(is_first)
    data = _merged(edges.data, order, starts, merge)
    return edges._replace(sources=sources[starts], targets=targets[starts], data=data)


def contract(graph: "Graph", labels: Any, merge: Merges) -> EdgeList:
    from .conversions import numbered_ids

    if graph.bipartite:
        raise InputError("a bipartite graph cannot be contracted; call as_general() first")
    ids, groups = numbered_ids(_in_vertex_order(graph, labels), "labels")
    if len(groups) != graph.sizes[0]:
        raise InputError(f"there are {len(groups):,} labels for {graph.sizes[0]:,} vertices")
    edges, (order, starts) = edge_list(graph), sort_by_key(groups, len(ids))
    return edges._replace(
        sources=take(groups, edges.sources),
        targets=take(groups, edges.targets),
        ids=(ids,),
        vertex_data=_merged(edges.vertex_data, order, starts[:-1], merge),
    )


def with_isolated(graph: "Graph", added: Array) -> EdgeList:
    """With more vertices, by their ids. The vertex columns are 0 for them."""
    from .conversions import numbered_ids

    edges = edge_list(graph)
    ids, numbers = numbered_ids(np.concatenate([graph.ids(), added]), "vertices")
    columns = {n: np.zeros((len(ids), *c.shape[1:]), c.dtype) for n, c in edges.vertex_data.items()}
    for name, column in columns.items():
        column[numbers[: graph.sizes[0]]] = edges.vertex_data[name]
    sources, targets = take(numbers, edges.sources), take(numbers, edges.targets)
    return edges._replace(sources=sources, targets=targets, ids=(ids,), vertex_data=columns)


def _in_vertex_order(graph: "Graph", labels: Any) -> Any:
    from .keyed import by_id

    if (keyed := by_id(labels, "labels", graph.ids())) is None:
        return labels
    places = np.full(graph.sizes[0], -1)
    places[graph.numbers(list(keyed))] = np.arange(len(keyed))
    if (places < 0).any():
        raise InputError(f"the vertex {str(graph.ids()[places.argmin()])!r} has no label")
    return np.fromiter(keyed.values(), object, len(keyed))[places]


def _vertex_mask(ids: VertexIds, chosen: Any) -> Array:
    """From ids or from a mask. None stands for all."""
    if chosen is None:
        return np.ones(len(ids), bool)
    if hasattr(chosen, "to_numpy"):
        chosen = chosen.to_numpy()
    is_list_of_flags = isinstance(chosen, list) and {*map(type, chosen)} in ({bool}, {np.bool_})
    if is_list_of_flags or getattr(chosen, "dtype", None) == np.bool_:
        if np.shape(chosen) != (len(ids),):
            raise InputError(f"a mask of vertices has {len(ids):,} entries, not {len(chosen):,}")
        return np.asarray(chosen)
    mask = np.zeros(len(ids), bool)
    mask[ids.numbers(chosen)] = True
    return mask


def _edge_mask(edges: EdgeList, chosen: Any, directed_count: int) -> Array:
    """An undirected edge is kept if either of its directions is."""
    mask, count = np.array(chosen), len(edges.sources)
    if mask.shape not in ((count,), (directed_count,)) or (mask.size and mask.dtype != bool):
        raise InputError(
            f"edges must be a mask: True or False for each of {directed_count:,} edges"
        )
    mask = mask.astype(bool)
    if len(mask) > count:
        mask[:count][edges.sources != edges.targets] |= mask[count:]
    return mask[:count]


def _side_of(column: Array, name: str, masks: list[Array]) -> Array:
    """The mask for a vertex column. In a bipartite graph, only its length tells its side."""
    fitting = [mask for mask in masks if len(mask) == len(column)]
    if not fitting or not np.array_equal(fitting[0], fitting[-1]):
        raise InputError(f"the vertex column {name!r} does not belong to exactly one side")
    return fitting[0]


def _merged(
    columns: dict[str, Array], order: Array, starts: Array, merge: Merges
) -> dict[str, Array]:
    """Each column's values in this order, with one value for each run that `starts` begins."""
    named = dict(merge) if isinstance(merge, Mapping) else dict.fromkeys(columns, merge)
    if unknown := named.keys() - columns.keys():
        raise InputError(f"there is no column {min(unknown)!r} to merge; there are {[*columns]}")
    for how in named.values() if isinstance(merge, Mapping) else [merge]:
        if how not in (*_UFUNCS, "first"):
            raise InputError(f"merge by 'sum', 'min', 'max', 'mean' or 'first', not {how!r}")
    merged = {}
    for name, column in columns.items():
        values, how = take(column, order), named.get(name, "sum")
        merged[name] = values[starts] if how == "first" else _UFUNCS[how].reduceat(values, starts)
        if how == "mean":
            merged[name] = (merged[name].T / np.diff(starts, append=len(order))).T
    return merged
