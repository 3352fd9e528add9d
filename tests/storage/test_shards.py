"""A run from shards gives what a run on the whole graph gives."""

import gzip
import json
import shutil
from pathlib import Path

import msgpack
import numpy as np
import polars as pl
import pytest
from cluster_programs import random_graph
from launching import PROGRAMS, command, launch, needs_mpi, write_edges
from support import EXAMPLE, STORED, read_results

import vertexadmm as vx
from vertexadmm.formats.container import Stored, save
from vertexadmm.formats.graphs import chunks
from vertexadmm.storage.shard_files import ShardSet


def rows(text):
    return sorted(line.split("\t") for line in text.splitlines())


def shard(source, folder, *words, parts=3):
    command("partition", source, "--parts", parts, "--shards", folder, *words)
    return folder


def edges_in(folder):
    """The edge list that shards hold, put together without the code that runs from them."""
    shards, found, ids = ShardSet(folder), {}, [[], []]
    last = len(shards.sizes) - 1
    for part in range(shards.parts):
        with shards.open(part, folder) as stored:
            for side in range(last + 1):
                if f"ids side {side}" in stored:
                    ids[side] += stored.array(f"ids side {side}").tolist()
                else:
                    ids[side] += msgpack.unpackb(stored.array(f"names side {side}"))
            sources = np.repeat(stored.array("numbers side 0"), np.diff(stored.array("offsets")))
            targets = stored.array(f"numbers side {last}")[stored.array("targets")]
            columns = [stored.array(n) for n in sorted(stored) if n.startswith("column edges")]
            table = zip(*(x.tolist() for x in (sources, targets, *columns)), strict=True)
            found.update(zip(stored.array("numbers edges").tolist(), table, strict=True))
    return ids[: last + 1], [found[row] for row in range(shards.edges)]


def edges_of(graph):
    columns = [graph.edge_data[name] for name in sorted(graph.edge_data)]
    table = zip(*(x.tolist() for x in (*graph.edge_ends(), *columns)), strict=True)
    return [ids.array.tolist() for ids in graph._ids], list(table)


@pytest.fixture(scope="module")
def edges(tmp_path_factory):
    return write_edges(tmp_path_factory.mktemp("graph"), random_graph(80, 130))


@pytest.mark.parametrize(
    ("program", "how"),
    [
        (["sssp", "--source", 7, "--source", 13], ["--method", "greedy"]),
        (["wcc"], ["--stream"]),
        (["lcc", "--undirected"], ["--stream", "--undirected"]),
        ([f"{PROGRAMS}:Slow", "--set", "heat={7: 5, 100: 9}"], ["--method", "ranges"]),
    ],
)
def test_any_program_runs_from_shards(tmp_path, edges, program, how):
    whole = command("run", program[0], edges, *program[1:])
    assert rows(command("run", program[0], shard(edges, tmp_path, *how), *program[1:])) == rows(
        whole
    )
    assert whole


SIDED = """
import vertexadmm as vx
class Fields(vx.Program):
    load = vx.EdgeField(int)
    best = vx.VertexField("vertex", side="left", initial=-1)
    count = vx.VertexField(int, side="right")
    compiled, visits_all = False, True
class Left(Fields):
    side, combine = "left", "max"
    def gather(self, v, edge, other):
        return self.number[other]
    def apply(self, v, most):
        self.best[v] = most if most % 2 else -1
    def scatter(self, v, edge, other, outcome):
        self.load[edge] = self.degree[v] * 100 + self.degree[other] + self.weight[edge]
class Right(Fields):
    side = "right"
    def gather(self, v, edge, other):
        return self.load[edge]
    def apply(self, v, total):
        self.count[v] = total
class Both(Fields):
    steps = (Left, Right)
class OnlyEdges(Fields):
    steps, outputs = (Left, Right), ("load",)
"""


@pytest.mark.parametrize(("name", "how"), [("Both", "--stream"), ("OnlyEdges", "--method=bicut")])
def test_sides_edge_fields_and_text_ids(tmp_path, name, how):
    (tmp_path / "sided.py").write_text(SIDED)
    pairs = zip(*random_graph(20, 50).edge_ends(), strict=True)
    (source := tmp_path / "e.csv").write_text(
        "source,target,weight\n" + "".join(f"é {a},b{b},{a % 3}\n" for a, b in pairs)
    )
    words = ["run", f"{tmp_path}/sided.py:{name}", "--iterations", 1]
    folder = shard(source, tmp_path / "shards", "--bipartite", how)
    assert rows(command(*words, folder)) == rows(command(*words, source))


