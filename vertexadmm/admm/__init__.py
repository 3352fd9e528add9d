"""Consensus ADMM: on hinge losses over [0, 1], as PSL needs it, and on any kinds of subproblem.

Start with `iteration`, which is the method. `control` decides what runs between iterations:
`retuning`, `audit` (the global check, which `verdict` reads) and `restart`. `program` joins those
steps to a problem's kinds, and `solve` runs them.

For hinges, `problem` and `terms` hold the input, `presolve` and `hinge_graph` make the graph, and
`hinges` and `piecewise` have the proxes. `warm` solves again after a change, and leaves a small one
to `patching`. `general` has the same for the kinds that users declare.
"""

from typing import TYPE_CHECKING

from ..lazy import lazy_exports
from .problem import HingeProblem
from .solve import Convergence, Solution, solve
from .terms import HingeTerms, KindName
from .warm import WarmSolver

if TYPE_CHECKING:  # PSL does without these
    from . import kinds
    from .general.kind import Kind
    from .general.problem import Problem

__all__ = [
    "Convergence", "HingeProblem", "HingeTerms", "Kind", "KindName", "Problem", "Solution",
    "WarmSolver", "kinds", "solve",
]  # fmt: skip

if not TYPE_CHECKING:  # or type checkers would accept any name
    __getattr__, __dir__ = lazy_exports(__name__)
