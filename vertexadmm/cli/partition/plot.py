"""The figures as a picture: quality against time, with bars or against the number of parts."""

import importlib.util
import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import InputError
from ...partitioning.quality import Figures
from .table import COLUMNS, Report, cell, printable, shown_keys, splits_vertices, title
from .trial import quality_key

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ENDINGS = (".png", ".svg", ".pdf")
_MARKERS = "osD^vP*X<>h"
# A time that was rounded to 0 has no place on a logarithmic axis.
_SHORTEST_SECONDS = 1e-4


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in _ENDINGS:
        raise InputError(f"a plot's name must end in one of {', '.join(_ENDINGS)}", path)
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib: pip install matplotlib")


def draw(report: Report, path: Path) -> bytes:
    """The picture, in the format that `path` names."""
    import matplotlib
    from matplotlib.figure import Figure

    picture = io.BytesIO()
    # Names of files are shown as they are, dollar signs and all, and a glyph may be missing.
    plain_text: Any = {"text.parse_math": False, "text.usetex": False}
    with matplotlib.rc_context(plain_text), warnings.catch_warnings(action="ignore"):
        figure = Figure(layout="constrained")
        (_draw_bars if report.best else _draw_sweep)(figure, report.rows())
        figure.savefig(picture, format=path.suffix[1:].lower(), dpi=150)
    return picture.getvalue()


def _draw_bars(figure: "Figure", rows: list[Figures]) -> None:
    """A panel for each figure that all methods have."""
    keys = [key for key in shown_keys(rows) if all(key in row for row in rows)]
    figure.set_size_inches(1.5 + 2.4 * len(keys), 1.2 + 0.35 * len(rows))
    figure.suptitle(f"{printable(rows[0]['input'])}: {title(rows)}")
    panels = figure.subplots(1, len(keys), sharey=True)
    for panel, key in zip(panels, keys, strict=True):
        values = [row[key] for row in rows]
        bars = panel.barh(range(len(rows)), values)
        panel.bar_label(bars, [cell(row, key) for row in rows], padding=3)
        panel.set(title=COLUMNS[key][0], xticks=[], xlim=(0, 1.4 * max(values) or 1))
        panel.spines[["top", "right", "bottom"]].set_visible(False)
    panels[0].set_yticks(range(len(rows)), [printable(row["method"]) for row in rows])
    panels[0].invert_yaxis()


def _draw_sweep(figure: "Figure", rows: list[Figures]) -> None:
    """For each input, quality against time with the most parts, and then against the parts."""
    inputs, methods = (list(dict.fromkeys(row[key] for row in rows)) for key in ("input", "method"))
    counts = sorted({row["parts"] for row in rows})
    figure.set_size_inches(11, 0.5 + 3.6 * len(inputs))
    handles = {}
    for name, (by_time, by_parts) in zip(
        inputs, figure.subplots(len(inputs), 2, squeeze=False), strict=True
    ):
        own = sorted((row for row in rows if row["input"] == name), key=lambda row: row["parts"])
        for place, method in enumerate(methods):
            line = [row for row in own if row["method"] == method]
            style = {"color": f"C{place}", "marker": _MARKERS[place % len(_MARKERS)]}
            _draw_line(by_time, [max(line[-1]["seconds"], _SHORTEST_SECONDS)], line[-1:], style)
            handles[method] = _draw_line(by_parts, counts, line, style)
        quality = COLUMNS[quality_key(own[0])][0]
        by_time.set(title=f"{printable(name)} in {counts[-1]} parts", xscale="log")
        by_time.set(xlabel="seconds", ylabel=quality)
        by_time.xaxis.set_major_formatter("{x:g}")
        by_parts.set(title=printable(name), xlabel="parts", ylabel=quality, xscale="log")
        by_parts.set_xticks(counts, list(map(str, counts)))
        for panel in (by_time, by_parts):
            panel.tick_params(axis="x", which="minor", labelbottom=False)
        low, high = by_time.get_xlim()
        by_time.set_xlim(low / 3, high * 3)  # so that at least one power of ten is labelled
    splitting = {row["method"] for row in rows if splits_vertices(row)}
    labels = [printable(name) + " (splits vertices)" * (name in splitting) for name in handles]
    figure.legend(list(handles.values()), labels, loc="outside right upper")


def _draw_line(panel: "Axes", places: list[float], rows: list[Figures], style: Any) -> Any:
    key = quality_key(rows[0])
    spreads = [row.get(f"{key}_sd", 0) for row in rows]
    return panel.errorbar(places, [row[key] for row in rows], spreads, capsize=2, **style)
