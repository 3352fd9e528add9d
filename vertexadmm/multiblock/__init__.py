"""Convex problems of many blocks, solved by two-block ADMM on a bipartized coupling graph.

A problem passes through model/, reformulation/ and division.py, then subproblems/, iteration/ and
termination/ on the engine. Start at `solve` in solving.py. The iteration is in program.py.
"""

from typing import TYPE_CHECKING

from ..lazy import lazy_exports

if TYPE_CHECKING:
    from .model.functions.conic import (
        Ball,
        NuclearNorm,
        PositiveSemidefinite,
        RotatedCone,
        SecondOrderCone,
    )
    from .model.functions.custom import Proximable, Smooth
    from .model.functions.group_norm import GroupNorm
    from .model.functions.losses import Entropy, Huber, Logistic
    from .model.functions.polyhedral import (
        L1,
        AffineSet,
        Box,
        Hyperplane,
        Nonnegative,
        Polyhedron,
        SumOf,
    )
    from .model.functions.smooth import (
        Exponential,
        LeastSquares,
        Linear,
        Quadratic,
        SeparableQuadratic,
        Zero,
    )
    from .model.functions.wrappers import Stacked, Transformed
    from .model.mappings import Extract, Null, Repeat, Stack
    from .model.problem import Problem
    from .solution import MultiblockResult, Solution
    from .solving import solve
    from .termination.diagnosis import Diagnosis

__all__ = [
    "L1", "AffineSet", "Ball", "Box", "Diagnosis", "Entropy", "Exponential", "Extract", "GroupNorm",
    "Huber", "Hyperplane", "LeastSquares", "Linear", "Logistic", "MultiblockResult", "Nonnegative",
    "NuclearNorm", "Null", "Polyhedron", "PositiveSemidefinite", "Problem", "Proximable",
    "Quadratic", "Repeat", "RotatedCone", "SecondOrderCone", "SeparableQuadratic", "Smooth",
    "Solution", "Stack", "Stacked", "SumOf", "Transformed", "Zero", "solve",
]  # fmt: skip

if not TYPE_CHECKING:  # a command's --help need not wait for scipy
    __getattr__, __dir__ = lazy_exports(__name__)
