"""The problems that consensus ADMM solves."""

import operator

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..graph import Graph
from ..graph.graph import check_offsets
from ..limits import INDEX_LIMIT, MAX_HINGE_NUMBER, memory_bytes
from ..native.kernel import kernel, unsigned
from .terms import INEQUALITY, KINDS, ROUNDING, SMALLEST, HingeTerms, KindName, cancelled_sum

# A problem that has more entries than the first, and still grows, gets room for the second.
_FEW_ENTRIES, _MANY_ENTRIES = 1 << 15, 1 << 24


class HingeProblem:
    """Minimise a sum of terms over variables in [0, 1].

    With `r` for a term's linear expression, its kind means:

        hinge           weight * max(r, 0)
        squared_hinge   weight * max(r, 0)**2
        inequality      r <= 0
        equality        r == 0

    Args:
        variables: How many variables there are.
    """

    def __init__(self, variables: int) -> None:
        self.variables = operator.index(variables)
        if not 0 <= variables <= INDEX_LIMIT:
            raise InputError(f"a problem has between 0 and {INDEX_LIMIT:,} variables")
        dtypes = (np.uint8, float, float, np.int32, np.int32, float)
        self._terms = HingeTerms(*(np.zeros(1, dtype) for dtype in dtypes))
        self._count = self._entries = 0

    def __len__(self) -> int:
        return self._count

    def add(
        self,
        kind: KindName,
        variables: ArrayLike,
        coefficients: ArrayLike,
        constants: ArrayLike = 0.0,
        *,
        weights: ArrayLike = 1.0,
        offsets: ArrayLike | None = None,
    ) -> int:
        """Add a term for each row of `variables`, and return how many of them can ever matter.

        A term that is 0 throughout [0, 1] is left out.

        Args:
            kind: "hinge", "squared_hinge", "inequality" or "equality".
            variables: A row of variable numbers for each term. The number -1 pads a row.
            coefficients: One for each entry of `variables`, or anything that broadcasts to that.
            constants: The constant of each term's linear expression, or one for all.
            weights: The weight of each loss, or one for all.
            offsets: For terms of different lengths, give `variables` flat. Term `t` then has the
                entries from `offsets[t]` up to `offsets[t + 1]`.
        """
        kept = self.add_rows(
            kind, variables, coefficients, constants, weights=weights, offsets=offsets
        )
        return int(kept.sum())

    def add_rows(
        self,
        kind: KindName,
        variables: ArrayLike,
        coefficients: ArrayLike,
        constants: ArrayLike = 0.0,
        *,
        weights: ArrayLike = 1.0,
        offsets: ArrayLike | None = None,
    ) -> Array:
        """As `add`, but return a mask of the rows that became terms.

        `kind`, `variables`, `coefficients`, `constants`, `weights` and `offsets` are as there.
        """
        if kind not in KINDS:
            raise InputError(f"a term's kind is one of {', '.join(KINDS)}, not {kind!r}")
        indices = np.asarray(variables)
        if indices.ndim != (2 if offsets is None else 1):
            raise InputError("variables must be a matrix, or a vector with offsets")
        if indices.size and not (
            indices.dtype.kind in "iu" and -1 <= indices.min() <= indices.max() < self.variables
        ):
            raise InputError(f"variables must be integers below {self.variables}")
        if offsets is None:
            longest = indices.shape[1]
            bounds = np.arange(len(indices) + 1, dtype=np.int32) * np.int32(longest)
        else:
            check_offsets(bounds := np.ascontiguousarray(offsets, np.int64), indices.size)
            longest = np.diff(bounds).max(initial=0)
        rows = len(bounds) - 1
        factors = _numbers(coefficients, indices.shape, "coefficients", -MAX_HINGE_NUMBER)
        constants = _numbers(constants, (rows,), "constants", -MAX_HINGE_NUMBER)
        weights = _numbers(weights, (rows,), "weights", 0.0)

        self._make_room(self._count + rows, self._entries + indices.size)
        mattering = np.zeros(rows, bool)
        self._count = _append(
            *self._terms,
            self._count,
            KINDS[kind],
            weights,
            constants,
            bounds.astype(np.int32, copy=False),
            np.ascontiguousarray(indices, np.int32).ravel(),
            factors,
            np.zeros(self.variables if longest > 8 else 0, np.int32),
            mattering,
        )
        self._entries = int(self._terms.offsets[self._count])
        return mattering

    def unused_variables(self) -> Array:
        """A mask of the variables that are in no term, so that any value is optimal."""
        unused = np.ones(self.variables, bool)
        _clear(self.terms().variables, unused)
        return unused

    def graph(self) -> Graph:
        """The bipartite graph before presolve: terms on the left, variables on the right."""
        return self.terms().graph(self.variables)

    def terms(self) -> HingeTerms:
        """The terms so far, as views of the problem's own arrays."""
        lengths = self._lengths(self._count, self._entries)
        return HingeTerms(*(array[:n] for array, n in zip(self._terms, lengths, strict=True)))

    @staticmethod
    def _lengths(count: int, entries: int) -> tuple[int, ...]:
        return count, count, count, count + 1, entries, entries

    def _make_room(self, count: int, entries: int) -> None:
        if max(count, entries) > INDEX_LIMIT:
            raise InputError(f"a problem holds at most {INDEX_LIMIT:,} coefficients")
        lengths = self._lengths(count, entries)
        if all(map(operator.le, lengths, map(len, self._terms))):
            return
        # Pages cost nothing until they are written, except under a limit on the address space.
        ample = min(_MANY_ENTRIES, memory_bytes() >> 8) if self._entries > _FEW_ENTRIES else 0
        arrays = []
        for array, used, needed in zip(self._terms, self.terms(), lengths, strict=True):
            if len(array) < needed:
                array = np.empty(max(2 * needed, ample), array.dtype)
                array[: len(used)] = used
            arrays.append(array)
        self._terms = HingeTerms(*arrays)


