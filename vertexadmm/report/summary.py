"""The figures of a run, in one form for every kind of result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..engine.runtime.trace import Trace
from .formatting import counted

FINISHED = ("converged", "feasible")
_FIRST = ("objective", "cost", "lower_bound", "gap", "max_violation")


@dataclass(frozen=True, kw_only=True)
class RunSummary:
    #: The name of the result's class.
    kind: str
    status: str
    iterations: int
    vertex_updates: int
    workers: int
    threads: int
    replication_factor: float
    seconds: Mapping[str, float]
    figures: Mapping[str, Any]
    trace: Trace
    #: The engine's `Result`, or a solver's subclass of it.
    run: Any

    @property
    def work_done(self) -> str:
        iterations = counted(self.iterations, "iteration")
        updates = counted(self.vertex_updates, "vertex update")
        return f"after {iterations} and {updates} on {workers_text(self.workers, self.threads)}"


def workers_text(workers: int, threads: int) -> str:
    return counted(workers, "worker") + (f" with {threads} threads" if threads > 1 else "")


def summarise(run: Any, own: Mapping[str, Any]) -> RunSummary:
    """`own` has the result's dataclass fields. Its numbers and strings join the figures."""
    plain = {
        name: value
        for name, value in own.items()
        if isinstance(value, int | float | str) and name not in RunSummary.__annotations__
    }
    figures = {**run.report, **plain}
    if run.status not in FINISHED and hasattr(run, "diagnosis") and run.diagnosis.case:
        doubt = "" if run.diagnosis.is_certain else "it seems that "
        figures["diagnosis"] = doubt + run.diagnosis.meaning
    if "cost" in own:
        figures.pop("objective", None)
    return RunSummary(
        kind=type(run).__name__,
        status=run.status,
        iterations=run.iterations,
        vertex_updates=run.vertex_updates,
        workers=run.workers,
        threads=run.threads,
        replication_factor=run.replication_factor,
        seconds=run.seconds,
        figures={name: figures[name] for name in _FIRST if name in figures} | figures,
        trace=run._trace,
        run=run,
    )
