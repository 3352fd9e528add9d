"""LLVM code that sends a message, or adds to an aggregator, through `kernels.logs`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core import cgutils

from ...fields import identity
from ...native.semantics.integers import NUMBERS, Checked
from ...native.simd import Vector
from ..kernels import logs
from ..kernels.inboxes import NUMBER_BITS
from ..layout import NO_SUCH_VERTEX, TOO_MANY_RECORDS, Logged
from ..steps import Step
from .columns import CHUNK, WORD, Emitter


def has_shape(value: Any, shape: tuple[int, ...]) -> bool:
    """Whether a value of this type can have this shape. An array's size is checked as it runs."""
    if isinstance(value, types.BaseTuple):
        return (len(value),) == shape and all(isinstance(item, NUMBERS) for item in value)
    if isinstance(value, types.Array):
        return value.ndim == len(shape) > 0 and isinstance(value.dtype, NUMBERS)
    if isinstance(value, Vector):
        return (value.width,) == shape
    return isinstance(value, NUMBERS) and not shape


def send_message(
    code: Emitter, step: Step, slot: int, logged: Logged, kinds: Any, values: Any
) -> None:
    """`values` are the vertex's number and the message, and `kinds` their types."""
    builder, checked, table = (
        code.builder,
        Checked(code.context, code.builder),
        code.table_value(slot),
    )
    number = checked.convert(values[0], kinds[0], types.int64)
    size = builder.load(_word(code, table, WORD(logs.KEY_LIMIT), WORD))
    checked.raise_if(builder.icmp_unsigned(">=", number, size), IndexError, NO_SUCH_VERTEX)
    line = builder.source_line
    key = builder.or_(number, WORD(step.site(line.filename, line.line) << NUMBER_BITS))
    record = _record(code, logs.append, table, key, WORD(logged.width))

    def store(place: Any, item: Any) -> None:
        if logged.dtype == "float64":  # or the order of arrival would decide between 0.0 and -0.0
            item = builder.fadd(item, item.type(0))
        builder.store(item, _word(code, record, place, item.type))

    _for_each_item(checked, logged, kinds[1], values[1], store)


def add_to_total(code: Emitter, slot: int, logged: Logged, kinds: Any, values: Any) -> None:
    """`values` are the key, if there is one, and the value."""
    builder, checked = code.builder, Checked(code.context, code.builder)
    key = checked.convert(values[0], kinds[0], types.int64) if logged.is_keyed else WORD(0)
    empty = WORD(int(np.float64(identity(logged.combine, np.dtype(float))).view(np.int64)))
    record = _record(code, logs.last_or_new, code.table_value(slot), key, WORD(logged.width), empty)

    def merge(place: Any, item: Any) -> None:
        total = _word(code, record, place, item.type)
        builder.store(code.combine(logged.combine, types.float64, builder.load(total), item), total)

    _for_each_item(checked, logged, kinds[-1], values[-1], merge)


def _record(code: Emitter, start: Callable[..., int], table: Any, *words: Any) -> Any:
    record = code.call(start, table, code.builder.load(code.frame_word(CHUNK)), *words)
    is_full = code.builder.icmp_unsigned("==", record, WORD(0))
    Checked(code.context, code.builder).raise_if(is_full, MemoryError, TOO_MANY_RECORDS)
    return record


def _word(code: Emitter, address: Any, place: Any, kind: Any) -> Any:
    return code.builder.gep(code.builder.inttoptr(address, kind.as_pointer()), [place])


def _for_each_item(
    checked: Checked, logged: Logged, kind: Any, value: Any, emit: Callable[[Any, Any], None]
) -> None:
    """Call `emit(place, item)` for the numbers of a value, in the log's type and in C order."""
    (context, builder), dtype = checked, from_dtype(np.dtype(logged.dtype))
    if isinstance(kind, types.Array):
        array, shape = context.make_array(kind)(context, builder, value), [*map(WORD, logged.shape)]
        for given, wanted in zip(cgutils.unpack_tuple(builder, array.shape), shape, strict=True):
            differs = builder.icmp_signed("!=", given, wanted)
            checked.raise_if(differs, ValueError, f"the value's shape must be {logged.shape}")
        with cgutils.loop_nest(builder, shape, WORD) as indices:
            place = WORD(0)
            for index, length in zip(indices, shape, strict=True):
                place = builder.add(builder.mul(place, length), index)
            pointer = cgutils.get_item_pointer(context, builder, kind, array, indices)
            item = context.unpack_value(builder, kind.dtype, pointer)
            emit(place, checked.convert(item, kind.dtype, dtype))
        return
    if isinstance(kind, Vector):
        items = [
            (builder.extract_element(value, WORD(k)), types.float64) for k in range(kind.width)
        ]
    elif isinstance(kind, types.BaseTuple):
        items = list(zip(cgutils.unpack_tuple(builder, value), kind, strict=True))
    else:
        items = [(value, kind)]
    for place, (item, item_type) in enumerate(items):
        emit(WORD(place), checked.convert(item, item_type, dtype))
