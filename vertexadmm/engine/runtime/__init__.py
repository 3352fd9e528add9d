"""Supersteps on one worker's shard. Start at `Worker._loop` in worker.py.

A step runs in one of three ways: compiled_superstep.py, python_superstep.py or batch.py.
passes.py binds a compiled step's loops to the threads of lanes.py.
transport.py declares what a worker needs of the others, and `processes` provides it.
"""
