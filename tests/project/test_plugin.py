"""The example plug-in installs as anyone's would, and is what docs/plugins.md shows."""

import json
import os
import re
import shutil
import subprocess
import sys

import igraph
import numpy as np
import pytest
from support import ROOT, cli

SOURCE = ROOT / "examples" / "plugin"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(SOURCE, folder / "source")  # building writes beside the source
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    pip = [sys.executable, "-m", "pip", "install", *offline, "--target", folder / "site", source]
    subprocess.run(pip, check=True, capture_output=True)
    return os.environ | {"PYTHONPATH": str(folder / "site")}


@pytest.fixture
def graph(tmp_path):
    ends = np.random.default_rng(0).integers(200, size=(420, 2))
    graph = igraph.Graph(200, ends.tolist()).simplify()
    graph.write_edgelist(str(tmp_path / "edges.txt"))
    return graph


def test_its_program_runs_on_its_partitioner(installed, graph, tmp_path):
    options = ["--k", 3, "--workers", 2, "--partitioner", "lightest"]
    done = cli("run", "kcore", tmp_path / "edges.txt", *options, env=installed)
    assert done.returncode == 0, done.stderr
    rows = map(str.split, done.stdout.splitlines())
    core = {int(vertex) for vertex, value in rows if value == "true"}
    assert core == set(np.flatnonzero(np.array(graph.coreness()) >= 3)) and 20 < len(core) < 180


def test_its_partitioner_is_compared_with_ours(installed, graph, tmp_path):
    methods = ["--method", "lightest", "--method", "ranges"]
    done = cli("partition", tmp_path / "edges.txt", "--parts", 4, *methods, "--json", env=installed)
    rows = {row["method"]: row for row in json.loads(done.stdout)["methods"]}
    assert rows.keys() == {"lightest", "ranges"} and rows["lightest"]["imbalance"] < 0.1


def test_it_takes_the_place_of_our_program_only_once_it_is_installed(installed):
    assert "--k " in cli("run", "kcore", "--help", env=installed).stdout
    assert "--k " not in cli("run", "kcore", "--help").stdout


def test_the_manual_quotes_it_truly():
    page = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")
    quoted = re.findall(r'```\w+ title="(.+?)"\n(.*?)```', page, re.S)
    assert len(quoted) >= 3
    for name, text in quoted:
        assert text in (SOURCE / name).read_text(encoding="utf-8")
