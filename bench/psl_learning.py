"""Learn weights on one split, and score them on held-out atoms: against Java PSL, or over seeds.

python bench/psl_learning.py            cora and epinions against Java, about ten minutes
python bench/psl_learning.py --quick    epinions, with two steps each
python bench/psl_learning.py --seeds 5  six kinds of model, each before and after learning
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common.java_psl import run_java
from common.measure import options_parser, shared_path, timed
from vertexadmm.programs.psl import Model

#: Each case's open predicate, and how many leading arguments name one entity.
CASES = {"cora": ("HasCat/2", 1), "citeseer": ("HasCat/2", 1), "epinions": ("Trusts/2", 2)}
#: Generators in the shared folder, which make an independent split to learn from.
GENERATED = {"entity_resolution": 2000, "many_classes": 5000, "recommender": 1000}
#: For stance, what learning answers to; its AUROC is shown either way.
STANCE = {"stance": "ContinuousEvaluator", "stance-auc": "AUCEvaluator"}


def write_split(case: Path, folder: Path, seed: int = 0) -> Path:
    """Write a configuration that learns and then infers, and return its path.

    Learning hides as many of the observed entities as the case's own split does, at most half, and
    has their truth. The case's targets are unlabelled there; their truth is held out to score on.
    """
    key, width = CASES[case.name]
    config = json.loads((case / "config.json").read_text())
    for predicate in config["predicates"].values():
        for part in predicate.keys() & {"observations", "targets", "truth"}:
            predicate[part] = [str(case / name) for name in predicate[part]]
    predicate = config["predicates"][key]
    observed, wanted = (
        [line.split("\t") for line in Path(predicate[part][0]).read_text().splitlines()]
        for part in ("observations", "targets")
    )
    entities = sorted({tuple(row[:width]) for row in observed})
    share = min(len(wanted) / len(observed), 0.5)
    draws = np.random.default_rng(seed).random(len(entities))
    hidden = {entity for entity, draw in zip(entities, draws, strict=True) if draw < share}
    labelled = [row for row in observed if tuple(row[:width]) in hidden]
    parts = {
        "observations": [row for row in observed if tuple(row[:width]) not in hidden],
        "targets": [row[:2] for row in labelled + wanted],
        "truth": labelled,
    }
    folder.mkdir(parents=True, exist_ok=True)
    for part, rows in parts.items():
        file = folder / f"learn_{part}.txt"
        file.write_text("".join("\t".join(row) + "\n" for row in rows))
        predicate[part] = {"learn": [str(file)], "infer": predicate[part]}
    path = folder / "config.json"
    path.write_text(json.dumps(config, indent=1))
    return path


def write_stance(case: Path, folder: Path, evaluator: str, seed: int) -> Path:
    """Nothing is observed here, so half of the truth is to learn from, and half is held out."""
    config, random = json.loads((case / "config.json").read_text()), np.random.default_rng(seed)
    for key, predicate in config["predicates"].items():
        for part in predicate.keys() & {"observations", "targets", "truth"}:
            predicate[part] = [str(case / name) for name in predicate[part]]
        if "truth" in predicate:
            lines = Path(predicate["truth"][0]).read_text().splitlines(keepends=True)
            halves, predicate["truth"] = np.array_split(random.permutation(lines), 2), {}
            for phase, half in zip(("learn", "infer"), halves, strict=True):
                (file := folder / f"{phase}_{key[:-2]}.txt").write_text("".join(half))
                predicate["truth"][phase] = [str(file)]
            predicate["evaluations"] = list(dict.fromkeys([evaluator, "AUCEvaluator"]))
    (path := folder / "config.json").write_text(json.dumps(config))
    return path


def write_case(case: str, folder: Path, seed: int) -> Path:
    if case in STANCE:
        return write_stance(shared_path("data/psl") / "stance", folder, STANCE[case], seed)
    if case in CASES:
        return write_split(shared_path("data/psl") / case, folder, seed)
    script = shared_path("workloads") / f"{case}.py"
    flags = [folder, "--learn", f"--seed={seed}", f"--size={GENERATED[case]}"]
    subprocess.run([sys.executable, "-B", script, *flags], check=True)
    return folder / "config.json"


def over_seeds(case: str, seeds: int, flags: list[str]) -> None:
    """Print each held-out headline with the given weights, and what learning adds to it."""
    scores, seconds = {}, []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as scratch:
            model = write_case(case, Path(scratch), seed)
            command = [
                sys.executable,
                "-m",
                "vertexadmm",
                "run",
                "psl",
                str(model),
                "--json",
                "--quiet",
            ]
            runs = [timed([*command, *own]) for own in (["-Druntime.learn=false"], flags)]
        seconds.append(runs[1].seconds)
        for old, new in zip(*(json.loads(run.output)["evaluations"] for run in runs), strict=True):
            metric = next(name for name in ("f1", "auroc", "mse", "accuracy") if name in old)
            scores.setdefault(f"{old['predicate']} {metric}", []).append((old[metric], new[metric]))
    for name, pairs in scores.items():
        given, gains = np.mean(pairs, axis=0)[0], np.diff(pairs).ravel()
        changes = "".join(f"{gain:+9.4f}" for gain in (gains.mean(), gains.min(), gains.max()))
        print(f"{case:18}{name:17}{given:8.4f}{changes}{np.median(seconds):8.1f}", flush=True)


def held_out_score(model: Path, case: str, rules: list[str] | None) -> float:
    """Both sides' weights go through one inference, tight enough that noise breaks no ties."""
    held_out = Model.read(model)
    if rules:
        weights = (re.match(r"([-\d.eE]+):", rule) for rule in rules)
        held_out.set_weights([weight and float(weight[1]) for weight in weights])
    result = held_out.infer(tol=1e-7)
    if case == "epinions":
        return result.evaluate("Trusts", "auc")["auroc"]
    return result.evaluate("HasCat", "categorical")["accuracy"]


