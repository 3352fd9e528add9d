"""Small made-up runs of the built-in programs, with which `vertexadmm compile` fills the cache.

Each function writes inputs to a folder, and yields command lines. Code is compiled for the way in
which a run is arranged, so they cover threads, workers, and each kind of graph and id.
"""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

Commands = Iterator[list[object]]

# Enough for two workers with threads, and for ordering by degree.
_VERTICES, _EDGES = 40_000, 600_000
# Enough for one worker with threads.
_PEOPLE = 70_000
_ARRANGEMENTS = (
    ["--workers=1", "--threads=2"],
    ["--workers=2", "--threads=2"],
    ["--workers=2", "--partitioner=random"],
)
_FILES = {
    "ring.csv": "source,target,cost\na,b,1\nb,c,2\nc,d,1\nd,e,3\ne,a,2\na,c,4\n",
    "named.csv": "source,target,cost\n0,b,0.5\nb,a,2\nc,0,1\n",
    "wide.txt": "0 5000000000\n5000000000 7\n",
    "gaps.txt": "0 4\n4 1\n3 0\n",
    "values.csv": "id,value\na,1\nb,2\nc,4\nd,8\ne,3\n",
    "calls.csv": "origin,destination\na,d\nb,e\n",
    "rows.csv": "agent,x,z,y\n"
    + "".join(f"{'abcde'[k % 5]},{k % 7},{k % 3},{k}\n" for k in range(30)),
    "routes.min": "p min 4 5\nn 1 3\nn 4 -3\n"
    "a 1 2 0 2 1\na 1 3 0 2 2\na 2 3 0 1 1\na 2 4 0 2 3\na 3 4 0 3 1\n",
    "plan.mps": """NAME PLAN
ROWS
 N cost
 L flour
 G demand
 E batch
COLUMNS
 x cost 1 flour 2
 x demand 1
 y cost 2 flour 1
 y demand 1 batch 1
 z cost 1 batch 1
RHS
 rhs flour 8 demand 5
 rhs batch 4
ENDATA
""",
    "grid.m": """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 1 60 0 0 0 1 1 0 220 1 1.1 0.9;
    3 2 40 0 0 0 2 1 0 220 1 1.1 0.9; 4 1 30 0 0 0 2 1 0 220 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 3 0 0 0 0 1 100 1 100 0];
mpc.branch = [1 2 0 0.1 0 70 0 0 0 0 1 -360 360; 2 3 0 0.1 0 70 0 0 0 0 1 -360 360;
    3 4 0 0.1 0 70 0 0 0 0 1 -360 360; 4 1 0 0.1 0 20 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.01 10 0; 2 0 0 3 0.02 20 0];
""",
}


def graphs(folder: Path, program: str | None = None) -> Commands:
    """The graph programs, or else a user's file."""
    edges = _write_graph(folder)
    programs: list[list[object]] = [[name] for name in ("pagerank", "wcc", "cdlp", "lcc")]
    programs += [["bfs", "--source=0"], ["sssp", "--source=0"]]
    if program:
        programs = [[program, "--max-iter=0", *source] for source in ([], ["--source=0"])]
    for words, arrangement, way in itertools.product(
        programs, _ARRANGEMENTS, ([], ["--undirected"])
    ):
        yield ["run", words[0], edges, *words[1:], *arrangement, *way]
    # To keep an installation short, these are compiled only for one worker.
    more = ("triangles", "kcore", "scc", "louvain", "mst", "betweenness --samples=1")
    for line, way in itertools.product((*more, "pagerank --weighted"), ([], ["--undirected"])):
        if not program:
            yield ["run", *line.split(), edges, *_ARRANGEMENTS[0], *way]
    # These are stored in breadth-first order, and their ids are numbered in other ways.
    _write_files(folder)
    for words, name in itertools.product(programs, ("named.csv", "wide.txt", "gaps.txt")):
        yield ["run", words[0], folder / name, *words[1:]]
    yield ["run", programs[-1][0], folder / "gaps.txt", *programs[-1][1:], "--workers=2"]


def psl(folder: Path) -> Commands:
    from .psl.demo import write_voter_network

    model = write_voter_network(folder, 30_000)
    for arrangement in _ARRANGEMENTS:
        yield ["run", "psl", model, *arrangement, "--tol=0.01"]
    # ADMM is compiled for each width of vector: 1, 4, 8 and 16 for these numbers of classes.
    for classes in (2, 3, 6, 12):
        model = _write_classes(folder, _PEOPLE, classes)
        for arrangement in _ARRANGEMENTS[:2]:
            yield ["run", "psl", model, *arrangement, "--tol=0.01"]
    # Linear hinges and learning have kernels of their own.
    model = _write_classes(folder, 6, 2)
    yield ["run", "psl", model, "--out", folder / "inferred"]
    yield ["run", "psl", model, "--explain", "Votes(0, 0)"]  # and those of solving again
    # So many names make the table of constants grow.
    (folder / "names.txt").write_text("".join(f"name{k}\n" for k in range(1000)))
    named = {"rules": ["1: !Named(A) ^2"], "predicates": {"Named/1": {"targets": ["names.txt"]}}}
    (folder / "names.json").write_text(json.dumps(named))
    yield ["run", "psl", folder / "names.json"]
    yield ["run", "psl", model, "--learn", "--infer", "--out", folder / "learned"]


