"""The roles that a predicate's data can have."""

import enum


class Partition(enum.Enum):
    """What is known, what is to be inferred, and the right answers."""

    OBSERVATIONS = "observations"
    TARGETS = "targets"
    TRUTH = "truth"
