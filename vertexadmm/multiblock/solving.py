"""Solve a multiblock problem: reformulate it, run it on the engine, and translate back."""

import dataclasses
import gc
import time
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np

from .. import defaults
from ..arrays import Array
from ..errors import InputError
from ..native.cache import Spent
from ..native.parallel import side_by_side, thread_limit
from ..processes.workers import started_ahead
from ..runner.in_memory import run
from ..runner.request import Settings, check_settings, for_several_runs, settings_after
from ..runner.result import Result
from .launch import change_for, count_subproblems, graph_of, program_for, with_workers
from .model.flat import Flat
from .model.options import Options
from .model.problem import Problem
from .program import TwoBlockADMM
from .reformulation.offsets import ChangeOfVariables
from .reformulation.scaling import find_units
from .reformulation.two_block import TwoBlock
from .solution import Solution
from .termination.audit import Audit
from .termination.certifier import Certifier
from .termination.diagnosis import UNPROVED, Diagnosis, diagnose
from .termination.stopping import ANSWER_FIELDS, HISTORY, answer_places

Callback = Callable[[Mapping[str, float]], None]
_MANY_ENTRIES = 1_000_000


def solve(
    problem: Problem,
    *,
    tol: float | None = None,
    bipartize: str | None = None,
    bipartize_options: Mapping[str, Any] | None = None,
    solver: str | None = None,
    adapter: str | None = None,
    accelerator: str | None = None,
    rho: float | None = None,
    relaxation: float | None = None,
    memory: int | None = None,
    scaling: bool | None = None,
    convergence: str | None = None,
    check_every: int | None = None,
    callback: Callback | None = None,
    start: Solution | None = None,
    prove: bool = True,
    **settings: Unpack[Settings],
) -> Solution:
    """Minimise by two-block ADMM, until the residuals are within `tol` and a dual bound agrees.

    None stands for a default.

    Args:
        problem: The problem.
        tol: For the relative primal residual, dual residual and gap. By default 1e-6.
        bipartize: The method that chooses the edges to subdivide; by default "anneal".
        bipartize_options: A dict of keywords for `vertexadmm.bipartize.bipartize`.
        solver: "auto", "exact", "linearized" or "adaptive".
        adapter: How the penalty is tuned: "auto", "spectral", "residual-balancing" or "none".
        accelerator: "auto", "anderson", "halpern" or "none".
        rho: The first penalty, as a multiple of the one that scaling chose.
        relaxation: From 0 to 2, where 1 is none.
        memory: How many earlier iterates Anderson acceleration combines.
        scaling: Give each row a penalty that undoes the problem's units and, with `prove`, take
            offsets such as those of years out of the columns. True by default.
        convergence: "local" lets settled vertices sleep, and "global" does not. "auto" begins
            to once that saves time.
        check_every: The most iterations between two stopping tests.
        callback: A function that gets each row of the history as it arises.
        start: The solution of a problem with the same names and shapes.
        prove: If false, small residuals alone count as `converged`, which can be wrong.
        **settings: The [settings][vertexadmm.Settings] of `vertexadmm.run`.
    """
    arguments = locals()
    options = Options.checked({name: arguments[name] for name in Options._fields})
    if not isinstance(problem, Problem):
        raise InputError(f"solve needs a multiblock.Problem, not {problem!r}")
    for name in ("iterations", "sources"):  # either would end in "converged" unchecked
        if settings.get(name) is not None:
            raise InputError(f"ADMM takes no {name}; to stop early, use max_iter")
    if not problem._length:
        raise InputError("the problem has no variables")
    if settings.get("max_iter") is None:
        settings["max_iter"] = defaults.MULTIBLOCK_MAX_ITER
    if start is not None and not isinstance(start, Solution):
        raise InputError("start must be a Solution; a block's first value goes to add_block")
    if callback is not None:
        if not callable(callback):
            raise InputError(f"callback must be a function, not {callback!r}")
        settings["listener"] = np.errstate(**np.geterr())(callback)

    check_settings(settings := for_several_runs(settings))
    with (
        started_ahead(settings.get("workers"), TwoBlockADMM.__module__),
        thread_limit(settings.get("threads")),
    ):
        if cause := (flat := Flat(problem)).contradiction():
            return _refuted(flat, options, settings, cause)
        solution = _solve(flat, options, settings, prove, _warm_start(flat, start))
        if solution.status == "unbounded":
            return _confirm_unbounded(problem, solution, options, settings, prove)
        return solution


