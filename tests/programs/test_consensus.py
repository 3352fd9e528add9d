import itertools
import json

import networkx as nx
import numpy as np
import pytest
from support import ROOT, cli
from vertexadmm.programs.consensus import accuracy, consensus, model
from vertexadmm.programs.consensus.rows import read_rows

import vertexadmm as vx
from vertexadmm import limits
from vertexadmm.bipartize import METHODS

SALES, LINKS = (ROOT / "examples" / "bakeries" / name for name in ("sales.csv", "links.csv"))
NETWORK = vx.Graph.from_networkx(nx.connected_watts_strogatz_graph(12, 4, 0.3, seed=0))
TRIANGLE = vx.Graph([0, 1, 2], [1, 2, 0])


def sample(seed=0, rows=60, width=4, agents=12, change=lambda features: features):
    random = np.random.default_rng(seed)
    features = change(random.standard_normal((rows, width)))
    truth = random.standard_normal(width) * (np.arange(width) % 3 < 2)
    targets = features @ truth + random.normal(0, 0.1, rows)
    return random.integers(agents, size=rows), features, targets


def central_fit(features, targets, l1=0.0):
    """The best of the stationary points of every pattern of signs."""
    l1 = np.broadcast_to(l1, features.shape[1])
    lengths = np.linalg.norm(features, axis=0)
    if not l1.any():
        return np.linalg.lstsq(features / lengths, targets)[0] / lengths
    candidates = []
    for signs in itertools.product((-1, 0, 1), repeat=len(l1)):
        used, x = np.flatnonzero(signs), np.zeros(len(l1))
        inverse = np.linalg.pinv(features[:, used])
        x[used] = inverse @ (targets - inverse.T @ (l1 * signs)[used])
        candidates.append(x)
    return min(candidates, key=lambda x: objective(features, targets, l1, x))


def objective(features, targets, l1, x):
    return np.square(features @ x - targets).sum() / 2 + np.sum(l1 * abs(x))


def check(graph, agents, features, targets, l1=0.0, **options):
    found = consensus(graph, agents, features, targets, l1=l1, **options)
    if options.get("intercept"):
        l1 = np.append(np.full(features.shape[1], l1), 0)
        features = np.column_stack([features, np.ones(len(targets))])
    best = central_fit(features, targets, l1)
    assert found.status == "converged"
    assert abs(found.estimates - best).max() <= 1.1e-8 * abs(best).max() + 1e-12
    assert ((found.coefficients == 0) == (best == 0)).all()
    assert found.report["objective"] == pytest.approx(objective(features, targets, l1, best))
    return found


@pytest.mark.parametrize("seed", range(12))
def test_random_networks_reach_the_central_fit(seed):
    """With loops, repeated links, agents without rows, and agents with many."""
    random = np.random.default_rng(seed)
    count = int(random.integers(1, 25))
    tree = [np.arange(count), random.integers(np.arange(count).clip(1))]
    graph = vx.Graph(*np.hstack([tree, random.integers(count, size=(2, count))]))
    data = sample(seed, int(random.integers(8, 80)), int(random.integers(1, 5)), count)
    check(graph, *data, l1=[0, 0.3, 5][seed % 3], intercept=seed % 2 == 1)


@pytest.mark.parametrize(
    "options",
    [
        *({"bipartize": method} for method in METHODS),
        *({"solver": solver} for solver in ("exact", "linearized", "adaptive")),
        {"accelerator": "none", "adapter": "none", "rho": 3.0},
        {"workers": 3},
    ],
    ids=str,
)
def test_every_way_of_solving(options):
    check(NETWORK, *sample(), l1=4.0, **options)


@pytest.mark.parametrize("l1", [0.0, 0.5])
@pytest.mark.parametrize(
    "change",
    [
        lambda a: a * [1e-3, 1, 1e3, 1],
        lambda a: a + np.array([2020, 0, 0, 0]),
        lambda a: 0.03 * a + a[:, :1],
        lambda a: (1 + a[:, :1] / 5) ** np.arange(1, 5),
    ],
    ids=["units", "years", "correlated", "powers"],
)
def test_awkward_features(change, l1):
    check(NETWORK, *sample(change=change), l1=l1, intercept=True)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_the_unit_of_the_data_does_not_matter(unit):
    agents, features, targets = sample()
    found = consensus(NETWORK, agents, features * unit, targets * unit)
    np.testing.assert_allclose(found.coefficients, central_fit(features, targets), atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"l1": 4.0}, {"solver": "linearized"}, {"workers": 3}])
