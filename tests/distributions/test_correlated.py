"""Multivariate normals, random walks and separable fields, against their dense covariance matrices."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import fishlik as fl
from fishlik import distributions as d

COVARIANCE = np.array([[2.0, 0.8, -0.3], [0.8, 1.0, 0.2], [-0.3, 0.2, 0.5]])
MEAN = np.array([1.0, -2.0, 0.5])
IN_TIME = 0.6 ** abs(np.arange(4)[:, None] - np.arange(4))
PRECISION = np.array([[2.0, -1, 0], [-1, 3, -1], [0, -1, 2]])
STEPS = np.minimum.outer(np.arange(1, 5), np.arange(1, 5))

CASES = {  # each with the shape of its values, and their mean and covariance when flat
    "multivariate normal": (d.MultivariateNormal(MEAN, COVARIANCE), (3,), MEAN, COVARIANCE),
    "random walk": (d.RandomWalk(0.5, drift=0.1, start=2.0), (4,), 2 + 0.1 * np.arange(1, 5), 0.25 * STEPS),
    "separable": (
        d.Separable(d.AR1(0.6), d.MultivariateNormal(0.0, COVARIANCE), sd=2.0, mean=1.0),
        (4, 3),
        np.ones(12),
        4 * np.kron(IN_TIME, COVARIANCE),
    ),
    "separable with a field": (
        d.Separable(d.AR1(0.6), d.GaussianField(sparse.csr_array(PRECISION))([2.0])),
        (4, 3),
        np.zeros(12),
        np.kron(IN_TIME, np.linalg.inv(2 * PRECISION)),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_density_is_that_of_the_dense_covariance(name):
    distribution, shape, mean, covariance = CASES[name]
    x = np.random.default_rng(0).normal(size=shape)
    assert distribution.logpdf(x).sum() == pytest.approx(stats.multivariate_normal.logpdf(x.ravel(), mean, covariance))


@pytest.mark.parametrize("name", CASES)
def test_draws_have_the_mean_and_the_dense_covariance(name):
    distribution, shape, mean, covariance = CASES[name]
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), 20_000)
        draws = np.asarray(jax.jit(jax.vmap(lambda key: distribution.sample(key, shape).ravel()))(keys))
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    assert_allclose(whitened @ whitened.T / len(draws), np.eye(len(mean)), atol=0.04)


def test_a_walk_with_no_start_has_a_term_for_each_step():
    x = np.array([5.0, 5.5, 4.0])
    assert_allclose(d.RandomWalk(2.0).logpdf(x), stats.norm.logpdf([0.5, -1.5], 0, 2))


def test_a_separable_field_with_the_wrong_number_of_axes_is_refused():
    with pytest.raises(fl.InputError, match="2 axes"):
        d.Separable(d.AR1(0.5), d.AR1(0.5)).logpdf(np.zeros(5))
