"""The compiled forms of `primitives`."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.callconv import RETCODE_USEREXC
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from .machine_code import ARGUMENTS_WORD, ENTRY_WORD, EXCEPTION_WORD
from .primitives import SCRAMBLE_FACTORS

WORD, SMALL = ir.IntType(64), ir.IntType(32)
POINTER = cgutils.voidptr_t


def typed_intrinsic(signature: Any, generate: Callable[..., Any]) -> Any:
    """An intrinsic of one signature."""
    typed = signature, generate
    # numba reads the number of arguments off the function.
    declarations = (
        lambda typing_context: typed,
        lambda typing_context, a: typed,
        lambda typing_context, a, b: typed,
        lambda typing_context, a, b, c: typed,
        lambda typing_context, a, b, c, d: typed,
    )
    return intrinsic(declarations[len(signature.args)])


def array_view(context: Any, builder: Any, array_type: Any, data: Any, shape: list[Any]) -> Any:
    """A contiguous array over memory that it does not own."""
    item = context.get_data_type(array_type.dtype)
    strides = [WORD(context.get_abi_sizeof(item))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(array_type)(context, builder)
    data = builder.bitcast(data, item.as_pointer())
    populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


def _on_words(emit: Callable[..., Any]) -> Any:
    """An intrinsic from words to a word, whose code is `emit(context, builder, *words)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = emit(context, builder, *values)
        return WORD(0) if value is None else value

    return typed_intrinsic(types.int64(*[types.int64] * (emit.__code__.co_argcount - 2)), generate)


def _on_item(emit: Callable[..., Any]) -> Any:
    """An intrinsic on one item of a vector, whose code is `emit(builder, pointer, *numbers)`."""

    def declare(vector: Any, *numbers: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = context.make_array(vector)(context, builder, values[0]).data
            value = emit(builder, builder.gep(data, [values[1]]), *values[2:])
            return WORD(0) if value is None else builder.sext(value, WORD)

        return types.int64(vector, types.int64, *[vector.dtype] * len(numbers)), generate

    declarations = (
        lambda typing_context, vector, index: declare(vector),
        lambda typing_context, vector, index, a: declare(vector, a),
        lambda typing_context, vector, index, a, b: declare(vector, a, b),
    )
    return intrinsic(declarations[emit.__code__.co_argcount - 2])


def call_c(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call a function of the C library, or one of LLVM's own."""
    shape = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)


def emit_prefetch(builder: Any, pointer: Any) -> None:
    for_reading = (SMALL(0), SMALL(3), SMALL(1))
    call_c(
        builder, "llvm.prefetch.p0", ir.VoidType(), builder.bitcast(pointer, POINTER), *for_reading
    )


def _word_at(builder: Any, address: Any, word: int = 0) -> Any:
    return builder.gep(builder.inttoptr(address, WORD.as_pointer()), [WORD(word)])


@_on_words
def unsigned(context: Any, builder: Any, index: Any) -> Any:
    return builder.and_(index, WORD(2**63 - 1))


@_on_words
def lowest_bit(context: Any, builder: Any, word: Any) -> Any:
    return builder.cttz(word, ir.IntType(1)(1))


@_on_words
def count_bits(context: Any, builder: Any, word: Any) -> Any:
    return builder.ctpop(word)


@_on_words
def drop_lowest_bit(context: Any, builder: Any, word: Any) -> Any:
    return builder.and_(word, builder.sub(word, WORD(1)))


@_on_words
def pack_flags(context: Any, builder: Any, word: Any) -> Any:
    low_bits = builder.and_(word, WORD(0x0101010101010101))
    return builder.lshr(builder.mul(low_bits, WORD(0x0102040810204080)), WORD(56))


@_on_words
def wrapping_add(context: Any, builder: Any, one: Any, other: Any) -> Any:
    return builder.add(one, other)


@_on_words
def scramble(context: Any, builder: Any, word: Any) -> Any:
    for factor in SCRAMBLE_FACTORS:
        word = builder.mul(builder.xor(word, builder.lshr(word, WORD(31))), WORD(factor - 2**64))
    return builder.xor(word, builder.lshr(word, WORD(31)))


@_on_words
def peek(context: Any, builder: Any, address: Any) -> Any:
    return builder.load(_word_at(builder, address))


@_on_words
def poke(context: Any, builder: Any, address: Any, value: Any) -> None:
    builder.store(value, _word_at(builder, address))


@intrinsic
def numbers_at(typing_context: Any, address: Any, count: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return array_view(context, builder, like, builder.inttoptr(values[0], POINTER), [values[1]])

    return like(types.int64, types.int64, like), generate


@_on_words
def copy_bytes(context: Any, builder: Any, destination: Any, source: Any, length: Any) -> None:
    ends = (builder.inttoptr(address, POINTER) for address in (destination, source))
    cgutils.raw_memcpy(builder, *ends, length, 1)


@_on_words
def reserve(context: Any, builder: Any, length: Any) -> Any:
    memory = call_c(builder, "malloc", POINTER, length)
    cgutils.guard_memory_error(context, builder, memory, "no memory is left for a list")
    return builder.ptrtoint(memory, WORD)


@_on_words
def release(context: Any, builder: Any, address: Any) -> None:
    call_c(builder, "free", ir.VoidType(), builder.inttoptr(address, POINTER))


@_on_words
def advise_memory(context: Any, builder: Any, address: Any, length: Any, advice: Any) -> None:
    start = builder.inttoptr(address, POINTER)
    call_c(builder, "madvise", SMALL, start, length, builder.trunc(advice, SMALL))


@_on_words
def yield_core(context: Any, builder: Any) -> None:
    call_c(builder, "sched_yield", SMALL)


@_on_words
def read_pipe(context: Any, builder: Any, pipe: Any, address: Any, length: Any) -> Any:
    start = builder.inttoptr(address, POINTER)
    return call_c(builder, "read", WORD, builder.trunc(pipe, SMALL), start, length)


@_on_words
def write_pipe(context: Any, builder: Any, pipe: Any, address: Any, length: Any) -> Any:
    start = builder.inttoptr(address, POINTER)
    return call_c(builder, "write", WORD, builder.trunc(pipe, SMALL), start, length)


@_on_words
def try_call(context: Any, builder: Any, block: Any) -> Any:
    shape = ir.FunctionType(SMALL, [WORD.as_pointer()] * 3)
    entry = builder.inttoptr(builder.load(_word_at(builder, block, ENTRY_WORD)), shape.as_pointer())
    pointers = [_word_at(builder, block, word) for word in (0, EXCEPTION_WORD, ARGUMENTS_WORD)]
    return builder.sext(builder.call(entry, pointers), WORD)


@_on_words
def raise_again(context: Any, builder: Any, block: Any) -> None:
    convention = context.call_conv
    slot = convention._get_excinfo_argument(builder.function)
    with builder.if_then(cgutils.true_bit):
        exception = builder.load(_word_at(builder, block, EXCEPTION_WORD))
        builder.store(builder.inttoptr(exception, slot.type.pointee), slot)
        convention._return_errcode_raw(builder, RETCODE_USEREXC)


@_on_item
def prefetch(builder: Any, pointer: Any) -> None:
    emit_prefetch(builder, pointer)


@_on_item
def atomic_load(builder: Any, pointer: Any) -> Any:
    return builder.load_atomic(pointer, "acquire", pointer.type.pointee.width // 8)


@_on_item
def atomic_store(builder: Any, pointer: Any, value: Any) -> None:
    builder.store_atomic(value, pointer, "release", value.type.width // 8)


@_on_item
def atomic_add(builder: Any, pointer: Any, value: Any) -> Any:
    return builder.atomic_rmw("add", pointer, value, "seq_cst")


@_on_item
def compare_and_swap(builder: Any, pointer: Any, expected: Any, value: Any) -> Any:
    return builder.extract_value(builder.cmpxchg(pointer, expected, value, "seq_cst"), 0)