@pytest.mark.parametrize("rows", [20, 200])
def test_agents_that_keep_their_rows(rows, options, monkeypatch):
    monkeypatch.setattr(model, "_MANY_FEATURES", 1)
    monkeypatch.setattr(model, "_MANY_ENTRIES", 1)
    years = sample(rows=rows, change=lambda features: features + np.array([2020, 0, 0, 0]))
    check(NETWORK, *years, intercept=True, **options)


def test_a_large_intercept_does_not_hide_a_poor_fit():
    """Within 1e-4 of an intercept of 1e9 lie fits that are worthless."""
    agents, features, targets = sample()
    best = consensus(NETWORK, agents, features, targets, intercept=True).objective
    found = consensus(NETWORK, agents, features, targets + 1e9, intercept=True, tol=1e-4)
    assert (found.status, found.diagnosis.is_certain) == ("converged", True)
    assert found.objective == pytest.approx(best, rel=2e-3)


def test_without_a_dual_bound_nothing_is_called_converged(monkeypatch):
    monkeypatch.setattr(accuracy.Prover, "proof", lambda *given: None)
    found = consensus(NETWORK, *sample())
    assert (found.status, found.diagnosis.is_certain) == ("numerical_error", False)


def test_a_fit_of_zeros():
    agents, features, targets = sample()
    for l1 in 1.01 * abs(targets @ features).max(), 1e30:
        check(NETWORK, agents, features, targets, l1)
    check(NETWORK, agents, features, 0 * targets)


@pytest.mark.parametrize("size", [(60, 4), (5, 9)])
def test_dependent_features_give_one_of_the_best_fits(size, caplog):
    agents, features, targets = sample(0, *size)
    features[:, 1], features[:, 2] = 2 * features[:, 0], 0
    found = consensus(NETWORK, agents, features, targets)
    best = np.linalg.lstsq(features, targets)[0]
    assert found.status == "converged"
    np.testing.assert_allclose(features @ found.coefficients, features @ best, atol=1e-6)
    assert "one of many" in caplog.text


def test_news_travels_only_along_links():
    """After three rounds, the far end of a path knows nothing of the one agent with rows."""
    path = vx.Graph(np.arange(19), np.arange(1, 20))
    found = consensus(path, [0], [[1.0]], [5.0], accelerator="none", max_iter=3)
    assert found.status == "iteration_limit"
    assert found.estimates[1] != 0
    assert not found.estimates[8:].any()


def test_bipartization_saves_iterations_of_plain_admm():
    plain = {"accelerator": "none", "adapter": "none", "scaling": False, "rho": 0.002}
    basic, annealed = (check(NETWORK, *sample(), bipartize=m, **plain) for m in ("basic", "anneal"))
    assert annealed.report["subdivisions"] < basic.report["subdivisions"] == 24
    assert annealed.iterations < 0.75 * basic.iterations


def test_the_history_spans_every_stage_in_the_users_units():
    found = consensus(NETWORK, *sample(), l1=2.0, tol=1e-13)
    history = found.history
    assert (np.diff(history["iteration"]) >= 0).all()
    assert history["iteration"][0] < 20 < history["iteration"][-1] == found.iterations
    assert history["objective"][-1] == pytest.approx(found.report["objective"])


def test_what_is_not_reached_is_not_called_converged():
    agents, features, targets = data = sample()
    early, best = consensus(NETWORK, *data, max_iter=7), central_fit(features, targets)
    assert (early.status, early.iterations) == ("iteration_limit", 7)
    assert early.report["error"] >= abs(early.estimates - best).max() / abs(best).max() * 0.999
    assert consensus(NETWORK, *data, time_limit=0).status == "time_limit"
    assert consensus(NETWORK, agents, features, targets, tol=1e-18).status == "numerical_error"
    assert consensus(NETWORK, *data, tol=1e-12).report["error"] <= 1e-12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"graph": vx.Graph([0, 2], [1, 3])}, "no path joins agents '0' and '2'"),
        ({"graph": nx.path_graph(3)}, "must be a Graph"),
        ({"agents": [0, 7]}, "no vertex '7'"),
        ({"features": [1, 2]}, "not shapes"),
        ({"features": [["a"], ["b"]]}, "arrays of numbers"),
        ({"features": [[], []]}, "one feature"),
        ({"targets": [1, np.nan]}, "row 1 holds a NaN"),
        ({"features": [[1e-300], [0]], "targets": [1e300, 0]}, "differ too much"),
        ({"l1": -1}, "l1 must"),
        ({"l1": np.nan}, "l1 must"),
        ({"tol": 0}, "tol must"),
        ({"rho": 0}, "rho must"),
    ],
)
def test_bad_arguments(change, message):
    given = {"graph": TRIANGLE, "agents": [0, 1], "features": [[1], [2]], "targets": [1, 2]}
    with pytest.raises(vx.InputError, match=message):
        consensus(**given | change)


