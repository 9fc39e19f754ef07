"""A message names the flag in a command, and the argument in Python."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import made_up
import pandas as pd
import pytest
from made_up import written

import fishlik as fl
from fishlik import errors
from fishlik.cli import _fishlik

PACKAGE = Path(fl.__file__).parent
MODULES = [path for path in PACKAGE.rglob("*.py") if "cli" not in path.parts and "catalogue" not in path.name]
FISH = made_up.fish()


def nodes(kind):
    return [node for path in MODULES for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, kind)]


def test_no_message_of_the_library_spells_out_a_flag():
    docstrings = {node.value.value for node in nodes(ast.Expr) if isinstance(node.value, ast.Constant)}
    texts = {node.value for node in nodes(ast.Constant) if isinstance(node.value, str)} - docstrings
    assert [text for text in texts if re.search(r"\s--[a-z]|^--[a-z-]+\s", text)] == []


def test_every_flag_that_a_message_can_name_exists():
    calls = [node for node in nodes(ast.Call) if getattr(node.func, "id", "") == "argument" and not node.keywords]
    names = {call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)}
    flags = {flag for command in _fishlik.commands.values() for option in command.params for flag in option.opts}
    with errors.as_command():
        assert {errors.argument(name) for name in names} <= flags


def test_one_fault_is_worded_for_python_and_for_the_command(cli, tmp_path):
    path = written(tmp_path, FISH.rename(columns={"year": "when caught"}))
    assert (
        '--column "year=when caught", or take the table as one sample with --ignore "when caught"'
        in cli("ages", path)[2]
    )
    with pytest.raises(fl.InputError) as caught:
        fl.age_length_data(path)
    assert "columns={'year': 'when caught'}" in str(caught.value)
    assert "TableFile(..., ignore=['when caught'])" in str(caught.value) and "--" not in str(caught.value)


def test_a_table_with_no_year_is_called_the_sample():
    aged = pd.DataFrame({"length": [20] * 9, "age": 1})
    with pytest.raises(fl.InputError, match=r"^In the sample, the bin"):
        fl.age_length_data(aged, aged[["length"]][:1], lengths_include_aged=True)


def test_a_catch_curve_by_length_is_refused(cli, tmp_path):
    status, _, error = cli("mortality", written(tmp_path, FISH), "--by", "length")
    assert status == 2 and "cannot be by length" in error


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_standard_output_is_one_line_of_error(tmp_path):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "fishlik", "inspect", written(tmp_path, FISH)]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert run.returncode == 2 and run.stderr.startswith("Error: Cannot write") and run.stderr.count("\n") == 1
