"""Two-block ADMM as a vertex program: a batch step for each side, and an edge for each row.

The problem is to minimise F(x) + G(z) subject to Ax + Bz = b, where x belongs to the left vertices
and z to the right. Each row has the state s = y/rho + Bz - b, which stands for its multiplier y.
This is the Douglas-Rachford form of ADMM (Ryu and Yin, 2022, section 3.1). One iteration is:

    left superstep    x = argmin F(x) + rho/2 |Ax + s|^2                ShardSide.run
    right superstep   z = argmin G(z) + rho/2 |Bz + s + 2Ax - b|^2      ShardSide.run
                      y = rho (s + Ax),  step = Ax + Bz - b             update_multipliers
                      s = s + relaxation * step, or an extrapolation    Acceleration.advance
                      now and then, audit x, z and y                    StoppingTest.audit

`TwoBlockADMM.run_side` is that iteration in code.
"""

from typing import Any

import numpy as np

from ..engine.placement.shard import ShardNumbers
from ..engine.runtime.batch import Batch
from ..fields import EdgeField, RaggedField, VertexField
from ..program import Program, Run
from .division import divide
from .iteration import adaptive
from .iteration.acceleration import Acceleration, Method
from .iteration.iterate import Iterate
from .model.options import Options
from .reformulation.two_block import TwoBlock
from .termination.certifier import Certifier, Question
from .termination.stopping import ANSWER_FIELDS, HISTORY, StoppingTest

_REPORTED = ("objective", "primal_residual", "dual_residual", "max_violation", "rho")
# Sleep often costs more iterations, so it begins only once this share of the rows has settled.
_SETTLED_SHARE = 0.8


class _Fields(Program):
    """`image` is Ax or Bz. `anchor` is the state at the last restart, and `memory` Anderson's.

    The fields that end in `audited` have the answer at the last audit.
    """

    visits_all = True

    link = EdgeField(int)
    state, anchor, dual = EdgeField(), EdgeField(), EdgeField()
    left_image, right_image = EdgeField(), EdgeField()
    image_then, dual_then, dual_audited = EdgeField(), EdgeField(), EdgeField()
    memory_size = EdgeField(np.int32)
    left_held_image_size = EdgeField(np.int8)
    right_held_image_size = EdgeField(np.int8)
    memory = RaggedField(memory_size)
    left_held_image = RaggedField(left_held_image_size)
    right_held_image = RaggedField(right_held_image_size)

    left_size, right_size = VertexField(int, side="left"), VertexField(int, side="right")
    left_x, right_x = RaggedField(left_size), RaggedField(right_size)
    left_gathered, right_gathered = RaggedField(left_size), RaggedField(right_size)
    left_rows, right_rows = VertexField(int, side="left"), VertexField(int, side="right")
    left_duals, right_duals = RaggedField(left_rows), RaggedField(right_rows)
    left_held_size, right_held_size = VertexField(int, side="left"), VertexField(int, side="right")
    left_held, right_held = RaggedField(left_held_size), RaggedField(right_held_size)
    left_anchor, right_anchor = RaggedField(left_held_size), RaggedField(right_held_size)
    left_memory_size = VertexField(int, side="left")
    right_memory_size = VertexField(int, side="right")
    left_memory, right_memory = RaggedField(left_memory_size), RaggedField(right_memory_size)
    left_x_audited, right_x_audited = RaggedField(left_size), RaggedField(right_size)
    left_duals_audited, right_duals_audited = RaggedField(left_rows), RaggedField(right_rows)
    left_curvature, right_curvature = VertexField(side="left"), VertexField(side="right")


class _Left(_Fields):
    """Solve the left side's subproblems."""

    side = "left"

    def batch(self: Any, shard: Batch) -> None:
        self.run_side(shard, 0)


class _Right(_Fields):
    """Solve the right side's subproblems, and update the multipliers."""

    side = "right"

    def batch(self: Any, shard: Batch) -> None:
        self.run_side(shard, 1)


