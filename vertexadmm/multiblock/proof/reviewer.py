"""The stopping test for a series of short runs, each of which corrects the last one's point."""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...engine.runtime.trace import Sample
from ..model.flat import Flat
from ..model.problem import Problem
from ..reformulation.scaling import find_units
from ..solution import Solution
from ..termination.audit import Audit, Findings
from ..termination.certificates import find_conflict, find_ray
from ..termination.diagnosis import diagnose
from ..termination.stopping import HISTORY

_REPORTED = ("objective", "max_violation", "primal_residual", "dual_residual", "gap")
# Products that may go into sharpening a certificate.
_LEAST_EFFORT, _FULL_EFFORT = 300, 3_000


class Reviewer:
    """Audits points of a problem that the engine has solved in another form.

    Args:
        problem: The problem as the user knows it.
        tol: Residuals within this count as `converged`, which a `Prover` must still confirm.
    """

    def __init__(self, problem: Problem, tol: float) -> None:
        self._flat = flat = Flat(problem)
        with np.errstate(all="ignore"):
            self._audit, self._tol = Audit(flat, find_units(flat)), tol
        self._rows: list[tuple[float, ...]] = []
        self._last: tuple[Array, Array, Findings] | None = None
        self._peaks, self._iterations = (0.0, 0.0), 0

    def reviewed(self, run: Solution, x: Array, y: Array) -> Solution:
        """`run`, with the status, figures and certificate that this point earns.

        Args:
            run: The run that led to the point. Its time limit stands if nothing is settled.
            x: The blocks' values, end to end.
            y: The constraints' multipliers, end to end.
        """
        flat, certificate = self._flat, None
        status = "time_limit" if run.status == "time_limit" else "iteration_limit"
        self._iterations += run.iterations
        with np.errstate(all="ignore"):
            found = self._audit(x, y, self._peaks)
            if math.isnan(found.error) or run.status == "numerical_error":
                status = "numerical_error"
            elif found.error <= self._tol and run.iterations:
                status = "converged"
            elif (weights := self._conflict(y, found)) is not None:
                status, certificate = "infeasible", flat.by_constraint(weights)
            elif (ray := self._ray(x, found)) is not None:
                status, certificate = "unbounded", flat.values(ray)
        if not self._last:
            self._peaks = found.primal_size, found.dual_size
        self._last, rho = (x, y, found), run.report["rho"]
        self._rows.append((self._iterations, rho, *found))
        history = dict(zip(HISTORY, np.array(self._rows).T, strict=True))
        figures = {name: getattr(found, name) for name in _REPORTED}
        samples = [Sample(run.iterations, 1.0, figures | {"rho": rho})]
        return replace(
            run,
            status=status,
            diagnosis=diagnose(status, history, self._tol, flat.is_qp),
            report=run.report | figures,
            history=dict(zip(HISTORY, np.array([(run.iterations, rho, *found)]).T, strict=True)),
            values=flat.values(x),
            multipliers=flat.by_constraint(y),
            certificate=certificate,
            _trace=replace(run._trace, samples=samples),
        )

    def conflict(self, x: Array, y: Array) -> Array | None:
        """Weights near `y` that prove the constraints infeasible, if there are any.

        Args:
            x: A point of a typical size.
            y: A weight for each row.
        """
        with np.errstate(all="ignore"):
            size = self._audit(x, y).primal_size
            return find_conflict(self._audit, y, size, _FULL_EFFORT) if y.any() else None

    def ray(self, x: Array, y: Array) -> Array | None:
        """A ray near `x` along which the objective falls without end, if there is one.

        Args:
            x: A direction.
            y: Multipliers of a typical size.
        """
        with np.errstate(all="ignore"):
            size = self._audit(x, y).dual_size
            return find_ray(self._audit, x, size, _FULL_EFFORT) if x.any() else None

    def _conflict(self, y: Array, found: Findings) -> Array | None:
        if self._last and found.max_violation > self._last[2].max_violation / 2:
            return find_conflict(self._audit, y - self._last[1], found.primal_size, self._effort)
        return None

    def _ray(self, x: Array, found: Findings) -> Array | None:
        if self._last and found.max_dual_violation > self._last[2].max_dual_violation / 2:
            return find_ray(self._audit, x - self._last[0], found.dual_size, self._effort)
        return None

    @property
    def _effort(self) -> int:
        """Near-certificates are sharpened only when the count of reviews has doubled."""
        return _LEAST_EFFORT if len(self._rows).bit_count() == 1 else 0
