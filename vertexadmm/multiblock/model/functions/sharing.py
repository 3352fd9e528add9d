"""Arrange the functions that share an entry so that it is left with one prox."""

from typing import Self

import numpy as np

from ....arrays import Array
from ....errors import InputError
from .terms import KindProx, Objective, Oracle, Piece


def leave_one_prox(terms: Objective) -> None:
    """A loss of single entries takes their bounds and L1 terms into its prox. Beside any other
    prox it is left to gradient steps, if it is smooth."""
    losses = [piece for piece in terms.proximal if _is_of_entries(piece)]
    terms.proximal = [piece for piece in terms.proximal if not _is_of_entries(piece)]
    uses = np.zeros(terms.length, int)
    for places, _ in terms.proximal:
        uses[places] += 1
    for k, (places, oracle) in enumerate(terms.smooth if losses else ()):
        if not oracle.is_least_squares:
            terms.smooth[k] = Piece(
                places, _Within(oracle, terms.lower[places], terms.upper[places])
            )
    for places, oracle in sorted(losses, key=lambda piece: piece.oracle.is_differentiable):
        is_shared = (uses[places[:, 0]] > 0) & oracle.is_differentiable
        if is_shared.any():
            terms.smooth.append(Piece(places[is_shared], oracle.take(is_shared)))
            places, oracle = places[~is_shared], oracle.take(~is_shared)
        uses[places] += 1
        terms.proximal.append(_with_kinks(terms, places, oracle))
    if (uses + (terms.has_kinks() & ~terms.has_no_value()) > 1).any():
        raise InputError("g is a sum with no known prox; give a part of it a block of its own")


def _is_of_entries(piece: Piece) -> bool:
    return piece.oracle.has_tangents and piece.places.shape[1] == 1


def _with_kinks(terms: Objective, places: Array, oracle: Oracle) -> Piece:
    least, most = oracle.bounds()
    lower, upper = np.maximum(terms.lower[places], least), np.minimum(terms.upper[places], most)
    terms.lower[places], terms.upper[places] = lower, upper
    if not terms.has_kinks()[places].any():
        return Piece(places, oracle)
    kinked = Kinked(oracle, lower, upper, terms.weight[places], terms.centre[places])
    taken = places[~terms.has_no_value()[places]]  # crossed bounds stay, for `solve` to name
    terms.lower[taken], terms.upper[taken], terms.weight[places] = -np.inf, np.inf, 0.0
    return Piece(places, kinked)


class _Within(Oracle):
    """A user's smooth function, which is kept within its bounds though a loss takes them over."""

    by_block = ("_lower", "_upper")

    def __init__(self, inner: Oracle, lower: Array, upper: Array) -> None:
        self._inner, self._lower, self._upper = inner, lower, upper
        self.is_heavy, self.lipschitz = inner.is_heavy, inner.lipschitz

    def value(self, points: Array) -> float:
        return self._inner.value(np.clip(points, self._lower, self._upper))

    def gradient(self, points: Array) -> Array:
        return self._inner.gradient_within(points, self._lower, self._upper)

    def take(self, chosen: Array) -> Self:
        part = super().take(chosen)
        part._inner = self._inner.take(chosen)
        return part


class Kinked(Oracle):
    """A loss of single entries plus `weight * abs(x - centre)`, within bounds."""

    by_block = ("_lower", "_upper", "weight", "centre")

    def __init__(
        self, loss: Oracle, lower: Array, upper: Array, weight: Array, centre: Array
    ) -> None:
        self.loss, self._lower, self._upper = loss, lower, upper
        self.weight, self.centre = weight, centre

    @property
    def has_tangents(self) -> bool:
        """They are those of `loss`. The proof states the rest as it is."""
        return True

    def value(self, points: Array) -> float:
        return self.loss.value(points) + float((self.weight * abs(points - self.centre)).sum())

    def prox(self, points: Array, steps: Array) -> Array:
        reach = self.weight * steps[:, None]
        nearest = self.loss.prox(points - reach, steps)
        if reach.any():
            nearest = np.clip(self.centre, nearest, self.loss.prox(points + reach, steps))
        return np.asarray(np.clip(nearest, self._lower, self._upper))

    def compiled_prox(self, count: int) -> KindProx | None:
        loss = self.loss.compiled_prox(count)
        if loss is None or not loss.kind.elementwise:
            return None
        return loss._replace(kinks=np.hstack([self._lower, self._upper, self.weight, self.centre]))

    def support(self, directions: Array, reach: Array) -> float:
        furthest = np.clip(np.sign(directions) * reach, self._lower, self._upper)
        return float((directions * furthest).sum())

    def recede(self, directions: Array) -> tuple[Array, float]:
        is_stopped = np.isfinite(np.where(directions > 0, self._upper, self._lower))
        kept, slope = self.loss.recede(np.where(is_stopped, 0.0, directions))
        return kept, slope + float((self.weight * abs(kept)).sum())

    def typical(self) -> tuple[Array, Array | float]:
        slopes, curvatures = self.loss.typical()
        return self.weight + slopes, curvatures

    def bounds(self) -> tuple[Array, Array]:
        return self._lower, self._upper

    def take(self, chosen: Array) -> Self:
        part = super().take(chosen)
        part.loss = self.loss.take(chosen)
        return part
