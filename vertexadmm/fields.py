"""What a vertex program declares: its fields, aggregators and parameters."""

from collections.abc import Callable
from typing import Any, Generic, Literal, NamedTuple, Self, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .errors import ProgramError
from .limits import INDEX_LIMIT, MAX_INBOX, MAX_WIDTH

Side = Literal["left", "right"]
Combiner = Literal["sum", "min", "max"]
Shape = int | tuple[int, ...]
Value = TypeVar("Value", bool, int, float, NDArray[Any])

#: What each combiner does with two numbers, and with two arrays.
COMBINERS: dict[str, Callable[[Any, Any], Any]] = {
    "sum": lambda a, b: a + b,
    "min": lambda a, b: min(a, b),
    "max": lambda a, b: max(a, b),
}
ARRAY_COMBINERS: dict[str, np.ufunc] = {"sum": np.add, "min": np.minimum, "max": np.maximum}
ONLY_IN_METHODS = "this works only inside init, gather, apply and scatter"


class Field:
    """A value for each vertex or edge. The dtype "vertex" holds a vertex's number."""

    #: Only a user's field starts from the graph's column of the same name.
    is_built_in = False

    def __init__(
        self,
        dtype: DTypeLike,
        initial: ArrayLike,
        side: Side | None,
        shape: Shape = (),
        width: int | None = None,
    ) -> None:
        self.holds_vertices = isinstance(dtype, str) and dtype == "vertex"
        self.dtype = np.dtype(np.int32 if self.holds_vertices else dtype)
        self.initial, self.side = initial, side
        self.is_vector = width is not None
        if self.is_vector and (shape != () or self.dtype != float):
            raise ProgramError("a field with a width holds floats, and has no shape")
        if width is not None and width not in range(1, MAX_WIDTH + 1):
            raise ProgramError(f"a field's width is between 1 and {MAX_WIDTH}, not {width}")
        self.shape = tuple(map(int, np.atleast_1d(width or shape)))
        if self.dtype.kind not in "biuf" or self.dtype == np.float16 or self.dtype.itemsize > 8:
            raise ProgramError(f"a field holds bools, integers or floats, not {self.dtype}")
        if min(self.shape, default=1) < 1:
            raise ProgramError(f"a field's shape must be positive, not {shape}")

    def __set_name__(self, owner: type, name: str) -> None:
        self.is_built_in = owner.__module__.startswith("vertexadmm.")

    def __getitem__(self, place: Any) -> Any:
        raise TypeError(ONLY_IN_METHODS)

    def __setitem__(self, place: Any, value: ArrayLike) -> None:
        raise TypeError(ONLY_IN_METHODS)


class VertexField(Field):
    """A number, or an array of a fixed `shape`, for each vertex. Only init and apply write it.

    Args:
        dtype: A numpy type, or "vertex" for the number of a vertex.
        initial: The first value of every vertex.
        shape: The shape of each vertex's array.
        width: In place of a shape: a short vector of floats, which is read and written whole.
        side: "left" or "right", in a bipartite graph.
    """

    def __init__(
        self,
        dtype: DTypeLike = float,
        *,
        initial: ArrayLike = 0,
        shape: Shape = (),
        width: int | None = None,
        side: Side | None = None,
    ) -> None:
        super().__init__(dtype, initial, side, shape, width)


class EdgeField(Field):
    """A number, or an array of a fixed `shape`, for each edge. Only scatter writes it.

    Args:
        dtype: A numpy type, or "vertex" for the number of a vertex.
        initial: The first value of every edge.
        shape: The shape of each edge's array.
        width: In place of a shape: a short vector of floats, which is read and written whole.
    """

    def __init__(
        self,
        dtype: DTypeLike = float,
        *,
        initial: ArrayLike = 0,
        shape: Shape = (),
        width: int | None = None,
    ) -> None:
        super().__init__(dtype, initial, None, shape, width)


class ListField(Field):
    """A vector of any length for each vertex, empty at first. It is replaced whole.

    Args:
        dtype: The numpy type of the items.
        side: "left" or "right", in a bipartite graph.
    """

    def __init__(self, dtype: DTypeLike = int, *, side: Side | None = None) -> None:
        super().__init__(dtype, 0, side)

    def count_common(self, vertex: Any, items: Any) -> int:
        """In gather or scatter: how many of `items` are in a vertex's list of dtype "vertex".

        While `vertex` stays the same, a call takes time for `items` alone. Neither needs sorting.

        Args:
            vertex: `v` or `other`.
            items: A vector of vertex numbers. One that is repeated counts each time.
        """
        raise TypeError(ONLY_IN_METHODS)


