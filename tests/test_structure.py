"""What import-linter cannot see."""

import ast
import inspect
from pathlib import Path

import pytest

import fishlik as fl
from fishlik.arguments import reader_for
from fishlik.keys import KEYS

PACKAGE = Path(fl.__file__).parent
STANDARD_LIBRARY = {"_asdict", "_replace", "_fields", "_make", "_getframe", "_exit"}


@pytest.mark.parametrize("part", sorted(PACKAGE.glob("[a-z]*")), ids=lambda path: path.name)
def test_no_package_reads_another_s_private_attributes(part):
    paths = part.rglob("*.py") if part.is_dir() else part.parent.glob(f"{part.stem}.py")
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    own = {getattr(node, "name", None) or getattr(node, "id", None) for node in nodes}
    own |= {node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)}
    read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    assert not {name for name in read if name[0] == "_" and name[1] != "_"} - own - STANDARD_LIBRARY


def test_every_public_name_is_documented():
    page = (PACKAGE.parent / "docs/api.md").read_text("utf-8")
    assert all(getattr(fl, name).__doc__ for name in fl.__all__)
    assert [name for name in fl.__all__ if f"{name}`" not in page] == []


@pytest.mark.parametrize("name", KEYS)
def test_a_key_takes_the_options_that_its_description_offers(name):
    assert {option.name for option in KEYS.methods[name].options} <= {*inspect.signature(KEYS[name]).parameters}


def public_functions():
    for name in fl.__all__:
        thing = getattr(fl, name)
        members = inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else [("", thing)]
        yield from (own for key, own in members if inspect.isfunction(own) and not key.startswith("_"))


def test_every_whole_number_and_list_may_be_given_as_r_gives_it():
    def is_wrapped(function):
        return function.__code__.co_filename.endswith("arguments.py")

    for function in public_functions():
        if any(reader_for(own.annotation) for own in inspect.signature(function).parameters.values()):
            assert is_wrapped(inspect.unwrap(function, stop=is_wrapped)), function
