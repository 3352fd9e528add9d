"""Learning rule weights. Start at learner.py.

probe.py infers at the weights that descent.py or search.py propose, and judge.py scores them.
"""
