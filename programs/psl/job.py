"""A run of a PSL project: learn, infer, evaluate, explain, and write what was asked for."""

import dataclasses
import logging
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vertexadmm import InputError, Settings
from vertexadmm.admm import Convergence, HingeProblem, HingeTerms, Solution, WarmSolver, solve
from vertexadmm.extend import (
    Array,
    Invocation,
    Outcome,
    check_file,
    check_folder,
    defaults,
    totals,
)

from .data import options as option
from .data.database import Database
from .data.project import Config, Evaluation, Phase, checked_rules
from .inference.derived import lowered
from .inference.ground_model import GroundModel, first_values, relaxed
from .inference.results import SCREEN, result_lines, write_results, write_text
from .inference.scoring import Scorer
from .inference.weighing import Weighing, with_unit_weights
from .language.rule_file import reweighted, rules_text
from .language.rules import Rule
from .learning import learner
from .learning.judge import Judge
from .learning.splits import Split, ready_to_learn
from .memory import return_free_memory

if TYPE_CHECKING:
    from .inference.explanation import Explanation, Grounding

_log = logging.getLogger("vertexadmm")
LEARNED_FILE = "learned.psl"
_CONFLICTS_IN_JSON = 1000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """What the command line asks for beyond the project's own files."""

    convergence: Convergence = defaults.ADMM_CONVERGENCE
    evaluations: Sequence[Evaluation] = ()
    explain: Sequence[str] = ()
    satisfaction: Path | None = None
    #: Whether Java PSL would only evaluate, given these flags.
    may_skip_inference: bool = False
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
        has_evaluations = any(p.evaluations for p in config.predicates.values())
        if not (self._phases or request.evaluations or has_evaluations):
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
        if self._phases[-1:] in ([], ["infer"]) and all(r.status == "converged" for r in results):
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
        config, invocation = self._config.at("learn"), self._invocation
        invocation.announce("reading and grounding the data to learn from")
        learned = learner.learn(
            self._split("learn", config.rules),
            [rule.weight for rule in config.rules],
            config.options,
            self._split("validation", config.rules) if "validation" in self._phases else None,
            invocation.announce,
            invocation.tol,
            **self._learning_settings,
        )
        pairs = zip(config.rules, learned.weights, strict=True)
        rules = [rule if weight is None else reweighted(rule, weight) for rule, weight in pairs]
        if learned.effort.status in ("converged", "time_limit"):
            learned.log()
            self._figures |= learned.figures()
            self._figures["learned_rules"] = [rule.source.text for rule in rules]
            for file in self._learned_files or ([SCREEN] if not invocation.json else []):
                self._write(iter([rules_text(rules)]), file)
        return rules, learned.effort

    def _further_rules(self, phase: Phase, learned: list[Rule]) -> list[Rule]:
        """The phase's own rules, but for those that learning has too."""
        config = self._config
        return checked_rules(config.rule_lists.get(phase, []), config.predicates, learned)

    def _split(self, phase: Phase, learning_rules: list[Rule]) -> Split:
        config = self._config.at(phase)
        own = self._further_rules(phase, learning_rules) if phase == "validation" else []
        database, rules = Database(config), learning_rules + own
        ground = GroundModel(config, database, with_unit_weights(relaxed(rules, config.options)))
        judge = Judge(config, database, self._request.evaluations)
        idle = first_values(database, True)
        model = Weighing(
            ground.problem.terms(), ground.bounds, ground.start, idle, database.derived
        )
        model = ready_to_learn(model, rules, config, database, self._learning_settings)
        return Split(model, judge, np.array([1.0 if r.weight is None else r.weight for r in own]))

    def _evaluate_listed(self, database: Database) -> Solution | None:
        """Score the targets' listed values, unless inference is to replace them."""
        if self._phases and not (self._request.may_skip_inference and self._phases == ["infer"]):
            return None
        is_listed = ~np.isnan(database.given_values())
        if self._phases and not (self._request.evaluations and is_listed.all() and is_listed.any()):
            return None
        _log.info("evaluating the targets' listed values; add --infer to infer them")
        values = first_values(database, True)
        self._evaluate(Scorer(self._config, database, self._request.evaluations), values)
        return dataclasses.replace(solve(HingeProblem(len(values)), start=values), report={})

    def _infer(self, rules: list[Rule]) -> Solution:
        config, request, invocation = self._config, self._request, self._invocation
        invocation.announce(f"reading and grounding {config.path and config.path.name}")
        database = Database(config)
        if evaluated := self._evaluate_listed(database):
            return evaluated
        ground = GroundModel(config, database, rules)
        scorer = Scorer(config, database, request.evaluations)
        terms, targets = ground.problem.terms(), []
        if request.explain:
            from .inference.explanation import find_target  # it needs polars

            targets = [find_target(database, text) for text in request.explain]
        if not (request.explain or self._dump or request.satisfaction):
            # The observations take room that the solve can use. A conflict needs some of them.
            hard = (rule for rule in ground.rules if rule.weight is None)
            database = database.only({name for rule in hard for name in rule.predicates})
        return_free_memory()
        self._figures |= {"targets": ground.problem.variables, "ground_rules": len(ground.problem)}

        def names() -> "Grounding":
            from .inference.explanation import Grounding

            return Grounding(ground.rules, database, ground.lenient, terms, ground.bounds)

        invocation.announce(f"placing {len(ground.problem):,} ground rules on workers")
        solver = WarmSolver()  # it keeps the multipliers, which explanations need

        def solve_terms(terms: HingeTerms, settings: Settings) -> Solution:
            return solver.solve(
                terms, ground.start, invocation.tol, request.convergence, **settings
            )

        if targets:
            solution = solve_terms(terms, invocation.settings)
        else:
            solution = solve(
                ground.problem,
                start=ground.start,
                tol=invocation.tol,
                convergence=request.convergence,
                presolve=request.presolve,
                **invocation.settings,
            )
        if solution.status == "infeasible":
            from .inference.conflicts import resolved

            solution, conflicts = resolved(solution, names(), solve_terms, invocation.settings)
            terms = conflicts.eased() if conflicts.are_rounding else terms
            self._figures["conflicts"] = conflicts.frame.head(_CONFLICTS_IN_JSON).to_dicts()
        solution = lowered(solution, terms, database.derived)

        values = solution.values
        if self._folder:
            started = time.perf_counter()
            invocation.announce(f"writing {self._folder}")
            write_results(self._folder, ground.targets, values)
            self._writing += time.perf_counter() - started
        elif request.print_atoms and config.options[option.PRINT_RESULTS] and not targets:
            self._write(result_lines(ground.targets, values), SCREEN)
        if self._dump:
            self._write(names().dump(None), self._dump)
        if request.satisfaction:
            self._write(names().dump(values), request.satisfaction)
        if targets:
            self._explain([names().explain(target, values, solver.slopes_of) for target in targets])
        self._evaluate(scorer, values)
        return solution

    def _evaluate(self, scorer: Scorer, values: Array) -> None:
        if scores := scorer(values):
            self._figures["evaluations"] = [
                {"predicate": s.predicate, "evaluator": s.evaluator, **s.metrics} for s in scores
            ]
            if not self._invocation.json:
                self._write((f"{score}\n" for score in scores), SCREEN)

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
        write_text(blocks, path)
        self._writing += time.perf_counter() - started
