"""What `converged` rests on. Small residuals only propose an answer, and a dual bound proves it.

Read `prover.py` first. `judge.py` applies it to a multiblock problem.
"""
