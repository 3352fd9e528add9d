"""Consensus problems with the kinds of subproblem that users declare. Start with `problem`.

`kind` has the base class of kinds. `functions` turns a kind's methods into functions of the vectors
that ADMM's steps hold, and `methods` plugs those into the steps. `batches` runs the same
methods outside the steps, for the functions of `vertexadmm.multiblock`.
"""
