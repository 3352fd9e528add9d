"""Progress and warnings, on standard error: a live line on a terminal, plain lines elsewhere."""

import contextlib
import logging
import math
import os
import sys
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rich.progress import Progress

_PLAIN_LINE_SECONDS, _COMPILING_LINE_SECONDS = 2.0, 5.0


class Display(logging.Handler):
    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self._quiet = quiet
        self._live: Progress | None = None
        self._next_line, self._compiling_since = 0.0, math.inf
        self._held: list[str] | None = []
        self._former_level = logging.NOTSET

    def __enter__(self) -> Self:
        logger = logging.getLogger("vertexadmm")
        logger.addHandler(self)
        self._former_level = logger.level
        logger.setLevel(logging.WARNING if self._quiet else logging.DEBUG)
        if sys.stderr.isatty() and not self._quiet:
            self._live = _live_line()
        return self

    def __exit__(self, kind: object, *rest: object) -> None:
        logger = logging.getLogger("vertexadmm")
        logger.removeHandler(self)
        logger.setLevel(self._former_level)
        if kind in (None, KeyboardInterrupt):
            self._release()
        self.announce(None)

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "is_progress", False):
            return self._show_compiling(record.getMessage())
        is_warning = record.levelno >= logging.WARNING
        text = f"warning: {record.getMessage()}" if is_warning else record.getMessage()
        if self._held is None or (self._live and not is_warning):
            self._print(text)
        else:
            self._held.append(text)  # until the input is accepted, so that an error stands alone

    def announce(self, activity: str | None) -> None:
        if activity is None:
            if self._live:
                self._live.stop()
            self._live = None
        elif self._live:
            self._live.update(self._live.task_ids[0], description=activity, refresh=True)

    def progress(self, news: Mapping[str, float]) -> None:
        self._release()
        line = f"iteration {news['iteration']:,}"
        if "primal_residual" in news:
            line += f"  residuals {news['primal_residual']:.1e} primal, "
            line += f"{news['dual_residual']:.1e} dual"
        line += f"  awake {news['awake']:.1%}"
        self._show_progress(line)

    def step(self, line: str) -> None:
        """One of many. Without a live line, they are shown only once the work has proved long."""
        self._next_line = self._next_line or time.monotonic() + _PLAIN_LINE_SECONDS
        self._show_progress(line)

    def _show_progress(self, line: str) -> None:
        if self._live:
            self.announce(line)
        elif not self._quiet and time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _PLAIN_LINE_SECONDS
            self._release()
            self._print(line)

    def _show_compiling(self, line: str) -> None:
        """Without a live line, only a long wait is mentioned, so that an error stands alone."""
        self._compiling_since = min(self._compiling_since, time.monotonic())
        if self._live:
            self.announce(line)
        elif time.monotonic() >= self._compiling_since + _COMPILING_LINE_SECONDS:
            self._compiling_since = time.monotonic()
            self._release()
            self._print(line)

    def _release(self) -> None:
        held, self._held = self._held or [], None
        for text in held:
            self._print(text)

    def _print(self, text: str) -> None:
        if self._live:
            self._live.console.out(text, highlight=False)
        else:
            say(text)


def say(text: str) -> None:
    """Write to standard error. If nobody listens there, the run is still worth finishing."""
    with contextlib.suppress(OSError):
        os.write(sys.stderr.fileno(), f"{text}\n".encode(errors="backslashreplace"))


def _live_line() -> "Progress":
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    live = Progress(
        SpinnerColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),  # it can hold the user's file names
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=5,
    )
    live.add_task("starting")
    live.start()
    return live
