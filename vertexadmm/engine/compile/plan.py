"""A compiled program: machine code, and what the workers need to know to run it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...native.machine_code import Argument, Call, MachineCode, kinds_of

#: A type without numba: a dtype's name, a vector's width, a tuple of such types, or None.
PlainType = str | int | tuple["PlainType", ...] | None


class Arrangement(NamedTuple):
    """What the code of a program depends on, of how its graph is placed."""

    undirected: bool
    #: Whether every vertex has all its out-edges with its master, and whether all its in-edges.
    whole: tuple[bool, bool]
    #: For each side, whether it has mirrors on any worker.
    cut: tuple[bool, ...]
    #: Whether a worker may have several threads.
    threaded: bool


class PlainColumn(NamedTuple):
    """A `columns.Column` that is stored in place, described without numba."""

    value_type: PlainType
    slot: int
    #: 0 stands for the size of the value.
    stride: int = 0
    offset: int = 0
    combine: str | None = None
    shape: tuple[int, ...] = ()


class StepPlan(NamedTuple):
    """One compiled step. A pass or message that it does not need is missing from `code`."""

    code: dict[str, MachineCode]
    #: Whether each master has all the edges that it gathers over.
    is_whole: bool
    #: Whether a true result of apply wakes the neighbours, for want of a scatter method.
    wakes_neighbours: bool
    #: The sides on which scatter may wake a vertex, and the signals that it sends.
    woken_sides: tuple[int, ...]
    sends: tuple[str, ...]
    #: Whether apply may wake its own vertex.
    stays_awake: bool
    scatter_aggregates: bool
    aggregators: tuple[str, ...]
    #: The messages that it sends, and the aggregators that it adds to through logs.
    logged: tuple[str, ...]
    parameters: tuple[str, ...]
    #: The fields that each phase reads and writes.
    gather_reads: tuple[str, ...]
    apply_writes: tuple[str, ...]
    scatter_reads: tuple[str, ...]
    scatter_writes: tuple[str, ...]
    #: The fields that a fused gather reads from a copy, because apply overwrites them meanwhile.
    copied: tuple[str, ...]
    counts_common: bool
    uses_heap: bool
    #: A vertex's total and outcome: their types, unless they are boxed, and their bytes.
    total_type: PlainType
    outcome_type: PlainType
    total_bytes: int
    outcome_bytes: int
    boxes_total: bool
    boxes_outcome: bool
    #: The list fields that apply writes and mirrors need.
    mirrored_lists: tuple[str, ...] = ()


class Plan(NamedTuple):
    #: In the order of `Layout.steps`; None for a step that runs as Python.
    steps: tuple[StepPlan | None, ...]
    #: The engine's own kernels, by name and kinds. The caller compiles them, for all its workers.
    kernels: dict[tuple[str, tuple[str, ...]], MachineCode]
    message_bytes: int
    needs_variable_exchange: bool
    walks_out_edges: bool
    walks_in_edges: bool
    #: Whether fields of in-edges are used, and whether that is no more than gathering weights.
    uses_in_edge_fields: bool
    only_gathers_weights: bool

    def bind(
        self, function: Callable[..., Any], *arguments: Argument, keeps: object = None
    ) -> Call:
        code = self.kernels[function.__name__, kinds_of(arguments)]
        return Call(code, *arguments, keeps=keeps)
