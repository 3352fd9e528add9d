"""Ground rules as arrays, a piece at a time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vertexadmm.admm import HingeTerms
from vertexadmm.extend import Array

from ...limits import PSL_BYTES_PER_RULE, PSL_BYTES_PER_TARGET
from .rows import Rows
from .summation import Summation


def bytes_per_rule(targets: int) -> int:
    return PSL_BYTES_PER_RULE + PSL_BYTES_PER_TARGET * targets


def bytes_needed(terms: HingeTerms) -> int:
    return PSL_BYTES_PER_RULE * len(terms.kinds) + PSL_BYTES_PER_TARGET * len(terms.variables)


class Piece(NamedTuple):
    """Ground rules, of which `constant + coefficients . targets` is the excess."""

    #: A row for each, padded with -1; or flat, with `offsets`.
    targets: Array
    #: One for each entry of `targets`, or for each of its columns.
    coefficients: Array
    constants: Array
    offsets: Array | None
    #: Their substitutions, if they were asked to be named. Arithmetic rules add their coefficients.
    rows: Rows | None
    #: By the place of each atom that has a summation variable.
    sums: Mapping[int, Summation] = {}

    def negated(self) -> "Piece":
        return self._replace(coefficients=-self.coefficients, constants=-self.constants)

    def split(self) -> tuple["Piece", Array]:
        """Those that hold a target, and the constants of the others."""
        targets, coefficients, constants, offsets, rows, sums = self
        has_empty = offsets is not None and (offsets[1:] == offsets[:-1]).any()
        if targets.size and targets.min() >= 0 and not has_empty:
            return self, constants[:0]
        if offsets is None:
            kept = np.zeros(len(targets), bool)
            for column in targets.T:
                kept |= column >= 0
            if kept.all():
                return self, constants[:0]
            places = np.flatnonzero(kept)
            targets = targets.take(places, axis=0)
            coefficients = coefficients[places] if coefficients.ndim > 1 else coefficients
        else:
            is_target = targets >= 0
            ends = np.concatenate([[0], np.cumsum(is_target)])[offsets]
            kept = ends[1:] > ends[:-1]
            offsets = np.concatenate([[0], ends[1:][kept]])
            targets = targets[is_target]
            coefficients = coefficients[is_target] if coefficients.ndim else coefficients
        rows = None if rows is None else rows.where(kept)
        return Piece(targets, coefficients, constants[kept], offsets, rows, sums), constants[~kept]
