"""The hierarchical key's priors and constants can be seen, changed, saved and put to the test."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, binned, simulate, wide
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik.cli import main


@pytest.fixture(scope="module")
def data():
    return binned(*simulate()[:2], plus_group=4)


def test_the_manual_gives_every_setting_with_its_default():
    rows = [line.split("|") for line in (ROOT / "docs/hierarchical.md").read_text().splitlines()]
    stated = {row[1].strip(" `"): row[2].strip() for row in rows if len(row) > 3}
    for name, default in dataclasses.asdict(fl.HierarchicalSettings()).items():
        expected = str(default).lower() if isinstance(default, bool) else f"{default:g}"
        assert stated[name] == expected


def test_the_docstring_describes_every_setting():
    for name in dataclasses.asdict(fl.HierarchicalSettings()):
        assert f"{name}:" in fl.HierarchicalSettings.__doc__


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cohort_sdd": 1}, "Did you mean cohort_sd"),
        ({"cohort_sd": 0}, "cohort_sd must be a number above zero"),
        ({"cohort_sd": math.nan}, "above zero"),
        ({"cohort_sd": "large"}, "not 'large'"),
        ({"growth_correlation": 1}, "below 1"),
        ({"outlier_share": 2}, "below 1"),
        ({"short_curves": 2.5}, "a whole number"),
        ({"short_curves": 20}, "no more than age_curves"),
        ({"weigh_by_hauls": 2}, "true or false"),
        ("strict", "must be a HierarchicalSettings"),
    ],
)
def test_a_wrong_setting_is_named(data, settings, message):
    with pytest.raises(fl.InputError, match=message):
        fl.hierarchical_key(data, settings=settings)


@pytest.fixture(scope="module")
def narrow_components(data):
    """The variance components of a fit with very narrow priors."""
    settings = fl.HierarchicalSettings(prior_log_sd=0.001, cohort_sd=0.123)
    return fl.hierarchical_key(data, settings=settings).tables["components"].set_index("component")


def test_a_narrow_prior_holds_the_standard_deviations_at_its_medians(narrow_components):
    assert_allclose(narrow_components.sd, narrow_components.prior_median, rtol=0.01)


def test_a_setting_becomes_the_median_of_its_prior(narrow_components):
    assert narrow_components.prior_median["cohort"] == 0.123


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """The folder that the command writes when two settings are changed."""
    folder = tmp_path_factory.mktemp("settings")
    aged, lengths, _ = simulate()
    aged.to_csv(folder / "aged.csv", index=False)
    lengths.to_csv(folder / "lengths.csv", index=False)
    files = [str(folder / "aged.csv"), str(folder / "lengths.csv")]
    grid = ["--bin-width", "8", "--plus-group", "4"]
    changes = ["--set", "length_cap=inf", "--set", "divide-ages-by-dispersion=false"]
    status = main(["ages", *files, *grid, "--method", "hierarchical", *changes, "--out", str(folder / "out")])
    assert status == 0
    return folder / "out"


@pytest.fixture(scope="module")
def saved(out):
    return fl.load(out)


def test_the_command_saves_the_settings_that_it_was_given(saved):
    expected = fl.HierarchicalSettings(length_cap=math.inf, divide_ages_by_dispersion=False)
    assert saved.settings["settings"] == dataclasses.asdict(expected)


def test_with_no_cap_every_measured_fish_counts(saved):
    assert_allclose(saved.tables["weights"].effective_measured, saved.tables["weights"].measured)


def test_the_report_lists_a_setting_left_at_its_default(out):
    assert "prior_fish: 3" in (out / "report.html").read_text()


def test_the_saved_result_keeps_its_likelihood(saved):
    assert saved._record.likelihood is not None


def test_the_saved_settings_repeat_the_fit(saved):
    again = fl.hierarchical_key(saved.data, **saved.settings)
    pd.testing.assert_frame_equal(again.proportions, saved.proportions, atol=1e-6)


@pytest.fixture(scope="module")
def with_sensitivity(data):
    return fl.hierarchical_key(data, settings={"cohort_sd": 0.2}, sensitivity=["cohort_sd", "smoothness"])


def test_the_sensitivity_table_halves_and_doubles_each_setting(with_sensitivity):
    table = with_sensitivity.tables["sensitivity"]
    assert table[["setting", "value"]].to_numpy().tolist() == [
        ["cohort_sd", 0.1],
        ["cohort_sd", 0.4],
        ["smoothness", 0.3],
        ["smoothness", 1.2],
    ]


def test_a_row_of_the_sensitivity_table_is_a_fit_with_that_setting(data, with_sensitivity):
    table = with_sensitivity.tables["sensitivity"]
    doubled = fl.hierarchical_key(data, settings={"cohort_sd": 0.4})
    change = np.abs(wide(doubled.proportions) - wide(with_sensitivity.proportions))
    change_in_se = change / wide(with_sensitivity.proportions, "se")
    assert table.mean_change[1] == pytest.approx(change.sum(1).mean() / 2, rel=0.01)
    assert table.largest_change_in_se[1] == pytest.approx(change_in_se.max(), rel=0.01)


def test_sensitivity_is_not_kept_among_the_settings(with_sensitivity):
    """If it were, a bootstrap would repeat it for every resample."""
    assert "sensitivity" not in with_sensitivity.settings


def test_a_setting_that_cannot_be_doubled_is_refused_before_any_fit(data):
    with pytest.raises(fl.InputError, match="growth_correlation cannot be both halved and doubled"):
        fl.hierarchical_key(data, sensitivity="growth_correlation")


def test_a_failed_refit_with_misread_ages_gets_a_warning(data, monkeypatch):
    monkeypatch.setattr("fishlik.keys.hierarchical._misreading.effects_at", lambda *_: [(-np.inf, None)])
    assert "do not allow for any ageing error" in " ".join(fl.hierarchical_key(data).warnings)
