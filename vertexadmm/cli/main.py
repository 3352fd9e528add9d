"""The `vertexadmm` command, and its exit codes."""

import contextlib
import gc
import os
import signal
import sys
from typing import Any, NoReturn

import click

from .. import resources, signals
from ..errors import InputError, WorkerError, describe_os_error
from ..processes.mpi_startup import as_first_rank
from .bipartize import bipartize
from .compile import compile_ahead
from .display import say
from .partition import partition
from .run import run

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@click.group(
    context_settings={"help_option_names": ["-h", "--help"]},
    commands=[run, partition, bipartize, compile_ahead],
)
@click.version_option(package_name="vertexadmm")
def cli() -> None:
    """Vertex programs, consensus ADMM and PSL inference.

    \b
    Example:
      vertexadmm run psl model.json --workers 8 --out results
    """
    resources.check_ulimits()


def main() -> NoReturn:
    signals.handle_stop_signals(signal.default_int_handler)
    sys.unraisablehook = _raise_lost_interrupt
    try:
        with as_first_rank():
            signal.pthread_sigmask(signal.SIG_UNBLOCK, signals.STOP_SIGNALS)
            code = cli.main(prog_name="vertexadmm", standalone_mode=False)
            with contextlib.suppress(BrokenPipeError):
                sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        code = error.exit_code
    except (KeyboardInterrupt, click.Abort):
        say("interrupted")
        code = INTERRUPTED
    except InputError as error:
        code = _complain(error, BAD_INPUT)
    except MemoryError as error:
        cause = str(error) or resources.memory_limit_text(resources.memory_bytes())
        code = _complain(f"out of memory: {cause}", FAILED)
    except OSError as error:
        code = _complain(describe_os_error(error), FAILED)
    except WorkerError as error:
        code = _complain(error, FAILED)
    except ImportError as error:
        if not (shortage := resources.shortage_behind(error)):
            raise
        code = _complain(f"a library cannot be loaded: {shortage}", FAILED)
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:  # Python would try again at exit, and print the error a second time
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    gc.freeze()  # spares the collection at exit
    sys.exit(code)


def _complain(cause: object, code: int) -> int:
    say(f"error: {cause}")
    return code


def _raise_lost_interrupt(unraisable: Any) -> None:
    """Ctrl-C inside one of the compiler's callbacks would be printed and forgotten."""
    if not issubclass(unraisable.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(unraisable)
        return
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.01)
