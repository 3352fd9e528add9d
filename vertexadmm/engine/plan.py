"""A compiled program: machine code, and what the workers need to know to run it."""

from typing import Any, NamedTuple

from ..native.cache import cached
from ..native.fingerprint import fingerprint
from ..native.machine_code import MachineCode
from .layout import Layout


class StepPlan(NamedTuple):
    """One step. A pass or message that it does not need is missing from `code`."""

    side: int
    other_side: int
    code: dict[str, MachineCode]
    #: Whether a true result of apply wakes the neighbours, for want of a scatter method.
    wakes_neighbours: bool
    #: The sides on which scatter may wake a mirror.
    signalled_sides: tuple[int, ...]
    scatter_aggregates: bool
    aggregators: tuple[str, ...]
    parameters: tuple[str, ...]


class Plan(NamedTuple):
    steps: tuple[StepPlan, ...]
    #: The loops of `bitsets`, by name.
    common: dict[str, MachineCode]
    total_bytes: int
    outcome_bytes: int
    message_bytes: int
    walks_in_edges: bool
    reads_in_edge_fields: bool


def plan_for(layout: Layout, *, fuse: bool) -> Plan:
    """Load or compile a program. With `fuse`, its left side must have no mirrors."""

    def build() -> Plan:
        from .build import build_plan

        return build_plan(layout, fuse)

    steps, common, *rest = cached(fingerprint(layout.ingredients(), fuse), build)
    restored = (StepPlan(*step) for step in steps)
    return Plan(tuple(s._replace(code=_restore(s.code)) for s in restored), _restore(common), *rest)


def _restore(codes: dict[str, Any]) -> dict[str, MachineCode]:
    return {name: MachineCode(*code) for name, code in codes.items()}
