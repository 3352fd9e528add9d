"""Transitive signals. A send unites its two ends in a union-find forest, and marks the sender.

After the scatter, each set's values are combined at its root, and copied back to all its members.
`values` holds a signal every `stride` items. `sign` is 1 if the lowest wins, and -1 if the highest.
"""

from ...native.kinds import Bytes, Indices, Numbers, Words
from ...native.primitives import unsigned
from ..bitsets import add_bits


def combine_sets(parents: Indices, sent: Bytes, values: Numbers, stride: int, sign: int) -> None:
    """Point every vertex at its root, which gets the set's value, and mark every set's members."""
    if not _any(sent):
        return
    for v in range(len(parents)):  # a parent comes before its children
        parent = unsigned(parents[v])
        if parent != v:
            root = unsigned(parents[parent])
            parents[v], sent[v], sent[root] = root, 1, 1
            value, held = values[unsigned(v * stride)], values[unsigned(root * stride)]
            if value < held if sign > 0 else value > held:
                values[unsigned(root * stride)] = value


def spread_sets(
    parents: Indices, sent: Bytes, values: Numbers, stride: int, masters: Words, awake: Words
) -> None:
    """Give each marked master its root's value, wake it, and dissolve the sets."""
    if not _any(sent):
        return
    size = len(parents)
    for word in range((size + 63) >> 6):
        members = 0
        for v in range(word * 64, word * 64 + 64 if word < size >> 6 else size):
            members |= unsigned(sent[unsigned(v)]) << (v & 63)
            values[unsigned(v * stride)] = values[unsigned(parents[unsigned(v)] * stride)]
            parents[unsigned(v)], sent[unsigned(v)] = v, 0
        add_bits(awake, word, members & masters[word])


def _any(sent: Bytes) -> bool:
    found = 0
    for v in range(len(sent)):
        found |= sent[v]
    return found != 0
