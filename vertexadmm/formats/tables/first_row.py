"""Over columns of text, a header is a valid row. It is kept, as Java PSL keeps it."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from ...graph.columns import named_ends

_log = logging.getLogger("vertexadmm")


def warn_of_header(rows: Sequence[Sequence[str]], file: Path, line: int) -> None:
    """Warn if a table of text seems to start with a header that was read as a row.

    Args:
        rows: The fields of its first twenty rows, or so.
        file: The file to name in the warning.
        line: The line of the first row.
    """
    if len(rows) < 3:
        return
    # Ids such as 17 or p17 have digits, and headings seldom do.
    columns = ([bool(re.search("[0-9]", field)) for field in c] for c in zip(*rows, strict=True))
    if any(not first and all(rest) for first, *rest in columns) or named_ends(rows[0]):
        advice = "if it is a header, start it with '# '"
        _log.warning("%s:%d: %r is read as a row; %s", file, line, " ".join(rows[0])[:80], advice)
