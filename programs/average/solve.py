"""Bring every vertex to the mean of the values."""

import math
import time
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

import vertexadmm as vx
from vertexadmm.extend import Array, by_id, on_graph, recast, settings_after

from .. import defaults
from . import tuning
from .couplings import Couplings, check_alpha, check_gamma, check_rho
from .steps import GradientDescent, RelaxedADMM


@dataclass(frozen=True, kw_only=True)
class Average(vx.Result):
    """Where the vertices ended. `report` has the step sizes, the gap and the final errors."""

    values: Array = field(repr=False)


def average(
    graph: vx.Graph,
    values: ArrayLike | Mapping[Hashable, float],
    *,
    method: Literal["admm", "gradient"] = defaults.AVERAGE_METHOD,
    rho: ArrayLike | None = None,
    gamma: float | None = None,
    alpha: float | None = None,
    tol: float | None = None,
    **settings: Unpack[vx.Settings],
) -> Average:
    """Average `values` over a connected graph, whose edges all count as undirected.

    Step sizes that are left out are tuned.

    Args:
        graph: The network.
        values: A dict by id, or an array in the order of `graph.ids()`.
        method: "admm" or "gradient".
        rho: ADMM's penalty, which is multiplied by each edge's weight. An array is used as it is:
            one number for each edge, or two, for its source and its target.
        gamma: ADMM's relaxation, between 0 and 2.
        alpha: The step of gradient descent.
        tol: The largest error of any vertex, as a share of the values' range. By default 1e-10.
        **settings: The [settings][vertexadmm.Settings] of `vertexadmm.run`.
    """
    check_options(method, rho, gamma, alpha)
    tol = defaults.AVERAGE_TOL if tol is None else tol
    if not 0 < tol < 1:
        raise vx.InputError(f"tol must lie between 0 and 1, not {tol}")
    couplings = Couplings(graph)
    given = _in_vertex_order(couplings, values)
    # Halves, so that nothing overflows.
    centre, radius = given.max() / 2 + given.min() / 2, given.max() / 2 - given.min() / 2
    start = (given - centre) / (radius or 1.0) / 2
    if settings.get("max_iter") is None:
        settings["max_iter"] = defaults.AVERAGE_MAX_ITER
    # A fixed number of iterations is run in full.
    averaging = _Averaging(couplings, -1.0 if settings.get("iterations") else tol, settings)
    if not len(couplings.weights):
        averaging.settings["iterations"] = 0
        result = averaging.descend(start, 1.0)
    elif method == "gradient":
        result = averaging.descend(start, alpha)
    else:
        result = averaging.relax(start, rho, gamma)

    with np.errstate(all="ignore"):
        reached = centre + radius * (2 * result["value"])
        error = float(np.abs(result["value"] - start.mean()).max())
        report = averaging.report | {
            "mean": float(centre + radius * (2 * start.mean())),
            "objective": couplings.objective(reached),
            "max_violation": float(radius * (2 * error)),
        }
    drifted = result.status == "converged" and settings.get("iterations") is None and error > tol
    status = "numerical_error" if drifted else result.status
    seconds = {
        name: spent + averaging.seconds.get(name, 0) for name, spent in result.seconds.items()
    }
    fields = on_graph(couplings.graph, {"value": reached})
    return recast(
        result, Average, status=status, report=report, seconds=seconds, values=reached, **fields
    )


