"""A multiblock problem, as the user states it."""

import functools
import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...checks import Shape, as_shape, filled, naming, numbers, whole
from ...errors import InputError
from ...limits import INDEX_LIMIT, MULTIBLOCK_BYTES_PER_VARIABLE, memory_bytes
from ...linalg.sparse_rows import Entries
from .functions.custom import try_out
from .functions.sharing import leave_one_prox
from .functions.terms import Function, Objective
from .mappings import image_of

_memory_bytes = functools.cache(memory_bytes)


class Blocks(NamedTuple):
    """One block, or a family of like ones."""

    terms: Objective
    start: Array
    #: The shape of its value, with a family's members along the first axis.
    shape: Shape
    #: The number of its first coordinate in the whole problem.
    first: int


class Constraints(NamedTuple):
    entries: Entries
    lower: Array
    upper: Array
    #: The rows of each constraint.
    sizes: Array
    shape: Shape


class Problem:
    """Minimise the sum over blocks of `f(x) + g(x)`, subject to linear constraints among them.

    Everything is checked and copied as it is added. A name is anything hashable.
    """

    def __init__(self) -> None:
        self._blocks: dict[Hashable, Blocks] = {}
        self._constraints: dict[Hashable, Constraints] = {}
        self._length = 0

    def add_block(
        self,
        name: Hashable,
        shape: int | Shape = (),
        *,
        f: Function | None = None,
        g: Function | None = None,
        start: ArrayLike = 0.0,
    ) -> None:
        """Add a block: a scalar, a vector or a matrix.

        Args:
            name: Anything hashable.
            shape: The shape of a value; by default a scalar.
            f: A smooth function, by default 0.
            g: Any function or set, by default 0.
            start: The first value.
        """
        with naming(f"block {name!r}"):
            self._add_blocks(name, (), as_shape(shape), f, g, start)

    def add_blocks(
        self,
        name: Hashable,
        count: int,
        shape: int | Shape = (),
        *,
        f: Function | None = None,
        g: Function | None = None,
        start: ArrayLike = 0.0,
    ) -> None:
        """Add a family of like blocks. The parameters of f and g broadcast along its members.

        Args:
            name: Anything hashable.
            count: The number of members.
            shape: The shape of a value; by default a scalar.
            f: A smooth function, by default 0.
            g: Any function or set, by default 0.
            start: The first value.
        """
        with naming(f"block {name!r}"):
            self._add_blocks(name, (whole(count, "count"),), as_shape(shape), f, g, start)

    def add_constraint(
        self,
        name: Hashable,
        maps: Mapping[Any, Any],
        rhs: ArrayLike | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> None:
        """Require that the blocks' images add up to `rhs`, or lie within bounds.

        Args:
            name: Anything hashable.
            maps: For each block's name a number, a dense or sparse matrix, or a map such as
                `Extract`. A matrix multiplies the flattened value or, if it fits that instead, its
                first axis.
            rhs: What the images add up to; by default 0.
            lower: In place of `rhs`, the least that they add up to.
            upper: In place of `rhs`, the most.
        """
        with naming(f"constraint {name!r}"):
            self._add_constraints(name, maps, rhs, lower, upper, None)

    def add_constraints(
        self,
        name: Hashable,
        maps: Mapping[Any, Any],
        rhs: ArrayLike | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        sizes: ArrayLike = 1,
    ) -> None:
        """Add many constraints at once. Each joins only the blocks that its rows mention.

        Args:
            name: Anything hashable.
            maps: As for `add_constraint`.
            rhs: What the images add up to; by default 0.
            lower: In place of `rhs`, the least that they add up to.
            upper: In place of `rhs`, the most.
            sizes: The number of consecutive rows in each constraint: one number, or a list.
        """
        with naming(f"constraint {name!r}"):
            self._add_constraints(name, maps, rhs, lower, upper, sizes)

    def __repr__(self) -> str:
        blocks = sum(family.terms.count for family in self._blocks.values())
        constraints = sum(len(family.sizes) for family in self._constraints.values())
        return f"Problem({blocks} blocks, {self._length} variables, {constraints} constraints)"

    def _add_blocks(
        self,
        name: Hashable,
        members: Shape,
        shape: Shape,
        f: Function | None,
        g: Function | None,
        start: ArrayLike,
    ) -> None:
        _check_name(name, self._blocks)
        length = self._length + math.prod(members + shape)
        if length > INDEX_LIMIT:
            raise InputError(f"a problem holds at most {INDEX_LIMIT:,} variables")
        if (needed := MULTIBLOCK_BYTES_PER_VARIABLE * length) > _memory_bytes():
            raise InputError(f"{length:,} variables need over {needed / 1e9:.0f} GB of memory")
        terms = Objective(math.prod(members), shape)
        for label, function in (("f", f), ("g", g)):
            with naming(label):
                if function is not None:
                    terms.add(function)
        if f is not None and not f.is_smooth:
            raise InputError("f must be smooth; give a set or a norm as g")
        first_values = terms.by_entry(start, "start")
        if terms.smooth:
            first_values = _inside(first_values, terms.lower, terms.upper)
        leave_one_prox(terms)
        try_out(terms, first_values)
        self._blocks[name] = Blocks(terms, first_values, members + shape, self._length)
        self._length += terms.length

    def _add_constraints(
        self, name: Hashable, maps: Mapping[Any, Any], rhs: Any, lower: Any, upper: Any, sizes: Any
    ) -> None:
        _check_name(name, self._constraints)
        entries, shape = self._join(maps)
        rows = math.prod(shape)

        def by_row(value: Any, label: str, is_bound: bool) -> Array:
            array = numbers(value, label, is_bound=is_bound)
            is_reshaped = array.size == rows and 1 in (array.ndim, len(shape), rows)
            return array.ravel() if is_reshaped else filled(array, label, shape, is_bound=is_bound)

        if lower is None and upper is None:
            lower = upper = by_row(0.0 if rhs is None else rhs, "rhs", False)
        elif rhs is not None:
            raise InputError("give either rhs, or lower and upper")
        else:
            lower = by_row(-np.inf if lower is None else lower, "lower", True)
            upper = by_row(np.inf if upper is None else upper, "upper", True)
        if np.size(rhs) == rows and np.ndim(rhs) > len(shape):
            shape = np.shape(rhs)
        self._constraints[name] = Constraints(entries, lower, upper, _runs(sizes, rows), shape)

    def _join(self, maps: Mapping[Any, Any]) -> tuple[Entries, Shape]:
        if not isinstance(maps, Mapping) or not maps:
            raise InputError("it needs a dict that gives at least one block's name a map")
        parts, shapes = [], {}
        for block, given in maps.items():
            if block not in self._blocks:
                raise InputError(f"there is no block {block!r}")
            with naming(f"block {block!r}"):
                (rows, columns, values), shapes[block] = image_of(given, self._blocks[block].shape)
            parts.append((rows, columns.astype(np.int64) + self._blocks[block].first, values))
        leader = max(shapes, key=lambda block: len(shapes[block]))
        for block, shape in shapes.items():
            if math.prod(shape) != math.prod(shapes[leader]) or shape[1:] not in (
                (),
                shapes[leader][1:],
            ):
                raise InputError(
                    f"block {leader!r} gives shape {shapes[leader]}, but {block!r} gives {shape}"
                )
        return Entries(*map(np.concatenate, zip(*parts, strict=True))), shapes[leader]


def _check_name(name: Hashable, taken: Mapping[Hashable, object]) -> None:
    try:
        is_taken = name in taken
    except TypeError:
        raise InputError("a name must be hashable") from None
    if is_taken:
        raise InputError("the name is taken")


def _inside(start: Array, lower: Array, upper: Array) -> Array:
    """A user's smooth function may be steep at its bounds, and have no value beyond them."""
    with np.errstate(invalid="ignore"):
        margin = np.minimum((upper - lower) / 2, 1.0)
        moved = np.select([start <= lower, start >= upper], [lower + margin, upper - margin], start)
    return np.where(np.isfinite(moved), moved, start)


def _runs(sizes: Any, rows: int) -> Array:
    if sizes is None:
        return np.array([rows])
    if np.ndim(sizes) == 0:
        if rows % whole(sizes, "sizes", 1):
            raise InputError(f"its {rows} rows do not come in runs of {sizes}")
        return np.full(rows // sizes, sizes)
    runs = np.array(sizes)
    is_whole = runs.ndim == 1 and (runs.dtype.kind in "iu" or not runs.size)
    if not is_whole or (runs < 0).any() or runs.sum() != rows:
        raise InputError(f"sizes must be whole numbers that add up to its {rows} rows")
    return runs.astype(np.int64)
