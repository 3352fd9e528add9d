"""`vertexadmm partition`. `command` has the options, and `job` does the work.

A job reads its `inputs`, makes a `trial` for each number of parts, method and seed, and shows them
in a `table` and a `plot`.
"""

from .command import partition

__all__ = ["partition"]
