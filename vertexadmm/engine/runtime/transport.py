"""How workers reach each other: mailboxes for vertices' messages, and a reduction."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...arrays import Array

#: The caller hears this word with a list of the workers' values, and returns its answer.
QUESTION = "question"


class MailboxSizes(NamedTuple):
    """What a transport must have room for."""

    #: The bytes of the mailbox from each worker to each.
    sizes: Array
    #: How many numbers a worker gives to an exchange.
    numbers: int


class Transport(Protocol):
    rank: int
    #: Addresses of the mailboxes to fill before an exchange, and to empty after it, by peer.
    outgoing: Array
    incoming: Array

    @property
    def bytes_sent(self) -> int:
        """The size of all the messages so far from this worker to others."""

    def exchange(self, numbers: Array) -> Array:
        """Deliver the mailboxes. Return every worker's `numbers`, valid until the next call."""


class WorkerContext(NamedTuple):
    """What a task is given beside its input."""

    transport: Transport
    #: Sends the caller a small message, from the first worker. On the others it does nothing.
    tell: Callable[[Any], Any]
    #: The worker's share of its machine's cores.
    cores: int = 1
    #: Puts a large value where the caller can read it, and returns a small reference to it.
    post: Callable[[Any], Any] = lambda value: value
    #: On the first worker: give the caller what each has posted, and wait for its answer. None if
    #: that worker is the caller, so that `tell` returns the answer.
    ask: Callable[[list[Any]], Any] | None = None


class Alone:
    """The transport of a single worker."""

    rank = bytes_sent = 0

    def __init__(self) -> None:
        self.outgoing = self.incoming = np.zeros(1, np.int64)

    def exchange(self, numbers: Array) -> Array:
        return numbers[None]
