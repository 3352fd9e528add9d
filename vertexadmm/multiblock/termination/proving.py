"""Decide when to seek a proof, which costs more than an audit, and when to give up on one."""

from typing import Any

# After a vain attempt, the next waits until the error is this share of what it was.
_TIGHTER = 0.1
# The run is looked over at this iteration, and whenever it has grown this many times as long.
_FIRST_REVIEW, _GROWTH = 250, 4
# After its first proposal a run may go on for this many iterations, and grow this many times.
_LEAST_PATIENCE, _PATIENCE = 2_000, 8


class Proving:
    """Its state is in `saved`, under keys that a checkpoint need not have."""

    def __init__(self, tol: float, can_finish: bool, saved: dict[str, Any]) -> None:
        """`can_finish`: Newton's method may find the optimum even without a proposal."""
        self._tol, self._can_finish, self._saved = tol, can_finish, saved

    def is_due(self, error: float, iteration: int) -> bool:
        """Whether to seek a proof after an audit that found this error."""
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
        if is_due and error <= self._tol:
            saved["wanted_error"] = _TIGHTER * error
        return is_due

    def is_hopeless(self, iteration: int) -> bool:
        first = self._saved.get("proposed_at")
        return first is not None and iteration > _LEAST_PATIENCE + _PATIENCE * first
