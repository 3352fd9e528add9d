"""Compile a plain function, and the plain helpers it calls, to an object file."""

from collections.abc import Mapping
from types import CellType, FunctionType, ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba

from . import allocator, intrinsics, primitives, simd
from .deferred_library import linked
from .entry import argument_types, entry_for
from .fingerprint import fingerprint
from .machine_code import ENTRY, MachineCode, target_machine
from .reach import closure_of, is_library, is_namespace, members, names_in, names_reached
from .semantics.pipeline import PythonSemantics

# Everything is inlined, so that a degree or a field's stride becomes a constant in the loop.
OPTIONS = {
    "error_model": "numpy",
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
#: Helpers that many kernels use are typed once in a process.
_shared_helpers: dict[tuple[object, ...], Any] = {}


class HoldsAddresses(TypeError):
    """The code refers to memory of this process, so it could be neither cached nor sent."""


def jit(function: Any, *, allocates: bool = True, checked: bool = False) -> Any:
    """Code that does not allocate needs nothing from numba at run time.

    `checked` code is a user's: it checks its indices, and computes what Python would or raises.
    """
    checks = {"boundscheck": True, "pipeline_class": PythonSemantics} if checked else {}
    dispatcher = numba.njit(function, _nrt=allocates, **checks, **OPTIONS)
    if not checked:
        # Or numba compiles a helper again for each constant that it is called with.
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda arguments, keywords: resolve(
            tuple(map(numba.types.unliteral, arguments)), keywords
        )
    return dispatcher


class Translator:
    """Makes compiled copies of functions. `bindings` replace the globals of those names."""

    def __init__(self, bindings: Mapping[str, object] | None = None, **options: bool) -> None:
        self._bindings, self._options = bindings or {}, options
        self._copies: dict[FunctionType, Any] = {}

    def __call__(self, function: FunctionType) -> Any:
        if function.__module__ == primitives.__name__:
            return (vars(simd) | vars(intrinsics))[function.__name__]
        if function not in self._copies and self._is_shared(function):
            key = (fingerprint(function), *sorted(self._options.items()))
            if key not in _shared_helpers:
                _shared_helpers[key] = self._copy(function)
            self._copies[function] = _shared_helpers[key]
        return self._copies.get(function) or self._copy(function)

    def _is_shared(self, function: FunctionType) -> bool:
        return not self._options.get("checked") and not names_reached(function) & {*self._bindings}

    def _copy(self, function: FunctionType) -> Any:
        scope: dict[str, Any] = {"__name__": function.__module__}
        originals = closure_of(function)
        cells = tuple(CellType() for _ in originals)
        copy = FunctionType(function.__code__, scope, None, function.__defaults__, cells)
        self._copies[function] = jit(copy, **self._options)
        names = tuple(names_in(function.__code__))
        scope.update(self._translate_members(function, names, ()))
        scope.update(self._bindings)
        for cell, original in zip(cells, originals, strict=True):
            cell.cell_contents = self._translate(original, names, ())
        return self._copies[function]

    def _translate(self, value: Any, names: tuple[str, ...], within: tuple[object, ...]) -> Any:
        if isinstance(value, FunctionType) and not is_library(value):
            return self(value)
        if is_namespace(value) and value not in within:
            stand_in = ModuleType(value.__name__)
            vars(stand_in).update(self._translate_members(value, names, (*within, value)))
            return stand_in
        return value

    def _translate_members(
        self, holder: Any, names: tuple[str, ...], within: tuple[object, ...]
    ) -> dict[str, Any]:
        found = members(holder, names)
        return {name: self._translate(value, names, within) for name, value in found.items()}


def compile_kernel(
    function: Any,
    kinds: tuple[str, ...],
    bindings: Mapping[str, object] | None = None,
    *,
    allocates: bool = False,
) -> MachineCode:
    """Compile `function`, which returns an int or nothing, for arguments of these kinds."""
    compiled = Translator(bindings, allocates=allocates)(function)
    signature = argument_types(kinds)
    compiled.compile(signature)
    result = compiled.overloads[signature]
    module = llvm.parse_assembly(entry_for(result))
    module.link_in(llvm.parse_assembly(allocator.COUNTING))
    module = linked(result.library, into=module)
    machine = target_machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    _keep_only_entry(module, machine)
    if {name for name in _imports(module) if name.startswith("NRT_")} <= allocator.SYMBOLS:
        module.link_in(llvm.parse_assembly(allocator.ALLOCATING))
        _keep_only_entry(module, machine)
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    if any(v.name.startswith("numba.dynamic.globals") for v in module.global_variables):
        raise HoldsAddresses(f"{function.__name__} uses a C pointer or a large global array")
    return MachineCode(machine.emit_object(module), kinds, _imports(module))


def _keep_only_entry(module: Any, machine: Any) -> None:
    for defined in module.functions:
        if not defined.is_declaration:
            defined.linkage = "external" if defined.name == ENTRY else "internal"
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))


def _imports(module: Any) -> tuple[str, ...]:
    symbols = (*module.functions, *module.global_variables)
    return tuple(s.name for s in symbols if s.is_declaration and not s.name.startswith("llvm."))
