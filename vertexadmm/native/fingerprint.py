"""A digest of everything that decides what a function compiles to."""

import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = frozenset({"numba", "numpy", "scipy"}) | sys.stdlib_module_names


def is_library(value: FunctionType | ModuleType) -> bool:
    """Whether numba brings its own version of this function or module."""
    module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
    if module is None or module.__name__.partition(".")[0] not in _LIBRARIES:
        return False
    # A user's own `random.py` or `code.py` merely shares the name.
    file = getattr(module, "__file__", None)
    return file is None or file.startswith((sys.base_prefix, sys.prefix)) or "-packages" in file


def names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that some code, or code nested in it, mentions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def fingerprint(*values: object) -> str:
    """Digest `values`, following functions into the helpers and constants that they use."""
    text = "\0".join(_describe(values, (), {}))
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:40]


def _describe(value: Any, names: tuple[str, ...], seen: dict[Any, int]) -> Iterator[str]:
    value = getattr(value, "py_func", value)  # a helper that the user compiled with numba
    if isinstance(value, FunctionType | ModuleType):
        visit = (value, names if isinstance(value, ModuleType) else ())
        if is_library(value):
            yield f"{getattr(value, '__module__', '')}.{value.__name__}"
        elif visit in seen:
            yield f"again {seen[visit]}"
        else:
            seen[visit] = len(seen)
            if isinstance(value, FunctionType):
                names = tuple(dict.fromkeys(names_in(value.__code__)))
            yield from _describe(_ingredients(value, names), names, seen)
    elif isinstance(value, CodeType):
        shape = (value.co_argcount, value.co_kwonlyargcount, value.co_varnames, value.co_freevars)
        body = (value.co_code, value.co_names, value.co_consts, value.co_exceptiontable)
        yield from _describe((shape, body), names, seen)
    elif isinstance(value, tuple | list):
        yield f"{len(value)} items {getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, type) and hasattr(value, "__members__"):  # an enum
        yield repr(dict(value.__members__))
    elif isinstance(value, type):
        yield f"{value.__name__} {getattr(value, '_fields', '')}"
    else:
        yield repr(value)


def _ingredients(value: FunctionType | ModuleType, names: tuple[str, ...]) -> list[object]:
    scope = vars(value) if isinstance(value, ModuleType) else value.__globals__
    used: list[object] = [(name, scope[name]) for name in names if name in scope]
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used += [value.__code__, value.__defaults__, value.__kwdefaults__, cells]
    return used
