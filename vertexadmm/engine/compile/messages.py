"""The loops that fill and empty mailboxes. `build` compiles them for each kind of message.

There is a mailbox for each ordered pair of workers: its length in bytes, then the messages.
A message is some of a vertex's fields, and the vertex's number on the receiving worker.
"""

from typing import Any

from ...native.kinds import Indices, Words
from ...native.primitives import count_bits, drop_lowest_bit, lowest_bit, peek, poke, unsigned
from ..bitsets import add_bits, add_within_block, bits_between, move_index, next_word, word_count

MESSAGE_BYTES = 0
open_frame: Any = None
pack: Any = None
unpack: Any = None
# Combines what a lane has sent to a vertex into the vertex's own signals.
deliver: Any = None

HEADER_BYTES = 64


def send_to_masters(
    table: Words, chosen: Words, mailboxes: Words, mirror_starts: Indices, master_numbers: Indices
) -> None:
    """Send a message for each chosen mirror, and drop it from the set."""
    frame = open_frame(table, 0)
    first_mirror = mirror_starts[0]
    for peer in range(len(mailboxes)):
        start, stop = mirror_starts[peer], mirror_starts[peer + 1]
        address = mailboxes[peer] + HEADER_BYTES
        words = (stop + 63) >> 6
        word = next_word(chosen, start >> 6, words)
        while word < words:
            bits = bits_between(chosen, word, start, stop)
            chosen[word] ^= bits
            while bits:
                v = word * 64 + lowest_bit(bits)
                bits = drop_lowest_bit(bits)
                pack(frame, address, v, master_numbers[unsigned(v - first_mirror)])
                address += MESSAGE_BYTES
            word = next_word(chosen, word + 1, words)
        poke(mailboxes[peer], address - mailboxes[peer])


def send_to_mirrors(
    table: Words, chosen: Words, mailboxes: Words, mirrored: Words, first_mirrors: Indices
) -> None:
    """Send a message to each mirror of each chosen master. See `shard.Links`."""
    frame = open_frame(table, 0)
    words = len(mirrored) // len(mailboxes)
    for peer in range(len(mailboxes)):
        address = mailboxes[peer] + HEADER_BYTES
        word = next_word(chosen, 0, words)
        while word < words:
            linked = mirrored[unsigned(peer * words + word)]
            bits = chosen[word] & linked
            first = first_mirrors[unsigned(peer * words + word)]
            while bits:
                bit = lowest_bit(bits)
                bits = drop_lowest_bit(bits)
                pack(frame, address, word * 64 + bit, first + count_bits(linked & ~(-1 << bit)))
                address += MESSAGE_BYTES
            word = next_word(chosen, word + 1, words)
        poke(mailboxes[peer], address - mailboxes[peer])


def receive(table: Words, reached: Words, mailboxes: Words) -> None:
    """Take in every message, in the order of the senders, and add its vertex to the set."""
    frame = open_frame(table, 0)
    for mailbox in mailboxes:
        address, stop = mailbox + HEADER_BYTES, mailbox + peek(mailbox)
        while address < stop:
            v = unpack(frame, address)
            add_bits(reached, v >> 6, 1 << (v & 63))
            address += MESSAGE_BYTES


def merge_outboxes(
    chunk: int, chunks: int, tables: Words, lanes: int, woken: Words, awake: Words
) -> None:
    """Deliver what the lanes have sent to some blocks of vertices, in lane order.

    `tables` has those lanes' tables, and `woken` their sets of woken vertices, end to end.
    """
    words, width = word_count(awake), len(tables) // lanes
    first, stop = (words >> 6) * chunk // chunks, (words >> 6) * (chunk + 1) // chunks
    for lane in range(lanes):
        frame, own = open_frame(tables[lane * width :], 0), lane * len(awake)
        if not chunk:
            move_index(woken[own : own + len(awake)], awake)
        for block in range(first, stop):
            summary, woken[unsigned(own + words + block)] = woken[unsigned(own + words + block)], 0
            while summary:
                word, summary = 64 * block + lowest_bit(summary), drop_lowest_bit(summary)
                bits, woken[unsigned(own + word)] = woken[unsigned(own + word)], 0
                add_within_block(awake, word, bits)
                while bits:
                    deliver(frame, word * 64 + lowest_bit(bits))
                    bits = drop_lowest_bit(bits)