class RaggedField(Field):
    """A run of numbers for each vertex or edge, all in one vector. Only batch steps write it.

    Apply can read its own vertex's run.
    First values and results are the runs end to end, in the order of the vertices or edges.

    Args:
        lengths: A field of integers that never changes, with the length of each run.
        dtype: The numpy type of the items.
        initial: The first value of every item.
    """

    def __init__(
        self, lengths: VertexField | EdgeField, dtype: DTypeLike = float, *, initial: float = 0
    ) -> None:
        is_field = isinstance(lengths, VertexField | EdgeField)
        if not is_field or lengths.dtype.kind not in "iu" or lengths.shape:
            raise ProgramError("a ragged field's lengths are a vertex or edge field of integers")
        super().__init__(dtype, initial, lengths.side)
        self.lengths = lengths


class CachedGather(Field):
    """A gather that neighbours keep up to date, so that a vertex need not walk its edges.

    Scatter sends changes to it. Apply reads it and may overwrite it; otherwise it persists.

    Args:
        dtype: The numpy type of the values that are sent.
        combine: "sum", "min" or "max".
        side: "left" or "right", in a bipartite graph.
        beside: A field to share a cache line with, usually the one that neighbours read.
        width: For sums of short vectors of floats, their length.
    """

    def __init__(
        self,
        dtype: DTypeLike = float,
        *,
        combine: Combiner = "sum",
        side: Side | None = None,
        beside: Field | None = None,
        width: int | None = None,
    ) -> None:
        super().__init__(dtype, 0, side, width=width)
        if self.is_vector and combine != "sum":
            raise ProgramError("vectors that are sent combine only by 'sum'")
        self.combine, self.beside = _checked(combine), beside
        self.initial = identity(combine, self.dtype)

    def send(self, other: Any, value: ArrayLike) -> None:
        """Combine `value` into what `other` holds, and wake it."""
        raise TypeError(ONLY_IN_METHODS)


class Signal(CachedGather):
    """Wakes a neighbour with a value. Its apply sees all that arrived, combined, just once.

    Args:
        dtype: The numpy type of the values that are sent.
        combine: "sum", "min" or "max".
        side: "left" or "right", in a bipartite graph.
        beside: A field to share a cache line with, usually the one that neighbours read.
        transitive: The sends of a superstep connect vertices into sets, whichever way they went.
            All members of a set, senders too, get its "min" or "max" and are woken.
    """

    def __init__(
        self,
        dtype: DTypeLike = float,
        *,
        combine: Combiner = "sum",
        side: Side | None = None,
        beside: Field | None = None,
        transitive: bool = False,
    ) -> None:
        super().__init__(dtype, combine=combine, side=side, beside=beside)
        if transitive and (combine == "sum" or side):
            raise ProgramError("a transitive signal combines by 'min' or 'max', and has no side")
        self.transitive = transitive


class Messages(Field):
    """Pregel's messages, which apply and scatter send to any vertex by its number, and so wake it.

    Its apply reads what has arrived, just once.

    Args:
        dtype: int or float.
        combine: "sum", "min" or "max", item by item. "argmin" and "argmax" keep the one message
            that is least or greatest as a tuple. "list" keeps the whole inbox, as a sorted array.
        size: For a message that is a tuple or a vector, its number of items.
        limit: The most messages in one inbox, with "list".
        side: "left" or "right", in a bipartite graph.
    """

    def __init__(
        self,
        dtype: DTypeLike = float,
        *,
        combine: Combiner | Literal["argmin", "argmax", "list"] = "list",
        size: int | None = None,
        limit: int = MAX_INBOX,
        side: Side | None = None,
    ) -> None:
        if combine not in (*COMBINERS, "argmin", "argmax", "list"):
            choices = "'sum', 'min', 'max', 'argmin', 'argmax' or 'list'"
            raise ProgramError(f"messages combine by {choices}, not {combine!r}")
        if dtype not in (int, float, np.dtype(int), np.dtype(float)):
            raise ProgramError(f"messages hold int or float, not {dtype!r}")
        if size is not None and size not in range(1, MAX_WIDTH + 1):
            raise ProgramError(f"a message's size is between 1 and {MAX_WIDTH}, not {size}")
        if not isinstance(limit, int) or not 0 < limit <= INDEX_LIMIT:
            raise ProgramError(f"an inbox's limit is between 1 and {INDEX_LIMIT:,}, not {limit!r}")
        #: The shape of one message.
        self.payload = () if size is None else (int(size),)
        super().__init__(dtype, 0, side, () if combine == "list" else self.payload)
        self.combine, self.limit = combine, limit
        if combine != "list":
            self.initial = identity(combine.removeprefix("arg"), self.dtype)

    def send(self, number: int, value: ArrayLike) -> None:
        """Send `value` to the vertex with this `number`, which is its `self.number[v]`."""
        raise TypeError(ONLY_IN_METHODS)


