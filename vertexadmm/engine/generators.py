"""Find random generators in a user's program whose numbers a run could not repeat."""

import dis
import functools
import inspect
import itertools
import logging
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from ..errors import located
from ..native.reach import closure_of, is_library, is_namespace, unwrapped
from ..program import Program
from .layout import Layout

_log = logging.getLogger("vertexadmm")
_GENERATORS = {"random": ("Random",), "numpy.random": ("Generator", "RandomState")}
_MAKERS = (*_GENERATORS["random"], "RandomState", "default_rng")
_ADVICE = {
    False: "use self.random(v) or self.random(edge)",
    True: "use run.random, which is the same on every worker",
}


def warn_of_generators(program: Program, layout: Layout) -> bool:
    """Return whether the hook has one, and so may decide differently on each worker."""
    methods = [method for step in layout.steps for method in step.methods.values()]
    for is_hook, functions in ((False, methods), (True, [type(program).between])):
        if use := next(_uses(functions, program, is_hook), None):
            file, line, name = use
            cause = f"{name} is unseeded or shared, so its numbers depend on the workers"
            _log.warning(located(f"{cause}; {_ADVICE[is_hook]}, with seed= or --seed", file, line))
    return use is not None


def _uses(
    functions: Iterable[Any], program: Program, is_hook: bool
) -> Iterator[tuple[str, int, str]]:
    waiting, seen = list(functions), set()
    while waiting:
        function = waiting.pop()
        if function in seen or (function.__module__ or "").startswith("vertexadmm."):
            continue
        seen.add(function)
        cells = dict(zip(function.__code__.co_freevars, closure_of(function), strict=True))
        cells |= {name: _loaded(path) for name, path in _imports(function.__code__).items()}
        for names, line, has_no_arguments in _dotted_names(function.__code__):
            is_own = names[0] == "self"
            value = program if is_own else cells.get(names[0], function.__globals__.get(names[0]))
            for depth, name in enumerate([*names[1:], ""], 1):
                is_unseeded = has_no_arguments and not name and _is_maker(value)
                # Every worker has a like copy of the program, so the hook may keep a generator.
                if is_unseeded or (_is_generator(value) and not (is_own and is_hook)):
                    yield function.__code__.co_filename, line, ".".join(names[:depth])
                if isinstance(value, FunctionType) and not is_library(value):
                    waiting.append(value)
                value = _member(value, name, is_own)


def _loaded(path: list[str]) -> Any:
    """What an import statement gives, if its package is loaded already."""
    value = sys.modules.get(path[0])
    for name in path[1:]:
        value = _member(value, name, is_own=False)
    return value


def _member(holder: Any, name: str, is_own: bool) -> Any:
    """An attribute, without running the user's code."""
    if isinstance(holder, ModuleType) and (holder.__name__, name) == ("numpy", "random"):
        return holder.random  # which numpy imports on demand
    if is_own or isinstance(holder, ModuleType) or is_namespace(holder):
        return unwrapped(inspect.getattr_static(holder, name, None))
    return None


def _is_generator(value: Any) -> bool:
    """A generator, or a method of one, as `random.randrange` and `np.random.normal` are."""
    loaded = ((sys.modules.get(module), names) for module, names in _GENERATORS.items())
    kinds = tuple(getattr(module, name) for module, names in loaded if module for name in names)
    return isinstance(value.__self__ if _is_bound(value) else value, kinds)


def _is_bound(value: Any) -> bool:
    return inspect.isroutine(value) and hasattr(value, "__self__")


def _is_maker(value: Any) -> bool:
    is_named = (inspect.isroutine(value) or inspect.isclass(value)) and value.__name__ in _MAKERS
    return is_named and "random" in str(value.__module__)


@functools.lru_cache(1024)
def _imports(code: CodeType) -> dict[str, list[str]]:
    """The names that import statements within a function bind, with the dotted path of each."""
    found: dict[str, list[str]] = {}
    module, path, is_from = list[str](), list[str](), False
    for before, instruction in itertools.pairwise(dis.get_instructions(code)):
        operation, name = instruction.opname, instruction.argval
        if operation == "IMPORT_NAME":
            module, is_from = name.split("."), before.argval is not None
            path = module[:1]
        elif operation == "IMPORT_FROM":
            path = [*module, name] if is_from else module
        elif path and operation.startswith("STORE_"):
            found[name[0] if isinstance(name, tuple) else name], path = path, []
    return found


@functools.lru_cache(1024)
def _dotted_names(code: CodeType) -> list[tuple[list[str], int, bool]]:
    """Each name with the attributes that follow, its line, and whether `()` or `(None)` is next."""
    found: list[tuple[list[str], int, bool]] = []
    is_open, nones = False, 0
    for instruction in dis.get_instructions(code):
        operation, name = instruction.opname, instruction.argval
        name = name[-1] if "LOAD_FAST" in operation and isinstance(name, tuple) else name
        if operation in ("LOAD_GLOBAL", "LOAD_DEREF") or (
            "LOAD_FAST" in operation and (name == "self" or name in _imports(code))
        ):
            found.append(([name], getattr(instruction.positions, "lineno", 0), False))
            is_open, nones = True, 0
        elif is_open and operation in ("LOAD_ATTR", "LOAD_METHOD"):
            found[-1][0].append(name)
        elif is_open and operation == "LOAD_CONST" and name is None:
            nones += 1
        elif is_open and operation not in ("PRECALL", "PUSH_NULL", "EXTENDED_ARG"):
            found[-1], is_open = (*found[-1][:2], operation == "CALL" and name == nones), False
    nested = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return found + [each for inner in nested for each in _dotted_names(inner)]
