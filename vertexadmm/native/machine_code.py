"""Link compiled code into this process, and call it."""

import contextlib
import ctypes
import functools
import os
import pickle
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import WorkerError, located
from .numba_settings import default_numba_settings

Argument = NDArray[Any] | int

ENTRY = "vertexadmm_entry"
#: A call's block is the result, these two words, and then two words for each argument.
EXCEPTION_WORD, ENTRY_WORD, ARGUMENTS_WORD = 1, 2, 3

# numba's convention: a status is returned, the result and any exception go through pointers.
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_NO_BYTES = ctypes.c_char * 0
_lock = threading.Lock()


class MachineCode(NamedTuple):
    """An object file with one entry point."""

    object_file: bytes
    kinds: tuple[str, ...]
    imports: tuple[str, ...]


class Call:
    """A compiled function bound to its arguments, cheap to call again. It releases the GIL."""

    def __init__(self, code: MachineCode, *arguments: Argument, keeps: object = None) -> None:
        """`keeps` is whatever else must stay alive, because the arguments hold its address."""
        if kinds_of(arguments) != code.kinds:
            raise TypeError(f"a kernel for {code.kinds} was given {kinds_of(arguments)}")
        self._function, entry = link(code)
        self._arguments = arguments, keeps
        words = [0, 0, entry]
        for argument in arguments:
            is_array = isinstance(argument, np.ndarray)
            words += (_address(argument), len(argument)) if is_array else (argument, 0)  # type: ignore[arg-type]
        self._block = (ctypes.c_int64 * len(words))(*words)
        #: With this, another kernel can make the call.
        self.address = ctypes.addressof(self._block)

    @functools.cached_property
    def _pointers(self) -> tuple[ctypes.c_void_p, ...]:
        """Made on demand, since most calls are made only by other kernels."""
        places = (0, EXCEPTION_WORD, ARGUMENTS_WORD)
        return tuple(ctypes.c_void_p(self.address + 8 * word) for word in places)

    def __call__(self) -> int:
        if self._function(*self._pointers):
            raise _raised(self._block[EXCEPTION_WORD])
        result: int = self._block[0]
        return result


def _address(array: NDArray[Any]) -> int:
    """The buffer protocol tells it in a quarter of the time that `array.ctypes` takes."""
    if array.flags.writeable and array.dtype.kind in "biuf":
        return ctypes.addressof(_NO_BYTES.from_buffer(array))  # type: ignore[arg-type]
    return array.ctypes.data


class _Exception(ctypes.Structure):
    """The start of numba's record of a raised exception."""

    _fields_ = (("pickled", ctypes.c_void_p), ("length", ctypes.c_int32))


def _raised(address: int) -> WorkerError:
    if address:
        record = _Exception.from_address(address)
        with contextlib.suppress(Exception):
            kind, arguments, place = pickle.loads(ctypes.string_at(record.pickled, record.length))
            words = " ".join(str(a) for a in arguments or () if isinstance(a, str | int | float))
            _, file, line = place or (None, None, None)
            cause = f"the program raised {kind.__name__}: {words}"
            return WorkerError(located(cause, file and _as_installed(file), line))
    return WorkerError("the program raised an exception")


def _as_installed(file: str) -> str:
    """A wheel's code names our files where they were when it was built."""
    _, is_ours, within = file.rpartition("/site/vertexadmm/")
    package = os.path.dirname(os.path.dirname(__file__))
    return os.path.join(package, within) if is_ours and not os.path.exists(file) else file


def kinds_of(arguments: tuple[Argument, ...]) -> tuple[str, ...]:
    """The type of each argument: "int", or the dtype of a contiguous vector."""
    kinds = []
    for argument in arguments:
        if not isinstance(argument, np.ndarray):
            kinds.append("int")
        elif argument.ndim == 1 and argument.flags.c_contiguous and argument.dtype.isnative:
            kinds.append(_name_of(argument.dtype))
        else:
            raise TypeError("kernels take contiguous vectors")
    return tuple(kinds)


@functools.cache
def _name_of(dtype: np.dtype[Any]) -> str:
    """NumPy works the name out anew each time, which takes longer than a small kernel."""
    return dtype.name


def is_portable() -> bool:
    """Whether code is compiled for every processor of this architecture, as it is for a wheel."""
    return os.environ.get("VERTEXADMM_PORTABLE") == "1"


@functools.cache
def host() -> tuple[str, str, str]:
    """The target triple, processor and processor features that code is compiled for."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if is_portable():
        triple = llvm.get_process_triple()
        return triple, "x86-64" if triple.startswith("x86_64") else "generic", ""
    features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    """A fresh LLVM code generator for this processor."""
    import llvmlite.binding as llvm

    triple, processor, features = host()
    relocation = "static" if triple.startswith("x86") else "default"
    return llvm.Target.from_triple(triple).create_target_machine(
        processor, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def link(code: MachineCode) -> tuple[Any, int]:
    """The entry point of `code`, and its address. The code is loaded on first use."""
    with _lock:
        return _link(code)[:2]


@functools.cache
def _link(code: MachineCode) -> tuple[Any, int, Any]:
    import llvmlite.binding as llvm

    process = ctypes.CDLL(None)
    if not all(hasattr(process, symbol) for symbol in code.imports):
        # The allocator and some mathematics live in numba's own runtime, which this registers.
        with default_numba_settings():
            from numba.core.registry import cpu_target

            cpu_target.target_context.refresh()
    engine = llvm.create_mcjit_compiler(empty := llvm.parse_assembly(""), target_machine())
    engine.remove_module(empty)  # generating its code would be most of the time that linking takes
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    address = engine.get_function_address(ENTRY)
    return _PROTOTYPE(address), address, engine
