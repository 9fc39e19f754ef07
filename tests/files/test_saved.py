"""Saved results: they load whole, earlier formats still load, and a failed save loses nothing."""

import json
import os
import shutil
from typing import NamedTuple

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


class RoundTrip(NamedTuple):
    method: str
    saved: fl.KeyResult
    folder: os.PathLike
    loaded: fl.KeyResult


@pytest.fixture(scope="module", params=list(KEYS))
def trip(request, tmp_path_factory):
    saved = KEYS[request.param](binned(*simulate()[:2], plus_group=4))
    folder = saved.save(tmp_path_factory.mktemp("saved"))
    return RoundTrip(request.param, saved, folder, fl.load(folder))


def test_a_loaded_result_has_the_same_tables(trip):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(trip.loaded, name), getattr(trip.saved, name), check_exact=True)


def test_a_loaded_result_has_the_same_covariance(trip):
    pd.testing.assert_frame_equal(trip.loaded.covariance(), trip.saved.covariance())


def test_a_loaded_result_describes_itself_alike(trip):
    assert trip.loaded.summary() == trip.saved.summary()
    assert trip.loaded.settings == trip.saved.settings
    assert trip.loaded.warnings == trip.saved.warnings


def test_a_loaded_result_saves_to_the_same_bytes(trip, tmp_path):
    assert contents(trip.loaded.save(tmp_path / "second")) == contents(trip.folder)


def test_fit_json_is_strict_json(trip):
    json.loads((trip.folder / "fit.json").read_text(), parse_constant=pytest.fail)


def test_a_loaded_result_s_data_and_settings_give_the_same_fit(trip):
    again = KEYS[trip.method](trip.loaded.data, **trip.loaded.settings)
    pd.testing.assert_frame_equal(again.proportions, trip.saved.proportions)


@pytest.mark.parametrize("folder", sorted(ROOT.glob("tests/saved/*/*")), ids=lambda path: "/".join(path.parts[-2:]))
def test_results_saved_in_each_format_still_load(folder):
    """These folders are never rewritten: a new format adds its own beside them."""
    loaded = fl.load(folder)
    [path] = folder.glob("*.csv")
    expected = pd.read_csv(path).select_dtypes("number").dropna(axis=1, how="all")
    table = getattr(loaded, path.stem, None)
    if table is None:
        table = loaded.table
    assert_allclose(table[expected.columns].astype(float), expected)
    assert loaded.summary()


def test_a_later_format_is_refused(result, tmp_path):
    path = result.save(tmp_path) / "result.npz"
    path.write_bytes(_archive.pack(_archive.unpack(path) | {"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(fl.InputError, match="later fishlik"):
        fl.load(tmp_path)


def test_an_archive_that_is_cut_short_is_refused(result, tmp_path):
    path = result.save(tmp_path) / "result.npz"
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(fl.InputError, match="damaged"):
        fl.load(tmp_path)


@pytest.mark.parametrize(
    ("function", "call", "error"), [("fsync", 2, OSError(28, "No space left")), ("replace", 3, KeyboardInterrupt())]
)
def test_a_failed_write_leaves_the_earlier_result_and_other_files(result, tmp_path, monkeypatch, function, call, error):
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(result.save(tmp_path))
    real = getattr(os, function)
    calls = iter(range(100))

    def failing(*arguments):
        if next(calls) == call:
            raise error
        real(*arguments)

    monkeypatch.setattr(os, function, failing)
    with pytest.raises((fl.InputError, KeyboardInterrupt)):
        fl.forward_key(result.data).save(tmp_path)
    assert contents(tmp_path) == before
    fl.forward_key(result.data).save(tmp_path)
    assert set(before) - set(contents(tmp_path)) == {"maxima.csv"}
    assert (tmp_path / "notes.txt").read_text() == "mine"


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
    assert status == 2
    assert "another kind (ages)" in errors
    assert contents(tmp_path) == before


@pytest.mark.parametrize("reader", ["load", "save"])
def test_a_kill_at_any_rename_leaves_one_whole_result(result, tmp_path, monkeypatch, reader):
    """The folder is copied as it stands before each rename and removal, which is what a kill would leave."""
    forward = fl.forward_key(result.data)
    states = []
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
        if reader == "load":
            fl.load(folder)
        else:
            check_destination(folder, "ages")
        assert contents(folder) in wholes


@pytest.fixture(scope="module")
def format_2_survey():
    return fl.load(ROOT / "tests/saved/format-2/survey")


def test_a_survey_of_format_2_can_be_exported_and_saved_again(format_2_survey, tmp_path):
    old = format_2_survey
    again = fl.load(old.save(tmp_path, exports=["ss3", "lowestoft"]))
    for name in ("proportions", "catch_at_age", "catch_at_length", "weight_at_age", "design", "sample_sizes", "key"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(old, name))
    pd.testing.assert_frame_equal(again.pooled.covariance(), old.pooled.covariance())
    pd.testing.assert_frame_equal(again.by_sex["F"].proportions, old.by_sex["F"].proportions)


def test_the_covariance_of_a_survey_of_format_2_has_its_standard_errors(format_2_survey):
    assert_allclose(np.diag(format_2_survey.covariance()), format_2_survey.proportions.se**2)


def test_a_survey_of_format_2_can_be_checked(format_2_survey):
    assert format_2_survey.check().agrees.all()


@pytest.mark.parametrize("name", ["format-1/ages", "format-2/ages", "format-2/hierarchical"])
def test_the_covariance_of_an_earlier_format_has_its_standard_errors(name):
    old = fl.load(ROOT / "tests/saved" / name)
    assert_allclose(np.diag(old.covariance()), old.proportions.se**2)


@pytest.mark.parametrize("state", [[], {"data": 3}, {"data": {"design": None}}, "text"])
def test_a_result_whose_content_is_damaged_is_called_damaged(tmp_path, state):
    (tmp_path / "result.npz").write_bytes(_archive.pack({"format_version": 3, "kind": "ages", "state": state}))
    with pytest.raises(fl.InputError, match="is damaged"):
        fl.load(tmp_path)
