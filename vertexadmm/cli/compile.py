"""`vertexadmm compile`: fill the compile cache, by running programs on small inputs."""

import contextlib
import logging
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import click

from .. import plugins, user_files
from ..errors import InputError, RefusedSetting
from ..native.cache import Spent, cache_folder
from .display import say


@click.command("compile")
@click.argument("names", nargs=-1, metavar="[NAME | FILE.py]...")
@click.option("--quiet", is_flag=True, help="Show only errors.")
@click.pass_context
def compile_ahead(context: click.Context, names: tuple[str, ...], quiet: bool) -> int:
    """Compile programs ahead of their first run, as for a container image.

    A NAME is a family of built-in programs: graphs, psl, solvers or partitioners. By default all
    are compiled. FILE.py is a vertex program of your own, which is run for no iteration.

    \b
    Example:
      vertexadmm compile psl my_program.py
    """
    for name in names:
        if not user_files.is_named_by(name):
            plugins.check("sample", name)
    if (folder := cache_folder()) is None or not os.access(folder, os.W_OK):
        raise InputError(
            "there is no cache to write to; set VERTEXADMM_CACHE to a folder of your own"
        )
    before, root = Spent.compilations, context.find_root().command
    with tempfile.TemporaryDirectory(prefix="vertexadmm-") as scratch:
        for number, name in enumerate(names := names or tuple(plugins.names("sample")), 1):
            if not quiet:
                say(f"compiling {name} ({number} of {len(names)})")
            is_file = user_files.is_named_by(name)
            sample = plugins.load("sample", "graphs" if is_file else name)
            for words in sample(Path(scratch), *[name] * is_file):
                with _silence(), contextlib.suppress(RefusedSetting):
                    root.main([*map(str, words), "--json", "--quiet"], standalone_mode=False)
    if not quiet:
        say(f"compiled {Spent.compilations - before} pieces into {folder}")
    return 0


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    """Results and warnings about made-up inputs would mean nothing to the user."""
    logging.disable(logging.WARNING)
    try:
        with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):
            yield
    finally:
        logging.disable(logging.NOTSET)
