"""`vertexadmm run`: the common options, and the hand-over to a program."""

import json
import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .. import defaults, plugins, user_files
from ..errors import InputError
from ..formats.output import is_standard_output
from ..limits import MAX_THREADS, MAX_WORKERS
from ..partitioning import check_partitioner
from ..processes import mpi_world
from ..processes.workers import started_ahead
from ..report.summary import FINISHED
from .command import Invocation, Outcome
from .display import Display, say
from .summary import describe, summarise
from .user_program import command_for

if TYPE_CHECKING:
    from ..storage.checkpoints import Checkpoints

_UNFINISHED = 3


class _Number(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):  # NaN passes every range check
            self.fail(f"{value} is not a number.", param, ctx)
        return number


@click.command(add_help_option=False, context_settings={"ignore_unknown_options": True})
@click.argument("words", nargs=-1, type=click.UNPROCESSED, metavar="[PROGRAM [INPUT]]")
@click.option(
    "--workers",
    type=click.IntRange(1, MAX_WORKERS),
    metavar="N",
    help="Worker processes.  [default: MPI's ranks, or what is fastest]",
)
@click.option(
    "--threads",
    type=click.IntRange(1, MAX_THREADS),
    metavar="N",
    help="Threads of each worker.  [default: its share of the cores]",
)
@click.option(
    "--partitioner",
    metavar="NAME",
    help=f"{defaults.PARTITIONER} (the default), another name, your FILE.py, or a saved partition.",
)
@click.option("--out", type=click.Path(path_type=Path), help="Where to write the results.")
@click.option("--json", "as_json", is_flag=True, help="Print a summary as one JSON object.")
@click.option("--quiet", is_flag=True, help="Show only warnings and errors.")
@click.option(
    "--tol",
    type=_Number(0, 1, min_open=True, max_open=True),
    metavar="X",
    help="How close to converge.  [default: the program's own]",
)
@click.option("--max-iter", type=click.IntRange(0), metavar="N", help="Stop after N iterations.")
@click.option("--time-limit", type=_Number(0), metavar="S", help="Stop after S seconds of solving.")
@click.option(
    "--checkpoint",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Save the run's state there, at intervals and when it is interrupted.",
)
@click.option(
    "--checkpoint-every",
    type=_Number(0),
    metavar="S",
    help="Seconds between checkpoints.  "
    f"[default: what costs at most {defaults.CHECKPOINT_COST:.0%}]",
)
@click.option("--resume", is_flag=True, help="Go on from the checkpoint, if there is one.")
@click.option(
    "--report",
    type=click.Path(path_type=Path),
    metavar="FILE.html",
    help="Write a page that shows how the run went.",
)
@click.option("--help", "wants_help", is_flag=True, help="Show this message and exit.")
@click.pass_context
def run(context: click.Context, /, words: tuple[str, ...], **options: Any) -> int:
    """Run a program. With none, run a built-in voter network.

    \b
    Examples:
      vertexadmm run --workers 8
      vertexadmm run psl model.json --workers 8 --out results
      vertexadmm run pagerank links.txt --out ranks.csv --report run.html
      vertexadmm run my_program.py links.txt --set decay=0.5
    """
    # As an option, -h would also be found inside a program's own, such as -Dthreshold=1.
    name, arguments = _split_program(tuple(word for word in words if word != "-h"))
    if options["wants_help"] or "-h" in words:
        click.echo(_help(context, name))
        return 0
    name, report = name or defaults.PROGRAM, None
    if options["report"]:
        from .report_file import ReportFile

        report = ReportFile(options["report"], [name, *arguments], options["out"])
    if is_standard_output(options["out"]) and not (options["as_json"] or options["out"].suffix):
        options["out"] = None  # so that programs which write a folder print instead
    if options["partitioner"]:
        check_partitioner(options["partitioner"])
    options["checkpoint"] = _checkpoints(options)
    if mpi_world.ranks:
        if options["workers"] not in (None, mpi_world.ranks.size):
            asked = f"--workers {options['workers']} under {mpi_world.ranks.size} MPI ranks"
            raise InputError(f"{asked}: each rank is one worker, so leave --workers out")
        options["workers"] = mpi_world.ranks.size

    try:
        outcome, summary = _invoke(context, name, arguments, options)
    except KeyboardInterrupt:
        if options["as_json"]:
            click.echo(json.dumps({"status": "interrupted"}))
        say("interrupted")
        return 130
    finished = summary["status"] in FINISHED
    if options["as_json"]:
        click.echo(json.dumps(summary))
    if not (options["quiet"] and finished):
        say(describe(summary))
    if report:
        report.write(outcome, summary["seconds"])
    return 0 if finished else _UNFINISHED


def _checkpoints(options: dict[str, Any]) -> "Checkpoints | None":
    folder, resume, every = (options[n] for n in ("checkpoint", "resume", "checkpoint_every"))
    if folder is None:
        if resume or every is not None:
            option = "--resume" if resume else "--checkpoint-every"
            raise InputError(f"{option} needs --checkpoint DIR")
        return None
    from ..storage.checkpoints import Checkpoints

    checkpoints = Checkpoints(folder, resume=resume, every=every)
    checkpoints.check()
    return checkpoints


def _invoke(
    context: click.Context, name: str, arguments: list[str], options: dict[str, Any]
) -> tuple[Outcome, dict[str, Any]]:
    # The workers' interpreter starts while the input loads.
    with started_ahead(options["workers"]), Display(quiet=options["quiet"]) as display:
        command = _command(name)
        invocation = Invocation(
            settings={
                "workers": options["workers"],
                "threads": options["threads"],
                "partitioner": options["partitioner"],
                "max_iter": options["max_iter"],
                "time_limit": options["time_limit"],
                "progress": display.progress,
                "checkpoint": options["checkpoint"],
                "trace": options["report"] is not None,
            },
            out=options["out"],
            tol=options["tol"],
            json=options["as_json"],
            announce=display.announce,
        )
        path = f"{context.command_path} {name}"
        with command.make_context(path, arguments, obj=invocation) as program_context:
            started = time.perf_counter()
            outcome: Outcome = command.invoke(program_context)
        return outcome, summarise(outcome, started)


def _command(name: str) -> click.Command:
    command: click.Command
    command = command_for(name) if user_files.is_named_by(name) else plugins.load("program", name)
    return command


def _split_program(words: tuple[str, ...]) -> tuple[str | None, list[str]]:
    """Find the program's name among its own options and arguments."""
    known = plugins.names("program")
    for place, word in enumerate(words):
        may_be_a_value = (
            place > 0 and words[place - 1].startswith("-") and "=" not in words[place - 1]
        )
        is_program = word in known or user_files.is_named_by(word)
        if is_program or not (word.startswith("-") or may_be_a_value):
            return word, [*words[:place], *words[place + 1 :]]
    return None, list(words)


def _help(context: click.Context, name: str | None) -> str:
    if name is None:
        programs = ", ".join(plugins.names("program"))
        ending = f"Programs: {programs}, or your FILE.py.\nEach has its own --help."
        return f"{context.get_help()}\n\n{ending}"
    command = _command(name)
    common = [param for param in context.command.params if isinstance(param, click.Option)]
    whole = click.Command(
        name, params=[*command.params, *common], help=command.help, add_help_option=False
    )
    return whole.get_help(click.Context(whole, info_name=f"{context.command_path} {name}"))
