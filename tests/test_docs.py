"""The code in the manual runs, and prints what the manual says."""

import re
import shlex
import subprocess
import sys

import pytest
from conftest import ROOT, cli

PAGES = [p for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")] if "```python" in p.read_text()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, tmp_path):
    text = page.read_text()
    for name, content in re.findall(r"Save [^`]* as `(.+?)`.*?```\w+\n(.*?)```", text, re.S):
        (tmp_path / name).write_text(content)
    for command, output in re.findall(r"```console\n\$ vertexadmm (.*?)\n(.*?)```", text, re.S):
        assert cli(*shlex.split(command), cwd=tmp_path).stdout == output

    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.S))
    (tmp_path / "page.py").write_text(code)
    printed = subprocess.check_output([sys.executable, "page.py"], cwd=tmp_path, text=True)
    assert printed.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)
