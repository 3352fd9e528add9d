import json

import numpy as np
import pytest
from lp_cases import reference
from scipy.optimize import linear_sum_assignment
from support import ROOT, cli
from vertexadmm.programs.flow import flow
from vertexadmm.programs.flow.exact import cheapest_flow
from vertexadmm.programs.flow.network import Network
from vertexadmm.programs.flow.routing import whole_flow
from vertexadmm.programs.lp import LinearProgram

import vertexadmm as vx

DEPOTS = ROOT / "examples" / "depots.min"


def random_network(seed, unit):
    """With loops, parallel arcs, lower bounds and negative costs. Some have no optimum."""
    rng = np.random.default_rng(seed)
    nodes = rng.integers(2, 20)
    arcs = rng.integers(nodes, 5 * nodes)
    tails, heads = rng.integers(nodes, size=(2, arcs))
    incidence = np.eye(nodes)[tails].T - np.eye(nodes)[heads].T
    lower = unit * rng.integers(-2, 4, arcs) * (rng.random(arcs) < 0.3)
    room = rng.integers(0, 20 * max(int(unit), 1), arcs) * min(unit, 1)
    supply = incidence @ (lower + np.floor(rng.random(arcs) * room))
    supply[:2] += np.array([40, -40]) * unit * (seed % 4 == 0)
    capacity = np.where(rng.random(arcs) < 0.2, np.inf, lower + room)
    cost = rng.integers(-8, 30, arcs)
    program = LinearProgram(cost, incidence, supply, supply, lower=lower, upper=capacity)
    return vx.Graph(tails, heads, nodes), program


@pytest.mark.parametrize("unit", [1, 0.37, 10**9])
def test_random_networks_against_highs(unit):
    seen = set()
    for seed in range(16):
        graph, program = random_network(seed, unit)
        data = {"cost": program.cost, "lower": program.lower, "capacity": program.upper}
        found = flow(graph, program.row_lower, **data, blocks=[None, None, 1000][seed % 3])
        status, optimum = reference(program)
        assert found.status == status, seed
        seen.add(status)
        if status == "infeasible":
            crossing = program.matrix[found.cut].sum(axis=0)
            ends = np.sort(
                [
                    crossing[crossing != 0] * b[crossing != 0]
                    for b in (program.lower, program.upper)
                ],
                0,
            )
            assert not ends[0].sum() <= program.row_lower[found.cut].sum() <= ends[1].sum()
        elif status == "converged":
            assert found.objective == pytest.approx(optimum, rel=1e-6)
            assert (program.lower <= found.flows).all() and (found.flows <= program.upper).all()
            misses = abs(program.matrix @ found.flows - program.row_lower)
            assert misses.max() <= (1e-6 if unit < 1 else 0)
            assert unit < 1 or not (found.flows % 1).any()
    assert seen == {"converged", "infeasible", "unbounded"}


@pytest.mark.parametrize("penalty", [10**7, 10**9, 10**12])
def test_penalties_hide_no_cost_from_a_whole_flow(penalty):
    for seed in range(3):
        rng, nodes = np.random.default_rng(seed), 40
        ring = np.arange(nodes)
        tails, heads = np.hstack([rng.integers(nodes, size=(2, 120)), [ring, np.roll(ring, 1)]])
        capacity = np.append(rng.integers(1, 12, 120), np.full(nodes, 1000))
        supply = rng.multinomial(200, np.full(nodes, 1 / nodes)) - rng.permutation(
            np.repeat([20, 0], [10, 30])
        )
        small, graph = rng.integers(1, 20, 120), vx.Graph(tails, heads, nodes)
        found = flow(graph, supply, cost=np.append(small, [penalty] * nodes), capacity=capacity)
        # Any penalty above the dearest cycle of other arcs gives the same flows.
        incidence = np.eye(nodes)[tails].T - np.eye(nodes)[heads].T
        cost = np.append(small, [10_000] * nodes)
        best = reference(LinearProgram(cost, incidence, supply, supply, upper=capacity))[1]
        assert (found.status, cost @ found.flows) == ("converged", round(best))
        assert (incidence @ found.flows == supply).all()


