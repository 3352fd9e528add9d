"""Consensus problems with any kinds of subproblem."""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, items_of, starts_of
from ...errors import InputError
from ...graph import Graph
from ...graph.graph import check_offsets
from ...limits import INDEX_LIMIT, MAX_KINDS, MAX_WIDTH, check_size
from .. import kinds as shipped
from ..hinges import HINGE_KINDS, hinge_data
from ..terms import EQUALITY, HINGE, INEQUALITY, SMALLEST, SQUARED_HINGE
from .conditioning import Conditioned, conditioned
from .functions import KindUse, try_methods
from .kind import CatalogueFunction, Kind, data_of, finite
from .methods import GeneralStructure

#: These kinds run as PSL's ground rules do.
_HINGES: dict[type[Kind], int] = {
    shipped.Hinge: HINGE,
    shipped.SquaredHinge: SQUARED_HINGE,
    shipped.Inequality: INEQUALITY,
    shipped.Equality: EQUALITY,
}


class _Terms(NamedTuple):
    """Those of one call."""

    use: KindUse
    #: A row for each term: its constants, and then its fields.
    rows: Array
    degrees: Array
    variables: Array
    coefficients: Array
    shifts: Array


class Problem:
    """Minimise a sum of convex terms, each of a `Kind`, that share variables.

    Args:
        variables: How many variables there are.
        size: The length of each, if they are vectors.
        lower: Their lower limits: one for all, or an array that broadcasts to their shape.
        upper: The same for their upper limits.
    """

    def __init__(
        self,
        variables: int,
        size: int | None = None,
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        self.variables = operator.index(variables)
        if variables < 0 or (size is not None and size not in range(1, MAX_WIDTH + 1)):
            raise InputError(f"a problem has 0 or more variables, of a size from 1 to {MAX_WIDTH}")
        self._width = size or 1
        check_size((variables * self._width,), 0)
        #: The shape of the values.
        self.shape = (variables,) if size is None else (variables, size)
        self._lower = self._as_rows(np.asarray(lower, float), self.shape, "lower")
        self._upper = self._as_rows(np.asarray(upper, float), self.shape, "upper")
        is_ordered = (self._lower <= self._upper) & (self._lower < np.inf) & (self._upper > -np.inf)
        if not is_ordered.all():
            empty = np.argmin(is_ordered.all(axis=1))
            raise InputError(f"no number lies between the limits of variable {empty}")
        self._terms: list[_Terms] = []
        self._attached: list[_Terms] = []
        self._has_own = np.zeros(variables, bool)

    def __len__(self) -> int:
        return sum(len(terms.rows) for terms in (*self._terms, *self._attached))

    def add(
        self,
        kind: Kind | CatalogueFunction,
        variables: Any,
        coefficients: ArrayLike | None = None,
        constants: ArrayLike = 0.0,
        *,
        offsets: ArrayLike | None = None,
    ) -> None:
        """Add a term f(x + constants) for each row of `variables`.

        Without `coefficients`, x is the row's variables, one after the other along its first axis.
        With them, x is the sum of each coefficient times its variable.

        Args:
            kind: f, with the data of all these terms. A function of `vertexadmm.multiblock` will
                do too, with its parameters as for a family of blocks.
            variables: A row of variable numbers for each term, or one number for each. Or else a
                SciPy sparse matrix, which holds the coefficients too.
            coefficients: One for each entry of `variables`, or anything that broadcasts to that.
            constants: Anything that broadcasts to an x for each term.
            offsets: For sums of different lengths, give `variables` flat. Term `t` then has the
                entries from `offsets[t]` up to `offsets[t + 1]`.
        """
        if hasattr(variables, "tocsr"):
            if coefficients is not None or offsets is not None:
                raise InputError("a sparse matrix has its own coefficients and offsets")
            rows = variables.tocsr()
            variables, coefficients, offsets = rows.indices, rows.data, rows.indptr
        terms = self._checked(kind, variables, coefficients, constants, offsets)
        entries = sum(len(each.variables) for each in (*self._terms, terms))
        if max(entries, len(self) + len(terms.rows)) > INDEX_LIMIT:
            raise InputError(f"a problem holds at most {INDEX_LIMIT:,} terms and coefficients")
        self._terms += [terms] * bool(len(terms.rows))

    def attach(
        self,
        kind: Kind | CatalogueFunction,
        variables: ArrayLike | None = None,
        constants: ArrayLike = 0.0,
    ) -> None:
        """Give variables a prox of their own, for a term f(x + constants) on each.

        The values that are returned come from that prox. So they meet its constraints exactly, and
        have exact zeros under a norm.

        Args:
            kind: f, as for `add`. Only an elementwise one can go with a box.
            variables: Their numbers; by default, all. A variable has at most one such term.
            constants: Anything that broadcasts to an x for each term.
        """
        chosen = np.arange(self.variables) if variables is None else np.asarray(variables)
        if chosen.ndim != 1:
            raise InputError("attach takes one variable for each term; use add for several")
        if type(kind) in _HINGES:
            raise InputError(f"{type(kind).__name__} cannot be attached; use add")
        terms = self._checked(kind, chosen, None, constants, None)
        counts = np.bincount(terms.variables, minlength=self.variables) + self._has_own
        if counts.max(initial=0) > 1:
            raise InputError(f"variable {counts.argmax()} has a prox of its own already; use add")
        limits = (self._lower[terms.variables], self._upper[terms.variables])
        if self._width > 1 and not terms.use.kind.elementwise and np.isfinite(limits).any():
            cause = f"{type(kind).__name__} is not elementwise, so its prox cannot keep to a box"
            raise InputError(f"{cause}; use add, or leave these variables free")
        self._has_own = counts > 0
        self._attached += [terms] * bool(len(terms.rows))

    def graph(self) -> Graph:
        """The bipartite graph that ADMM runs on: terms on the left, variables on the right."""
        return self._graph_of(self._subproblems())

    def _checked(
        self,
        kind: Kind | CatalogueFunction,
        variables: Any,
        coefficients: Any,
        constants: Any,
        offsets: Any,
    ) -> _Terms:
        numbers = np.asarray(variables)
        if numbers.ndim not in ((1, 2) if offsets is None else (1,)):
            raise InputError("variables must be a vector or a matrix; with offsets, a vector")
        is_inside = not numbers.size or (numbers.dtype.kind in "iu" and numbers.min() >= 0)
        if not is_inside or numbers.max(initial=-1 + self.variables) >= self.variables:
            hint = "; give coefficients as a sparse matrix" * (numbers.dtype.kind == "f")
            raise InputError(f"variables must be integers from 0 to {self.variables - 1}{hint}")
        if offsets is None:
            degrees = np.full(len(numbers), np.prod(numbers.shape[1:]), np.int32)
        elif coefficients is None:
            raise InputError("terms of different lengths are sums, so they need coefficients")
        else:
            check_offsets(bounds := np.ascontiguousarray(offsets, np.int64), numbers.size)
            degrees = np.diff(bounds).astype(np.int32)

        is_stacked = coefficients is None and numbers.ndim == 2
        shape = numbers.shape[1:] * is_stacked + self.shape[1:]
        if not 1 <= np.prod(shape) <= MAX_WIDTH:
            raise InputError(f"a kind's x has from 1 to {MAX_WIDTH} entries, not the shape {shape}")
        factors = finite(1.0 if coefficients is None else coefficients, "coefficients")
        factors = self._as_rows(factors, numbers.shape, "coefficients").flatten()
        lanes = np.arange(shape[0] if is_stacked else 1) * self._width
        shifts = np.broadcast_to(lanes.astype(np.uint8), numbers.shape).flatten()

        count = len(degrees)
        added = self._as_rows(finite(constants, "constants"), (count, *shape), "constants")
        if isinstance(kind, CatalogueFunction):
            kind, own = kind.as_kind(count, shape)
            added = added + own
        data = data_of(kind, count, shape)
        rows = np.hstack([added, *(self._as_rows(v, v.shape, name) for name, v in data.items())])
        fields = tuple((name, values.shape[1:]) for name, values in data.items())
        use = KindUse(type(kind), shape, fields, is_stacked)
        if type(kind) not in _HINGES and count:
            try_methods(use, rows[0].copy())
        terms = _Terms(use, rows, degrees, numbers.astype(np.int32).ravel(), factors, shifts)
        return _unstacked(terms) if is_stacked and type(kind) in _HINGES else terms

    @staticmethod
    def _as_rows(values: Array, shape: tuple[int, ...], name: str) -> Array:
        try:
            whole = np.broadcast_to(values, shape)
        except ValueError:
            raise InputError(f"{name}: the shape {values.shape} does not fit {shape}") from None
        return whole.reshape(shape[0], int(np.prod(shape[1:])))

    def _subproblems(self) -> list[_Terms]:
        """A variable needs an edge to take its own prox, so one without gets an idle term."""
        is_alone = self._has_own.copy()
        for terms in self._terms:
            is_alone[terms.variables] = False
        if not (count := int(is_alone.sum())):
            return self._terms
        use, rows = KindUse(shipped.Inequality, (), ()), np.full((count, 1), -np.inf)
        ones, variables = np.ones(count), np.flatnonzero(is_alone)
        return [*self._terms, _Terms(use, rows, ones, variables, ones, np.zeros(count))]

    def _graph_of(self, subproblems: list[_Terms]) -> Graph:
        offsets = starts_of(_joined([terms.degrees for terms in subproblems], np.int32))
        targets = _joined([terms.variables for terms in subproblems], np.int32)
        return Graph.from_adjacency(offsets, targets, self.variables)

    def _conditioned(self, subproblems: list[_Terms], graph: Graph) -> Conditioned:
        is_stacked = np.zeros(self.variables, bool)  # these must keep one scale
        for terms in subproblems:
            is_stacked[terms.variables] |= terms.use.is_stacked
        is_free = (np.isinf(self._lower) & np.isinf(self._upper)).all(axis=1) & ~self._has_own
        coefficients = _joined([terms.coefficients for terms in subproblems], float)
        return conditioned(np.diff(graph.offsets), graph.targets, coefficients, is_free, is_stacked)

    def _assembled(
        self, start: Array
    ) -> tuple[GeneralStructure, Graph, dict[str, Array], Conditioned]:
        """The graph, the first values of ADMM's fields, and the change of variables in those."""
        subproblems, attached = self._subproblems(), self._attached
        uses = [*dict.fromkeys(t.use for t in subproblems if t.use.kind not in _HINGES)]
        own_uses = [*dict.fromkeys(terms.use for terms in attached)]
        if len(uses) + len(own_uses) > MAX_KINDS:
            raise InputError(f"a problem has at most {MAX_KINDS} kinds, counting each shape apart")
        width = max([self._width, *(int(np.prod(terms.use.shape)) for terms in subproblems)])
        has_hinges = any(terms.use.kind in _HINGES for terms in subproblems)

        kinds, rows = [], []
        for terms in subproblems:
            hinge = _HINGES.get(terms.use.kind)
            number = (
                HINGE_KINDS + uses.index(terms.use) if hinge is None else min(hinge, INEQUALITY)
            )
            kinds.append(np.full(len(terms.rows), number, np.uint8))
            rows.append(terms.rows if hinge is None else _hinge_rows(hinge, terms, width))
        graph = self._graph_of(subproblems)
        change = self._conditioned(subproblems, graph)
        given = np.clip(self._as_rows(start, self.shape, "start"), self._lower, self._upper)
        values = change.new_values(given)
        fields = {
            "kind": _joined(kinds, np.uint8),
            "data_length": _joined([np.full(len(row), row.shape[1]) for row in rows], np.int32),
            "data": _joined([row.ravel() for row in rows], float),
            "coefficient": change.coefficients,
            "shift": _joined([terms.shifts for terms in subproblems], np.uint8),
            "value": values,
            "value_when_tuned": values,
            **self._own_fields(own_uses, change.units[:, None]),
        }
        structure = GeneralStructure(self._width, width, has_hinges, (*uses,), (*own_uses,))
        return structure, graph, fields, change

    def _own_fields(self, uses: list[KindUse], units: Array) -> dict[str, Array]:
        """Each variable's run holds its box, its unit, and the row of the term that is attached."""
        box = np.hstack([self._lower / units, self._upper / units, units])
        kinds = np.zeros(self.variables, np.uint8)
        lengths = np.full(self.variables, box.shape[1], np.int32)
        for terms in self._attached:
            kinds[terms.variables] = 1 + uses.index(terms.use)
            lengths[terms.variables] += terms.rows.shape[1]
        starts = starts_of(lengths)
        data = np.empty(starts[-1])
        data[starts[:-1, None] + np.arange(box.shape[1])] = box
        for terms in self._attached:
            whole = np.hstack([box[terms.variables], terms.rows])
            data[items_of(starts, terms.variables)] = whole.ravel()
        return {"own_kind": kinds, "own_data_length": lengths, "own_data": data}


def _unstacked(terms: _Terms) -> _Terms:
    """Hinges on variables side by side, as a term for each variable."""
    (count, *shape), size = terms.use.shape, int(np.prod(terms.use.shape))
    constants = terms.rows[:, :size].reshape(-1, size // count)
    rows = np.hstack([constants, terms.rows[:, size:].repeat(count, axis=0)])
    use, ones = terms.use._replace(shape=tuple(shape), is_stacked=False), terms.coefficients
    return _Terms(use, rows, ones.astype(np.int32), terms.variables, ones, 0 * terms.shifts)


def _joined(pieces: Sequence[Array], dtype: Any) -> Array:
    return np.concatenate([np.zeros(0, dtype), *pieces], dtype=dtype, casting="unsafe")


def _hinge_rows(kind: int, terms: _Terms, width: int) -> Array:
    """The lanes that x lacks get an inequality that always holds."""
    size = int(np.prod(terms.use.shape))
    constants = np.full((len(terms.rows), width), -np.inf)
    constants[:, :size] = terms.rows[:, :size]
    weights = np.maximum(terms.rows[:, size:], SMALLEST) if kind < INEQUALITY else np.zeros(1)
    is_equality = (kind == EQUALITY) & np.isfinite(constants)
    return hinge_data(is_equality, weights, constants)
