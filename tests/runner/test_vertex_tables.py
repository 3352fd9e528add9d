"""`vertices=` and `--vertices`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import cli

import vertexadmm as vx
from vertexadmm import programs

GRAPH = vx.Graph.from_edges(["a", "b"], ["b", "c"])


class Kept(vx.Program):
    heat = vx.VertexField(float, initial=-1)
    rank = vx.VertexField("int8")
    boss = vx.VertexField("vertex", initial=-1)
    at = vx.VertexField(float, shape=2)

    def apply(self, v):
        pass


def run(tmp_path, table, graph=GRAPH, program=None):
    if isinstance(table, str):
        (tmp_path / "v.csv").write_text(table)
        table = tmp_path / "v.csv"
    return vx.run(program or Kept(), graph, vertices=table, compiled=False)


@pytest.mark.parametrize(
    "table",
    [
        "id,heat\nc,2.5\na,1\n",
        "\ufeffHeat;Node\r\n2,5;c\r\n;b\r\n1;a\r\n",
        "# measured\nplace\theat\nc\t2.5\nb\tNA\na\t1\n",
        ",node,heat\n,c,2.5\n,b,n/a\n,a,1\n",
        ",id,heat\n0,c,2.5\n1,a,1\n",
        pl.DataFrame({"heat": [2.5, None, 1], "id": ["c", "b", "a"]}),
        pd.DataFrame({"heat": [2.5, np.nan, 1]}, index=["c", "b", "a"]),
        pd.DataFrame({"node": ["c", "a"], "heat": [2.5, 1]}),
    ],
    ids=range(8),
)
def test_values_go_by_id(tmp_path, table):
    assert run(tmp_path, table)["heat"].tolist() == [1, -1, 2.5]


def test_leftover_row_numbers_and_fields_are_not_taken_for_ids(tmp_path):
    graph, frame = vx.Graph([0], [2]), pd.DataFrame({"node": [2, 1, 0], "heat": [5.0, 6, 7]})
    assert run(tmp_path, frame[frame.heat != 6], graph)["heat"].tolist() == [7, -1, 5]
    with pytest.raises(vx.InputError, match="the index or the column user"):
        run(tmp_path, frame.rename(columns={"node": "user"}), graph)
    labelled = type("Labelled", (Kept,), {"label": vx.VertexField(int)})()
    assert run(tmp_path, "user,label\n0,2\n", graph, labelled)["label"].tolist() == [2, 0, 0]


def test_a_result_can_be_the_next_runs_table(tmp_path):
    first = run(tmp_path, "id,rank,boss,at_0,at_1\nb,3,c,1,2\na,true,,5,6\n")
    assert first.to_frame().row(1) == ("b", [1, 2], "c", -1, 3)
    first.to_frame().write_parquet(tmp_path / "v.parquet")
    for table in (first.to_frame(), tmp_path / "v.parquet"):
        assert run(tmp_path, table).to_frame().equals(first.to_frame())


def test_an_id_without_edges_is_a_vertex(tmp_path, caplog):
    graph = vx.Graph.from_edges([10], [30], weights=[4], undirected=True)
    result = run(tmp_path, "id,heat\n20,2\n10.0,1\n", graph)
    assert result.ids().tolist() == [10, 20, 30] and result["heat"].tolist() == [1, 2, -1]
    assert "1 of the ids, such as '20', are vertices without edges" in caplog.text
    (tmp_path / "ids.txt").write_text("10\n20\n30\n")
    found = vx.run(programs.ShortestPaths(), graph, sources=[30], vertices=tmp_path / "ids.txt")
    assert found["distance"].tolist() == [4, np.inf, 0]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("id,heat\na,1\nb,warm\n", "v.csv:3: heat must be a number, not 'warm'"),
        ("id,heat\na,1\na,2\n", "v.csv:3: the id 'a' has a row already"),
        ("id,heat\na,1\nB,2\n", "v.csv:3: the graph has no vertex 'B', but it has 'b'"),
        ("id,heat\nx,1\n", "v.csv:2: the graph has no vertex 'x'"),
        ("id,rank\na,300\n", "v.csv:2: rank does not fit in int8"),
        ("id,rank\na,1.5\n", "v.csv:2: rank must be a 64-bit integer"),
        ("id,boss\na,z\n", "v.csv:2: the graph has no vertex 'z'"),
        ("id,at_0\na,1\n", "needs the column at_1 too"),
        ("id,warmth\na,1\n", "Kept has no field for warmth; it has"),
        ("", "has no rows"),
        ("a,1\nb,2\n", "a header must name the columns"),
    ],
)
def test_a_mistake_is_named(tmp_path, table, cause):
    with pytest.raises(vx.InputError, match=cause):
        run(tmp_path, table)


def test_a_built_in_program_refuses_first_values(tmp_path):
    with pytest.raises(vx.InputError, match="PageRank works out rank"):
        run(tmp_path, "id,rank\na,1\n", program=programs.PageRank())


PROGRAM = """
import vertexadmm as vx
class Heat(vx.Program):
    heat = vx.VertexField(float)
    def gather(self, v, edge, other):
        return self.heat[other]
    def apply(self, v, total):
        self.heat[v] += total
"""


@pytest.mark.slow
def test_the_command_takes_a_table_for_a_file_and_for_shards(tmp_path):
    for name, content in {"heat.py": PROGRAM, "g.txt": "1 2\n2 3\n", "v.txt": "1 5\n2 1\n"}.items():
        (tmp_path / name).write_text(content)
    cli("partition", "g.txt", "--parts=2", "--shards", "shards", cwd=tmp_path, check=True)
    for graph in ("g.txt", "shards"):
        ended = cli("run", "heat.py", graph, "--vertices", "v.txt", cwd=tmp_path, check=True)
        assert sorted(ended.stdout.splitlines()) == ["1\t5.0", "2\t6.0", "3\t1.0"]
