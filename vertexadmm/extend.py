"""The kit for plug-ins: what a package of programs or partitioners needs beyond `vertexadmm`.

Our own programs and partitioners use no other private code. docs/plugins.md builds a plug-in with
the kit, and docs/reference/extend.md lists it by purpose. Each name is imported on first use.
"""

from typing import TYPE_CHECKING

from .lazy import lazy_exports

if TYPE_CHECKING:
    from . import checks, defaults
    from .admm.shards import shard_contents, solve_shards
    from .arrays import Array, Matrix, first_true, without_negative_zero
    from .cli.command import Invocation, Outcome
    from .cli.graph_command import graph_command, run_on_graph, seed_option
    from .cli.graph_options import graph_options
    from .cli.multiblock_options import multiblock_options
    from .errors import blamed_on, located
    from .formats.graphs import graph_files, parse_graph
    from .formats.output import check_file, check_folder, write_folder, write_table
    from .formats.scratch import temporary_folder
    from .formats.tables.fields import parse_fields, why_unparsed
    from .formats.tables.first_row import warn_of_header
    from .formats.tables.typed_table import read_table
    from .formats.tables.vertex_table import VertexTable
    from .formats.text import read_utf8
    from .graph.adjacency import transpose
    from .graph.keyed import by_id
    from .graph.numbering import warn_of_lookalikes
    from .limits import INDEX_LIMIT, check_memory, memory_bytes
    from .linalg.compiled_lu import CompiledLU
    from .linalg.equilibration import equilibrated
    from .linalg.least_norm import LeastNorm
    from .multiblock.model.functions.matrices import indefinite_coordinates
    from .multiblock.proof.convex_qp import ConvexQP
    from .multiblock.proof.prover import Prover
    from .multiblock.proof.reviewer import Reviewer
    from .native.cache import cached
    from .native.kernel import kernel, unsigned
    from .native.primitives import prefetch
    from .native.team import chunk_of
    from .partitioning.edges import each_edge_once
    from .processes.pool import call_in_process
    from .resources import usable_threads
    from .runner.request import RunSettings, for_several_runs, settings_after
    from .runner.result import on_graph, recast, totals

__all__ = [
    "INDEX_LIMIT", "Array", "CompiledLU", "ConvexQP", "Invocation", "LeastNorm", "Matrix",
    "Outcome", "Prover", "Reviewer", "RunSettings", "VertexTable", "blamed_on", "by_id", "cached",
    "call_in_process", "check_file", "check_folder", "check_memory", "checks", "chunk_of",
    "defaults", "each_edge_once", "equilibrated", "first_true", "for_several_runs", "graph_command",
    "graph_files", "graph_options", "indefinite_coordinates", "kernel", "lazy_exports", "located",
    "memory_bytes", "multiblock_options", "on_graph", "parse_fields", "parse_graph", "prefetch",
    "read_table", "read_utf8", "recast", "run_on_graph", "seed_option", "settings_after",
    "shard_contents", "solve_shards", "temporary_folder", "totals", "transpose", "unsigned",
    "usable_threads", "warn_of_header", "warn_of_lookalikes", "why_unparsed",
    "without_negative_zero", "write_folder", "write_table",
]  # fmt: skip

if not TYPE_CHECKING:  # or type checkers would accept any name
    __getattr__, __dir__ = lazy_exports(__name__)
