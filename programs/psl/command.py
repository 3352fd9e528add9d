"""`vertexadmm run psl`."""

import sys
import time
from pathlib import Path
from typing import Literal

import click

from vertexadmm import InputError
from vertexadmm.admm import solve
from vertexadmm.cli.command import Invocation, Outcome

CONVERGENCE = click.option(
    "--convergence",
    type=click.Choice(["local", "global"]),
    default="local",
    show_default=True,
    help="Whether settled vertices sleep (local), or all run until all have settled.",
)


@click.command()
@click.argument("model", type=click.Path(path_type=Path))
@CONVERGENCE
@click.option("--data", hidden=True)
@click.pass_obj
def psl(
    invocation: Invocation, model: Path, convergence: Literal["local", "global"], data: str | None
) -> Outcome:
    """Infer the targets of a Probabilistic Soft Logic model.

    MODEL is PSL's JSON configuration. --out names a folder for the PREDICATE.txt files.

    \b
    Example:
      vertexadmm run psl model.json --workers 8 --out results
    """
    if data is not None:
        raise InputError("rule files (.psl with .data) are not supported yet", model)
    return infer(invocation, model, convergence, print_atoms=not invocation.json)


def infer(
    invocation: Invocation, model: Path, convergence: Literal["local", "global"], print_atoms: bool
) -> Outcome:
    started = time.perf_counter()
    from vertexadmm.formats.output import check_folder

    from .config import read_config
    from .inference import GroundModel, result_lines, write_results

    invocation.announce(f"reading and grounding {model.name}")
    config = read_config(model)
    folder = invocation.out or config.results
    if folder:
        names = [
            f"{name}.txt" for name, predicate in config.predicates.items() if predicate.targets
        ]
        check_folder(folder, names, config.files())
    ground = GroundModel(config)
    loaded = time.perf_counter()

    invocation.announce(f"placing {len(ground.problem):,} ground rules on workers")
    solution = solve(
        ground.problem,
        tol=invocation.tol,
        convergence=convergence,
        start=ground.start,
        **invocation.settings,
    )

    solved = time.perf_counter()
    if folder:
        invocation.announce(f"writing {folder}")
        write_results(folder, ground.tables(solution.values))
    elif print_atoms:
        invocation.announce(None)
        sys.stdout.writelines(result_lines(ground.tables(solution.values)))
    return Outcome(
        solution,
        load_seconds=loaded - started,
        write_seconds=time.perf_counter() - solved,
        figures={"targets": ground.problem.variables, "ground_rules": len(ground.problem)},
    )
