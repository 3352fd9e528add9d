"""Warn of class attributes that look like misspelt declarations, which Python would ignore."""

import difflib
import logging
from types import FunctionType

from ..fields import Aggregator, Field, Parameter
from ..native.reach import names_reached
from ..program import Program

_log = logging.getLogger("vertexadmm")
_METHODS = ("init", "gather", "apply", "scatter", "batch", "between", "combine")
_SETTINGS = (
    "priority",
    "bucket_width",
    "until_asleep",
    "scatters_if_true",
    "sorts_list",
    "refuses",
    *(name for name in vars(Program) if name[0] != "_" and name not in ("wake", "between")),
)
# What PowerGraph, Giraph and habit call them.
_SYNONYMS = {
    "gather_edges": "gathers",
    "scatter_edges": "scatters",
    "reduce": "combine",
    "merge": "combine",
    "identity": "empty",
    "initialize": "init",
    "initialise": "init",
}
_LIKENESS = 0.8


def warn_of_misspellings(program: type[Program]) -> None:
    owners = (program, *program.steps, *program.extra_steps)
    classes = dict.fromkeys(base for owner in owners for base in owner.__mro__)
    own = [kind for kind in classes if not kind.__module__.startswith(("vertexadmm.", "builtins"))]
    functions = [f for kind in own for f in vars(kind).values() if isinstance(f, FunctionType)]
    used = {name for function in functions for name in names_reached(function)}
    for kind in own:
        for name, value in vars(kind).items():
            if name[0] == "_" or name in used or isinstance(value, Field | Parameter | Aggregator):
                continue
            known = _METHODS if callable(value) else _SETTINGS
            if name in known or (name in _SETTINGS and name not in _METHODS):
                continue
            close = difflib.get_close_matches(name.lower(), known, 1, _LIKENESS)
            meant = _SYNONYMS.get(name) or next(iter(close), None)
            if meant and meant not in vars(kind):
                _log.warning("%s.%s is never used; did you mean %s?", kind.__name__, name, meant)
