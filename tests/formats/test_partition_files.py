import hashlib

import msgpack
import numpy as np
import pytest
from support import STORED

import vertexadmm as vx
from vertexadmm.formats.assignments import edge_assignment, vertex_assignment
from vertexadmm.formats.hmetis import read_hmetis
from vertexadmm.formats.output import write_table
from vertexadmm.formats.saved_partition import encode_partition
from vertexadmm.partitioning import check_partitioner, parts_of, place_edges, place_vertices

#: Written by the first release, for RING. It must never be regenerated.
FORMAT_1 = STORED / "partition-1.parts"
RING = vx.Graph([0, 1, 2, 3, 4, 5], [1, 2, 3, 4, 5, 0])
MAGIC = b"vertexadmm partition\n"


@pytest.fixture
def write(tmp_path):
    def write(content, name="file"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("content", "vertex_weights", "hyperedge_weights"),
    [
        ("2 4\n1 2\n2 3 3", [1, 1, 1, 1], [1, 1]),
        ("\ufeff% note\r\n2 4 1\r\n5 1\t2 \r\n\r\n% more\r\n0 2 3 3\r\n\r\n", [1, 1, 1, 1], [5, 0]),
        ("2 4 10\n1 2\n2 3 3\n7\n0\n8\n9\n", [7, 0, 8, 9], [1, 1]),
        ("2 4 11\n5 1 2\n6 2 3 3\n7\n0\n8\n9\n", [7, 0, 8, 9], [5, 6]),
    ],
)
def test_hmetis_forms(write, content, vertex_weights, hyperedge_weights):
    graph = read_hmetis(write(content))
    assert graph.sizes == (4, 2)
    assert [ends.tolist() for ends in graph.edge_ends()] == [[0, 1, 1, 2, 2], [0, 0, 1, 1, 1]]
    assert graph.vertex_weights.tolist() == vertex_weights
    assert graph.hyperedge_weights.tolist() == hyperedge_weights


@pytest.mark.parametrize(
    ("content", "sizes", "pins"),
    [
        ("0 0", (0, 0), 0),
        ("0 3\n", (3, 0), 0),
        ("2 3\n\n1 2\n", (3, 2), 2),
        ("1 3 1\n4", (3, 1), 0),
    ],
)
def test_hmetis_without_pins(write, content, sizes, pins):
    graph = read_hmetis(write(content))
    assert (graph.sizes, len(graph.targets)) == (sizes, pins)


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", 1, "HYPEREDGES VERTICES"),
        ("1 2 7\n1 2\n", 1, "0, 1, 10 or 11"),
        ("1 99999999999\n1 2\n", 1, "limit"),
        ("3 2\n1 2\n", 1, "declares 3"),
        ("1 2\n1 2\n2\n", 3, "more hyperedges"),
        ("2 2\n1 2\n% note\n0 1\n", 4, "between 1 and 2, not 0"),
        ("1 2\n1 3\n", 2, "between 1 and 2, not 3"),
        ("1 2\n1 x\n", 2, "not 'x'"),
        ("1 2 1\n-1 1 2\n", 2, "hyperedge weight"),
        ("1 2 10\n1 2\n1\n1 2\n", 4, "one vertex weight"),
        ("1 2 10\n1 2\n1\n0.5\n", 4, "vertex weight must be"),
    ],
)
def test_hmetis_errors_name_the_line(write, content, line, cause):
    with pytest.raises(vx.InputError, match=cause) as caught:
        read_hmetis(write(content))
    assert caught.value.line == line


def test_the_first_format_still_opens():
    assert parts_of(FORMAT_1) == parts_of(str(FORMAT_1)) == 3
    assert place_edges(RING, 3, FORMAT_1).tolist() == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize(
    ("graph", "parts", "cause"),
    [
        (RING, 2, "has 3 parts, not 2"),
        (RING, 1, "has 3 parts, not 1"),
        (vx.Graph([0], [1]), 3, "another graph: that had 6 vertices and 6 edges, this has 2"),
        (vx.Graph([0, 1, 2, 3, 4, 5], [1, 2, 3, 4, 5, 1]), 3, "another graph.*other edges"),
        (vx.Graph(*RING.edge_ends(), (6, 6)), 3, "another graph"),
    ],
)
def test_a_saved_partition_fits_only_its_own_graph(graph, parts, cause):
    with pytest.raises(vx.InputError, match=cause) as caught:
        place_edges(graph, parts, FORMAT_1)
    assert caught.value.file == FORMAT_1


def test_the_second_format_still_opens():
    graph = vx.Graph([0, 1, 2, 3], [1, 2, 0, 4])
    assert place_edges(graph, 2, STORED / "partition-2").tolist() == [
        0,
        1,
        0,
        1,
    ]


def test_any_damage_is_noticed(write):
    content = encode_partition(3, [(RING, np.arange(6) % 3)])
    assert place_edges(RING, 3, write(content)).tolist() == [0, 1, 2, 0, 1, 2]
    for place in range(len(content)):
        flipped = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        for damaged in (content[:place], flipped):
            with pytest.raises(vx.InputError):
                place_edges(RING, 3, write(damaged))


