"""Keep numba from optimising and assembling the functions that are only going to be inlined.

numba runs LLVM on each helper, and again on each caller with its helpers linked in. That is nearly
half of its time. Here a function's IR is only kept, and `linked` joins it all for one optimisation.
The user's own numba code may later call a helper from numba's caches, which then gets finished.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUContext
from numba.core.registry import cpu_target


class DeferredLibrary(JITCodeLibrary):
    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.ir_modules: list[Any] = []
        self.environments: dict[str, Any] = {}
        self.is_deferred = True

    def add_ir_module(self, ir_module: Any) -> None:
        self.ir_modules.append(ir_module)

    def add_linking_library(self, library: Any) -> None:
        self._linking_libraries.append(library)

    def finalize(self) -> None:
        """numba calls this when a function is whole. The work waits for `_ensure_finalized`."""

    @functools.cached_property
    def own_modules(self) -> list[Any]:
        texts = (cgutils.normalize_ir_text(str(module)) for module in self.ir_modules)
        return [*map(llvm.parse_assembly, texts), self._final_module]

    def _ensure_finalized(self) -> None:
        if self.is_deferred:
            self.is_deferred = False
            with global_compiler_lock:
                for module in self.ir_modules:
                    super().add_ir_module(module)
                super().finalize()
                for name, environment in self.environments.items():
                    self.codegen.set_env(name, environment)


@contextlib.contextmanager
def deferring() -> Iterator[None]:
    """Within this block, and in this thread alone, numba makes `DeferredLibrary`s."""
    make_executable = CPUContext.get_executable

    def get_executable(context: Any, library: Any, function: Any, environment: Any) -> Any:
        wrapper = function.llvm_cpython_wrapper_name
        if not _is_deferred(library) or any(wrapper in m.globals for m in library.ir_modules):
            return make_executable(context, library, function, environment)
        library.environments[context.get_env_name(function)] = environment
        # Python cannot call it, so numba needs only a key: any built-in method that is unique.
        return object().__sizeof__

    with global_compiler_lock:
        codegen = cpu_target.target_context.codegen()
        cpu_target.target_context.refresh()
        library_class = codegen._library_class
        codegen._library_class, CPUContext.get_executable = DeferredLibrary, get_executable
        try:
            yield
        finally:
            codegen._library_class, CPUContext.get_executable = library_class, make_executable


def symbols_of(library: Any) -> set[str]:
    """The names that a function's code, and that of its helpers, defines or uses."""
    modules = _modules(library)
    return {s.name for module in modules for s in (*module.functions, *module.global_variables)}


def linked(library: Any, into: Any) -> Any:
    """Link a function and its helpers into an LLVM module, whose own definitions win."""
    defined = {f.name for f in into.functions if not f.is_declaration}
    for module in _modules(library):
        module = module.clone()
        for function in module.functions:
            if not function.is_declaration and function.linkage.name != "internal":
                function.linkage = "linkonce_odr" if function.name in defined else "weak_odr"
        into.link_in(module)
    return into


def _modules(library: Any) -> list[Any]:
    modules, waiting, seen = [], [library], {library}
    while waiting:
        if _is_deferred(library := waiting.pop()):
            modules += library.own_modules
            waiting += (
                new := [h for h in dict.fromkeys(library._linking_libraries) if h not in seen]
            )
            seen.update(new)
        else:
            modules.append(library._get_module_for_linking())
    return modules


def _is_deferred(library: Any) -> bool:
    return isinstance(library, DeferredLibrary) and library.is_deferred