def test_each_worker_writes_its_part_and_stale_parts_go(tmp_path, edges):
    out, folder = tmp_path / "ranks.parquet", tmp_path / "shards"
    for parts in (3, 1):
        command("run", "pagerank", shard(edges, folder, "--stream", parts=parts), "--out", out)
        assert sorted(f.name for f in out.iterdir()) == [
            f"part-0000{k}.parquet" for k in range(parts)
        ]
        assert len(list(folder.iterdir())) == parts + 1
        found = dict(pl.read_parquet(out).rows())
        whole = {int(id): float(rank) for id, rank in rows(command("run", "pagerank", edges))}
        assert found == pytest.approx(whole)


@pytest.mark.slow
def test_a_checkpoint_passes_between_shards_and_the_whole_graph(tmp_path, edges, caplog):
    words = ["run", f"{PROGRAMS}:Slow", "--checkpoint", tmp_path / "saved", "--resume", "--json"]
    for source, limit in [(shard(edges, tmp_path / "s", "--method=random"), 5), (edges, 10)]:
        assert json.loads(command(*words, source, "--max-iter", limit))["iterations"] == limit
    assert json.loads(command(*words, edges, "--max-iter", 0))["iterations"] == 10
    resumed = command(*words[:-1], shard(edges, tmp_path / "s", "--method=ranges", parts=2))
    assert rows(resumed) == rows(command(*words[:2], edges))


@pytest.fixture(scope="module")
def whole_model(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    summary = json.loads(command("run", "psl", EXAMPLE, "--tol", 1e-8, "--json", "--out", out))
    return summary["objective"], read_results(out)


@needs_mpi
def test_psl_from_shards_under_mpi(tmp_path, whole_model):
    folder, out = shard(EXAMPLE, tmp_path / "shards", "--method", "ranges"), tmp_path / "out"
    done = launch("run", "psl", folder, "--tol", 1e-8, "--json", "--out", out, ranks=3)
    assert json.loads(done.stdout)["objective"] == pytest.approx(whole_model[0], rel=1e-7)
    parts = [read_results(part) for part in out.iterdir()]
    assert len(parts) == 3
    assert sum(map(len, parts)) == len(whole_model[1])
    assert parts[0] | parts[1] | parts[2] == pytest.approx(whole_model[1], abs=1e-5)


@pytest.mark.parametrize("version", [1, 2])
def test_every_format_still_runs(version):
    assert rows(command("run", "wcc", STORED / f"shards-{version}")) == [
        list(x) for x in ("aa", "ba", "ca", "dd", "ed")
    ]
    # Minimise 2 (0.9 - a)^2 + (a - b)^2 + b^2.
    lines = command("run", "psl", STORED / f"shards-{version}-psl", "--tol", 1e-9).splitlines()
    values = {atom: float(value) for atom, value in (line.split(" = ") for line in lines)}
    assert values == pytest.approx({"LIKES('ann')": 0.72, "LIKES('bob')": 0.36}, abs=1e-4)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["wcc", "--workers", 3], "2 shards need as many workers, not 3"),
        (["wcc", "--partitioner", "random"], "partitioned already"),
        (["wcc", "--undirected"], "these shards are directed"),
        (["wcc", "--out", PROGRAMS], "--out names a folder"),
        (["bfs", "--source", "z"], "no vertex 'z'"),
        (["sssp", "--source", "a"], "the weight -1 is negative"),
        (["psl"], "not of a PSL model"),
        (["psl", "--learn", "-"], "--learn needs the model itself"),
    ],
)
def test_what_does_not_fit_the_shards_is_refused(words, cause):
    with pytest.raises(vx.InputError, match=cause):
        command("run", words[0], STORED / "shards-1", *words[1:])


