"""Audit the iterates now and then, keep the history, and decide when the run is over."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, take, take_joined
from ...linalg.sparse_rows import places_of
from ...native.kernel import kernel, unsigned
from ...native.parallel import over_items
from ..iteration.iterate import Iterate
from ..reformulation.two_block import TwoBlock
from .audit import Audit, Findings
from .certificates import suggests_conflict, suggests_ray
from .certifier import LEAST_EFFORT, Question, Values
from .peers import OtherWorkers, Routes
from .proving import Proving

HISTORY = ("iteration", "rho", *Findings._fields)
#: In the order that `answer_places` expects.
ANSWER_FIELDS = ("left_x", "right_x", "left_duals", "right_duals", "dual")

# Audits are a tenth of the run apart, within these limits.
_AUDIT_SHARE, _LONGEST_GAP = 0.1, 2_000
# Near-certificates are sharpened ever more seldom, by a number of products that grows with the run.
_FIRST_SHARPENING, _SHARPENING_GROWTH = 50, 1.6


def answer_places(
    model: TwoBlock, coordinates: Array, local_rows: Array, links: Array
) -> tuple[Array, Array, Array]:
    """Given these parts of the model end to end: which items belong to the answer, their places
    in it, and the factors that restore the user's units. The answer is x, and then y."""
    # x comes from the coordinates that hold a value, and y from local rows and direct links.
    columns = take(places_of(model.holder, len(model.owner), np.int32), coordinates)
    holders, direct = np.flatnonzero(columns >= 0), np.flatnonzero(links < model.direct_links)
    first_row, first_link = len(coordinates), len(coordinates) + len(local_rows)
    chosen = np.concatenate([holders, np.arange(first_row, first_link), first_link + direct])
    rows = np.append(model.local_rows[local_rows], model.links.origin[links[direct]])
    factors = np.append(np.ones(len(holders) + len(local_rows)), model.roots[links[direct]])
    return chosen, np.append(columns[holders], model.flat.size + rows), factors


class StatedPart(NamedTuple):
    """One worker's part of the problem as the user stated it."""

    audit: Audit
    #: The problem's numbers of its coordinates, and of the rows that it owns.
    columns: Array
    own_rows: Array
    #: From the workers' fields to its x and y, and the factors that restore the user's units.
    answer: Routes
    factors: Array
    #: From the rows that it has but does not own, to their owners.
    shared_rows: Routes
    #: The methods of `Certifier` that could refute the problem.
    refutations: tuple[str, ...]


