"""Save and restore a run from inside its workers, which call these methods in step.

Each worker writes a part. Only when all are on disk does the first replace the index, which names
them, and remove the parts before. So a kill at any moment leaves one whole checkpoint.
"""

import contextlib
import logging
import os
import re
import time
from pathlib import Path
from typing import Any

import numpy as np

from .. import defaults
from ..engine.runtime.progress import Position
from ..engine.runtime.state import State
from ..engine.runtime.transport import WorkerContext
from ..errors import ProgramError
from ..formats.container import Stored, save
from ..program import Program
from . import state_arrays
from .checkpoints import CheckpointSetup
from .digests import digest
from .migration import as_saved, lasting_fields
from .plain_data import Decoder, Encoder, public_attributes
from .stored_names import StoredNames

# The default pause between checkpoints: some seconds, or more if saving or the run is long.
_FIRST_RUN_SECONDS, _LATER_RUN_SECONDS = 1.0, 10.0
_PAUSE_PER_COST = 1 / defaults.CHECKPOINT_COST
_PAUSE_PER_ELAPSED, _LONG_PAUSE = 0.1, 300.0
_OF_RUN = ("iteration", "updates")
_OF_POSITION = ("turn", "supersteps", "vertex_updates", "records", "visited", "status")
_VALUES = ("attributes", "notes", "totals", "report")


