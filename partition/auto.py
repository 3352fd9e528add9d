"""The default: whichever method makes the whole run shortest.

Workers on one machine pass messages through shared memory, where a mirror is so cheap that no
search for a better cut has been seen to repay its time (`bench/partitioners.py voter`).
"""

from .ranges import ranges as auto

__all__ = ["auto"]
