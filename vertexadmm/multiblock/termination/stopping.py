"""Audit the iterates now and then, keep the history, and decide when the run is over."""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from ...linalg.sparse_rows import places_of
from ..iteration.iterate import Iterate
from ..reformulation.two_block import TwoBlock
from .audit import Audit, Findings
from .certificates import conflict_in_rows, find_conflict, find_ray
from .proving import Proving

HISTORY = ("iteration", "rho", *Findings._fields)

# Audits are a tenth of the run apart, within these limits.
_AUDIT_SHARE, _LONGEST_GAP = 0.1, 2_000
# Near-certificates are sharpened ever more seldom, by a number of products that grows with the run.
_FIRST_SHARPENING, _SHARPENING_GROWTH, _LEAST_EFFORT = 50, 1.6, 300


def answer_places(
    model: TwoBlock, coordinates: Array, local_rows: Array, links: Array
) -> tuple[Array, Array, Array]:
    """Given these parts of the model end to end: which items belong to the answer, their places
    in it, and the factors that restore the user's units. The answer is x, and then y."""
    size, is_direct = model.flat.size, links < model.direct_links
    places = [
        places_of(model.holder, len(model.owner))[coordinates],
        size + model.local_rows[local_rows],
        np.where(is_direct, size + model.links.origin[links], -1),
    ]
    factors = np.concatenate([np.ones(len(coordinates) + len(local_rows)), model.roots[links]])
    chosen = np.flatnonzero(np.concatenate(places) >= 0)
    return chosen, np.concatenate(places)[chosen], factors[chosen]


class StoppingTest:
    """`saved` holds what changes, as plain data that is alike on every worker."""

    def __init__(
        self,
        model: TwoBlock,
        iterate: Iterate,
        tol: float,
        gaps: tuple[int, int],
        saved: dict[str, Any],
        proves: bool,
    ) -> None:
        """`gaps` are the fewest and the most iterations between audits."""
        self._model, self._iterate, self._tol = model, iterate, tol
        self._gaps, self._saved = gaps, saved
        self._audit, sides, shard = Audit(model.flat, model.units), iterate.sides, iterate.shard
        self._proving = Proving(self._audit, tol, saved) if proves else None
        self._sources = [s.work.x for s in sides]
        self._sources += [*(s.work.duals[: len(s.local_rows)] for s in sides), iterate.dual]
        coordinates = np.concatenate([side.coordinates for side in sides])
        local_rows = np.concatenate([side.local_rows for side in sides])
        self._chosen, places, self._factors = answer_places(
            model, coordinates, local_rows, shard["link"]
        )
        self._places = np.concatenate(shard.share(places))

    def audit(self, iteration: int) -> Findings:
        """Record the iterate, and set `saved["status"]` if it settles the problem."""
        saved, flat = self._saved, self._model.flat
        answer = np.zeros(flat.size + len(flat.lower))
        own = np.concatenate(self._sources)[self._chosen] * self._factors
        answer[self._places] = np.concatenate(self._iterate.shard.share(own))
        x, y = answer[: flat.size], answer[flat.size :]
        found = self._audit(x, y, saved["peaks"])
        proving = self._proving
        if math.isnan(found.error):
            saved["status"] = "numerical_error"
        elif not proving and found.error <= self._tol:
            saved["status"] = "converged"
        elif proving and (proven := proving.attempt(x, y, found.error, iteration)):
            saved.update(status="converged", proven=np.concatenate(proven))
            found = self._audit(*proven, saved["peaks"])
        elif proving and proving.is_hopeless(iteration):
            saved["status"] = "iteration_limit"
        elif saved["history"]:
            self._seek_certificates(answer, found, Findings(*saved["history"][-1][2:]))
        if not saved["history"]:
            saved["peaks"] = found.primal_size, found.dual_size
        saved["history"].append((iteration, self._iterate.rho, *found))
        saved["answer"] = answer
        shortest, longest = self._gaps
        gap = min(max(shortest, int(_AUDIT_SHARE * iteration)), longest or _LONGEST_GAP)
        saved["due"] = iteration + gap
        return found

    def _seek_certificates(self, answer: Array, found: Findings, before: Findings) -> None:
        """On such problems the iterates run away, in the direction of the proof."""
        saved, audit, size = self._saved, self._audit, self._model.flat.size
        change, iteration, effort = answer - saved["answer"], saved["history"][-1][0], 0
        if iteration >= _SHARPENING_GROWTH * saved.get("sharpened_at", _FIRST_SHARPENING):
            saved["sharpened_at"], effort = iteration, _LEAST_EFFORT + iteration // 8
        if found.max_violation > before.max_violation / 2:
            # Clarabel's proof comes only once, and is not exact enough unless it is sharpened.
            local = self._local_conflict(), _LEAST_EFFORT
            for y, allowed in (change[size:], effort), (answer[size:], effort), local:
                if y is None:
                    continue
                if (weights := find_conflict(audit, y, found.primal_size, allowed)) is not None:
                    saved.update(status="infeasible", certificate=weights)
                    return
        if found.max_dual_violation > before.max_dual_violation / 2:
            for direction in change[:size], answer[:size]:
                if (ray := find_ray(audit, direction, found.dual_size, effort)) is not None:
                    saved.update(status="unbounded", certificate=ray)
                    return

    def _local_conflict(self) -> Array | None:
        """Rows that one block meets by itself show no drift when they cannot hold. Ask once."""
        model, saved = self._model, self._saved
        rows = model.local_rows[model.local_owner < model.flat.blocks]
        if not len(rows) or saved.get("asked"):
            return None
        saved["asked"] = True
        return conflict_in_rows(self._audit, rows)