def test_a_model_that_would_not_fit_in_memory(monkeypatch):
    monkeypatch.setattr(limits, "memory_bytes", lambda: 10**6)
    with pytest.raises(vx.InputError, match="3 agents with 100 features need"):
        consensus(TRIANGLE, [0], np.ones((1, 100)), [1])


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("0,1.5,2,3\n2,4,5,6\n", "x1 x2"),
        ("agent,a,b,y\r\n0,1.5,2,3\r\n\r\n2,4,5,6", "a b"),
        ("agent,a,b,y\n-,m,kg,s\n0,1.5,2,3\n2,4,5,6\n", "a b"),
        ("agent,0,1,target\n0,1.5,2,3\n2,4,5,6\n", "0 1"),
        ("0 1.5  2 3\n# a note\n2 4 5 6\n", "x1 x2"),
        ('\ufeffSales in 2024\n"who";"a";"b";"y"\n0;1,5;2;3\n2;4;5;6\n;;;\n', "a b"),
        ("who\ta a\tb\ty\n0.0\t1.5\t2\t3\n2.0\t4\t5\t6\n", "a a b"),
    ],
)
def test_rows_as_people_save_them(content, names, tmp_path):
    (path := tmp_path / "rows.csv").write_text(content)
    rows = read_rows(path, TRIANGLE)
    assert np.column_stack(rows[:3]).tolist() == [[0, 1.5, 2, 3], [2, 4, 5, 6]]
    assert " ".join(rows.names) == names


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("agent,x,y\n", "no rows"),
        ("0,1\n1,2\n", ":1: a row is an agent, its features and a target"),
        ("0,1,2\n1,2\n", ":2: expected 3 columns"),
        ("0,1,2\n1,2,3,4\n", ":2: expected 3 columns"),
        ("a,b,c,d\n0,1,2\n1,2,3\n", ":2: expected 4 columns"),
        ("0,1,2\n5,2,3\n", ":2: agent '5' is not in the network"),
        ("0,1,x\n1,2,3\n", ":1: column 3 must be a number"),
        ("0,NA,NA\n1,2,3\n", ":1: column 2 must be a number"),
        ("0,,2\n1,2,3\n", ":1: column 2 is empty"),
        ("0\t1\t2\t3\n1\t\t2\t3\n", ":2: column 2 is empty"),
        ("0,1,2\n1,inf,3\n", ":2: column 2 must be finite"),
        ("0;1,234;2\n1;2;3\n", ":1: .* thousands"),
        ("agent,target,x\n0,1,2\n", ":1: the column 'target' must come last"),
        (",agent,x,y\n0,0,1,2\n", ":1: the column 'agent' must come first"),
    ],
)
def test_bad_rows(content, message, tmp_path):
    (path := tmp_path / "rows.csv").write_text(content)
    with pytest.raises(vx.InputError, match=message):
        read_rows(path, TRIANGLE)


def test_the_command_stops_resumes_and_writes_the_central_fit(tmp_path):
    words = ["run", "consensus", SALES, "--graph", LINKS, "--l1=20", "--intercept", "--json"]
    words += ["--out", tmp_path / "fit.tsv", "--checkpoint", tmp_path / "state", "--resume"]
    early = cli(*words, "--max-iter=15")
    assert (early.returncode, json.loads(early.stdout)["status"]) == (3, "iteration_limit")
    process = cli(*words)
    assert process.returncode == 0, process.stderr

    table = np.loadtxt(SALES, delimiter=",", skiprows=1, usecols=range(1, 6))
    features, l1 = np.column_stack([table[:, :-1], np.ones(len(table))]), np.array([20] * 4 + [0])
    best, summary = central_fit(features, table[:, -1], l1), json.loads(process.stdout)
    written = dict(line.split("\t") for line in (tmp_path / "fit.tsv").read_text().splitlines())
    assert list(written) == ["footfall", "price", "rain", "wind", "intercept"]
    assert list(map(float, written.values())) == summary["coefficients"]
    np.testing.assert_allclose(summary["coefficients"], best, atol=1e-6, rtol=0)
    assert summary["objective"] == pytest.approx(objective(features, table[:, -1], l1, best))


def test_the_command_refuses_a_network_in_pieces(tmp_path):
    (links := tmp_path / "links.csv").write_text(LINKS.read_text() + "island,reef\n")
    (out := tmp_path / "fit.tsv").write_text("earlier")
    process = cli("run", "consensus", SALES, "--graph", links, "--out", out)
    assert (process.returncode, out.read_text()) == (2, "earlier")
    assert "links.csv: the network is not connected" in process.stderr
