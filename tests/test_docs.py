"""The manual's examples and the notebooks run as written, and the manual builds."""

import contextlib
import io
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest
from helpers import ROOT, python, simulate

import fishlik as fl

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = sorted(ROOT.glob("docs/*.md"))
TUTORIAL = ROOT / "docs/tutorial.md"


def blocks_of(page, language):
    """The text of a page's code blocks in one language."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def run_examples(page, cli):
    """Run a page's python and sh blocks in order, and return all that they print."""
    names = {}
    printed = io.StringIO()
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            with contextlib.redirect_stdout(printed):
                exec(code, names)
            continue
        for program, *arguments in map(shlex.split, code.splitlines()):
            if program == "python":
                python(arguments[1])
                continue
            assert program == "fishlik"
            status, output, errors = cli(*arguments)
            assert status == 0 and output, errors
            printed.write(errors + output)
    return printed.getvalue()


def single_spaced(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page != TUTORIAL and BLOCK.search(page.read_text("utf-8"))],
    ids=lambda page: page.stem,
)
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page, cli)


def test_the_tutorial_prints_the_output_that_it_shows(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = single_spaced(run_examples(TUTORIAL, cli))
    shown = "".join(blocks_of(TUTORIAL, "none"))
    pieces = shown.replace("...", "\n").splitlines()  # "..." marks what the page leaves out
    assert pieces
    assert [piece for piece in pieces if single_spaced(piece) not in printed] == []
    data = fl.age_length_data("aged.csv", "lengths.csv", bin_width=15, bin_origin=20, plus_group=16)
    assert fl.load("fit").loglik == fl.fial(data).loglik  # the tutorial offers them as the same result


def native_files(folder):
    """Write the DATRAS, Stock Synthesis and Lowestoft files that the manual's commands name."""
    made_up = runpy.run_path(ROOT / "tests/files/test_native.py")
    with zipfile.ZipFile(folder / "Exchange.zip", "w") as archive:
        archive.writestr("Exchange.csv", made_up["DATRAS"])
    blocks = re.split("(?=RecordType)", made_up["DATRAS"])[1:]
    older = "".join(f"CA,1,XX,S1,GOV,01,1,2020,164712,1,41,-9,{age},1\n" for age in (3, 3, 4, 5))
    for kind, block in zip(["HL", "HH", "CA"], blocks, strict=True):
        text = block + older if kind == "CA" else block
        (folder / f"{kind}.csv").write_text(text)
    (folder / "data.ss").write_text(made_up["SS3"])
    (folder / "cn.dat").write_text("Made up\n1 2\n2001 2001\n1 5\n1\n80 40 20 10 9\n")
    (folder / "survey.dat").write_text("Made up\n101\nFleet name\n2001 2001\n1 1 0 1\n1 5\n1 80 40 20 10 5\n")


def own_key(folder):
    """Write the manual's example key as mine.py, and two tables to fit it to."""
    (folder / "mine.py").write_text(BLOCK.search((ROOT / "docs/own-key.md").read_text("utf-8"))[2])
    for name, table in zip(["aged", "lengths"], simulate(), strict=False):
        table.to_csv(folder / f"{name}.csv", index=False)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page, "text")], ids=lambda page: page.stem)
def test_the_commands_that_take_a_user_s_files_or_much_time_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    native_files(tmp_path)
    own_key(tmp_path)
    for block in blocks_of(page, "text"):
        for _, *arguments in map(shlex.split, block.splitlines()):
            if arguments[0] == "study":
                arguments += ["--replicates", 2]
            status, output, errors = cli(*arguments)
            assert status == 0 and output, errors
    sys.modules.pop("mine", None)


def figures(notebook):
    return sum(
        "image/png" in output.get("data", {}) for cell in notebook["cells"] for output in cell.get("outputs", [])
    )


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_the_notebook_runs_in_a_kernel_and_draws_what_it_has_stored(path):
    notebook = runpy.run_path(ROOT / "notebooks/run.py")["run"](path)
    assert figures(notebook) == figures(json.loads(path.read_text("utf-8"))) > 0
    if path.stem == "new-estimator":
        bias, coverage = map(float, re.search(r"bias ([\d.]+)%, coverage ([\d.]+)%", str(notebook)).groups())
        assert bias == pytest.approx(100 / 59, abs=0.4) and 94 < coverage < 96


@pytest.mark.slow
def test_the_r_page_runs(tmp_path):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(reticulate)"]).returncode:
        pytest.skip("there is no R with reticulate")
    blocks = blocks_of(ROOT / "docs/r.md", "r")
    checks = """
    stopifnot(is.data.frame(proportions), nrow(proportions) == 8 * 16, is.numeric(proportions$se))
    stopifnot(abs(sum(proportions$proportion) - 8) < 1e-6, identical(sort(z$area), c("north", "south")))
    whole <- data.frame(year = 2001L, length = c(10L, 20L, 20L, 10L), age = c(1L, 2L, NA, NA))
    stopifnot(identical(as_table(fl$forward_key(fl$age_length_data(whole))$proportions)$proportion, c(0.5, 0.5)))
    """
    (tmp_path / "page.R").write_text("\n".join([*blocks, checks]))
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(["Rscript", "page.R"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_readme_s_first_command_leaves_a_report(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = re.search(r"\.venv/bin/fishlik (.*)", (ROOT / "README.md").read_text("utf-8"))[1]
    status, output, _ = cli(*command.split())
    assert status == 0 and "Proportions at age" in (tmp_path / output.split()[-1]).read_text("utf-8")


def test_the_readme_s_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(dict(BLOCK.findall((ROOT / "README.md").read_text("utf-8")))["python"], {})
    assert (tmp_path / "results/report.html").is_file()


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    """The finished Sphinx process, and the folder of the site."""
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", folder]
    return subprocess.run(command, capture_output=True, text=True), folder


def test_the_manual_builds_without_warnings(build):
    process, _ = build
    assert process.returncode == 0, process.stderr


@pytest.mark.parametrize(
    ("page", "text"),
    [
        pytest.param("api.html", "pseudo_count", id="arguments"),
        pytest.param("api.html", "Standard errors by name: zero if fixed", id="a property with a colon"),
        pytest.param("commands.html", "--plus-group", id="command options"),
        pytest.param("notebooks/fial.html", "_images/", id="notebook figures"),
    ],
)
def test_the_site_includes_what_is_generated_from_the_code(build, page, text):
    _, folder = build
    assert text in (folder / page).read_text("utf-8")


def test_the_site_loads_nothing_from_the_network(build):
    _, folder = build
    for page in folder.rglob("*.html"):
        assert not re.search(r'<(script|link|img)[^>]*(src|href)="(https?:)?//', page.read_text("utf-8")), page
