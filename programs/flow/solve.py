"""Minimum-cost flow as a linear program: a variable for each arc, and a row for each node."""

import os
import time
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import vertexadmm as vx
from vertexadmm.extend import Array, on_graph, recast, without_negative_zero
from vertexadmm.multiblock import Diagnosis, MultiblockResult

from ..lp import LinearProgram, lp
from .exact import cheapest_flow
from .network import Network, network_of, read_network
from .routing import find_obstacle, whole_flow

_PROVEN = "converged", "infeasible", "unbounded"


@dataclass(frozen=True, kw_only=True)
class Flow(MultiblockResult):
    """How a run ended. Unless it has `converged`, the numbers are the last iterate's."""

    #: For each arc, in the order given: the ids of its ends, and what it carries.
    tails: Array = field(repr=False)
    heads: Array = field(repr=False)
    flows: Array = field(repr=False)
    #: For each node, in the order of `ids()`, its price. Moving a unit costs the rise in price.
    prices: Array = field(repr=False)
    #: Why it is infeasible or unbounded, or that a limit is reported for want of a proof.
    reason: str | None
    #: If infeasible, the ids of nodes whose supplies cannot cross the cut around them.
    cut: Array | None = field(repr=False)


def flow(
    graph: vx.Graph | str | os.PathLike[str],
    supply: ArrayLike | Mapping[Hashable, float] | None = None,
    *,
    cost: ArrayLike | None = None,
    capacity: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    **options: Any,
) -> Flow:
    """The cheapest flow that meets every node's supply.

    What is not given comes from the graph's column of the same name.

    Args:
        graph: A directed graph, or the path of a DIMACS file.
        supply: A dict by id, or an array in the order of `graph.ids()`. A sink's is negative.
        cost: A number, or one for each arc. By default the weights.
        capacity: The most that an arc carries. By default there is no limit.
        lower: The least that an arc carries. By default 0.
        **options: Keywords for `lp`.
    """
    if isinstance(graph, str | os.PathLike):
        graph = read_network(Path(graph))
    if not isinstance(graph, vx.Graph):
        raise vx.InputError(f"flow needs a Graph or a file's name, not {graph!r:.60}")
    started = time.perf_counter()
    given = {"supply": supply, "cost": cost, "capacity": capacity, "lower": lower}
    network = network_of(graph, given)
    if obstacle := find_obstacle(network):
        options["max_iter"] = 0
    program = _program(network)
    prepared = time.perf_counter()
    found = lp(program, **options)

    solved, flows = time.perf_counter(), found.values[: len(network.cost)]
    status, reason = ("infeasible", obstacle.reason) if obstacle else (found.status, None)
    if status == "iteration_limit":
        reason = found.reason
    prices = -found.duals
    # A proposal that could not be proved is as good a start as one that could.
    if (status == "converged" or (status == "iteration_limit" and reason)) and network.is_whole():
        whole = whole_flow(network, flows)
        if whole is None:
            status, reason = "numerical_error", "the flow could not be rounded to whole numbers"
        elif (best := cheapest_flow(network, whole, prices)) is None:
            status = "unbounded"
        else:
            (flows, prices), status, reason = best, "converged", None
    if status == "unbounded":
        reason = "a cycle of negative cost has no limit on its capacity"
    misses = abs(network.excess(flows)), network.lower - flows, flows - network.capacity
    figures = {"objective": float(network.cost @ flows)}
    figures["max_violation"] = float(np.concatenate(misses).max())
    seconds = dict(found.seconds)
    seconds["partition"] += prepared - started
    seconds["solve"] += time.perf_counter() - solved
    flows, prices = without_negative_zero(flows), prices - prices.min()
    return recast(
        found,
        Flow,
        status=status,
        diagnosis=Diagnosis.proven(status) if status in _PROVEN else found.diagnosis,
        report=found.report | figures,
        seconds=seconds,
        tails=network.ids[network.tails],
        heads=network.ids[network.heads],
        flows=flows,
        prices=prices,
        reason=reason,
        cut=obstacle.nodes if obstacle else None,
        **on_graph(graph, {"price": prices}, {"flow": flows}),
    )


def _program(network: Network) -> LinearProgram:
    if not len(network.cost):  # a program needs a variable, so add a loop that carries nothing
        zero = np.zeros(1, int)
        network = Network(network.ids, zero, zero, zero, zero, zero, network.supply)
    supply, sizes = network.supply, abs(network.supply)
    if sizes.any():  # fractions that were rounded in a file do not quite add up to 0
        supply = supply - supply.sum() * sizes / sizes.sum()
    return LinearProgram(
        network.cost,
        network.incidence(),
        supply,
        supply,
        lower=network.lower,
        upper=network.capacity,
    )
