"""Find the cheapest dispatch, by ADMM between zones."""

import contextlib
import copy
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

import vertexadmm as vx
from vertexadmm import multiblock as mb
from vertexadmm.extend import for_several_runs, recast, settings_after
from vertexadmm.multiblock import MultiblockResult

from .. import defaults
from . import large, power_flow
from .bottlenecks import overloaded_cut
from .case import read_case
from .formulation import Estimate, Formulation
from .network import Network
from .tables import tables_of
from .zones import choose_zones

# The formulation has chosen its own units.
_DEFAULTS: dict[str, Any] = {
    "scaling": False,
    "solver": defaults.DCOPF_SOLVER,
    "tol": defaults.DCOPF_TOL,
    "max_iter": defaults.DCOPF_MAX_ITER,
}
# The zones' errors add up, so the whole may be out by this many times the tolerance.
_MARGIN = 10


@dataclass(frozen=True, kw_only=True)
class OptimalFlow(MultiblockResult):
    """Each table has the case's rows, in its order.

    The objective is the cost per hour, and violations are in MW, on the whole network.
    """

    dispatch: pl.DataFrame = field(repr=False)
    angles: pl.DataFrame = field(repr=False)
    flows: pl.DataFrame = field(repr=False)
    prices: pl.DataFrame = field(repr=False)
    #: What is known of why there is no answer.
    reason: str | None

    def to_frame(self, of: None = None) -> pl.DataFrame:  # type: ignore[override]
        """The dispatch. `of` is not used."""
        return self.dispatch


def dcopf(
    case: str | os.PathLike[str] | Mapping[str, Any],
    *,
    zones: int | Literal["areas"] | ArrayLike | None = None,
    **options: Any,
) -> OptimalFlow:
    """Solve the DC optimal power flow of a MATPOWER file, or of a dict of its tables.

    Args:
        case: A path, or a dict of tables as from `read_case` or PYPOWER.
        zones: A count, "areas" for the case's own, or a label for each bus. By default 3.
        **options: Keywords for `vertexadmm.multiblock.solve`.
    """
    if not isinstance(case, str | os.PathLike | Mapping):
        raise vx.InputError(f"a case is a path or a dict of tables, not {type(case).__name__}")
    tables = case if isinstance(case, Mapping) else read_case(case)
    started = time.perf_counter()
    network = Network(tables)
    labels = choose_zones(network, zones)
    formulation = Formulation(network, labels)
    prepared = time.perf_counter() - started

    given = {name: value for name, value in options.items() if value is not None}
    options = _DEFAULTS | given
    if callback := options.get("callback"):
        options["callback"] = lambda record: callback(formulation.in_users_units(record))
    if reason := network.shortfall() or overloaded_cut(network):
        options["max_iter"] = 0
    solution, found = _run(formulation, len(network.load), options)

    with np.errstate(all="ignore"):  # the last iterate of a failed run may be anything
        angles, flows = power_flow.settle(network, found.outputs, found.angles, found.flows)
        found = found._replace(angles=angles, flows=flows)
        objective = network.pieces.cost(network.pieces.split(found.outputs))
        violation = power_flow.worst_violation(network, found.outputs, angles, flows)
    status = "infeasible" if reason else solution.status
    scale = max(abs(network.load).sum(), abs(found.outputs).sum(), formulation.units.power)
    if status == "converged" and not violation <= _MARGIN * options["tol"] * scale:
        status, reason = "numerical_error", "the zones agree, but not with the whole network's flow"
    if status == "infeasible":
        reason = reason or "no dispatch serves the load within the limits of the branches"
        found.prices[:] = np.nan

    report = solution.report | {"objective": objective, "max_violation": violation}
    return recast(
        solution,
        OptimalFlow,
        status=status,
        report=report | {"zones": formulation.zones, "tie_lines": len(formulation.ties)},
        seconds=solution.seconds | {"partition": solution.seconds["partition"] + prepared},
        history=formulation.in_users_units(solution.history),
        **tables_of(network, labels, found),
        reason=reason,
    )


def _run(formulation: Formulation, buses: int, options: Any) -> tuple[mb.Solution, Estimate]:
    """On the boundaries alone if that suits. The stated problem is slower, and takes any case."""
    options = for_several_runs(options)
    if not large.suits(formulation, buses, options):
        return _run_stated(formulation, options)
    from_the_first_run = options | {"checkpoint": copy.copy(options.get("checkpoint"))}
    try:
        outcome = large.solve_large(formulation, options)
    except vx.InputError:
        if options.get("checkpoint") is not None:
            # A checkpoint from release 0.1.0 is of the stated problem. Any other is refused again.
            with contextlib.suppress(vx.InputError):
                return _run_stated(formulation, from_the_first_run)
        raise
    if outcome is None:
        return _run_stated(formulation, options)
    first, found = outcome
    if found is not None:
        return first, found
    second, found = _run_stated(formulation, settings_after(options, first))
    return second.after(first), found


def _run_stated(formulation: Formulation, options: Any) -> tuple[mb.Solution, Estimate]:
    solution, zones = mb.solve(formulation.stated_problem(), **options), range(formulation.zones)
    multipliers = [solution.set_multipliers[zone] for zone in zones]
    with np.errstate(all="ignore"):
        return solution, formulation.estimate([solution[zone] for zone in zones], multipliers)
