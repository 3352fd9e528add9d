"""PSL from Python: rules as strings, data and results as frames."""

import dataclasses
import functools
import numbers
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeVar, Unpack, cast

import numpy as np
import polars as pl

from vertexadmm import InputError, Settings
from vertexadmm.admm import Convergence, HingeProblem, HingeTerms, Solution, WarmSolver
from vertexadmm.extend import Array, defaults, memory_bytes, without_negative_zero

from .data.config import evaluator_named, read_config
from .data.database import Database
from .data.frames import Style, as_atoms, as_polars, atoms_of, in_style, kinds_of
from .data.options import (
    INTEGER_IDS,
    LEARNING_STEPS,
    MISSING_TARGETS_ARE_ERRORS,
    PslOptions,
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
from .grounding.ground_rules import Grounder
from .grounding.pieces import bytes_needed
from .inference.evaluators import Comparison
from .inference.explanation import Explanation, Grounding, find_target
from .inference.ground_model import first_values, relaxed, warn_of_unused
from .inference.results import TargetTable, target_tables
from .language.parser import parse_rule
from .language.rule_file import parse_rules, reweighted
from .language.rules import Atom, Rule, Source
from .learning import learner
from .learning.labels import Labels
from .stored_files import in_either_order

#: A pandas or polars frame, or rows: an atom's constants and, optionally, its value.
Table = Any
Evaluator = Literal["continuous", "discrete", "categorical", "auc"]
_Method = TypeVar("_Method", bound=Callable[..., Any])


def _opening_stored_files(method: _Method) -> _Method:
    """For a method of `Model` whose settings may name a checkpoint or a saved partition."""

    @functools.wraps(method)
    def wrapper(self: "Model", *arguments: Any, **settings: Any) -> Any:
        def run(is_retry: bool) -> Any:
            if is_retry:
                self._database, self._pieces = self._database.in_other_order(), {}
            return method(self, *arguments, **settings)

        return in_either_order(run, settings)

    return cast(_Method, wrapper)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Inference(Solution):
    """One answer. Later changes to its model leave it as it is."""

    _grounding: Grounding = dataclasses.field(repr=False)
    #: Finds each ground rule's slope, which only an explanation needs.
    _slopes: Callable[[], Array] = dataclasses.field(repr=False)
    _styles: Mapping[str, Style] = dataclasses.field(repr=False)
    _options: PslOptions = dataclasses.field(repr=False)

    @property
    def values(self) -> Array:
        """The values of all targets, by their numbers in the ground model."""
        return self._values["value"]

    def __getitem__(self, predicate: str) -> Table:
        """The predicate's targets and their values: in pandas if they were given so, or polars."""
        name = self._open(predicate)
        return in_style(self._table(name), self._style(name))

    def __iter__(self) -> Iterator[str]:
        """The open predicates."""
        return (name for name, r in self._grounding.database.relations.items() if r.is_open)

    def __contains__(self, predicate: object) -> bool:
        return str(predicate).upper() in iter(self)

    def to_frame(self, of: str | None = None) -> pl.DataFrame:
        """The targets of the predicate `of`, in polars. The only open one needs no name."""
        if of is None and len(names := list(self)) != 1:
            raise InputError(f"name one of the predicates that have targets: {', '.join(names)}")
        name = self._open(names[0] if of is None else of)
        frame: pl.DataFrame = in_style(self._table(name), Style(self._style(name).columns))
        return frame

    def _open(self, predicate: str) -> str:
        if (name := str(predicate).upper()) not in self:
            raise KeyError(f"{predicate} has no targets; these have: {', '.join(self)}")
        return name

    def _style(self, name: str) -> Style:
        return self._styles.get(name, Style())

    def _table(self, name: str) -> pl.DataFrame:
        return TargetTable.of(self._grounding.database, name).frame(self.values)

    def _contents(self) -> dict[str, Any]:
        return {f"[{name!r}]": self.to_frame(name) for name in self}

    def explain(self, atom: str) -> Explanation:
        """The ground rules that pull on the target `atom`, such as "Votes(alice, green)"."""
        target = find_target(self._grounding.database, atom)
        return self._grounding.explain(target, self.values, self._slopes())

    def evaluate(
        self,
        predicate: str,
        evaluator: Evaluator,
        truth: Table | None = None,
        options: Mapping[str, object] | None = None,
    ) -> dict[str, float]:
        """Score a predicate's values, and return the metrics by name.

        Args:
            predicate: Its name.
            evaluator: "continuous", "discrete", "categorical" or "auc".
            truth: A table of true values. By default, the model's.
            options: PSL's options for the evaluator.
        """
        database = self._grounding.database.copy()
        name = _declared(predicate, database)
        if truth is not None:
            database.set_truth(name, atoms_of(truth, name, database)[0])
        (chosen := options_from(options)).warn_of_ignored()
        comparison = Comparison(database, name, self._options | chosen)
        if not len(comparison.judged):
            raise InputError(f"no target of {name} has a truth")
        kind = evaluator_named(evaluator)
        if kind == "categorical":  # the others leave such atoms out, which does no harm
            comparison.warn_of_unmatched(kind)
        return comparison.score(kind, self.values).metrics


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

        database = self._database
        for name, (table, self._styles[name]) in wanted.items():
            database.add_targets(name, as_atoms(table, name, database))
        for name, (table, _) in observed.items():
            given, relation = as_atoms(table, name, database), database.relations[name]
            if len(both := np.flatnonzero(relation.find(given.columns) >= 0)):
                texts = [database.constants.text_of(column[both[0]]) for column in given.columns]
                raise InputError(f"{atom_text(name, texts)} is both observed and a target")
            database.observe(name, given)
        for name, (table, _) in true.items():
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
        self._rules, self._options, self._database = config.rules, config.options, Database(config)
        self._lenient = not self._options[MISSING_TARGETS_ARE_ERRORS]
        #: By the rule's place, its terms at weight 1. A change of data removes those it outdates.
        self._pieces: dict[int, HingeTerms] = {}
        self._styles: dict[str, Style] = {}
        self._solver, self._unused_count = WarmSolver(), 0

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
        """The most probable values. Only what has changed since the last call is woken.

        Args:
            tol: The largest relative gap, and the largest violation. By default 2e-4.
            convergence: With "local", settled vertices sleep. With "global", all run until all have
                settled.
            **settings: The [settings][vertexadmm.Settings] of `vertexadmm.run`.
        """
        rules = relaxed(self._rules, self._options)
        weights = np.array([1.0 if rule.weight is None else rule.weight for rule in rules])
        model = self._weighing(weights > 0)
        terms = model.at(weights)
        solution = self._solver.solve(terms, model.start, tol, convergence, **settings)
        return Inference(
            **vars(solution),
            _grounding=Grounding(rules, self._database, self._lenient, terms, model.bounds),
            _slopes=functools.partial(getattr, self._solver.copy(), "slopes"),
            _styles=self._styles,
            _options=self._options,
        )

    @_opening_stored_files
    def learn(
        self,
        truth: Mapping[str, Table] | None = None,
        *,
        steps: int | None = None,
        **settings: Unpack[Settings],
    ) -> tuple[float | None, ...]:
        """Fit the weights, and return them.

        Args:
            truth: True values by predicate name. By default, the model's own.
            steps: An exact number of gradient steps. By default at most 20 are taken.
            **settings: The [settings][vertexadmm.Settings] of `vertexadmm.run`.
        """
        database = self._database.copy()
        for predicate, table in (truth or {}).items():
            name = _declared(predicate, database)
            database.set_truth(name, atoms_of(table, name, database)[0])
        model = self._weighing(np.ones(len(self._rules), bool))
        fixed = learner.fixed_weights(self._rules, self._options)
        model = model._replace(terms=model.at(fixed))
        steps = self._options[LEARNING_STEPS] if steps is None else steps
        learned = learner.learn(model, self.weights, Labels(database), steps, **settings)
        if (status := learned.effort.status) not in ("converged", "time_limit"):
            raise InputError(f"no weights were learned: inference ended with the status {status}")
        self.set_weights(learned.weights)
        return self.weights

    def _change(
        self, how: Callable[[Database, str, Atoms], None], predicate: str, table: Table
    ) -> Style:
        database = self._database.copy()  # earlier answers keep theirs
        name = _declared(predicate, database)
        atoms, style = atoms_of(table, name, database)
        how(database, name, atoms)
        self._database = database
        self._pieces = {
            p: t for p, t in self._pieces.items() if name not in self._rules[p].predicates
        }
        return style

    def _weighing(self, used: Array) -> learner.Weighing:
        rules = learner.with_unit_weights(relaxed(self._rules, self._options))
        for place in np.flatnonzero(used).tolist():
            if place not in self._pieces:
                self._pieces[place] = self._ground(rules[place])
        pieces = [
            self._pieces[p] if used[p] else HingeTerms.concatenate([]) for p in range(len(rules))
        ]
        terms, unused = HingeTerms.concatenate(pieces), np.ones(self._database.target_count, bool)
        unused[terms.variables] = False
        targets = target_tables(self._database) if unused.any() else {}
        self._unused_count = warn_of_unused(targets, unused, self._unused_count)
        bounds = np.cumsum([0, *(len(piece.kinds) for piece in pieces)]).tolist()
        start, idle = (first_values(self._database, which) for which in (unused, True))
        return learner.Weighing(terms, bounds, start, idle)

    def _ground(self, rule: Rule) -> HingeTerms:
        spent = sum(map(bytes_needed, self._pieces.values()))
        grounder = Grounder(rule, self._database, memory_bytes() - spent, self._lenient)
        problem = HingeProblem(self._database.target_count)
        grounder.add_to(problem)
        for cause in grounder.warnings:
            rule.source.warn(cause)
        return HingeTerms.concatenate([problem.terms()])  # without the room to grow


def _parsed(rules: str | Iterable[str]) -> list[Rule]:
    if isinstance(rules, str):
        return parse_rules(rules)
    texts = list(rules) if isinstance(rules, Iterable) else [rules]
    if not all(isinstance(text, str) for text in texts):
        raise InputError("rules are a text, or a list of texts; for a file, use Model.read")
    return [parse_rule(Source(text)) for text in texts]


def _declared(predicate: str, database: Database) -> str:
    name = predicate.upper()
    if name not in database.relations:
        raise InputError(f"there is no predicate {name}{suggestion(name, database.relations)}")
    return name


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
