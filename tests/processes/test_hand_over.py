"""How inputs reach local workers, and the workers that are started before their input is ready."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from vertexadmm import InputError
from vertexadmm import multiblock as mb
from vertexadmm.processes import pickling
from vertexadmm.processes.workers import start_workers, started_ahead

COUNT = 300_003


def with_one_changed(place, dtype=float):
    values = np.zeros(COUNT, dtype)
    values[place] = 1
    return values


def sent_and_received(value):
    shared_file, lengths = pickling.open_shared_file(), []

    def reserve(length):
        lengths.append(length)
        return sum(lengths[:-1])

    try:
        stored = pickling.write_shared(shared_file, value, reserve)
        return sum(lengths), pickling.read_shared(shared_file, stored)
    finally:
        os.close(shared_file)


@pytest.mark.parametrize(
    ("values", "is_left_out"),
    [
        (np.zeros(COUNT), True),
        (np.full(COUNT, -0.0), True),
        (np.full((COUNT, 2), -np.inf, order="F"), True),
        (np.full(COUNT, 3, np.int32), True),
        (np.ones(COUNT, bool), True),
        (np.tile(np.array([1, 2], np.int32), COUNT), True),
        (np.arange(COUNT), False),
        (with_one_changed(0), False),
        (with_one_changed(200_000), False),
        (with_one_changed(-1), False),
        (with_one_changed(-1, np.int8), False),
        (np.zeros(0), False),
    ],
)
def test_an_array_that_repeats_one_value_arrives_without_being_sent(values, is_left_out):
    size, (first, second) = sent_and_received([values, values.copy("K")])
    assert (size < values.nbytes / 100) == is_left_out
    first[...] = 7
    assert (second.dtype, second.shape) == (values.dtype, values.shape)
    assert second.tobytes() == values.tobytes()


def has_imported(name, context):
    return name in sys.modules


@pytest.mark.parametrize("module", [None, "vertexadmm.multiblock.program"])
def test_workers_that_start_ahead_import_what_they_are_told_to(module):
    with started_ahead(2, module), start_workers(2) as pool:
        inputs = [pool.store_input("vertexadmm.multiblock.program")] * 2
        assert pool.run(has_imported, inputs) == [bool(module)] * 2


def test_only_the_thread_that_started_workers_gets_them():
    def launchers():
        with start_workers(2):
            return {child.pid for child in psutil.Process().children()} - before

    before = {child.pid for child in psutil.Process().children()}
    with started_ahead(2), started_ahead(2), ThreadPoolExecutor(1) as thread:
        assert (len(thread.submit(launchers).result()), len(launchers())) == (2, 1)


def test_workers_that_were_never_needed_are_ended():
    problem, before = mb.Problem(), set(psutil.Process().children())
    problem.add_block("x", 2, f=mb.Quadratic(1))
    with pytest.raises(InputError, match="seed must be"):
        mb.solve(problem, workers=2, bipartize_options={"seed": -1})
    assert set(psutil.Process().children()) <= before