class CheckpointWriter:
    def __init__(
        self, setup: CheckpointSetup, program: Program, state: State, context: WorkerContext
    ) -> None:
        self._setup, self._program, self._state, self._context = setup, program, state, context
        self._rank, self._size = context.transport.rank, len(context.transport.outgoing)
        self._owners = list(dict.fromkeys(step.owner for step in state.layout.steps))
        self._started, self._saves = time.monotonic(), 0
        self._stored = StoredNames(type(program))
        self._complaint: str | None = None
        #: When the next checkpoint is due.
        self.due = self._started + self._pause(0.0)

    def restore(self, position: Position) -> bool:
        """Load the checkpoint, if there is one to go on from. False if the run has yet to start."""
        if not self._setup.resumes:
            return False
        with Stored(self._setup.path, "checkpoint") as index:
            header, decoder = index.header, Decoder(index.array)
            identity = as_saved(header, self._setup.identity)
            if lasting := lasting_fields(header, identity):
                self._load_parts(
                    index, state_arrays.Loader(self._state, self._stored, only=lasting)
                )
                return False
            index.require(header["fingerprint"] == identity.fingerprint)
            run, saved = position.run, header["position"]
            attributes, run.notes, run.totals, run.report = (
                decoder.values(header[key]) for key in _VALUES
            )
            vars(run).update({name: saved[name] for name in _OF_RUN})
            vars(position).update({name: saved[name] for name in _OF_POSITION})
            for bucket, numbers in zip(position.buckets, saved.get("buckets", ()), strict=False):
                bucket[:] = numbers
            run.step = None if saved["step"] is None else self._owners[saved["step"]]
            index.require(0 <= position.turn < len(self._state.layout.cycle))
            self._load_parts(index, loader := state_arrays.Loader(self._state, self._stored))
        loader.finish()
        for name in public_attributes(self._program):
            del vars(self._program)[name]
        vars(self._program).update(self._stored.from_stored(attributes))
        self.due = time.monotonic() + self._pause(0.0)
        return True

    def save_at_end(self, position: Position) -> None:
        if self._setup.is_first or self._saves or self._setup.resumes:
            self.save(position)

    def save(self, position: Position, announce: bool = False) -> None:
        """A checkpoint that cannot be saved costs a warning, and not the run."""
        started = time.monotonic()
        self._saves += 1
        tag = f"{self._setup.tag}-{self._saves}"
        complaint = self._save(position, tag)
        if complaint and (announce or complaint != self._complaint):
            where = self._setup.path.parent
            self._log(logging.WARNING, f"{where}: no new checkpoint was saved: {complaint}")
        elif announce:
            done = f"{position.run.iteration:,}"
            self._log(logging.INFO, f"saved a checkpoint at iteration {done}; --resume goes on")
        self._complaint = complaint
        self.due = time.monotonic() + self._pause(time.monotonic() - started)

    def _save(self, position: Position, tag: str) -> str | None:
        encoder, numbers = Encoder(), np.zeros(self._state.layout.table_size)
        run, values, complaint = position.run, {}, None
        try:
            encoded = (
                self._stored.to_stored(encoder.attributes(self._program)),
                encoder.values(run.notes, "run.notes"),
                *map(encoder.figures, (run.totals, run.report)),
            )
            values = dict(zip(_VALUES, encoded, strict=True))
            summary = digest(public_attributes(self._program))
            numbers[0] = int.from_bytes(summary[:6], "little")
            self._save_part(tag)
        except ProgramError as error:
            numbers[0], complaint = -1, str(error)
        except OSError as error:
            numbers[1] = error.errno or 1
        summaries, failures = self._context.transport.exchange(numbers)[:, :2].T.tolist()
        if len(set(summaries)) > 1 and not complaint:
            complaint = "the program's attributes differ between workers; start caches with _"
        elif any(failures):
            complaint = os.strerror(int(max(failures)))
        if self._rank == 0:
            try:
                complaint = complaint or self._save_index(position, tag, values, encoder)
            except OSError as error:
                complaint = error.strerror
            self._remove_parts(tag, keep=complaint is None)
        # Nobody starts on a next checkpoint while the first worker still clears the folder.
        self._context.transport.exchange(numbers)
        return complaint

    def _save_part(self, tag: str) -> None:
        header = {"fingerprint": self._setup.identity.fingerprint, "tag": tag, "part": self._rank}
        save(
            self._part(tag, self._rank),
            "checkpoint part",
            header,
            state_arrays.of(self._state, self._stored),
        )

    def _save_index(
        self, position: Position, tag: str, values: dict[str, Any], encoder: Encoder
    ) -> str | None:
        if not all(self._part(tag, part).exists() for part in range(self._size)):
            return "the folder is not the same one on every machine"
        run, identity = position.run, self._setup.identity
        header = {
            "fingerprint": identity.fingerprint,
            "options": identity.options,
            "code": identity.code,
            "program": identity.program,
            "release": identity.release,
            "steps": [self._stored(owner.__name__) for owner in self._owners],
            "tag": tag,
            "parts": self._size,
            "position": {
                **{name: getattr(run, name) for name in _OF_RUN},
                **{name: getattr(position, name) for name in _OF_POSITION},
                "buckets": [bucket.tolist() for bucket in position.buckets],
                "step": None if run.step is None else self._owners.index(run.step),
            },
            **values,
        }
        save(self._setup.path, "checkpoint", header, encoder.arrays)
        return None

    def _load_parts(self, index: Stored, loader: state_arrays.Loader) -> None:
        count = index.header["parts"]
        # With the same partition as before, a worker's own part has most of what it needs.
        for number in ((self._rank + step) % count for step in range(count)):
            if loader.is_complete:
                break
            with state_arrays.opened_part(index, number) as part:
                loader.take(part)
        index.require(loader.is_complete)

    def _remove_parts(self, tag: str, keep: bool) -> None:
        """With `keep`, all but those of this tag, even what a killed run left; else just those."""
        index = self._setup.path
        name = re.compile(rf"{index.stem}\.([0-9a-f-]+)\.part-[0-9]+(\.draft)?")
        with contextlib.suppress(OSError):
            for file in list(index.parent.iterdir()):
                if (match := name.fullmatch(file.name)) and (match[1] == tag) != keep:
                    file.unlink(missing_ok=True)

    def _part(self, tag: str, part: int) -> Path:
        return state_arrays.part_path(self._setup.path, tag, part)

    def _pause(self, cost: float) -> float:
        if self._setup.every is not None:
            return self._setup.every
        least = _FIRST_RUN_SECONDS if self._setup.is_first else _LATER_RUN_SECONDS
        so_far = min(_PAUSE_PER_ELAPSED * (time.monotonic() - self._started), _LONG_PAUSE)
        return max(least, _PAUSE_PER_COST * cost, so_far)

    def _log(self, level: int, text: str) -> None:
        self._context.tell(("log", level, text))
