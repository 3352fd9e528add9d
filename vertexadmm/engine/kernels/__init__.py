"""The engine's native code that is the same for every program, and so is compiled only once.

supersteps.py begins a superstep, spreads its passes over threads, and repeats it. waking.py wakes
neighbours, priorities.py picks the vertices of a bucket, and floods.py carries transitive signals.
heap.py, boxes.py, sorting.py and marks.py serve lists.
"""
