"""What a finished run says about itself."""

import math
from typing import Any

from ..native.cache import Spent
from ..report.summary import workers_text
from .command import Outcome

_ADVICE = {
    "iteration_limit": "Raise --max-iter or loosen --tol.",
    "time_limit": "Raise --time-limit or loosen --tol.",
    "infeasible": "The constraints contradict each other.",
    "unbounded": "The objective has no bound.",
    "numerical_error": "Rounding keeps the answer from being certified. Try a looser --tol.",
}


def summarise(outcome: Outcome, started: float) -> dict[str, Any]:
    """The object that --json prints. `started` is when the program began to load its input."""
    result = outcome.result
    figures = result.report | outcome.figures
    seconds = {"load": outcome.load_seconds, **result.seconds, "write": outcome.write_seconds}
    loaded = started + outcome.load_seconds
    compiling = max((spent for began, spent in Spent.spans if began < loaded), default=0.0)
    seconds["load"] = max(seconds["load"] - compiling, 0.0)
    seconds["compile"] = Spent.seconds
    return {
        "status": result.status,
        "iterations": result.iterations,
        "vertex_updates": result.vertex_updates,
        **{name: _plain(value) for name, value in figures.items()},
        "workers": result.workers,
        "threads": result.threads,
        "replication_factor": result.replication_factor,
        "supersteps": result.supersteps,
        "bytes_sent": result.bytes_sent,
        "compilations": Spent.compilations,
        "seconds": {phase: round(spent, 4) for phase, spent in seconds.items()},
    }


def _plain(value: Any) -> Any:
    """A report may hold anything, and JSON holds little."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, dict):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def describe(summary: dict[str, Any]) -> str:
    """The same for a person."""
    workers = workers_text(summary["workers"], summary["threads"])
    lines = [
        f"{summary['status']} after {summary['iterations']:,} iterations and "
        f"{summary['vertex_updates']:,} vertex updates on {workers}"
    ]
    shown = {"objective": ".9g", "lower_bound": ".9g", "max_violation": ".2g"}
    shown |= {"modularity": ".6f", "communities": ",", "triangles": ",", "weight": ".9g"}
    shown["replication_factor"] = ".3f"
    for name, form in shown.items():
        if isinstance(summary.get(name), int | float):
            lines.append(f"  {name:19} {summary[name]:{form}}")
    phases = ", ".join(f"{phase} {spent:.2f}" for phase, spent in summary["seconds"].items())
    lines.append(f"  {'seconds':19} {phases}")
    if summary["status"] in _ADVICE:
        # A search that has found nothing has no objective, and writes nothing.
        has_values = summary.get("objective", 0) is not None
        lines.append(
            _ADVICE[summary["status"]] + (" The values are the last iterate." if has_values else "")
        )
    return "\n".join(lines)
