"""Sets of vertices that are large enough to need all three levels."""

import numpy as np
import pytest
from vertexadmm.programs import BreadthFirstSearch, ShortestPaths

import vertexadmm as vx
from vertexadmm.engine import bitsets
from vertexadmm.engine.runtime import python_views
from vertexadmm.native.kernel import kernel

GROUP = 64**3
# The first and the last vertex of words, blocks and groups of blocks.
EDGE_CASES = [0, 63, 64, 4095, 4096, GROUP - 1, GROUP, 3 * GROUP - 1, 3 * GROUP + 4096]
SIZE = EDGE_CASES[-1] + 1


@pytest.mark.parametrize("size", [1, 4095, 4096, GROUP - 1, GROUP, GROUP + 1, SIZE])
def test_a_set_is_copied_and_cleared_whole(size):
    mask = np.isin(np.arange(size), [*EDGE_CASES, size - 1])
    source, copy = bitsets.set_of(mask, size), bitsets.empty_set(size)
    assert kernel(bitsets.add_all)(source, copy) == mask.sum()
    assert bitsets.members(copy).tolist() == np.flatnonzero(mask).tolist()
    assert np.array_equal(copy, source)
    kernel(bitsets.clear)(copy)
    assert not copy.any()


@pytest.mark.parametrize("program", [BreadthFirstSearch, ShortestPaths])
@pytest.mark.parametrize("settings", [{"threads": 1}, {"threads": 3}])
def test_searches_reach_every_block(program, settings):
    """A hub's leaves are spread over all blocks, and each has a tail of one edge."""
    leaves = np.arange(1, SIZE - 1, 2)
    graph = vx.Graph(np.r_[0 * leaves, leaves], np.r_[leaves, leaves + 1])
    result = vx.run(program(), graph, sources=[0], **settings)
    found = result["distance" if program is ShortestPaths else "hops"]
    assert found[0] == 0 and (found[1::2] == 1).all() and (found[2::2] == 2).all()


def test_plain_python_wakes_the_last_word_of_a_block():
    vertices = bitsets.empty_set(SIZE)
    for v in EDGE_CASES:
        python_views.add(vertices, v)
    assert np.array_equal(vertices, bitsets.set_of(np.isin(np.arange(SIZE), EDGE_CASES), SIZE))
