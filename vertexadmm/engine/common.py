"""The compiled loops that are the same for every program."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from ..native.kernel import Kernel
from ..native.machine_code import MachineCode
from . import bitsets, boxes

_SETS = ("vertices", "running", "awake", "chosen", "reached", "firing", "source", "destination")
_WORD_VECTORS = (*_SETS, "mirrored", "table", "flags", "mailboxes", "boxes", "lengths")
_KINDS = dict.fromkeys(_WORD_VECTORS, "int64") | {"address": "int"}
_FOR_SETS = (
    bitsets.has_members,
    bitsets.move_members,
    bitsets.keep_true,
    bitsets.push_wake,
    bitsets.pull_wake,
)
_FOR_BOXES = (boxes.read_boxes, boxes.fill_boxes, boxes.release_boxes)


def kinds_by_name(function: Callable[..., Any]) -> tuple[str, ...]:
    """The engine's loops take vectors of int32, but for arguments with the names above."""
    return tuple(_KINDS.get(name, "int32") for name in inspect.signature(function).parameters)


@functools.cache
def common_code(with_boxes: bool) -> dict[str, MachineCode]:
    """Compiled by the caller, so that its workers need not."""
    functions = (*_FOR_SETS, *_FOR_BOXES) if with_boxes else _FOR_SETS
    return {f.__name__: Kernel(f).code(kinds_by_name(f)) for f in functions}
