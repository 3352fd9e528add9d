"""The entry point of a kernel, which unpacks the block that `machine_code.Call` writes."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.np.arrayobj import populate_array

from .intrinsics import WORD
from .machine_code import ENTRY


def argument_types(kinds: tuple[str, ...]) -> tuple[Any, ...]:
    return tuple(
        types.int64 if kind == "int" else types.Array(from_dtype(np.dtype(kind)), 1, "C")
        for kind in kinds
    )


def entry_for(compiled: Any) -> str:
    """The IR of a function that calls one of numba's, with two words of a block an argument."""
    context, signature = compiled.target_context, compiled.signature
    module, convention = context.create_module(ENTRY), context.call_conv
    entry = ir.Function(module, convention.get_function_type(types.int64, [types.int64]), ENTRY)
    builder = ir.IRBuilder(entry.append_basic_block())
    block = builder.inttoptr(convention.get_arguments(entry)[0], WORD.as_pointer())
    values = []
    for position, kind in enumerate(signature.args):
        first, length = (builder.load(builder.gep(block, [WORD(2 * position + k)])) for k in (0, 1))
        values.append(
            first if kind == types.int64 else _vector(context, builder, kind, first, length)
        )
    callee = context.declare_function(module, compiled.fndesc)
    status, result = convention.call_function(
        builder, callee, signature.return_type, signature.args, values
    )
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    if signature.return_type == types.none:
        result = WORD(0)
    else:
        result = context.cast(builder, result, signature.return_type, types.int64)
    convention.return_value(builder, result)
    return str(module)


def _vector(context: Any, builder: Any, array_type: Any, address: Any, length: Any) -> Any:
    array = context.make_array(array_type)(context, builder)
    item = context.get_data_type(array_type.dtype)
    size = WORD(context.get_abi_sizeof(item))
    data = builder.inttoptr(address, item.as_pointer())
    populate_array(array, data, [length], [size], size, meminfo=None)
    return array._getvalue()
