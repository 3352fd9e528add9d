import importlib
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from support import EXAMPLE, ROOT, cli

import vertexadmm as vx
from vertexadmm.admm import Kind
from vertexadmm.bipartize import Bipartization
from vertexadmm.multiblock.model.functions.terms import Function
from vertexadmm.multiblock.model.mappings import LinearMap

FOLDERS = {
    "vertexadmm": "vertexadmm",
    "partition": "vertexadmm/partition",
    "programs": "vertexadmm/programs",
}


def unpacked_wheel(tmp_path, *options):
    source, site = tmp_path / "source", tmp_path / "installed"
    changing = shutil.ignore_patterns("__pycache__")  # other processes rename files in there
    for folder in (*FOLDERS, "backend"):
        shutil.copytree(ROOT / folder, source / folder, ignore=changing)
    for file in ("pyproject.toml", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    build = [
        sys.executable,
        "-m",
        "build",
        "--no-isolation",
        "--outdir",
        tmp_path,
        *options,
        source,
    ]
    assert b"warning: not every" not in subprocess.check_output(build, stderr=subprocess.STDOUT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    return site


@pytest.mark.slow
def test_a_wheel_from_the_sdist_brings_the_code_of_the_built_in_programs(tmp_path):
    site, examples = unpacked_wheel(tmp_path), ROOT / "examples"
    assert not next(tmp_path.glob("*.whl")).name.endswith("any.whl")
    env = os.environ | {"VERTEXADMM_CACHE": str(tmp_path / "cache")}
    friends = examples / "friends.csv"
    for compiled, *words in [
        (0, "--workers", 3),
        (0, "psl", EXAMPLE),
        (0, "sssp", friends, "--source=ada"),
        (0, "lcc", friends, "--undirected", "--workers=2"),
        (0, "lp", examples / "bakery.mps"),
        (1, examples / "influence.py", friends, "--source=ada"),
    ]:
        summary = json.loads(cli("run", *words, "--json", cwd=site, env=env).stdout)
        assert (summary["status"], summary["compilations"]) == ("converged", compiled), words

    script = (
        "import vertexadmm as vx, vertexadmm.programs as p\n"
        "vx.run(p.ShortestPaths(), vx.Graph([0], [1], weights=[-1]), sources=[0])"
    )
    failed = subprocess.run([sys.executable, "-c", script], cwd=site, env=env, capture_output=True)
    assert f"WorkerError: {site}/vertexadmm/programs/sssp.py:" in failed.stderr.decode()


@pytest.mark.slow
def test_the_wheel_holds_every_module_and_runs_the_main_job(tmp_path):
    site = unpacked_wheel(tmp_path, "--wheel", "--config-setting=precompile=false")
    for folder, installed in FOLDERS.items():
        for module in (ROOT / folder).rglob("*.py"):
            assert (site / installed / module.relative_to(ROOT / folder)).exists()

    script = (
        "import sys, vertexadmm.programs.psl as psl, vertexadmm.cli.main as cli\n"
        "print(psl.__file__, file=sys.stderr); cli.main()"
    )
    command = [sys.executable, "-c", script, "run", "psl", EXAMPLE, "--workers=2", "--json"]
    process = subprocess.run(command, cwd=site, capture_output=True, text=True)
    assert process.stderr.startswith(str(site))
    assert json.loads(process.stdout)["status"] == "converged"

    assert 0 < (site / "vertexadmm" / "bipartize" / "gine.onnx").stat().st_size < 2_000_000
    (site / "triangle.txt").write_text("1 2\n2 3\n3 1\n")
    command = [sys.executable, "-c", script, "bipartize", "triangle.txt", "--method=gnn", "--json"]
    assert json.loads(subprocess.check_output(command, cwd=site))["subdivisions"] == 1


#: Promised for good: a name may be added here, and never removed.
EXPORTS = {
    "vertexadmm": """Aggregator Batch CachedGather Checkpoints EdgeField Graph InputError ListField
        Messages Parameter PartitionProblem Program ProgramError RaggedField Result Run Settings
        Signal VertexField WorkerError read_graph run""",
    "vertexadmm.admm": """Convergence HingeProblem HingeTerms Kind KindName Problem Solution
        WarmSolver kinds solve""",
    "vertexadmm.admm.kinds": """Absolute Equality GroupNorm Hinge Huber Inequality L1 Logistic
        Entropy Simplex Squared SquaredHinge""",
    "vertexadmm.extend": """INDEX_LIMIT Array Invocation LeastNorm Matrix Outcome VertexTable
        CompiledLU ConvexQP Prover Reviewer RunSettings seed_option
        blamed_on by_id cached call_in_process check_file check_folder
        check_memory checks chunk_of defaults each_edge_once equilibrated first_true
        for_several_runs graph_command graph_files graph_options indefinite_coordinates kernel
        lazy_exports located memory_bytes multiblock_options on_graph
        parse_fields parse_graph prefetch read_table read_utf8 recast run_on_graph
        settings_after shard_contents solve_shards temporary_folder totals
        transpose unsigned usable_threads warn_of_header warn_of_lookalikes why_unparsed
        without_negative_zero write_folder write_table""",
    "vertexadmm.bipartize": "Bipartization METHODS Multigraph bipartize",
    "vertexadmm.multiblock": """AffineSet Ball Box Exponential Extract Hyperplane L1 LeastSquares
        Linear Nonnegative NuclearNorm Null Polyhedron PositiveSemidefinite Problem Proximable
        Quadratic Repeat RotatedCone SecondOrderCone SeparableQuadratic Smooth Solution Stack
        Stacked SumOf Transformed Zero solve Diagnosis MultiblockResult
        Entropy GroupNorm Huber Logistic""",
    "vertexadmm.programs": """BreadthFirstSearch Clustering Components LabelPropagation PageRank
        ShortestPaths Betweenness CoreNumbers SpanningForest StrongComponents Triangles
        WeightedPageRank louvain""",
    "vertexadmm.programs.average": "Average Lifting average",
    "vertexadmm.programs.consensus": "Consensus consensus",
    "vertexadmm.programs.dcopf": "OptimalFlow dcopf read_case",
    "vertexadmm.programs.flow": "Flow flow",
    "vertexadmm.programs.lp": "LinearProgram Optimum lp read_lp",
    "vertexadmm.programs.psl": "Inference Model",
    "vertexadmm.programs.tree": """Arborescences Design Quadratic Selection SpanningTrees
        design_tree minimize""",
}


@pytest.mark.parametrize("package", EXPORTS)
def test_the_exports_are_those_promised_and_the_reference_has_each(package):
    module = importlib.import_module(package)
    assert sorted(module.__all__) == sorted(EXPORTS[package].split())
    reference = "".join(p.read_text("utf-8") for p in (ROOT / "docs" / "reference").glob("*.md"))
    for name in module.__all__:
        assert getattr(module, name) is not None
        assert f"::: {package}.{name}\n" in reference


def documented_callables(thing):
    """Each function that a user calls, with the docstring that should describe it."""
    if inspect.isfunction(thing):
        yield thing, thing.__doc__
    if not inspect.isclass(thing):
        return
    is_program = issubclass(thing, vx.Program) and thing is not vx.Program
    is_made_by_us = issubclass(thing, (vx.Result, vx.Batch, vx.Run, Bipartization)) or is_program
    yield (lambda: None) if is_made_by_us else thing.__init__, vars(thing)["__doc__"]
    if is_program or issubclass(thing, (Function, Kind, LinearMap, vx.Checkpoints)):
        return  # their methods are for the engine and the solver
    for name, member in vars(thing).items():
        member = getattr(member, "fget", None) or getattr(member, "__func__", member)
        if inspect.isfunction(member) and not name.startswith("_"):
            yield member, member.__doc__


@pytest.mark.parametrize("package", EXPORTS)
def test_docstrings_name_every_parameter(package):
    module, checked = importlib.import_module(package), 0
    ours = [getattr(module, name) for name in module.__all__]
    for thing in (t for t in ours if getattr(t, "__module__", "").startswith("vertexadmm")):
        for function, text in documented_callables(thing):
            assert text, function
            names = set(inspect.signature(function).parameters) - {"self", "cls", "args", "kwargs"}
            missing = {n for n in names if not re.search(rf"`{n}\b|^ *\**{n}:", text, re.M)}
            assert not missing, function
            checked += 1
    assert checked


def test_defaults_and_limits_are_light_to_import():
    script = "import sys, vertexadmm.defaults, vertexadmm.limits; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_version_is_the_projects_and_is_looked_up_on_first_use():
    script = "import sys, vertexadmm as vx; print('numpy' in sys.modules, 'email' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", f"{script}; print(vx.__version__)"])
    version = re.search(r'^version = "(.*)"', (ROOT / "pyproject.toml").read_text(), re.M)[1]
    assert printed.decode().split() == ["False", "False", version]


def test_every_dependency_has_a_floor_and_those_whose_internals_we_use_a_cap():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    bounds = dict(requirement.split(">=") for requirement in project["dependencies"])
    assert {name for name, bound in bounds.items() if ",<" in bound} == {"llvmlite", "numba"}
