"""The compiled forms of `primitives`, and the unpacking of a kernel's arguments."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

WORD = ir.IntType(64)


@intrinsic
def lowest_bit(typing_context: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), emit


@intrinsic
def count_bits(typing_context: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), emit


@intrinsic
def drop_lowest_bit(typing_context: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.and_(arguments[0], builder.sub(arguments[0], WORD(1)))

    return types.int64(types.int64), emit


@intrinsic
def pack_flags(typing_context: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        low_bits = builder.and_(arguments[0], WORD(0x0101010101010101))
        return builder.lshr(builder.mul(low_bits, WORD(0x0102040810204080)), WORD(56))

    return types.int64(types.int64), emit


def emit_allocation(context: Any, builder: Any, length: Any) -> Any:
    shape = ir.FunctionType(cgutils.voidptr_t, [WORD])
    malloc = cgutils.get_or_insert_function(builder.module, shape, "malloc")
    memory = builder.call(malloc, [builder.add(length, WORD(1))])
    cgutils.guard_memory_error(context, builder, memory, "no memory is left for a list")
    return memory


def emit_release(builder: Any, address: Any) -> None:
    shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    free = cgutils.get_or_insert_function(builder.module, shape, "free")
    builder.call(free, [builder.inttoptr(address, cgutils.voidptr_t)])


@intrinsic
def duplicate(typing_context: Any, address: Any, length: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, length = builder.inttoptr(arguments[0], cgutils.voidptr_t), arguments[1]
        copy = emit_allocation(context, builder, length)
        cgutils.raw_memcpy(builder, copy, source, length, 1)
        return builder.ptrtoint(copy, WORD)

    return types.int64(types.int64, types.int64), emit


@intrinsic
def copy_bytes(typing_context: Any, destination: Any, source: Any, length: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        ends = (builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[:2])
        cgutils.raw_memcpy(builder, *ends, arguments[2], 1)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64), emit


@intrinsic
def release(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        emit_release(builder, arguments[0])
        return context.get_dummy_value()

    return types.none(types.int64), emit


def argument_reader(kinds: tuple[str, ...]) -> Any:
    """An intrinsic that reads the block written by `machine_code.Call`: two words an argument."""
    argument_types = [
        types.int64 if kind == "int" else types.Array(from_dtype(np.dtype(kind)), 1, "C")
        for kind in kinds
    ]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = builder.inttoptr(arguments[0], WORD.as_pointer())
        values = []
        for position, argument_type in enumerate(argument_types):
            first, length = (
                builder.load(builder.gep(block, [WORD(2 * position + half)])) for half in (0, 1)
            )
            if argument_type == types.int64:
                values.append(first)
                continue
            array = context.make_array(argument_type)(context, builder)
            item = context.get_data_type(argument_type.dtype)
            size = WORD(context.get_abi_sizeof(item))
            data = builder.inttoptr(first, item.as_pointer())
            populate_array(array, data, [length], [size], size, meminfo=None)
            values.append(array._getvalue())
        return context.make_tuple(builder, signature.return_type, values)

    @intrinsic
    def read_arguments(typing_context: Any, address: Any) -> Any:
        return types.Tuple(argument_types)(types.int64), emit

    return read_arguments
