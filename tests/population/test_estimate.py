"""Sums and ratios carry their errors as the dense delta method does."""

import numpy as np
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from fishlik.population import Estimate, dense, random_sample

SEEDS = st.integers(0, 10_000)
GROUPS = np.array([0, 0, 1, 1])


def example(seed):
    random = np.random.default_rng(seed)
    return Estimate(random.uniform(1, 9, (4, 3)), {"noise": dense(random.normal(size=(4, 3, 5)))})


def by_differences(function, estimate):
    """The delta method's covariance of `function`, with its Jacobian from central differences."""
    step_size = 1e-6
    steps = step_size * np.eye(estimate.value.size).reshape(-1, *estimate.value.shape)
    columns = []
    for step in steps:
        difference = function(estimate.value + step) - function(estimate.value - step)
        columns.append(difference.ravel() / (2 * step_size))
    jacobian = np.column_stack(columns)
    return jacobian @ estimate.covariance() @ jacobian.T


@given(seed=SEEDS)
def test_a_sum_has_the_delta_method_s_covariance(seed):
    estimate = example(seed)
    expected = by_differences(lambda value: value.reshape(2, 2, 3).sum(1), estimate)
    assert_allclose(estimate.summed(GROUPS, 2).covariance(), expected, atol=1e-6)


@given(seed=SEEDS)
def test_shares_have_the_delta_method_s_covariance(seed):
    estimate = example(seed)
    expected = by_differences(lambda value: value / value.reshape(2, -1).sum(1)[GROUPS, None], estimate)
    assert_allclose(estimate.shares(GROUPS).covariance(), expected, atol=1e-8)


def test_the_blocks_within_cells_are_those_of_the_whole_covariance():
    estimate = example(0)
    whole = estimate.covariance().reshape(4, 3, 4, 3)
    assert_allclose(estimate.covariance_within_cells(), whole[range(4), :, range(4)])


def test_an_unknown_error_spreads_only_to_its_own_total():
    total = example(0).unknown_where(np.arange(4)[:, None] == 1).summed(GROUPS, 2)
    assert np.isnan(total.se[0]).all()
    assert np.isfinite(total.se[1]).all()


def test_a_random_sample_has_the_multinomial_s_covariance():
    shares = np.array([0.5, 0.3, 0.2])
    assert_allclose(random_sample(100 * shares[None]).covariance(), 100 * (np.diag(shares) - np.outer(shares, shares)))
