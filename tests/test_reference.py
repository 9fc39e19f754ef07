"""The reference: every public function says what it takes and gives, and its example runs."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import fishlik as fl

PACKAGE = Path(fl.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>>" in path.read_text("utf-8")
]
FUNCTIONS = [name for name in fl.__all__ if inspect.isfunction(getattr(fl, name))]
CLASSES = [name for name in fl.__all__ if inspect.isclass(getattr(fl, name))]


def undocumented_arguments(function):
    names = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    listed = (inspect.getdoc(function) or "").partition("Args:")[2]
    return [name for name in names if not re.search(rf"^    ([\w*]+, )*\**{name}(, [\w*]+)*:", listed, re.MULTILINE)]


@pytest.mark.slow
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"fl": fl, "jax": jax, "jnp": jnp, "np": np, "pd": pd}
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    outcome = doctest.testmod(importlib.import_module(module), globs=names, optionflags=flags)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_documents_its_arguments_its_result_and_an_example(name):
    function = getattr(fl, name)
    assert undocumented_arguments(function) == []
    assert "Returns:" in function.__doc__ or inspect.signature(function).return_annotation is None
    assert ">>>" in function.__doc__


@pytest.mark.parametrize("name", CLASSES)
def test_the_public_methods_of_a_class_document_their_arguments(name):
    methods = inspect.getmembers(getattr(fl, name), inspect.isfunction)
    missing = {method: undocumented_arguments(function) for method, function in methods if not method.startswith("_")}
    assert {method: names for method, names in missing.items() if names} == {}
