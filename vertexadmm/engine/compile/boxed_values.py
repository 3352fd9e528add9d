"""LLVM code that reads and writes boxes, in the format that `boxes` describes."""

from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import cgutils

from ...native.compiler import Translator
from ...native.intrinsics import WORD, array_view
from ..kernels import boxes
from ..kernels.heap import allocate


def call_helper(context: Any, builder: Any, function: Any, values: Any, kinds: Any = None) -> Any:
    """Call one of the engine's plain functions. Its arguments are words, or of these types."""
    kinds = kinds or (types.int64,) * len(values)
    helper = Translator(allocates=False)(function)
    helper.compile(kinds)
    compiled = helper.overloads[kinds]
    context.add_linking_libs([compiled.library])
    return context.call_internal(builder, compiled.fndesc, compiled.signature, values)


def read_box(context: Any, builder: Any, value_type: Any, box: Any) -> Any:
    """Arrays are views, valid until the box is written."""
    address = builder.load(builder.bitcast(box, WORD.as_pointer()))
    # Only a list can be read before it is written. Its box's own zero then serves as its length.
    is_empty = builder.icmp_unsigned("==", address, WORD(0))
    cursor = builder.select(is_empty, box, builder.inttoptr(address, cgutils.voidptr_t))

    def take(kind: Any, size: Any) -> Any:
        nonlocal cursor
        here, cursor = cursor, builder.gep(cursor, [size])
        return builder.bitcast(here, kind.as_pointer())

    def read(part: Any) -> Any:
        if isinstance(part, types.BaseTuple):
            return context.make_tuple(builder, part, [read(item) for item in part])
        if not isinstance(part, types.Array):
            return context.unpack_value(builder, part, take(context.get_data_type(part), WORD(8)))
        shape = [builder.load(take(WORD, WORD(8))) for _ in range(part.ndim)]
        data = take(WORD, _padded(builder, _data_bytes(context, builder, part, shape)))
        return array_view(context, builder, part, data, shape)

    return read(value_type)


def write_box(context: Any, builder: Any, value_type: Any, heap: Any, box: Any, value: Any) -> None:
    """Arrays must be contiguous. They may be views of this very box."""
    pieces = list(_pieces(context, builder, value_type, value))
    length = WORD(0)
    for _, size in pieces:
        length = builder.add(length, _padded(builder, size))
    block = call_helper(context, builder, allocate, (heap, length))
    cursor = builder.inttoptr(block, cgutils.voidptr_t)
    for source, size in pieces:
        cgutils.raw_memcpy(builder, cursor, builder.bitcast(source, cgutils.voidptr_t), size, 1)
        cursor = builder.gep(cursor, [_padded(builder, size)])
    call_helper(
        context, builder, boxes.replace_content, (heap, builder.ptrtoint(box, WORD), block, length)
    )


def write_list(
    context: Any, builder: Any, dtype: Any, heap: Any, box: Any, items: Any, items_type: Any
) -> None:
    """Convert a vector or a Python list straight into the box."""
    count = context.get_function(len, types.intp(items_type))(builder, [items])
    stored = types.Array(dtype, 1, "C")
    length = builder.add(_padded(builder, _data_bytes(context, builder, stored, [count])), WORD(8))
    block = call_helper(context, builder, allocate, (heap, length))
    words = builder.inttoptr(block, WORD.as_pointer())
    builder.store(count, words)
    view = array_view(context, builder, stored, builder.gep(words, [WORD(1)]), [count])
    context.compile_internal(builder, _copy_items, types.none(stored, items_type), [view, items])
    call_helper(
        context, builder, boxes.replace_content, (heap, builder.ptrtoint(box, WORD), block, length)
    )


def _copy_items(destination: Any, items: Any) -> None:
    for place in range(len(destination)):
        destination[place] = items[place]


def _pieces(context: Any, builder: Any, value_type: Any, value: Any) -> Iterator[tuple[Any, Any]]:
    """The address and the size of each run of bytes that makes up a value."""
    if isinstance(value_type, types.BaseTuple):
        for part, item in zip(value_type, cgutils.unpack_tuple(builder, value), strict=True):
            yield from _pieces(context, builder, part, item)
    elif isinstance(value_type, types.Array):
        array = context.make_array(value_type)(context, builder, value)
        shape = cgutils.unpack_tuple(builder, array.shape)
        yield from _pieces(context, builder, types.UniTuple(types.int64, len(shape)), array.shape)
        yield array.data, _data_bytes(context, builder, value_type, shape)
    else:
        stored = context.get_value_as_data(builder, value_type, value)
        yield cgutils.alloca_once_value(builder, stored), WORD(context.get_abi_sizeof(stored.type))


def _data_bytes(context: Any, builder: Any, array_type: Any, shape: list[Any]) -> Any:
    size = WORD(context.get_abi_sizeof(context.get_data_type(array_type.dtype)))
    for length in shape:
        size = builder.mul(size, length)
    return size


def _padded(builder: Any, size: Any) -> Any:
    return builder.and_(builder.add(size, WORD(7)), WORD(-8))
