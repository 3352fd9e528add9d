"""Run vertexadmm and Java PSL on models of several shapes, score both alike, and print the ratios.

python bench/psl.py                        six shapes, with squared and with linear hinges: hours
python bench/psl.py voters-2 --variants    one shape, and more ways to run it
python bench/psl.py --quick                small models, once
python bench/psl.py --model config.json    any model
"""

import argparse
import json
import math
import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse
from common.java_psl import read_values, run_java
from common.measure import options_parser, peak_memory, shared_path, timed
from vertexadmm.programs.psl.data.config import read_config
from vertexadmm.programs.psl.demo import write_voter_network
from vertexadmm.programs.psl.inference.ground_model import GroundModel

from vertexadmm.admm.terms import EQUALITY, INEQUALITY, SQUARED_HINGE


class Row(NamedTuple):
    whole: float
    solve: float
    memory: int
    updates: int | None
    results: Path


class Scorer:
    """Reads a folder of results, whoever wrote it, and evaluates the ground rules with scipy."""

    def __init__(self, model: Path) -> None:
        self._ground = ground = GroundModel(read_config(model))
        self._terms = terms = ground.problem.terms()
        self.rules = len(ground.problem)
        shape = (self.rules, ground.problem.variables)
        self._matrix = scipy.sparse.csr_array(
            (terms.coefficients, terms.variables, terms.offsets), shape
        )

    def __call__(self, folder: Path) -> tuple[float, float]:
        """The objective and the worst violation."""
        values = read_values(self._ground, folder)
        kinds, residuals = self._terms.kinds, self._matrix @ values + self._terms.constants
        distances = np.where(kinds == EQUALITY, abs(residuals), np.maximum(residuals, 0))
        losses = self._terms.weights * np.where(kinds == SQUARED_HINGE, distances**2, distances)
        return losses.sum(), distances[kinds >= INEQUALITY].max(initial=0)


def measure_java(model: Path, scratch: Path) -> Row:
    run = run_java(model, results := scratch / "java", evaluate=False)
    logged = re.search(r"Total Optimization Time: (\d+)", run.output)
    solve = int(logged[1]) / 1000 if logged else float("nan")
    return Row(run.seconds, solve, run.peak_bytes, None, results)


def run_ours(variants: dict[str, list[str]], scratch: Path, repeats: int) -> dict[str, Row]:
    """Medians. The variants take turns, so that a slow spell of the machine hits them alike."""
    program = [sys.executable, "-m", "vertexadmm", "run", "psl", "--json", "--quiet"]
    folders = {name: scratch / f"ours-{number}" for number, name in enumerate(variants)}
    commands = {n: [*program, *words, "--out", str(folders[n])] for n, words in variants.items()}
    for command in commands.values():
        timed([*command, "--tol", "0.5"])  # warms the compile cache
    rounds = [{name: timed(command) for name, command in commands.items()} for _ in range(repeats)]
    rows = {}
    for name, command in commands.items():
        summaries = [json.loads(runs[name].output) for runs in rounds]
        rows[name] = Row(
            whole=statistics.median(runs[name].seconds for runs in rounds),
            solve=statistics.median(summary["seconds"]["solve"] for summary in summaries),
            memory=peak_memory(command) if name.endswith(("worker", "workers")) else 0,
            updates=summaries[0]["vertex_updates"],
            results=folders[name],
        )
    return rows


def voter_model(folder: Path, people: int, linear: bool) -> Path:
    _generate("voter", folder, people, linear, "--people")
    return folder / "voter.json"


def three_party_model(folder: Path, people: int, linear: bool) -> Path:
    folder.mkdir()
    model = write_voter_network(folder, people)
    if linear:
        model.write_text(model.read_text().replace(" ^2", ""))
    return model


def _generate(name: str, folder: Path, size: int, linear: bool, *flags: str) -> Path:
    """The last of the flags takes the size."""
    options = [*flags, str(size), *["--linear"] * linear]
    script = shared_path(f"workloads/{name}.py")
    subprocess.run([sys.executable, script, folder, *options], check=True, capture_output=True)
    return folder / "config.json"


