"""From a program's methods to machine code. A warm run needs only planner.py and plan.py.

Start at loops.py, which has the passes over vertices and edges. build.py compiles them around the
user's methods, and views.py makes `v.rank` a load from an array.
"""
