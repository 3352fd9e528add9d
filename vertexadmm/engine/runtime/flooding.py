"""Carry a transitive signal through its sets, also where they span workers."""

import functools

import numpy as np

from ...arrays import Array, strided
from ...fields import ARRAY_COMBINERS
from ...graph.union_find import unite_pairs
from ...native.chain import Stage
from .. import bitsets
from ..kernels import floods
from .state import State
from .variable_exchange import VariableExchange


def flood_stages(name: str, state: State, exchange: VariableExchange | None) -> list[Stage]:
    """Stages for after a scatter that may have sent this signal. `exchange` is for a cut graph."""
    forest, values = state.forests[name], strided(state.fields[name])
    sign = 1 if state.layout.places[name].combine == "min" else -1
    return [
        state.plan.bind(floods.combine_sets, *forest, *values, sign),
        *([functools.partial(_join_workers, name, state, exchange)] if exchange else []),
        state.plan.bind(floods.spread_sets, *forest, *values, state.masters[0], state.awake[0]),
        *([functools.partial(_empty_mirrors, name, state)] if exchange else []),
    ]


def _join_workers(name: str, state: State, exchange: VariableExchange) -> None:
    """Two workers' sets are one if they hold copies of a vertex. All learn of all such pairs."""
    (parents, sent), values = state.forests[name], state.fields[name]
    members = bitsets.set_of(sent.view(bool), len(sent))
    heard = exchange.to_masters(0, members, lambda ours: (parents[ours], values[parents[ours]]))
    pairs, held = [], []
    for peer, (masters, (theirs, their_values)) in enumerate(heard):
        sent[masters], ours = 1, parents[masters]
        _, distinct = np.unique(_keys(theirs, ours), return_index=True)
        pairs.append([_keys(peer, theirs[distinct]), _keys(exchange.rank, ours[distinct])])
        held.append([their_values[distinct], values[ours[distinct]]])
    told = exchange.exchange([(np.hstack(pairs), np.hstack(held))] * exchange.peers)
    ends, all_values = (np.hstack(part).ravel() for part in zip(*told, strict=True))

    roots, numbers = np.unique(ends, return_inverse=True)
    sets = np.arange(len(roots), dtype=np.int32)
    count = state.plan.bind(unite_pairs, sets, *numbers.astype(np.int32).reshape(2, -1))()
    best = np.full(count, state.layout.fields[name].initial, values.dtype)
    ARRAY_COMBINERS[str(state.layout.places[name].combine)].at(best, sets[numbers], all_values)
    is_ours = roots >> 32 == exchange.rank
    values[roots[is_ours] & 0xFFFFFFFF] = best[sets[is_ours]]


def _keys(high: Array | int, low: Array) -> Array:
    keys: Array = np.asarray(high, np.int64) << 32 | low
    return keys


def _empty_mirrors(name: str, state: State) -> None:
    state.fields[name][state.shard.sides[0].masters :] = state.layout.fields[name].initial
