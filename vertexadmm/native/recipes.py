"""Build several entries of the compile cache at once, on all cores.

numba and llvmlite each let one thread work at a time, so the other cores get helper processes. All
take their next recipe from one pipe. Whatever a helper cannot build, the caller builds itself, and
so it is there that any error is raised.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any, NamedTuple

import msgpack

from ..resources import usable_threads
from .by_value import pickle_by_value
from .fingerprint import fingerprint

_BOOT = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "from vertexadmm.native.recipes import help_build; help_build(int(sys.argv[1]))"
)
# A helper takes about this much effort to start.
_EFFORT_PER_PROCESS = 8
_TICKET_BYTES, _MOST_TICKETS = 2, 2048
#: A process, and the file with its results.
_Helper = tuple[subprocess.Popen[bytes], IO[bytes]]


class Recipe(NamedTuple):
    """How to make an entry of the cache."""

    key: str
    build: Callable[[], Any]
    #: What to call it in the progress display.
    label: str = ""
    #: Roughly how long it takes, in small kernels.
    effort: int = 1
    #: What `key` is the fingerprint of. A helper checks that it sees the same code and constants.
    ingredients: tuple[object, ...] = ()

    @classmethod
    def of(
        cls, ingredients: tuple[object, ...], build: Callable[[], Any], label: str, effort: int = 1
    ) -> "Recipe":
        return cls(fingerprint(*ingredients), build, label, effort, ingredients)


def build_all(
    recipes: Sequence[Recipe], starting: Callable[[int], None]
) -> Iterator[tuple[int, bytes]]:
    """Yield each recipe's place and packed result. `starting` hears what this process takes on."""
    unbuilt = set(range(len(recipes)))
    with contextlib.ExitStack() as stack:
        queue, helpers = -1, list[_Helper]()
        with contextlib.suppress(OSError, TypeError, pickle.PicklingError):
            queue, helpers = _start_helpers(recipes, stack)
        for place in _tickets(queue) if helpers else ():
            starting(place)
            yield place, msgpack.packb(recipes[place].build())
            unbuilt.remove(place)
        for helper, results in helpers if unbuilt else ():
            helper.wait()
            results.seek(0)
            for place, payload in msgpack.Unpacker(results):
                yield place, payload
                unbuilt.remove(place)
    for place in sorted(unbuilt):
        starting(place)
        yield place, msgpack.packb(recipes[place].build())


def help_build(queue: int) -> None:
    """A helper's whole life. It reads recipes from standard input, and writes the results out."""
    from .numba_settings import compiling

    results, sys.stdout = sys.stdout.buffer, sys.stderr
    recipes = pickle.load(sys.stdin.buffer)
    with compiling():  # slow the first time, so it comes before a ticket is taken
        pass
    for place in _tickets(queue):
        with contextlib.suppress(Exception):
            if fingerprint(*recipes[place].ingredients) == recipes[place].key:
                results.write(msgpack.packb((place, msgpack.packb(recipes[place].build()))))
    results.flush()
    os._exit(0)


def _start_helpers(
    recipes: Sequence[Recipe], stack: contextlib.ExitStack
) -> tuple[int, list[_Helper]]:
    processes = min(len(recipes), sum(r.effort for r in recipes) // _EFFORT_PER_PROCESS)
    # A child that imported MPI would take itself for a rank.
    if processes < 2 or "mpi4py" in sys.modules or len(recipes) > _MOST_TICKETS:
        return -1, []
    pickled, helpers = pickle_by_value(list(recipes)), list[_Helper]()
    queue, filling = os.pipe()
    stack.callback(os.close, queue)
    with open(filling, "wb") as tickets:
        longest_first = sorted(range(len(recipes)), key=lambda place: -recipes[place].effort)
        tickets.writelines(place.to_bytes(_TICKET_BYTES) for place in longest_first)
    for _ in range(min(processes, usable_threads()) - 1):
        given, results = (stack.enter_context(tempfile.TemporaryFile()) for _ in range(2))  # noqa: SIM115
        given.write(pickled)
        given.seek(0)
        command = [sys.executable, "-c", _BOOT, str(queue), *map(str, sys.path)]
        helper = subprocess.Popen(
            command, stdin=given, stdout=results, stderr=subprocess.DEVNULL, pass_fds=[queue]
        )
        stack.callback(helper.wait)
        stack.callback(helper.kill)
        helpers.append((helper, results))
    return queue, helpers


def _tickets(queue: int) -> Iterator[int]:
    while ticket := os.read(queue, _TICKET_BYTES):
        yield int.from_bytes(ticket)
