"""Each distribution against an independent density, and its draws against its own cumulative probabilities."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fishlik as fl
from fishlik import distributions as d

P = np.array([0.5, 0.3, 0.15, 0.05])
LAGS = abs(np.arange(4)[:, None] - np.arange(4))
RATIOS = np.eye(4)[:-1] - np.eye(4)[-1]


def tweedie(x, mean, dispersion, power):
    rate = mean ** (2 - power) / dispersion / (2 - power)
    shape = (2 - power) / (power - 1)
    counts = np.arange(1, 20_000)[:, None]
    positive = np.where(x == 0, 1.0, x)
    mixture = stats.poisson.pmf(counts, rate) * stats.gamma.pdf(positive, counts * shape, scale=mean / rate / shape)
    return np.where(x > 0, np.log(mixture.sum(0)), -rate)


def logistic_normal(x):
    covariance = 0.25 * RATIOS @ 0.4**LAGS @ RATIOS.T
    return stats.multivariate_normal.logpdf(np.log(x / P) @ RATIOS.T, cov=covariance) - np.log(x).sum(1)


CASES = {  # each with an independent log-density, and the shape of one draw
    "normal": (d.Normal(2, 3), stats.norm(2, 3).logpdf, ()),
    "student's t": (d.StudentT(4, 2, 3), stats.t(4, 2, 3).logpdf, ()),
    "nearly normal t": (d.StudentT(1e5, 2, 3), stats.t(1e5, 2, 3).logpdf, ()),
    "lognormal": (d.LogNormal(1, 0.5), stats.lognorm(0.5, scale=np.e).logpdf, ()),
    "gamma": (d.Gamma(6, 0.5), stats.gamma(4, scale=1.5).logpdf, ()),
    "poisson": (d.Poisson(3.5), stats.poisson(3.5).logpmf, ()),
    "large poisson": (d.Poisson(3e6), stats.poisson(3e6).logpmf, ()),
    "binomial": (d.Binomial(12, 0.3), stats.binom(12, 0.3).logpmf, ()),
    "negative binomial": (d.NegativeBinomial(6, 2), stats.nbinom(2, 0.25).logpmf, ()),
    "nearly poisson": (d.NegativeBinomial(6, 1e13), stats.poisson(6).logpmf, ()),
    "tweedie": (d.Tweedie(2, 1.5, 1.4), lambda x: tweedie(x, 2, 1.5, 1.4), ()),
    "long tweedie": (d.Tweedie(300, 0.01, 1.7), lambda x: tweedie(x, 300, 0.01, 1.7), ()),
    "multinomial": (d.Multinomial(30, P), stats.multinomial(30, P).logpmf, (4,)),
    "dirichlet-multinomial": (
        d.DirichletMultinomial(30, P, 8),
        lambda x: stats.dirichlet_multinomial.logpmf(x, 8 * P, 30),
        (4,),
    ),
    "logistic-normal": (d.LogisticNormal(P, 0.5, 0.4), logistic_normal, (4,)),
}


@functools.cache
def draws_of(name):
    distribution, _, shape = CASES[name]
    return distribution.sample(1, (3000, *shape))


@pytest.mark.parametrize("name", CASES)
def test_the_density_matches_an_independent_one(name):
    distribution, logpdf, _ = CASES[name]
    values = draws_of(name)[:40]
    assert_allclose(distribution.logpdf(values), logpdf(values), atol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_the_cumulative_probabilities_of_draws_are_uniform(name):
    distribution, _, _ = CASES[name]
    draws = draws_of(name)
    with jax.enable_x64(True):
        step, value = jax.device_get(distribution.of(draws).in_steps())
    below = step.cdf(value, strict=True)
    up_to = step.cdf(value)
    uniform = below + np.random.default_rng(0).random(value.shape) * (up_to - below)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.005


AUTOREGRESSION = d.AR1(0.7, 2.0, 1.0)
AR_COVARIANCE = 4 * 0.7**LAGS


@pytest.fixture(scope="module")
def autoregressive_draws():
    return AUTOREGRESSION.sample(0, (4, 20_000))


def test_an_autoregression_s_draws_have_its_covariance(autoregressive_draws):
    assert_allclose(np.cov(autoregressive_draws), AR_COVARIANCE, atol=0.12)


def test_an_autoregression_has_the_density_of_its_covariance(autoregressive_draws):
    series = autoregressive_draws[:, :5]
    expected = stats.multivariate_normal.logpdf(series.T - 1, cov=AR_COVARIANCE)
    assert_allclose(AUTOREGRESSION.logpdf(series).sum(0), expected)


@pytest.mark.slow
def test_tweedie_s_three_parameters_are_recovered():
    parameters = {"mean": fl.Positive(), "dispersion": fl.Positive(), "power": fl.Bounded(1.5, 1, 2)}
    model = fl.Model(lambda p, y: d.Tweedie(**p).of(y), parameters)
    table = model.fit(d.Tweedie(3, 2, 1.3).sample(0, 1000), starts=1).table()
    assert (abs(table.estimate - [3, 2, 1.3]) < 3 * table.se).all()
    assert table.se["power"] < 0.02


def test_several_concentrations_for_one_composition_are_refused():
    distribution = d.DirichletMultinomial(10.0, np.array([0.5, 0.5]), np.array([1.0, 2.0, 3.0]))
    with pytest.raises(fl.InputError, match="many times"):
        distribution.of(np.array([4.0, 6.0])).logpdf()


def test_tweedie_has_no_probability_below_zero():
    assert d.Tweedie(1.0, 1.0, 1.5).cdf(np.array([-1.0, 0.0])) == pytest.approx([0, np.exp(-2)])


@pytest.mark.parametrize("series", [d.AR1(0.5), d.RandomWalk()])
def test_a_series_cannot_be_drawn_without_a_length(series):
    with pytest.raises(fl.InputError, match="needs a length"):
        series.sample(0)


def test_shapes_that_would_count_the_data_twice_are_refused():
    with pytest.raises(fl.InputError, match="many times"):
        fl.Model(lambda p, y: d.Normal(p["a"][:, None]).of(y), {"a": fl.Real(np.zeros(3))}).fit(np.ones(3))