@pytest.mark.parametrize(
    ("record", "cause"),
    [({"version": 3}, "newer"), ({"version": 1, "parts": 2, "placements": [{}]}, "damaged")],
)
def test_unknown_contents_are_refused(write, record, cause):
    body = msgpack.packb(record)
    with pytest.raises(vx.InputError, match=cause):
        check_partitioner(write(MAGIC + hashlib.sha256(body).digest() + body))


def test_a_plain_list_places_each_source(write):
    graph, path = vx.Graph([0, 0, 2], [0, 1, 1], (3, 2)), write("2\n0\n1\n")
    assert parts_of(path) == 3
    assert place_edges(graph, 4, path).tolist() == [2, 2, 1]
    with pytest.raises(vx.InputError, match="has 3 parts, not 2"):
        place_edges(graph, 2, path)
    with pytest.raises(vx.InputError, match="another graph: it lists 3 parts, for 6 vertices"):
        place_edges(RING, 3, path)
    with pytest.raises(vx.InputError, match=r":2: not a saved partition.*'-1'"):
        check_partitioner(write("0\n-1\n"))
    with pytest.raises(vx.InputError, match=r":1: not a saved partition.*'0.5'"):
        check_partitioner(write("0.5\n1\n"))
    np.savetxt(path, [1, 0, 2])
    assert place_edges(graph, 3, path).tolist() == [1, 1, 2]


def test_names_and_functions_fix_no_number_of_parts():
    assert parts_of("metis") is parts_of(None) is parts_of("own.py") is parts_of(max) is None
    with pytest.raises(vx.InputError, match="no partitioner 'metiss'; choose from auto, bicut"):
        check_partitioner("metiss")


def test_a_python_file_is_a_partitioner(write):
    path = write(
        "from numpy import full\n"
        "def low(graph, parts): return graph.targets % parts\n"
        "def high(graph, parts, seed): return full(6, seed)\n",
        "two.py",
    )
    assert place_edges(RING, 2, f"{path}:low").tolist() == [1, 0, 1, 0, 1, 0]
    assert place_edges(RING, 2, f"{path}:high", seed=1).tolist() == [1] * 6
    with pytest.raises(vx.InputError, match="defines low, high; choose one"):
        check_partitioner(path)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\n", r"own.py: it must define"),
        ("\ndef broken(:\n", r"own.py:2: "),
        ("def partition(graph, parts):\n    return 1 / 0\n", r"own.py:2: ZeroDivisionError"),
        ("def partition(graph, parts):\n    return [0]\n", r"own.py: .* each of 6 edges"),
    ],
)
def test_a_python_file_is_blamed_for_its_errors(write, source, message):
    with pytest.raises(vx.InputError, match=message):
        place_edges(RING, 2, write(source, "own.py"))


@pytest.mark.parametrize("name", ["parts.tsv", "parts.csv", "parts.tsv.gz"])
@pytest.mark.parametrize("shape", [{}, {"undirected": True}, {"bipartite": True}])
@pytest.mark.parametrize("ids", [[7, -3, 10**12, 0, 5], ["a b", "#tag", 'say "x"', "é,", "007"]])
def test_assignments_are_read_back_as_written(tmp_path, name, shape, ids):
    rng, path = np.random.default_rng(0), tmp_path / name
    ends = [[ids[place] for place in row] for row in rng.integers(5, size=(2, 40))]
    graph = vx.Graph.from_edges(*ends, **shape)
    for placed in (place_edges(graph, 3, "random"), rng.integers(3, size=len(graph.targets))):
        write_table(edge_assignment(graph, placed), path)
        assert np.array_equal(place_edges(graph, 3, path), placed)
    homes = rng.integers(3, size=sum(graph.sizes))
    write_table(vertex_assignment(graph, homes).reverse(), path)
    assert np.array_equal(place_vertices(graph, 3, path), homes)


def test_another_tools_edges_may_come_in_any_order_and_direction(write):
    path = write("\ufeff% by NE\r\n2 1 1\r\n\r\n0 1 2\r\n")
    graph = vx.Graph([0, 1], [1, 2], undirected=True)
    assert graph.targets.tolist() == [1, 2, 0, 1]
    assert place_edges(graph, 3, path).tolist() == [2, 1, 2, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0\t1\n9\t0\n", ":2: the graph has no vertex '9'"),
        ("0\t1\n1\t0\n0\t1\n", ":3: vertex '0' is listed twice"),
        ("0\t1\n2\t0\n", "no part for vertex '1'"),
        ("0\t1\t0\n2\t1\t0\n", ":2: the graph has no edge from '2' to '1'"),
        ("0\t1\t0\n0\t1\t1\n", ":2: the graph has no further edge"),
        ("0\t1\t0\n", "no part for the edge from '1' to '2'"),
        ("0\t1\n1\n2\t1\n", ":2: expected a vertex and its part"),
    ],
)
def test_an_assignment_must_name_everything_once(write, content, message):
    with pytest.raises(vx.InputError, match=message):
        place_edges(vx.Graph([0, 1], [1, 2]), 2, write(content))
