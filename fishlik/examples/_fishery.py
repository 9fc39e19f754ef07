"""`example_fishery`: a simulated fishery with four quarters, three areas and clustered trips, and its truth."""

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.engine import normalize
from fishlik.examples._counts import individual_fish

_LAST_YEAR = 2023
_AGES = np.arange(1, 9)  # the last is a plus group
_QUARTERS = np.arange(1, 5)
_AREAS = np.array(["east", "north", "south"])
_AREA_SIZE = np.array([1.0, 1.08, 0.92])  # length at age, relative to the stock's
_AREA_AGE_SLOPE = np.array([0.0, 0.15, -0.15])  # how much each year of age adds to the log of an area's catch
_TOTAL_MORTALITY = 0.5  # per year
_PLUS_GROUP_SIZE = 2.0  # the plus group has as many fish as this many single ages
_QUARTER_CONDITION = np.array([1.05, 0.92, 0.98, 1.05])  # fish are lightest after spawning
_LENGTH_CV = 0.09
_TRIP_LENGTH_CV = 0.02  # the part of that which the fish of one trip share
_WEIGHT_SCALE = 8e-6  # weight in kg = scale * length ** power
_WEIGHT_POWER = 3.05
_TRIP_CONCENTRATION = 25.0  # a trip's age composition varies as much as that of this many random fish
_MEASURED_PER_TRIP = 80
_AGEING_CLASS = 5  # cm
_AGED_PER_CLASS = 2  # in each trip
_WEIGHED_PER_CLASS = 3  # including the aged fish


@as_annotated
def example_fishery(seed: int = 0, *, years: int = 5, trips: int = 8) -> dict[str, pd.DataFrame]:
    """Simulate the port samples and the landings of a fishery. No real fish are in them.

    Fish grow through the year, are larger and older in the north, and are alike within a trip. Eighty fish are
    measured from each sampled trip. Two of those are aged and weighed in each 5 cm, and one more is only weighed.

    Args:
        seed: The same seed gives the same fishery.
        years: The number of years, which end in 2023.
        trips: The trips sampled in each quarter and area of a year.

    Returns:
        Four tables by name. "aged" has year, quarter, area, trip, length (cm), age and weight (kg). "lengths" has the
        same labels with length and count, and includes the aged fish. "landings" has year, quarter, area and
        landed_weight (kg). "truth" has year, quarter, area, age, count and weight. Age 8 is a plus group.

    Examples:
        >>> list(fl.example_fishery(years=1)["landings"])
        ['year', 'quarter', 'area', 'landed_weight']
    """
    random = np.random.default_rng(seed)
    labels = {"year": np.arange(_LAST_YEAR + 1 - years, _LAST_YEAR + 1), "quarter": _QUARTERS, "area": _AREAS}
    cells = pd.MultiIndex.from_product(list(labels.values()), names=list(labels)).to_frame(index=False)
    year, quarter, area = (index.reshape(-1, 1) for index in np.indices((years, len(_QUARTERS), len(_AREAS))))

    # Each array below is [cell, age].
    exact_age = _AGES + (quarter + 0.5) / 4
    cohort_strength = random.lognormal(0, 0.5, years + len(_AGES))[year - _AGES + len(_AGES)]
    selectivity = 1 / (1 + np.exp(2.5 * (2.2 - exact_age)))  # half are selected at age 2.2
    group_size = np.where(_AGES[-1] == _AGES, _PLUS_GROUP_SIZE, 1.0)
    survival = np.exp((_AREA_AGE_SLOPE[area] - _TOTAL_MORTALITY) * exact_age) * group_size
    composition = normalize(cohort_strength * selectivity * survival)
    catch = composition * random.lognormal(np.log(150_000), 0.4, (len(cells), 1))
    mean_length = 70 * _AREA_SIZE[area] * -np.expm1(-0.25 * (exact_age + 0.3))  # von Bertalanffy
    weight_scale = _WEIGHT_SCALE * _QUARTER_CONDITION[quarter]
    spread_factor = np.exp(_WEIGHT_POWER * (_WEIGHT_POWER - 1) * _LENGTH_CV**2 / 2)  # for the spread of length at age
    mean_weight = weight_scale * mean_length**_WEIGHT_POWER * spread_factor

    trip_composition = normalize(random.gamma(_TRIP_CONCENTRATION * composition.repeat(trips, axis=0)))
    counts = random.multinomial(_MEASURED_PER_TRIP, trip_composition)

    # Each array below has one value per measured fish. Every lognormal factor has a mean of one, because the mean of
    # its logarithm is -sd**2 / 2.
    trip, age = individual_fish(counts)
    cell = trip // trips
    trip_factor = random.lognormal(-0.0002, _TRIP_LENGTH_CV, len(counts))[trip]
    within_trip_cv = np.sqrt(_LENGTH_CV**2 - _TRIP_LENGTH_CV**2)
    fish_factor = random.lognormal(-(within_trip_cv**2) / 2, within_trip_cv, len(age))
    length = mean_length[cell, age] * trip_factor * fish_factor
    condition = random.lognormal(-0.005, 0.1, len(age))
    weight = weight_scale[cell, 0] * length**_WEIGHT_POWER * condition
    fish = cells.iloc[cell].assign(trip=trip + 1, length=np.floor(length), age=_AGES[age], weight=weight.round(4))
    fish = fish.sample(frac=1, random_state=random, ignore_index=True)

    place_in_class = fish.groupby(["trip", fish.length // _AGEING_CLASS]).cumcount()
    aged = fish.assign(age=fish.age.where(place_in_class < _AGED_PER_CLASS).astype("Int64"))[
        place_in_class < _WEIGHED_PER_CLASS
    ]
    truth = cells.loc[cells.index.repeat(len(_AGES))].assign(age=np.tile(_AGES, len(cells)))
    return {
        "aged": aged.sort_values(["trip", "length"], ignore_index=True),
        "lengths": fish.groupby([*labels, "trip", "length"]).size().reset_index(name="count"),
        "landings": cells.assign(landed_weight=(catch * mean_weight).sum(1).round()),
        "truth": truth.assign(count=catch.ravel(), weight=mean_weight.ravel()).reset_index(drop=True),
    }
