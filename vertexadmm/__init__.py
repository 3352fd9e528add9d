"""A compiled vertex-program engine, with consensus ADMM and PSL inference on top."""

import pkgutil

# Python started in a checkout imports this folder, while `partition` and `programs` are installed.
__path__ = pkgutil.extend_path(__path__, __name__)

from .engine.run import Result, Settings, run
from .errors import InputError, ProgramError, WorkerError
from .formats.graphs import read_graph
from .graph import Graph
from .program import Aggregator, CachedGather, EdgeField, Parameter, Program, Run, VertexField

__all__ = [
    "Aggregator",
    "CachedGather",
    "EdgeField",
    "Graph",
    "InputError",
    "Parameter",
    "Program",
    "ProgramError",
    "Result",
    "Run",
    "Settings",
    "VertexField",
    "WorkerError",
    "read_graph",
    "run",
]
