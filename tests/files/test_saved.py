import json
import os

import pandas as pd
import pytest
from helpers import ROOT, binned, simulate
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik.files import _archive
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


@pytest.mark.parametrize("kind", ["ages", "groups", "mortality", "comparison"])
def test_results_saved_in_format_1_still_load(kind):
    """These folders are never rewritten: a new format adds its own beside them."""
    folder = ROOT / "tests/saved/format-1" / kind
    loaded, [path] = fl.load(folder), folder.glob("*.csv")
    table, expected = (
        getattr(loaded, "proportions", None),
        pd.read_csv(path).select_dtypes("number").dropna(axis=1, how="all"),
    )
    assert_allclose((loaded.table if table is None else table)[expected.columns].astype(float), expected)
    assert loaded.summary()


def test_a_later_format_or_a_damaged_file_is_refused(result, tmp_path):
    path = result.save(tmp_path) / "result.npz"
    path.write_bytes(_archive.pack(_archive.unpack(path) | {"format_version": 2}))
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