class StoppingTest:
    """`saved` holds what changes, as plain data that is alike on every worker."""

    def __init__(
        self,
        part: StatedPart,
        iterate: Iterate,
        tol: float,
        gaps: tuple[int, int],
        saved: dict[str, Any],
        proves: bool,
    ) -> None:
        """`gaps` are the fewest and the most iterations between audits."""
        self._part, self._iterate, self._shard = part, iterate, iterate.shard
        self._audit, self._tol, self._gaps, self._saved = part.audit, tol, gaps, saved
        if self._shard.workers > 1:
            part.audit.peers = OtherWorkers(self._shard, len(part.own_rows), part.shared_rows)
        self._proving = Proving(tol, part.audit.is_curved_qp, saved) if proves else None
        lengths = [len(side.work.x) for side in iterate.sides]
        lengths += [*(side.local_rows for side in iterate.sides), len(iterate.dual)]
        #: The fields that make up the answer, and their values at the last audit.
        self._fields, self._audited = (
            [self._shard[name + suffix][:n] for name, n in zip(ANSWER_FIELDS, lengths, strict=True)]
            for suffix in ("", "_audited")
        )
        # Fresh memory for each audit would cost as much as its arithmetic.
        self._outgoing = [np.empty(len(places)) for places in part.answer.sent]
        self._now, self._before = np.zeros((2, len(part.factors)))
        saved.pop("answer", None)  # release 0.1.0 kept the whole last answer there

    def audit(self, iteration: int) -> Findings:
        """Record the iterate, and set `saved["status"]` if it settles the problem."""
        saved, proving, (x, y) = self._saved, self._proving, self._answer(self._fields, self._now)
        found = self._audit(x, y, saved["peaks"])
        if math.isnan(found.error):
            saved["status"] = "numerical_error"
        elif not proving and found.error <= self._tol:
            saved["status"] = "converged"
        elif (
            proving
            and proving.is_due(found.error, iteration)
            and (proven := self._ask("optimum", x, y, iteration, saved["peaks"]))
        ):
            saved["status"], found = "converged", proven
        elif proving and proving.is_hopeless(iteration):
            saved["status"] = "iteration_limit"
        elif saved["history"] and self._part.refutations:
            self._seek_certificates(x, y, found, Findings(*saved["history"][-1][2:]))
        if not saved["history"]:
            saved["peaks"] = found.primal_size, found.dual_size
        saved["history"].append((iteration, self._iterate.rho, *found))
        if self._part.refutations:
            for audited, field in zip(self._audited, self._fields, strict=True):
                audited[:] = field
        shortest, longest = self._gaps
        gap = min(max(shortest, int(_AUDIT_SHARE * iteration)), longest or _LONGEST_GAP)
        saved["due"] = iteration + gap
        return found

    def _answer(self, fields: list[Array], answer: Array) -> tuple[Array, Array]:
        """Fill `answer` with x for this worker's blocks, and y for the rows that it has."""
        part = self._part
        for places, values in zip(part.answer.sent, self._outgoing, strict=True):
            take_joined(fields, places, values)
        pieces = self._shard.exchange(self._outgoing)
        for places, values in zip(part.answer.received, pieces, strict=True):
            over_items(_put_scaled, len(places), places, values, part.factors, answer)
        return answer[: len(part.columns)], answer[len(part.columns) :]

    def _ask(self, method: str, x: Array | None, y: Array | None, *numbers: Any) -> Any:
        """Call a method of the caller's `Certifier`, with the whole of each vector."""
        part = self._part
        own_x = None if x is None else Values(part.columns, x)
        own_y = None if y is None else Values(part.own_rows, y[: len(part.own_rows)])
        return self._shard.ask_caller(Question(method, own_x, own_y, numbers))

    def _seek_certificates(self, x: Array, y: Array, found: Findings, before: Findings) -> None:
        """On such problems the iterates run away, in the direction of the proof."""
        saved, refutations = self._saved, self._part.refutations
        iteration, effort = saved["history"][-1][0], 0
        if iteration >= _SHARPENING_GROWTH * saved.get("sharpened_at", _FIRST_SHARPENING):
            saved["sharpened_at"], effort = iteration, LEAST_EFFORT + iteration // 8
        x_before, y_before = self._answer(self._audited, self._before)
        trials: Iterable[tuple[str, Array | None]] = ()
        if "conflict" in refutations and found.max_violation > before.max_violation / 2:
            trials = self._conflicts((y - y_before, y), found.primal_size, effort)
        if "ray" in refutations and found.max_dual_violation > before.max_dual_violation / 2:
            trials = itertools.chain(trials, self._rays((x - x_before, x), found.dual_size, effort))
        for status, certificate in trials:
            if certificate is not None:
                saved.update(status=status, certificate=certificate)
                return

    def _conflicts(
        self, guesses: Iterable[Array], size: float, effort: int
    ) -> Iterator[tuple[str, Array | None]]:
        for y in guesses:
            if suggests_conflict(self._audit, y, size, effort):
                yield "infeasible", self._ask("conflict", None, y, size, effort)
        # Rows that one block meets by itself show no drift when they cannot hold. Ask once.
        if "local_conflict" in self._part.refutations and not self._saved.get("asked"):
            self._saved["asked"] = True
            yield "infeasible", self._ask("local_conflict", None, None, size)

    def _rays(
        self, guesses: Iterable[Array], size: float, effort: int
    ) -> Iterator[tuple[str, Array | None]]:
        for x in guesses:
            if suggests_ray(self._audit, x, size, effort):
                yield "unbounded", self._ask("ray", x, None, size, effort)


@kernel
def _put_scaled(
    start: int, stop: int, places: Array, values: Array, factors: Array, answer: Array
) -> None:
    for k in range(start, stop):
        answer[unsigned(places[k])] = values[k] * factors[unsigned(places[k])]
