"""A compiled vertex-program engine, with consensus ADMM and PSL inference on top."""

import pkgutil

# Python started in a checkout imports this folder, while `partition` and `programs` are installed.
__path__ = pkgutil.extend_path(__path__, __name__)

from .engine.result import Result
from .engine.run import Settings, run
from .errors import InputError, ProgramError, WorkerError
from .fields import Aggregator, CachedGather, EdgeField, ListField, Parameter, Signal, VertexField
from .formats.graphs import read_graph
from .graph import Graph
from .program import Program, Run

__all__ = [
    "Aggregator",
    "CachedGather",
    "EdgeField",
    "Graph",
    "InputError",
    "ListField",
    "Parameter",
    "Program",
    "ProgramError",
    "Result",
    "Run",
    "Settings",
    "Signal",
    "VertexField",
    "WorkerError",
    "read_graph",
    "run",
]
