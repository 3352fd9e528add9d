"""What users get unless they choose. Functions and `--help` both read it, so it imports nothing.

An algorithm's private tuning constants stay beside it.
"""

from typing import Final

#: Those that plug-ins may rely on.
__all__ = ["ADMM_CONVERGENCE", "ADMM_TOL", "IMBALANCE", "MULTIBLOCK_MAX_ITER", "MULTIBLOCK_TOL"]

# Runs.
PROGRAM: Final = "voter-demo"
PARTITIONER: Final = "auto"
#: The share of a run's time that its checkpoints may take.
CHECKPOINT_COST: Final = 0.05

# Partitioning and bipartizing.
PARTITION_METHOD: Final = "metis"
IMBALANCE: Final = 0.03
OBJECTIVE: Final = "replication"
BIPARTIZE_METHOD: Final = "anneal"
MILP_SECONDS: Final = 60.0

# Consensus ADMM on hinge losses, and so PSL.
ADMM_TOL: Final = 2e-4
# And on a problem of any kinds.
GENERAL_TOL: Final = 1e-6
ADMM_MAX_ITER: Final = 50_000
ADMM_CONVERGENCE: Final = "local"

# Multiblock problems, and so `lp` and `flow`.
MULTIBLOCK_TOL: Final = 1e-6
MULTIBLOCK_MAX_ITER: Final = 1_000_000
MULTIBLOCK_CONVERGENCE: Final = "auto"
SOLVER: Final = "auto"
ADAPTER: Final = "auto"
ACCELERATOR: Final = "auto"
RHO: Final = 1.0