def _workload(name: str, *flags: str) -> Callable[[Path, int, bool], Path]:
    return lambda *arguments: _generate(name, *arguments, *flags, "--size")


#: What writes each shape, and the sizes for about 3 million ground rules and for `--quick`.
SHAPES = {
    "voters-2": (voter_model, 551_000, 2000),
    "voters-3": (three_party_model, 270_000, 1000),
    "classes-4": (_workload("many_classes", "--classes=4"), 90_000, 300),
    "classes-12": (_workload("many_classes", "--classes=12"), 30_000, 100),
    "entities": (_workload("entity_resolution"), 4000, 40),
    "recommender": (_workload("recommender"), 1900, 5),
}
VARIANTS = {
    "2 workers": ["--workers=2"],
    "global": ["--workers=8", "--convergence=global"],
    "no presolve": ["--workers=8", "--no-presolve"],
}


def compare(name: str, model: Path, scratch: Path, options: argparse.Namespace) -> float:
    """Print the model's table, and return Java's time as a multiple of ours."""
    variants = {"1 worker": ["--workers=1"], "8 workers": ["--workers=8"]}
    variants |= VARIANTS if options.variants else {}
    rows = {} if options.no_java else {"Java PSL": measure_java(model, scratch)}
    rows |= run_ours({n: [str(model), *v] for n, v in variants.items()}, scratch, options.repeats)
    score = Scorer(model)
    print(f"{name}: {score.rules:,} ground rules")
    print(f"{'':14}{'whole s':>9}{'solve s':>9}{'MB':>7}{'updates':>15}{'objective':>14} violation")
    for label, row in rows.items():
        line = f"  {label:12}{row.whole:9.2f}{row.solve:9.2f}"
        line += f"{row.memory / 1e6:7.0f}" if row.memory else " " * 7
        line += f"{row.updates:15,}" if row.updates else " " * 15
        print(line + "{:14.5f}{:10.1e}".format(*score(row.results)))
    each = max(rows["1 worker"].memory - 200e6, 0) / score.rules
    print(f"  one worker needs {each:.0f} bytes a ground rule, beyond 200 MB", flush=True)
    return math.nan if options.no_java else rows["Java PSL"].whole / rows["8 workers"].whole


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("shapes", nargs="*", metavar="SHAPE", help=", ".join(SHAPES))
    parser.add_argument("--model", type=Path, help="a JSON configuration, in place of the shapes")
    parser.add_argument("--hinges", choices=["squared", "linear"], help="by default, both")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor for the shapes' sizes")
    parser.add_argument("--variants", action="store_true", help=", ".join(VARIANTS))
    parser.add_argument("--repeats", type=int, default=3, help="runs of each of ours")
    parser.add_argument("--no-java", action="store_true")
    options = parser.parse_args()
    for name in set(options.shapes) - SHAPES.keys():
        parser.error(f"there is no shape {name}")
    hinges = [options.hinges] if options.hinges else ["squared", "linear"]
    cases = [(shape, kind) for kind in hinges for shape in options.shapes or SHAPES]
    if options.quick:
        cases, options.repeats = cases[:: len(hinges) + 1], 1

    ratios = {}
    for shape, kind in [(str(options.model), "as given")] if options.model else cases:
        with tempfile.TemporaryDirectory() as scratch:
            model, name = options.model, f"{shape}, {kind}"
            if not model:
                write, full, quick = SHAPES[shape]
                size = quick if options.quick else round(full * options.scale)
                model = write(Path(scratch, "model"), size, kind == "linear")
            ratios[name] = compare(name, model.resolve(), Path(scratch), options)
    if not options.no_java:
        print("\nThe whole command: Java PSL / 8 workers")
        ratios["geometric mean"] = statistics.geometric_mean(ratios.values())
        for name, ratio in ratios.items():
            print(f"  {name:24}{ratio:8.1f}")


if __name__ == "__main__":
    main()
