"""LLVM code for gathered lists, which live in the lane's scratch memory, and for `count_common`."""

from typing import Any

from numba import types
from numba.core import cgutils

from ...native.intrinsics import array_view
from ..kernels import heap, marks
from ..layout import HEAP_SLOT, MARKS_LIMIT_SLOT, MARKS_SLOT
from .boxed_values import call_helper, read_box
from .columns import MARKED_BOX, WORD, Emitter, operation

_INDEX = types.int64
_VERTICES = types.Array(types.int32, 1, "C")


def list_operations(total_type: Any, gathered: Any, is_fused: bool) -> dict[str, Any]:
    """What `loops` needs for combine = "list". Without `is_fused`, apply gets a boxed total."""
    parts = list(gathered) if total_type.ndim == 2 else [gathered]
    flat, width = types.Array(total_type.dtype, 1, "C"), WORD(len(parts))

    def data_of(code: Emitter, array_type: Any, array: Any) -> Any:
        return code.context.make_array(array_type)(code.context, code.builder, array).data

    def length_for_sorting(code: Emitter, count: Any) -> Any:
        return code.builder.mul(code.builder.add(code.builder.mul(count, WORD(2)), WORD(1)), width)

    def list_room(code: Emitter, count: Any) -> Any:
        length = length_for_sorting(code, count)
        size = code.builder.mul(length, WORD(8))
        address = code.call(heap.scratch, code.table_value(HEAP_SLOT), size)
        start = code.builder.inttoptr(address, cgutils.voidptr_t)
        return array_view(code.context, code.builder, flat, start, [length])

    def put_item(code: Emitter, items: Any, place: Any, item: Any) -> None:
        builder = code.builder
        values = cgutils.unpack_tuple(builder, item) if total_type.ndim == 2 else [item]
        row = builder.gep(data_of(code, flat, items), [builder.mul(place, width)])
        for column, (value, kind) in enumerate(zip(values, parts, strict=True)):
            number = code.context.cast(builder, value, kind, flat.dtype)
            builder.store(number, builder.gep(row, [WORD(column)]))

    def as_list(code: Emitter, items: Any, count: Any) -> Any:
        shape = [count, width][: total_type.ndim]
        return array_view(code.context, code.builder, total_type, data_of(code, flat, items), shape)

    def flattened(code: Emitter, total: Any) -> Any:
        context, builder = code.context, code.builder
        array = context.make_array(total_type)(context, builder, total)
        count = builder.extract_value(array.shape, 0)
        if is_fused:
            return array_view(context, builder, flat, array.data, [length_for_sorting(code, count)])
        items = list_room(code, count)
        cgutils.raw_memcpy(builder, data_of(code, flat, items), array.data, array.nitems, 8)
        return items

    return {
        "ITEM_WIDTH": len(parts),
        "list_room": operation(flat, [_INDEX], list_room),
        "put_item": operation(types.none, [flat, _INDEX, gathered], put_item),
        "as_list": operation(total_type, [flat, _INDEX], as_list),
        "flattened": operation(flat, [total_type], flattened),
    }


def count_common(code: Emitter, box: Any, items: Any, items_type: Any) -> Any:
    """How many of the items are in the list of a box, which stays marked for the next call."""
    builder, marked = code.builder, code.frame_word(MARKED_BOX)
    address = builder.ptrtoint(box, WORD)
    with builder.if_then(builder.icmp_unsigned("!=", builder.load(marked), address)):
        clear_marks(code)
        _on_bit_map(code, marks.mark, read_box(code.context, builder, _VERTICES, box), _VERTICES)
        builder.store(address, marked)
    return _on_bit_map(code, marks.count_marked, items, items_type)


def clear_marks(code: Emitter) -> None:
    builder, marked = code.builder, code.frame_word(MARKED_BOX)
    with builder.if_then(builder.icmp_unsigned("!=", builder.load(marked), WORD(0))):
        box = builder.inttoptr(builder.load(marked), cgutils.voidptr_t)
        _on_bit_map(code, marks.unmark, read_box(code.context, builder, _VERTICES, box), _VERTICES)
        builder.store(WORD(0), marked)


def _on_bit_map(code: Emitter, function: Any, vertices: Any, vertices_type: Any) -> Any:
    context, builder, limit = code.context, code.builder, code.table_value(MARKS_LIMIT_SLOT)
    start = builder.inttoptr(code.table_value(MARKS_SLOT), cgutils.voidptr_t)
    bit_map = array_view(context, builder, _VERTICES, start, [limit])
    kinds = (_VERTICES, _INDEX, vertices_type)
    return call_helper(context, builder, function, (bit_map, limit, vertices), kinds)
