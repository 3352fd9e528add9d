"""A run's trace, its page, and how results print."""

import json
import math
import os
import re
import resource
from html.parser import HTMLParser

import numpy as np
import pytest
from launching import launch, limited, needs_mpi
from reference import random_problem
from support import EXAMPLE, ROOT, cli
from vertexadmm.programs.psl import Model
from vertexadmm.programs.tree import design_tree

import vertexadmm as vx
from vertexadmm import admm
from vertexadmm import multiblock as mb
from vertexadmm.cli.report_file import ReportFile
from vertexadmm.report import axes

HOSTILE = "<img src=x onerror=1>\"'&amp;</svg>"
PATH = vx.Graph(np.arange(9), np.arange(1, 10))
_TAGS = {
    *("html", "head", "meta", "title", "style", "body", "header", "main", "footer", "section"),
    *("h1", "h2", "h3", "p", "div", "span", "b", "i", "ul", "li", "dl", "dt", "dd", "figure"),
    *("table", "tr", "th", "td", "svg", "g", "path", "circle", "rect", "polygon", "text", "tspan"),
}


class Page(HTMLParser):
    """Fails unless the tags nest, fetch and run nothing, and have finite coordinates."""

    def __init__(self, source):
        super().__init__()
        self.source = source if isinstance(source, str) else source.read_text("utf-8")
        self.texts, self.elements, self._open = [], [], []
        self.feed(self.source)
        assert not self._open and "url(" not in self.source and "@import" not in self.source

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        assert tag in _TAGS and not any(re.match("on|src|href", name) for name in attributes)
        numbers = (attributes.get(name, "") for name in ("d", "x", "y", "cx", "cy", "style"))
        assert not re.search("nan|inf", "".join(numbers))
        self.elements.append((tag, attributes))
        self._open += [tag] * (tag != "meta")

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, text):
        self.texts.append(text.strip())

    def of_class(self, name):
        return [attributes for _, attributes in self.elements if attributes.get("class") == name]

    @property
    def charts(self):
        return [svg["aria-label"].removesuffix(" by iteration") for svg in self.of_class("chart")]


@pytest.fixture
def page_of(tmp_path):
    def write(result, **options):
        result.write_report(tmp_path / "run.html", **options)
        return Page(tmp_path / "run.html")

    return write


class Telling(vx.Program):
    """Reports whatever a function makes of the iteration."""

    visits_all = True

    def __init__(self, figures):
        self._figures = figures

    def batch(self, shard):
        pass

    def between(self, run):
        run.report.update(self._figures(run.iteration))


class Wave(vx.Program):
    compiled = False
    gathers = "none"
    seen = vx.VertexField(int)

    def apply(self, v):
        self.seen[v] += 1
        return True


def test_the_trace_has_each_iteration_with_its_own_figures():
    samples = vx.run(Telling(lambda k: {"square": k * k}), PATH, iterations=5)._trace.samples
    assert samples == [(k, 1.0 if k else None, {"square": k * k}) for k in range(6)]


@pytest.mark.parametrize("workers", [1, 3])
def test_the_share_awake_and_the_loads_add_up(workers, page_of):
    result = vx.run(Wave(), PATH, workers=workers)  # vertex k runs k + 1 times
    trace = result._trace
    assert [sample.awake for sample in trace.samples[1:]] == [k / 10 for k in range(10, 0, -1)]
    masters, mirrors, edges, updates, sent, *_ = map(sum, zip(*trace.loads, strict=True))
    assert (len(trace.loads), masters, edges, updates) == (workers, 10, 9, 55)
    assert (sent, 1 + mirrors / 10) == (result.bytes_sent, pytest.approx(result.replication_factor))
    assert (trace.steps["Wave"].supersteps, trace.steps["Wave"].vertex_updates) == (10, 55)
    assert len(page_of(result).of_class("bar")) == 1 + 5 * workers


@pytest.mark.parametrize("count", [511, 513, 20_001, pytest.param(10**6, marks=pytest.mark.slow)])
def test_a_long_run_is_sampled_evenly_and_its_page_stays_small(count, page_of):
    def figures(k):
        return {"residual": 2 + math.sin(k), "objective": k} | {f"f{n}": k % 97 for n in range(9)}

    result = vx.run(Telling(figures), PATH, max_iter=count)
    iterations = [sample.iteration for sample in result._trace.samples]
    assert 256 <= len(iterations) <= 512 and iterations[:2] + iterations[-1:] == [0, 1, count]
    assert len(set(np.diff(iterations[2:-1]))) == 1
    assert all(s.figures["objective"] == s.iteration for s in result._trace.samples)
    page = page_of(result)
    assert len(page.source) < 200_000 and "iteration_limit" in page.texts


def test_a_line_passes_through_its_values(page_of):
    page = page_of(vx.run(Telling(lambda k: {"residual": 10.0**-k}), PATH, iterations=4))
    x, y = np.array(page.of_class("line")[0]["d"][1:].split(), float).reshape(-1, 2).T
    ends = [text for tag, text in page.elements if text.get("class") == "end"][:5]
    assert y + 4 == pytest.approx([float(label["y"]) for label in ends])
    assert np.ptp(np.diff(x)) <= 0.11 and {"1", "1e-4"} <= set(page.texts)


