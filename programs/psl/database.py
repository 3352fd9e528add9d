"""The listed atoms of every predicate, as polars frames."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from vertexadmm import InputError
from vertexadmm.arrays import Array
from vertexadmm.formats.table import LINE, Kind, complaint, convert, read_table

from .config import Config, InlineRow, Predicate
from .relation import TARGET, VALUE, Relation, atom_text

_FILE = "file"


class Database:
    """Targets are numbered from 0, predicate after predicate: they are the problem's variables."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._kind: Kind = "integer" if config.integer_ids else "text"
        #: The type of every argument.
        self.dtype = pl.Int64() if config.integer_ids else pl.Categorical(pl.Categories.random())
        self._files = [config.path]
        self._given: list[Array] = []
        self.target_count = 0
        self.relations = {name: self._load(p) for name, p in config.predicates.items()}

    def given_values(self) -> Array:
        """The value that each target has in its file, or NaN."""
        return np.concatenate([np.empty(0), *self._given])

    def constant(self, text: str) -> int | str | None:
        """A rule's constant as the data would hold it; None if it is not of their type."""
        if self._kind == "text":
            return text
        number: int | None = convert(pl.Series([text]), "integer")[0]
        return number

    def _load(self, predicate: Predicate) -> Relation:
        arguments = [str(place) for place in range(predicate.arity)]
        targets = _keep_entities_together(self._read(predicate, predicate.targets), arguments[0])
        self._given.append(targets[VALUE].to_numpy())
        first, self.target_count = self.target_count, self.target_count + len(targets)
        # A target's value is 0 here, so that summing values gives a rule's constant part.
        targets = targets.with_columns(
            pl.lit(0.0).alias(VALUE),
            pl.int_range(first, self.target_count, dtype=pl.Int32).alias(TARGET),
        )
        observations = self._read(predicate, predicate.observations).with_columns(
            pl.col(VALUE).fill_null(1.0), pl.lit(-1, pl.Int32).alias(TARGET)
        )
        atoms = pl.concat([targets, observations])
        relation = Relation(
            predicate.name,
            atoms.select(*arguments, VALUE, TARGET).rechunk(),
            is_open=len(targets) > 0 or predicate.force_open,
        )
        if relation.has_repeats():
            raise self._repeat_error(predicate.name, atoms, arguments)
        return relation

    def _read(self, predicate: Predicate, sources: Sequence[Path | InlineRow]) -> pl.DataFrame:
        arity, kinds = predicate.arity, [self._kind] * predicate.arity + ["number"]
        schema = {LINE: pl.UInt32(), **{str(place): self.dtype for place in range(arity)}}
        frames = [pl.DataFrame(schema={**schema, VALUE: pl.Float64, _FILE: pl.UInt32})]
        for file, table in self._tables(predicate, sources, kinds):
            values = pl.lit(None, pl.Float64)
            if str(arity) in table.columns:
                values = pl.col(str(arity))
                outside = table.filter(~values.is_between(0, 1))
                if len(outside):
                    cause = f"the value {outside[str(arity)][0]} is outside [0, 1]"
                    raise InputError(cause, file, outside[LINE][0])
            self._files.append(file)
            frames.append(
                table.select(
                    *(pl.col(name).cast(dtype) for name, dtype in schema.items()),
                    values.alias(VALUE),
                    pl.lit(len(self._files) - 1, pl.UInt32).alias(_FILE),
                )
            )
        return pl.concat(frames)

    def _tables(
        self, predicate: Predicate, sources: Sequence[Path | InlineRow], kinds: list[Kind]
    ) -> Iterator[tuple[Path, pl.DataFrame]]:
        for source in sources:
            if isinstance(source, Path):
                yield source, read_table(source, kinds, predicate.arity)
        if rows := [source for source in sources if isinstance(source, InlineRow)]:
            yield self._config.path, self._inline_table(predicate, rows, kinds)

    def _inline_table(
        self, predicate: Predicate, rows: list[InlineRow], kinds: list[Kind]
    ) -> pl.DataFrame:
        path, arity = self._config.path, predicate.arity
        for fields, line in rows:
            if len(fields) not in (arity, arity + 1):
                cause = f"a row of {predicate.name} has {arity} or {arity + 1} items"
                raise InputError(f"{cause}, not {len(fields)}", path, line)
            if any(character in field for field in fields for character in "\t\n\r"):
                raise InputError("a constant cannot hold a tab or a line break", path, line)
        columns = [pl.Series(LINE, [row.line for row in rows], pl.UInt32)]
        for place, kind in enumerate(kinds):
            texts = pl.Series(
                [row.fields[place] if place < len(row.fields) else None for row in rows],
                dtype=pl.String,
            )
            columns.append(convert(texts, kind).alias(str(place)))
            for row in (columns[-1].is_null() & texts.is_not_null()).arg_true().head(1):
                cause = f"item {place + 1} {complaint(texts[row], kind)}"
                raise InputError(cause, path, rows[row].line)
        return pl.DataFrame(columns)

    def _repeat_error(self, name: str, atoms: pl.DataFrame, arguments: list[str]) -> InputError:
        repeated = atoms.filter(pl.struct(arguments).is_duplicated()).sort(_FILE, LINE)
        constants = repeated.select(arguments).row(0)
        same = repeated.join(repeated.head(1), on=arguments, how="semi", maintain_order="left")
        first, second = same.head(2).iter_rows(named=True)
        mixed = (first[TARGET] < 0) != (second[TARGET] < 0)
        cause = "is both observed and a target" if mixed else "is listed twice"
        other = f"{self._files[first[_FILE]]}:{first[LINE]}"
        return InputError(
            f"{atom_text(name, constants)} {cause} (see also {other})",
            self._files[second[_FILE]],
            second[LINE],
        )


def _keep_entities_together(targets: pl.DataFrame, first_argument: str) -> pl.DataFrame:
    """Rules usually touch an entity's atoms together, so they should share a cache line."""
    entity = targets[first_argument]
    if entity.dtype.is_integer():
        return targets if entity.is_sorted() else targets.sort(first_argument, maintain_order=True)
    first_seen = pl.col("row").min().over(first_argument)
    return targets.with_row_index("row").sort(first_seen, maintain_order=True).drop("row")
