"""Solve a `HingeProblem` or a `Problem` on the engine."""

import dataclasses
import math
import time
from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import defaults
from ..arrays import Array
from ..errors import InputError
from ..native.cache import Spent
from ..runner.in_memory import run
from ..runner.request import Settings
from ..runner.result import Result, recast
from .control import GAP_COUNTS
from .hinge_graph import as_given, presolved
from .older_checkpoints import taken_over
from .problem import HingeProblem
from .program import program_class

if TYPE_CHECKING:
    from .general.problem import Problem

Convergence = Literal["local", "global"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Solution(Result):
    """The last iterate, and what the global check found there."""

    #: What the check tested: "gap", "residuals" or "residuals and gap".
    checked: str = "gap"

    @property
    def values(self) -> Array:
        """The value of each variable."""
        return self["value"]

    @property
    def objective(self) -> float:
        """The sum of the losses at `values`; NaN if a kind has no `value`."""
        return self.report.get("objective", math.nan)

    @property
    def lower_bound(self) -> float:
        """No point that meets the constraints scores less. Minus infinity if there is no gap."""
        return self.report.get("lower_bound", -math.inf)

    @property
    def max_violation(self) -> float:
        """The most by which `values` breaks a constraint."""
        return self.report["max_violation"]


def solve(
    problem: "HingeProblem | Problem",
    *,
    tol: float | None = None,
    convergence: Convergence = defaults.ADMM_CONVERGENCE,
    start: ArrayLike | None = None,
    presolve: bool = True,
    **settings: Unpack[Settings],
) -> Solution:
    """Minimise, until the global check passes. `Solution.checked` says what that tested.

    Args:
        problem: The problem.
        tol: The largest relative gap, violation and residual. By default 2e-4 for a
            `HingeProblem`, and 1e-6 for a `Problem`.
        convergence: With "local", settled vertices sleep. With "global", all run until all have
            settled.
        start: One first value, or one for each variable. A variable in no term keeps it. By default
            0.5 for a `HingeProblem`, and 0 for a `Problem`.
        presolve: Make the graph of a `HingeProblem` coarser first.
        **settings: The [settings][vertexadmm.Settings] of `vertexadmm.run`.
    """
    if not isinstance(problem, HingeProblem):
        tol, settings = checked(defaults.GENERAL_TOL if tol is None else tol, convergence, settings)
        return _solve_general(problem, tol, convergence, 0.0 if start is None else start, settings)
    tol, settings = checked(tol, convergence, settings)
    terms, variables = problem.terms(), problem.variables
    first = np.asarray(0.5 if start is None else start, float)
    if first.shape not in ((), (variables,)) or not ((first >= 0) & (first <= 1)).all():
        raise InputError(
            "start must lie between 0 and 1, and be one value or one for each variable"
        )
    started = busy_clock()
    first, state, settings = taken_over(terms, np.broadcast_to(first, variables), settings)
    hinges = presolved(terms, first, state)[0] if presolve else as_given(terms, first, state)
    program, settings = hinges.program(tol, convergence == "local"), hinges.placing(settings)
    prepared = busy_clock() - started
    result = run(program, hinges.graph, **settings)
    result.seconds["partition"] += prepared
    return Solution(**vars(hinges.in_given_terms(result)))


def _solve_general(
    problem: "Problem", tol: float, convergence: Convergence, start: ArrayLike, settings: Settings
) -> Solution:
    from .general.kind import finite

    started = busy_clock()
    structure, graph, fields, change = problem._assembled(finite(start, "start"))
    program = program_class(structure)(tol, convergence == "local", None, False, **fields)
    prepared = busy_clock() - started
    result = run(program, graph, **settings)
    result.seconds["partition"] += prepared
    if not all(use.has_value for use in (*structure.kinds, *structure.own_kinds)):
        del result.report["objective"]
    values = {"value": change.given_values(result["value"]).reshape(problem.shape)}
    tested = "residuals and gap" if result.notes.pop(GAP_COUNTS, False) else "residuals"
    return recast(result, Solution, _values=values, checked=tested)


def busy_clock() -> float:
    """Seconds, on a clock that stands still while code is compiled."""
    return time.perf_counter() - Spent.seconds


def checked(tol: float | None, convergence: str, settings: Settings) -> tuple[float, Settings]:
    """The tolerance and the settings, with their defaults."""
    tol = defaults.ADMM_TOL if tol is None else tol
    if not 0 < tol < 1:
        raise InputError(f"tol must be above 0 and below 1, not {tol}")
    if convergence not in ("local", "global"):
        raise InputError(f"convergence is 'local' or 'global', not {convergence!r}")
    for name in ("iterations", "sources"):  # either would end in "converged" unchecked
        if settings.get(name) is not None:
            raise InputError(f"ADMM takes no {name}; to stop early, use max_iter")
    if settings.get("max_iter") is None:
        settings = {**settings, "max_iter": defaults.ADMM_MAX_ITER}
    return tol, settings
