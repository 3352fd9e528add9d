"""Show the ground rules behind an answer: all of them, or those that pull on one atom."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from vertexadmm import InputError
from vertexadmm.admm import HingeProblem, HingeTerms
from vertexadmm.extend import Array, memory_bytes, parse_fields, without_negative_zero

from ..data.database import Database
from ..data.project import suggestion
from ..data.relation import atom_text
from ..grounding.ground_rules import Grounder
from ..grounding.ground_text import ground_text
from ..language.grammar import NAME, STRING
from ..language.parser import unquoted
from ..language.rules import Rule

_ARGUMENT = re.compile(rf"\s*(?:(?P<quoted>{STRING})\s*|(?P<bare>[^,]*))(?:,|$)")


class Target(NamedTuple):
    text: str
    number: int


@dataclasses.dataclass(frozen=True)
class Explanation:
    """Why an atom has its value. Print it, or read `pulls`."""

    atom: str
    value: float
    #: A row for each ground rule that holds the atom, strongest first: `force` (positive is up),
    #: `distance`, `weight` (null if hard), `rule` (its place among the rules) and `ground_rule`.
    pulls: pl.DataFrame

    def __str__(self) -> str:
        forces = self.pulls["force"].to_numpy()
        up, down = forces[forces > 0].sum(), abs(forces[forces < 0].sum())
        lines = [f"{self.atom} = {self.value:.6g}"]
        if not len(forces):
            return f"{lines[0]}\n  It is in no ground rule that could be broken."
        lines.append(
            f"  {len(forces):,} ground rules pull it up by {up:.4g} and down by {down:.4g}."
        )
        lines.append(f"  {'force':>10} {'distance':>9} {'weight':>9}  ground rule[values]")
        for force, distance, weight, _, text in self.pulls.iter_rows():
            shown = "hard" if weight is None else f"{weight:.4g}"
            lines.append(f"  {force:+10.4g} {distance:9.4f} {shown:>9}  {text}")
        return "\n".join(lines)


def find_target(database: Database, text: str) -> Target:
    """`text` is an atom such as `Votes(alice, 'light green')`; its quotes are optional."""
    match = re.fullmatch(rf"\s*({NAME})\s*\((.*)\)\s*", text, re.DOTALL)
    if not match:
        raise InputError(f"cannot explain {text!r}: write an atom, as in Votes(alice, green)")
    name = match[1].upper()
    if name not in database.relations:
        cause = f"undeclared predicate {name}{suggestion(name, database.relations)}"
        raise InputError(f"cannot explain {text}: {cause}")
    found = (m for m in _ARGUMENT.finditer(match[2]) if m[0])
    constants = [unquoted(m["quoted"]) if m["quoted"] else m["bare"].strip() for m in found]
    kinds = database.kinds[name]
    if len(constants) != len(kinds):
        raise InputError(f"cannot explain {text}: {name} has arity {len(kinds)}")
    relation, row = database.relations[name], -1
    fields = [parse_fields(pl.Series([c]), kind) for c, kind in zip(constants, kinds, strict=True)]
    if not any(field.has_nulls() for field in fields):
        (row,) = relation.find(list(map(database.constants.encode, fields, kinds)))
    if row < 0 or relation.targets[row] < 0:
        what = f"is observed, at {relation.atoms.values[row]:g}" if row >= 0 else "is not a target"
        raise InputError(f"cannot explain {atom_text(name, constants)}: it {what}")
    return Target(atom_text(name, [field[0] for field in fields]), int(relation.targets[row]))


class Grounding(NamedTuple):
    """A problem's terms, with what it takes to ground each rule again and so to name them."""

    rules: Sequence[Rule]
    database: Database
    lenient: bool
    terms: HingeTerms
    #: Where each rule's terms start, and where the last one's end.
    bounds: Sequence[int]

    def explain(
        self, target: Target, values: Array, slopes_of: Callable[[HingeTerms], Array]
    ) -> Explanation:
        """A force is minus the derivative of a ground rule's loss; for a hard one, its reaction."""
        entries = np.flatnonzero(self.terms.variables == target.number)
        holding = np.searchsorted(self.terms.offsets, entries, "right") - 1
        terms = self.terms.take(holding)
        excesses = terms.excesses(values)
        squared = terms.kinds == HingeTerms.kind_number("squared_hinge")
        slope = np.where(squared, 2 * terms.weights * excesses, slopes_of(terms))
        named = self.named(holding, values)
        weights = pl.Series([rule.weight for rule in self.rules], dtype=pl.Float64)
        pulls = pl.DataFrame(
            {
                "force": 0.0 - slope * self.terms.coefficients[entries],
                "distance": abs(excesses),
                "weight": weights.gather(named["rule"]),
            }
        ).hstack(named)
        pulls = pulls.sort(pl.col("force").abs(), descending=True, maintain_order=True)
        return Explanation(target.text, without_negative_zero(float(values[target.number])), pulls)

    def named(self, chosen: Array, values: Array) -> pl.DataFrame:
        """For terms in rising order: the place of each one's `rule`, and its `ground_rule`."""
        places = np.searchsorted(self.bounds, chosen, "right") - 1
        texts = [pl.Series(dtype=pl.String)]
        for place in np.unique(places).tolist():
            texts += self._texts(place, values, chosen[places == place] - self.bounds[place])
        return pl.DataFrame({"rule": places, "ground_rule": pl.concat(texts)})

    def dump(self, values: Array | None) -> Iterator[str]:
        """Blocks of lines in PSL's columns. `values` adds each atom's, and the distances."""
        yield "Weight\tSquared?\tRule" + ("\tDistance" if values is not None else "") + "\n"
        distances = None if values is None else abs(self.terms.excesses(values))
        for place, rule in enumerate(self.rules):
            first, last = self.bounds[place : place + 2]
            lead = f"{'.' if rule.weight is None else rule.weight}\t{str(rule.squared).lower()}\t"
            for texts in self._texts(place, values, np.arange(last - first)):
                lines = lead + texts
                if distances is not None:
                    lines += "\t" + pl.Series(distances[first : first + len(texts)]).cast(pl.String)
                first += len(texts)
                yield (lines + "\n").str.join("").item()

    def _texts(self, place: int, values: Array | None, wanted: Array) -> Iterator[pl.Series]:
        """Blocks of texts for these terms of a rule, given in rising order."""
        if not len(wanted):
            return
        rule, database = self.rules[place], self.database
        grounder = Grounder(rule, database, memory_bytes(), self.lenient)
        for added in grounder.additions(HingeProblem(database.target_count), named=True):
            rows = np.flatnonzero(added.mask)
            if count := int(wanted.searchsorted(len(rows))):
                yield ground_text(rule, database, added, rows[wanted[:count]], values)
            wanted = wanted[count:] - len(rows)
