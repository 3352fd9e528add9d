"""A compiled program: machine code, and what the workers need to know to run it."""

from typing import Any, NamedTuple

from ..native.cache import cached
from ..native.fingerprint import fingerprint
from ..native.machine_code import MachineCode
from .layout import Layout


class StepPlan(NamedTuple):
    """One compiled step. A pass or message that it does not need is missing from `code`."""

    code: dict[str, MachineCode]
    #: Whether a true result of apply wakes the neighbours, for want of a scatter method.
    wakes_neighbours: bool
    #: The sides on which scatter may wake a mirror.
    signalled_sides: tuple[int, ...]
    scatter_aggregates: bool
    scatter_writes: bool
    aggregators: tuple[str, ...]
    parameters: tuple[str, ...]
    #: The bytes that a vertex needs for its total and its outcome, and whether they are boxes.
    total_bytes: int
    outcome_bytes: int
    boxes_total: bool
    boxes_outcome: bool
    #: The list fields that apply writes and mirrors need.
    mirrored_lists: tuple[str, ...]


class Plan(NamedTuple):
    #: In the order of `Layout.steps`; None for a step that runs as Python.
    steps: tuple[StepPlan | None, ...]
    message_bytes: int
    walks_in_edges: bool
    reads_in_edge_fields: bool

    @property
    def needs_courier(self) -> bool:
        return any(
            step is None or step.boxes_total or step.boxes_outcome or step.mirrored_lists
            for step in self.steps
        )


def plan_for(layout: Layout, *, fuse: bool) -> Plan:
    """Load or compile a program. With `fuse`, its left side must have no mirrors."""
    if not any(step.compiled for step in layout.steps):
        return Plan((None,) * len(layout.steps), 0, True, True)

    def build() -> Plan:
        from .build import build_plan

        return build_plan(layout, fuse)

    steps, *rest = cached(fingerprint(layout.ingredients(), fuse), build)
    return Plan(tuple(step and StepPlan(_restore(step[0]), *step[1:]) for step in steps), *rest)


def _restore(codes: dict[str, Any]) -> dict[str, MachineCode]:
    return {name: MachineCode(*code) for name, code in codes.items()}
