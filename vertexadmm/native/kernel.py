"""The decorator for the package's own compiled loops."""

from collections.abc import Callable
from typing import Any

from .cache import cached
from .fingerprint import fingerprint
from .machine_code import Argument, Call, MachineCode, kinds_of


class Kernel:
    """A function of vectors and ints, compiled on first use. It cannot allocate."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._versions: dict[tuple[str, ...], MachineCode] = {}

    def __call__(self, *arguments: Argument) -> int:
        return Call(self.code(kinds_of(arguments)), *arguments)()

    def code(self, kinds: tuple[str, ...]) -> MachineCode:
        """The compiled code for arguments of these kinds."""
        if kinds not in self._versions:

            def build() -> MachineCode:
                from .compiler import compile_kernel

                return compile_kernel(self._function, kinds)

            key = fingerprint(self._function, kinds)
            self._versions[kinds] = MachineCode(*cached(key, build))
        return self._versions[kinds]


def kernel(function: Callable[..., Any]) -> Kernel:
    """Mark a function as a kernel. The plain functions that it calls are compiled with it."""
    return Kernel(function)
