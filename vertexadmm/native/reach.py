"""What a function can reach: the globals, helpers and namespaces that get compiled with it."""

import dis
import inspect
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

_LIBRARIES = frozenset({"numba", "numpy", "scipy"}) | sys.stdlib_module_names


def is_library(value: FunctionType | ModuleType | type) -> bool:
    """Whether numba brings its own version of this, if there is any."""
    module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
    if module is None or module.__name__.partition(".")[0] not in _LIBRARIES:
        return False
    # A user's own `random.py` or `code.py` merely shares the name.
    file = getattr(module, "__file__", None)
    return file is None or file.startswith((sys.base_prefix, sys.prefix)) or "-packages" in file


def is_namespace(value: object) -> bool:
    """A user's module, or a class used as one: `Base.apply(self, v)`, `Limits.LOWEST`."""
    if isinstance(value, type):
        is_plain = type(value) is type and not issubclass(value, tuple | BaseException)
        return is_plain and not is_library(value)
    return isinstance(value, ModuleType) and not is_library(value)


def unwrapped(value: Any) -> Any:
    """The plain function behind a static method, or behind one that the user gave to numba."""
    if isinstance(value, staticmethod):
        value = value.__func__
    return value.py_func if type(value).__name__ == "CPUDispatcher" else value


def names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that some code, or code nested in it, mentions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def members(holder: Any, names: Iterable[str]) -> dict[str, Any]:
    """Those of `names` that a namespace has, or that are globals of a function."""
    if isinstance(holder, FunctionType):
        found = {name: holder.__globals__[name] for name in names if name in holder.__globals__}
    else:
        found = {name: inspect.getattr_static(holder, name, members) for name in names}
    return {name: unwrapped(value) for name, value in found.items() if value is not members}


def names_reached(function: FunctionType) -> set[str]:
    """Every name in a function and in the plain functions that it can call."""
    reached: set[str] = set()
    seen: set[tuple[int, tuple[str, ...]]] = set()
    waiting: list[tuple[Any, tuple[str, ...]]] = [(function, ())]
    while waiting:
        value, names = waiting.pop()
        cells: Iterable[Any] = ()
        if isinstance(value, FunctionType) and not is_library(value):
            names, cells = tuple(names_in(value.__code__)), closure_of(value)
        elif not is_namespace(value):
            continue
        if (id(value), names) not in seen:
            seen.add((id(value), names))
            reached.update(names)
            waiting += ((item, names) for item in (*members(value, names).values(), *cells))
    return reached


def is_only_written(name: str, functions: Iterable[FunctionType]) -> bool:
    """Whether these use an attribute, but only as `x.name.send(...)` or `x.name[v] = ...`."""
    uses = []
    for function in functions:
        steps = [s for s in dis.get_instructions(function) if s.opname != "EXTENDED_ARG"]
        for this, following, last in zip(steps, steps[1:], steps[2:], strict=False):
            if this.opname == "LOAD_ATTR" and this.argval == name:
                uses.append(following.argval == "send" or last.opname == "STORE_SUBSCR")
    return bool(uses) and all(uses)


def closure_of(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        try:
            values.append(unwrapped(cell.cell_contents))
        except ValueError:  # not assigned yet
            values.append(None)
    return values
