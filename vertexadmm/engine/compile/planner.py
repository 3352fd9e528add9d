"""Put a program's plan together from the compile cache. Only what this run needs is compiled."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from ...graph import adjacency
from ...graph.union_find import unite_pairs
from ...native import chain, team
from ...native.cache import Recipe, cached_all
from ...native.kernel import Kernel
from ...native.kinds import annotated_kinds
from ...native.machine_code import MachineCode
from ...native.numba_settings import compiling
from .. import bitsets
from ..kernels import boxes, floods, heap, inboxes, logs, priorities, supersteps, waking
from ..layout import OUTBOX_BANK, OUTCOME_SLOT, TOTAL_SLOT, Layout
from ..steps import EDGES, Step
from .plan import Arrangement, PlainColumn, Plan, StepPlan

_kernel_of = functools.cache(Kernel)


def plan_for(layout: Layout, arrangement: Arrangement) -> Plan:
    compiled = [step for step in layout.steps if step.compiled]
    # Kernels that do not depend on the steps join them, to keep all cores busy until the end.
    recipes = [_step_recipe(layout, step, arrangement) for step in compiled]
    built = cached_all([*recipes, *_kernel_recipes(layout, {}, arrangement).values()])
    plans = {
        step: StepPlan({name: MachineCode(*code) for name, code in codes.items()}, *facts)
        for step, (codes, *facts) in zip(compiled, built, strict=False)
    }
    has_python = len(plans) < len(layout.steps)
    # Mirrors need the fields that any gather or scatter reads. Python may read them all.
    mirrored = set(layout.places if has_python else ())
    mirrored.update(name for p in plans.values() for name in (*p.gather_reads, *p.scatter_reads))
    for step, plan in plans.items():
        lists = (n for n in plan.apply_writes if n in mirrored and layout.places[n].is_list)
        plans[step] = plan._replace(mirrored_lists=tuple(lists))

    messages = [
        (plan, name, recipe)
        for step, plan in plans.items()
        for name, recipe in _messages(layout, step, plan, mirrored, arrangement)
    ]
    kernels = _kernel_recipes(layout, plans, arrangement)
    built = cached_all([*(recipe for _, _, recipe in messages), *kernels.values()])
    for (plan, name, _), (_, codes) in zip(messages, built, strict=False):
        plan.code.update({f"{verb} {name}": MachineCode(*code) for verb, code in codes.items()})

    inward = list(_inward_walks(layout, plans, arrangement.undirected))
    has_boxes = any(p.boxes_total or p.boxes_outcome or p.mirrored_lists for p in plans.values())
    floods_signal = any(place.is_transitive for place in layout.places.values())
    return Plan(
        steps=tuple(map(plans.get, layout.steps)),
        kernels={k: MachineCode(*c) for k, c in zip(kernels, built[len(messages) :], strict=True)},
        message_bytes=max((size for size, _ in built[: len(messages)]), default=0),
        needs_variable_exchange=has_python or has_boxes or floods_signal or bool(layout.logged),
        walks_out_edges=has_python
        or any(_walks_out(*each, arrangement.undirected) for each in plans.items()),
        walks_in_edges=has_python or bool(inward),
        uses_in_edge_fields=has_python or any(names for names, _ in inward),
        only_gathers_weights=not has_python and all(only or not names for names, only in inward),
    )


def _step_recipe(layout: Layout, step: Step, arrangement: Arrangement) -> Recipe:
    if layout.bipartite:
        is_whole = not arrangement.cut[step.side] and (step.side == 0 or "gather" in step.phases)
    else:
        walks = zip(step.walks("gather", arrangement.undirected), arrangement.whole, strict=True)
        is_whole = "gather" in step.phases and all(whole for walked, whole in walks if walked)
    ingredients = (layout.digest, step.ingredients(), is_whole, layout.runs_often(step))
    build = functools.partial(_build, "build_step", layout, step, is_whole)
    return Recipe.of(ingredients, build, f"{step.owner.__name__}.{step.phases['apply']}", effort=6)


def _messages(
    layout: Layout, step: Step, plan: StepPlan, mirrored: set[str], arrangement: Arrangement
) -> Iterator[tuple[str, Recipe]]:
    """What the step sends between workers, and between lanes."""

    def stored(name: str) -> PlainColumn:
        p = layout.places[name]
        kind, shape = (p.shape[0], ()) if p.is_vector else (p.dtype, p.shape)
        return PlainColumn(kind, p.slot, p.stride, p.offset, p.combine, shape)

    def recipe(builder: str, *arguments: Any) -> Recipe:
        # Cached apart from the step, so that editing a method does not recompile them.
        build = functools.partial(_build, builder, *arguments)
        return Recipe.of((builder, arguments), build, "messages", effort=2)

    if arrangement.cut[step.side] and "gather" in plan.code and not plan.is_whole:
        total = [PlainColumn(plan.total_type, TOTAL_SLOT, combine=step.combine)]
        yield "totals", recipe("build_message", [] if plan.boxes_total else total, True)
        if not step.visits_all:
            yield "activation", recipe("build_message", [], False)
    if arrangement.cut[step.side]:
        news = [stored(n) for n in plan.apply_writes if n in mirrored - {*plan.mirrored_lists}]
        news += [PlainColumn(plan.outcome_type, OUTCOME_SLOT)] if plan.outcome_type else []
        if news or "scatter" in plan.code:
            yield "news", recipe("build_message", news, False)
    for side in range(len(arrangement.cut)):
        places = {name: layout.places[name] for name in plan.sends}
        sent = [stored(n) for n, p in places.items() if p.space == side and not p.is_transitive]
        if side in plan.woken_sides and arrangement.cut[side]:
            yield f"signals {side}", recipe("build_message", sent, True)
        is_woken = side in plan.woken_sides or (side == step.side and plan.stays_awake)
        if is_woken and arrangement.threaded:
            shift = OUTBOX_BANK * layout.table_size if sent else 0
            yield f"outboxes {side}", recipe("build_merge", sent, shift)


def _kernel_recipes(
    layout: Layout, plans: dict[Step, StepPlan], arrangement: Arrangement
) -> dict[tuple[str, tuple[str, ...]], Recipe]:
    return {
        (function.__name__, kinds): _kernel_of(function).recipe(kinds)
        for function, dtype in _kernels(layout, plans, arrangement)
        for kinds in [annotated_kinds(function, dtype)]
    }


def _kernels(
    layout: Layout, plans: dict[Step, StepPlan], arrangement: Arrangement
) -> Iterator[tuple[Callable[..., Any], str]]:
    """The engine's own kernels that the run needs, each with the dtype of its `Numbers`."""
    is_cut, places = any(arrangement.cut), layout.places
    plain: list[Callable[..., Any]] = [supersteps.begin, bitsets.has_members, chain.call_each]
    if any(step.compiled or step.is_batch for step in layout.steps):
        plain += [supersteps.run_pass, *[team.serve] * arrangement.threaded]
    if (layout.runs_unwatched or any(step.until_asleep for step in layout.steps)) and not is_cut:
        plain += [supersteps.repeat]
    if is_cut and (
        len(plans) < len(layout.steps) or any(_inward_walks(layout, plans, arrangement.undirected))
    ):
        plain += [each.function for each in adjacency.KERNELS]
    if any(plan.copied for plan in plans.values()):
        plain += [supersteps.copy_memory]
    if any(plan.wakes_neighbours for plan in plans.values()):
        plain += [waking.keep_firing, waking.choose_direction, waking.push, waking.pull]
    for kind in (plan.outcome_type for step, plan in plans.items() if step.scatters_if_true):
        yield (waking.keep_firing, "") if kind == "bool" else (waking.keep_nonzero, str(kind))
    has_lists = any(place.is_list for place in places.values())
    if has_lists or any(plan.uses_heap for plan in plans.values()):
        plain += [heap.release_heap]
        plain += [boxes.read_boxes, boxes.fill_boxes] if has_lists or is_cut else []
    for step in layout.steps:
        if step.priority:
            plain += [waking.keep_firing] * step.makes_offers
            plain += [priorities.account, *[priorities.wake_waiting] * layout.has_several_steps]
            for function in (priorities.admit, priorities.survey, priorities.open_bucket):
                yield function, places[step.priority.key].dtype
    for place in places.values():
        if place.is_transitive:
            plain += [unite_pairs] * is_cut
            yield from ((f, place.dtype) for f in (floods.combine_sets, floods.spread_sets))
    plain += [logs.clear_logs, logs.release_logs] * bool(layout.logged)
    plain += [logs.fold_by_key] * bool(layout.array_aggregators)
    for sent in layout.messages.values():
        plain += [inboxes.route]
        yield (
            inboxes.list_messages if sent.combine == "list" else inboxes.combine_messages,
            sent.dtype,
        )
    yield from ((function, "") for function in plain)


def _walks_out(step: Step, plan: StepPlan, undirected: bool) -> bool:
    phases = (phase for phase in ("gather", "scatter") if phase in step.phases)
    is_walked = any(step.walks(phase, undirected)[0] for phase in phases)
    return is_walked or plan.wakes_neighbours or "left" in plan.code


def _inward_walks(
    layout: Layout, plans: dict[Step, StepPlan], undirected: bool
) -> Iterator[tuple[set[str], bool]]:
    """For each: the edge fields that it uses, and whether it only gathers the graph's weights."""
    on_edges = {name for name, place in layout.places.items() if place.space == EDGES}
    weights = {name for name in on_edges if layout.places[name].is_given} & {"weight"}
    for step, plan in plans.items():
        outward, inward = step.walks("gather", undirected)
        if inward and "gather" in step.phases:
            used = on_edges & {*plan.gather_reads}
            yield used, used <= weights and not outward and not layout.bipartite
        if plan.wakes_neighbours or (
            "scatter" in step.phases and step.walks("scatter", undirected)[1]
        ):
            yield on_edges & {*plan.scatter_reads, *plan.scatter_writes}, False


def _build(builder: str, *arguments: Any) -> Any:
    with compiling():
        from . import build

        return getattr(build, builder)(*arguments)
