"""The decorator for compiled loops that are not vertex programs."""

import functools
from collections.abc import Callable
from typing import Any

from .cache import Recipe, cached_all
from .machine_code import Argument, Call, MachineCode, kinds_of
from .numba_settings import compiling
from .primitives import unsigned as unsigned


class Kernel:
    """A function of vectors and ints, compiled on first use. It cannot allocate."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._versions: dict[tuple[str, ...], MachineCode] = {}
        self._recipes: dict[tuple[str, ...], Recipe] = {}

    def __call__(self, *arguments: Argument) -> int:
        return self.bind(*arguments)()

    def bind(self, *arguments: Argument) -> Call:
        """The kernel with its arguments fixed, which costs a microsecond to call."""
        return Call(self.code(kinds_of(arguments)), *arguments)

    def code(self, kinds: tuple[str, ...]) -> MachineCode:
        """The compiled code for arguments of these kinds."""
        if kinds not in self._versions:
            self._versions[kinds] = MachineCode(*cached_all([self.recipe(kinds)])[0])
        return self._versions[kinds]

    def recipe(self, kinds: tuple[str, ...]) -> Recipe:
        """How the compile cache makes that code."""
        if kinds not in self._recipes:
            build, name = (
                functools.partial(_compile, self.function, kinds),
                self.function.__name__,
            )
            self._recipes[kinds] = Recipe.of((self.function, kinds), build, name.strip("_"))
        return self._recipes[kinds]


def _compile(function: Callable[..., Any], kinds: tuple[str, ...]) -> MachineCode:
    with compiling():
        from .compiler import compile_kernel

        return compile_kernel(function, kinds)


def kernel(function: Callable[..., Any]) -> Kernel:
    """Compile a loop on first use, and keep its machine code in the compile cache.

    Args:
        function: Takes ints and contiguous vectors, returns an int or nothing, and allocates
            nothing. The plain functions that it calls are compiled with it.
    """
    return Kernel(function)
