"""Sort a run into the classes A to F of ADMM's behaviour on convex problems.

The classes are those of Ryu, Liu and Yin (2019), as PDMO.jl uses them. Without a certificate, the
class is read from which of the primal and dual iterates grow.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...arrays import Array

_MEANINGS = {
    "A": "the problem has a solution, and multipliers",
    "B": "the problem has a solution, but no multipliers",
    "C": "the infimum is finite, but no point attains it",
    "D": "neither a solution nor multipliers exist",
    "E": "the objective is unbounded below",
    "F": "the constraints cannot all hold",
}
_PROVEN = {"converged": "A", "unbounded": "E", "infeasible": "F"}
# The history is compared over two stretches, each this many times as long as what came before.
_STRETCH = 4
_SHORTEST_RUN = 200
_STEADY, _GROWING, _SETTLED = 0.9, 1.05, 0.02
# Accelerated iterates run away in bursts, between which they stall.
_BURST = 10.0


class Diagnosis(NamedTuple):
    """What a run suggests about the problem.

    Attributes:
        case: A letter from A to F, or None if the run says too little.
        is_certain: Whether a converged run or a certificate proves it.
        meaning: The same in words.
    """

    case: str | None
    #: False if it is only the trend of a run that reached a limit.
    is_certain: bool
    meaning: str

    @classmethod
    def proven(cls, status: str) -> "Diagnosis":
        """The diagnosis that goes with a proof.

        Args:
            status: "converged", "unbounded" or "infeasible".
        """
        return cls(_PROVEN[status], True, _MEANINGS[_PROVEN[status]])


UNPROVED = Diagnosis(None, False, "ADMM proposed an answer, but it could not be proved")


def diagnose(status: str, history: Mapping[str, Array], tol: float, is_qp: bool) -> Diagnosis:
    """A quadratic program is always of class A, E or F."""
    if status in _PROVEN:
        return Diagnosis.proven(status)
    iterations = history["iteration"]
    if status == "numerical_error" or iterations[-1] < _SHORTEST_RUN:
        return Diagnosis(None, False, "the run ended too soon to tell")
    marks = np.searchsorted(iterations, iterations[-1] / _STRETCH ** np.arange(2.0, -1, -1))

    def grows(size: str) -> bool:
        first, second, third = history[size][marks]
        keeps_on = second > _GROWING * first and third - second > 0.5 * (second - first)
        return bool(keeps_on or third > _BURST * first)

    # Where only the multipliers are missing, the violation falls faster than they grow.
    _, before, now = (history["max_violation"] * history["dual_size"])[marks]
    is_violated = history["primal_residual"][-1] > tol and now > _STEADY * before
    runs_away = grows("primal_size"), grows("dual_size")
    if runs_away[0] and _falls_without_end(history["objective"][marks]):
        case = "E"
    elif runs_away[1] and is_violated:
        case = "F"
    else:
        case = "ABCD"[2 * runs_away[0] + runs_away[1]]
        sizes = np.array([history[size][marks[1:]] for size in ("primal_size", "dual_size")])
        is_settled = np.ptp(sizes, axis=1) <= _SETTLED * sizes.max(axis=1)
        if not (is_settled | (np.array(runs_away) & (not is_qp))).all():
            return Diagnosis(None, False, "the iterates have neither settled nor run away")
    return Diagnosis(case, False, f"it looks as if {_MEANINGS[case]}")


def _falls_without_end(objectives: Array) -> bool:
    first, second, third = objectives
    return bool(first > second and second - third > _STEADY * (first - second))