def _numbers(values: ArrayLike, shape: tuple[int, ...], name: str, lowest: float) -> Array:
    """Flatten, but leave a value or a row that repeats unrepeated: `_append` cycles through it."""
    array = np.asarray(values, float)
    extremes = (array.min(), array.max()) if array.size > 1 else array.ravel().tolist()
    if not all(lowest <= extreme <= MAX_HINGE_NUMBER for extreme in extremes):
        raise InputError(f"{name} must lie between {lowest:g} and {MAX_HINGE_NUMBER:g}")
    if array.shape in ((), shape, shape[-1:]):
        return array.ravel()
    try:
        whole = np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name} have shape {array.shape}, which does not fit {shape}") from None
    return np.ascontiguousarray(array if array.ndim < 2 else whole).ravel()


@kernel
def _append(
    kinds: Array,
    weights: Array,
    constants: Array,
    offsets: Array,
    variables: Array,
    coefficients: Array,
    count: int,
    kind: int,
    new_weights: Array,
    new_constants: Array,
    new_offsets: Array,
    new_variables: Array,
    new_coefficients: Array,
    last_seen: Array,
    mattering: Array,
) -> int:
    """Add up repeated variables, and leave out zeros and terms that hold everywhere."""
    cycle = 0
    for row in range(len(new_offsets) - 1):
        start = end = unsigned(offsets[unsigned(count)])
        constant = new_constants[unsigned(min(row, len(new_constants) - 1))]
        for entry in range(new_offsets[row], new_offsets[row + 1]):
            variable = new_variables[unsigned(entry)]
            coefficient = new_coefficients[unsigned(cycle)]
            cycle = 0 if cycle + 1 == len(new_coefficients) else cycle + 1
            if variable < 0:
                continue
            place = unsigned(_find(variable, variables, start, end, last_seen))
            if place == end:
                variables[place], coefficients[place] = variable, coefficient
                end += 1
            else:
                coefficients[place] = cancelled_sum(coefficients[place], coefficient)

        kept, highest = start, constant
        for place in range(start, end):
            variable, coefficient = variables[unsigned(place)], coefficients[unsigned(place)]
            if abs(coefficient) > SMALLEST:
                variables[unsigned(kept)], coefficients[unsigned(kept)] = variable, coefficient
                highest += max(coefficient, 0.0)
                kept += 1
        weight = new_weights[unsigned(min(row, len(new_weights) - 1))] if kind < INEQUALITY else 0.0
        if kind < INEQUALITY:
            matters = highest > 0 and weight > SMALLEST
        elif kind == INEQUALITY:
            matters = highest > ROUNDING * (kept == start)
        else:
            matters = kept > start or abs(constant) > ROUNDING
        mattering[row] = matters
        if matters:
            last = unsigned(count)
            kinds[last], weights[last], constants[last] = kind, weight, constant
            offsets[last + 1] = kept
            count += 1
    return count


def _find(variable: int, variables: Array, start: int, end: int, last_seen: Array) -> int:
    """Its place in the row, or `end`. Long rows use `last_seen` in place of a search."""
    if len(last_seen):
        place: int = int(last_seen[variable])
        if not (start <= place < end and variables[place] == variable):
            place = last_seen[variable] = end
        return place
    for place in range(start, end):
        if variables[unsigned(place)] == variable:
            return place
    return end


@kernel
def _clear(places: Array, mask: Array) -> None:
    for place in places:
        mask[place] = False
