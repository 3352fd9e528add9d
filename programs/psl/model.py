"""PSL from Python: rules as strings, data and results as frames."""

import dataclasses
import functools
import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeVar, Unpack, cast

import numpy as np
import polars as pl

from vertexadmm import InputError, Settings
from vertexadmm.admm import Convergence
from vertexadmm.extend import defaults, without_negative_zero

from .answer import Evaluator, Inference, Table
from .data.config import read_config
from .data.database import Database
from .data.frames import Style, as_atoms, as_polars, atoms_of, declared, kinds_of
from .data.options import (
    INTEGER_IDS,
    LEARN_METHOD,
    LEARNING_EVALUATOR,
    LEARNING_STEPS,
    SEARCH_SIZES,
    options_from,
)
from .data.project import (
    PHASES,
    Config,
    Phase,
    Predicate,
    checked_rules,
    predicate_name,
    suggestion,
)
from .data.relation import Atoms, atom_text
from .inference.ground_model import relaxed
from .inference.session import Session
from .language.java_readings import warn_of_java_readings
from .language.parser import parse_rule
from .language.rule_file import parse_rules, reweighted
from .language.rules import Atom, Rule, Source
from .learning import learner
from .learning.judge import Judge
from .learning.splits import Split, ready_to_learn
from .stored_files import in_either_order

_Frames = Mapping[str, pl.DataFrame]
_Method = TypeVar("_Method", bound=Callable[..., Any])


def _opening_stored_files(method: _Method) -> _Method:
    """For a method of `Model` whose settings may name a checkpoint or a saved partition."""

    @functools.wraps(method)
    def wrapper(self: "Model", *arguments: Any, **settings: Any) -> Any:
        def run(is_retry: bool) -> Any:
            if is_retry:
                self._session.ground_in_other_order()
            return method(self, *arguments, **settings)

        return in_either_order(run, settings)

    return cast(_Method, wrapper)


