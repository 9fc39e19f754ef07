"""A researcher's key, made with public names only. The Dirichlet-multinomial one is the manual's."""

import re
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import EDGES, ROOT, binned, rows, simulate, wide
from numpy.testing import assert_allclose

import fishlik as fl

SOURCE = re.search(r"```python\n(.*?)```", (ROOT / "docs/own-key.md").read_text("utf-8"), re.DOTALL)[1]
exec(SOURCE, MANUAL := {})
AGED, _, TRUTH = simulate(aged=(600, 600, 600, 0))


@pytest.fixture(scope="module")
def data():
    """Each year's 5,000 lengths are worth about 200."""
    random, lengths = np.random.default_rng(0), simulate(aged=(600, 600, 600, 0), measured=1_000_000)[1]
    shares = lengths.pivot(index="year", columns="length", values="count").to_numpy() / 1e6
    counts = random.multinomial(5000, [random.dirichlet(200 * row) for row in shares])
    return binned(AGED, rows(counts, year=range(2000, 2004), length=EDGES[:-1] + 4), plus_group=4)


@pytest.fixture(scope="module")
def mine(data):
    return MANUAL["dirichlet_fial"](data)


def test_the_manual_s_key_is_short_public_and_right(mine):
    assert len(SOURCE.splitlines()) < 50 and "._" not in SOURCE
    assert mine.converged and 100 < 1 / mine.likelihood().params["scatter"] ** 2 < 2500
    errors, plain = (
        (wide(fit.proportions) - TRUTH) / wide(fit.proportions, "se")
        for fit in (mine, fl.fial(mine.data, overdispersion=False))
    )
    assert abs(wide(mine.proportions) - TRUTH).max() < 0.06 and (errors**2).mean() < 0.5 * (plain**2).mean()
    assert_allclose(wide(mine.proportions, "se"), mine.likelihood().se["proportions"])
    assert_allclose(np.diagonal(mine.covariance()), mine.proportions.se**2)


def test_it_goes_through_every_tool(data, mine, tmp_path):
    assert (fl.compare(data, {"mine": MANUAL["dirichlet_fial"]}, years=1).table.score < 0.1).all()
    spread = mine.draws(2000).posterior["proportions"].std(["chain", "draw"])
    assert_allclose(spread, wide(mine.proportions, "se"), rtol=0.15)
    for name in ("coverage", "catch_at_age", "compositions", "key", "lengths", "residuals"):
        assert getattr(fl.plots, name)(mine).axes[0].has_data()
    loaded = fl.load(mine.save(tmp_path, exports=["lowestoft", "ss3"]))
    assert "dirichlet_fial" in (tmp_path / "report.html").read_text() and loaded.summary() == mine.summary()
    pd.testing.assert_frame_equal(loaded.covariance(), mine.covariance())

    with pytest.raises(fl.InputError, match="refit="):
        fl.bootstrap(loaded)
    resampled = fl.bootstrap(mine, 10).proportions
    assert resampled.se.between(0.001, 0.1).all()
    pd.testing.assert_frame_equal(fl.bootstrap(loaded, 10, refit=MANUAL["dirichlet_fial"]).proportions, resampled)


def pooled(data):
    return np.broadcast_to(data.aged.sum(0) / data.aged.sum((0, 2))[:, None], data.aged.shape)


def test_the_command_takes_a_module_and_a_function(cli, data, tmp_path, monkeypatch):
    (tmp_path / "my_keys.py").write_text(
        "import fishlik as fl, numpy as np\n"
        "def even(data, young=0.25):\n"
        "    return fl.key_result(data, np.broadcast_to([young, *[(1 - young) / 3] * 3], data.aged.shape))\n"
        "def nothing(data): pass\n"
    )
    AGED.to_csv(tmp_path / "fish.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [*sys.path])
    flags = ["fish.csv", "--method", "my_keys:even", "--option", "young=0.7"]
    assert cli("ages", *flags, "--bootstrap", 10, "--out", "out")[0] == 0
    assert_allclose(wide(fl.load("out").proportions), [[0.7, 0.1, 0.1, 0.1]] * 3)
    assert "my_keys:even" in cli("compare", *flags)[1]
    for name, cure in [("my_keys:odd", "Cannot import"), ("my_keys:nothing", "key_result"), ("odd", "Choose from")]:
        status, _, errors = cli("ages", "fish.csv", "--method", name)
        assert status == 2 and cure in errors


def test_standard_errors_or_a_covariance_reach_the_covariance(data):
    forward = fl.forward_key(data, pooled=True)
    by_matrix = fl.key_result(data, pooled(data), covariance=forward.covariance())
    assert_allclose(by_matrix.proportions.se, forward.proportions.se)
    assert_allclose(by_matrix.covariance(), forward.covariance(), atol=1e-15)
    p = wide(forward.proportions)
    by_errors = fl.key_result(data, pooled(data), se=np.sqrt(p * (1 - p) / 100))
    assert_allclose(by_errors.covariance().loc[2000, 2000], (np.diag(p[0]) - np.outer(p[0], p[0])) / 100)


def test_a_fit_of_the_key_alone_gives_the_two_stage_errors(data):
    counts = data.aged.sum(0)
    model = fl.Model(
        lambda params, data: jax.scipy.special.xlogy(data, params["key"] + 1e-12),
        {"key": fl.Simplex(pooled(data)[0], mask=counts > 0)},
    )
    result = fl.key_result(data, lambda params: params["key"] + np.zeros((4, 1, 1)), fit=model.fit(counts, starts=1))
    assert_allclose(result.proportions.se, fl.forward_key(data, pooled=True).proportions.se, rtol=0.01)


def test_no_fish_is_lost_to_a_bin_that_the_key_leaves_empty(data):
    result = fl.key_result(data, pooled(data) * (np.arange(10) > 0)[:, None])
    assert_allclose(wide(result.catch_at_age, "count").sum(1), 5000)
    assert f"{data.measured[:, 0].sum():,.0f} measured fish are in bins" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda key: {"age_given_length": key.swapaxes(1, 2)}, r"by \[year, bin, age\]"),
        (lambda key: {"age_given_length": 2 * key}, "sums to 2"),
        (lambda key: {"age_given_length": key, "method": "fial"}, "built-in"),
        (lambda key: {"age_given_length": key, "se": np.ones(4)}, "se must be"),
        (lambda key: {"age_given_length": key, "settings": {"a": key}}, "settings must be"),
        (lambda key: {"age_given_length": key, "tables": {"../key": pd.DataFrame()}}, "cannot be called"),
    ],
)
def test_mistakes_are_named(data, change, message):
    with pytest.raises(fl.InputError, match=message):
        fl.key_result(data, **change(pooled(data)))
