"""A run that starts from another's snapshot goes on as that one would have."""

import numpy as np
import pytest
from vertexadmm.programs import ShortestPaths as ByPriority

import vertexadmm as vx
from vertexadmm.runner.in_memory import Placement, run_placed


class ShortestPaths(ByPriority):
    priority = None


@pytest.mark.parametrize("workers", [(1, 1), (3, 1), (2, 3)])
def test_a_run_in_two_halves_equals_the_whole(workers):
    rng = np.random.default_rng(0)
    graph = vx.Graph(*rng.integers(0, 300, (2, 900)), weights=rng.random(900))
    sources = graph.ids()[:1].tolist()
    whole = vx.run(ShortestPaths(), graph, sources=sources)

    placement = Placement(graph)
    settings = {"sources": sources, "workers": workers[0], "max_iter": 4}
    first, state = run_placed(ShortestPaths(), placement, settings, keep_state=True)
    settings = {"sources": sources, "workers": workers[1]}
    second, _ = run_placed(ShortestPaths(), placement, settings, start=state)
    assert (first.status, second.status) == ("iteration_limit", "converged")
    assert np.array_equal(second["distance"], whole["distance"])
    assert first.vertex_updates + second.vertex_updates == whole.vertex_updates