@pytest.mark.parametrize("name", ["residual", "objective", "other"])
def test_no_figure_breaks_the_page(name, page_of):
    odd = [0.0, -1.0, 5e-324, 1e299, -1e308, math.nan, math.inf, 10**400, True, 1 + 1e-15, 1.0]
    odd += [np.float32(3), np.uint8(7), np.int64(-(2**63)), None, "text", np.ones((2, 2)), {1: [2]}]
    pairs = [(value, value) for value in odd] + list(zip(odd, odd[1:] + odd[:1], strict=True))
    for pair in pairs:
        result = vx.run(Telling(lambda k, pair=pair: {name: pair[k % 2]}), PATH, iterations=3)
        assert "Vertices awake" in page_of(result).charts and name in repr(result)


@pytest.mark.parametrize("seed", range(20))
def test_an_axis_holds_its_values_and_its_labels_tell_the_truth(seed):
    rng = np.random.default_rng(seed)
    values = (rng.normal() * 10.0 ** rng.integers(8) + rng.random(5)) * 10.0 ** rng.integers(
        -30, 30
    )
    axis = axes.linear(values.tolist())
    assert all(0 <= axis.fraction(value) <= 1 for value in values) and 3 <= len(axis.ticks) <= 8
    for place, label in axis.ticks:
        assert axis.fraction(float(label.replace(",", ""))) == pytest.approx(
            axis.fraction(place), abs=1e-3
        )


@pytest.mark.parametrize("least", [1.0, 3e-2, 1e-7, 2e-16, 1e-300])
def test_zero_is_drawn_at_a_tick_of_its_own(least, page_of):
    values = [1.0, least, 0.0]
    page = page_of(vx.run(Telling(lambda k: {"max_violation": values[k]}), PATH, iterations=2))
    *_, above, zero = map(float, page.of_class("line")[0]["d"][1:].split()[1::2])
    chart = page.source.partition("</svg>")[0]
    ticks = {float(y) - 4: text for y, text in re.findall(r'"end" x=\S+ y="(.*?)">(.*?)<', chart)}
    assert ticks[zero] == "0" and zero == max(ticks) and zero - above > 20


def test_steps_are_shown_in_words(page_of):
    class _CountVisits(Wave):
        pass

    class Second(Wave):
        """Pass the wave
        on. This sentence is left out."""

    class Both(Wave):
        steps = (_CountVisits, Second)

    assert {"Count visits", "Pass the wave on"} <= set(page_of(vx.run(Both(), PATH)).texts)
    for result in admm.solve(random_problem(0).problem()), mb.solve(ring_of_blocks(5)):
        names = {name.strip("_") for name in result._trace.steps}
        assert names and not names & set(page_of(result).texts)


def test_runs_without_iterations_and_resumed_ones(page_of, tmp_path):
    for result in vx.run(Wave(), PATH, max_iter=0), vx.run(Wave(), vx.Graph([], [])):
        assert "The run ended before its first iteration." in page_of(result).texts
    vx.run(Wave(), PATH, max_iter=4, checkpoint=tmp_path / "saved")
    resumed = vx.run(Wave(), PATH, checkpoint=tmp_path / "saved", resume=True)
    assert "The run went on from a checkpoint at iteration 4." in page_of(resumed).texts


@pytest.mark.parametrize("convergence", ["local", "global"])
@pytest.mark.parametrize("seed", range(6))
def test_tracing_measures_the_objective_and_changes_no_answer(seed, convergence):
    dense = random_problem(seed, spread=seed % 4)
    plain, traced = (
        admm.solve(dense.problem(), convergence=convergence, trace=trace) for trace in (False, True)
    )
    assert (traced.iterations, traced.report) == (plain.iterations, plain.report)
    assert traced.values.tobytes() == plain.values.tobytes()
    for k in (1, 5, 12):
        objective, _ = dense.score(admm.solve(dense.problem(), max_iter=k).values)
        assert traced._trace.samples[k].figures["objective"] == pytest.approx(objective)
    assert "objective" not in plain._trace.samples[1].figures


def ring_of_blocks(count):
    problem, names = mb.Problem(), [HOSTILE, *range(1, count)]
    for k, name in enumerate(names):
        problem.add_block(name, 1, f=mb.LeastSquares([[1.0]], [k]))
    for k, name in enumerate(names):
        problem.add_constraint(k, {name: 1.0, names[k - 1]: -1.0})
    return problem


@pytest.mark.parametrize(("count", "splits"), [(5, 1), (6, 0)])
def test_only_an_odd_ring_is_drawn_with_a_subdivided_edge(count, splits, page_of):
    solution = mb.solve(ring_of_blocks(count))
    page = page_of(solution)
    assert len(page.of_class("subdivided")) == 2 * splits
    assert len(page.of_class("whole")) == count - splits
    assert f"block {HOSTILE}" in page.texts and page.charts[:2] == ["Residuals", "Objective"]
    assert any(HOSTILE in text for text in Page(solution._repr_html_()).texts)


