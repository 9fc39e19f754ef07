"""A parameter that ends on a limit of its range is named, and the others keep their standard errors."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import fishlik as fl
from fishlik.distributions import AR1, Normal

HALF_CHI_SQUARE = 1.920729  # the fall in log-likelihood at the limits of a 95% interval
YEARS = 40
PROCESS = {"mean": fl.Real(), "rho": fl.Bounded(0.3, -1, 1), "sd": fl.Positive()}


def observed_with_noise(params, y):
    process = AR1(params["rho"], params["sd"], params["mean"])
    return {"state": process.of(params["state"]), "y": Normal(params["state"], params["noise"]).of(y)}


NOISY = fl.Model(
    observed_with_noise, PROCESS | {"noise": fl.Positive(0.5), "state": fl.Real(np.zeros(YEARS))}, random="state"
)
EXACT = fl.Model(lambda params, y: AR1(params["rho"], params["sd"], params["mean"]).of(y), PROCESS)


@pytest.fixture(scope="module")
def series():
    noise = np.random.default_rng(0).normal(0, 0.3, (12, YEARS))
    return AR1(0.6, 1.0, 2.0).sample(0, (YEARS, 12)).T + noise


@pytest.fixture(scope="module")
def batch(series):
    return NOISY.fit_many(list(series), starts=1)


@pytest.fixture(scope="module")
def without_noise(batch):
    rows = np.flatnonzero(batch.params["noise"] < 0.01)
    assert len(rows) >= 2
    return rows


def test_a_batch_s_status_names_the_standard_deviation_that_went_to_zero(batch, without_noise):
    assert set(batch.table.status[without_noise]) == {"noise is at its boundary"}
    assert np.isnan(batch.se["noise"][without_noise]).all()


def test_parameters_inside_their_range_have_the_errors_of_the_model_without_the_noise(series, batch, without_noise):
    exact = EXACT.fit_many(list(series[without_noise]), starts=1)
    for name in PROCESS:
        assert batch.se[name][without_noise] == pytest.approx(exact.se[name], rel=2e-3)


def test_a_single_fit_warns_of_the_boundary_and_blames_no_other_parameter(series, batch, without_noise):
    with pytest.warns(fl.FishlikWarning, match="noise is at its boundary") as caught:
        fit = NOISY.fit(series[without_noise[0]], starts=1)
        errors = fit.se
    assert not any("mean" in str(warning.message) for warning in caught)
    assert errors["mean"] == pytest.approx(batch.se["mean"][without_noise[0]], rel=1e-3)


@pytest.mark.parametrize("slope, limit", [(3.0, 1.0), (-3.0, 0.0)])
def test_a_bounded_parameter_on_its_limit_has_a_warning_and_no_standard_error(slope, limit):
    x = np.linspace(-1, 1, 25)
    model = fl.Model(
        lambda params, y: -jnp.square(y - params["level"] - params["slope"] * x) / 2,
        {"level": fl.Real(), "slope": fl.Bounded(0.5, 0, 1)},
    )
    with pytest.warns(fl.FishlikWarning, match="slope is at its boundary"):
        fit = model.fit(slope * x)
    assert fit.params["slope"] == pytest.approx(limit, abs=1e-6)
    assert np.isnan(fit.se["slope"])
    assert fit.se["level"] == pytest.approx(1 / 5)


SHARES = fl.Model(lambda params, counts: counts * jnp.log(params["p"]), {"p": fl.Simplex(np.ones(4))})


@pytest.mark.parametrize("empty", [0, 3])
def test_an_empty_cell_of_a_simplex_leaves_the_others_their_binomial_errors(empty):
    counts = np.insert([10.0, 6, 4], empty, 0)
    expected = np.where(counts > 0, np.sqrt(counts / 20 * (1 - counts / 20) / 20), np.nan)
    batch = SHARES.fit_many([counts] * 2)
    assert batch.table.status[0] == f"p[{empty}] is at its boundary"
    for errors in (SHARES.fit(counts).se["p"], batch.se["p"][0]):
        assert errors == pytest.approx(expected, rel=1e-5, nan_ok=True)


def test_a_simplex_with_everything_in_one_cell_has_no_standard_errors():
    assert np.isnan(SHARES.fit(np.array([0.0, 0, 20, 0])).se["p"]).all()


@pytest.mark.parametrize("empty", [0, 3])
def test_the_profile_of_an_empty_cell_runs_from_zero_to_the_likelihood_ratio_s_limit(empty):
    profile = SHARES.fit(np.insert([10.0, 6, 4], empty, 0)).profile(f"p[{empty}]")
    assert (profile.lower, profile.upper) == pytest.approx((0, 1 - np.exp(-HALF_CHI_SQUARE / 20)), abs=1e-5)


def group_means(**options):
    def loglik(params, y):
        return {"u": Normal(0, params["sd"]).of(params["u"]), "y": Normal(params["u"], 1.0).of(y)}

    return fl.Model(loglik, {"sd": fl.Positive(), "u": fl.Real(np.zeros(10))}, random="u", **options)


def test_the_profile_of_a_standard_deviation_at_zero_is_that_of_the_exact_likelihood():
    y = np.resize([0.5, -0.5], 10)
    profile = group_means().fit(y).profile("sd")
    drop = stats.norm.logpdf(y).sum() - stats.norm.logpdf(y, 0, np.hypot(1, profile.upper)).sum()
    assert (profile.lower, drop) == pytest.approx((0, HALF_CHI_SQUARE), abs=1e-3)


def test_a_boundary_is_found_with_fisher_s_information_too():
    with pytest.warns(fl.FishlikWarning, match="sd is at its boundary"):
        group_means(expected=lambda params, y: params["u"]).fit(np.resize([0.5, -0.5], 10))
