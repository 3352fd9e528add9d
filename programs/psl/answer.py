"""What `Model.infer` returns: values as frames, with their explanations and scores."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import polars as pl

from vertexadmm import InputError
from vertexadmm.admm import HingeTerms, Solution
from vertexadmm.extend import Array

from .data.config import evaluator_named
from .data.database import Database
from .data.frames import Style, atoms_of, declared, in_style
from .data.options import PslOptions, options_from
from .inference.conflicts import Conflicts
from .inference.evaluators import Comparison
from .inference.explanation import Explanation, Grounding, find_target
from .inference.results import TargetTable, write_text

#: A pandas or polars frame, or rows: an atom's constants and, optionally, its value.
Table = Any
Evaluator = Literal["continuous", "discrete", "categorical", "auc"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Inference(Solution):
    """One answer. Later changes to its model leave it as it is."""

    _database: Database = dataclasses.field(repr=False)
    #: After a small change, the ground rules are made only if they are asked for.
    _grounding: Callable[[], Grounding] = dataclasses.field(repr=False)
    #: Finds the slopes of ground rules, which only an explanation needs.
    _slopes: Callable[[HingeTerms], Array] = dataclasses.field(repr=False)
    _styles: Mapping[str, Style] = dataclasses.field(repr=False)
    _options: PslOptions = dataclasses.field(repr=False)
    _conflicts: Conflicts | None = dataclasses.field(default=None, repr=False)

    @property
    def conflicts(self) -> pl.DataFrame | None:
        """The hard ground rules that contradict each other, or None if there are none.

        A row has the number and the `size` of its `conflict`, its own `violation` at the values
        that come nearest, its `rule`'s place, and the `ground_rule`.
        """
        return self._conflicts.frame if self._conflicts else None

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
        return (name for name, r in self._database.relations.items() if r.is_open)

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
        return TargetTable.of(self._database, name).frame(self.values)

    def _contents(self) -> dict[str, Any]:
        return {f"[{name!r}]": self.to_frame(name) for name in self}

    def explain(self, atom: str) -> Explanation:
        """The ground rules that pull on the target `atom`, such as "Votes(alice, green)"."""
        target = find_target(self._database, atom)
        return self._grounding().explain(target, self.values, self._slopes)

    def write_ground_rules(self, path: str | os.PathLike[str], with_values: bool = False) -> None:
        """Write all ground rules to `path`, in PSL's columns. `with_values` adds the distances."""
        write_text(self._grounding().dump(self.values if with_values else None), Path(path))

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
        database = self._database.copy()
        name = declared(predicate, database)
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
