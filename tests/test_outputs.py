import csv
import json
import os
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, binned, simulate, wide
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik.keys._methods import METHODS
from fishlik.report import _archive

TABLES = ("proportions", "catch_at_age", "key", "age_given_length", "mean_length")
HOSTILE = ['=HYPERLINK("x")', "<script>alert(1)</script>", r"$\bad{$ @"]


@pytest.fixture(scope="module")
def result():
    return fl.fial(binned(*simulate()[:2], plus_group=4))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_result_loads_whole(method, tmp_path):
    saved = METHODS[method](binned(*simulate()[:2], plus_group=4))
    loaded = fl.load(saved.save(tmp_path / "first"))
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(saved, name), check_exact=True)
    pd.testing.assert_frame_equal(loaded.covariance(), saved.covariance())
    assert (loaded.summary(), loaded.settings, loaded.warnings) == (saved.summary(), saved.settings, saved.warnings)
    assert contents(loaded.save(tmp_path / "second")) == contents(tmp_path / "first")
    json.loads((tmp_path / "first/fit.json").read_text(), parse_constant=pytest.fail)
    pd.testing.assert_frame_equal(METHODS[method](loaded.data, **loaded.settings).proportions, saved.proportions)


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


def test_the_lowestoft_file_parses_back(tmp_path):
    aged, lengths, _ = simulate()
    result = fl.fial(binned(aged[aged.age != 2], lengths, plus_group=4))
    with pytest.warns(fl.FishlikWarning, match="SAM reads a zero as missing"):
        lines = (result.save(tmp_path, exports=["lowestoft"]) / "cn.dat").read_text().splitlines()
    assert [line.split() for line in lines[1:5]] == [["1", "2"], ["2000", "2003"], ["1", "4"], ["1"]]
    assert_allclose(np.loadtxt(lines[5:]), np.insert(wide(result.catch_at_age, "count"), 1, 0, axis=1))
    with pytest.raises(fl.InputError, match="no catch-at-age for 2001, 2003"):
        fl.forward_key(result.data).save(tmp_path, exports=["lowestoft"])


def test_stock_synthesis_rows_parse_back(result, tmp_path):
    result.raised(dict.fromkeys(range(2000, 2004), 1e7)).save(tmp_path, exports=["ss3"], fleet=3, two_sexes=True)
    marginal, conditional = (np.loadtxt(tmp_path / f"ss3_{name}.txt") for name in ("ages", "ages_at_length"))
    assert marginal[:, :8].tolist() == [[year, 7, 3, 0, 0, 1, -1, -1] for year in range(2000, 2004)]
    assert_allclose(marginal[:, 9:], np.pad(wide(result.proportions), [(0, 0), (0, 4)]))
    assert ((marginal[:, 8] > 100) & (marginal[:, 8] <= [2400, 2000, 2400, 2000])).all()
    aged = (
        simulate()[0]
        .assign(length=lambda fish: fish.length - 4)
        .pivot_table("count", ["year", "length"], "age", "sum", fill_value=0)
    )
    assert_allclose(conditional[:, [0, 6, 9, 10, 11, 12]], aged.reset_index())
    assert (conditional[:, 6] == conditional[:, 7]).all() and (conditional[:, 8] == conditional[:, 9:].sum(1)).all()


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_with_warnings_first(result, tmp_path):
    forward = fl.forward_key(result.data)
    page = Page((forward.save(tmp_path) / "report.html").read_text())
    assert len(page.links) >= 6 and all(link.startswith("data:") for link in page.links) and "url(" not in page.text
    assert (
        page.text.index(forward.warnings[0])
        < page.text.index("Summary")
        < page.text.index("Settings")
        < page.text.index("Citations")
    )
    assert forward.warnings[0] in Page(forward._repr_html_()).text


def test_users_text_stays_text(tmp_path):
    aged, lengths, _ = simulate()
    aged, lengths = (pd.concat(table.assign(**{"=area": label}) for label in HOSTILE) for table in (aged, lengths))
    results = fl.catch_curve(aged, by="=area", first_age=1), fl.fit_groups(binned(aged, lengths, by="=area"), "forward")
    for name, result in zip(("mortality", "proportions"), results, strict=True):
        folder = result.save(tmp_path / name)
        for page in (Page((folder / "report.html").read_text()), Page(result._repr_html_())):
            assert "script" not in page.tags and all(label in page.text for label in HOSTILE)
        with open(folder / f"{name}.csv", newline="") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert "'" + HOSTILE[0] in cells and not any(re.match(r"[=@+]|-\D", cell) for cell in cells)
    assert set(fl.load(tmp_path / "mortality").table["=area"]) == set(HOSTILE)


@pytest.mark.parametrize("years", [1, 60])
def test_no_label_is_clipped(years):
    aged, lengths, _ = simulate(aged=[300] * years)
    key = fl.fial(binned(aged, lengths, plus_group=4), starts=1)
    figures = [
        getattr(fl.plots, name)(key)
        for name in ("coverage", "catch_at_age", "compositions", "key", "lengths", "residuals", "maxima")
    ]
    curves = fl.catch_curve(aged, by="year", first_age=1)
    for figure in [*figures, key.plot(), curves.plot(), fl.plots.mortality(curves)]:
        FigureCanvasAgg(figure).draw()
        box = figure.get_tightbbox()
        assert min(box.x0, box.y0) >= 0 and box.x1 <= figure.get_figwidth() and box.y1 <= figure.get_figheight()
        assert any(label.get_text() for label in figure.findobj(Text))


def test_imports_run_one_way():
    layers = ["engine", "data", "growth", "keys", "mortality", "report", "studies", "cli"]
    for path in Path(fl.__file__).parent.glob("*/*.py"):
        imported = set(re.findall(r"^from fishlik\.(\w+)", path.read_text(), re.MULTILINE)) & set(layers)
        assert imported <= set(layers[: layers.index(path.parent.name) + 1]), path


def test_the_public_names_are_those_listed():
    assert set(fl.__all__) == {*fl._HOMES, "FishlikWarning", "FitError", "InputError", "__version__"}
    assert all(getattr(fl, name).__doc__ for name in fl.__all__)
