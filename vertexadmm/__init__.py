"""A compiled vertex-program engine, with consensus ADMM and PSL inference on top.

Write a `Program`, get a `Graph`, and call `run`. To read the source, start at docs/architecture.md,
then runner/in_memory.py for a whole run and engine/runtime/worker.py for the superstep loop.
"""

import pkgutil
from typing import TYPE_CHECKING

from . import resources
from .lazy import lazy_exports

# Python started in a checkout imports this folder, while `partition` and `programs` are installed.
__path__ = pkgutil.extend_path(__path__, __name__)
resources.fit_libraries()

if TYPE_CHECKING:
    from .engine.runtime.batch import Batch
    from .errors import InputError, ProgramError, WorkerError
    from .fields import (
        Aggregator,
        CachedGather,
        EdgeField,
        ListField,
        Messages,
        Parameter,
        RaggedField,
        Signal,
        VertexField,
    )
    from .formats.graphs import read_graph
    from .graph import Graph
    from .partitioning.problem import PartitionProblem
    from .program import Program, Run
    from .runner.in_memory import run
    from .runner.request import Settings
    from .runner.result import Result
    from .storage.checkpoints import Checkpoints

    __version__: str

__all__ = [
    "Aggregator", "Batch", "CachedGather", "Checkpoints", "EdgeField", "Graph", "InputError",
    "ListField", "Messages", "Parameter", "PartitionProblem", "Program", "ProgramError",
    "RaggedField", "Result", "Run", "Settings", "Signal", "VertexField", "WorkerError",
    "read_graph", "run",
]  # fmt: skip

if not TYPE_CHECKING:  # or type checkers would accept any name
    __getattr__, __dir__ = lazy_exports(__name__)
