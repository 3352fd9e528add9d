"""From a graph and a partition of its edges to one shard for each worker.

Start at sharder.py. vertex_cut.py chooses masters and mirrors, replicas.py links them, topology.py
builds and keeps the adjacency lists, and first_values.py fills fields.
"""
