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
MANUAL = {}
exec(SOURCE, MANUAL)
AGED, _, TRUTH = simulate(aged=(600, 600, 600, 0))


@pytest.fixture(scope="module")
def data():
    """Each year's 5,000 lengths are worth about 200."""
    random = np.random.default_rng(0)
    _, lengths, _ = simulate(aged=(600, 600, 600, 0), measured=1_000_000)
    shares = lengths.pivot(index="year", columns="length", values="count").to_numpy() / 1e6
    counts = random.multinomial(5000, [random.dirichlet(200 * row) for row in shares])
    return binned(AGED, rows(counts, year=range(2000, 2004), length=EDGES[:-1] + 4), plus_group=4)


@pytest.fixture(scope="module")
def mine(data):
    return MANUAL["dirichlet_fial"](data)


@pytest.fixture(scope="module")
def saved_folder(mine, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mine")
    return mine.save(folder, exports=["lowestoft", "ss3"])


@pytest.fixture(scope="module")
def resampled(mine):
    return fl.bootstrap(mine, 10).proportions


def test_the_manual_s_key_is_short():
    assert len(SOURCE.splitlines()) < 50


def test_the_manual_s_key_uses_only_public_names():
    assert "._" not in SOURCE


def test_it_recovers_the_truth(mine):
    assert mine.converged
    assert 100 < 1 / mine.likelihood().params["scatter"] ** 2 < 2500
    assert abs(wide(mine.proportions) - TRUTH).max() < 0.06


def test_its_standard_errors_are_more_honest_than_a_multinomial_s(mine):
    def mean_squared_z_score(fit):
        return (((wide(fit.proportions) - TRUTH) / wide(fit.proportions, "se")) ** 2).mean()

    assert mean_squared_z_score(mine) < 0.5 * mean_squared_z_score(fl.fial(mine.data, overdispersion=False))


def test_its_standard_errors_agree_with_its_fit_and_its_covariance(mine):
    assert_allclose(wide(mine.proportions, "se"), mine.likelihood().se["proportions"])
    assert_allclose(np.diagonal(mine.covariance()), mine.proportions.se**2)


def test_it_can_be_compared(data):
    assert (fl.compare(data, {"mine": MANUAL["dirichlet_fial"]}, years=1).table.score < 0.1).all()


def test_its_draws_spread_as_its_standard_errors_say(mine):
    spread = mine.draws(2000).posterior["proportions"].std(["chain", "draw"])
    assert_allclose(spread, wide(mine.proportions, "se"), rtol=0.15)


@pytest.mark.parametrize("plot", ["coverage", "catch_at_age", "compositions", "key", "lengths", "residuals"])
def test_it_can_be_plotted(mine, plot):
    assert getattr(fl.plots, plot)(mine).axes[0].has_data()


def test_its_report_names_it(saved_folder):
    assert "dirichlet_fial" in (saved_folder / "report.html").read_text()


def test_it_loads_as_it_was_saved(mine, saved_folder):
    loaded = fl.load(saved_folder)
    assert loaded.summary() == mine.summary()
    pd.testing.assert_frame_equal(loaded.covariance(), mine.covariance())


def test_it_can_be_bootstrapped(resampled):
    assert resampled.se.between(0.001, 0.1).all()


def test_once_loaded_its_bootstrap_asks_for_its_function(saved_folder):
    with pytest.raises(fl.InputError, match="refit="):
        fl.bootstrap(fl.load(saved_folder))


def test_once_loaded_and_given_its_function_it_has_the_same_bootstrap(saved_folder, resampled):
    again = fl.bootstrap(fl.load(saved_folder), 10, refit=MANUAL["dirichlet_fial"])
    pd.testing.assert_frame_equal(again.proportions, resampled)


def pooled(data):
    return np.broadcast_to(data.aged.sum(0) / data.aged.sum((0, 2))[:, None], data.aged.shape)


EVEN_KEY = ["fish.csv", "--method", "my_keys:even", "--option", "young=0.7"]


@pytest.fixture
def in_folder_with_my_keys(tmp_path, monkeypatch):
    (tmp_path / "my_keys.py").write_text(
        "import fishlik as fl, numpy as np\n"
        "def even(data, young=0.25):\n"
        "    return fl.key_result(data, np.broadcast_to([young, *[(1 - young) / 3] * 3], data.aged.shape))\n"
        "def nothing(data): pass\n"
    )
    AGED.to_csv(tmp_path / "fish.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [*sys.path])
    yield
    sys.modules.pop("my_keys", None)


def test_the_ages_command_takes_a_module_and_a_function(cli, in_folder_with_my_keys):
    status, _, _ = cli("ages", *EVEN_KEY, "--bootstrap", 10, "--out", "out")
    assert status == 0
    assert_allclose(wide(fl.load("out").proportions), [[0.7, 0.1, 0.1, 0.1]] * 3)


def test_the_compare_command_takes_a_module_and_a_function(cli, in_folder_with_my_keys):
    _, output, _ = cli("compare", *EVEN_KEY)
    assert "my_keys:even" in output


@pytest.mark.parametrize(
    ("method", "cure"), [("my_keys:odd", "Cannot import"), ("my_keys:nothing", "key_result"), ("odd", "Choose from")]
)
def test_the_command_explains_a_method_that_is_not_a_key(cli, in_folder_with_my_keys, method, cure):
    status, _, errors = cli("ages", "fish.csv", "--method", method)
    assert status == 2
    assert cure in errors


def test_a_given_covariance_is_kept(data):
    forward = fl.forward_key(data, pooled=True)
    result = fl.key_result(data, pooled(data), covariance=forward.covariance())
    assert_allclose(result.proportions.se, forward.proportions.se)
    assert_allclose(result.covariance(), forward.covariance(), atol=1e-15)


def test_given_standard_errors_imply_a_multinomial_covariance(data):
    p = wide(fl.forward_key(data, pooled=True).proportions)
    result = fl.key_result(data, pooled(data), se=np.sqrt(p * (1 - p) / 100))
    assert_allclose(result.covariance().loc[2000, 2000], (np.diag(p[0]) - np.outer(p[0], p[0])) / 100)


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
