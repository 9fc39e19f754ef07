import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, binned, simulate
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik.files import _archive, check_destination
from fishlik.files._saved import FORMAT_VERSION
from fishlik.keys import KEYS

TABLES = ("proportions", "catch_at_age", "key", "age_given_length", "mean_length")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("method", KEYS)
def test_a_saved_result_loads_whole(method, tmp_path):
    saved = KEYS[method](binned(*simulate()[:2], plus_group=4))
    loaded = fl.load(saved.save(tmp_path / "first"))
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(saved, name), check_exact=True)
    pd.testing.assert_frame_equal(loaded.covariance(), saved.covariance())
    assert (loaded.summary(), loaded.settings, loaded.warnings) == (saved.summary(), saved.settings, saved.warnings)
    assert contents(loaded.save(tmp_path / "second")) == contents(tmp_path / "first")
    json.loads((tmp_path / "first/fit.json").read_text(), parse_constant=pytest.fail)
    pd.testing.assert_frame_equal(KEYS[method](loaded.data, **loaded.settings).proportions, saved.proportions)


@pytest.mark.parametrize("folder", sorted(ROOT.glob("tests/saved/*/*")), ids=lambda path: "/".join(path.parts[-2:]))
def test_results_saved_in_each_format_still_load(folder):
    """These folders are never rewritten: a new format adds its own beside them."""
    loaded, [path] = fl.load(folder), folder.glob("*.csv")
    table, expected = (
        getattr(loaded, path.stem, None),
        pd.read_csv(path).select_dtypes("number").dropna(axis=1, how="all"),
    )
    assert_allclose((loaded.table if table is None else table)[expected.columns].astype(float), expected)
    assert loaded.summary()


def test_a_later_format_or_a_damaged_file_is_refused(result, tmp_path):
    path = result.save(tmp_path) / "result.npz"
    path.write_bytes(_archive.pack(_archive.unpack(path) | {"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(fl.InputError, match="later fishlik"):
        fl.load(tmp_path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(fl.InputError, match="damaged"):
        fl.load(tmp_path)


@pytest.mark.parametrize(
    ("function", "call", "error"), [("fsync", 2, OSError(28, "No space left")), ("replace", 3, KeyboardInterrupt())]
)
def test_a_failed_write_leaves_the_earlier_result_and_other_files(result, tmp_path, monkeypatch, function, call, error):
    (tmp_path / "notes.txt").write_text("mine")
    before, real, calls = contents(result.save(tmp_path)), getattr(os, function), iter(range(100))

    def failing(*arguments):
        if next(calls) == call:
            raise error
        real(*arguments)

    monkeypatch.setattr(os, function, failing)
    with pytest.raises((fl.InputError, KeyboardInterrupt)):
        fl.forward_key(result.data).save(tmp_path)
    assert contents(tmp_path) == before
    fl.forward_key(result.data).save(tmp_path)
    assert set(before) - set(contents(tmp_path)) == {"maxima.csv"} and (tmp_path / "notes.txt").read_text() == "mine"


def test_someone_else_s_file_is_not_overwritten(result, tmp_path):
    (tmp_path / "key.csv").write_text("mine")
    with pytest.raises(fl.InputError, match=r"key\.csv"):
        result.save(tmp_path)
    assert contents(tmp_path) == {"key.csv": b"mine"}


def test_a_result_of_another_kind_is_never_replaced_and_that_is_found_before_the_fit(
    result, cli, tmp_path, monkeypatch
):
    before = contents(result.save(tmp_path))
    monkeypatch.setattr(fl, "catch_curve", pytest.fail)
    status, _, errors = cli("mortality", tmp_path, "--out", tmp_path)
    assert status == 2 and "another kind (ages)" in errors and contents(tmp_path) == before


@pytest.mark.parametrize("reader", ["load", "save"])
def test_a_kill_at_any_rename_leaves_one_whole_result(result, tmp_path, monkeypatch, reader):
    """The folder is copied as it stands before each rename and removal, which is what a kill would leave."""
    forward, states = fl.forward_key(result.data), []
    wholes = [contents(fit.save(tmp_path / fit.method)) for fit in (result, forward)]

    def watched(real):
        def call(*arguments, **options):
            states.append(shutil.copytree(tmp_path / "fial", tmp_path / f"killed-{len(states)}"))
            return real(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "rmdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        forward.save(tmp_path / "fial")
    assert len(states) > 8
    for folder in states:
        fl.load(folder) if reader == "load" else check_destination(folder, "ages")
        assert contents(folder) in wholes


def test_a_survey_of_format_2_has_all_that_a_new_one_has(tmp_path):
    old = fl.load(ROOT / "tests/saved/format-2/survey")
    again = fl.load(old.save(tmp_path, exports=["ss3", "lowestoft"]))
    for name in ("proportions", "catch_at_age", "catch_at_length", "weight_at_age", "design", "sample_sizes", "key"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(old, name))
    pd.testing.assert_frame_equal(again.pooled.covariance(), old.pooled.covariance())
    pd.testing.assert_frame_equal(again.by_sex["F"].proportions, old.by_sex["F"].proportions)
    assert_allclose(np.diag(old.covariance()), old.proportions.se**2)
    assert old.check().agrees.all()


@pytest.mark.parametrize("name", ["format-1/ages", "format-2/ages", "format-2/hierarchical"])
def test_the_covariance_of_an_earlier_format_has_its_standard_errors(name):
    old = fl.load(ROOT / "tests/saved" / name)
    assert_allclose(np.diag(old.covariance()), old.proportions.se**2)


@pytest.mark.parametrize("state", [[], {"data": 3}, {"data": {"design": None}}, "text"])
def test_a_result_whose_content_is_damaged_is_called_damaged(tmp_path, state):
    (tmp_path / "result.npz").write_bytes(_archive.pack({"format_version": 3, "kind": "ages", "state": state}))
    with pytest.raises(fl.InputError, match="is damaged"):
        fl.load(tmp_path)
