"""The stated limits, past which input is refused. Light to import."""

from collections.abc import Sequence
from pathlib import Path

from .errors import InputError
from .resources import memory_bytes as memory_bytes
from .resources import memory_limit_text as memory_limit_text

#: Vertices and edges are numbered in 32 bits: narrow indices halve the memory traffic.
INDEX_LIMIT = 2**31 - 2**10
MAX_WORKERS = 256
MAX_THREADS = 512
#: Of a field's vectors. Their operations are unrolled, so wider ones take long to compile.
MAX_WIDTH = 256
#: How many messages a vertex's inbox may hold, unless the program declares another limit.
MAX_INBOX = 1_000_000
#: Parts are numbered in 16 bits.
MAX_PARTS = 65_535
#: In a list of seeds, or of numbers of parts.
MAX_LISTED_NUMBERS = 10_000

#: The columns of an edge list, and of any other table. A matrix or an adjacency list has no limit.
MAX_EDGE_COLUMNS, MAX_TABLE_COLUMNS = 1000, 10_000
#: Past its first `GZIP_FREE_BYTES`, a gzip file may unpack to this many times its own size.
MAX_GZIP_RATIO, GZIP_FREE_BYTES = 200, 1 << 26
#: Of an edge list that is read in pieces.
MAX_LINE_BYTES, MAX_LINES = 1 << 26, 2**32 - 2
#: How many weights a vertex has in a METIS file, and how large one is in an hMETIS file.
MAX_METIS_WEIGHTS, MAX_HMETIS_WEIGHT = 1024, 2**31 - 1

#: Products and squares of a `HingeProblem`'s numbers stay finite below this.
MAX_HINGE_NUMBER = 1e50

#: The kinds of an `admm.Problem`. Each is compiled into every step.
MAX_KINDS = 32

#: The iterates that Anderson acceleration remembers.
MAX_ANDERSON_MEMORY = 200
#: How many times its usual work a search may be asked to do.
MAX_EFFORT = 1e6
#: To bipartize more, HiGHS spends longer on presolving than any sensible time limit.
MAX_MILP_EDGES = 200_000
#: Larger numbers would drown HiGHS's tolerances.
MAX_MILP_PRICE = 1e9


# What things take in memory, so that input that cannot fit is refused before it is built.
# About the least for a graph, its shards and one small program together.
_BYTES_PER_VERTEX, _BYTES_PER_EDGE = 64, 16
#: The least for a variable of a multiblock problem, and for an entry of a Gram matrix.
MULTIBLOCK_BYTES_PER_VARIABLE, GRAM_BYTES_PER_ENTRY = 400, 100


def check_size(
    sizes: Sequence[int], edges: int, file: Path | None = None, line: int | None = None
) -> None:
    """Refuse a graph that could not be held, before anything is allocated for it."""
    for count, things in ((max(sizes), "vertices"), (edges, "edges")):
        if count > INDEX_LIMIT:
            cause = f"{count:,} {things} are more than the limit of {INDEX_LIMIT:,}"
            raise InputError(cause, file, line)
    needed = _BYTES_PER_VERTEX * sum(sizes) + _BYTES_PER_EDGE * edges
    check_memory(needed, f"{sum(sizes):,} vertices and {edges:,} edges", file, line)


def check_memory(
    needed: float, things: str, file: Path | None = None, line: int | None = None
) -> None:
    """Refuse input that would not fit in `memory_bytes`, before anything is allocated for it.

    Args:
        needed: An estimate, in bytes.
        things: What needs them, in the plural: "40 agents".
        file: The input to name in the error.
        line: Its line.
    """
    if needed > (memory := memory_bytes()):
        cause = f"{things} need about {needed / 1e9:.1f} GB of memory"
        raise InputError(f"{cause}; {memory_limit_text(memory)}", file, line)


def check_columns(count: int, limit: int, file: Path, line: int) -> None:
    if count > limit:
        raise InputError(f"{count:,} columns are more than the limit of {limit:,}", file, line)
