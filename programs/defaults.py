"""What the built-in programs do unless told otherwise. Functions and `--help` both read it.

The graph programs hold their own, so that each file can be copied and run as it is.
"""

from typing import Final

# PSL.
DEMO_PEOPLE: Final = 20_000
LEARNING_STEPS: Final = 20
SEARCH_TRIALS: Final = 100

# The other programs.
DCOPF_TOL: Final = 1e-7
DCOPF_MAX_ITER: Final = 100_000
DCOPF_SOLVER: Final = "exact"
DCOPF_ZONES: Final = 3
CONSENSUS_TOL: Final = 1e-8
CONSENSUS_MAX_ITER: Final = 1_000_000
AVERAGE_METHOD: Final = "admm"
AVERAGE_TOL: Final = 1e-10
AVERAGE_MAX_ITER: Final = 10_000_000
TREE_TOL: Final = 1e-6
