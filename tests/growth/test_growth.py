import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fishlik as fl


@pytest.mark.parametrize(
    ("truth", "spread"),
    [
        (fl.VonBertalanffy(90, 0.25, -0.5, sd=4), "constant"),
        (fl.Gompertz(90, 0.4, 2, cv=0.08), "cv"),
        (fl.Richards(15, 88, 0.3, 0.4, 1, 12, sd=2, cv=0.05), "linear"),
    ],
)
def test_growth_fits_recover_known_curves(truth, spread):
    random = np.random.default_rng(0)
    ages = random.integers(1, 13, 3000)
    lengths = random.normal(truth.mean(ages), truth.spread(ages)).round(1)
    fitted = fl.fit_growth(
        fl.age_length_data(pd.DataFrame({"year": 1, "age": ages, "length": lengths})), truth.name, spread=spread
    )
    for row in fitted.table.itertuples():
        assert abs(row.estimate - getattr(truth, row.parameter)) <= 3.5 * row.se
    assert fitted.loglik == pytest.approx(
        stats.norm.logpdf(lengths, fitted.growth.mean(ages), fitted.growth.spread(ages)).sum()
    )


def test_richards_contains_the_other_two_curves():
    for curve, shape in [(fl.VonBertalanffy(90, 0.25, -0.5), 1), (fl.Gompertz(90, 0.4, 2), 0)]:
        assert_allclose(
            fl.Richards(*curve.mean([1, 9]), curve.k, shape, 1, 9).mean(range(15)), curve.mean(range(15)), rtol=1e-6
        )
