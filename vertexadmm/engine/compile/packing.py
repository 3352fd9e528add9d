"""Intrinsics that move a program's state to and from messages."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..layout import outbox_mask
from .columns import WORD, Column, Emitter, operation

_NUMBER = ir.IntType(32)


def message_operations(columns: Sequence[Column], *, merging: bool) -> dict[str, Any]:
    """`pack` and `unpack`, for messages that carry these columns.

    Merging messages go from a mirror to its master: the receiver combines them into its own
    values, and the sender starts again from nothing. Other messages overwrite.
    """
    # Widest first, then the recipient: that aligns everything with the least padding.
    columns = sorted(columns, key=lambda column: -math.gcd(column.size, 8))
    starts = [0, *itertools.accumulate(column.size for column in columns)]
    recipient_start = (starts[-1] + 3) // 4 * 4

    def slot_at(code: Emitter, address: Any, start: int, kind: Any = cgutils.voidptr_t) -> Any:
        return code.builder.inttoptr(code.builder.add(address, WORD(start)), kind)

    def pack(code: Emitter, address: Any, vertex: Any, recipient: Any) -> None:
        for column, start in zip(columns, starts, strict=False):
            ends = slot_at(code, address, start), code.pointer(column, vertex)
            cgutils.raw_memcpy(code.builder, *ends, WORD(column.size), 1)
            if merging:
                code.write(column, vertex, code.identity(column.combine, column.value_type))
        code.builder.store(recipient, slot_at(code, address, recipient_start, _NUMBER.as_pointer()))

    def unpack(code: Emitter, address: Any) -> Any:
        builder = code.builder
        recipient = builder.load(slot_at(code, address, recipient_start, _NUMBER.as_pointer()))
        vertex = builder.zext(recipient, WORD)
        for column, start in zip(columns, starts, strict=False):
            slot = slot_at(code, address, start)
            if merging:
                sent = code.context.unpack_value(
                    builder, column.value_type, code.typed(column, slot)
                )
                code.merge(column, vertex, sent)
            else:
                cgutils.raw_memcpy(
                    builder, code.pointer(column, vertex), slot, WORD(column.size), 1
                )
        return vertex

    return {
        "MESSAGE_BYTES": (recipient_start + 4 + 7) // 8 * 8,
        "pack": operation(types.none, [types.int64, types.int64, types.int32], pack),
        "unpack": operation(types.int64, [types.int64], unpack),
    }


def outbox_operations(columns: Sequence[Column], shift: int) -> dict[str, Any]:
    """`deliver`, for outboxes whose slots are `shift` after those of these columns."""

    def deliver(code: Emitter, vertex: Any) -> None:
        for column in columns:
            outbox = column.shifted(shift)
            is_sum = column.combine == "sum"
            mask = 0 if is_sum else outbox_mask(str(column.combine), str(column.value_type))
            with code.unmasked(outbox, vertex, WORD(mask)):
                code.merge(column, vertex, code.read(outbox, vertex))
                code.write(outbox, vertex, code.identity(column.combine, column.value_type))

    return {"deliver": operation(types.none, [types.int64], deliver)}