def solvers(folder: Path) -> Commands:
    _write_files(folder)
    ring = folder / "ring.csv"
    yield ["run", "lp", folder / "plan.mps"]
    yield ["run", "lp", folder / "plan.mps", "--blocks=2"]
    yield ["run", "flow", folder / "routes.min"]
    yield ["run", "dcopf", folder / "grid.m", "--zones=areas"]
    yield ["run", "dcopf", _write_large_grid(folder)]
    yield ["run", "consensus", folder / "rows.csv", "--graph", ring, "--l1=1"]
    yield ["run", "average", ring, "--values", folder / "values.csv"]
    yield ["run", "tree", ring, "--root=a", "--hops=2"]
    yield ["run", "tree", ring, "--commodities", folder / "calls.csv", "--hops=3", "--distributed"]
    yield ["bipartize", ring]


def partitioners(folder: Path) -> Commands:
    edges = _write_graph(folder, shrink=100)
    yield ["partition", edges, "--parts=3", "--compare"]
    yield ["partition", edges, "--parts=3", "--compare", "--bipartite"]
    yield ["partition", edges, "--parts=2,3", "--compare", "--undirected", "--unweighted"]
    yield ["partition", edges, "--parts=2,3", "--compare", "--objective=edge-cut"]
    # So many parts that some are left empty, and have to be filled.
    (folder / "nets.hgr").write_text("3 5\n1 2\n2 3 4\n4 1\n")
    yield ["partition", folder / "nets.hgr", "--parts=5", "--compare", "--out", folder / "list"]
    yield ["partition", edges, "--parts=2", "--shards", folder / "shards"]
    yield ["run", "pagerank", folder / "shards"]


def _write_graph(folder: Path, shrink: int = 1) -> Path:
    import polars as pl

    random, path = np.random.default_rng(0), folder / "edges.txt"
    ends = (_VERTICES // shrink * random.random((2, _EDGES // shrink)) ** 2).astype(int)
    ends[0, 0] = 0
    table = pl.DataFrame({"source": ends[0], "target": ends[1], "weight": ends[0] % 9 + 1})
    table.write_csv(path, include_header=False, separator=" ")
    return path


def _write_classes(folder: Path, people: int, classes: int) -> Path:
    import polars as pl

    person, party = np.divmod(np.arange(people * classes), classes)
    for name, columns in {
        "votes": [person, party],
        "truth": [person, party, 1 * (party == 0)],
        "knows": [np.arange(people - 1), np.arange(1, people)],
    }.items():
        table = pl.DataFrame(columns)
        table.write_csv(folder / f"{name}.txt", include_header=False, separator="\t")
    rules = [
        "1: Knows(A, B) & Votes(A, P) -> Votes(B, P)",
        "1: !Votes(A, '0') ^2",
        "Votes(A, +P) = 1 .",
    ]
    predicates = {
        "Knows/2": {"observations": ["knows.txt"]},
        "Votes/2": {"targets": ["votes.txt"], "truth": ["truth.txt"]},
    }
    path = folder / "classes.json"
    path.write_text(json.dumps({"rules": rules, "predicates": predicates}))
    return path


def _write_large_grid(folder: Path, buses: int = 1_000) -> Path:
    """A ring, with enough buses that its zones are condensed."""
    tables = {
        "bus": [f"{k} 1 1 0 0 0 1 1 0" for k in range(buses)],
        "gen": [f"{k} 0 0 0 0 1 100 1 200 0" for k in range(0, buses, 100)],
        "branch": [f"{k} {(k + 1) % buses} 0 0.01 0 90 0 0 0 0 1" for k in range(buses)],
        "gencost": [f"2 0 0 2 {10 + k} 0" for k in range(buses // 100)],
    }
    text = "".join(f"mpc.{name} = [{'; '.join(rows)}];\n" for name, rows in tables.items())
    (path := folder / "large.m").write_text(f"function mpc = large\nmpc.baseMVA = 100;\n{text}")
    return path


def _write_files(folder: Path) -> None:
    for name, content in _FILES.items():
        (folder / name).write_text(content)
