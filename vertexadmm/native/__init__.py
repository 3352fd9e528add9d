"""Plain Python functions compiled by numba to object code, which runs without numba.

Importing numba costs each process more time than a small run takes, and 100 MB. So it is
imported on a cache miss only, and llvmlite alone links the cached code. Start at kernel.py.
team.py and parallel.py run such code on threads.
"""
