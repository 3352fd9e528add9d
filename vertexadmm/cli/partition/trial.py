"""One method on one input: its partition, its figures, and what a program measures on it."""

import copy
import json
import logging
import shlex
import subprocess
import sys
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import plugins, user_files
from ...arrays import Array
from ...errors import InputError, WorkerError
from ...formats.saved_partition import SavedPartition
from ...formats.scratch import temporary_folder
from ...graph.hypergraph import Hypergraph
from ...partitioning import Partitioner, place_edges, place_vertices
from ...partitioning.balance import capacity_of
from ...partitioning.problem import EDGE_CUT
from ...partitioning.quality import Figures, measure, vertex_parts
from ...partitioning.weights import edge_weights, vertex_weights
from ...processes import mpi_world
from ...stopwatch import Stopwatch
from .inputs import Input

_log = logging.getLogger("vertexadmm")
# The exit codes of `vertexadmm run`.
_BAD_INPUT, _HAS_SUMMARY = 2, (0, 3)


class Trial(NamedTuple):
    figures: Figures
    edge_parts: Array
    #: The part of each vertex, if the partition gives that.
    homes: Array | None
    #: How far the heaviest part is above its capacity.
    excess: float

    def rank(self) -> tuple[float, float]:
        """The lower, the better."""
        return self.excess, self.figures[quality_key(self.figures)]


def quality_key(figures: Figures) -> str:
    """The figure that a row is judged by."""
    if figures["objective"] == EDGE_CUT:
        return "edge_cut"
    return "mirror_cost" if "mirror_cost" in figures else "replication_factor"


@dataclass(frozen=True, kw_only=True)
class TrialSettings:
    objective: str
    imbalance: float
    #: Whether a hypergraph's split vertices are to be moved whole to one part.
    joins_split_vertices: bool
    #: The words of `--run`.
    program: list[str]

    def try_method(
        self, source: Input, parts: int, name: str, method: Partitioner, seed: int
    ) -> Trial:
        # A copy, so that no method finds work that an earlier one left in the graph.
        graph, homes = copy.copy(source.graph), None
        stopwatch = Stopwatch("partition", "compile")
        if self.objective == EDGE_CUT:
            homes = place_vertices(graph, parts, method, seed=seed, imbalance=self.imbalance)
            edge_parts = np.repeat(homes[: graph.sizes[0]], np.diff(graph.offsets))
        else:
            edge_parts = place_edges(graph, parts, method, seed=seed, imbalance=self.imbalance)
            if isinstance(method, SavedPartition):
                homes = method.vertex_parts(graph, parts)
        seconds = round(stopwatch.read()["partition"], 4)
        figures = measure(graph, edge_parts, parts, homes, self.objective)
        if isinstance(graph, Hypergraph) and homes is None:
            if figures["split_subproblems"] and self.joins_split_vertices:
                _log.warning(
                    "%s splits vertices, which --out cannot hold, so each was moved whole to one "
                    "part; the figures are for that",
                    name,
                )
            if self.joins_split_vertices or not figures["split_subproblems"]:
                homes = vertex_parts(graph, edge_parts, parts, self.imbalance)
                edge_parts = np.repeat(homes, np.diff(graph.offsets))
                figures = measure(graph, edge_parts, parts, homes)
        figures = {"method": name, "objective": self.objective, **figures, "seconds": seconds}
        if self.program:
            figures |= self._run_program(source, edge_parts, parts)
        return Trial(figures, edge_parts, homes, self._excess(source, figures))

    def _excess(self, source: Input, figures: Figures) -> float:
        if figures["imbalance"] <= self.imbalance:
            return 0
        sizes, graph = figures["part_sizes"], source.graph
        total, parts = sum(sizes), len(sizes)
        counts_vertices = self.objective == EDGE_CUT or isinstance(graph, Hypergraph)
        loads = vertex_weights(graph) if counts_vertices else edge_weights(graph)
        if (loads % 1).any():
            return float(max(sizes) - (1 + self.imbalance) * total / parts)
        return max(round(float(max(sizes))) - capacity_of(round(total), parts, self.imbalance), 0)

    def _run_program(self, source: Input, edge_parts: Array, parts: int) -> Figures:
        """In a process of its own, with a worker for each part, from shards of that partition."""
        name, *options = self.program
        with temporary_folder() as folder:
            source.write_shards(edge_parts, parts, shards := folder / "shards")
            words = ["run", name, str(shards), *options, "--json", "--quiet"]
            # With -P, a user's random.py in this folder cannot stand in for the library's.
            done = subprocess.run(
                [sys.executable, "-P", "-m", "vertexadmm", *words],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
            )
        if done.returncode not in _HAS_SUMMARY:
            last_line = done.stderr.strip().rpartition("\n")[2] or f"exit code {done.returncode}"
            cause = last_line.replace(str(shards), f"the shards of {source.path}")
            error = InputError if done.returncode == _BAD_INPUT else WorkerError
            raise error(f"--run {name}: {cause.removeprefix('error: ').removeprefix('Error: ')}")
        summary = json.loads(done.stdout.splitlines()[-1])
        return {
            "run_bytes": summary["bytes_sent"],
            "run_seconds": summary["seconds"]["solve"],
            "run_supersteps": summary["supersteps"],
            "run_status": summary["status"],
        }


def program_words(text: str | None) -> list[str]:
    """The value of `--run`, checked as far as that can be done without running it."""
    if text is None:
        return []
    if mpi_world.ranks:
        raise InputError("--run starts workers of its own, so it cannot be used under MPI")
    try:
        words = shlex.split(text) or [""]
    except ValueError as error:
        raise InputError(f"--run {text!r}: {str(error).lower()}") from None
    if not user_files.is_named_by(words[0]):
        plugins.check("program", words[0])
    elif not (path := user_files.split(words[0])[0]).is_file():
        raise InputError("there is no such program", path)
    return words
