"""The hierarchical key's priors and constants can be seen, changed, saved and put to the test."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, binned, simulate, wide
from numpy.testing import assert_allclose

import fishlik as fl


@pytest.fixture(scope="module")
def data():
    return binned(*simulate()[:2], plus_group=4)


def test_the_manual_gives_every_setting_with_its_default():
    rows = [line.split("|") for line in (ROOT / "docs/hierarchical.md").read_text().splitlines()]
    stated = {row[1].strip(" `"): row[2].strip() for row in rows if len(row) > 3}
    for name, default in dataclasses.asdict(fl.HierarchicalSettings()).items():
        assert stated[name] == (str(default).lower() if isinstance(default, bool) else f"{default:g}")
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


def test_a_narrow_prior_holds_the_standard_deviations_at_its_medians(data):
    settings = fl.HierarchicalSettings(prior_log_sd=0.001, cohort_sd=0.123)
    components = fl.hierarchical_key(data, settings=settings).tables["components"].set_index("component")
    assert_allclose(components.sd, components.prior_median, rtol=0.01)
    assert components.prior_median["cohort"] == 0.123


def test_the_command_takes_settings_and_the_saved_result_repeats_the_fit(cli, tmp_path):
    files = [tmp_path / "aged.csv", tmp_path / "lengths.csv"]
    for path, table in zip(files, simulate()[:2], strict=True):
        table.to_csv(path, index=False)
    grid = ["--bin-width", 8, "--plus-group", 4]
    changes = ["--set", "length_cap=inf", "--set", "divide-ages-by-dispersion=false"]
    assert cli("ages", *files, *grid, "--method", "hierarchical", *changes, "--out", tmp_path / "out")[0] == 0

    saved = fl.load(tmp_path / "out")
    expected = fl.HierarchicalSettings(length_cap=math.inf, divide_ages_by_dispersion=False)
    assert saved.settings["settings"] == dataclasses.asdict(expected)
    assert_allclose(saved.tables["weights"].effective_measured, saved.tables["weights"].measured)
    assert "prior_fish: 3" in (tmp_path / "out/report.html").read_text()
    assert saved._record.likelihood is not None
    again = fl.hierarchical_key(saved.data, **saved.settings)
    pd.testing.assert_frame_equal(again.proportions, saved.proportions, atol=1e-6)


def test_each_row_of_the_sensitivity_table_is_a_fit_with_that_setting(data):
    result = fl.hierarchical_key(data, settings={"cohort_sd": 0.2}, sensitivity=["cohort_sd", "smoothness"])
    table = result.tables["sensitivity"]
    assert table[["setting", "value"]].to_numpy().tolist() == [
        ["cohort_sd", 0.1],
        ["cohort_sd", 0.4],
        ["smoothness", 0.3],
        ["smoothness", 1.2],
    ]
    doubled = fl.hierarchical_key(data, settings={"cohort_sd": 0.4})
    change = np.abs(wide(doubled.proportions) - wide(result.proportions))
    assert table.mean_change[1] == pytest.approx(change.sum(1).mean() / 2, rel=0.01)
    assert table.largest_change_in_se[1] == pytest.approx((change / wide(result.proportions, "se")).max(), rel=0.01)
    assert "sensitivity" not in result.settings  # or a bootstrap would repeat it for every resample


def test_a_setting_that_cannot_be_doubled_is_refused_before_any_fit(data):
    with pytest.raises(fl.InputError, match="growth_correlation cannot be both halved and doubled"):
        fl.hierarchical_key(data, sensitivity="growth_correlation")


def test_a_failed_refit_with_misread_ages_gets_a_warning(data, monkeypatch):
    monkeypatch.setattr("fishlik.keys.hierarchical._misreading.effects_at", lambda *_: [(-np.inf, None)])
    assert "do not allow for any ageing error" in " ".join(fl.hierarchical_key(data).warnings)
