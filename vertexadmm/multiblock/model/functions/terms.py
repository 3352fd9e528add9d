"""The one form to which every function of the catalogue reduces."""

import copy
import math
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from ....arrays import Array
from ....checks import Shape, filled, naming
from ....errors import InputError
from ....linalg.sparse_rows import Entries

if TYPE_CHECKING:
    from ....admm.general.kind import Kind


class Function:
    """A convex function of a block. Functions add with `+`."""

    is_smooth = False

    def add_to(self, terms: "Objective") -> None:
        """Check the parameters against the blocks' shape, and add this function of each."""
        raise NotImplementedError

    def as_kind(self, count: int, shape: Shape) -> tuple["Kind", Array]:
        """For consensus ADMM: a kind for `count` terms, and the constants to add to their x."""
        from .consensus_kind import kind_of

        terms = Objective(count, shape)
        with naming(type(self).__name__.lstrip("_")):
            terms.add(self)
            return kind_of(terms)

    def __add__(self, other: "Function") -> "Function":
        return _Sum(self, other) if isinstance(other, Function) else NotImplemented


class _Sum(Function):
    def __init__(self, *parts: Function) -> None:
        self._parts = parts
        self.is_smooth = all(part.is_smooth for part in parts)

    def add_to(self, terms: "Objective") -> None:
        for part in self._parts:
            terms.add(part)


class Tangents(NamedTuple):
    """At a step d from the points, a function is at least its value at the points, less the
    shortfall, plus `sum(maximum(low * d, high * d))`."""

    low: Array
    high: Array
    shortfall: float


class KindProx(NamedTuple):
    """The function `kind(scale * x + shifts)`. Each array has a row for each block, or is empty."""

    kind: "type[Kind]"
    scale: float
    #: The kind's fields.
    data: Array
    shifts: Array = np.zeros(0)
    #: For a function of single entries: its bounds, and the weight and centre of an L1 term.
    kinks: Array = np.zeros(0)


class Oracle:
    """A function known only by what it computes. Its arguments have a row for each block."""

    #: The attributes that have an item for each block.
    by_block: ClassVar[tuple[str, ...]] = ()
    #: Whether it is the indicator of a set.
    is_set = False
    #: Whether it makes a Python call or a decomposition for each block.
    is_heavy = False
    #: A bound on a smooth function's curvature, if one is known.
    lipschitz: float | None = None

    @property
    def is_least_squares(self) -> bool:
        """Whether it has `squares`."""
        return False

    @property
    def is_differentiable(self) -> bool:
        """Whether it has a `gradient` everywhere, beside its `prox`."""
        return False

    @property
    def has_tangents(self) -> bool:
        """Whether it has `tangents` and `expansion`, so that the proof covers its entries."""
        return False

    def value(self, points: Array) -> float:
        """The sum over the blocks. The points lie in the domain."""
        return 0.0

    def gradient(self, points: Array) -> Array:
        raise NotImplementedError

    def gradient_within(self, points: Array, lower: Array, upper: Array) -> Array:
        """Iterates overshoot their bounds, where a logarithm, say, has no gradient.

        The nearest point within them then stands in. For a scalar it always does, as that amounts
        to a convex function that goes straight on.
        """
        if not np.isfinite(points).all():
            return np.full(points.shape, np.nan)
        nearest = np.clip(points, lower, upper)
        gradient = self.gradient(nearest if points.shape[1] == 1 else points)
        if not (is_defined := np.isfinite(gradient).all(axis=1, keepdims=True)).all():
            return np.where(is_defined, gradient, self.gradient(nearest))
        return gradient

    def prox(self, points: Array, steps: Array) -> Array:
        raise NotImplementedError

    def compiled_prox(self, count: int) -> KindProx | None:
        """`prox` for its `count` blocks, in a form that needs no Python, if there is one."""
        return None

    def support(self, directions: Array, reach: Array) -> float:
        """At least the largest `sum(directions * x)` in the domain, for `abs(x) <= reach`."""
        return float((abs(directions) * reach).sum())

    def recede(self, directions: Array) -> tuple[Array, float]:
        """Directions near these that never leave the domain, and the slope far along them."""
        return np.zeros_like(directions), 0.0

    def squares(self) -> tuple[Array, Array]:
        """For each block a matrix A and targets b, for the value `||A @ x - b||**2 / 2`."""
        raise NotImplementedError

    def typical(self) -> tuple[Array | float, Array | float]:
        """A slope and a curvature by which to choose each entry's units, or 0 for none."""
        return 0.0, 0.0

    def bounds(self) -> tuple[Array | float, Array | float]:
        """The domain of a function that `has_tangents`, which is a box."""
        return -np.inf, np.inf

    def tangents(self, points: Array, pulls: Array, allowance: Array) -> Tangents:
        """As wide as each row's allowed shortfall permits. `pulls` estimate the slopes."""
        raise NotImplementedError

    def expansion(self, points: Array) -> tuple[Array, Array]:
        """Each entry's slope and curvature, for a Newton step. An infinite curvature holds it."""
        raise NotImplementedError

    def kind(self, count: int, shape: Shape) -> tuple["Kind", Array]:
        """As `Function.as_kind`, if it reads all the entries of `count` blocks, in their order."""
        raise InputError(
            "consensus ADMM needs a prox that it can compile; write a subclass of admm.Kind"
        )

    def take(self, chosen: Array) -> Self:
        """The function of some of its blocks."""
        part = copy.copy(self)
        if chosen.dtype == bool and chosen.all():  # its arrays may be large, and never change
            return part
        for name in self.by_block:
            setattr(part, name, getattr(self, name)[chosen])
        return part