@pytest.mark.parametrize("unit", [1, 0.01, np.pi])
def test_cancelling_cycles_reaches_the_optimum_from_any_flow(unit):
    seen = set()
    for seed in range(40):
        graph, program = random_network(seed, 1)
        program.cost *= unit
        status, optimum = reference(program)
        if status == "infeasible":
            continue
        data = program.lower, program.upper, program.cost, program.row_lower
        network = Network(graph.ids(), *graph.edge_ends(), *data)
        start = whole_flow(network, program.lower)
        best = cheapest_flow(network, start, np.zeros(len(network.ids)))
        seen.add(status)
        assert (best is None) == (status == "unbounded")
        if best:
            flows, prices = best
            assert program.cost @ flows == pytest.approx(optimum, abs=1e-7)
            assert not network.excess(flows).any()
            reduced = program.cost + prices[network.tails] - prices[network.heads]
            assert (flows == program.lower)[reduced > 1e-9].all()
            assert (flows == program.upper)[reduced < -1e-9].all()
    assert seen == {"converged", "unbounded"}


def test_an_assignment_with_ties_comes_out_whole():
    tails, heads = np.divmod(np.arange(36), 6)
    found = flow(vx.Graph(tails, heads + 6), np.repeat([1, -1], 6), cost=1)
    assert sorted(found.flows) == [0] * 30 + [1] * 6
    assert (found.objective, found.max_violation) == (6, 0)


@pytest.mark.parametrize("size", [40, 50, 60])
def test_prices_stay_bounded_though_the_rows_are_dependent(size):
    tails, heads = np.divmod(np.arange(size**2), size)
    cost = np.random.default_rng(0).integers(1, 100, size**2)
    found = flow(vx.Graph(tails, heads + size), np.repeat([1, -1], size), cost=cost)
    square = cost.reshape(size, size)
    assert found.objective == square[linear_sum_assignment(square)].sum()
    assert found.history["dual_size"].max() < 1e5


def test_ids_weights_and_prices():
    graph = vx.Graph.from_edges(
        ["mill", "mill", "port"], ["port", "town", "town"], weights=[1, 5, 2]
    )
    found = flow(graph, {"mill": 10, "town": -10}, capacity=[6, np.inf, 20])
    assert (found.heads.tolist(), found.flows.tolist()) == (["port", "town", "town"], [6, 4, 6])
    prices = dict(zip(found.ids(), found.prices, strict=True))
    assert prices == pytest.approx({"mill": 0, "port": 3, "town": 5}, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("p min 2 1\nn 1 1000000001\nn 2 -1000000000\na 1 2 0 2e9 1", "1000000001, but demands to"),
        (
            "p min 2 1\nn 1 4000000001\nn 2 -4000000001\na 1 2 0 4e9 1",
            "node 1 must send 4000000001",
        ),
        ("p min 3 1\nn 1 5\nn 3 -5\na 1 2 0 9 1", "node 3 must receive 5, but the arcs allow 0"),
        ("p min 2 2\na 1 2 3 9 1\na 2 1 0 2 1", "must send 0, but the arcs allow -1"),
        ("p min 2 1\na 1 2 3 2 1", "from 1 to 2 must carry at least 3 and at most 2"),
        ("p min 2 0\nn 1 1\nn 2 -1", "node 1 must send 1"),
    ],
)
def test_an_infeasible_network_is_explained(tmp_path, text, reason):
    (tmp_path / "a.min").write_text(text)
    found = flow(tmp_path / "a.min")
    assert (found.status, found.iterations) == ("infeasible", 0) and reason in found.reason


