"""When a run ends, and with what status.

Start at stopping.py. It calls audit.py for optimality, and certificates.py for infeasibility.
What those suggest on the workers, certifier.py proves in the calling process.
"""