class Aggregator:
    """Combines floats from all vertices of a superstep. `Run.totals` has the result.

    Args:
        combine: "sum", "min" or "max".
        shape: The shape of the values, if they are arrays. They combine item by item.
        keyed: Keep a total for each integer key. The result is a pair of arrays: the keys that
            were added to, in order, and their totals.
    """

    def __init__(
        self, combine: Combiner = "sum", *, shape: Shape = (), keyed: bool = False
    ) -> None:
        self.combine, self.keyed = _checked(combine), keyed
        self.shape = tuple(map(int, np.atleast_1d(shape)))
        if min(self.shape, default=1) < 1:
            raise ProgramError(f"an aggregator's shape must be positive, not {shape}")

    def add(self, value: ArrayLike, keyed_value: ArrayLike | None = None) -> None:
        """Combine `value` into the total of this superstep.

        A keyed aggregator takes the key first, and then the `keyed_value`.
        """
        raise TypeError(ONLY_IN_METHODS)


class Parameter(Generic[Value]):
    """A bool, int, float or numpy array that every vertex reads. Changing it compiles nothing.

    Args:
        default: Its value unless the program's constructor is given another. It fixes the type,
            and an array's number of dimensions but not its size.
    """

    def __init__(self, default: Value) -> None:
        if type(default) not in (bool, int, float) and not is_numeric_array(default):
            kinds = "a bool, an int, a float or a numpy array of those"
            raise ProgramError(f"a parameter is {kinds}, not {default!r}")
        self.default: Value = default
        self.kind: type | ArrayKind = type(default)
        if isinstance(default, np.ndarray):
            self.kind = ArrayKind.of(default)

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, program: None, owner: type) -> Self: ...
    @overload
    def __get__(self, program: object, owner: type) -> Value: ...
    def __get__(self, program: object, owner: type) -> Any:
        if program is None:
            return self
        if isinstance(self.default, np.ndarray) and self._name not in vars(program):
            vars(program)[self._name] = self.default.copy()  # a hook may change it in place
        return vars(program).get(self._name, self.default)

    def __set__(self, program: object, value: Value) -> None:
        vars(program)[self._name] = as_parameter(self._name, self.kind, value)


class ArrayKind(NamedTuple):
    """What compiled code knows of a parameter that is an array."""

    dtype: str
    dimensions: int

    @classmethod
    def of(cls, array: NDArray[Any]) -> "ArrayKind":
        return cls(array.dtype.name, array.ndim)

    def convert(self, name: str, value: Any) -> NDArray[Any]:
        wanted = f"parameter {name} holds a {self.dimensions}-dimensional array of {self.dtype}"
        try:
            given = np.asarray(value)
        except ValueError:
            raise ProgramError(f"{wanted}, whose rows have one length") from None
        if given.dtype.kind not in "biuf" or given.ndim != self.dimensions:
            raise ProgramError(f"{wanted}, not {given.shape} of {given.dtype}")
        with np.errstate(invalid="ignore"):
            stored = np.ascontiguousarray(given, self.dtype)
        if stored.dtype != given.dtype and stored.dtype.kind != "f" and (stored != given).any():
            raise ProgramError(f"{wanted}, which cannot store the values given")
        return stored


def is_numeric_array(value: object) -> bool:
    if type(value) is not np.ndarray or not value.ndim:
        return False
    return value.dtype.kind in "biu" or value.dtype.name in ("float32", "float64")


def as_parameter(name: str, kind: type | ArrayKind, value: Any) -> Any:
    """`value` as a bool, int, float or array, if that loses nothing."""
    if isinstance(kind, ArrayKind):
        return kind.convert(name, value)
    try:
        converted = kind(value)
        fits = kind is float or (converted == value and -(2**63) <= converted < 2**63)
    except (TypeError, ValueError, OverflowError):
        fits = False
    if not fits or isinstance(value, str):
        raise ProgramError(f"parameter {name} holds {kind.__name__} values, not {value!r}")
    return converted


def identity(combine: str, dtype: np.dtype[Any]) -> Any:
    """The value that combining leaves unchanged: what a vertex without edges gathers."""
    if combine == "sum":
        return dtype.type(0).item()
    if dtype.kind == "b":
        return combine == "min"
    if dtype.kind == "f":
        return np.inf if combine == "min" else -np.inf
    return np.iinfo(dtype).max if combine == "min" else np.iinfo(dtype).min


def _checked(combine: Combiner) -> Combiner:
    if not isinstance(combine, str) or combine not in COMBINERS:
        raise ProgramError(f"combine must be 'sum', 'min' or 'max', not {combine!r}")
    return combine