def test_rounded_fractions_still_balance():
    found = flow(vx.Graph([0, 0, 0], [1, 2, 3]), [100, *[-33.3333333] * 3], cost=1)
    assert (found.status, found.objective) == ("converged", pytest.approx(100))
    assert flow(vx.Graph([0], [1]), [1.5, -1.4999], cost=1).status == "infeasible"


def test_a_network_without_arcs():
    found = flow(vx.Graph([], [], 2), cost=1)
    assert (found.status, found.objective, len(found.flows)) == ("converged", 0, 0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", ":1: expected 'p min"),
        ("c\np max 2 1\na 1 2 5", ":2: expected 'p min"),
        ("p min 2 2\na 1 2 0 5 1", ":1: .*2"),
        ("p min 2 1\na 1 3 0 5 1", ":2: .*3"),
        ("p min 2 1\na 1 2 5 1", ":2: expected"),
        ("p min 2 2\na 1 2 0 5 1\nc\na 1 2 0 -1 1", ":4: the capacity is negative"),
        ("p min 2 1\na 1 2 0 5 inf", ":2: .*finite"),
        ("p min 2 1\na 1 2 0 nan 1", ":2: "),
        ("p min 2 1\nn 2 1e1\nn 1 inf\na 1 2 0 5 1", ":3: the supply must be finite"),
        ("p min 2 1\nn 1 1e25\nn 2 -1e25\na 1 2 0 inf 1", ":2: the supply .* below 1e20"),
    ],
)
def test_a_bad_file_is_refused_by_line(tmp_path, text, cause):
    (tmp_path / "a.min").write_text(text)
    with pytest.raises(vx.InputError, match=f"a.min{cause}"):
        flow(tmp_path / "a.min")


@pytest.mark.parametrize(
    ("graph", "options", "cause"),
    [
        (vx.Graph([0], [1]), {}, "need a cost"),
        (vx.Graph([0], [1]), {"cost": 1, "supply": [1e20, -1e20]}, "below 1e20"),
        (vx.Graph([0], [1], undirected=True), {"cost": 1}, "directed"),
        (vx.Graph([0], [1]), {"cost": 1, "supply": {7: 1}}, "7, which is no node"),
        (vx.Graph([0], [1]), {"cost": [1, 2]}, "cost has shape"),
        (vx.Graph([], []), {"cost": 1}, "no nodes"),
    ],
)
def test_bad_input_is_refused(graph, options, cause):
    with pytest.raises(vx.InputError, match=cause):
        flow(graph, **options)


def test_the_command_keeps_the_order_of_the_arcs(tmp_path):
    out = tmp_path / "flows.tsv"
    done = cli("run", "flow", DEPOTS, "--blocks", 11, "--workers", 2, "--json", "--out", out)
    assert (done.returncode, json.loads(done.stdout)["objective"]) == (0, 440)
    arcs = np.array([s.split()[1:] for s in DEPOTS.read_text().splitlines() if s[0] == "a"], int)
    written = np.loadtxt(out, int)
    assert (written[:, :2] == arcs[:, :2]).all() and written[:, 2] @ arcs[:, 4] == 440


@pytest.mark.slow
def test_public_networks(shared):
    for name, expected in json.loads((shared / "data/flow/expected.json").read_text()).items():
        found = flow(shared / "data" / "flow" / name)
        assert (found.status, found.max_violation) == ("converged", 0), name
        assert found.objective == pytest.approx(expected["objective"], rel=1e-6), name


def test_a_cycle_without_gain_or_supply_costs_nothing():
    found = flow(vx.Graph.from_edges([1, 0], [0, 1]), {}, cost=[6, -6], max_iter=200)
    assert (found.status, found.objective) == ("converged", 0)


def test_bounds_that_cross_by_rounding_are_equal():
    graph, supply = vx.Graph.from_edges([0], [1]), {0: 0.3, 1: -0.3}
    found = flow(graph, supply, cost=2, lower=0.1 + 0.2, capacity=0.3)
    assert (found.status, found.objective) == ("converged", pytest.approx(0.6))
