"""Annotations that say what a kernel takes, so that it can be compiled before it is called."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from numpy.typing import NDArray

Words = Annotated[NDArray[Any], "int64"]
Indices = Annotated[NDArray[Any], "int32"]
Floats = Annotated[NDArray[Any], "float64"]
Bytes = Annotated[NDArray[Any], "uint8"]
#: A vector whose dtype is chosen when the kernel is compiled.
Numbers = Annotated[NDArray[Any], None]


@functools.lru_cache(256)
def annotated_kinds(function: Callable[..., Any], dtype: str = "") -> tuple[str, ...]:
    """The kinds of a function's arguments. `dtype` is that of its `Numbers`."""
    annotations = (p.annotation for p in inspect.signature(function).parameters.values())
    return tuple("int" if a is int else a.__metadata__[0] or dtype for a in annotations)