class _Averaging:
    """A run, and the estimate of the spectrum that may come before it."""

    def __init__(self, couplings: Couplings, tolerance: float, settings: vx.Settings) -> None:
        self.couplings, self.tolerance, self.settings = couplings, tolerance, settings.copy()
        self.report: dict[str, float] = {}
        self.seconds: dict[str, float] = {}

    def descend(self, start: Array, alpha: float | None) -> vx.Result:
        if alpha is None:
            alpha = tuning.best_alpha(self.spectrum(np.ones(len(start))))
        self.report["alpha"] = alpha
        program = GradientDescent(value=start, alpha=float(alpha), tolerance=self.tolerance)
        return vx.run(program, self.couplings.both_ways(), **self.settings)

    def relax(self, start: Array, rho: ArrayLike | None, gamma: float | None) -> vx.Result:
        couplings, ends = self.couplings, self.couplings.ends
        if rho is None:
            rho = tuning.best_rho(gap := self.spectrum(couplings.degrees()).gap)
            gamma = gamma or tuning.best_gamma(gap, rho)
        penalties = couplings.penalties(rho)
        typical = float(penalties.mean() / couplings.weights.mean())
        gamma = gamma or tuning.best_gamma(self.spectrum(couplings.degrees()).gap, typical)
        self.report.update(rho=typical, gamma=gamma)
        total_rho = couplings.at_vertices(penalties)
        # ADMM conserves the mean weighted by total_rho. This makes that the plain mean.
        value = start * (total_rho.mean() / total_rho)
        slack = 1 / couplings.weights + (1 / penalties).sum(axis=1)
        program = RelaxedADMM(
            value=value,
            state=value[ends].ravel(),
            total_rho=total_rho,
            rho=_compact(penalties),
            share=_compact(1 / (penalties * slack[:, None])),
            gamma=float(gamma),
            tolerance=self.tolerance,
        )
        offsets = np.arange(0, ends.size + 1, 2)
        factors = vx.Graph.from_adjacency(offsets, ends.ravel(), right=len(start))
        return vx.run(program, factors, **self.settings)

    def spectrum(self, mass: Array) -> tuning.Spectrum:
        if len(mass) <= tuning.DENSE_VERTICES:
            started = time.perf_counter()
            spectrum = tuning.exact_spectrum(self.couplings, mass)
            self.seconds = {"solve": time.perf_counter() - started}
        else:
            spectrum = tuning.estimate_spectrum(self.couplings, mass, self._estimate_settings())
        if spectrum.run:
            self.seconds = spectrum.run.seconds
            self.report["tuning_iterations"] = spectrum.run.iterations
            # The estimate's time counts towards the limit. Its iterations do not.
            left = settings_after(self.settings, spectrum.run).get("time_limit")
            self.settings["time_limit"] = left
        self.report["spectral_gap"] = spectrum.gap
        return spectrum

    def _estimate_settings(self) -> vx.Settings:
        """It runs on another graph than a saved partition is for, and leaves time for the rest."""
        settings, limit = self.settings, self.settings.get("time_limit")
        own: vx.Settings = {
            "workers": settings.get("workers"),
            "threads": settings.get("threads"),
            "compiled": settings.get("compiled"),
            "progress": settings.get("progress"),
            "max_iter": defaults.AVERAGE_MAX_ITER,
        }
        # A run that is resumed under other limits must arrive at the same steps.
        if not settings.get("checkpoint"):
            own["max_iter"] = settings.get("iterations") or settings.get("max_iter")
            own["time_limit"] = None if limit is None else limit / 2
        return own


def _compact(at_ends: Array) -> Array:
    """One number if all are equal, which spares copying them."""
    return np.asarray(at_ends[0, 0]) if (at_ends == at_ends[0, 0]).all() else at_ends.ravel()


def check_options(
    method: str, rho: ArrayLike | None, gamma: float | None, alpha: float | None
) -> None:
    if method not in ("admm", "gradient"):
        raise vx.InputError(f"the method is admm or gradient, not {method!r}")
    if method == "admm" and alpha is not None:
        raise vx.InputError("alpha is the step of gradient descent; ADMM takes rho and gamma")
    if method == "gradient" and (rho is not None or gamma is not None):
        raise vx.InputError("rho and gamma belong to ADMM; gradient descent takes alpha")
    if gamma is not None:
        check_gamma(gamma)
    if alpha is not None:
        check_alpha(alpha)
    if rho is not None:
        check_rho(rho)


def _in_vertex_order(couplings: Couplings, values: ArrayLike | Mapping[Hashable, float]) -> Array:
    values = by_id(values, "value", couplings.graph.ids()) or values
    try:
        listed = np.array(list(values.values()) if isinstance(values, Mapping) else values, float)
    except (TypeError, ValueError):
        raise vx.InputError("the values must be numbers") from None
    ordered = listed
    if isinstance(values, Mapping) and listed.ndim == 1:
        ordered = np.full(couplings.vertices, math.nan)
        ordered[couplings.graph.numbers(list(values))] = listed
    if ordered.shape != (couplings.vertices,):
        cause = f"each of the {couplings.vertices} vertices needs one value"
        raise vx.InputError(f"{cause}, but the values have shape {listed.shape}")
    if (missing := ~np.isfinite(ordered)).any():
        raise vx.InputError(f"vertex {couplings.name(int(missing.argmax()))} has no finite value")
    return ordered
