"""Turn what the workers propose into a proof. This runs in the caller, which has the whole problem.

Correcting multipliers or sharpening a certificate takes linear algebra across all blocks. It is
needed only a few times in a run, so the workers send their values here for it.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from ...arrays import Array
from ..proof.judge import Judge
from ..reformulation.offsets import ChangeOfVariables
from ..reformulation.scaling import Units, find_units
from .audit import Audit, Findings
from .certificates import (
    conflict_in_rows,
    find_conflict,
    find_ray,
    may_be_infeasible,
    may_be_unbounded,
)

# The products that sharpening a certificate may spend, at least.
LEAST_EFFORT = 300


class Values(NamedTuple):
    """One worker's entries of a vector."""

    places: Array
    values: Array


class Question(NamedTuple):
    #: The name of the method of `Certifier` that answers it.
    method: str
    x: Values | None
    y: Values | None
    #: Further arguments, alike on all workers.
    numbers: tuple[Any, ...]


class Certifier:
    """Its methods work on the original problem. `answer` undoes the change of variables for them.

    `units` are the changed problem's. `local_rows` are the rows that one block meets by itself.
    """

    def __init__(
        self, change: ChangeOfVariables, units: Units, tol: float, local_rows: Array, proves: bool
    ) -> None:
        self.change, self._tol, self._local_rows = change, tol, local_rows
        #: The audits of the problem that the workers iterate on, and of the original one.
        self.workers_audit = self.audit = Audit(change.changed, units)
        if change.is_made:
            self.audit = Audit(change.original, find_units(change.original))
        #: If false, small residuals are taken for an optimum.
        self.proves = proves
        #: The point and the multipliers that `optimum` has proved.
        self.proven: tuple[Array, Array] | None = None
        #: The audit of that point.
        self.findings: Findings | None = None

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # a run copies its program, and `proven` must reach whoever made that

    @property
    def refutations(self) -> tuple[str, ...]:
        """The methods that could find this problem infeasible or unbounded."""
        flat = self.audit.flat
        conflicts = ("conflict", "local_conflict") if len(self._local_rows) else ("conflict",)
        return conflicts * may_be_infeasible(flat) + ("ray",) * may_be_unbounded(flat)

    def answer(self, questions: list[Question]) -> Any:
        """Put the workers' vectors together, and call the method that they name."""
        flat, first = self.audit.flat, questions[0]
        undo = self.change.original_ray if first.method == "ray" else self.change.original_point
        x = map(undo, _joined([question.x for question in questions], flat.size))
        y = _joined([question.y for question in questions], len(flat.lower))
        with np.errstate(all="ignore"):
            return getattr(self, first.method)(*x, *y, *first.numbers)

    def optimum(
        self, x: Array, y: Array, iteration: int, peaks: tuple[float, float]
    ) -> Findings | None:
        """Set `proven` and `findings`, and return the latter."""
        self.proven = Judge(self.audit, x, y, self._tol).proven(iteration)
        self.findings = self.audit(*self.proven, peaks) if self.proven else None
        return self.findings

    def conflict(self, y: Array, primal_size: float, effort: int) -> Array | None:
        return find_conflict(self.audit, y, primal_size, effort)

    def local_conflict(self, primal_size: float) -> Array | None:
        """Clarabel's proof is not exact enough unless it is sharpened."""
        y = conflict_in_rows(self.audit, self._local_rows)
        return self.conflict(y, primal_size, LEAST_EFFORT)

    def ray(self, direction: Array, dual_size: float, effort: int) -> Array | None:
        return find_ray(self.audit, direction, dual_size, effort)


def _joined(parts: list[Values | None], length: int) -> list[Array]:
    """The whole vector, if one was sent."""
    if parts[0] is None:
        return []
    whole = np.zeros(length)
    for places, values in filter(None, parts):
        whole[places] = values
    return [whole]
