"""Checkpoints and partitions of release 0.1.0 open, though it ordered ground rules otherwise."""

import json
import logging
import re
import shutil

import polars as pl
import pytest
import stored_model
from support import STORED, cli
from vertexadmm.programs.psl import Model

from vertexadmm import Checkpoints, InputError

PARTITION = STORED / "partition-2-psl"


@pytest.fixture
def path(tmp_path):
    return stored_model.write(tmp_path)


@pytest.fixture
def checkpoint(tmp_path):
    return shutil.copytree(STORED / "checkpoint-1-psl", tmp_path / "saved")


def test_the_command_takes_the_partition(path):
    done = cli("run", "psl", path, "--partitioner", PARTITION, "--json")
    assert "in release 0.1.0's order" in done.stderr
    expected = Model.read(path).infer().objective
    assert json.loads(done.stdout)["objective"] == pytest.approx(expected, rel=1e-3)


def test_a_model_resumes_and_still_names_its_ground_rules(path, checkpoint, caplog):
    caplog.set_level(logging.INFO, "vertexadmm")
    resumed = Model.read(path).infer(checkpoint=Checkpoints(checkpoint, resume=True))
    assert re.search("resuming from iteration 5|values and multipliers are taken over", caplog.text)
    pulls = [
        answer.explain("Votes(3)").pulls for answer in (resumed, Model.read(path).infer(tol=1e-7))
    ]
    distances = [
        dict(p.select(pl.col("ground_rule").str.replace_all(r"\[.*?]", ""), "distance").rows())
        for p in pulls
    ]
    assert distances[0] == pytest.approx(distances[1], abs=1e-2)


def test_another_model_is_refused_in_both_orders(path, checkpoint):
    model = Model.read(path)
    model.remove("Hint", [(1, 0)])
    with pytest.raises(InputError, match=r"run-0\.checkpoint: this checkpoint is of a run with"):
        model.infer(checkpoint=Checkpoints(checkpoint, resume=True))
    with pytest.raises(InputError, match="this partition is of another graph"):
        model.infer(partitioner=PARTITION)
