"""What the totals of a global check prove."""

import math
from collections.abc import Mapping
from typing import NamedTuple

_ROUNDING, _TINY = 1e-14, 1e-300
# A gap or a violation is asked for only down to this many times its rounding.
_RESOLVED = 100
# Constraints that conflict by less than this, relative to their size, are taken as rounded.
_SMALLEST_CONFLICT = 1e-7
# Variables without edges break ties with multipliers far below this, which prove nothing.
_TIE_BREAKING = 1e-100


class Verdict(NamedTuple):
    objective: float
    #: A lower bound on the optimum.
    bound: float
    max_violation: float
    #: The gap to the lower bound, the worst violation and the worst residual, in multiples of what
    #: is allowed. One that is not checked is 0.
    gap: float
    violation: float
    residual: float = 0.0
    gap_counts: bool = True

    @property
    def shortfall(self) -> float:
        return max(self.gap, self.violation, self.residual)

    @property
    def certified(self) -> bool:
        return self.gap <= 1 and self.violation <= 1 and self.residual <= 1


def on_gap(
    audit: Mapping[str, float], tol: float, negligible: float, known_bound: float
) -> Verdict:
    """An objective under `negligible` is compared with that, and not with itself."""
    objective, rounding = audit["objective"], _ROUNDING * audit["dual_magnitude"]
    bound = max(audit["dual_objective"] - rounding, known_bound)
    violation = max(audit["max_violation"], 0.0)
    allowed = tol * max(min(abs(bound), abs(objective)), negligible) + 2 * rounding
    # A point that breaks constraints can score below the optimum, by about their cost.
    gap = max(abs(objective - bound), audit["violation_cost"])
    return Verdict(objective, bound, violation, gap / allowed, violation / tol)


def on_residuals(audit: Mapping[str, float], tol: float, scale: float) -> Verdict:
    """`scale` is the size of the values. The gap counts too, unless rounding hides it."""
    objective, rounding = audit["objective"], _ROUNDING * audit["dual_magnitude"]
    bound, violation = audit["dual_objective"] - rounding, max(audit["max_violation"], 0.0)
    primal = audit["primal_residual"] / scale
    residual = max(primal, audit["dual_residual"] / max(audit["largest_force"], _TINY), 0.0) / tol

    gap = max(abs(objective - bound), audit["violation_cost"])
    gap /= max(tol * min(abs(bound), abs(objective)), _TINY)
    is_exact = primal <= _ROUNDING and audit["dual_residual"] <= 0
    is_hidden = is_exact or tol * abs(objective) <= _RESOLVED * rounding
    counts = bound > -math.inf and (gap <= 1 or not is_hidden)
    allowed = max(tol, _RESOLVED * _ROUNDING * audit["largest_constraint"])
    gap = gap if counts else 0.0
    return Verdict(objective, bound, violation, gap, violation / allowed, residual, counts)


def proves_conflict(audit: Mapping[str, float]) -> bool:
    """By the multipliers' last change, or by a lower bound above all that a point could score."""
    above = audit["dual_objective"] - audit["ceiling"] - _TIE_BREAKING
    return (
        audit["conflict"] > _SMALLEST_CONFLICT * audit["conflict_magnitude"]
        or above > _SMALLEST_CONFLICT * audit["dual_magnitude"]
    )


def has_overflowed(audit: Mapping[str, float]) -> bool:
    """A bound of minus infinity is only none at all."""
    total = audit["objective"] + audit["dual_magnitude"] + audit["violation_cost"]
    return not (math.isfinite(total) and audit["dual_objective"] < math.inf)
