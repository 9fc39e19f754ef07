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
    assert status == 0 and "simulated" in errors and "Proportions at age" in output and "16+" in output


def test_the_same_seed_gives_the_same_files(cli, files, tmp_path):
    for name in "ab":
        assert cli("ages", *files, "--seed", 3, "--out", tmp_path / name)[0] == 0
    first, second = ({path.name: path.read_bytes() for path in (tmp_path / name).iterdir()} for name in "ab")
    assert first == second and {"proportions.csv", "catch_at_age.csv", "key.csv", "fit.json"} <= first.keys()
    saved = [float(line.split(b",")[2]) for line in first["proportions.csv"].splitlines()[1:]]
    assert saved == fl.fial(fl.age_length_data(*files), seed=3).proportions.proportion.tolist()


def spoil(column, value):
    return lambda table: table.astype({column: object}).assign(
        **{column: lambda t: t[column].mask(t.index == 2, value)}
    )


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
    assert (status, output) == (2, "") and message in errors and errors.count("Error") == 1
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
    assert (status, output) == (2, "") and "Error" in errors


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


def test_the_cache_is_skipped_where_it_is_unwritable_or_open_to_others(tmp_path):
    def cache(folder):
        code = "import fishlik as fl; print(fl.use_compilation_cache())"
        return python(code, env=os.environ | {"FISHLIK_CACHE": str(folder)}).stdout.strip()

    (tmp_path / "file").touch()
    assert cache(tmp_path / "file" / "below") == "None"
    used = cache(tmp_path / "cache")
    assert stat.S_IMODE(os.stat(used).st_mode) == 0o700
    os.chmod(used, 0o777)
    assert cache(tmp_path / "cache") == "None"


def test_a_damaged_cache_is_compiled_around(tmp_path):
    code = "import fishlik as fl, jax; fl.use_compilation_cache(); print(jax.jit(lambda x: x + 1)(1))"
    environment = os.environ | {"FISHLIK_CACHE": str(tmp_path)}
    python(code, env=environment)
    entries = [path for path in tmp_path.rglob("*") if path.is_file()]
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:20])
    done = python(code, env=environment)
    assert entries and (done.stdout, done.stderr) == ("2\n", "")


def test_the_help_groups_options_by_what_they_are_for(cli):
    sections = {part.split(":")[0]: part for part in cli("ages", "--help")[1].split("\n\n")}
    assert "--pseudo-count" in sections["For fial, inverse"] and "--bin-width" in sections["Length bins and ages"]
    assert max(part.count("\n  --") for part in sections.values()) <= 10
