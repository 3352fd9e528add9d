"""The build backend: setuptools, and then machine code for the engine and the built-in programs.

A wheel gets the entries that `vertexadmm compile` makes for the oldest processors of this
architecture. That needs the package's own dependencies, and ties the wheel to this version of
Python. An editable install compiles as it goes, and so does a wheel that is built with
`--config-setting precompile=false`.
"""

import base64
import hashlib
import os
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
import zipfile
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

Settings = dict[str, Any] | None


def get_requires_for_build_wheel(config_settings: Settings = None) -> list[str]:
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    own = project["dependencies"] if _precompiles(config_settings) else []
    return [*build_meta.get_requires_for_build_wheel(config_settings), *own]


def build_wheel(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    if not _precompiles(config_settings):
        return build_meta.build_wheel(wheel_directory, config_settings, metadata_directory)
    with tempfile.TemporaryDirectory() as scratch:
        plain, site = build_meta.build_wheel(scratch, config_settings), Path(scratch, "site")
        with zipfile.ZipFile(Path(scratch, plain)) as wheel:
            wheel.extractall(site)
        _compile(site)
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        tag = f"cp{sys.version_info.major}{sys.version_info.minor}-none-{platform}"
        name = plain.replace("py3-none-any", tag)
        _pack(site, tag, Path(wheel_directory, name))
    return name


def _precompiles(settings: Settings) -> bool:
    return (settings or {}).get("precompile") != "false"


def _compile(site: Path) -> None:
    variables = {
        "VERTEXADMM_CACHE": str(site / "vertexadmm" / "native" / "shipped"),
        "VERTEXADMM_PORTABLE": "1",
        "VERTEXADMM_MPI": "0",
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    # `-m` puts the working folder first on the path, ahead of any installed copy.
    command = [sys.executable, "-m", "vertexadmm", "compile"]
    # A sandbox may forbid the workers. The wheel then works all the same, and compiles the rest.
    if subprocess.run(command, cwd=site, env=os.environ | variables, umask=0o022).returncode:
        print("warning: not every built-in program could be compiled ahead", file=sys.stderr)


def _pack(site: Path, tag: str, wheel_file: Path) -> None:
    """See the specification of the binary distribution format."""
    information = next(site.glob("*.dist-info"))
    description = (information / "WHEEL").read_text("utf-8").replace("py3-none-any", tag)
    (information / "WHEEL").write_text(
        description.replace("Purelib: true", "Purelib: false"), "utf-8"
    )
    record, lines = f"{information.name}/RECORD", []
    wheel_file.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(wheel_file, "w", zipfile.ZIP_DEFLATED) as wheel:
        for file in sorted(site.rglob("*"), key=lambda file: (information in file.parents, file)):
            if file.is_file() and (name := file.relative_to(site).as_posix()) != record:
                digest = base64.urlsafe_b64encode(hashlib.sha256(file.read_bytes()).digest())
                lines.append(f"{name},sha256={digest.decode().rstrip('=')},{file.stat().st_size}\n")
                wheel.write(file, name)
        wheel.writestr(record, "".join(lines) + f"{record},,\n")
