"""`vertexadmm run psl`, which also takes the flags of PSL's own command line."""

import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from vertexadmm import InputError
from vertexadmm.extend import Invocation, Outcome, defaults

from .flags import JavaStyleCommand, options_of

if TYPE_CHECKING:
    from .data.options import PslOptions

CONVERGENCE = click.option(
    "--convergence",
    type=click.Choice(["local", "global"]),
    default=defaults.ADMM_CONVERGENCE,
    show_default=True,
    help="Whether settled vertices sleep (local), or all run until all have settled.",
)
_PATH = click.Path(path_type=Path)
_MODEL_SUFFIXES = (".json", ".yaml", ".yml", ".psl")
_FOR_SHARDS = ("model", "named", "output", "infer", "convergence", "no_presolve")
_NEED_A_RUN = ("infer", "learn", "explain", "groundrules", "satisfaction", "derive_targets")
_OPEN_ENDED = ("infer", "learn", "groundrules", "satisfaction", "postgres")


def _open_ended(*names: str, **details: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A flag that may have a value. Given bare, its value is "-"."""
    return click.option(*names, is_flag=False, flag_value="-", **details)


@click.command(cls=JavaStyleCommand)
@click.argument("model", type=_PATH, required=False)
@click.option(
    "-c", "--config", "-m", "--model", "named", type=_PATH, help="MODEL, as PSL names it."
)
@click.option("-d", "--data", type=_PATH, help="The .data file that goes with a .psl file.")
@click.option("-o", "--output", type=_PATH, help="The same as --out.")
@_open_ended("-i", "--infer", metavar="[CLASS]", help="Infer, also after learning.")
@_open_ended(
    "-l", "--learn", metavar="[CLASS]", help="Learn the weights; by a search, if CLASS is one."
)
@click.option(
    "-e",
    "--eval",
    "evaluators",
    metavar="NAME...",
    multiple=True,
    help="Compare with the truth: continuous, discrete, categorical or auc, or PSL's class.",
)
@click.option("--explain", metavar="ATOM", multiple=True, help="Show what pulls on this target.")
@_open_ended("--groundrules", metavar="[FILE]", help="Write the ground rules.")
@_open_ended("--satisfaction", metavar="[FILE]", help="The same, with values and distances.")
@click.option("--derive-targets", is_flag=True, help="Add the targets that ground rules miss.")
@click.option("--no-presolve", is_flag=True, help="Make each ground rule and target a vertex.")
@click.option("-D", "assignments", metavar="NAME=VALUE", multiple=True, help="Set a PSL option.")
@click.option("-p", "--properties", type=_PATH, help="A file of such options.")
@click.option("-int", "--int-ids", is_flag=True, help="Constants are integers.")
@click.option("--log", hidden=True)
@click.option("-4j", "--log4j", hidden=True)
@click.option("--h2path", hidden=True)
@_open_ended("--postgres", hidden=True)
@click.option("--skipAtomCommit", "skip_commit", is_flag=True, hidden=True)
@click.version_option(None, "-v", "--version", package_name="vertexadmm", hidden=True)
@CONVERGENCE
@click.pass_obj
def psl(invocation: Invocation, /, **flags: Any) -> Outcome:
    """Run a Probabilistic Soft Logic model: infer its targets, or learn its weights.

    MODEL is PSL's configuration, in JSON or YAML, a .psl file of rules, or a folder of shards.
    --out names a folder for the PREDICATE.txt files and the learned rules.

    \b
    Examples:
      vertexadmm run psl model.json --workers 8 --out results
      vertexadmm run psl model.psl --data model.data --learn --infer --eval discrete
      vertexadmm run psl model.json --explain 'Votes(alice, green)'
    """
    started, model = time.perf_counter(), _model_of(flags)
    if flags["output"] and invocation.out not in (None, flags["output"]):
        raise InputError("--out and --output name two folders; give one")
    invocation = dataclasses.replace(invocation, out=invocation.out or flags["output"])
    if model.is_dir():
        return _from_shards(invocation, model, flags)
    from .data.config import evaluator_named, read_config
    from .data.options import PslOptions
    from .data.project import Evaluation
    from .job import PslJob, Request
    from .stored_files import in_either_order

    overrides = _overrides(flags)
    config = dataclasses.replace(read_config(model, flags["data"]), overrides=overrides)
    # PSL up to 2.3 left the learned rules here, where its users' scripts look for them.
    beside = model.with_name(f"{model.stem}-learned.psl") if config.path != model else None
    request = Request(
        convergence=flags["convergence"],
        evaluations=[
            Evaluation(evaluator_named(name), PslOptions()) for name in flags["evaluators"]
        ],
        explain=flags["explain"],
        satisfaction=flags["satisfaction"] and Path(flags["satisfaction"]),
        may_skip_inference=bool(flags["named"]) and not any(flags[name] for name in _NEED_A_RUN),
        presolve=not flags["no_presolve"],
        learned=beside,
        print_atoms=not invocation.json,
        inputs=[path for path in (model, flags["properties"]) if path],
    )

    def run(release_order: bool) -> Outcome:
        ordered = dataclasses.replace(config, release_order=release_order)
        return PslJob(invocation, ordered, request).run(started)

    return in_either_order(run, invocation.settings)


def _from_shards(invocation: Invocation, folder: Path, flags: dict[str, Any]) -> Outcome:
    from .inference.shards import infer_from_shards

    for option in psl.params:
        if flags.get(str(option.name)) and option.name not in _FOR_SHARDS:
            cause = f"shards hold only ground rules, so {option.opts[-1]} needs the model itself"
            raise InputError(cause, folder)
    return infer_from_shards(invocation, folder, flags["convergence"], not invocation.json)


def _model_of(flags: dict[str, Any]) -> Path:
    models: list[Path] = [path for path in (flags["model"], flags["named"]) if path]
    for name in _OPEN_ENDED:  # in `--infer model.json`, the model is not the flag's value
        if not models and (flags[name] or "").lower().endswith(_MODEL_SUFFIXES):
            models, flags[name] = [Path(flags[name])], "-"
    if len(models) != 1:
        raise click.UsageError("Give one MODEL: a configuration, or a .psl file.")
    return models[0]


def _overrides(flags: dict[str, Any]) -> "PslOptions":
    from .data.options import read_properties

    (overrides := options_of(flags)).warn_of_ignored()
    if flags["properties"]:
        (properties := read_properties(flags["properties"])).warn_of_ignored()
        return properties | overrides
    return overrides