class Model:
    """Rules and data. Change either, and `infer` goes on from its last answer.

    Args:
        rules: A list of rules, or one text of many.
        observations: By predicate name, a pandas or polars frame or a list of rows. A row is an
            atom's constants and, optionally, its value.
        targets: The atoms to infer, in the same form.
        truth: True values for learning and evaluation, in the same form.
        options: PSL's options, by name.
    """

    def __init__(
        self,
        rules: str | Iterable[str],
        observations: Mapping[str, Table] | None = None,
        targets: Mapping[str, Table] | None = None,
        truth: Mapping[str, Table] | None = None,
        options: Mapping[str, object] | None = None,
    ) -> None:
        parsed = _parsed(rules)
        atoms = [item for rule in parsed for item in rule.body.literals if isinstance(item, Atom)]
        arities = {atom.predicate: len(atom.arguments) for atom in reversed(atoms)}
        observed, wanted, true = (_tables(t, arities) for t in (observations, targets, truth))
        if name := min(arities.keys() - observed.keys() - wanted.keys(), default=None):
            raise InputError(f"{name} has no observations or targets; if it is empty, give it []")
        predicates = {name: Predicate(name, arity) for name, arity in arities.items()}
        parsed = checked_rules(parsed, predicates)
        frames = [(n, t) for tables in (observed, wanted, true) for n, (t, _) in tables.items()]
        (chosen := options_from(options)).warn_of_ignored()
        for name, kinds in kinds_of(parsed, arities, frames).items():
            predicates[name].kinds = () if chosen[INTEGER_IDS] else kinds
            predicates[name].force_open = name in wanted
        self._begin(Config(None, predicates, {"all": parsed}, {"all": chosen}))
        warn_of_java_readings(parsed)
        self._styles: dict[str, Style] = {name: style for name, (_, style) in wanted.items()}
        self._fill(*({n: t for n, (t, _) in tables.items()} for tables in (observed, wanted, true)))

    def _fill(self, observed: _Frames, wanted: _Frames, true: _Frames) -> None:
        database = self._session.database
        for name, table in wanted.items():
            database.add_targets(name, as_atoms(table, name, database))
        for name, table in observed.items():
            given, relation = as_atoms(table, name, database), database.relations[name]
            if len(both := np.flatnonzero(relation.find(given.columns) >= 0)):
                texts = [database.constants.text_of(column[both[0]]) for column in given.columns]
                raise InputError(f"{atom_text(name, texts)} is both observed and a target")
            database.observe(name, given)
        for name, table in true.items():
            database.set_truth(name, as_atoms(table, name, database))

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        data: str | os.PathLike[str] | None = None,
        phase: Phase = "infer",
    ) -> "Model":
        """Read a model from PSL's files. This learns nothing and writes no file.

        Args:
            path: A JSON or YAML configuration, or a `.psl` file.
            data: The `.data` file of a `.psl` file, if its name differs.
            phase: Whose rules and data to take: "infer", "learn" or "validation".
        """
        if phase not in PHASES:
            raise InputError(f"phase is one of {', '.join(PHASES)}, not {phase!r}")
        model = cls.__new__(cls)
        model._begin(read_config(Path(path), None if data is None else Path(data)).at(phase))
        return model

    def _begin(self, config: Config) -> None:
        self._config, self._rules = config, config.rules
        self._session = Session(Database(config), config.options)
        self._styles = {}

    @property
    def rules(self) -> list[str]:
        """The rules with their present weights."""
        return [rule.source.text for rule in self._rules]

    @property
    def weights(self) -> tuple[float | None, ...]:
        """One for each rule; None for a hard one."""
        return tuple(rule.weight for rule in self._rules)

    def set_weights(self, weights: Mapping[int, float] | Sequence[float | None]) -> None:
        """Give new weights by the rules' places, or all of them as `weights` has them."""
        if not isinstance(weights, Mapping) and len(weights) != len(self._rules):
            raise InputError(f"there are {len(self._rules)} rules, and {len(weights)} weights")
        rules = list(self._rules)
        for place, weight in (
            weights.items() if isinstance(weights, Mapping) else enumerate(weights)
        ):
            if not isinstance(place, numbers.Integral) or place not in range(len(rules)):
                raise InputError(f"the rules are numbered 0 to {len(rules) - 1}, not {place!r}")
            if rules[place].weight is None and weight is None:
                continue
            if rules[place].weight is None:
                raise rules[place].source.error("a hard rule takes no weight")
            if not (isinstance(weight, numbers.Real) and np.isfinite(float(weight))):
                raise rules[place].source.error(f"a weight must be a number, not {weight!r}")
            rules[place] = reweighted(rules[place], without_negative_zero(float(weight)))
        self._rules = rules

    def observe(self, predicate: str, atoms: Table) -> None:
        """Add observations, or change their values. A target among them becomes one.

        Args:
            predicate: Its name.
            atoms: A frame or a list of rows: an atom's constants and, optionally, its value.
        """
        self._change(Database.observe, predicate, atoms)

    def add_targets(self, predicate: str, atoms: Table) -> None:
        """Add targets. An observation among them becomes one.

        Args:
            predicate: Its name.
            atoms: A frame or a list of rows: an atom's constants and, optionally, its value.
        """
        name, style = predicate.upper(), self._change(Database.add_targets, predicate, atoms)
        if not self._styles.get(name, Style()).columns:
            self._styles = self._styles | {name: style}

    def remove(self, predicate: str, atoms: Table) -> None:
        """Stop listing these observations or targets.

        Args:
            predicate: Its name.
            atoms: A frame or a list of rows: an atom's constants and, optionally, its value.
        """
        self._change(Database.remove, predicate, atoms)

    @_opening_stored_files
    def infer(
        self,
        *,
        tol: float | None = None,
        convergence: Convergence = defaults.ADMM_CONVERGENCE,
        **settings: Unpack[Settings],
    ) -> Inference:
        """The most probable values. After a small change, only what it moves is solved again.

        Args:
            tol: The largest relative gap, and the largest violation. By default 2e-4.
            convergence: With "local", settled vertices sleep. With "global", all run until all have
                settled.
            **settings: The [settings][vertexadmm.Settings] of `vertexadmm.run`.
        """
        session, options = self._session, self._config.options
        solved = session.solve(relaxed(self._rules, options), tol, convergence, settings)
        return Inference(
            **vars(solved.solution),
            _database=session.database,
            _grounding=solved.grounding,
            _slopes=solved.slopes_of,
            _conflicts=solved.conflicts,
            _styles=self._styles,
            _options=options,
        )

    @_opening_stored_files
    def learn(
        self,
        truth: Mapping[str, Table] | None = None,
        *,
        steps: int | None = None,
        evaluator: Evaluator | None = None,
        method: Literal["gradient", "search"] | None = None,
        **settings: Unpack[Settings],
    ) -> tuple[float | None, ...]:
        """Fit the weights, and return them. They never score worse than those that it had.

        Args:
            truth: True values by predicate name. By default, the model's own.
            steps: An exact number of steps. By default at most 20, or 100 in a search.
            evaluator: The score to raise: "continuous", "discrete", "categorical" or "auc". By
                default that of the model's configuration, or else "continuous".
            method: "gradient", or "search" to try weights by their score alone. By default as the
                option `runtime.learn.method` says, or else "gradient".
            **settings: The [settings][vertexadmm.Settings] of `vertexadmm.run`.
        """
        if method not in (None, "gradient", "search"):
            raise InputError(f"method is 'gradient' or 'search', not {method!r}")
        if steps is not None and steps < 0:
            raise InputError(f"steps must be 0 or more, not {steps}")
        given: dict[str, object] = {LEARNING_EVALUATOR: evaluator, LEARN_METHOD: method}
        given |= dict.fromkeys((LEARNING_STEPS, *SEARCH_SIZES), steps)
        overrides = options_from({name: v for name, v in given.items() if v is not None})
        config = dataclasses.replace(self._config, overrides=self._config.overrides | overrides)
        rules = relaxed(self._rules, config.options)
        model = self._session.weighing(rules, np.ones(len(rules), bool))
        database = self._session.database.copy()
        for predicate, table in (truth or {}).items():
            name = declared(predicate, database)
            database.set_truth(name, atoms_of(table, name, database)[0])
        judge = Judge(config, database)
        model = ready_to_learn(model, self._rules, config, database, settings)
        learned = learner.learn(Split(model, judge), self.weights, config.options, **settings)
        if (status := learned.effort.status) not in ("converged", "time_limit"):
            raise InputError(f"no weights were learned: inference ended with the status {status}")
        learned.log()
        self.set_weights(learned.weights)
        # The weights were scored afresh. Where optima tie, a warm start may end at a worse one.
        self._session.forget_answer()
        return self.weights

    def _change(
        self, how: Callable[[Database, str, Atoms], None], predicate: str, table: Table
    ) -> Style:
        database = self._session.database.copy()  # earlier answers keep theirs
        name = declared(predicate, database)
        atoms, style = atoms_of(table, name, database)
        how(database, name, atoms)
        self._session.change(database, name, atoms, self._rules)
        return style


def _parsed(rules: str | Iterable[str]) -> list[Rule]:
    if isinstance(rules, str):
        return parse_rules(rules)
    texts = list(rules) if isinstance(rules, Iterable) else [rules]
    if not all(isinstance(text, str) for text in texts):
        raise InputError("rules are a text, or a list of texts; for a file, use Model.read")
    return [parse_rule(Source(text)) for text in texts]


def _tables(
    given: Mapping[str, Table] | None, arities: Mapping[str, int]
) -> dict[str, tuple[pl.DataFrame, Style]]:
    if not isinstance(given, Mapping | None):
        raise InputError("observations, targets and truth each map predicate names to tables")
    tables = {}
    for predicate, table in (given or {}).items():
        name = predicate_name(predicate)
        if name not in arities:
            raise InputError(f"no rule mentions {name}{suggestion(name, arities)}")
        if name in tables:
            raise InputError(f"{name} is given twice; predicate names ignore case")
        tables[name] = as_polars(table, name, arities[name])
    return tables
