"""The manual's examples and the notebooks run as written, and the manual builds."""

import json
import re
import shlex
import subprocess
import sys

import pytest
from helpers import ROOT, python
from matplotlib import pyplot as plt

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [path for path in sorted(ROOT.glob("docs/*.md")) if BLOCK.search(path.read_text("utf-8"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
            continue
        for program, *arguments in map(shlex.split, code.splitlines()):
            if program == "python":
                python(arguments[1])
            else:
                status, output, errors = cli(*arguments)
                assert (program, status) == ("fishlik", 0) and output, errors


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_the_notebook_runs_and_draws(path):
    plt.close("all")
    names = {}
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert any(ax.has_data() for number in plt.get_fignums() for ax in plt.figure(number).axes)
    if path.stem == "new-estimator":
        assert names["bias"] == pytest.approx(1 / 59, abs=0.004) and 0.94 < names["coverage"] < 0.96


def test_the_readme_s_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(dict(BLOCK.findall((ROOT / "README.md").read_text("utf-8")))["python"], {})
    assert (tmp_path / "results/report.html").is_file()


def test_the_manual_builds_without_warnings(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "pseudo_count" in (tmp_path / "api.html").read_text("utf-8")
