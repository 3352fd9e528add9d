"""The parser for tables of whole numbers, and the building of adjacency lists on threads."""

import re

import numpy as np
import pytest

import vertexadmm as vx
from vertexadmm.formats.tables.integers import parse_integers
from vertexadmm.native.parallel import thread_limit

pytestmark = pytest.mark.usefixtures("tiny_chunks")
NUMBER = rb"(0|[1-9][0-9]{0,17})"


@pytest.mark.parametrize("threads", [1, 5])
def test_it_agrees_with_python_or_declines(threads):
    rng, accepted = np.random.default_rng(threads), 0
    for _ in range(600):
        rows = rng.integers(
            10 ** rng.integers(1, rng.choice([3, 10, 19]), (rng.integers(1, 90), 2))
        )
        text = bytearray("".join(f"{a},{b}\n" for a, b in rows).encode()[: rng.choice([-1, None])])
        if rng.random() < 0.5:
            text[rng.integers(len(text))] = rng.choice([*b"0099,\n /:-.", rng.integers(256)])
        with thread_limit(threads):
            columns = parse_integers(bytes(text), ",", 2)
        lines = text.removesuffix(b"\n").split(b"\n")
        if all(re.fullmatch(NUMBER + b"," + NUMBER, line) for line in lines):
            assert columns.T.tolist() == [list(map(int, line.split(b","))) for line in lines]
            accepted += 1
        else:
            assert columns is None
    assert 300 < accepted < 500


def test_ids_on_both_sides_of_32_bits(read):
    graph = read(f"5 {2**31 - 1}\n{2**31} 5\n")
    assert graph.ids().tolist() == [5, 2**31 - 1, 2**31]
    assert read(f"{2**31 - 2} {2**31 - 1}\n").ids().dtype == np.int64


@pytest.mark.parametrize("undirected", [False, True])
def test_threads_keep_the_order_of_the_edges(undirected):
    sources, targets = np.random.default_rng(0).integers(30, size=(2, 2000))
    with thread_limit(5):
        graph = vx.Graph(sources, targets, undirected=undirected)
    back = (sources != targets) & undirected
    ends = np.r_[sources, targets[back]], np.r_[targets, sources[back]]
    assert np.array_equal(graph.edge_ends(), ends)
    assert np.array_equal(graph.targets, ends[1][np.argsort(ends[0], kind="stable")])
