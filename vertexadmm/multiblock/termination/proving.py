"""Decide when to seek a proof, which costs more than an audit, and when to give up on one."""

from typing import Any

from ...arrays import Array
from ..proof.judge import Judge
from .audit import Audit

# After a vain attempt, the next waits until the error is this share of what it was.
_TIGHTER = 0.1
# The run is looked over at this iteration, and whenever it has grown this many times as long.
_FIRST_REVIEW, _GROWTH = 250, 4
# After its first proposal a run may go on for this many iterations, and grow this many times.
_LEAST_PATIENCE, _PATIENCE = 2_000, 8


class Proving:
    """Its state is in `saved`, under keys that a checkpoint need not have."""

    def __init__(self, audit: Audit, tol: float, saved: dict[str, Any]) -> None:
        self._audit, self._tol, self._saved = audit, tol, saved
        flat, terms = audit.flat, audit.flat.terms
        is_smooth_qp = all(oracle.is_least_squares for _, oracle in terms.smooth)
        is_curved = bool(flat.quadratic.nnz or terms.smooth)
        #: Whether a proof covers every coordinate, and Newton's method has a curvature to use.
        self._can_finish = is_curved and is_smooth_qp and not (terms.proximal or terms.growth.any())

    def attempt(
        self, x: Array, y: Array, error: float, iteration: int
    ) -> tuple[Array, Array] | None:
        """A proven point and its multipliers, if it is time to seek them and they are found."""
        saved, has_stalled = self._saved, False
        least = saved["least_error"] = min(error, saved.get("least_error", error))
        if iteration >= saved.get("review_due", _FIRST_REVIEW):
            has_stalled = least >= saved.get("reviewed_error", float("inf")) / 2
            saved.update(review_due=_GROWTH * iteration, reviewed_error=least)
        if error <= self._tol:
            saved.setdefault("proposed_at", iteration)
            is_due = has_stalled or error < saved.get("wanted_error", float("inf"))
        else:  # on nearly parallel columns, ADMM may never come to propose anything
            is_due = has_stalled and self._can_finish
        if not is_due:
            return None
        if error <= self._tol:
            saved["wanted_error"] = _TIGHTER * error
        return Judge(self._audit, x, y, self._tol).proven(iteration)

    def is_hopeless(self, iteration: int) -> bool:
        first = self._saved.get("proposed_at")
        return first is not None and iteration > _LEAST_PATIENCE + _PATIENCE * first
