"""A user's partitioner, named as `FILE.py` or `FILE.py:function`."""

import contextlib
import functools
import inspect
import re
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .errors import InputError

_NAMED = re.compile(r"(.*\.py)(?::(\w*))?", re.DOTALL)
_MODULE = "__partitioner__"
_USUAL_NAME = "partition"


class _FromFile:
    def __init__(self, function: Callable[..., Any], path: Path) -> None:
        self.__wrapped__, self.path = function, path

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.__wrapped__(*arguments, **options)


def is_named_by(word: str) -> bool:
    return _NAMED.fullmatch(word) is not None


def path_in(word: str) -> Path:
    match = _NAMED.fullmatch(word)
    return Path(match[1] if match else word)


def load(word: str) -> Callable[..., Any]:
    path = path_in(word)
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    scope = _execute(path, (status.st_ino, status.st_mtime_ns, status.st_size))
    name = word.rpartition(".py")[2].removeprefix(":") or _only_function(scope, path)
    if not callable(scope.get(name)):
        raise InputError(f"it defines no function named {name}", path)
    return _FromFile(scope[name], path)


def blaming(method: object) -> contextlib.AbstractContextManager[None]:
    """If `method` comes from a file, report what goes wrong in the block as that file's error."""
    return _users_code(method.path) if isinstance(method, _FromFile) else contextlib.nullcontext()


@functools.lru_cache(maxsize=8)
def _execute(path: Path, version: object) -> dict[str, Any]:
    """A file runs once, although it is checked early and used later."""
    sys.path.append(str(path.resolve().parent))
    with _users_code(path):
        return runpy.run_path(str(path), run_name=_MODULE)


def _only_function(scope: dict[str, Any], path: Path) -> str:
    if _USUAL_NAME in scope:
        return _USUAL_NAME
    own = [n for n, f in scope.items() if inspect.isfunction(f) and f.__module__ == _MODULE]
    public = [name for name in own if not name.startswith("_")]
    if not public:
        raise InputError(f"it must define a function {_USUAL_NAME}(graph, parts)", path)
    if len(public) > 1:
        cause = f"it defines {', '.join(public)}; choose one, as in {path.name}:{public[-1]}"
        raise InputError(cause, path)
    return public[0]


@contextlib.contextmanager
def _users_code(path: Path) -> Iterator[None]:
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output is for results
            yield
    except SyntaxError as error:
        raise InputError(error.msg, error.filename or path, error.lineno) from None
    except Exception as error:
        frames = reversed(traceback.extract_tb(error.__traceback__))
        line = next((frame.lineno for frame in frames if frame.filename == str(path)), None)
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{kind}{error}", path, line) from None
