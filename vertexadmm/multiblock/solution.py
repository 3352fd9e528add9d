"""What `solve` returns."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from ..runner.result import Result, totals
from .reformulation.bipartite_graph import Reformulation
from .termination.diagnosis import Diagnosis


@dataclass(frozen=True, kw_only=True)
class MultiblockResult(Result):
    """What `solve` and the programs built on it all tell of their run."""

    diagnosis: Diagnosis
    #: A column for each figure, with a row for each time that the iterate was audited.
    history: dict[str, Array] = field(repr=False)
    #: How many vertices solved their subproblem in each way.
    subproblems: dict[str, int]
    #: The bipartite graph that ran.
    reformulation: Reformulation = field(repr=False)

    @property
    def objective(self) -> float:
        """In the user's units."""
        return self.report["objective"]

    @property
    def max_violation(self) -> float:
        """Of any row, in the user's units."""
        return self.report["max_violation"]


@dataclass(frozen=True, kw_only=True)
class Solution(MultiblockResult):
    """The last iterate, in the user's names, shapes and units."""

    #: By block. Each lies in its box, ball or cone exactly.
    values: dict[Hashable, Array] = field(repr=False)
    #: By constraint, for the Lagrangian `objective + multiplier @ (sum of images - rhs)`.
    multipliers: dict[Hashable, Array] = field(repr=False)
    #: By block, the same for the rows of its `Polyhedron` or `AffineSet`, member after member.
    set_multipliers: dict[Hashable, Array] = field(repr=False)
    #: If infeasible, weights by constraint under which the rows contradict the blocks' domains;
    #: `("set", block)` gives those of a block's own rows. If unbounded, a ray by block.
    certificate: dict[Hashable, Array] | None = field(repr=False)

    def __getitem__(self, block: Hashable) -> Array:
        return self.values[block]

    def after(self, earlier: "Solution") -> "Solution":
        """This solution, with the work and the history of the run that it went on from.

        Args:
            earlier: The solution that was given as `start`.
        """
        rest = self.history | {"iteration": self.history["iteration"] + earlier.iterations}
        history = {name: np.append(earlier.history[name], rest[name]) for name in rest}
        later = [
            s._replace(iteration=s.iteration + earlier.iterations) for s in self._trace.samples
        ]
        trace = replace(self._trace, samples=[*earlier._trace.samples, *later])
        return replace(self, history=history, _trace=trace, **totals(earlier, self))
