"""`example_survey`: a simulated stratified trawl survey of two sexes, and its truth."""

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.engine import normalize
from fishlik.examples._counts import individual_fish

_LAST_YEAR = 2023
_AGES = np.arange(1, 11)  # the last is a plus group
_STRATA = np.array(["inshore", "shelf", "slope", "deep"])
_STRATUM_AREA = np.array([900.0, 1500, 2200, 1200])
_STRATUM_DENSITY = np.array([9000.0, 5000, 1500, 400])  # fish per unit of area
_SEXES = np.array(["F", "M"])
_LINF = np.array([[72.0], [56.0]])  # cm: von Bertalanffy growth, with one row per sex
_K = np.array([[0.22], [0.3]])
_T0 = -0.4
_MEAN_LENGTH = _LINF * -np.expm1(-_K * (_AGES - _T0))  # [sex, age]
_LENGTH_CV = 0.09
_WEIGHT_SCALE = 8e-6  # weight in kg = scale * length ** power
_WEIGHT_POWER = 3.05
_MEASURED_PER_HAUL = 100  # at most
_AGEING_CLASS = 5  # cm


@as_annotated
def example_survey(seed: int = 0, *, years: int = 8, hauls: int = 20) -> dict[str, pd.DataFrame]:
    """Simulate a trawl survey with four strata. No real fish are in it.

    Older fish live deeper, the fish of one haul are alike, and females grow larger than males. Up to 100 fish are
    measured per haul. In every second haul, one fish of each sex is aged and weighed in each 5 cm.

    Args:
        seed: The same seed gives the same survey.
        years: The number of years, which end in 2023.
        hauls: The number of hauls in each stratum and year.

    Returns:
        Five tables by name. "aged" has year, haul, sex, length (cm), age and weight (kg). "lengths" has year, haul,
        sex, length and count, and includes the aged fish. "hauls" has year, haul, stratum, area_swept and total (the
        number caught). "strata" has stratum and area. "truth" has year, sex, age, count and weight.

    Examples:
        >>> list(fl.example_survey(years=1, hauls=2)["hauls"])
        ['year', 'haul', 'stratum', 'area_swept', 'total']
    """
    random = np.random.default_rng(seed)
    first_year = _LAST_YEAR + 1 - years
    density = _true_density(random, years)

    year, stratum, _ = np.indices((years, len(_STRATA), hauls)).reshape(3, -1)  # of each haul
    area_swept = random.uniform(0.025, 0.035, len(year)).round(4)
    caught = _draw_catches(random, density[year, stratum], area_swept)
    haul_table = pd.DataFrame(
        {
            "year": first_year + year,
            "haul": np.arange(len(year)) + 1,
            "stratum": _STRATA[stratum],
            "area_swept": area_swept,
            "total": caught.sum(1),
        }
    )

    fish = _measure_fish(random, caught, first_year + year)
    is_first_in_class = fish.groupby(["haul", "sex", fish.length // _AGEING_CLASS]).cumcount() == 0
    aged = fish[(fish.haul % 2 == 0) & is_first_in_class]
    return {
        "aged": aged.sort_values(["haul", "sex", "length"], ignore_index=True),
        "lengths": fish.groupby(["year", "haul", "sex", "length"]).size().reset_index(name="count"),
        "hauls": haul_table,
        "strata": pd.DataFrame({"stratum": _STRATA, "area": _STRATUM_AREA}),
        "truth": _truth(density, first_year + np.arange(years)),
    }


def _true_density(random: np.random.Generator, years: int) -> np.ndarray:
    """Draw the number of fish per unit of area, as [year, stratum, age]."""
    cohort = np.arange(years)[:, None] - _AGES + len(_AGES)
    strength = random.lognormal(0, 0.6, years + len(_AGES))[cohort]
    depth = np.arange(len(_STRATA))[:, None]
    survivors = np.exp(-0.38 * _AGES + 0.12 * depth * (_AGES - 4))  # Z is 0.38, and older fish move deeper
    with_plus_group = survivors * np.where(_AGES[-1] == _AGES, 2.5, 1.0)
    selected = with_plus_group / (1 + np.exp(3 * (1.3 - _AGES)))  # half are selected at age 1.3
    return strength[:, None] * _STRATUM_DENSITY[:, None] * normalize(selected)


def _draw_catches(random: np.random.Generator, density: np.ndarray, area_swept: np.ndarray) -> np.ndarray:
    """Draw the fish caught, as [haul, age]. Fish are patchy, and one haul in ten is empty."""
    patch_size = random.gamma(1.2, 1 / 1.08, len(density))  # its mean makes up for the empty hauls
    has_fish = random.random(len(density)) < 0.9
    patch = np.where(has_fish, patch_size, 0.0)
    schooling_by_age = random.gamma(4, 1 / 4, density.shape)
    return random.poisson(density * (area_swept * patch)[:, None] * schooling_by_age)


def _measure_fish(random: np.random.Generator, caught: np.ndarray, year_of_haul: np.ndarray) -> pd.DataFrame:
    """Subsample each haul, and return one row per measured fish, in random order."""
    measured = [random.multivariate_hypergeometric(row, min(row.sum(), _MEASURED_PER_HAUL)) for row in caught]
    haul, age = individual_fish(np.array(measured))
    sex = random.integers(len(_SEXES), size=len(age))
    length = _MEAN_LENGTH[sex, age] * random.lognormal(-(_LENGTH_CV**2) / 2, _LENGTH_CV, len(age))
    condition = random.lognormal(-0.005, 0.1, len(age))  # its mean is one
    weight = _WEIGHT_SCALE * length**_WEIGHT_POWER * condition
    fish = pd.DataFrame(
        {
            "year": year_of_haul[haul],
            "haul": haul + 1,
            "sex": _SEXES[sex],
            "length": np.floor(length),
            "age": _AGES[age],
            "weight": weight.round(4),
        }
    )
    return fish.sample(frac=1, random_state=random)


def _truth(density: np.ndarray, years: np.ndarray) -> pd.DataFrame:
    """Tabulate the population's numbers and mean weights. Half of the fish are of each sex."""
    spread_factor = np.exp(_WEIGHT_POWER * (_WEIGHT_POWER - 1) * _LENGTH_CV**2 / 2)  # for the spread of length at age
    mean_weight = _WEIGHT_SCALE * _MEAN_LENGTH**_WEIGHT_POWER * spread_factor
    numbers_per_sex = _STRATUM_AREA @ density / len(_SEXES)
    columns = {
        "count": np.tile(numbers_per_sex, len(_SEXES)).ravel(),
        "weight": np.tile(mean_weight.ravel(), len(years)),
    }
    rows = pd.MultiIndex.from_product([years, _SEXES.tolist(), _AGES], names=["year", "sex", "age"])
    return pd.DataFrame(columns, rows).reset_index()
