"""The command: its exit status, its messages and its help, and what it leaves alone."""

import os
import stat

import pandas as pd
import pytest
from helpers import python, simulate

import fishlik as fl


@pytest.fixture
def files(tmp_path):
    paths = tmp_path / "aged.csv", tmp_path / "lengths.csv"
    for table, path in zip(simulate()[:2], paths, strict=True):
        table.to_csv(path, index=False)
    return paths


def test_the_example_says_that_it_is_simulated(cli):
    status, output, errors = cli("ages", "--example")
    assert status == 0
    assert "simulated" in errors
    assert "Proportions at age" in output
    assert "16+" in output


def saved_with_seed_3(cli, files, folder):
    assert cli("ages", *files, "--seed", 3, "--out", folder)[0] == 0
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_same_seed_gives_the_same_files_as_another_run_and_as_the_library(cli, files, tmp_path):
    first = saved_with_seed_3(cli, files, tmp_path / "a")
    second = saved_with_seed_3(cli, files, tmp_path / "b")
    assert first == second
    assert {"proportions.csv", "catch_at_age.csv", "key.csv", "fit.json"} <= first.keys()
    saved = [float(line.split(b",")[2]) for line in first["proportions.csv"].splitlines()[1:]]
    assert saved == fl.fial(fl.age_length_data(*files), seed=3).proportions.proportion.tolist()


def spoil(column, value):
    """A function that puts `value` in the third row of a table's column."""

    def change(table):
        spoilt = table[column].astype(object).mask(table.index == 2, value)
        return table.assign(**{column: spoilt})

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="age"), "aged.csv has no age column"),
        (spoil("count", -3), "aged.csv, row 4, column 'count': '-3' is out of range"),
        (spoil("count", ""), "aged.csv, row 4: the count is missing"),
        (spoil("length", "long"), "aged.csv, row 4, column 'length': 'long' is not a number"),
        (spoil("age", "two"), "aged.csv, row 4, column 'age': 'two' is not a number"),
        (spoil("length", 1e9), "row 4, column 'length'"),
        (spoil("year", 20150), "row 4, column 'year'"),
        (lambda table: table[:0], "no aged fish"),
        (lambda table: table.assign(length=10 * table.length), "mm and the other in cm"),
        (lambda table: table.assign(length=table.length / 10), "mm and the other in cm"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(cli, files, tmp_path, change, message):
    change(pd.read_csv(files[0])).to_csv(files[0], index=False)
    status, output, errors = cli("ages", *files, "--out", tmp_path / "out")
    assert (status, output) == (2, "")
    assert message in errors
    assert errors.count("Error") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "flags",
    [
        ["--bin-width", 0],
        ["--starts", 0],
        ["--seed", -1],
        ["--pseudo-count", -1],
        ["--effective-n", 0],
        ["--bin-edges", "5,2"],
        ["--column", "count=nn"],
    ],
)
def test_bad_options_exit_2(cli, files, flags):
    status, output, errors = cli("ages", *files, *flags)
    assert (status, output) == (2, "")
    assert "Error" in errors


def test_help_does_not_import_jax():
    code = "import sys; from fishlik.cli import main; main(['-h']); main(['ages', '-h']);"
    code += "main(['mortality', '-h']); main(['study', '-h']); print('jax' in sys.modules)"
    assert python(code).stdout.endswith("False\n")


def test_fitting_leaves_jax_settings_alone_and_jaxopt_quiet():
    done = python(
        "import jax, fishlik as fl, warnings; before = dict(jax.config.values); warnings.simplefilter('error');"
        "from fishlik.engine._model import Model; from fishlik.engine._parameters import Real;"
        "fit = Model(lambda p, d: -(p['a'] - 1 / 3) ** 2, {'a': Real()}).fit();"
        "print(abs(fit.params['a'] - 1 / 3) < 1e-12, dict(jax.config.values) == before, jax.numpy.ones(1).dtype)"
    )
    assert (done.stdout, done.stderr) == ("True True float32\n", "")


def cache_used(folder):
    """The cache's folder, or "None", in a new process that is told to use `folder`."""
    code = "import fishlik as fl; print(fl.use_compilation_cache())"
    return python(code, env=os.environ | {"FISHLIK_CACHE": str(folder)}).stdout.strip()


def test_the_cache_is_skipped_where_it_is_unwritable(tmp_path):
    (tmp_path / "file").touch()
    assert cache_used(tmp_path / "file" / "below") == "None"


def test_the_cache_is_used_only_while_it_is_private(tmp_path):
    used = cache_used(tmp_path / "cache")
    assert stat.S_IMODE(os.stat(used).st_mode) == 0o700
    os.chmod(used, 0o777)
    assert cache_used(tmp_path / "cache") == "None"


def test_a_damaged_cache_is_compiled_around(tmp_path):
    code = "import fishlik as fl, jax; fl.use_compilation_cache(); print(jax.jit(lambda x: x + 1)(1))"
    environment = os.environ | {"FISHLIK_CACHE": str(tmp_path)}
    python(code, env=environment)
    entries = [path for path in tmp_path.rglob("*") if path.is_file()]
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:20])
    done = python(code, env=environment)
    assert entries
    assert (done.stdout, done.stderr) == ("2\n", "")


@pytest.fixture
def help_sections(cli):
    return {part.split(":")[0]: part for part in cli("ages", "--help")[1].split("\n\n")}


def test_the_help_groups_options_by_what_they_are_for(help_sections):
    assert "--pseudo-count" in help_sections["For fial, inverse"]
    assert "--bin-width" in help_sections["Length bins and ages"]


def test_no_group_in_the_help_has_over_ten_options(help_sections):
    assert max(part.count("\n  --") for part in help_sections.values()) <= 10
