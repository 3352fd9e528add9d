"""Exports that are imported on first use, so that a command starts before anything slow."""

import ast
import functools
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any


def lazy_exports(module: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A module's `__getattr__` and `__dir__` (PEP 562).

    The module imports the names of its `__all__` under `if TYPE_CHECKING:`, and those statements
    say where each is found. Type checkers and the running code therefore cannot disagree.

    Args:
        module: The `__name__` of the module.
    """
    scope = vars(sys.modules[module])

    @functools.cache
    def homes() -> dict[str, str]:
        statements = ast.walk(ast.parse(Path(scope["__file__"]).read_bytes()))
        imports = (node for node in statements if isinstance(node, ast.ImportFrom))
        return {a.name: "." * n.level + (n.module or "") for n in imports for a in n.names}

    def find(name: str) -> Any:
        if name == "__version__" and module == __package__:
            return importlib.import_module("importlib.metadata").version(module)
        if name not in scope["__all__"]:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home = importlib.util.resolve_name(homes()[name], scope["__package__"])
        if home == module:  # `from . import name`, which would ask this function again
            return importlib.import_module(f"{module}.{name}")
        # With a `fromlist` this also finds a name that is a submodule of its home.
        scope[name] = getattr(__import__(home, fromlist=[name]), name)
        return scope[name]

    return find, lambda: list(scope["__all__"])
