"""A model: its rules and predicates, `infer` and `learn`."""

import contextlib
import logging
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from vertexadmm import InputError

from ..psl import Inference
from ..psl.data import options as option
from ..psl.data.config import evaluator_named
from ..psl.data.project import Evaluation
from .call import LOG_LEVELS, Call, overrides_of
from .declared import DeclaredModel
from .partition import Partition
from .predicate import Predicate, PredicateError, with_numbers
from .rule import Rule

_log = logging.getLogger("vertexadmm")
# The script's own model holds the rules and the data.
_UNUSED_FLAGS = {
    "model": "MODEL",
    "named": "--model",
    "data": "--data",
    "explain": "--explain",
    "no_presolve": "--no-presolve",
}


class ModelError(Exception):
    """The model cannot run, or has no answer."""


class Model:
    """Rules and predicates.

    Args:
        name: Its name. By default a random one.
    """

    TRUTH_COLUMN_NAME = "truth"

    def __init__(self, name: str | None = None) -> None:
        self._name = str(uuid.uuid4()) if name is None else name
        self._rules: list[Rule] = []
        self._predicates: dict[str, Predicate] = {}
        self._options: dict[str, object] = {}
        self._warned_of: set[str] = set()

    def add_predicate(self, predicate: Predicate) -> "Model":
        """Add a `predicate`, and return the model."""
        if not isinstance(predicate, Predicate):
            raise ModelError(f"{predicate!r} is not a vertexadmm.programs.pslpython Predicate")
        if self._predicates.setdefault(predicate.name(), predicate) is not predicate:
            raise PredicateError(f"the model already has a predicate {predicate.name()}")
        return self

    def add_rule(self, rule: Rule) -> "Model":
        """Add a `rule`, and return the model."""
        self._rules.append(rule)
        return self

    def infer(self, method: str = "", *arguments: Any, **named: Any) -> dict[Predicate, Any]:
        """For each predicate with targets, a frame of numbered arguments and their `truth`.

        Args:
            method: PSL's class for inference. A lazy one derives the targets that rules miss.
            *arguments: Those of pslpython 2.2 to 2.4, in their order.
            **named: The same by name.
        """
        with self._run(option.INFER_METHOD, method, Call.of(arguments, named)) as (model, flags):
            answer = model.infer(convergence=flags["convergence"])
            if answer.status == "infeasible":
                raise ModelError(_why_infeasible(answer))
            if answer.status != "converged":
                _log.warning("inference ended with the status %s", answer.status)
            _log.info(
                "inference took %s iterations, to the objective %.9g",
                answer.iterations,
                answer.objective,
            )
            for score in model.scores(answer):
                _log.info("%s", score)
            model.write(answer, flags["output"], flags["satisfaction"])
            inferred = (p for name, p in self._predicates.items() if name in answer)
            frames = {predicate: self._frame(predicate, answer) for predicate in inferred}
            return {predicate: frame for predicate, frame in frames.items() if len(frame)}

    def learn(self, method: str = "", *arguments: Any, **named: Any) -> "Model":
        """Give the rules the weights that fit the truth, and return the model.

        Args:
            method: PSL's class for learning. A search selects ours, and any other the gradient.
            *arguments: Those of pslpython 2.2 to 2.4, in their order.
            **named: The same by name.
        """
        with self._run(option.LEARN_METHOD, method, Call.of(arguments, named)) as (model, flags):
            model.learn(evaluator=next(iter(flags["evaluators"]), None))
            for place, weight in model.weights_by_place().items():
                if place < len(self._rules):
                    self._rules[place].set_weight(weight)
        return self

    def get_rules(self) -> list[Rule]:
        """The model's own list."""
        return self._rules

    def get_predicates(self) -> dict[str, Predicate]:
        """By their names in capitals."""
        return self._predicates

    def get_predicate(self, name: str) -> Predicate:
        """The one with this `name`, in any case."""
        return self._predicates[Predicate.normalize_name(name)]

    def get_name(self) -> str:
        """As it was given."""
        return self._name

    def add_options(self, options: Mapping[str, object]) -> None:
        """Set PSL's `options` for all later calls."""
        self._options.update(options)

    def get_options(self) -> dict[str, object]:
        """Those that `add_options` has set."""
        return self._options

    def clear_options(self) -> None:
        """Undo `add_options`."""
        self._options = {}

    @contextlib.contextmanager
    def _run(
        self, method_option: str, method: str, call: Call
    ) -> Iterator[tuple[DeclaredModel, dict[str, Any]]]:
        options = self._options | call.options | ({method_option: method} if method else {})
        with call.logged(options):
            try:
                config, flags = self._config(options, call), call.flags()
                overrides = overrides_of(flags)
                ignored = (option.options_from(config["options"]) | overrides).ignored()
                unused = [flag for name, flag in _UNUSED_FLAGS.items() if flags[name]]
                self._warn_once([*call.meaningless(), *ignored, *unused])
                names = map(evaluator_named, flags["evaluators"])
                extra = [Evaluation(name, option.PslOptions()) for name in names]
                yield DeclaredModel(config, overrides, extra), flags
            except InputError as error:
                raise ModelError(str(error)) from None

    def _config(self, options: dict[str, object], call: Call) -> dict[str, Any]:
        if not self._rules:
            raise ModelError("the model has no rules")
        for name, predicate in self._predicates.items():
            if predicate.declared_closed and len(predicate.data()[Partition.TARGETS]):
                raise ModelError(f"{name} is closed, so it has no targets")
        section = Predicate.to_dict if call.transform_config else Predicate.section
        predicates = {name: section(predicate) for name, predicate in self._predicates.items()}
        config = {"options": options, "rules": [*map(str, self._rules)], "predicates": predicates}
        return call.transform_config(config) if call.transform_config else config

    def _warn_once(self, names: list[str]) -> None:
        if new := [name for name in names if name not in (*self._warned_of, *LOG_LEVELS)]:
            _log.warning("these have no effect here: %s", ", ".join(new))
            self._warned_of.update(new)

    def _frame(self, predicate: Predicate, answer: Inference) -> Any:
        table = answer.to_frame(predicate.name())
        names = [*range(len(predicate)), self.TRUTH_COLUMN_NAME]
        frame = pd.DataFrame({n: own.to_numpy() for n, own in zip(names, table, strict=True)})
        # Before 2.4 results passed through a file, and string ids such as "7" came back as numbers.
        for place, kind in enumerate(predicate.types()):
            if predicate.declared_closed is not None and kind in Predicate.STRING_TYPES:
                frame[place] = with_numbers(frame[place])
        return frame


def _why_infeasible(answer: Inference) -> str:
    """The log has the whole story, but the script may have silenced it."""
    texts: list[str] = [] if answer.conflicts is None else [*answer.conflicts["ground_rule"][:3]]
    cause = f"the hard rules contradict each other: {'; '.join(texts)}"
    return f"{cause}. Correct them or the data, or pass the option inference.relax=true"
