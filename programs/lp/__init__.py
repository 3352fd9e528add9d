"""Linear and convex quadratic programs, by ADMM on blocks that co-clustering finds.

Start at solve.py. runs.py presolves the program, and solves it until the answer is proved.
methods.py chooses between the two ways to state it to the engine, which are in penalties.py and
blocks.py. reading.py reads files.
"""

from .model import LinearProgram
from .reading import read_lp
from .solve import Optimum, lp

__all__ = ["LinearProgram", "Optimum", "lp", "read_lp"]
