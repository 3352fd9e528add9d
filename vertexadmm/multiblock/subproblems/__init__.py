"""Solvers for the vertices' subproblems.

Start at grouping.py, which gives each group of like vertices a proximal step (groups.py and
compiled_prox.py), a linear system (factored.py) or a QP (quadratic_program.py).
"""
