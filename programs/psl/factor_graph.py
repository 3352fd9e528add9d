"""A model's graph of ground rules and targets, for `vertexadmm partition`."""

from pathlib import Path

from vertexadmm import Graph

from .config import read_config
from .inference import GroundModel


def factor_graph(model: Path) -> tuple[Graph, list[Path]]:
    """The graph that `run psl` solves on, and the files that it comes from."""
    config = read_config(model)
    problem = GroundModel(config).problem
    terms = problem._stored()
    return Graph.from_adjacency(terms.offsets, terms.variables, problem.variables), config.files()
