"""What `converged` rests on. Small residuals only propose an answer, and a dual bound proves it.

Read `prover.py` first. `judge.py` applies it to a multiblock problem. `reviewer.py` makes the
proposals where a problem is solved in many short runs.
"""
