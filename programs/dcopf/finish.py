"""Finish on the whole network, from the limits that the zones found, and prove the result."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vertexadmm.extend import Array, ConvexQP, Prover

from .condensed import CondensedZone
from .dual_newton import DIVERGED, SOLVED
from .formulation import Zone

_PROOFS = 3
# Multipliers that have run away are scaled back to this size, in the formulation's units.
_LARGEST_START = 1e3


class Finished(NamedTuple):
    status: str
    x: Array
    #: Those of the equations.
    multipliers: Array
    #: As in a row of the solver's history.
    figures: dict[str, float]


def finish(whole: CondensedZone, congestion: Array, prices: Array, tol: float) -> Finished | None:
    """A proven optimum or a proof of infeasibility, if either is found."""
    largest = abs(np.append(congestion, prices)).max()
    if np.isfinite(largest):
        share = _LARGEST_START / max(largest, _LARGEST_START)
        whole.start_from(share * congestion, share * prices)
    program, outcome = _as_qp(whole.zone), whole.solve()
    prover = Prover(program, tol)
    for _ in range(_PROOFS):
        if outcome == SOLVED:
            whole.recentre()
            outcome = whole.solve()
        x, y = whole.values().clip(program.lower, program.upper), whole.multipliers()
        if outcome == DIVERGED and whole.is_refuted():
            return Finished("infeasible", x, y, _figures(program, x, y))
        if outcome != SOLVED:
            break
        if (proof := prover.proof(x, y, 0)) is not None:
            return Finished("converged", x, proof, _figures(program, x, proof))
    return None


def _as_qp(zone: Zone) -> ConvexQP:
    square, none = sparse.diags_array(zone.curvature, format="csr"), np.zeros(len(zone.linear))
    rows = zone.matrix, zone.rhs, zone.rhs
    return ConvexQP(zone.linear, square, zone.constant, *rows, zone.lower, zone.upper, none, none)


def _figures(program: ConvexQP, x: Array, y: Array) -> dict[str, float]:
    slopes = program.cost + program.quadratic @ x + y @ program.matrix
    descent = x - np.clip(x - slopes, program.lower, program.upper)
    ways = np.nan_to_num(x - np.where(slopes > 0, program.lower, program.upper), posinf=0, neginf=0)
    objective, violation = program.objective(x), program.violation(x)
    return {
        "objective": objective,
        "max_violation": violation,
        "max_dual_violation": float(abs(descent).max()),
        "primal_residual": violation / (1 + float(abs(x).max())),
        "dual_residual": float(abs(descent).max() / (1 + abs(y).max())),
        "gap": float((slopes * ways).sum()) / (1 + abs(objective)),
        "primal_size": float(abs(x).max()),
        "dual_size": float(abs(y).max()),
    }
