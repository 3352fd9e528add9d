"""`vertexadmm run dcopf`."""

import logging
import time
from pathlib import Path
from typing import Any

import click

from vertexadmm.extend import (
    Invocation,
    Outcome,
    check_folder,
    multiblock_options,
    write_folder,
    write_table,
)

from .. import defaults

_log = logging.getLogger("vertexadmm")
_FILES = {f"{table}.csv": table for table in ("dispatch", "angles", "flows", "prices")}


def _zones(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    if text is None or text == "areas":
        return text
    if not (text.isdecimal() and len(text) < 19 and int(text)):
        raise click.BadParameter(f"{text!r} is neither a count from 1 up nor 'areas'.")
    return int(text)


@click.command()
@click.argument("case", type=click.Path(path_type=Path), metavar="CASE")
@click.option(
    "--zones",
    callback=_zones,
    metavar="P|areas",
    help="Cut the network into P zones, or use the file's areas.  "
    f"[default: {defaults.DCOPF_ZONES}]",
)
@multiblock_options(solver=defaults.DCOPF_SOLVER)
@click.pass_obj
def dcopf(invocation: Invocation, case: Path, zones: Any, method: dict[str, Any]) -> Outcome:
    """Find the cheapest dispatch of a MATPOWER case, and its prices, by ADMM between zones.

    --out names a folder for dispatch.csv, angles.csv, flows.csv and prices.csv. Without it, the
    dispatch is printed. CASE is a .m or .mat file. It is parsed, never executed.

    \b
    Example:
      vertexadmm run dcopf examples/three_valleys.m --zones areas --out results
    """

    from . import solve
    from .case import read_case

    started = time.perf_counter()
    if invocation.out:
        check_folder(invocation.out, _FILES, filter(Path.exists, [case]))
    invocation.announce(f"reading {case.name}")
    tables = read_case(case)
    loaded = time.perf_counter()

    invocation.announce("forming zones")
    found = solve.dcopf(tables, zones=zones, tol=invocation.tol, **method, **invocation.settings)
    if found.reason:
        _log.warning("%s: %s", case, found.reason)

    solved = time.perf_counter()
    if invocation.out:
        invocation.announce(f"writing {invocation.out}")
        frames = {name: getattr(found, table) for name, table in _FILES.items()}
        write_folder(invocation.out, frames)
    elif not invocation.json:
        invocation.announce(None)
        write_table(found.dispatch, None)
    figures = {"reason": found.reason} if found.reason else {}
    return Outcome(found, loaded - started, time.perf_counter() - solved, figures)
