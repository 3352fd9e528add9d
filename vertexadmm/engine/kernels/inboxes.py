"""Take messages from their `logs` to their vertices.

A message's key is its vertex's number in the whole graph, with the `Step.site` that sent it in the
high half. `places` has each vertex's number on its owner. A kernel that must refuse a message
leaves the key in `refused`.
"""

from ...native.kinds import Bytes, Indices, Numbers, Words
from ...native.primitives import (
    drop_lowest_bit,
    lowest_bit,
    numbers_at,
    peek,
    poke,
    prefetch,
    unsigned,
)
from ..bitsets import add_bits, clear, next_word, word_count
from . import heap as heaps
from .boxes import lengthen
from .logs import combine_into, log_count, span_of
from .sorting import sort_rows

NUMBER_BITS = 32
NUMBER_MASK = (1 << NUMBER_BITS) - 1
_AHEAD = 16


def route(table: Words, width: int, owners: Bytes, ends: Words, routed: Words) -> None:
    """Sort the records into `routed` by their vertices' owners. `ends` starts as zeros."""
    for log in range(log_count(table)):
        address, length = span_of(table, log)
        words = numbers_at(address, length, table)
        for record in range(0, len(words), width + 1):
            ends[owners[words[record] & NUMBER_MASK]] += width + 1
    start = 0
    for owner in range(len(ends)):
        ends[owner], start = start, start + ends[owner]
    for log in range(log_count(table)):
        address, length = span_of(table, log)
        words = numbers_at(address, length, table)
        for record in range(0, len(words), width + 1):
            owner = owners[words[record] & NUMBER_MASK]
            for place in range(width + 1):
                routed[unsigned(ends[owner] + place)] = words[unsigned(record + place)]
            ends[owner] += width + 1


def combine_messages(
    table: Words,
    width: int,
    places: Indices,
    awake: Words,
    refused: Words,
    inboxes: Numbers,
    how: int,
    checks_sums: int,
) -> None:
    for log in range(log_count(table)):
        address, length = span_of(table, log)
        words, numbers = numbers_at(address, length, table), numbers_at(address, length, inboxes)
        for record in range(0, len(words), width + 1):
            if record + _AHEAD * (width + 1) < len(words):
                later = words[unsigned(record + _AHEAD * (width + 1))] & NUMBER_MASK
                prefetch(inboxes, places[later] * width)
            v = unsigned(places[words[record] & NUMBER_MASK])
            for place in range(width * checks_sums):
                a, b = inboxes[v * width + place], numbers[record + 1 + place]
                if a > 2**63 - 1 - b if b > 0 else a < -(2**63) - b:
                    refused[0] = words[record]
                    raise OverflowError
            combine_into(inboxes, v * width, numbers, record + 1, width, how)
            add_bits(awake, v >> 6, 1 << (v & 63))


def list_messages(
    table: Words,
    width: int,
    places: Indices,
    awake: Words,
    refused: Words,
    like: Numbers,
    boxes: int,
    heap: int,
    limit: int,
    reached: Words,
) -> None:
    """Append to the lists in `boxes`, and sort them. `reached` is an empty set to work in."""
    for log in range(log_count(table)):
        address, length = span_of(table, log)
        words = numbers_at(address, length, table)
        for record in range(0, len(words), width + 1):
            v = unsigned(places[words[record] & NUMBER_MASK])
            box = boxes + 16 * v
            count = peek(peek(box)) if peek(box) else 0
            if count >= limit * width:
                refused[0] = words[record]
                raise OverflowError
            lengthen(heap, box, 8 * (1 + count + width))
            poke(peek(box), count + width)
            for place in range(1, width + 1):
                poke(peek(box) + 8 * (count + place), words[unsigned(record + place)])
            add_bits(reached, v >> 6, 1 << (v & 63))
    word = next_word(reached, 0, word_count(reached))
    while word < word_count(reached):
        bits = reached[word]
        add_bits(awake, word, bits)
        while bits:
            _sort(peek(boxes + 16 * (64 * word + lowest_bit(bits))), width, heap, like)
            bits = drop_lowest_bit(bits)
        word = next_word(reached, word + 1, word_count(reached))
    clear(reached)


def _sort(block: int, width: int, heap: int, like: Numbers) -> None:
    """Sorted, an inbox does not depend on where its senders are."""
    items = numbers_at(block + 8, peek(block), like)
    if len(items) > width:
        length = 2 * len(items) + width
        room = numbers_at(heaps.scratch(heap, 8 * length), length, like)
        for place in range(len(items)):
            room[place] = items[place]
        sort_rows(room, len(items) // width, width)
        for place in range(len(items)):
            items[place] = room[place]
