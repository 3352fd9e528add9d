"""Every public PSL case: our whole command against Java PSL's, and our evaluators against its own.

python bench/psl_cases.py              all cases, a few minutes
python bench/psl_cases.py cora stance  some
"""

import json
import re
import runpy
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from common.java_psl import read_values, run_java
from common.measure import SHARED, options_parser, shared_path, timed
from vertexadmm.programs.psl.data.config import read_config
from vertexadmm.programs.psl.data.database import Database
from vertexadmm.programs.psl.data.options import PslOptions
from vertexadmm.programs.psl.inference.evaluators import Comparison
from vertexadmm.programs.psl.inference.ground_model import GroundModel
from vertexadmm.programs.psl.inference.scoring import Scorer


def figures(text: str) -> dict[tuple[str, str], float]:
    """The figures in PSL's evaluation lines, by predicate and metric."""
    return {
        (predicate, metric.strip()): float(value)
        for predicate, results in re.findall(r'Predicate: (\w+), Results -- ([^"\n]*)', text)
        for metric, value in (item.split(":") for item in results.split(","))
    }


def without_ties(ground: GroundModel, values: np.ndarray) -> np.ndarray:
    """Ranks, in which equal values are ordered by their atoms' arguments, as Java PSL does."""
    places = np.zeros(len(values))
    for table in ground.tables(np.arange(len(values))).values():
        *arguments, number = table.columns
        places[table.sort(arguments)[number].cast(int).to_numpy()] = np.arange(len(table))
    return np.argsort(np.lexsort((-places, values))) / len(values)


def accuracy_range(database: Database, name: str, values: np.ndarray) -> tuple[float, float]:
    """Categorical accuracy if every tie is broken wrongly, and if every one is broken rightly.

    Java PSL tosses a coin between the leader and a value within 1e-4 of it, so ties form chains.
    """
    compared = Comparison(database, name, PslOptions())
    entity = {str(place): codes for place, codes in enumerate(compared.atoms.columns[:-1])}
    numbers = {"value": values[compared.targets], "truth": np.nan_to_num(compared.truths)}
    atoms = pl.DataFrame(entity | numbers).sort("value", descending=True)
    on_top = (pl.col("value").diff().fill_null(0) < -1.001e-4).cum_sum().over(*entity) == 0
    is_true = pl.col("truth") >= 1
    tops = atoms.filter(on_top).group_by(*entity).agg(worst=is_true.all(), best=is_true.any())
    true_count = compared.true_count
    return tops["worst"].sum() / true_count, tops["best"].sum() / true_count


def compare_evaluators(model: Path, results: Path, log: str) -> list[str]:
    """Java PSL's AUPRC of the negative class is left out: it does not reverse the ranking."""
    config = read_config(model)
    database = Database(config)
    ground, scorer = GroundModel(config, database), Scorer(config, database)
    values = read_values(ground, results)
    scores = [score for score in scorer(values) if score.evaluator != "auc"]
    scores += [score for score in scorer(without_ties(ground, values)) if score.evaluator == "auc"]
    ours, theirs = figures("\n".join(map(str, scores))), figures(log)
    if ours.keys() != theirs.keys():
        sys.exit(f"{model}: we give the figures {list(ours)}, and Java {list(theirs)}")
    keys, ties = [key for key in ours if key[1] != "Negative Class AUPRC"], []
    for key in keys:
        least = most = ours[key]
        both = f"{key[1]} {ours[key]:.6f}, Java {theirs[key]:.6f}"
        if key[1] == "Categorical Accuracy":
            least, most = accuracy_range(database, key[0], values)
            both += f", and ties allow {least:.6f} to {most:.6f}"
            ties.append(both)
        if not all(least - 1.5e-6 <= side[key] <= most + 1.5e-6 for side in (ours, theirs)):
            sys.exit(f"{model}: {both}")
    return [f"{len(keys)} figures agree", *ties]


def compare(case: str, scratch: Path, repeats: int) -> str:
    model, ours, theirs = (
        SHARED / "data/psl" / case / "config.json",
        scratch / "ours",
        scratch / "java",
    )
    command = [sys.executable, "-m", "vertexadmm", "run", "psl", str(model), "--json", "--quiet"]
    runs = [timed([*command, "--out", str(ours)]) for _ in range(repeats + 1)][1:]
    seconds = statistics.median(run.seconds for run in runs)
    java = run_java(model, theirs, evaluate=True)

    judge = runpy.run_path(str(SHARED / "check_psl.py"))["Program"](model.parent)
    optimum = json.loads((model.parent / "expected.json").read_text())["optimal_objective"]
    line = f"{case:23}{java.seconds:8.2f}{seconds:8.2f}{java.seconds / seconds:7.1f}"
    for folder in (theirs, ours):
        score = judge.score(judge.read_values(folder))
        line += f"{score['objective'] / optimum - 1:10.0e}{score['max_constraint_violation']:8.0e}"
    return f"{line}  {'; '.join(compare_evaluators(model, theirs, java.output))}"


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--repeats", type=int, default=3, help="runs of ours")
    options = parser.parse_args()
    folder = shared_path("data/psl")
    cases = options.cases or sorted(path.parent.name for path in folder.glob("*/config.json"))
    print(f"{'':23}{'Java s':>8}{'ours s':>8}{'ratio':>7}{'Java: gap, viol.':>18}{'ours':>18}")
    for case in ["smokers"] if options.quick else cases:
        with tempfile.TemporaryDirectory() as scratch:
            print(compare(case, Path(scratch), 1 if options.quick else options.repeats), flush=True)


if __name__ == "__main__":
    main()