def test_a_large_graph_is_not_drawn(page_of):
    page = page_of(mb.solve(ring_of_blocks(152), max_iter=1))
    assert not page.of_class("graph") and "76 vertices on the left" in page.source


def test_users_text_stays_text(page_of):
    graph = vx.Graph.from_edges([HOSTILE], ["\x1b[2J\n"])
    result = vx.run(
        Telling(lambda k: {HOSTILE: k, "note": HOSTILE + "\udc80"}), graph, iterations=2
    )
    page = page_of(result, title=HOSTILE)
    assert page.texts.count(HOSTILE) == 5 and HOSTILE in page.charts
    design = design_tree(graph)
    assert "\\x1b[2J\\n" in repr(design) and "\x1b" not in repr(design)
    assert any(HOSTILE in text for text in Page(design._repr_html_()).texts)


def test_results_print_briefly():
    lines = str(vx.run(Wave(), PATH)).splitlines()
    assert lines[0] == "Result: converged after 10 iterations and 55 vertex updates on 1 worker"
    assert lines[-1].split(maxsplit=1) == ["['seen']", "(10) 1, 2, 3, 4, 5, 6, …"]
    many = vx.run(Telling(lambda k: {n: np.ones((99,) * 3) for n in range(20)}), PATH, iterations=1)
    assert len(repr(many).splitlines()) < 20 and max(map(len, repr(many).splitlines())) <= 100

    inference = Model.read(EXAMPLE).infer()
    assert repr(inference).startswith("Inference: converged") and "['PREFERS']" in repr(inference)
    assert f"{inference.objective:.7g}" in Page(inference._repr_html_()).texts
    hopeless = repr(design_tree(PATH, root=0, hops=2))
    assert hopeless.startswith("Design: no_solution") and "at most 2 hops" in hopeless


def test_a_failed_write_leaves_the_earlier_page(tmp_path):
    (tmp_path / "run.html").write_text("earlier")
    result = vx.run(Wave(), PATH)
    with limited(resource.RLIMIT_FSIZE, 100), pytest.raises(OSError, match="too large"):
        result.write_report(tmp_path / "run.html")
    assert os.listdir(tmp_path) == ["run.html"] and (tmp_path / "run.html").read_text() == "earlier"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (".", "is a folder"),
        ("data.txt/run.html", "is not a folder"),
        ("data.txt", "only a file that ends in .html"),
        ("graph.html", "is an input"),
        ("out", "--out needs this place"),
        ("x" * 300, "too long"),
    ],
)
def test_a_bad_path_is_refused(tmp_path, name, cause):
    for file in ("data.txt", "graph.html"):
        (tmp_path / file).touch()
    with pytest.raises(vx.InputError, match=cause):
        ReportFile(tmp_path / name, ["wcc", str(tmp_path / "graph.html")], tmp_path / "out" / "a")


def test_the_command_refuses_first_and_reports_at_a_limit(tmp_path):
    words = ["run", "psl", EXAMPLE, "--json", "--out", tmp_path / "out", "--report"]
    refused = cli(*words, tmp_path)
    assert (refused.returncode, refused.stdout, os.listdir(tmp_path)) == (2, "", [])
    done = cli(*words, tmp_path / "out" / "run.html", "--max-iter", 3)
    page, summary = Page(tmp_path / "out" / "run.html"), json.loads(done.stdout)
    assert done.returncode == 3 and f"{summary['objective']:.7g}" in page.texts
    assert page.charts == ["Residuals", "Objective", "Gap to the bound", "Vertices awake"]
    assert {"iteration_limit", "ground_rules", *summary["seconds"]} <= set(page.texts)


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=[needs_mpi, pytest.mark.slow])])
def test_the_command_from_shards(tmp_path, ranks):
    shards, file = tmp_path / "shards", tmp_path / "run.html"
    assert cli("partition", EXAMPLE, "--parts", 2, "--shards", shards).returncode == 0
    summary = json.loads(
        launch("run", "psl", shards, "--json", "--report", file, ranks=ranks).stdout
    )
    page = Page(file)
    steps = next(k for k, text in enumerate(page.texts) if "global check" in text.lower())
    assert int(page.texts[steps + 1]) > 10 and "Objective" in page.charts
    assert len(page.of_class("bar")) == 6 + 2 * 5 and summary["workers"] == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "pagerank friends.csv",
        "lp bakery.mps",
        "flow depots.min",
        "dcopf three_valleys.m",
        "consensus bakeries/sales.csv --graph bakeries/links.csv",
        "average sensors/links.csv --values sensors/readings.csv",
        "tree cabling/cables.csv --root depot --hops 3",
        "psl spam_filter/model.yaml",
    ],
)
def test_every_kind_of_program_has_a_page(tmp_path, words):
    done = cli(
        "run", *words.split(), "--json", "--report", tmp_path / "r.html", cwd=ROOT / "examples"
    )
    page = Page(tmp_path / "r.html")
    assert done.returncode == 0 and {words, json.loads(done.stdout)["status"]} <= set(page.texts)
    assert "Vertices awake" in page.charts