def compare(case: str, scratch: Path, seed: int, steps: int | None) -> None:
    model = write_split(shared_path("data/psl") / case, scratch, seed)
    options = {"runtime.inference": "false"} | (
        {"gradientdescent.numsteps": steps} if steps else {}
    )
    command = [sys.executable, "-m", "vertexadmm", "run", "psl", str(model), "--json", "--quiet"]
    command += [f"-D{name}={value}" for name, value in options.items()]
    ours = sorted(timed(command) for _ in range(3))[1]
    learned = scratch / "java.psl"
    options["runtime.learn.output.model.path"] = str(learned)
    java = run_java(model, scratch / "java", evaluate=False, **options)
    versions = (None, learned.read_text().splitlines(), json.loads(ours.output)["learned_rules"])
    scores = "".join(f"{held_out_score(model, case, rules):8.4f}" for rules in versions)
    print(
        f"{case:10}{scores}{java.seconds:9.1f}{ours.seconds:9.2f}{java.seconds / ours.seconds:7.1f}"
    )


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument(
        "cases", nargs="*", metavar="CASE", help=", ".join(CASES | GENERATED | STANCE)
    )
    parser.add_argument(
        "--seeds", type=int, help="compare with the given weights, and not with Java"
    )
    parser.add_argument(
        "--search", action="store_true", help="with --seeds: search for the weights"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the split")
    options = parser.parse_args()
    if options.seeds:
        print(f"{'':35}{'given':>8}{'change':>9}{'least':>9}{'most':>9}{'s':>8}")
        flags = ["--learn", "RandomGridSearch"] * options.search
        for case in options.cases or [*GENERATED, "cora", "epinions", *STANCE]:
            over_seeds(case, options.seeds, flags)
        return
    print(f"{'':10}{'given':>8}{'Java':>8}{'ours':>8}{'Java s':>9}{'ours s':>9}{'ratio':>7}")
    for case in options.cases or ["epinions", "cora"][: 2 - options.quick]:
        with tempfile.TemporaryDirectory() as scratch:
            compare(case, Path(scratch), options.seed, 2 if options.quick else None)


if __name__ == "__main__":
    main()
