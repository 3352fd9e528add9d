"""Compile the user's methods, and learn what they return and touch."""

import dis
import os
import re
from typing import Any

import numba
from numba import types
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.core.ir import Loc

from ...errors import READ_ONLY, ProgramError
from ...native.compiler import jit
from ...native.deferred_library import symbols_of
from ...native.semantics.integers import WIDE
from ..layout import NEEDS_NUMBER, NO_ASSIGNING, Layout
from ..steps import Step
from . import lowering  # noqa: F401  (it registers the code for the types of `views`)
from .value_types import as_stored, has_arrays, is_value, leaves, narrowed, widened
from .views import Handle, Scope, View

_V, _EDGE, _OTHER = Handle("v"), Handle("edge"), Handle("other")
_VALUES = "a number, an array of numbers, or a tuple of those"
_UNCOMPILED = "to run it as plain Python, pass compiled=False or --uncompiled"


class TypedStep:
    """A step whose methods are compiled. `is_whole`: no mirror has a total to send."""

    def __init__(self, layout: Layout, step: Step, is_whole: bool) -> None:
        self.step = step
        phases = ("gather", "combine", "apply", "scatter")
        self.scopes = {phase: Scope(layout, step, phase) for phase in phases}
        self.methods: dict[str, Any] = {}
        #: What each phase returns.
        self.results: dict[str, Any] = dict.fromkeys(phases, types.none)
        self._libraries: dict[str, Any] = {}
        self.total_type = types.none
        if "gather" in step.phases:
            self._compile("gather", _V, _EDGE, _OTHER)
            self.total_type = self._total_type(self.results["gather"])
            self._compile("apply", _V, self.total_type)
        else:
            self._compile("apply", _V)
        self.outcome_type = as_stored(self.results["apply"])
        if step.scatters_if_true and not isinstance(
            self.outcome_type, types.Boolean | types.Number
        ):
            raise step.failure("apply", NEEDS_NUMBER)
        if "scatter" in step.phases:
            self._compile("scatter", _V, _EDGE, _OTHER, self.outcome_type)

        # Plain numbers with a built-in combiner travel in fixed-size messages; the rest in boxes.
        is_plain = step.combine is not None and step.owner.empty is None
        has_array = has_arrays(self.total_type)
        self.is_plain_gather = "gather" not in step.phases or (is_plain and not has_array)
        self.boxes_total = has_array or not (self.is_plain_gather or is_whole)
        self.boxes_outcome = has_arrays(self.outcome_type)
        self.wakes_neighbours = (
            "scatter" not in step.phases
            and self.outcome_type == types.boolean
            and any(step.scatters)
        )

    def line_of(self, phase: str) -> Any:
        code = self.step.methods[self.step.phases[phase]].__code__
        return Loc(code.co_filename, code.co_firstlineno, maybe_decorator=False)

    def blame_for_addresses(self) -> ProgramError:
        """The error for a step whose code turns out to hold addresses of this process."""
        guilty = (phase for phase, code in self._libraries.items() if code.has_dynamic_globals)
        cause = "it uses a C pointer or a global array of over a megabyte; use a field"
        return self.step.failure(next(guilty, "apply"), f"{cause} ({_UNCOMPILED})")

    def _total_type(self, gathered: Any) -> Any:
        step, empty = self.step, self.step.owner.empty
        if step.combine == "list":
            item, parts = widened(*leaves(gathered)), list(leaves(gathered))
            is_tuple = isinstance(gathered, types.BaseTuple)
            is_nested = is_tuple and parts != list(gathered)
            if is_nested or not isinstance(item, types.Number):
                raise step.failure("gather", "a list is of numbers, or of tuples of numbers")
            return types.Array(item, 2 if is_tuple else 1, "C")
        if empty is None:
            if has_arrays(gathered):
                raise step.failure("gather", "arrays need `empty`, the total of no edges")
            return widened(gathered)
        try:
            total = widened(gathered, numba.typeof(empty))
        except ValueError:
            total = None
        if total is None:
            raise step.failure("gather", f"it returns {gathered}, which `empty` does not match")
        if "combine" in step.phases:
            self._compile("combine", total, total)
            if widened(total, self.results["combine"]) != total:
                combined = self.results["combine"]
                raise step.failure("combine", f"it returns {combined}, not {total} as `empty` is")
        return total

    def _compile(self, phase: str, *arguments: Any) -> None:
        step, scope = self.step, self.scopes[phase]
        method, typed = scope.methods[step.phases[phase]], (View(scope), *arguments)
        try:
            method.compile(typed)
            result = method.overloads[typed].signature.return_type
            if WIDE in leaves(result):  # totals and outcomes have 64 bits
                method = jit(method.py_func, checked=True)
                method.compile(narrowed(result)(*typed))
        except (NumbaError, UnsupportedBytecodeError, NotImplementedError) as error:
            text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
            cause = scope.complaint or f"{_cause(text)} ({_UNCOMPILED})"
            if READ_ONLY in text or re.search(r"setitem\(readonly|output that is read-only", text):
                cause = READ_ONLY
            place = _place(text)
            if undefined := re.search(r"name '(\w+)' is not defined|global name '(super)'", text):
                place = _first_use(undefined[1] or undefined[2], step) or place
            if "super" in step.mentioned(phase) and not scope.complaint:
                cause = "compiled code has no super(); write Base.method(self, ...)"
            if re.search(rf"lowering {scope.name}\.\w+ =|resolve setattr", text):
                cause = NO_ASSIGNING
            raise step.failure(phase, cause, place) from None
        compiled = method.overloads[typed]
        self._libraries[phase] = compiled.library
        if "PySys_FormatStdout" in symbols_of(compiled.library):
            raise step.failure(phase, f"compiled code cannot print ({_UNCOMPILED})")
        method.disable_compile()
        self.methods[phase] = method

        result = self.results[phase] = types.unliteral(compiled.signature.return_type)
        wakes_from_apply = "scatter" not in step.phases or step.makes_offers
        if result == types.none and phase in ("apply", "scatter"):
            return
        if phase == "scatter" or (phase == "apply" and wakes_from_apply):
            if not isinstance(getattr(result, "type", result), types.Boolean | types.Integer):
                raise step.failure(
                    phase, f"it must return a bool (to wake) or nothing, not {result}"
                )
            if result != types.boolean:
                self.methods[phase] = _as_bool(method)
                self.results[phase] = types.boolean
        elif not is_value(result):
            raise step.failure(phase, f"it must always return {_VALUES}; not {result}")


