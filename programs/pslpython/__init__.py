"""The interface of the package pslpython, 2.2 to 2.4, over `vertexadmm.programs.psl.Model`.

A script runs after a change to its imports. `model`, `predicate`, `rule` and `partition` have the
classes that it knows; `call` sorts the arguments of their methods, and `declared` makes our model.
"""
