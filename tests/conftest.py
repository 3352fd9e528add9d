import json
import os

import pytest
from support import SHARED


def pytest_make_parametrize_id(val, argname):
    """Bytes can hold a timestamp, as gzip's do, and parallel workers must agree on every name."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session", autouse=True)
def compile_cache(request):
    """Kept between test runs, and apart from the user's own unless that is asked for."""
    os.environ.setdefault("VERTEXADMM_CACHE", str(request.config.cache.mkdir("compiled") / "code"))


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip(f"no public data at {SHARED}; set VERTEXADMM_SHARED")
    return SHARED


@pytest.fixture
def engine_runs(monkeypatch):
    """What each `vx.run` returns from now on, before a program puts it in its user's terms."""
    import vertexadmm as vx

    results, run = [], vx.run

    def recorded(*arguments, **settings):
        results.append(run(*arguments, **settings))
        return results[-1]

    monkeypatch.setattr(vx, "run", recorded)
    return results


@pytest.fixture
def write_model(tmp_path):
    """Write a configuration with one item a line, and data files beside it."""

    def write(rules, predicates, files=None, **sections):
        for name, content in (files or {}).items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        path = tmp_path / "model.json"
        path.write_text(
            json.dumps({"rules": rules, "predicates": predicates, **sections}, indent=1)
        )
        return path

    return write


@pytest.fixture
def read(tmp_path):
    """Read a graph from this content."""
    from vertexadmm import read_graph

    def read(content, name="g.txt", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(path, **options)

    return read


@pytest.fixture
def tiny_chunks(monkeypatch):
    """Threads share the work on graphs of a few hundred edges, as they would on large ones."""
    monkeypatch.setattr("vertexadmm.runner.request._CHUNK_WORK", 4)
    monkeypatch.setattr("vertexadmm.runner.request._CHUNKS_FOR_THREADS", 1)
    monkeypatch.setattr("vertexadmm.graph.locality._NEAR", 8)
    monkeypatch.setattr("vertexadmm.native.parallel._ITEMS_PER_THREAD", 16)
    monkeypatch.setattr("vertexadmm.engine.runtime.worker._SECONDS_FOR_HELPERS", 0)
