"""A simulated trawl survey, with its truth."""

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.engine import normalize

_AGES, _AREAS, _DENSITIES = np.arange(1, 11), np.array([900.0, 1500, 2200, 1200]), np.array([9000.0, 5000, 1500, 400])
_GROWTH = np.array([[72.0], [56.0]]) * -np.expm1(-np.array([[0.22], [0.3]]) * (_AGES + 0.4))  # females, males
_CV, _POWER = 0.09, 3.05


@as_annotated
def example_survey(seed: int = 0, *, years: int = 8, hauls: int = 20) -> dict[str, pd.DataFrame]:
    """The tables aged, lengths, hauls and strata of a simulated survey, and its truth. No real fish are in them.

    Each of four strata has that many `hauls` a year. Older fish live deeper, those of one haul are alike, and the sexes
    grow apart. Up to 100 fish a haul are measured, and in every second haul one of each sex is aged in each 5 cm. The
    lengths include the aged fish. The truth has year, sex, age, count and weight.
    """
    random, first = np.random.default_rng(seed), 2024 - years
    strength = random.lognormal(0, 0.6, years + 10)[np.arange(years)[:, None] - _AGES + 10]
    habitat = (
        np.exp(-0.38 * _AGES + 0.12 * np.arange(4)[:, None] * (_AGES - 4))
        * (1 + 1.5 * (_AGES == 10))
        / (1 + np.exp(3 * (1.3 - _AGES)))
    )
    density = strength[:, None] * _DENSITIES[:, None] * normalize(habitat)  # [year, stratum, age]
    year, stratum = np.indices((years, 4, hauls)).reshape(3, -1)[:2]
    swept = random.uniform(0.025, 0.035, len(year)).round(4)
    patch = random.gamma(1.2, 1 / 1.08, len(year)) * (random.random(len(year)) < 0.9)
    caught = random.poisson(density[year, stratum] * (swept * patch)[:, None] * random.gamma(4, 1 / 4, (len(year), 10)))
    measured = np.array([random.multivariate_hypergeometric(row, min(row.sum(), 100)) for row in caught])

    haul, age = (np.repeat(index.ravel(), measured.ravel()) for index in np.indices(measured.shape))
    sex = random.integers(2, size=len(age))
    length = _GROWTH[sex, age] * random.lognormal(-(_CV**2) / 2, _CV, len(age))
    weight = (8e-6 * length**_POWER * random.lognormal(-0.005, 0.1, len(age))).round(4)
    fish = {"year": first + year[haul], "haul": haul + 1, "sex": np.array(["F", "M"])[sex], "length": np.floor(length)}
    table = pd.DataFrame(fish | {"age": _AGES[age], "weight": weight}).sample(frac=1, random_state=random)
    aged = table[(table.haul % 2 == 0) & (table.groupby(["haul", "sex", table.length // 5]).cumcount() == 0)]

    cells = pd.MultiIndex.from_product([first + np.arange(years), ["F", "M"], _AGES], names=["year", "sex", "age"])
    mean_weight = 8e-6 * _GROWTH**_POWER * np.exp(_POWER * (_POWER - 1) * _CV**2 / 2)
    truth = {"count": np.tile(_AREAS @ density / 2, 2).ravel(), "weight": np.tile(mean_weight.ravel(), years)}
    names = np.array(["inshore", "shelf", "slope", "deep"])
    tows = {"year": first + year, "haul": np.arange(len(year)) + 1, "stratum": names[stratum], "area_swept": swept}
    return {
        "aged": aged.sort_values(["haul", "sex", "length"], ignore_index=True),
        "lengths": table.groupby(list(fish)).size().reset_index(name="count"),
        "hauls": pd.DataFrame(tows | {"total": caught.sum(1)}),
        "strata": pd.DataFrame({"stratum": names, "area": _AREAS}),
        "truth": pd.DataFrame(truth, cells).reset_index(),
    }
