"""Find the hard ground rules that contradict each other, and forgive those that rounding broke.

At the point that minimises the sum of their squared violations r, the broken rules times r add up
to a rule that no values meet (Farkas' lemma). Scaled so that the largest factor is 1, that rule is
off by sum(r**2) / max(r). This is a conflict's size: the violations add up to at least so much.
"""

import dataclasses
import logging
from collections.abc import Callable

import numpy as np
import polars as pl

from vertexadmm import Settings
from vertexadmm.admm import HingeTerms, Solution, WarmSolver
from vertexadmm.extend import Array, located, settings_after, totals

from .explanation import Grounding

_log = logging.getLogger("vertexadmm")
#: Java PSL takes a hard rule that is off by less than this for met.
TOLERATED = 0.005
_TOLERANCE, _ITERATIONS = 1e-8, 5000
# Violations under the first, or under the second times the largest, are the solver's error.
_NOISE, _RELATIVE_NOISE = 1e-9, 1e-4
_SHOWN_CONFLICTS, _SHOWN_RULES, _SHOWN_CHARACTERS = 3, 8, 400
_REMEDY = (
    "Correct the observations or the rules, give one of these rules a weight, "
    "or soften all hard rules with the option inference.relax=true."
)


class Conflicts:
    """Those of a model whose inference, `failed`, has proved that it has some."""

    def __init__(self, grounding: Grounding, failed: Solution, settings: Settings) -> None:
        self._grounding, terms = grounding, grounding.terms
        self._hard = terms.constraints()
        constraints = terms.take(self._hard)
        values = _least_violating(constraints, failed, settings)
        self._excesses = constraints.excesses(values)
        violations = abs(self._excesses)
        broken = np.flatnonzero(violations > max(_NOISE, _RELATIVE_NOISE * violations.max()))
        groups, violations = _groups(constraints.take(broken), values), violations[broken]
        largest = np.zeros(groups.max(initial=-1) + 1)
        np.maximum.at(largest, groups, violations)
        sizes = np.bincount(groups, violations**2)[groups] / largest[groups]
        frame = pl.DataFrame({"conflict": groups, "size": sizes, "violation": violations})
        frame = frame.hstack(grounding.named(self._hard[broken], values))
        frame = frame.sort("size", "conflict", "violation", descending=[True, False, True])
        #: A row for each ground rule in a conflict, the largest conflict first.
        self.frame = frame.with_columns(pl.col("conflict").rle_id().cast(pl.Int64))

    @property
    def are_rounding(self) -> bool:
        """Whether each is small, and has a rule that observations take part in."""
        rules, relations = self._grounding.rules, self._grounding.database.relations
        observed = [
            place
            for place in self.frame["rule"].unique()
            if any(relations[name].observed_range[1] >= 0 for name in rules[place].predicates)
        ]
        forgiven = (pl.col("size") < TOLERATED) & pl.col("rule").is_in(observed)
        verdicts = self.frame.group_by("conflict").agg(forgiven.any())["size"]
        return bool(len(verdicts) and verdicts.all())

    def eased(self) -> HingeTerms:
        """The model's terms, with each broken rule moved by its violation. They can all be met."""
        terms = self._grounding.terms
        constants = terms.constants.copy()
        constants[self._hard] -= np.where(abs(self._excesses) > _NOISE, self._excesses, 0.0)
        return terms._replace(constants=constants)

    def warn(self) -> None:
        _log.warning("%s", self)

    def __str__(self) -> str:
        count, lines = self.frame["conflict"].n_unique(), []
        if self.are_rounding:
            lines.append(
                f"the observations break hard rules by less than {TOLERATED}. As in Java PSL, that "
                "is taken for rounding, and the rules are met as nearly as they can be."
            )
        else:
            lines.append("these hard rules contradict each other, so the model is infeasible.")
        for number in range(min(count, _SHOWN_CONFLICTS)):
            lines += self._described(self.frame.filter(conflict=number))
        if count > _SHOWN_CONFLICTS:
            lines.append(f"  There are {count - _SHOWN_CONFLICTS:,} more conflicts, none larger.")
        return "\n".join(lines if self.are_rounding else [*lines, _REMEDY])

    def _described(self, conflict: pl.DataFrame) -> list[str]:
        """Every rule that takes part is shown, even if another has many more ground rules."""
        lines = [f"  A conflict of {conflict['size'][0]:.3g}, with the values that come nearest:"]
        turns = pl.int_range(pl.len()).over("rule")
        shown = conflict.sort(turns, maintain_order=True).head(_SHOWN_RULES)
        for violation, place, text in shown.select("violation", "rule", "ground_rule").iter_rows():
            source = self._grounding.rules[place].source
            text = text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "..."
            cause = source.describe(f"{text} is off by {violation:.3g}")
            lines.append(f"    {located(cause, source.file, source.line)}")
        if len(conflict) > len(shown):
            lines.append(f"    and {len(conflict) - len(shown):,} more ground rules")
        return lines


def resolved(
    failed: Solution,
    grounding: Grounding,
    solve: Callable[[HingeTerms, Settings], Solution],
    settings: Settings,
) -> tuple[Solution, Conflicts]:
    """Warn of the conflicts behind an infeasible answer. If they are rounding, solve again."""
    (conflicts := Conflicts(grounding, failed, settings)).warn()
    if not conflicts.are_rounding:
        return failed, conflicts
    solution = solve(conflicts.eased(), settings_after(settings, failed))
    violations = abs(grounding.terms.excesses(solution.values)[grounding.terms.constraints()])
    report = solution.report | {"max_violation": float(violations.max())}
    return dataclasses.replace(solution, report=report, **totals(failed, solution)), conflicts


def _least_violating(constraints: HingeTerms, failed: Solution, settings: Settings) -> Array:
    equalities = constraints.take(
        np.flatnonzero(constraints.kinds == HingeTerms.kind_number("equality"))
    )
    mirrored = equalities._replace(
        constants=-equalities.constants, coefficients=-equalities.coefficients
    )
    sides = HingeTerms.concatenate([constraints, mirrored])
    squared = np.full_like(sides.kinds, HingeTerms.kind_number("squared_hinge"))
    return (
        WarmSolver()
        .solve(
            sides._replace(kinds=squared, weights=np.ones(len(squared))),
            failed.values,
            _TOLERANCE,
            max_iter=_ITERATIONS,
            threads=settings.get("threads"),
            time_limit=settings_after(settings, failed).get("time_limit"),
        )
        .values
    )


def _groups(broken: HingeTerms, values: Array) -> Array:
    """Rules are in one conflict if they pull on one target. One at 0 or 1 passes no force on."""
    from scipy.sparse import coo_array, csgraph

    count = len(broken.kinds)
    owners = np.repeat(np.arange(count), np.diff(broken.offsets))
    is_inside = (values[broken.variables] > 0) & (values[broken.variables] < 1)
    ends = owners[is_inside], count + broken.variables[is_inside]
    links = coo_array((np.ones(len(ends[0])), ends), shape=(count + len(values),) * 2)
    groups: Array = csgraph.connected_components(links, directed=False)[1][:count]
    return groups
