import itertools
import tracemalloc

import numpy as np
import pytest
from partition_cases import NAMES as QUICK_NAMES
from partition_cases import holders, hypergraph_of, power_law_graph, random_graph, stored_edges

import vertexadmm as vx
from vertexadmm import plugins
from vertexadmm.formats.hmetis import read_hmetis
from vertexadmm.partitioning import place_edges, place_vertices
from vertexadmm.partitioning.quality import measure, vertex_parts

NAMES = [*QUICK_NAMES, "hypergraph"]


def pairs_as_subproblems(pairs, variables):
    return vx.Graph(np.arange(len(pairs)).repeat(2), np.ravel(pairs), (len(pairs), variables))


def shuffled_grid(side):
    cells = np.random.default_rng(0).permutation(side * side).reshape(side, side)
    across, down = (
        zip(cells[:, :-1].flat, cells[:, 1:].flat, strict=True),
        zip(cells[:-1].flat, cells[1:].flat, strict=True),
    )
    return pairs_as_subproblems(np.random.default_rng(1).permutation([*across, *down]), side * side)


def social_network(people):
    rng = np.random.default_rng(0)
    fame = np.minimum(rng.pareto(1.6, people) + 1, 100)
    return pairs_as_subproblems(rng.choice(people, (2 * people, 2), p=fame / fame.sum()), people)


def mirrors(graph, edge_parts):
    return measure(graph, edge_parts, int(edge_parts.max()) + 1)["mirrors"]


def test_every_method_is_registered():
    assert {*NAMES, "auto"} <= set(plugins.names("partitioner"))


def test_figures_match_a_count_by_sets_and_the_engine():
    from vertexadmm.engine.placement.vertex_cut import VertexCut

    rng = np.random.default_rng(0)
    for _ in range(20):
        graph, parts = random_graph(rng), int(rng.integers(2, 9))
        placed = place_edges(graph, parts, "random")
        figures = measure(graph, placed, parts)
        held = holders(stored_edges(graph), placed)
        expected = np.mean([max(len(held[v]), 1) for v in range(sum(graph.sizes))])
        assert figures["replication_factor"] == pytest.approx(expected)
        assert VertexCut(graph, placed, parts, None).replication_factor == pytest.approx(expected)
        assert 1 + figures["imbalance"] == pytest.approx(
            np.bincount(placed).max() * parts / len(placed)
        )


def test_hypergraph_figures_by_hand():
    graph = hypergraph_of([[0, 1, 1, 2], [2, 3], [0], []], [1, 2, 3, 4, 2], [5, 7, 1, 1])
    placed = np.repeat(np.array([0, 1, 2, 2, 0], np.uint16), np.diff(graph.offsets))
    figures = measure(graph, placed, 3)
    assert figures["replication_factor"] == pytest.approx((5 + 3 + 1 + 1 + 0) / (5 + 4))
    assert (figures["cut"], figures["connectivity"]) == (5, 10)
    assert figures["imbalance"] == pytest.approx(7 / 4 - 1)
    assert vertex_parts(graph, placed, 3, 0.03).tolist() == [0, 1, 2, 2, 0]


@pytest.mark.parametrize("parts", [2, 8, 32])
def test_random_and_bicut_match_the_expected_replication(parts):
    graph = social_network(20_000)
    degrees = np.concatenate([np.diff(graph.offsets), np.bincount(graph.targets, None, 20_000)])
    copies = np.maximum(parts * (1 - (1 - 1 / parts) ** degrees), 1)
    for name in ("random", "bicut"):
        figures = measure(graph, place_edges(graph, parts, name), parts)
        assert figures["replication_factor"] == pytest.approx(copies.mean(), rel=0.005)
        copies[: graph.sizes[0]] = 1


def greedy_choice(u, v, held, loads, seen, degrees, has_room):
    busier, other = (u, v) if degrees[u] - seen[u] >= degrees[v] - seen[v] else (v, u)
    for rule in (held[u] & held[v], held[busier], held[other], range(len(loads))):
        if choices := [part for part in rule if has_room(part)]:
            return min(choices, key=lambda part: (loads[part], part))


def hdrf_choice(u, v, held, loads, seen, degrees, has_room):
    du, dv = seen[u] + 1 + (u == v), seen[v] + 1 + (u == v)

    def score(part):
        balance = (max(loads) - loads[part]) / (1 + max(loads) - min(loads))
        share = du / (du + dv)
        return balance + (part in held[u]) * (2 - share) + (part in held[v]) * (1 + share)

    return max(filter(has_room, range(len(loads))), key=score)


