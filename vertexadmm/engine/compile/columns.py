"""LLVM code for reaching a program's state.

Compiled code carries a frame: a few words on the stack, which the optimiser turns into
registers. It holds the table's address, whether `v` stays awake, the box whose list is marked,
the vertex that scatters, the chunk, how often `v`, `other` and `edge` have drawn a random number in
this call of a method, and the aggregators.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype

from ...arrays import CACHE_LINE
from ...fields import identity
from ...native import simd
from ...native.intrinsics import array_view, emit_prefetch, typed_intrinsic
from ...native.semantics.integers import Checked
from ..kernels.boxes import replace_content
from ..layout import (
    AWAKE_BLOCKS_SLOT,
    AWAKE_INDEX_SLOT,
    AWAKE_SLOT,
    CLOCK_SLOT,
    HEAP_SLOT,
    Layout,
    Place,
)
from .boxed_values import call_helper, read_box, write_box
from .plan import PlainColumn, PlainType

WORD = ir.IntType(64)
FRAME = types.voidptr
STAYS_AWAKE = 1
MARKED_BOX = 2
SCATTERING = 3
CHUNK = 4
DRAW_COUNTS = {"v": 5, "other": 6, "edge": 7}
FIRST_AGGREGATOR = 8
# Of an array in a field, only the first cache lines are prefetched.
_PREFETCHED_BYTES = 256


class Column(NamedTuple):
    """A value of a numba type for each vertex or edge. See `layout.Place`."""

    value_type: Any
    slot: int
    stride: int
    offset: int = 0
    combine: str | None = None
    #: Of an array that is stored in place.
    shape: tuple[int, ...] = ()
    boxed: bool = False

    @classmethod
    def of(cls, place: Place, writable: bool = True) -> "Column":
        value_type = from_dtype(np.dtype(place.dtype))
        location = (place.slot, place.stride, place.offset)
        if place.is_vector:
            return cls(simd.Vector(*place.shape), *location, place.combine)
        if place.shape or place.is_list or place.lengths:
            value_type = types.Array(value_type, len(place.shape) or 1, "C", readonly=not writable)
        return cls(value_type, *location, place.combine, place.shape, place.is_list)

    @classmethod
    def restored(cls, plain: PlainColumn) -> "Column":
        value_type = _from_plain(plain.value_type)
        stride = plain.stride or size_of(value_type)
        if plain.shape:
            value_type = types.Array(value_type, len(plain.shape), "C")
        return cls(value_type, plain.slot, stride, plain.offset, plain.combine, plain.shape)

    def shifted(self, slots: int) -> "Column":
        """The same field in another bank of the table."""
        return self._replace(slot=self.slot + slots)

    @property
    def size(self) -> int:
        """The bytes of one value that is stored in place."""
        if self.shape:
            return size_of(self.value_type.dtype) * math.prod(self.shape)
        return size_of(self.value_type)


def _from_plain(plain: PlainType) -> Any:
    if isinstance(plain, tuple):
        return types.Tuple([_from_plain(part) for part in plain])
    return simd.Vector(plain) if isinstance(plain, int) else from_dtype(np.dtype(plain))


class Emitter:
    """Writes instructions that work on a frame."""

    def __init__(self, context: Any, builder: Any, frame: Any) -> None:
        self.context, self.builder, self.frame = context, builder, frame

    def frame_word(self, index: int, kind: Any = WORD) -> Any:
        words = self.builder.bitcast(self.frame, WORD.as_pointer())
        return self.builder.bitcast(self.builder.gep(words, [WORD(index)]), kind.as_pointer())

    def table_pointer(self, slot: int, kind: Any = WORD) -> Any:
        address = self.builder.add(self.builder.load(self.frame_word(0)), WORD(8 * slot))
        return self.builder.inttoptr(address, kind.as_pointer())

    def table_value(self, slot: int, kind: Any = WORD) -> Any:
        # Invariant, or every store to a field would force the addresses to be read again.
        value = self.builder.load(self.table_pointer(slot, kind))
        value.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return value

    def word_at(self, slot: int, word: int) -> Any:
        """One of the words whose address is in a slot. No pass changes them."""
        words = self.table_value(slot, WORD.as_pointer())
        value = self.builder.load(self.builder.gep(words, [WORD(word)]))
        value.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return value

    def clock(self, word: int) -> Any:
        return self.word_at(CLOCK_SLOT, word)

    def pointer(self, column: Column, index: Any) -> Any:
        start = self.builder.inttoptr(self.table_value(column.slot), cgutils.voidptr_t)
        offset = self.builder.add(self.builder.mul(index, WORD(column.stride)), WORD(column.offset))
        return self.builder.gep(start, [offset])

    def read(self, column: Column, index: Any) -> Any:
        """An array is a view."""
        context, builder, pointer = self.context, self.builder, self.pointer(column, index)
        if column.boxed:
            return read_box(context, builder, column.value_type, pointer)
        if column.shape:
            shape = [WORD(length) for length in column.shape]
            return array_view(context, builder, column.value_type, pointer, shape)
        return context.unpack_value(builder, column.value_type, self.typed(column, pointer))

    def read_run(self, column: Column, starts_slot: int, index: Any) -> Any:
        """A view of one run of a ragged field."""
        builder, starts = self.builder, Column(types.int64, starts_slot, 8)
        start, stop = self.read(starts, index), self.read(starts, builder.add(index, WORD(1)))
        first, length = self.pointer(column, start), builder.sub(stop, start)
        return array_view(self.context, builder, column.value_type, first, [length])

    def write(self, column: Column, index: Any, value: Any) -> None:
        context, builder, pointer = self.context, self.builder, self.pointer(column, index)
        if column.boxed:
            heap = self.table_value(HEAP_SLOT)
            write_box(context, builder, column.value_type, heap, pointer, value)
        elif isinstance(column.value_type, simd.Vector):
            simd.store(builder, pointer, value)
        else:
            context.pack_value(builder, column.value_type, value, self.typed(column, pointer))

    def typed(self, column: Column, pointer: Any) -> Any:
        return self.builder.bitcast(
            pointer, self.context.get_data_type(column.value_type).as_pointer()
        )

    def empty(self, column: Column, index: Any) -> None:
        """Set a signal or an inbox to what it holds when nothing has arrived."""
        builder, pointer = self.builder, self.pointer(column, index)
        how = str(column.combine).removeprefix("arg")
        if column.boxed:
            box = builder.ptrtoint(pointer, WORD)
            self.call(replace_content, self.table_value(HEAP_SLOT), box, WORD(0), WORD(0))
        elif column.shape:
            nothing = self.identity(how, column.value_type.dtype)
            items = builder.bitcast(pointer, nothing.type.as_pointer())
            for place in range(*column.shape):
                builder.store(nothing, builder.gep(items, [WORD(place)]))
        else:
            self.write(column, index, self.identity(how, column.value_type))

    def merge(self, column: Column, index: Any, value: Any) -> None:
        merged = self.combine(column.combine, column.value_type, self.read(column, index), value)
        self.write(column, index, merged)

    @contextlib.contextmanager
    def unmasked(self, column: Column, index: Any, mask: Any) -> Iterator[None]:
        """Within the block, an outbox's value is plain. See `layout.outbox_mask`."""
        if column.combine == "sum":  # its mask is 0
            yield
            return
        builder, bits = self.builder, ir.IntType(8 * column.size)
        pointer = builder.bitcast(self.pointer(column, index), bits.as_pointer())
        builder.store(builder.xor(builder.load(pointer), builder.trunc(mask, bits)), pointer)
        yield
        builder.store(builder.xor(builder.load(pointer), builder.trunc(mask, bits)), pointer)

    def call(self, function: Any, *words: Any) -> Any:
        return call_helper(self.context, self.builder, function, words)

    def wake(self, side: int, vertex: Any, when: Any, exactly: bool) -> None:
        """As `bitsets.add_bits`. Unless `exactly`, the block's whole summary is set, once."""
        builder = self.builder
        words = Column(types.int64, AWAKE_SLOT + side, 8)
        index = builder.lshr(vertex, WORD(6))
        bit = builder.shl(builder.zext(when, WORD), builder.and_(vertex, WORD(63)))
        self.write(words, index, builder.or_(self.read(words, index), bit))
        blocks = Column(types.int64, AWAKE_BLOCKS_SLOT + side, 8)
        block = builder.lshr(vertex, WORD(12))
        summary = self.read(blocks, block)
        if exactly:
            bit = builder.shl(builder.zext(when, WORD), builder.and_(index, WORD(63)))
            self.write(blocks, block, builder.or_(summary, bit))
            is_first = builder.icmp_unsigned("<", summary, builder.zext(when, WORD))
        else:
            is_first = builder.icmp_unsigned("!=", summary, WORD(-1))
        with builder.if_then(is_first, likely=False):
            if not exactly:
                self.write(blocks, block, WORD(-1))
            groups = Column(types.int64, AWAKE_INDEX_SLOT + side, 8)
            group = builder.lshr(block, WORD(6))
            bit = builder.shl(WORD(1), builder.and_(block, WORD(63)))
            self.write(groups, group, builder.or_(self.read(groups, group), bit))

    def combine(self, how: str | None, value_type: Any, a: Any, b: Any) -> Any:
        builder = self.builder
        if isinstance(value_type, types.BaseTuple):
            pairs = zip(*(cgutils.unpack_tuple(builder, x) for x in (a, b)), strict=True)
            parts = [self.combine(how, t, *p) for t, p in zip(value_type, pairs, strict=True)]
            return self.context.make_tuple(builder, value_type, parts)
        is_float = isinstance(value_type, types.Float | simd.Vector)
        if how == "sum" and value_type != types.boolean:
            return builder.fadd(a, b) if is_float else self._add_integers(value_type, a, b)
        compare = builder.fcmp_ordered if is_float else builder.icmp_unsigned
        if getattr(value_type, "signed", False):
            compare = builder.icmp_signed
        return builder.select(compare("<" if how == "min" else ">", b, a), b, a)

    def _add_integers(self, value_type: Any, a: Any, b: Any) -> Any:
        builder = self.builder
        pair = (builder.sadd_with_overflow if value_type.signed else builder.uadd_with_overflow)(
            a, b
        )
        if value_type != types.uint64:  # which wraps round, as NumPy's does
            message = f"a sum of gathered or sent values does not fit in {value_type}"
            checked = Checked(self.context, builder)
            checked.raise_if(builder.extract_value(pair, 1), OverflowError, message)
        return builder.extract_value(pair, 0)

    def identity(self, how: Any, value_type: Any) -> Any:
        if isinstance(value_type, types.BaseTuple):
            parts = [self.identity(how, part) for part in value_type]
            return self.context.make_tuple(self.builder, value_type, parts)
        if isinstance(value_type, simd.Vector):
            number = self.identity(how, types.float64)
            return simd.as_vector(self.context, self.builder, number, types.f8, value_type.width)
        return self.context.get_constant(value_type, identity(how, as_dtype(value_type)))


