"""From a configuration to the values of its targets."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from vertexadmm.admm import HingeProblem
from vertexadmm.arrays import Array
from vertexadmm.formats.output import write_folder

from .config import Config
from .database import Database
from .grounding import ground
from .relation import TARGET, VALUE

_log = logging.getLogger("vertexadmm")


class GroundModel:
    """A model's ground rules, and the names of its targets. The observations are let go."""

    def __init__(self, config: Config) -> None:
        database = Database(config)
        self.problem: HingeProblem = ground(config.rules, database)
        self._targets = {
            name: relation.targets().drop(VALUE)
            for name, relation in database.relations.items()
            if len(relation.targets())
        }
        if not self._targets:
            _log.warning("%s: no predicate has targets, so there is nothing to infer", config.path)

        free = self.problem.unused_variables()
        if count := np.count_nonzero(free):
            _log.warning(
                "%s targets are in no ground rule; they keep their listed value, or 1", f"{count:,}"
            )
        given = database.given_values()
        self.start = np.where(np.isnan(given), np.where(free, 1.0, 0.5), given)

    def tables(self, values: Array) -> dict[str, pl.DataFrame]:
        """For each predicate with targets: their arguments, then their values."""
        return {
            name: targets.drop(TARGET).with_columns(
                pl.Series(VALUE, values[targets[TARGET].to_numpy()] + 0.0)  # no negative zero
            )
            for name, targets in self._targets.items()
        }


def write_results(folder: Path, tables: dict[str, pl.DataFrame]) -> None:
    """Write `PREDICATE.txt` files as PSL does: tab-separated, without header or quotes."""
    write_folder(
        folder,
        {
            f"{name}.txt": lambda path, table=table: table.write_csv(
                path, include_header=False, separator="\t", quote_style="never"
            )
            for name, table in tables.items()
        },
    )


def result_lines(tables: dict[str, pl.DataFrame]) -> Iterator[str]:
    """Blocks of `NAME('a', 'b') = 0.5` lines, as PSL prints them."""
    for name, table in tables.items():
        arguments = pl.concat_str(pl.exclude(VALUE).cast(pl.String), separator="', '")
        line = pl.format("{}('{}') = {}\n", pl.lit(name), arguments, VALUE)
        for block in table.iter_slices(100_000):
            yield block.select(line.str.join("")).item()
