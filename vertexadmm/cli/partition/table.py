"""The figures as JSON, as CSV, and as a table for a person."""

import statistics
from dataclasses import dataclass
from typing import Any

import click

from ...partitioning.problem import EDGE_CUT
from ...partitioning.quality import Figures
from .trial import quality_key

#: For each figure that a person is shown, its heading, and its form unless it is a count.
COLUMNS = {
    "edge_cut": ("edge cut", ""),
    "communication_volume": ("communication volume", ""),
    "replication_factor": ("replication factor", ".4f"),
    "mirror_cost": ("mirror cost", ""),
    "imbalance": ("imbalance", ".2%"),
    "vertex_imbalance": ("vertex imbalance", ".2%"),
    "part_sizes": ("part sizes", ""),
    "bytes_per_superstep": ("bytes per superstep", ""),
    "seconds": ("seconds", ".2f"),
    "cut": ("hyperedges cut", ""),
    "split_subproblems": ("split vertices", ""),
    "split_edges": ("split edges", ""),
    "empty_parts": ("empty parts", ""),
    "run_bytes": ("bytes sent", ""),
    "run_seconds": ("run seconds", ".3f"),
}
_ONLY_IF_ANY = ("split_subproblems", "split_edges", "empty_parts")
_CASE = ("input", "vertices", "edges", "parts", "objective", "method")
_SPLIT_NOTE = "* splits vertices, so its cut cannot be compared with that of whole vertices"


@dataclass(frozen=True)
class Report:
    #: The figures of each input, number of parts, method and seed.
    runs: list[Figures]
    #: None in a sweep, which is anything with several inputs, numbers of parts or seeds.
    best: Figures | None

    def rows(self) -> list[Figures]:
        """For each input and number of parts, each method over its seeds, the best first."""
        cases: dict[object, dict[str, list[Figures]]] = {}
        for run in self.runs:
            cases.setdefault((run["input"], run["parts"]), {}).setdefault(run["method"], []).append(
                run
            )
        return [
            row
            for case in cases.values()
            for row in _best_first(list(map(_over_seeds, case.values())))
        ]

    def summary(self) -> dict[str, Any]:
        """The object that --json prints."""
        if self.best is None:
            return {"methods": self.rows(), "runs": self.runs}
        return {**self.best, "methods": _best_first(self.runs)}


def print_table(report: Report) -> None:
    rows = report.rows()
    labels = [key for key in ("input", "parts") if len({row[key] for row in rows}) > 1] + ["method"]
    keys = shown_keys(rows)
    lines = [[*labels, *(COLUMNS[key][0] for key in keys)]]
    for row in rows:
        lines.append(
            [*(printable(str(row[key])) for key in labels), *(cell(row, key) for key in keys)]
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    click.echo(title(rows))
    for line in lines:
        cells = (
            text.ljust(width) if key in ("input", "method") else text.rjust(width)
            for key, text, width in zip([*labels, *keys], line, widths, strict=True)
        )
        click.echo("  ".join(cells))
    if any(map(splits_vertices, rows)):
        click.echo(_SPLIT_NOTE)


def as_csv(report: Report) -> bytes:
    import polars as pl

    from ...formats.result_table import text_blocks

    rows = [
        {key: printable(value) if isinstance(value, str) else value for key, value in row.items()}
        for row in report.rows()
    ]
    return "".join(text_blocks(pl.DataFrame(rows, infer_schema_length=None), csv=True)).encode()


def shown_keys(rows: list[Figures]) -> list[str]:
    """A figure that another repeats, or that is 0 throughout, is left out."""
    hidden = {key for key in _ONLY_IF_ANY if not any(row.get(key) for row in rows)}
    if rows[0]["objective"] == EDGE_CUT:
        hidden |= {"cut", "split_edges", "mirror_cost", "vertex_imbalance", "bytes_per_superstep"}
    given = {"part_sizes"}.union(*rows)
    return [key for key in COLUMNS if key in given - hidden]


def cell(row: Figures, key: str) -> str:
    def text(number: float) -> str:
        if form := COLUMNS[key][1]:
            return format(number, form)
        # A count or a weight. It may have a fraction, above all as a mean.
        return f"{number:.3g}" if number < 100 else f"{number:,.0f}"

    if key == "part_sizes":
        return f"{text(row['smallest_part'])}..{text(row['largest_part'])}"
    if key not in row:
        return "-"
    spread = f" ± {text(row[f'{key}_sd'])}" if row["seeds"] > 1 else ""
    return text(row[key]) + spread + "*" * (key == "cut" and splits_vertices(row))


def splits_vertices(row: Figures) -> bool:
    return "cut" in row and row["split_subproblems"] > 0


def title(rows: list[Figures]) -> str:
    first, inputs = rows[0], len({row["input"] for row in rows})
    text = f"{first['vertices']:,} vertices and {first['edges']:,} edges"
    text = text if inputs == 1 else f"{inputs} inputs"
    if len({row["parts"] for row in rows}) == 1:
        text += f" in {first['parts']:,} part{'s' if first['parts'] > 1 else ''}"
    if first["seeds"] > 1:
        text += f"; the mean ± the standard deviation of {first['seeds']} seeds"
    return text


def printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in name)


def _best_first(rows: list[Figures]) -> list[Figures]:
    return sorted(rows, key=lambda row: row[quality_key(row)])


def _over_seeds(runs: list[Figures]) -> Figures:
    """Each figure's mean under its own name, with its sample standard deviation and its range."""
    row = {key: runs[0][key] for key in _CASE} | {"seeds": len(runs)}
    for key, first in runs[0].items():
        if isinstance(first, int | float) and key not in (*_CASE, "seed"):
            values = [run[key] for run in runs]
            row[key] = statistics.mean(values)
            if len(runs) > 1:
                row[f"{key}_sd"] = statistics.stdev(values)
                row[f"{key}_min"], row[f"{key}_max"] = min(values), max(values)
    if "run_status" in runs[0]:
        row["run_status"] = " ".join(dict.fromkeys(run["run_status"] for run in runs))
    row["smallest_part"] = min(min(run["part_sizes"]) for run in runs)
    row["largest_part"] = max(max(run["part_sizes"]) for run in runs)
    return row