def operation(result: Any, arguments: Sequence[Any], emit: Any) -> Any:
    """An intrinsic `(frame, *arguments) -> result` whose code is `emit(emitter, *values)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = emit(Emitter(context, builder, values[0]), *values[1:])
        return context.get_dummy_value() if value is None else value

    return typed_intrinsic(result(FRAME, *arguments), generate)


def size_of(value_type: Any) -> int:
    """The bytes that a value takes in memory."""
    from numba.core.registry import cpu_target

    context = cpu_target.target_context
    return int(context.get_abi_sizeof(context.get_data_type(value_type)))


def frame_operations(layout: Layout | None) -> dict[str, Any]:
    """The operations on a frame itself, as `loops` describes them."""
    double = ir.DoubleType()
    combiners = list(layout.aggregators.values()) if layout else []
    totals = list(enumerate(combiners, FIRST_AGGREGATOR))
    partials_type = types.Array(types.float64, 1, "C")

    @intrinsic
    def open_frame(typing_context: Any, table: Any, chunk: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            words = cgutils.alloca_once(builder, ir.ArrayType(WORD, FIRST_AGGREGATOR + len(totals)))
            code = Emitter(context, builder, builder.bitcast(words, cgutils.voidptr_t))
            data = context.make_array(table)(context, builder, values[0]).data
            builder.store(builder.ptrtoint(data, WORD), code.frame_word(0))
            builder.store(WORD(0), code.frame_word(STAYS_AWAKE))
            builder.store(WORD(0), code.frame_word(MARKED_BOX))
            builder.store(values[1], code.frame_word(CHUNK))
            for index, how in totals:
                builder.store(code.identity(how, types.float64), code.frame_word(index, double))
            return code.frame

        return FRAME(table, types.int64), generate

    def close_frame(code: Emitter, partials: Any, chunk: Any) -> None:
        builder = code.builder
        data = code.context.make_array(partials_type)(code.context, builder, partials).data
        row = builder.gep(data, [builder.mul(chunk, WORD(len(totals)))])
        for index, _ in totals:
            total = builder.load(code.frame_word(index, double))
            builder.store(total, builder.gep(row, [WORD(index - FIRST_AGGREGATOR)]))

    def stays_awake(code: Emitter) -> Any:
        flag = code.builder.load(code.frame_word(STAYS_AWAKE))
        code.builder.store(WORD(0), code.frame_word(STAYS_AWAKE))
        return flag

    def begin_scatter(code: Emitter, v: Any) -> None:
        code.builder.store(v, code.frame_word(SCATTERING))

    return {
        "begin_scatter": operation(types.none, [types.int64], begin_scatter),
        "open_frame": open_frame,
        "close_frame": operation(types.none, [partials_type, types.int64], close_frame),
        "stays_awake": operation(types.int64, [], stays_awake),
    }


def prefetch_operation(columns: Sequence[Column], least_bytes: int = 1) -> Any:
    """`prefetch(frame, index)`: start loading these columns of a vertex or an edge."""

    def prefetch(code: Emitter, index: Any) -> None:
        for column in {column.slot: column for column in columns}.values():
            is_long = column.shape or isinstance(column.value_type, simd.Vector)
            size = min(column.stride if is_long else least_bytes, _PREFETCHED_BYTES)
            for line in range(0, size, CACHE_LINE):
                emit_prefetch(code.builder, code.pointer(column._replace(offset=line), index))

    return operation(types.none, [types.int64], prefetch)
