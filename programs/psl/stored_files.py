"""Open checkpoints and saved partitions of release 0.1.0, which ordered ground rules otherwise."""

import copy
import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from vertexadmm import InputError

Outcome = TypeVar("Outcome")
_log = logging.getLogger("vertexadmm")


def in_either_order(run: Callable[[bool], Outcome], settings: Mapping[str, Any]) -> Outcome:
    """`run(False)`; or, if a stored file refuses that, `run(True)` for the release's order."""
    unused = copy.copy(checkpoints := settings.get("checkpoint"))
    try:
        return run(False)
    except InputError as refusal:
        if not _blames_a_stored_file(refusal, settings):
            raise
        first = refusal.with_traceback(None)  # which would keep the ground rules alive
    if hasattr(checkpoints, "folder"):  # `Checkpoints` count their runs, and this is the same run
        vars(checkpoints).update(vars(unused))
    _log.info("%s does not fit; trying the ground rules in release 0.1.0's order", first.file)
    try:
        return run(True)
    except InputError:
        raise first from None


def _blames_a_stored_file(error: InputError, settings: Mapping[str, Any]) -> bool:
    checkpoints = settings.get("checkpoint")
    places = (settings.get("partitioner"), getattr(checkpoints, "folder", checkpoints))
    return error.file is not None and any(
        Path(error.file).absolute().is_relative_to(Path(place).absolute())
        for place in places
        if isinstance(place, str | os.PathLike) and Path(place).suffix != ".py"
    )
