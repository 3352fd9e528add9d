"""The methods that `State` leaves open, for the kinds of an `admm.Problem`.

A prox gives more than a point. With p = prox(x, step), the slope y = (x - p) / step belongs to f at
p, so f*(y) = y·p - f(p), and the lower bound needs nothing more of a subproblem's kind.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...native.primitives import vector_at
from ..hinges import HINGE_KINDS, NO_NORM, Hinges
from ..iteration import NO_PENALTY
from ..state import NOISE, State
from .functions import KindUse, functions_of

Methods = dict[str, Callable[..., Any]]
_OF_SUBPROBLEMS = ("distance", "natural_penalty", "most_tuning", "gain", "audit_loss")
# A prox with so short a step moves a point by that step times the gradient.
_PROBING_STEP, _WIDE = 1e-6, 100
# A natural penalty that is found by probing is rough, so it may be tuned further.
_ROUGHNESS = 8


class GeneralStructure(NamedTuple):
    width: int
    expression_width: int
    has_hinges: bool
    #: The subproblems' kinds, which are numbered from `HINGE_KINDS`.
    kinds: tuple[KindUse, ...]
    #: The variables' own kinds, which are numbered from 1. A plain box has the number 0.
    own_kinds: tuple[KindUse, ...]

    def bases(self) -> tuple[type[State], ...]:
        """Each method is a chain of tests of the kind's number, whose last link needs no test."""
        tested = [_of_subproblems(use, self.expression_width) for use in self.kinds]
        if self.has_hinges or not tested:
            methods = {name: getattr(Hinges, name) for name in _OF_SUBPROBLEMS}
        else:
            *tested, methods = tested
        for number, link in enumerate(tested, HINGE_KINDS):
            methods = {name: _by_kind(number, link[name], methods[name]) for name in link}
        of_variables: Methods = {"own_prox": _clipped, "audit_own": _audit_box}
        for number, use in enumerate(self.own_kinds, 1):
            link = _of_variables(use, self.width)
            of_variables = {n: _by_own_kind(number, link[n], of_variables[n]) for n in link}
        return (type("Kinds", (Hinges,), {"__module__": __name__, **methods, **of_variables}),)


def _by_kind(number: int, own: Any, other: Any) -> Callable[..., Any]:
    def method(self: State, v: Any, *rest: Any) -> Any:
        return own(self, v, *rest) if self.kind[v] == number else other(self, v, *rest)

    return method


def _by_own_kind(number: int, own: Any, other: Any) -> Callable[..., Any]:
    def method(self: State, v: Any, *rest: Any) -> Any:
        return own(self, v, *rest) if self.own_kind[v] == number else other(self, v, *rest)

    return method


def _of_subproblems(use: KindUse, width: int) -> Methods:
    prox, value, _, constants = functions_of(use)
    is_stacked, constrains, has_value = use.is_stacked, use.kind.constrains, use.has_value
    # No pattern among its entries, so that hardly any loss is flat along it.
    direction = np.cos(2.4 * np.arange(width)) * (np.arange(width) < math.prod(use.shape))

    def gain(self: State, v: Any, norm_squared: float) -> float:
        """A A', for the expression A x. Variables side by side do not add up."""
        return 1.0 if is_stacked else norm_squared + NO_NORM

    def distance(self: State, v: Any, point: Any, norm_squared: float, penalty: float) -> Any:
        own_gain = gain(self, v, norm_squared)
        return (point - prox(self.data[v], point, own_gain / penalty)) * (1 / own_gain)

    def natural_penalty(self: State, v: Any, norm_squared: float) -> float:
        """By the loss's mean curvature between two points, far enough apart to span its bend.

        A first, wide probe finds a direction in which it bends, as the power method would.
        """
        data = self.data[v]
        reach, curvature = 1 + abs(constants(data)).max(), 0.0
        probe = vector_at(direction, 0, self.no_expression()) * (_WIDE * reach)
        for _ in range(2):
            moves = 2 * probe - prox(data, probe, _PROBING_STEP) + prox(data, -probe, _PROBING_STEP)
            curvature = (moves * probe).sum() / (2 * _PROBING_STEP * (probe * probe).sum())
            if not abs(moves).max() > 0:
                break
            probe = moves * (reach / abs(moves).max())
        penalty = curvature * gain(self, v, norm_squared) / 2
        is_measured = not constrains and curvature * _PROBING_STEP > 1e-14 and norm_squared > 0
        return float(penalty if is_measured else self.constraint_penalty)

    def most_tuning(self: State, v: Any) -> float:
        return _ROUGHNESS * self.kink_tuning

    def audit_loss(self: State, v: Any, expression: Any, solved: Any, size: float) -> Any:
        data, slope = self.data[v], self.slope[v]
        at_solved = value(data, solved)
        self.objective.add(at_solved if constrains else value(data, expression))
        self.dual_objective.add(at_solved - (slope * solved).sum() if has_value else -math.inf)
        self.dual_magnitude.add(abs(at_solved) + abs(slope * solved).sum())
        self.ceiling.add(math.inf)
        if constrains:
            self.max_violation.add(abs(expression - solved).max())
            self.violation_cost.add(abs(slope * (expression - solved)).sum())
            self.largest_constraint.add(size)
        # At a kink, a smaller slope leads back to the same point.
        step = 1 / self.penalty[v]
        drift = prox(data, solved + slope * (0.999 * step), step) - solved
        self.kinks.add(float(((abs(drift) <= 1e-9 * step * abs(slope)) & (slope != 0)).any()))
        return self.no_expression()

    methods: tuple[Any, ...] = (distance, natural_penalty, most_tuning, gain, audit_loss)
    return dict(zip(_OF_SUBPROBLEMS, methods, strict=True))