class TwoBlockADMM(_Fields):
    steps = (_Left, _Right)
    outputs = ANSWER_FIELDS

    def __init__(
        self,
        model: TwoBlock,
        options: Options,
        method: Method,
        gaps: tuple[int, int],
        certifier: Certifier,
        may_sleep: bool,
        **values: Any,
    ) -> None:
        """With `may_sleep`, global convergence turns local while most rows have settled."""
        super().__init__(**values)
        self._may_sleep = may_sleep
        self._model, self._options, self._method, self._gaps = model, options, method, gaps
        self._certifier, self._proves = certifier, certifier.proves
        self._local: tuple[Iterate, Acceleration, StoppingTest] | None = None
        self.rho, self.iteration, self.reported = options.rho, 0, 0
        self.acceleration: dict[str, Any] = {}
        self.termination: dict[str, Any] = {
            "status": None,
            "history": [],
            "peaks": (0.0, 0.0),
            "due": 1,
        }

    def divide_among(self, shards: list[ShardNumbers]) -> list[dict[str, Any]]:
        """The model and the certifier stay in the caller."""
        parts = divide(self._model, self._certifier, shards)
        self._model.drop_subproblems()
        return [{"_parts": own, "_model": None, "_certifier": None} for own in parts]

    def answer_workers(self, questions: list[Question]) -> Any:
        return self._certifier.answer(questions)

    def run_side(self, shard: Batch, index: int) -> None:
        iterate, acceleration, stopping_test = self._local or self._set_up(shard)
        side, is_right = iterate.sides[index], index == 1
        is_adaptive = self._options.solver == "adaptive"
        is_local = self._options.convergence == "local" or (
            self._may_sleep and self.termination.get("has_settled", False)
        )
        if is_adaptive:
            adaptive.step_side(iterate, side)
        elif is_local:
            shard.skipped = side.run_awake()
            if is_right:
                iterate.drop_small_steps()
        else:
            side.run()
        if not is_right:
            return

        if is_adaptive:
            adaptive.advance(iterate)
        is_kept = is_adaptive or acceleration.advance()
        self.iteration += 1
        # Until the next audit, whole iterations may run without Python.
        spare = 0 if is_adaptive or is_local else shard.spare_iterations
        while (most := min(spare - shard.repeated, self.termination["due"] - self.iteration)) > 0:
            done, is_kept = acceleration.repeat(most)
            if not done:
                break
            self.iteration += done
            shard.repeated += done
        self.rho = iterate.rho
        if is_kept and self.iteration >= self.termination["due"]:
            found = stopping_test.audit(self.iteration)
            acceleration.adapter.note_residuals(found.primal_residual, found.dual_residual)
            if self._may_sleep:
                self.termination["has_settled"] = iterate.settled_share() >= _SETTLED_SHARE

    def between(self, run: Run) -> None:
        history = self.termination["history"]
        if self.reported < len(history) or (history and not run.report):
            record = dict(zip(HISTORY, map(float, history[-1]), strict=True))
            run.report = {name: record[name] for name in _REPORTED}
            if self.reported < len(history):
                run.publish(record)
            self.reported = len(history)
        if self.termination["status"] or run.limit:
            run.notes = self.termination | {"rho": self.rho}
            if self.termination["status"]:
                run.stop(self.termination["status"])

    def _set_up(self, shard: Batch) -> tuple[Iterate, Acceleration, StoppingTest]:
        np.seterr(all="ignore")  # the audit reports what overflows; `solve` undoes this
        part, stated = vars(self).pop("_parts")  # so that what set-up alone needs is freed
        iterate = Iterate(part, shard, self.rho)
        is_single = hasattr(self, "has_single_history")
        acceleration = Acceleration(
            self._method, is_single, iterate, self.iteration, self.acceleration
        )
        stopping_test = StoppingTest(
            stated, iterate, self._options.tol, self._gaps, self.termination, self._proves
        )
        self._local = iterate, acceleration, stopping_test
        return self._local
