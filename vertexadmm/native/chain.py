"""Run several bound kernels for the price of one call, which is most of a small problem's time."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .kernel import Kernel
from .kinds import Words
from .machine_code import Call, MachineCode
from .primitives import peek, raise_again, try_call

Stage = Callable[[], object]


def call(block: int) -> int:
    """In a kernel: run the `Call` with this `address`, and return its result."""
    if try_call(block):
        raise_again(block)
    return peek(block)


def call_each(blocks: Words) -> int:
    result = 0
    for block in blocks:
        result = call(block)
    return result


_CALL_EACH = Kernel(call_each)


def addresses_of(calls: Iterable[Call]) -> Any:
    """For kernels to `call`. Whoever holds the result must keep the calls alive."""
    return np.array([each.address for each in calls], np.int64)


class Chain(Call):
    """It returns what the last of its calls does."""

    def __init__(self, calls: Sequence[Call], code: MachineCode | None = None) -> None:
        super().__init__(code or _CALL_EACH.code(("int64",)), addresses_of(calls), keeps=calls)


def chained(stages: Iterable[Stage], code: MachineCode | None = None) -> Stage:
    """One stage that runs all these in order. `code` is that of `call_each`, if it is at hand."""
    joined: list[Stage] = []
    for is_compiled, run in itertools.groupby(stages, lambda stage: isinstance(stage, Call)):
        alike: list[Any] = list(run)
        joined += [Chain(alike, code)] if is_compiled and len(alike) > 1 else alike

    def run_all() -> None:
        for stage in joined:
            stage()

    return joined[0] if len(joined) == 1 else run_all