@pytest.mark.parametrize("damage", ["cut", "missing", "foreign", "index"])
def test_a_damaged_shard_is_refused_by_name(tmp_path, damage):
    folder = shutil.copytree(STORED / "shards-1", tmp_path / "shards")
    file = folder / ("shards" if damage == "index" else "shard-00001")
    content = (STORED / "shards-1-psl" / file.name if damage == "foreign" else file).read_bytes()
    file.write_bytes(content if damage == "foreign" else content[:-1])
    if damage == "missing":
        file.unlink()
    with pytest.raises(vx.InputError, match=f"{file}: "):
        command("run", "wcc", folder, "--out", tmp_path / "out")
    assert list(tmp_path.iterdir()) == [folder]


def test_an_edge_out_of_range_never_reaches_compiled_code(tmp_path, edges):
    folder = shard(edges, tmp_path, "--stream", parts=1)

    def rewrite(name, kind, header=(), arrays=()):
        with Stored(folder / name, kind) as stored:
            kept = {key: stored.array(key) for key in stored}
        return save(folder / name, kind, stored.header | dict(header), kept | dict(arrays))

    checksum = rewrite("shard-00000", "shard", arrays={"targets": np.full(130, 10**9, np.int32)})
    rewrite("shards", "shards", header={"checksums": [checksum]})
    with pytest.raises(vx.InputError, match="shard-00000: this shard is damaged"):
        command("run", "wcc", folder)


def edge_text(seed):
    lines = [
        f"{a} {b} {a / 4}" for a, b in zip(*random_graph(30, 90, seed).edge_ends(), strict=True)
    ]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (edge_text(1).encode(), {"undirected": True}),
        (edge_text(2).encode(), {"bipartite": True}),
        (gzip.compress(("# a note\n" * 40 + edge_text(3) + "\n# more\n" * 40).encode()), {}),
        ((edge_text(4) + "late 007 1\n").replace("\n", "\r\n").encode("utf-16"), {}),
        (("weight,to,from\n" + edge_text(5).replace(" ", ",")).replace("\n", "\r").encode(), {}),
        (edge_text(6).replace("1", "10000000000").rstrip().encode(), {}),
        (b"", {}),
    ],
    ids=["undirected", "bipartite", "gzip", "late text", "header", "sparse ids", "empty"],
)
def test_streaming_reads_what_reading_whole_reads(tmp_path, monkeypatch, content, options):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 201)
    (source := tmp_path / "edges.txt").write_bytes(content)
    folder = shard(source, tmp_path / "shards", "--stream", *(f"--{name}" for name in options))
    assert edges_in(folder) == edges_of(vx.read_graph(source, **options))
    assert sorted(tmp_path.iterdir()) == [source, folder]


def test_streaming_reads_parquet_and_keeps_the_balance(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 800)
    sources, targets = random_graph(300, 2000).edge_ends()
    pl.DataFrame({"source": sources, "target": targets}).write_parquet(
        source := tmp_path / "e.parquet"
    )
    words = ["partition", source, "--parts", 70, "--json"]
    streamed = json.loads(command(*words, "--stream", "--shards", tmp_path / "shards"))
    assert edges_in(tmp_path / "shards") == edges_of(vx.read_graph(source))
    assert streamed["imbalance"] <= 0.03
    hashed = json.loads(command(*words, "--method", "random"))
    assert streamed["replication_factor"] < 0.6 * hashed["replication_factor"]


def test_a_full_disk_under_a_stream_is_named(tmp_path, edges, monkeypatch):
    opened = Path.open
    monkeypatch.setattr(
        Path, "open", lambda p, *a, **k: opened(Path("/dev/full") if a == ("ab",) else p, *a, **k)
    )
    with pytest.raises(OSError, match=f"cannot hold the edges.*No space left.*{tmp_path.name}"):
        shard(edges, tmp_path / "shards", "--stream")
    assert not list(tmp_path.iterdir())


def test_a_bad_line_late_in_a_stream_is_named_and_nothing_is_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 201)
    folder = shutil.copytree(STORED / "shards-1", tmp_path / "shards")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    (source := tmp_path / "edges.txt").write_text(edge_text(0) + "1 2 heavy\n")
    with pytest.raises(vx.InputError, match=r"edges\.txt:91: column 3 must be a number"):
        shard(source, folder, "--stream")
    assert {file: file.read_bytes() for file in folder.iterdir()} == before
