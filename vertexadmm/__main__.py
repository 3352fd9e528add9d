"""The first code that the command runs."""

import gc
import os
import signal
import sys

from .signals import STOP_SIGNALS


def start() -> None:
    # Python would print, or even swallow, a Ctrl-C inside an import. `main` lets it through.
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    # OpenBLAS's threads would spin for 2 ** 28 cycles when numpy loads, and we need the cores.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "22")
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:  # closed by the caller; no other file may get its number
            stream = open(os.devnull, "r+")  # noqa: SIM115
            os.set_inheritable(stream.fileno(), True)
            setattr(sys, name, stream)

    from .processes.mpi_world import spare_threads

    spare_threads()
    from .cli.main import main

    gc.freeze()  # or a collection would go through all that the imports have made
    main()


if __name__ == "__main__":
    start()
