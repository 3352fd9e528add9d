"""The errors that callers are expected to handle."""

import contextlib
import errno
import os
from collections.abc import Iterator

READ_ONLY = "this array is read-only: it is a neighbour's, or a constant; change a copy of it"


class InputError(ValueError):
    """Bad input. The message reads `file:line: cause`, as far as the place is known.

    Args:
        cause: What is wrong.
        file: The file that holds the mistake.
        line: Its line, counted from 1.
    """

    def __init__(
        self, cause: str, file: str | os.PathLike[str] | None = None, line: int | None = None
    ) -> None:
        self.cause, self.file, self.line = cause, file, line
        super().__init__(located(cause, file, line))


class ProgramError(InputError):
    """A vertex program that cannot be compiled.

    Args:
        cause: What is wrong.
        file: The file that holds the mistake.
        line: Its line, counted from 1.
    """


class RefusedSetting(ProgramError):
    """A setting that the program could not honour."""


class WorkerError(RuntimeError):
    """A worker died, or the program raised an exception on it."""


def located(text: str, file: str | os.PathLike[str] | None, line: int | None = None) -> str:
    """Put `file` and `line` in front of the message `text`, as an `InputError` does."""
    if file is None:
        return text
    return f"{file}: {text}" if line is None else f"{file}:{line}: {text}"


def describe_os_error(error: OSError) -> str:
    """One line: the file, the cause, and the limit to raise if one was reached."""
    if not error.strerror:
        return str(error)
    limit = {errno.EMFILE: "ulimit -n", errno.EFBIG: "ulimit -f"}.get(error.errno or 0)
    return located(error.strerror + (f" (see `{limit}`)" if limit else ""), error.filename)


@contextlib.contextmanager
def blamed_on(file: str | os.PathLike[str]) -> Iterator[None]:
    """A context in which an `InputError` that names no file is put down to `file`."""
    try:
        yield
    except InputError as error:
        if error.file or isinstance(error, ProgramError):
            raise
        raise InputError(error.cause, file, error.line) from None
