"""What a vertex program is written with."""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar, overload

import numpy as np
from numpy.typing import DTypeLike

from .errors import ProgramError

Side = Literal["left", "right"]
Edges = Literal["in", "out", "all"]
Combiner = Literal["sum", "min", "max"]
Number = TypeVar("Number", bool, int, float)

_ONLY_COMPILED = "this works only inside gather, apply and scatter"


def check_combiner(combine: object) -> None:
    if combine not in ("sum", "min", "max"):
        raise ProgramError(f"combine must be 'sum', 'min' or 'max', not {combine!r}")


class Field:
    """A number for each vertex or edge."""

    def __init__(self, dtype: DTypeLike, initial: float, side: Side | None) -> None:
        self.dtype, self.initial, self.side = np.dtype(dtype), initial, side
        if self.dtype.kind not in "biuf" or self.dtype == np.float16 or self.dtype.itemsize > 8:
            raise ProgramError(f"a field holds bools, integers or floats, not {self.dtype}")

    def __getitem__(self, place: Any) -> Any:
        raise TypeError(_ONLY_COMPILED)

    def __setitem__(self, place: Any, value: float) -> None:
        raise TypeError(_ONLY_COMPILED)


class VertexField(Field):
    """A number for each vertex (of one `side`, in a bipartite graph). Only apply writes it."""

    def __init__(
        self, dtype: DTypeLike = float, *, initial: float = 0, side: Side | None = None
    ) -> None:
        super().__init__(dtype, initial, side)


class EdgeField(Field):
    """A number for each edge. Only scatter writes it."""

    def __init__(self, dtype: DTypeLike = float, *, initial: float = 0) -> None:
        super().__init__(dtype, initial, None)


class CachedGather(Field):
    """A gather that neighbours keep up to date, so that a vertex need not walk its edges.

    Scatter sends changes to it. Apply reads it and may overwrite it; otherwise it persists.
    `beside` names a field to share a cache line with, usually the one that neighbours read.
    """

    def __init__(
        self,
        dtype: DTypeLike = float,
        *,
        combine: Combiner = "sum",
        side: Side | None = None,
        beside: Field | None = None,
    ) -> None:
        check_combiner(combine)
        super().__init__(dtype, identity(combine, np.dtype(dtype)), side)
        self.combine, self.beside = combine, beside

    def send(self, other: Any, value: float) -> None:
        """Combine `value` into what `other` holds, and wake it."""
        raise TypeError(_ONLY_COMPILED)


class Aggregator:
    """Combines floats from all vertices of a superstep. `Run.totals` has the result."""

    def __init__(self, combine: Combiner = "sum") -> None:
        check_combiner(combine)
        self.combine = combine

    def add(self, value: float) -> None:
        raise TypeError(_ONLY_COMPILED)


class Parameter(Generic[Number]):
    """A bool, int or float that every vertex reads. Changing it compiles nothing."""

    def __init__(self, default: Number) -> None:
        if type(default) not in (bool, int, float):
            raise ProgramError(f"a parameter is a bool, an int or a float, not {default!r}")
        self.default: Number = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, program: None, owner: type) -> Self: ...
    @overload
    def __get__(self, program: object, owner: type) -> Number: ...
    def __get__(self, program: object, owner: type) -> Any:
        return self if program is None else vars(program).get(self._name, self.default)

    def __set__(self, program: object, value: Number) -> None:
        converted = type(self.default)(value)
        if converted != value and not isinstance(converted, float):
            kind = type(self.default).__name__
            raise ProgramError(f"parameter {self._name} holds {kind} values, not {value!r}")
        vars(program)[self._name] = converted


class Run:
    """What `Program.between` sees of a run, and how it steers it."""

    def __init__(self, sizes: tuple[int, ...]) -> None:
        #: The graph's number of vertices on each side.
        self.sizes = sizes
        #: The step that just ran; None before the first.
        self.step: type[Program] | None = None
        #: How many vertices it ran.
        self.updates = 0
        #: How many times the last of the program's `steps` has run.
        self.iteration = 0
        #: Each aggregator's total, from the last superstep that could add to it.
        self.totals: dict[str, float] = {}
        #: "iteration_limit" or "time_limit", once the caller's limit is reached.
        self.limit: str | None = None
        #: Numbers for the progress callback and for `Result.report`.
        self.report: dict[str, float] = {}
        self._next: type[Program] | None = None
        self._status: str | None = None
        self._sides_to_wake: list[Side | None] = []

    def then(self, step: type["Program"]) -> None:
        """Run `step` next, even if a limit is reached or every vertex sleeps."""
        self._next = step

    def wake_all(self, side: Side | None = None) -> None:
        """Wake every vertex, or every vertex of one side."""
        self._sides_to_wake.append(side)

    def stop(self, status: str = "converged") -> None:
        """End the run with this status."""
        self._status = status


class Program:
    """A vertex program: fields, and plain `gather`, `apply` and `scatter` methods.

    Keyword arguments set parameters, and give fields their first values.
    """

    #: The side of a bipartite graph whose vertices run this program.
    side: ClassVar[Side | None] = None
    #: The edges to gather over and to scatter over. A side of a bipartite graph uses all its own.
    gathers: ClassVar[Edges] = "in"
    scatters: ClassVar[Edges] = "out"
    combine: ClassVar[Combiner] = "sum"
    #: Run on every vertex, and leave those that are awake awake.
    visits_all: ClassVar[bool] = False
    #: Programs that take turns, a superstep each, on fields that they share by inheritance.
    steps: ClassVar[tuple[type["Program"], ...]] = ()
    #: Programs that run only when `between` asks for them.
    extra_steps: ClassVar[tuple[type["Program"], ...]] = ()
    #: A small-integer field of the left side. Vertices that agree in it are stored together.
    grouped_by: ClassVar[str | None] = None
    #: The fields that the result holds; by default, all.
    outputs: ClassVar[tuple[str, ...] | None] = None

    gather: Callable[..., Any]
    apply: Callable[..., Any]
    scatter: Callable[..., Any]

    def __init__(self, **values: Any) -> None:
        self._first_values: dict[str, Any] = {}
        for name, value in values.items():
            declared = getattr(type(self), name, None)
            if isinstance(declared, Parameter):
                setattr(self, name, value)
            elif isinstance(declared, VertexField | EdgeField):
                self._first_values[name] = value
            else:
                raise ProgramError(f"{type(self).__name__} has no field or parameter {name!r}")

    def wake(self, vertex: Any, when: bool = True) -> None:
        """Have `v` or `other` run in the next superstep of its side."""
        raise TypeError(_ONLY_COMPILED)

    def between(self, run: Run) -> None:
        """Plain Python, called before the first superstep and after each one.

        Every worker calls its own copy, so it must decide from `run` and `self` alone.
        """


def identity(combine: str, dtype: np.dtype[Any]) -> Any:
    """The value that combining leaves unchanged: what a vertex without edges gathers."""
    if combine == "sum":
        return dtype.type(0).item()
    if dtype.kind == "b":
        return combine == "min"
    if dtype.kind == "f":
        return np.inf if combine == "min" else -np.inf
    return np.iinfo(dtype).max if combine == "min" else np.iinfo(dtype).min