class Piece(NamedTuple):
    """An oracle, and for each of its blocks a row of the coordinates that it reads."""

    places: Array
    oracle: Oracle


def pieces_within(pieces: list[Piece], places: Array) -> list[Piece]:
    """The pieces for some of the blocks. `places` renumbers their coordinates, and is else -1."""
    within = []
    for at, oracle in pieces:
        if len(chosen := np.flatnonzero(places[at[:, 0]] >= 0)):
            own = oracle if len(chosen) == len(at) else oracle.take(chosen)
            within.append(Piece(places[at[chosen]], own))
    return within


class Rows(NamedTuple):
    """`lower <= entries @ x <= upper`, where each row reads one block."""

    entries: Entries
    lower: Array
    upper: Array


class Objective:
    """The objective of `count` like blocks, whose coordinates are numbered end to end.

    It is the sum of `x'(quadratics)x / 2 + linear'x + constant`, of `growth * exp(rate * x)` and
    `weight * |x - centre|` over the coordinates, and of the pieces, within the bounds and rows.
    """

    #: Least squares are multiplied out above, which loses digits. If there are any, this has the
    #: constant, linear and quadratic terms without them. Its rows are the residuals of those that
    #: are not pieces.
    stated: "Objective | None" = None

    def __init__(self, count: int, shape: Shape) -> None:
        self.count, self.shape, self.size = count, shape, math.prod(shape)
        self.length = count * self.size
        self.constant = 0.0
        self.linear, self.growth, self.rate, self.weight, self.centre = np.zeros((5, self.length))
        self.lower, self.upper = np.full(self.length, -np.inf), np.full(self.length, np.inf)
        self.quadratics: list[Entries] = []
        self.rows: list[Rows] = []
        self.smooth: list[Piece] = []
        self.proximal: list[Piece] = []

    @property
    def places(self) -> Array:
        return np.arange(self.length).reshape(self.count, self.size)

    def by_entry(self, value: Any, name: str, *, is_bound: bool = False) -> Array:
        """A parameter with a value for each coordinate."""
        return filled(value, name, (self.count, *self.shape), is_bound=is_bound)

    def by_block(self, value: Any, name: str) -> Array:
        return filled(value, name, (self.count,))

    def add(self, function: Function) -> None:
        if not isinstance(function, Function):
            raise InputError(f"{function!r} is not a function of vertexadmm.multiblock")
        part = Objective(self.count, self.shape)
        function.add_to(part)
        self.merge(part, np.arange(self.length))

    def merge(self, part: "Objective", places: Array) -> None:
        """Add `part`, whose coordinates are `places` here."""
        if part.stated and not self.stated:
            self.stated = self._polynomial()
        if self.stated:
            self.stated.merge(part.stated or part._polynomial(), places)
        self.constant += part.constant
        self.linear[places] += part.linear
        self.lower[places] = np.maximum(self.lower[places], part.lower)
        self.upper[places] = np.minimum(self.upper[places], part.upper)
        for sizes, shapes, more, their_shapes, cause in (
            (self.growth, self.rate, part.growth, part.rate, "exponentials of two rates"),
            (self.weight, self.centre, part.weight, part.centre, "L1 norms with two centres"),
        ):
            used = more != 0
            at = places[used]
            if ((sizes[at] != 0) & (shapes[at] != their_shapes[used])).any():
                raise InputError(f"{cause} cannot be added; give one of them a block of its own")
            sizes[at] += more[used]
            shapes[at] = their_shapes[used]
        self.quadratics += [Entries(places[i], places[j], v) for i, j, v in part.quadratics]
        self.rows += [Rows(Entries(i, places[j], v), *bounds) for (i, j, v), *bounds in part.rows]
        self.smooth += [Piece(places[at], oracle) for at, oracle in part.smooth]
        self.proximal += [Piece(places[at], oracle) for at, oracle in part.proximal]

    def _polynomial(self) -> "Objective":
        terms = Objective(self.count, self.shape)
        terms.constant, terms.linear[:] = self.constant, self.linear
        terms.quadratics = list(self.quadratics)
        return terms

    def has_kinks(self) -> Array:
        """For each coordinate, whether it has a bound or an L1 term."""
        return np.asarray((self.lower > -np.inf) | (self.upper < np.inf) | (self.weight > 0))

    def has_prox(self) -> Array:
        """For each coordinate, whether an oracle's prox reads it."""
        is_read = np.zeros(self.length, bool)
        for places, _ in self.proximal:
            is_read[places] = True
        return is_read

    def has_no_value(self) -> Array:
        """For each coordinate, whether no number lies within its bounds."""
        is_beyond = (self.lower == np.inf) | (self.upper == -np.inf)
        return np.asarray((self.lower > self.upper) | is_beyond)

    def drop_losses(self) -> None:
        """Replace the pieces that have tangents by their domains."""
        for places, oracle in self.proximal:
            if oracle.has_tangents:
                self.lower[places], self.upper[places] = oracle.bounds()
        self.proximal = [piece for piece in self.proximal if not piece.oracle.has_tangents]

    def refuse(self, bad: Array, cause: str) -> None:
        """Raise if any is true of `bad`, which has the same number of items for each block."""
        if bad.any():
            member = bad.argmax() // (bad.size // self.count)
            raise InputError(cause if self.count == 1 else f"{cause}, in member {member}")
