"""Compile the user's gather, apply and scatter, and learn what they return and touch."""

import inspect
import os
import re
from typing import Any

from numba import types
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from ..errors import ProgramError
from ..program import Program
from .layout import Layout
from .views import Handle, Scope, View

_V, _EDGE, _OTHER = Handle("v"), Handle("edge"), Handle("other")


class TypedStep:
    """A step whose methods are compiled."""

    def __init__(self, layout: Layout, step: type[Program]) -> None:
        self.step = step
        self.scopes = {
            phase: Scope(layout, step, phase) for phase in ("gather", "apply", "scatter")
        }
        self.methods: dict[str, Any] = {}
        self.total_type = self.signal_type = types.none
        if hasattr(step, "gather"):
            self.total_type = _widened(self._compile("gather", _V, _EDGE, _OTHER))
            self.outcome_type = self._compile("apply", _V, self.total_type)
        else:
            self.outcome_type = self._compile("apply", _V)
        if hasattr(step, "scatter"):
            self.signal_type = self._compile("scatter", _V, _EDGE, _OTHER, self.outcome_type)

    def _compile(self, phase: str, *arguments: Any) -> Any:
        scope = self.scopes[phase]
        if phase not in scope.methods:
            raise ProgramError(f"{self.step.__name__}.{phase} must be a plain method")
        method = scope.methods[phase]
        code = method.py_func.__code__

        def failure(cause: str, place: tuple[str, int] | None = None) -> ProgramError:
            file, line = place or (code.co_filename, code.co_firstlineno)
            return ProgramError(f"{self.step.__name__}.{phase}: {cause}", file, line)

        if len(inspect.signature(method.py_func).parameters) != 1 + len(arguments):
            apply = "v, total" if hasattr(self.step, "gather") else "v"
            wanted = {"gather": "v, edge, other", "scatter": "v, edge, other, outcome"}
            raise failure(f"it must take (self, {wanted.get(phase, apply)})")
        typed = (View(scope), *arguments)
        try:
            method.compile(typed)
        except (NumbaError, UnsupportedBytecodeError) as error:
            text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
            raise failure(scope.complaint or _cause(text), _place(text)) from None
        method.disable_compile()
        self.methods[phase] = method

        result = types.unliteral(method.overloads[typed].signature.return_type)
        if result == types.none and phase != "gather":
            return result
        if phase == "scatter" or (phase == "apply" and not hasattr(self.step, "scatter")):
            if result != types.boolean:
                raise failure(f"it must always return a bool (to wake), or nothing; not {result}")
        elif not _is_numeric(result):
            raise failure(f"it must always return a number or a tuple of numbers, not {result}")
        return result


def _is_numeric(value_type: Any) -> bool:
    if isinstance(value_type, types.Tuple | types.UniTuple):
        return len(value_type) > 0 and all(_is_numeric(part) for part in value_type)
    return isinstance(value_type, types.Boolean | types.Integer | types.Float)


def _widened(value_type: Any) -> Any:
    """The type to combine in, so that a sum of bools or of bytes does not overflow."""
    if isinstance(value_type, types.BaseTuple):
        return types.Tuple([_widened(part) for part in value_type])
    if isinstance(value_type, types.Float):
        return types.float64
    return value_type if value_type == types.uint64 else types.int64


def _cause(text: str) -> str:
    lines = (line.strip() for line in text.splitlines())
    return next((line for line in lines if line and not line.startswith("Failed in")), "")


def _place(text: str) -> tuple[str, int] | None:
    for file, line in re.findall(r'File "(.+?)", line (\d+)', text):
        if not re.search(r"/(numba|vertexadmm/engine)/", file):
            return os.path.abspath(file) if os.path.exists(file) else file, int(line)
    return None
