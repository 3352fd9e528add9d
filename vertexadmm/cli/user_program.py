"""`vertexadmm run FILE.py[:Class] GRAPH`."""

import ast
import contextlib
import inspect
import re
import sys
import traceback
from pathlib import Path
from typing import Any

import click

from ..errors import InputError, ProgramError
from ..fields import EdgeField, VertexField
from ..program import Program
from .command import Invocation, Outcome
from .graph_command import graph_command, run_on_graph

# No module has this name, so the file's classes reach the workers by value.
_MODULE = "__vertex_program__"
_WORDS = {"true": True, "false": False}


def names_a_file(word: str) -> bool:
    return re.search(r"\.py(:\w*)?$", word) is not None


def command_for(word: str) -> click.Command:
    name, _, class_name = word.rpartition(":") if not word.endswith(".py") else (word, "", "")

    @graph_command
    @click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="NAME=VALUE",
        help="Set a parameter or a field.",
    )
    @click.option(
        "--source", "sources", multiple=True, metavar="ID", help="Start from this vertex."
    )
    @click.option("--iterations", type=click.IntRange(0), metavar="N", help="Run N iterations.")
    def command(invocation: Invocation, assignments: tuple[str, ...], **options: Any) -> Outcome:
        """Run your own vertex program. The result has a column for each of its vertex fields.

        \b
        Example:
          vertexadmm run my_program.py:Reach links.txt --source 30 --set decay=0.5
        """
        path = Path(name)
        with contextlib.redirect_stdout(sys.stderr if invocation.json else sys.stdout):
            program = _instantiate(_choose(_execute(path), class_name, path), assignments, path)
            return run_on_graph(invocation, program, other_inputs=[path], **options)

    return command


def _execute(path: Path) -> dict[str, Any]:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    sys.path.insert(0, str(path.resolve().parent))
    # Bytecode is stamped in whole seconds, so a helper edited just now could be read stale.
    sys.dont_write_bytecode = True
    scope = {"__name__": _MODULE, "__file__": str(path)}
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), scope)
    except SyntaxError as error:
        raise ProgramError(error.msg, error.filename or path, error.lineno) from None
    except Exception as error:
        raise _at_users_line(error, path) from None
    return scope


def _at_users_line(error: Exception, path: Path) -> ProgramError:
    frames = traceback.extract_tb(error.__traceback__)
    line = next((f.lineno for f in reversed(frames) if f.filename == str(path)), None)
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return ProgramError(cause, path, line)


def _choose(scope: dict[str, Any], class_name: str, path: Path) -> type[Program]:
    programs = {
        name: value
        for name, value in scope.items()
        if isinstance(value, type) and issubclass(value, Program) and value is not Program
    }
    if class_name:
        if class_name not in programs:
            raise ProgramError(f"it defines no vx.Program named {class_name}", path)
        return programs[class_name]
    parts = {p for w in programs.values() for p in (*w.__mro__[1:], *w.steps, *w.extra_steps)}
    wholes = [name for name, program in programs.items() if program not in parts]
    wholes = [name for name in wholes if programs[name].__module__ == _MODULE] or wholes
    if not wholes:
        raise ProgramError("it defines no subclass of vx.Program", path)
    if len(wholes) > 1:
        cause = f"it defines {', '.join(wholes)}; choose one, as in {path.name}:{wholes[0]}"
        raise ProgramError(cause, path)
    return programs[wholes[0]]


def _instantiate(kind: type[Program], assignments: tuple[str, ...], path: Path) -> Program:
    values = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {assignment!r}")
        value = values[name] = _parse(text)
        declared = inspect.getattr_static(kind, name, None)
        if isinstance(value, str) and isinstance(declared, int | float | VertexField | EdgeField):
            raise InputError(f"--set {name} takes a number, not {text!r}")
    try:
        return kind(**values)
    except Exception as error:
        raise _at_users_line(error, path) from None


def _parse(text: str) -> Any:
    for parse in (ast.literal_eval, float):
        with contextlib.suppress(ValueError, SyntaxError):
            return parse(text)
    return _WORDS.get(text.lower(), text)
