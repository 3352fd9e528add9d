"""Partitioners: each places the edges of a graph in parts, a part for each worker.

They are plug-ins, found through the entry-point group `vertexadmm.partitioners`. Start with
`random`, which shows the interface, and `ranges`, which is the default. `bicut`, `dbh`, `grid` and
`hybrid` hash the edges, `greedy` and `hdrf` place one at a time, and `ne` grows one part at a time.
`metis` and `hypergraph` search for a good cut of the `netlist`, with the help of `multilevel`,
which coarsens by `clustering` and refines by `annealing` and `bisection`.
"""
