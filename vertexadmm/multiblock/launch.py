"""Make the automatic choices, and lay a two-block problem out as a graph and a program."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..graph import Graph
from ..limits import MAX_ANDERSON_MEMORY
from ..linalg.sparse_rows import sums_in
from ..processes import mpi_world
from ..runner.request import Settings
from .iteration.acceleration import Method
from .iteration.anderson import memory_items
from .iteration.shard_side import SIDES
from .model.flat import Flat
from .model.options import Options
from .program import TwoBlockADMM
from .reformulation.offsets import ChangeOfVariables
from .reformulation.two_block import FACTORED, PROX, QP, TwoBlock
from .subproblems.grouping import SMALL_QP
from .termination.certifier import Certifier

# A gradient step on an oracle is averaged only up to this relaxation.
_FORWARD_RELAXATION = 1.5
_PLAIN_RELAXATION = 1.6
_ANDERSON_RELAXATION = 1.0
_DEEP, _SHALLOW = 50, 10
_FEWEST_SLEEPERS = 8
# Anderson's history stays within this many numbers, unless the user asks for more.
_MOST_REMEMBERED = 2**25
# Beyond this many it does not fit the processor's cache, and reading it takes half of an iteration.
_MOST_CACHED = 2**22


def change_for(flat: Flat, options: Options, settings: Settings, prove: bool) -> ChangeOfVariables:
    """No variables change without `prove`, as only the proof checks the original problem."""
    may_change = prove and options.scaling and _may_have("has_changed_variables", settings)
    return ChangeOfVariables(flat, may_change)


def graph_of(model: TwoBlock) -> Graph:
    is_right = model.sides == 1
    numbers = np.where(is_right, np.cumsum(is_right), np.cumsum(~is_right)) - 1
    first, second = model.links.first, model.links.second
    left, right = np.where(is_right[first], second, first), np.where(is_right[first], first, second)
    graph = Graph(numbers[left], numbers[right], (int((~is_right).sum()), int(is_right.sum())))
    _ = graph._locality  # the run needs this order; find it while the program is being made
    return graph


def program_for(
    model: TwoBlock, options: Options, duals: Array, certifier: Certifier, settings: Settings
) -> TwoBlockADMM:
    """`duals` are the first multipliers of the weighted rows."""
    method = _method(model, options)
    is_single = _has_single_history(model, method.depth, settings)
    items = memory_items(method.depth, is_single) if method.depth else 0
    on_right = model.sides[model.owner] == 1
    image = model.matrix @ (model.start * on_right)
    state = duals / options.rho + image - model.rhs
    if options.solver == "adaptive":
        state = model.matrix @ model.start - model.rhs
    values: dict[str, Any] = {"link": np.arange(len(state)), "state": state, "anchor": state}
    values |= {"dual": duals, "dual_then": duals, "image_then": image, "memory_size": items}
    held_size = sums_in(model.owner, model.is_held, len(model.sides)).astype(int)
    x = np.clip(model.start, model.lower, model.upper)
    for index, side in enumerate(SIDES):
        vertices, coordinates = model.sides == index, on_right == index
        held = model.start[coordinates & model.is_held]
        own = {
            "size": np.diff(model.starts)[vertices],
            "rows": np.diff(model.local_starts)[vertices],
            "held_size": held_size[vertices],
            "memory_size": held_size[vertices] * items,
            "held_image_size": int(model.is_linearized[vertices].any()),
            "curvature": model.least_curvature[vertices],
            "x": x[coordinates],
            "held": held,
            "anchor": held,
        }
        values |= {f"{side}_{name}": value for name, value in own.items()}
    shortest = 1 if _is_heavy(model) else 10
    gaps = (options.check_every,) * 2 if options.check_every else (shortest, 0)
    may_sleep = options.convergence == "auto" and _gains_from_sleep(model, options)
    if options.convergence == "auto":
        options = options._replace(convergence="global")
    program = TwoBlockADMM(model, options, method, gaps, certifier, may_sleep, **values)
    # Attributes are part of a checkpoint's identity. 0.1.0 had neither, so set only true ones.
    marks = {"has_single_history": is_single, "has_changed_variables": certifier.change.is_made}
    vars(program).update({name: True for name, holds in marks.items() if holds})
    return program


def with_workers(model: TwoBlock, settings: Settings) -> Settings:
    """One worker by default, if its threads can share all the work: they need no mirrors."""
    is_chosen = settings.get("workers") or settings.get("partitioner") or mpi_world.ranks
    has_python = model.smooth or model.low_rank or (model.kinds == QP).any()
    if is_chosen or has_python or not all(f.compiled_prox(len(at)) for at, f in model.proximal):
        return settings
    return settings | {"workers": 1}


def count_subproblems(model: TwoBlock) -> dict[str, int]:
    is_linearized = model.is_linearized | model.is_forward
    kinds = model.kinds.copy()
    for places, _ in model.low_rank:
        kinds[model.owner[places[:, 0]]] = FACTORED
    counts = np.bincount(kinds[~is_linearized], minlength=3).tolist()
    names = {"prox": counts[PROX], "factorization": counts[FACTORED], "qp": counts[QP]}
    return names | {"linearized": int(is_linearized.sum())}


def _gains_from_sleep(model: TwoBlock, options: Options) -> bool:
    """Whether several subproblems cost more than finding out that they have not changed."""
    oracles = sum(len(at) for at, f in model.proximal if not f.compiled_prox(len(at)))
    programs = (model.kinds == QP) & (np.diff(model.starts) > SMALL_QP)
    return options.solver != "adaptive" and oracles + int(programs.sum()) >= _FEWEST_SLEEPERS


def _is_heavy(model: TwoBlock) -> bool:
    """Whether an iteration costs much more than a pass over the rows."""
    has_oracles = any(oracle.is_heavy for _, oracle in (*model.flat.terms.smooth, *model.proximal))
    is_dense = model.quadratic.nnz > 20 * len(model.owner)
    return bool(has_oracles or is_dense or (model.kinds == QP).any())


def _has_single_history(model: TwoBlock, depth: int, settings: Settings) -> bool:
    """Whether Anderson keeps its differences in single precision. Release 0.1.0 never did."""
    if _is_heavy(model) or 2 * depth * len(model.rhs) <= _MOST_CACHED:
        return False
    return _may_have("has_single_history", settings)


def _may_have(mark: str, settings: Settings) -> bool:
    """Whether the program may have this attribute: not if it resumes a run that lacked it."""
    checkpoints: Any = settings.get("checkpoint")
    header = checkpoints and checkpoints._to_resume(bool(settings.get("resume")))
    return not header or mark in header["options"]


def _method(model: TwoBlock, options: Options) -> Method:
    accelerator, is_forward = options.accelerator, bool(model.is_forward.any())
    halpern = accelerator in ("auto", "halpern")
    most = _FORWARD_RELAXATION if is_forward else 2.0
    given = options.relaxation
    if given and (given > most or (given == most and accelerator != "halpern")):
        raise InputError(
            f"a relaxation of {given} need not converge: with gradient steps on a smooth function "
            f"it must be below {_FORWARD_RELAXATION}"
        )
    depth = 0
    if accelerator in ("auto", "anderson") and options.solver != "adaptive":
        length = len(model.rhs) + int(model.is_held.sum())
        wanted = _DEEP if _is_heavy(model) or length <= 1_000 else _SHALLOW
        if (model.kinds == QP).any():  # few rows join dear vertices, so aim to span them all
            wanted = min(max(wanted, len(model.rhs)), MAX_ANDERSON_MEMORY)
        depth = options.memory or max(min(wanted, length, _MOST_REMEMBERED // (2 * length + 1)), 3)
    return Method(
        adapter="spectral" if options.adapter == "auto" else options.adapter,
        depth=depth,
        halpern=halpern,
        relaxation=given or (most if halpern else _PLAIN_RELAXATION * most / 2),
        anderson_relaxation=given or _ANDERSON_RELAXATION,
        backtracks=is_forward,
    )
