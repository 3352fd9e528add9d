"""A run of a PSL project: learn, infer, evaluate, explain, and write what was asked for."""

import dataclasses
import functools
import io
import logging
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vertexadmm import InputError, Settings
from vertexadmm.admm import Convergence, Solution, WarmSolver, solve
from vertexadmm.extend import (
    Array,
    Invocation,
    Outcome,
    check_file,
    check_folder,
    defaults,
    totals,
    write_folder,
)

from .data import options as option
from .data.database import Database
from .data.project import Config, Evaluation, Phase, checked_rules
from .inference.ground_model import GroundModel, first_values, relaxed
from .inference.results import result_lines, write_results
from .inference.scoring import Scorer
from .language.rule_file import reweighted, rules_text
from .language.rules import Rule
from .learning import learner
from .learning.labels import Labels, labels_for
from .memory import return_free_memory

if TYPE_CHECKING:
    from .inference.explanation import Explanation

_log = logging.getLogger("vertexadmm")
LEARNED_FILE = "learned.psl"
#: In place of a path: standard output.
SCREEN = Path("-")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """What the command line asks for beyond the project's own files."""

    convergence: Convergence = defaults.ADMM_CONVERGENCE
    evaluations: Sequence[Evaluation] = ()
    explain: Sequence[str] = ()
    satisfaction: Path | None = None
    derive_targets: bool = False
    presolve: bool = True
    #: Another place for the learned rules, unless the options name one.
    learned: Path | None = None
    print_atoms: bool = True
    #: Files that are read besides the project's own, and that no result may replace.
    inputs: Sequence[Path] = ()


