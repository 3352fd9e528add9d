"""Solve a zone's QP in terms of its controls alone, again and again.

A power flow gives every other variable, a *state*, as an affine function of the controls. Only the
states that matter become rows of the QP: the boundary's angles, each part's surplus, and the flows
that are at a limit. Each solve starts from the last one's rows and multipliers.
"""

import numpy as np
from scipy import sparse

from vertexadmm.extend import Array, CompiledLU

from .dual_newton import FACTORED, ROWS, SOLVED, STEPS_LEFT, ascend
from .formulation import Zone

# A curvature, in the formulation's units, that changes the cost by far less than the tolerance.
_SLIGHT_CURVATURE = 1e-6
# A limit gives way by this much for a unit of its multiplier, so that the dual has a maximum.
_SOFTNESS = 1e-13
_BROKEN = 1e-9
_SPARE_ROWS, _MOST_STEPS = 16, 20_000
# A proof of infeasibility must exceed this share of its terms.
_ROUNDING = 1e-9


class CondensedZone:
    """Each control gets at least `least_curvature`, so that the dual is differentiable.

    Raises RuntimeError if the zone's power flow has no unique solution.
    """

    def __init__(self, zone: Zone, least_curvature: float = _SLIGHT_CURVATURE) -> None:
        self.zone, parts = zone, len(zone.slack_rows)
        self._controls = np.flatnonzero(zone.is_control)
        self._states = np.flatnonzero(~zone.is_control)
        columns = zone.matrix.tocsc()
        surpluses = (np.ones(parts), (zone.slack_rows, np.arange(parts)))
        basis = [columns[:, self._states], sparse.csc_array(surpluses, (len(zone.rhs), parts))]
        self._basis = sparse.hstack(basis, "csc")
        self._power_flow = CompiledLU(self._basis)
        self._injections = columns[:, self._controls]
        self._gathering = self._injections.T
        self._least, self._most = (
            np.append(ends[self._states], np.zeros(parts)) for ends in (zone.lower, zone.upper)
        )
        self._lower, self._upper = zone.lower[self._controls], zone.upper[self._controls]
        self._own_curvature = zone.curvature[self._controls]
        self._damping = np.maximum(least_curvature - self._own_curvature, 0)
        self._costs = zone.linear[self._controls]
        self._gives = 1 / (self._own_curvature + self._damping)
        self._u, self._is_free = np.zeros(len(self._controls)), np.zeros(len(self._controls), bool)
        self._state = np.zeros(len(zone.rhs))
        #: The slopes and the constant of each state that has been a row.
        self._functions: dict[int, tuple[Array, float]] = {}

        # The rows, as `ascend` takes them. A row's label is its state.
        self._counts, self._matrix = np.zeros(3, np.int64), np.zeros(0)
        self._targets, self._softness, self._signs, self._y = np.zeros((4, 0))
        self._labels, self._step = np.zeros(0, np.int64), 0.0
        # A variable of the boundary is set, as a control, or caused, as a state with a soft row.
        self._is_set = zone.is_control[zone.boundary]
        self._set = np.searchsorted(self._controls, zone.boundary[self._is_set])
        self._caused = np.searchsorted(self._states, zone.boundary[~self._is_set])
        self._order = np.argsort(np.argsort(~self._is_set, kind="stable"))
        self._reserve(len(self._caused) + parts + _SPARE_ROWS)
        for state in (*self._caused, *range(len(self._states), len(self._state))):
            self._hold(state, 0)
        self._offsets = self._targets[: len(self._caused)].copy()
        #: How many steps it has taken in all.
        self.steps = 0

    def prox(self, point: Array, step: float) -> int:
        """Minimise the cost plus `|weighted boundary - point|**2 / (2 * step)`."""
        weights, is_set, caused = self.zone.weights, self._is_set, len(self._caused)
        if step != self._step:
            self._gives[self._set] = step / weights[is_set] ** 2
            self._softness[:caused] = step / weights[~is_set] ** 2
            self._step, self._counts[FACTORED] = step, 0
        wanted = point / weights
        self._costs[self._set] = -wanted[is_set] / self._gives[self._set]
        self._targets[:caused] = self._offsets + wanted[~is_set]
        return self.solve()

    def solve(self) -> int:
        """Add the most broken limit until none is left. Return how the last `ascend` ended."""
        self._counts[STEPS_LEFT] = _MOST_STEPS
        while True:
            outcome = self._ascend()
            self._state = state = self._power_flow.solve(self.zone.rhs - self._injections @ self._u)
            excess = np.maximum(state - self._most, self._least - state)
            excess[self._labels[: self._counts[ROWS]]] = 0.0
            worst = int(excess.argmax())
            if outcome != SOLVED or not excess[worst] > _BROKEN:
                self.steps += _MOST_STEPS - int(self._counts[STEPS_LEFT])
                return outcome
            self._counts[STEPS_LEFT] -= 1
            self._hold(worst, 1 if state[worst] > self._most[worst] else -1)

    def start_from(self, congestion: Array, prices: Array) -> None:
        """Take up multipliers: those of the variables' bounds, and of the buses' balances."""
        parts = len(self.zone.slack_rows)
        self._counts[:] = parts, 0, 0
        self._y[:parts] = -prices[self.zone.slack_rows]
        for state in np.flatnonzero(own := congestion[self._states]).tolist():
            self._hold(state, int(np.sign(own[state])), own[state])

    def recentre(self) -> None:
        """Let the added curvature pull towards the present controls: a proximal point step."""
        self._costs[:] = self.zone.linear[self._controls] - self._damping * self._u

    def is_refuted(self) -> bool:
        """Whether no controls within their bounds meet the rows' weighted sum (Farkas's lemma)."""
        rows, size = self._counts[ROWS], len(self._u)
        y, signs, targets = self._y[:rows], self._signs[:rows], self._targets[:rows]
        y, matrix = np.where(y * signs < 0, 0.0, y), self._matrix[: rows * size].reshape(rows, size)
        pulls = y @ matrix
        best = np.where(pulls > 0, self._lower, np.where(pulls < 0, self._upper, 0.0))
        terms = abs(y) @ (abs(matrix) @ abs(best) + abs(targets) + 1)
        return bool(pulls @ best - y @ targets > _ROUNDING * terms)

    def boundary(self) -> Array:
        joined = np.concatenate([self._u[self._set], self._state[self._caused]])
        return np.asarray(joined[self._order] * self.zone.weights)

    def cost(self) -> float:
        zone = self.zone
        slopes = zone.linear[self._controls] + self._own_curvature * self._u / 2
        return float(zone.constant + slopes @ self._u)

    def values(self) -> Array:
        x = np.zeros(len(self.zone.linear))
        x[self._controls], x[self._states] = self._u, self._state[: len(self._states)]
        return x

    def multipliers(self) -> Array:
        """Those of the zone's equations."""
        forces = self._forces()
        found = self._power_flow.solve(-forces, transposed=True)
        return np.asarray(found - self._power_flow.solve(forces + found @ self._basis, True))

    def congestion(self) -> Array:
        """The multipliers of the variables' bounds."""
        found, forces = np.zeros(len(self.zone.linear)), self._forces()
        forces[self._caused] = 0.0
        found[self._states] = forces[: len(self._states)]
        slopes = self._costs + self._u / self._gives + self._gathering @ self.multipliers()
        is_bound = np.where(slopes > 0, self._lower, self._upper) == self._u
        found[self._controls] = -slopes * is_bound
        return found

    def _forces(self) -> Array:
        rows = self._counts[ROWS]
        return np.bincount(self._labels[:rows], self._y[:rows], len(self._state))

    def _hold(self, state: int, side: int, multiplier: float = 0.0) -> None:
        """Add a row that keeps a state at its upper limit (side 1), its lower (-1), or 0."""
        row, size = self._counts[ROWS], len(self._u)
        if row == len(self._y):
            self._reserve(row + row // 2)
        if state not in self._functions:
            unit = np.zeros(len(self._state))
            unit[state] = 1.0
            shares = self._power_flow.solve(unit, transposed=True)
            self._functions[state] = -(self._gathering @ shares), (shares * self.zone.rhs).sum()
        self._matrix[row * size : (row + 1) * size], constant = self._functions[state]
        self._targets[row] = (0.0, self._most[state], self._least[state])[side] - constant
        self._signs[row] = side if self._least[state] < self._most[state] else 0
        self._softness[row], self._labels[row], self._y[row] = _SOFTNESS, state, multiplier
        self._counts[ROWS] += 1

    def _reserve(self, room: int) -> None:
        size = len(self._u)
        old = self._targets, self._softness, self._signs, self._labels, self._y
        by_row = [_extended(array, room) for array in old]
        self._targets, self._softness, self._signs, self._labels, self._y = by_row
        self._matrix, self._counts[FACTORED] = _extended(self._matrix, room * size), 0
        by_control = self._gives, self._costs, self._lower, self._upper, self._u, self._is_free
        scratch = np.zeros(room**2), np.zeros(3 * room), np.zeros(2 * size), np.zeros(size, int)
        self._ascend = ascend.bind(self._counts, self._matrix, *by_row, *by_control, *scratch)


def _extended(array: Array, length: int) -> Array:
    return np.concatenate([array, np.zeros(length - len(array), array.dtype)])
