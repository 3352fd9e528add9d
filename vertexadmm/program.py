"""The base class of vertex programs, and what their hook is given."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Literal

import numpy as np

from .errors import ProgramError
from .fields import ONLY_IN_METHODS, Aggregator, EdgeField, Field, RaggedField, Side, VertexField

Edges = Literal["in", "out", "all", "none"]


class Run:
    """What `Program.between` sees of a run, and how it steers it."""

    def __init__(self, sizes: tuple[int, ...]) -> None:
        #: Whether the graph is undirected, so that "all" meets each neighbour once for an edge.
        self.undirected = False
        #: The graph's number of vertices on each side.
        self.sizes = sizes
        #: How many distinct `sources` the run has.
        self.source_count = 0
        #: The step that just ran; None before the first.
        self.step: type[Program] | None = None
        #: How many vertices it ran.
        self.updates = 0
        #: How many times the last of the program's `steps` has run.
        self.iteration = 0
        #: Each aggregator's total, from the last superstep that could add to it.
        self.totals: dict[str, Any] = {}
        #: "iteration_limit" or "time_limit", once the caller's limit is reached.
        self.limit: str | None = None
        #: Numbers for the progress callback and for `Result.report`.
        self.report: dict[str, float] = {}
        #: Anything else for the caller, as `Result.notes`.
        self.notes: dict[str, Any] = {}
        self._records: list[dict[str, float]] = []
        self._next: type[Program] | None = None
        self._status: str | None = None
        self._sides_to_wake: list[Side | None] = []
        self._entropy = (0, 0)
        self._generator: np.random.Generator | None = None

    @property
    def random(self) -> "np.random.Generator":
        """A numpy generator for this call of the hook. It draws the same on every worker."""
        if self._generator is None:
            self._generator = np.random.default_rng(self._entropy)
        return self._generator

    def then(self, step: type["Program"]) -> None:
        """Run `step` next, even if a limit is reached or every vertex sleeps."""
        self._next = step

    def wake_all(self, side: Side | None = None) -> None:
        """Wake every vertex, or every vertex of one `side`."""
        self._sides_to_wake.append(side)

    def publish(self, record: dict[str, float]) -> None:
        """Send `record`, a dict of numbers, to the caller's `listener`, which hears every one."""
        self._records.append(record)

    def stop(self, status: str = "converged") -> None:
        """End the run with this `status`."""
        self._status = status


class Program:
    """A vertex program: fields, and plain `init`, `gather`, `apply` and `scatter` methods.

    The manual's page "Vertex programs" describes the methods and the class attributes.

    Args:
        **values: Parameters, and the first values of fields: one for all, an array, or a dict by
            vertex id.
    """

    #: The side of a bipartite graph whose vertices run this program.
    side: ClassVar[Side | None] = None
    #: The edges to gather over and to scatter over. A side of a bipartite graph uses all its own.
    gathers: ClassVar[Edges] = "in"
    scatters: ClassVar[Edges] = "out"
    #: "sum", "min", "max", "list" (all gathered values, sorted), or a method `(self, a, b)`.
    combine: ClassVar[Any] = "sum"
    #: What a vertex without edges gathers. Arrays, and a combine method, need it.
    empty: ClassVar[Any] = None
    #: False runs the methods as plain Python, which may then do anything.
    compiled: ClassVar[bool] = True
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
    #: The `max_iter` of a run that is given no limit of any kind.
    default_max_iter: ClassVar[int | None] = None

    #: The name of a vertex field. Awake vertices run in its order, lowest first; with "-" before
    #: the name, highest first. There is no default here, so a field may have this name too.
    priority: Any
    #: With a priority: how far past the first waiting value a bucket reaches. By default it adapts.
    bucket_width: Any
    #: True runs this step again and again until its side sleeps, before the hook or the next step.
    until_asleep: Any
    #: True skips scatter for a vertex whose apply has returned False or 0.
    scatters_if_true: Any
    #: False leaves a gathered list in an order that depends on the workers, which is quicker.
    sorts_list: Any
    #: The settings that it cannot honour, among "sources", "iterations" and "seed".
    refuses: Any

    init: Callable[..., Any]
    gather: Callable[..., Any]
    apply: Callable[..., Any]
    scatter: Callable[..., Any]
    #: In place of those four: `batch(self, shard)` runs a whole shard, given as a `Batch`.
    batch: Callable[..., Any]
    #: With batch steps: `divide_among(self, shards)` gives each worker attributes of its own.
    divide_among: Callable[..., Any]
    #: `answer_workers(self, values)` runs in the caller, when the workers call `ask_caller`.
    answer_workers: Callable[..., Any]

    # What the graph tells every program that does not use these names for something else.
    weight: Any
    number: Any
    degree: Any
    in_degree: Any
    out_degree: Any
    is_source: Any
    edge_number: Any
    is_reverse: Any
    vertex_count: Any
    source_count: Any
    iteration: Any
    #: `self.random(v)`, `(other)` or `(edge)`: the next of its uniform numbers in [0, 1).
    random: Any

    def __init__(self, **values: Any) -> None:
        self._first_values: dict[str, Any] = {}
        for name, value in values.items():
            declared = inspect.getattr_static(type(self), name, Program)
            is_fixed = isinstance(declared, Field | Aggregator) or hasattr(Program, name)
            if isinstance(declared, VertexField | EdgeField | RaggedField):
                self._first_values[name] = value
            elif declared is Program or is_fixed or inspect.isfunction(declared):
                raise ProgramError(f"{type(self).__name__} has no field or parameter {name!r}")
            else:
                setattr(self, name, value)

    def wake(self, vertex: Any, when: bool = True) -> None:
        """Have `v` or `other` run in the next superstep of its side.

        Args:
            vertex: `v` or `other`.
            when: Wake it only if this is true.
        """
        raise TypeError(ONLY_IN_METHODS)

    def between(self, run: Run) -> None:
        """Plain Python, called before the first superstep and after each one.

        Every worker calls its own copy, so it must decide from `run` and `self` alone.
        """