def _as_bool(method: Any) -> Any:
    def call(*arguments: Any) -> bool:
        result = method(*arguments)
        return False if result is None else bool(result != 0)

    return jit(call)


def _cause(text: str) -> str:
    """The first line of numba's report that says something, in the user's terms if we can."""
    if call := re.search(r">>> (\w+\(.*\))", text):
        cause = f"compiled code has no {call[1]}"
    else:
        lines = (line.strip(" -") for line in text.splitlines())
        noise = ("Failed in", "Resolution failure", "No implementation", "With argument")
        cause = next((line for line in lines if line and not line.startswith(noise)), "")
    return re.sub(r"Literal\[\w+\]\((.*?)\)", r"\1", cause)[:200]


def _first_use(name: str, step: Step) -> tuple[str, int] | None:
    for method in step.methods.values():
        for instruction in dis.get_instructions(method):
            if instruction.opname == "LOAD_GLOBAL" and instruction.argval == name:
                return method.__code__.co_filename, getattr(instruction.positions, "lineno", 0)
    return None


def _place(text: str) -> tuple[str, int] | None:
    """The innermost line of the user's that the report mentions."""
    for file, line in re.findall(r'File "(.+?)", line (\d+)', text):
        if not re.search(r"/(numba|vertexadmm/engine|vertexadmm/admm)/", file):
            return os.path.abspath(file) if os.path.exists(file) else file, int(line)
    return None