class PslJob:
    def __init__(self, invocation: Invocation, config: Config, request: Request) -> None:
        self._invocation, self._config, self._request = invocation, config, request
        self._learning_settings: Settings = {**invocation.settings, "trace": False}
        self._phases = config.phases()
        if not self._phases:
            raise InputError("both learning and inference are turned off", config.path)
        if request.explain and "infer" not in self._phases:
            raise InputError("--explain needs an answer, but inference is turned off", config.path)
        if "learn" not in self._phases and config.mentions("learn"):
            _log.info("learning is turned off, so the weights are those given")
        if "infer" not in self._phases and config.options[option.INFER] is None:
            _log.info("this run only learns; add --infer to infer as well")
        options = config.options
        self._folder: Path | None = invocation.out or options[option.RESULTS]
        self._dump: Path | None = options[option.DUMP_PATH] or SCREEN
        if not (options[option.DUMP] and "infer" in self._phases):
            self._dump = None
        chosen = config.at("learn").options[option.LEARNED_PATH] or request.learned
        places = (chosen, self._folder and self._folder / LEARNED_FILE)
        self._learned_files = [path for path in places if path and "learn" in self._phases]
        self._figures: dict[str, Any] = {}
        self._writing = 0.0
        self._check_outputs()

    def run(self, started: float) -> Outcome:
        rules, results = self._config.rules, []
        if "learn" in self._phases:
            learned, effort = self._learn()
            results.append(effort)
            if "infer" in self._phases and not self._config.options[option.CLEAR_RULES]:
                rules = learned + self._further_rules("infer", learned)
        if "infer" in self._phases and all(r.status == "converged" for r in results):
            results.append(self._infer(rules))
        result = dataclasses.replace(results[-1], **totals(*results))
        loading = time.perf_counter() - started - self._writing - sum(result.seconds.values())
        return Outcome(result, max(loading, 0.0), self._writing, self._figures)

    def _check_outputs(self) -> None:
        config, inputs = self._config, [*self._config.files(), *self._request.inputs]
        paths = [*self._learned_files, self._dump, self._request.satisfaction]
        files = [path for path in paths if path not in (None, SCREEN) and path]
        for file in files:
            check_file(file, inputs)
        if self._folder and "infer" in self._phases:
            predicates = config.predicates.values()
            names = [
                f"{p.name}.txt" for p in predicates if p.force_open or config.sources(p, "targets")
            ]
            check_folder(self._folder, names, inputs)
            files += [self._folder / name for name in names]
        places = [file.resolve() for file in files[len(self._learned_files) > 1 :]]
        if repeated := [place for place in places if places.count(place) > 1]:
            place = repeated[0]
            raise InputError("two results would be written to this one file", place)
        if self._invocation.json and SCREEN in paths:
            raise InputError("--json keeps standard output to itself: name a file for ground rules")

    def _learn(self) -> tuple[list[Rule], Solution]:
        config = self._config.at("learn")
        self._invocation.announce("reading and grounding the data to learn from")
        database = Database(config)
        model = self._weighing(config, database, config.rules)
        labels = labels_for(config, database)
        if not len(labels.numbers):
            raise InputError("learning needs the truth of some targets", config.path)
        learned = learner.learn(
            model,
            [rule.weight for rule in config.rules],
            labels,
            config.options[option.LEARNING_STEPS],
            self._validation(config.rules) if "validation" in self._phases else None,
            self._invocation.announce,
            **self._learning_settings,
        )
        pairs = zip(config.rules, learned.weights, strict=True)
        rules = [rule if weight is None else reweighted(rule, weight) for rule, weight in pairs]
        if learned.effort.status in ("converged", "time_limit"):
            if math.isnan(learned.loss):
                _log.warning("time ran out in the first inference, so the weights are those given")
            else:
                losses = learned.first_loss, learned.loss
                _log.info("learning took the %s from %.5f to %.5f", labels.loss_name, *losses)
                self._figures["learning_loss"] = learned.loss
            self._figures["learned_rules"] = [rule.source.text for rule in rules]
            for file in self._learned_files or ([SCREEN] if not self._invocation.json else []):
                self._write(iter([rules_text(rules)]), file)
        return rules, learned.effort

    def _further_rules(self, phase: Phase, learned: list[Rule]) -> list[Rule]:
        """The phase's own rules, but for those that learning has too."""
        config = self._config
        return checked_rules(config.rule_lists.get(phase, []), config.predicates, learned)

    def _weighing(self, config: Config, database: Database, rules: list[Rule]) -> learner.Weighing:
        unit = learner.with_unit_weights(relaxed(rules, config.options))
        ground = GroundModel(config, database, unit, self._request.derive_targets)
        idle = first_values(database, True)
        model = learner.Weighing(ground.problem.terms(), ground.bounds, ground.start, idle)
        return model._replace(terms=model.at(learner.fixed_weights(rules, config.options)))

    def _validation(self, learning_rules: list[Rule]) -> Callable[[Array], float]:
        """How well weights do on the validation data: by its primary evaluation, or its loss."""
        config = self._config.at("validation")
        database, own = Database(config), self._further_rules("validation", learning_rules)
        model = self._weighing(config, database, learning_rules + own)
        labels = Labels(database)
        if not len(labels.numbers):
            raise InputError("validation needs the truth of some targets", config.path)
        scorer, solver = Scorer(config, database), WarmSolver()
        own_weights = [1.0 if rule.weight is None else rule.weight for rule in own]

        def merit(weights: Array) -> float:
            terms = model.at(np.maximum(np.append(weights, own_weights), learner.NEGLIGIBLE))
            values = solver.solve(terms, model.start, 1e-3, **self._learning_settings).values
            return scorer(values)[0].merit if len(scorer) else -labels.loss(values)

        return merit

    def _infer(self, rules: list[Rule]) -> Solution:
        config, request, invocation = self._config, self._request, self._invocation
        invocation.announce(f"reading and grounding {config.path and config.path.name}")
        database: Database | None = Database(config)
        assert database
        ground = GroundModel(config, database, rules, request.derive_targets)
        scorer = Scorer(config, database, request.evaluations) or None
        terms, names, targets = ground.problem.terms(), None, []
        if request.explain or self._dump or request.satisfaction:
            from .inference.explanation import Grounding, find_target  # they need polars

            targets = [find_target(database, text) for text in request.explain]
            names = Grounding(ground.rules, database, ground.lenient, terms, ground.bounds)
        database = None  # the observations take room that the solve can use
        return_free_memory()
        self._figures |= {"targets": ground.problem.variables, "ground_rules": len(ground.problem)}

        invocation.announce(f"placing {len(ground.problem):,} ground rules on workers")
        solver = WarmSolver()  # it keeps the multipliers, which explanations need
        method = (
            functools.partial(solver.solve, terms)
            if targets
            else functools.partial(solve, ground.problem, presolve=request.presolve)
        )
        solution: Solution = method(
            start=ground.start,
            tol=invocation.tol,
            convergence=request.convergence,
            **invocation.settings,
        )

        values = solution.values
        if self._folder:
            started = time.perf_counter()
            invocation.announce(f"writing {self._folder}")
            write_results(self._folder, ground.targets, values)
            self._writing += time.perf_counter() - started
        elif request.print_atoms and config.options[option.PRINT_RESULTS] and not targets:
            self._write(result_lines(ground.targets, values), SCREEN)
        if names and self._dump:
            self._write(names.dump(None), self._dump)
        if names and request.satisfaction:
            self._write(names.dump(values), request.satisfaction)
        if names and targets:
            self._explain([names.explain(target, values, solver.slopes) for target in targets])
        if scorer:
            scores = scorer(values)
            self._figures["evaluations"] = [
                {"predicate": s.predicate, "evaluator": s.evaluator, **s.metrics} for s in scores
            ]
            if not invocation.json:
                self._write((f"{score}\n" for score in scores), SCREEN)
        return solution

    def _explain(self, explanations: list["Explanation"]) -> None:
        if self._invocation.json:
            self._figures["explanations"] = [
                {"atom": e.atom, "value": e.value, "pulls": e.pulls.to_dicts()}
                for e in explanations
            ]
        else:
            self._write((f"{explanation}\n" for explanation in explanations), SCREEN)

    def _write(self, blocks: Iterator[str], path: Path) -> None:
        started = time.perf_counter()
        if path == SCREEN:
            self._invocation.announce(None)
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8")  # as in files, whatever the locale
            sys.stdout.writelines(blocks)
        elif path.is_fifo() or path.is_char_device():
            _pour(blocks, path)
        else:
            place = path.resolve()
            write_folder(place.parent, {place.name: functools.partial(_pour, blocks)})
        self._writing += time.perf_counter() - started


def _pour(blocks: Iterator[str], path: Path) -> None:
    """One block at a time: a dump may be many times the size of its model."""
    with path.open("wb") as file:
        for block in blocks:
            file.write(block.encode())
