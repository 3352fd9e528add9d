"""A digest of everything that decides what a function compiles to."""

import functools
import hashlib
import os
import re
import uuid
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .reach import closure_of, is_library, is_namespace, members, names_in

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
# Nearly all that a digest holds, so they are tested for first.
_PLAIN = frozenset({str, bytes, int, float, bool, type(None)})


def fingerprint(*values: object) -> str:
    """Digest `values`, following functions into the helpers and constants that they use."""
    text = "\0".join(_describe(values, (), {}))
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:40]


def _describe(value: Any, names: tuple[str, ...], seen: dict[Any, int]) -> Iterator[str]:
    if type(value) in _PLAIN:
        yield repr(value)
    elif isinstance(value, FunctionType | ModuleType) and is_library(value):
        yield f"{getattr(value, '__module__', '')}.{value.__name__}"
    elif isinstance(value, FunctionType) or is_namespace(value):
        if isinstance(value, FunctionType):
            names = tuple(dict.fromkeys(names_in(value.__code__)))
        if (value, names) in seen:
            yield f"again {seen[value, names]}"
        else:
            seen[value, names] = len(seen)
            yield from _describe(_ingredients(value, names), names, seen)
    elif isinstance(value, CodeType):
        yield _describe_code(value, id(value))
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
    elif hasattr(value, "__wrapped__"):  # by numba.vectorize, for one
        yield f"{type(value).__name__} {getattr(value, '_frozen', False) and value.types}"
        yield from _describe(value.__wrapped__, names, seen)
    elif re.match(r"numba\.(?!core\.types)", type(value).__module__):
        yield uuid.uuid4().hex  # code that we cannot see into is never taken from the cache
    else:
        # An address would miss the cache in every process, and such an object never compiles.
        yield re.sub(" at 0x[0-9a-f]+>", ">", repr(value))


@functools.lru_cache(1024)
def _describe_code(code: CodeType, identity: int) -> str:
    """Code objects of different files can be equal, so the cache goes by their `identity` too."""
    shape = (code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_freevars)
    body = (code.co_code, code.co_names, code.co_consts, code.co_exceptiontable)
    # Compiled code holds the place of each line that can raise.
    is_ours = code.co_filename.startswith(_PACKAGE)
    place = () if is_ours else (code.co_filename, [line for *_, line in code.co_lines()])
    return "\0".join(_describe((shape, body, place), (), {}))


def _ingredients(value: Any, names: tuple[str, ...]) -> list[object]:
    used: list[object] = list(members(value, names).items())
    if isinstance(value, FunctionType):
        used += [value.__code__, value.__defaults__, value.__kwdefaults__, closure_of(value)]
    return used