def _box(self: State, v: Any, like: Any) -> Any:
    return vector_at(self.own_data[v], 0, like), vector_at(self.own_data[v], len(like), like)


def _in_box(self: State, v: Any, point: Any) -> Any:
    lower, upper = _box(self, v, point)
    return np.minimum(np.maximum(point, lower), upper)


def _least_in_box(self: State, v: Any, slope: Any) -> Any:
    lower, upper = _box(self, v, slope)
    return (slope * np.where(slope > 0, lower, np.where(slope < 0, upper, 0.0))).sum()


def _clipped(self: State, v: Any, pull: Any, penalty: float) -> Any:
    return _in_box(self, v, pull / penalty)


def _audit_forces(self: State, v: Any, solved: Any, gradient: Any, constraint_gradient: Any) -> Any:
    """What all variables add to the check. Returns the slope of the own function at `solved`."""
    slope = self.weighted_states[v] - self.penalties[v] * solved
    self.dual_residual.add(abs(slope + gradient).max() - NOISE * self.scale * self.penalties[v])
    self.largest_force.add(abs(slope).max())
    self.largest_value.add(abs(self.value[v]).max())
    self.ceiling.add(math.inf)
    self.conflict.add(_least_in_box(self, v, constraint_gradient))
    return slope


def _audit_box(self: State, v: Any, gradient: Any, constraint_gradient: Any) -> None:
    solved = _clipped(self, v, self.weighted_states[v], self.penalties[v] + NO_PENALTY)
    _audit_forces(self, v, solved, gradient, constraint_gradient)
    self.dual_objective.add(_least_in_box(self, v, gradient))


def _of_variables(use: KindUse, width: int) -> Methods:
    """The run starts with the box, and the unit by which a value becomes the kind's x.

    Clipping after the prox is exact for an elementwise kind.
    """
    given_prox, given_value, conjugate, _ = functions_of(use, start=2 * width + 1)
    constrains, has_value = use.kind.constrains, use.has_value

    def prox(data: Any, point: Any, step: float) -> Any:
        unit = data[2 * width]
        return given_prox(data, point * unit, step * unit * unit) * (1 / unit)

    def value(data: Any, point: Any) -> Any:
        return given_value(data, point * data[2 * width])

    def own_prox(self: State, v: Any, pull: Any, penalty: float) -> Any:
        return _in_box(self, v, prox(self.own_data[v], pull / penalty, 1 / penalty))

    def audit_own(self: State, v: Any, gradient: Any, constraint_gradient: Any) -> None:
        data, present = self.own_data[v], self.value[v]
        solved = own_prox(self, v, self.weighted_states[v], self.penalties[v])
        slope = _audit_forces(self, v, solved, gradient, constraint_gradient)
        at_solved = value(data, solved)
        self.objective.add(at_solved if constrains else value(data, present))
        if constrains:
            nearest = prox(data, present, NO_PENALTY)  # the box may have moved it outside
            self.max_violation.add(abs(present - nearest).max() * data[2 * width])
            self.largest_constraint.add(abs(present).max() * data[2 * width])
        # The function lies above its tangent at `solved`.
        tangent = at_solved - (slope * solved).sum() + _least_in_box(self, v, slope + gradient)
        least = max(tangent, -conjugate(data, -gradient / data[2 * width]))
        self.dual_objective.add(least if has_value else -math.inf)
        self.dual_magnitude.add(abs(at_solved) + abs(slope * solved).sum())

    return {"own_prox": own_prox, "audit_own": audit_own}
