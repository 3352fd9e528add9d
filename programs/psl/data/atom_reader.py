"""Gather a predicate's atoms from its files and inline rows, remembering where each came from."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vertexadmm import InputError
from vertexadmm.extend import Array, warn_of_header

from ..threads import in_order
from .constants import Constants
from .plain_files import plain_size, read_plain
from .project import Config, InlineRow, Kind, Predicate
from .relation import Atoms, atom_text

_BYTES_PER_ROW = 12
# So many rows show whether the first is a header.
_TOP_ROWS = 20


class Origin(NamedTuple):
    file: Path | None
    #: For each atom; 0 if it is not known.
    lines: Array | range


class Listing(NamedTuple):
    """Atoms as they were listed."""

    atoms: Atoms
    origins: list[Origin]

    def followed_by(self, other: "Listing") -> "Listing":
        return Listing(self.atoms.followed_by(other.atoms), self.origins + other.origins)

    def place_of(self, row: int) -> tuple[Path | None, int | None]:
        for file, lines in self.origins:
            if row < len(lines):
                return file, int(lines[row]) or None
            row -= len(lines)
        raise IndexError(row)


class AtomReader:
    def __init__(self, config: Config, constants: Constants) -> None:
        self._config, self._constants = config, constants

    def read(self, wanted: Sequence[tuple[Predicate, str]]) -> list[Listing]:
        """The atoms of each predicate in a role. Plain files are read side by side."""
        files = [
            (source, self._config.kinds(predicate))
            for predicate, role in wanted
            for source in self._config.sources(predicate, role)
            if isinstance(source, Path)
        ]
        sizes = {file: plain_size(file[0]) for file in files}
        largest_first = sorted(sizes, key=lambda file: -sizes[file])
        found = in_order(
            lambda file: read_plain(*file, self._constants),
            largest_first,
            sum(sizes.values()) / _BYTES_PER_ROW,
        )
        plain = dict(zip(largest_first, found, strict=True))
        return [
            functools.reduce(Listing.followed_by, self._listings(predicate, role, plain))
            for predicate, role in wanted
        ]

    def repeat_error(self, name: str, listing: Listing, targets: int = 0) -> InputError:
        """For a listing that has an atom twice, and that starts with so many `targets`."""
        index = listing.atoms.grouped()
        first, second = np.flatnonzero(index.groups == np.argmax(index.sizes > 1))[:2].tolist()
        cause = "is both observed and a target" if first < targets <= second else "is listed twice"
        atom = atom_text(name, self._texts(listing.atoms, [first])[0])
        file, line = listing.place_of(first)
        return InputError(f"{atom} {cause} (see also {file}:{line})", *listing.place_of(second))

    def _listings(
        self,
        predicate: Predicate,
        role: str,
        plain: dict[tuple[Path, tuple[Kind, ...]], Atoms | None],
    ) -> Iterator[Listing]:
        kinds, sources = self._config.kinds(predicate), self._config.sources(predicate, role)
        yield Listing(Atoms([np.empty(0, np.int32)] * predicate.arity, np.empty(0)), [])
        for path in (source for source in sources if isinstance(source, Path)):
            lines: Array | range
            if (atoms := plain[path, kinds]) is None:
                from .atom_tables import read_file  # importing polars takes a tenth of a second

                atoms, lines = read_file(path, kinds, self._constants)
            else:
                lines = range(1, atoms.size + 1)
                if set(kinds) == {"text"} and np.isnan(atoms.values[0]):
                    warn_of_header(self._texts(atoms, range(atoms.size)[:_TOP_ROWS]), path, 1)
            yield Listing(atoms, [Origin(path, lines)])
        if rows := [source for source in sources if isinstance(source, InlineRow)]:
            from .atom_tables import read_inline

            file = self._config.path
            atoms, lines = read_inline(rows, predicate, file, kinds, self._constants)
            yield Listing(atoms, [Origin(file, lines)])

    def _texts(self, atoms: Atoms, rows: Iterable[int]) -> list[list[str]]:
        return [[self._constants.text_of(column[row]) for column in atoms.columns] for row in rows]
