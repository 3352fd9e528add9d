"""Messages of any size between masters and mirrors: boxes, and the values of Python steps."""

import ctypes
import pickle
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...arrays import Array
from .. import bitsets
from ..compile.messages import HEADER_BYTES
from ..placement.shard import Replicas
from .transport import Transport

#: Given local vertex numbers, returns what to send for them.
Packer = Callable[[Array], Any]


def mailbox_bytes(workers: int) -> int:
    """What a `VariableExchange` needs of every mailbox. Longer messages go in several rounds."""
    return max(2**26 // workers**2, 4096)


class VariableExchange:
    def __init__(self, transport: Transport, sides: tuple[Replicas, ...], table_size: int) -> None:
        self._transport, self._sides = transport, sides
        self.rank, self.peers = transport.rank, len(transport.outgoing)
        self._unsent = np.zeros(table_size)

    def to_mirrors(self, side: int, chosen: Array, pack: Packer) -> Iterator[tuple[Array, Any]]:
        """Send from the chosen masters. Yields the mirrors that each peer wrote to, and what."""
        mirrored, first_mirrors = (x.reshape(self.peers, -1) for x in self._sides[side].links)
        routes = []
        for peer in range(self.peers):
            masters = bitsets.set_bits(mirrored[peer])
            first = first_mirrors[peer, masters[0] >> 6] if len(masters) else 0
            routes.append((masters, first + np.arange(len(masters))))
        return self._deliver(routes, chosen, pack)

    def to_masters(self, side: int, chosen: Array, pack: Packer) -> Iterator[tuple[Array, Any]]:
        """The same from the chosen mirrors."""
        starts, master_numbers, _ = self._sides[side]
        mirrors = (np.arange(starts[peer], starts[peer + 1]) for peer in range(self.peers))
        return self._deliver([(m, master_numbers[m - starts[0]]) for m in mirrors], chosen, pack)

    def exchange(self, messages: list[Any]) -> list[Any]:
        """Send each worker an object, and return the one from each."""
        import cloudpickle  # a Python step may send objects of the user's own classes

        contents = self.exchange_bytes([cloudpickle.dumps(message) for message in messages])
        return [pickle.loads(content) for content in contents]

    def exchange_bytes(self, contents: list[bytes]) -> list[bytes]:
        if self.peers == 1:
            return contents
        pieces: list[list[bytes]] = [[] for _ in contents]
        room, sent, transport = mailbox_bytes(self.peers), 0, self._transport
        while True:
            for mailbox, content in zip(transport.outgoing.tolist(), contents, strict=True):
                piece = content[sent : sent + room]
                ctypes.c_int64.from_address(mailbox).value = HEADER_BYTES + len(piece)
                ctypes.memmove(mailbox + HEADER_BYTES, piece, len(piece))
            sent += room
            self._unsent[0] = any(len(content) > sent for content in contents)
            more = transport.exchange(self._unsent)[:, 0].any()
            for mailbox, received in zip(transport.incoming.tolist(), pieces, strict=True):
                length = ctypes.c_int64.from_address(mailbox).value - HEADER_BYTES
                received.append(ctypes.string_at(mailbox + HEADER_BYTES, length))
            if not more:
                return [b"".join(received) for received in pieces]

    def _deliver(
        self, routes: list[tuple[Array, Array]], chosen: Array, pack: Packer
    ) -> Iterator[tuple[Array, Any]]:
        messages = []
        for here, there in routes:
            taken = (chosen[here >> 6] >> (here & 63) & 1).astype(bool)
            messages.append((there[taken].astype(np.int32), pack(here[taken].astype(np.int32))))
        return iter(self.exchange(messages))