def _solve(
    flat: Flat, options: Options, settings: Settings, prove: bool, y: Array | None = None
) -> Solution:
    started = time.perf_counter() - Spent.seconds
    with np.errstate(all="ignore"):
        change = change_for(flat, options, settings, prove)
        model = TwoBlock(change.changed, _within(options, settings.get("time_limit")))
        (certifier, program), graph = side_by_side(
            len(model.rhs),
            lambda: _certifier_and_program(model, change, options, settings, prove, y),
            lambda: graph_of(model),
        )
        prepared = time.perf_counter() - Spent.seconds - started
        holds_much = _holds_much(model)
        result = run(program, graph, **with_workers(model, settings))

    audit = certifier.audit
    if holds_much:
        gc.collect()  # a worker's state has cycles, so it would outlive the run
    notes = result.notes
    with np.errstate(all="ignore"):
        x, y = certifier.proven or _answer(model, change, result)
        if result.status == "converged" and prove and not certifier.proven:
            # The run had ended when its checkpoint was saved, and that does not hold the proof.
            if not certifier.optimum(x, y, result.iterations, notes["peaks"]):
                result = dataclasses.replace(result, status="iteration_limit")
                notes["proposed_at"] = result.iterations
            x, y = certifier.proven or (x, y)
        found = certifier.findings or audit(x, y, notes["peaks"])
    if result.status == "converged" and not audit.has_objective:
        y[:] = 0.0
    rows = notes["history"]
    if not rows or rows[-1][0] < result.iterations:
        rows = [*rows, (result.iterations, notes["rho"], *found)]
    history = dict(zip(HISTORY, np.array(rows, float).T, strict=True))
    diagnosis = diagnose(result.status, history, options.tol, flat.is_qp)
    if "proposed_at" in notes and not diagnosis.is_certain:
        diagnosis = UNPROVED
    certificate = None
    if result.status == "infeasible":
        certificate = flat.by_constraint(weights := notes["certificate"])
        certificate |= {("set", name): own for name, own in flat.by_set(weights).items()}
    elif result.status == "unbounded":
        certificate = flat.values(notes["certificate"])
    shown = ("objective", "max_violation", "primal_residual", "dual_residual", "gap")
    report = {name: getattr(found, name) for name in shown}
    report |= {"rho": notes["rho"], "subdivisions": model.subdivisions}
    seconds = result.seconds | {"partition": result.seconds["partition"] + prepared}
    public = dataclasses.replace(
        result, report=report, seconds=seconds, notes={}, _values={}, _spaces={}
    )
    return Solution(
        **vars(public),
        values=flat.values(x),
        multipliers=flat.by_constraint(y),
        set_multipliers=flat.by_set(y),
        certificate=certificate,
        diagnosis=diagnosis,
        history=history,
        subproblems=count_subproblems(model),
        reformulation=model.reformulation,
    )


def _certifier_and_program(
    model: TwoBlock,
    change: ChangeOfVariables,
    options: Options,
    settings: Settings,
    prove: bool,
    y: Array | None,
) -> tuple[Certifier, TwoBlockADMM]:
    local_rows = model.local_rows[model.local_owner < model.flat.blocks]
    certifier = Certifier(change, model.units, options.tol, local_rows, prove)
    duals = np.zeros(len(model.rhs))
    if y is not None:
        duals = _first_duals(model, certifier.workers_audit, y)
    return certifier, program_for(model, options, duals, certifier, settings)


def _holds_much(model: TwoBlock) -> bool:
    """Whether it is worth the 30 ms or so that a collection takes."""
    entries = model.matrix.nnz + model.quadratic.nnz + model.flat.stated.squares.matrix.nnz
    return bool(entries > _MANY_ENTRIES)


