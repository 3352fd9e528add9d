"""Checkpoints that release 0.1.0 saved of the graph programs, whose code has changed since."""

import logging
import shutil

import graph_answers as answers
import numpy as np
import pytest
from cluster_programs import random_graph
from support import STORED
from vertexadmm.programs import BreadthFirstSearch, Clustering, Components, PageRank, ShortestPaths

import vertexadmm as vx

GRAPH = random_graph(edges=110)
HOPS = np.minimum(answers.distances(GRAPH, [50], unweighted=True), 2.0**63)
CASES = {
    "bfs": (BreadthFirstSearch, {"sources": [50]}, "hops", HOPS),
    "sssp": (ShortestPaths, {"sources": [50]}, "distance", answers.distances(GRAPH, [50])),
    "pagerank": (PageRank, {}, "rank", answers.ranks(GRAPH, 200)),
    "wcc": (Components, {}, "component", answers.components(GRAPH)),
    "lcc": (Clustering, {}, "coefficient", answers.clustering(GRAPH)),
}


@pytest.mark.parametrize("name", CASES)
def test_it_resumes(tmp_path, caplog, name):
    program, settings, field, expected = CASES[name]
    folder = shutil.copytree(STORED / f"checkpoint-1-{name}", tmp_path / name)
    with pytest.raises(vx.InputError, match="this checkpoint is of a run with"):
        vx.run(program(), random_graph(), checkpoint=folder, resume=True, **settings)
    with caplog.at_level(logging.INFO, "vertexadmm"):
        result = vx.run(program(), GRAPH, checkpoint=folder, resume=True, **settings)
    assert (
        "only its values" if name in ("lcc", "wcc") else "resuming from iteration 2"
    ) in caplog.text
    assert result[field] == pytest.approx(expected)


def test_a_search_from_another_source_is_refused(tmp_path):
    folder = shutil.copytree(STORED / "checkpoint-1-bfs", tmp_path / "saved")
    with pytest.raises(vx.InputError, match=r"other options or data \(the sources\)"):
        vx.run(BreadthFirstSearch(), GRAPH, checkpoint=folder, resume=True, sources=[1])
