"""Growth curves, and their fit to simulated fish."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fishlik as fl

TRUE_CURVES = {
    "constant": fl.VonBertalanffy(90, 0.25, -0.5, sd=4),
    "cv": fl.Gompertz(90, 0.4, 2, cv=0.08),
    "linear": fl.Richards(15, 88, 0.3, 0.4, 1, 12, sd=2, cv=0.05),
}


class Simulation(NamedTuple):
    truth: fl.Growth
    ages: np.ndarray
    lengths: np.ndarray
    fit: fl.GrowthFit


@pytest.fixture(scope="module", params=TRUE_CURVES)
def simulation(request):
    spread = request.param
    truth = TRUE_CURVES[spread]
    random = np.random.default_rng(0)
    ages = random.integers(1, 13, 3000)
    lengths = random.normal(truth.mean(ages), truth.spread(ages)).round(1)
    data = fl.age_length_data(pd.DataFrame({"year": 1, "age": ages, "length": lengths}))
    return Simulation(truth, ages, lengths, fl.fit_growth(data, truth.name, spread=spread))


def test_a_growth_fit_recovers_the_true_parameters(simulation):
    for row in simulation.fit.table.itertuples():
        assert abs(row.estimate - getattr(simulation.truth, row.parameter)) <= 3.5 * row.se


def test_a_growth_fit_s_log_likelihood_matches_scipy(simulation):
    growth = simulation.fit.growth
    terms = stats.norm.logpdf(simulation.lengths, growth.mean(simulation.ages), growth.spread(simulation.ages))
    assert simulation.fit.loglik == pytest.approx(terms.sum())


@pytest.mark.parametrize(("curve", "shape"), [(fl.VonBertalanffy(90, 0.25, -0.5), 1), (fl.Gompertz(90, 0.4, 2), 0)])
def test_richards_contains_the_other_two_curves(curve, shape):
    l1, l2 = curve.mean([1, 9])
    richards = fl.Richards(l1, l2, curve.k, shape, a1=1, a2=9)
    assert_allclose(richards.mean(range(15)), curve.mean(range(15)), rtol=1e-6)
