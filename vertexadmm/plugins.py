"""Find partitioners and programs by their entry points. Ours plug in as anyone's do."""

import functools
import importlib.metadata
from typing import Any, Literal

from .errors import InputError

Kind = Literal["partitioner", "program", "model", "sample"]


@functools.cache
def _entry_points(kind: Kind) -> importlib.metadata.EntryPoints:
    return importlib.metadata.entry_points(group=f"vertexadmm.{kind}s")


def names(kind: Kind) -> list[str]:
    return sorted(_entry_points(kind).names)


def check(kind: Kind, name: str) -> None:
    if name not in names(kind):
        raise InputError(f"there is no {kind} {name!r}; choose from {', '.join(names(kind))}")


def load(kind: Kind, name: str) -> Any:
    """Another package's entry comes before ours, so that a new built-in name breaks no plug-in."""
    check(kind, name)
    entries = _entry_points(kind).select(name=name)
    return min(entries, key=lambda entry: entry.module.startswith("vertexadmm.")).load()