def _within(options: Options, time_limit: float | None) -> Options:
    """Only `milp` is cut short. The others are quick, and a resumed run needs the same sides."""
    if options.bipartize != "milp" or time_limit is None or not time_limit >= 0:
        return options
    limit = {"time_limit": min(time_limit, defaults.MILP_SECONDS)}
    return options._replace(bipartize_options={**limit, **(options.bipartize_options or {})})


def _answer(model: TwoBlock, change: ChangeOfVariables, result: Result) -> tuple[Array, Array]:
    by_side = (
        np.argsort(model.sides[owners], kind="stable")
        for owners in (model.owner, model.local_owner)
    )
    coordinates, local_rows = by_side
    chosen, places, factors = answer_places(
        model, coordinates, local_rows, np.arange(len(model.rhs))
    )
    answer = np.zeros(model.flat.size + len(model.flat.lower))
    answer[places] = np.concatenate([result[name] for name in ANSWER_FIELDS])[chosen] * factors
    return change.original_point(answer[: model.flat.size]), answer[model.flat.size :]


def _warm_start(flat: Flat, start: Solution | None) -> Array | None:
    """Overwrite the first values, and return the first multipliers."""
    if start is None:
        return None
    y = np.zeros(len(flat.lower))
    for kind, ours, theirs in (
        ("block", flat.values(flat.start), start.values),
        ("constraint", flat.by_constraint(y), start.multipliers),
        ("block", flat.by_set(y), start.set_multipliers),
    ):
        for name in ours.keys() & theirs.keys():
            if ours[name].shape != theirs[name].shape or not np.isfinite(theirs[name]).all():
                raise InputError(f"start does not fit {kind} {name!r}")
            ours[name][...] = theirs[name]
    return y


def _first_duals(model: TwoBlock, audit: Audit, y: Array) -> Array:
    """A leaf's link carries the subgradient of the g that the leaf bears."""
    duals = np.append(y, 0.0)[model.links.origin]
    subgradient = -audit.objective(model.flat.start)[1] - audit.transposed @ y
    duals[model.links.origin < 0] = subgradient[model.leaf_links]
    return np.asarray(duals / model.roots)


def _refuted(flat: Flat, options: Options, settings: Settings, cause: str) -> Solution:
    """No iteration is needed, but the caller still gets a whole solution."""
    for lower, upper in (flat.lower, flat.upper), (flat.terms.lower, flat.terms.upper):
        lower[lower == np.inf], upper[upper == -np.inf] = -np.inf, np.inf
    solution = _solve(flat, options, settings | {"max_iter": 0}, prove=False)
    x = np.concatenate([value.ravel() for value in solution.values.values()])
    rows = flat.matrix @ x
    misses = flat.terms.lower - x, x - flat.terms.upper, flat.lower - rows, rows - flat.upper
    report = solution.report | {"max_violation": float(np.concatenate(misses).max(initial=0.0))}
    diagnosis = Diagnosis("F", True, cause)
    return dataclasses.replace(solution, status="infeasible", diagnosis=diagnosis, report=report)


def _confirm_unbounded(
    problem: Problem, descent: Solution, options: Options, settings: Settings, prove: bool
) -> Solution:
    """A ray proves nothing without a feasible point to start from, so look for one."""
    flat = Flat(problem)
    flat.drop_objective()
    search = _solve(flat, options, settings_after(settings, descent), prove).after(descent)
    x = np.concatenate([value.ravel() for value in search.values.values()])
    original = Flat(problem)
    with np.errstate(all="ignore"):
        objective = Audit(original, find_units(original)).objective(x)[0]
    search = dataclasses.replace(search, report=search.report | {"objective": objective})
    if search.status == "converged":
        return dataclasses.replace(
            search, status="unbounded", certificate=descent.certificate, diagnosis=descent.diagnosis
        )
    if search.status == "infeasible":
        return search
    meaning = "the objective is unbounded below, if there is any feasible point"
    return dataclasses.replace(search, diagnosis=Diagnosis("E", False, meaning))