@pytest.mark.parametrize(("name", "choose"), [("greedy", greedy_choice), ("hdrf", hdrf_choice)])
def test_streaming_methods_follow_their_rules_edge_for_edge(name, choose, monkeypatch):
    monkeypatch.setattr("vertexadmm.partitioning.streaming._BATCH", 100)
    rng = np.random.default_rng(1)
    for seed in range(15):
        graph, parts = random_graph(rng), int(rng.integers(2, 12))
        placed = place_edges(graph, parts, name, seed=seed)
        sources = np.repeat(np.arange(graph.sizes[0]), np.diff(graph.offsets))
        targets = graph.targets + graph.sizes[0] * graph.bipartite
        degrees = np.bincount(np.r_[sources, targets])
        capacity = max(int(1.03 * len(sources) / parts), -(-len(sources) // parts))
        held, seen, loads = [set() for _ in degrees], [0] * len(degrees), [0] * parts
        for edge in np.random.default_rng(seed).permutation(len(sources)):
            u, v = sources[edge], targets[edge]
            roomy = {part for part in range(parts) if loads[part] < capacity}
            part = choose(u, v, held, loads, seen, degrees, roomy.__contains__)
            assert placed[edge] == part
            loads[part] += 1
            for end in (u, v):
                held[end].add(part)
                seen[end] += 1


@pytest.mark.parametrize("sign", [1, -1])
def test_a_users_score_steers_the_stream(sign):
    def score(has_source, has_target, source_degree, target_degree, load, lightest, heaviest):
        return sign * has_source, -load

    stars = vx.Graph(np.repeat(np.arange(40), 5), 40 + np.arange(200))
    placed = vx.PartitionProblem(stars, 4, imbalance=3).stream(score)
    figures = measure(stars, placed, 4)
    assert figures["mirrors"] == 0 if sign > 0 else figures["imbalance"] == 0 < figures["mirrors"]


@pytest.mark.parametrize("name", ["ranges", "metis"])
@pytest.mark.parametrize(
    ("make", "size", "share"), [(shuffled_grid, 100, 0.1), (social_network, 60_000, 0.5)]
)
def test_parts_are_balanced_and_beat_hashing_with_subproblems_whole(name, make, size, share):
    graph = make(size)
    placed = place_edges(graph, 8, name)
    assert np.array_equal(placed[::2], placed[1::2])
    assert np.bincount(placed).max() <= 1.03 * len(placed) / 8
    assert mirrors(graph, placed) < share * mirrors(graph, place_edges(graph, 8, "bicut"))


def test_metis_is_close_to_mtkahypar():
    graph = social_network(8_000)
    ours, theirs = (
        measure(graph, place_edges(graph, 32, name), 32) for name in ("metis", "hypergraph")
    )
    assert max(ours["imbalance"], theirs["imbalance"]) <= 0.03
    assert ours["replication_factor"] <= 1.03 * theirs["replication_factor"]


@pytest.mark.lowest
@pytest.mark.parametrize("name", ["metis", "hypergraph"])
def test_planted_communities_are_found_in_a_general_graph(name):
    rng = np.random.default_rng(0)
    inside = rng.integers(50, size=(4, 200, 2)) + 50 * np.arange(4)[:, None, None]
    bridges = [(0, 50), (51, 100), (101, 150), (151, 1)]
    ends = rng.permutation(200)[np.concatenate([*inside, bridges])]
    graph = vx.Graph(*ends.T)
    assert mirrors(graph, place_edges(graph, 4, name)) == len(bridges)


@pytest.mark.parametrize(("name", "cases"), [("metis", 30), ("hypergraph", 2)])
def test_small_weighted_cuts_are_near_the_brute_force_optimum(name, cases):
    rng, found, best = np.random.default_rng(2), 0, 0
    halves = np.array(list(itertools.product((0, 1), repeat=12)))
    for _ in range(cases):
        hyperedges = [rng.integers(12, size=rng.integers(1, 5)) for _ in range(18)]
        loads, weights = rng.integers(0, 4, 12), rng.integers(0, 5, 18)
        graph = hypergraph_of(hyperedges, loads, weights)
        figures = measure(graph, place_edges(graph, 2, name, imbalance=0.25), 2)
        assert figures["imbalance"] <= 0.25
        allowed = halves[abs(2 * halves @ loads / loads.sum() - 1) <= 0.25]
        optimum = (weights @ [np.ptp(allowed[:, pins], axis=1) for pins in hyperedges]).min()
        assert figures["cut"] >= optimum
        found, best = found + figures["cut"], best + optimum
    assert found <= 1.1 * best


@pytest.mark.parametrize("name", ["greedy", "hdrf", "metis"])
def test_the_balance_holds_whenever_edges_are_free_to_move(name):
    rng = np.random.default_rng(3)
    for _ in range(25):
        sources, targets = random_graph(rng).edge_ends()
        parts, imbalance = int(rng.integers(2, 70)), rng.choice([0, 0.03, 0.5])
        placed = place_edges(vx.Graph(sources, targets), parts, name, imbalance=imbalance)
        share = len(placed) / parts
        assert np.bincount(placed).max() <= max((1 + imbalance) * share, np.ceil(share))


@pytest.mark.parametrize("name", [name for name in NAMES if name != "ranges"])
def test_the_seed_decides_the_partition(name):
    graph = social_network(400)
    first, again, other = (place_edges(graph, 4, name, seed=seed) for seed in (1, 1, 2**70))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_mtkahypar_is_repeatable_and_balanced_with_many_parts():
    graph = shuffled_grid(50)
    placed = place_edges(graph, 350, "hypergraph")
    assert np.array_equal(placed, place_edges(graph, 350, "hypergraph"))
    assert np.bincount(placed).max() <= 1.03 * len(placed) / 350
    assert mirrors(graph, placed) < 0.5 * mirrors(graph, place_edges(graph, 350, "bicut"))


CHAIN = [[v, v + 1] for v in range(199)]
#: Each with the imbalance that 5 parts allow.
ODD_GRAPHS = {
    "no vertices": (vx.Graph([], []), 0),
    "no edges": (vx.Graph([], [], 7), 0),
    "one loop": (vx.Graph([0], [0]), 4),
    "fewer edges than parts": (vx.Graph([0, 1], [1, 2], 50), 1.5),
    "only loops": (vx.Graph(np.arange(200), np.arange(200)), 0.03),
    "one variable": (vx.Graph(np.arange(500), np.zeros(500, int), (500, 1)), 0.03),
    "one subproblem": (vx.Graph(np.zeros(500, int), np.arange(500), (1, 500)), 4),
    "star": (vx.Graph(np.zeros(500, int), np.arange(1, 501)), 0.03),
    "only weights of zero": (hypergraph_of(CHAIN, [0] * 200, [0] * 199), 0.03),
    "one weight above zero": (hypergraph_of(CHAIN, [1] + [0] * 199), 4),
    "weights that cannot be shared evenly": (hypergraph_of(CHAIN, [900] * 12 + [0] * 188), 0.25),
    "huge weights": (hypergraph_of(CHAIN, [2**31 - 1] * 200, [2**31 - 1] * 199), 0.03),
    "a heavy loner": (hypergraph_of([pair * 2 for pair in CHAIN], [1] * 200 + [50]), 0.03),
}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("case", ODD_GRAPHS)
def test_odd_graphs_get_a_part_for_every_edge(name, case, capfd):
    graph, imbalance = ODD_GRAPHS[case]
    assert not place_edges(graph, 1, name).any()
    placed = place_edges(graph, 5, name)
    assert placed.shape == graph.targets.shape
    assert placed.max(initial=0) < 5
    if name in ("metis", "hypergraph") or (name == "ranges" and "loner" not in case):
        assert measure(graph, placed, 5)["imbalance"] <= imbalance
    assert not capfd.readouterr().out


@pytest.mark.parametrize("name", ["greedy", "hdrf", "metis"])
def test_memory_does_not_grow_as_vertices_times_parts(name):
    graph, peaks = social_network(10_000), []
    for parts in (4, 4, 4096):
        tracemalloc.start()
        measure(graph, place_edges(graph, parts, name), parts)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 2 * peaks[1]


def test_a_function_gets_only_the_options_that_it_names():
    def seeded(graph, parts, *, seed):
        return np.full(2, seed)

    graph = vx.Graph([0, 1], [1, 0])
    assert place_edges(graph, 5, seeded, seed=3).tolist() == [3, 3]
    assert place_edges(graph, 5, lambda graph, parts: [4, 0], seed=3).tolist() == [4, 0]
    with pytest.raises(vx.InputError, match="a part below 5"):
        place_edges(graph, 5, seeded, seed=5)


@pytest.mark.slow
def test_a_circuit_is_cut_nearly_as_well_as_the_best_known(shared):
    graph = read_hmetis(shared / "data" / "hypergraphs" / "ibm01.weight.hgr")
    figures = measure(graph, place_edges(graph, 2, "hypergraph", imbalance=0.04), 2)
    assert figures["imbalance"] <= 0.04
    assert figures["cut"] <= 1.1 * 215


@pytest.mark.slow
@pytest.mark.parametrize(("name", "published"), [("cholesky_mc", 285), ("stereo_vision", 181)])
def test_metis_cuts_a_large_circuit_well_with_every_seed(shared, name, published):
    graph = read_hmetis(shared / "data" / "hypergraphs" / f"{name}.hgr.gz")
    for seed in range(5):
        figures = measure(graph, place_edges(graph, 2, "metis", seed=seed, imbalance=0.04), 2)
        assert figures["imbalance"] <= 0.04
        assert figures["cut"] <= 1.25 * published


def test_metis_finds_a_planted_bisection_through_the_levels_that_its_starts_share(monkeypatch):
    monkeypatch.setattr("vertexadmm.partition.multilevel._PINS_FOR_STARTS", 20_000)
    rng, half = np.random.default_rng(0), 3000
    near = (rng.integers(half, size=(9000, 1)) + rng.integers(40, size=(9000, 3))) % half
    bridges = rng.integers(half, size=(10, 2)) + np.array([0, half])
    numbers = rng.permutation(2 * half)
    graph = hypergraph_of(
        [numbers[pins] for pins in (*near, *near + half, *bridges)], [1] * 2 * half
    )
    for seed in range(3):
        assert measure(graph, place_edges(graph, 2, "metis", seed=seed), 2)["cut"] == len(bridges)


def test_a_refined_bisection_has_no_single_move_that_gains():
    from vertexadmm.partition import bisection
    from vertexadmm.partition.netlist import netlist_of

    rng = np.random.default_rng(4)
    for seed in range(20):
        hyperedges = [rng.integers(30, size=rng.integers(1, 6)) for _ in range(50)]
        weights = rng.integers(0, 5, 50)
        graph = hypergraph_of(hyperedges, [1] * 30, weights)
        netlist, task = netlist_of(graph, 2, 0.2, seed, "replication")
        sides = bisection.grow(netlist, task)
        choices = np.vstack([sides, sides ^ np.eye(30, dtype=int)])
        cuts = weights @ [np.ptp(choices[:, pins], axis=1) for pins in hyperedges]
        is_balanced = abs(choices.sum(axis=1) - 15) <= 3
        assert is_balanced[0]
        assert netlist.cost(sides, task) == cuts[0] == cuts[is_balanced].min()


def test_metis_replicates_no_more_than_ne_on_a_power_law_graph():
    graph = power_law_graph(2000, 20_000)
    ours, rival = (measure(graph, place_edges(graph, 32, name), 32) for name in ("metis", "ne"))
    assert ours["imbalance"] <= 0.03
    assert ours["mirrors"] < rival["mirrors"]


@pytest.mark.lowest
@pytest.mark.parametrize("name", ["metis", "hypergraph"])
def test_the_edge_cut_is_balanced_and_near_that_of_plain_metis(name):
    import pymetis

    graph = power_law_graph(1500, 6000)
    lists = [
        [v for v in row if v != u]
        for u, row in enumerate(np.split(graph.targets, graph.offsets[1:-1]))
    ]
    homes = place_vertices(graph, 16, name)
    figures = measure(graph, np.repeat(homes, np.diff(graph.offsets)), 16, homes, "edge-cut")
    assert figures["imbalance"] <= 0.03
    assert figures["edge_cut"] <= 1.1 * pymetis.part_graph(16, lists).edge_cuts


@pytest.mark.parametrize("name", ["metis", "random", "ranges"])
@pytest.mark.parametrize("case", ODD_GRAPHS)
def test_odd_graphs_get_a_part_for_every_vertex(name, case):
    graph = ODD_GRAPHS[case][0]
    homes = place_vertices(graph, 5, name)
    assert len(homes) == len(getattr(graph, "vertex_weights", range(sum(graph.sizes))))
    assert len(set(homes)) == min(len(homes), 5)
