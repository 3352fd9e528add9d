"""Consensus ADMM for sums of hinge losses over [0, 1], under linear constraints."""

from .problem import HingeProblem
from .solve import Solution, solve

__all__ = ["HingeProblem", "Solution", "solve"]
