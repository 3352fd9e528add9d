"""`vertexadmm run FILE.py[:Class] GRAPH`."""

import ast
import contextlib
import inspect
import logging
import sys
from pathlib import Path
from typing import Any

import click

from .. import user_files
from ..errors import InputError, ProgramError
from ..fields import EdgeField, VertexField
from ..program import Program
from .command import Invocation, Outcome
from .graph_command import graph_command, run_on_graph, seed_option

_WORDS = {"true": True, "false": False}


def command_for(word: str) -> click.Command:
    path, class_name = user_files.split(word)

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
    @seed_option
    def command(invocation: Invocation, assignments: tuple[str, ...], **options: Any) -> Outcome:
        """Run your own vertex program. The result has a column for each of its vertex fields.

        \b
        Example:
          vertexadmm run my_program.py:Reach links.txt --source 30 --set decay=0.5
        """
        if invocation.tol is not None:
            # Not an error, since released scripts may pass it.
            note = "your own program takes no --tol; give it a parameter, with --set"
            logging.getLogger("vertexadmm").warning(note)
        with contextlib.redirect_stdout(sys.stderr if invocation.json else sys.stdout):
            program = _instantiate(_choose(_execute(path), class_name, path), assignments, path)
            return run_on_graph(invocation, program, other_inputs=[path], **options)

    return command


def _execute(path: Path) -> dict[str, Any]:
    sys.path.insert(0, str(path.resolve().parent))
    # Bytecode is stamped in whole seconds, so a helper edited just now could be read stale.
    sys.dont_write_bytecode = True
    return user_files.execute(path, ProgramError)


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
    wholes = [name for name in wholes if programs[name].__module__ == user_files.MODULE] or wholes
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
    with user_files.blaming(path, ProgramError):
        return kind(**values)


def _parse(text: str) -> Any:
    for parse in (ast.literal_eval, float):
        with contextlib.suppress(ValueError, SyntaxError):
            return parse(text)
    return _WORDS.get(text.lower(), text)
