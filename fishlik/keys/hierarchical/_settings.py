"""Every prior and constant of the hierarchical key, in one object that users can change."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from fishlik.arguments import as_annotated
from fishlik.errors import InputError

_MAY_BE_INFINITE = ("length_cap", "years_to_halve_lengths")
_MAY_BE_ZERO = ("young_growth_power", "scatter_multiple", "assumed_ageing_cv")


@as_annotated
@dataclass(frozen=True, kw_only=True)
class HierarchicalSettings:
    """The priors and constants of `hierarchical_key`. The defaults are the same for every stock.

    Every effect is on a log scale, so a standard deviation of 0.1 is about 10%. Those from `age_sd` to `cell_growth_sd`
    are estimated, and the number here is the median of a lognormal prior.

    Attributes:
        age_sd: Smooth departures of abundance at age from its trend.
        cohort_sd: The strengths of cohorts.
        selectivity_sd: Slow changes in the shape of abundance at age.
        year_and_age_sd: Whatever else changes the abundance of one age in one year.
        measured_ages_sd: Lasting differences in age between the measured fish and the aged fish.
        length_shape_sd: The lasting selection of the measured fish by length.
        length_drift_sd: Slow changes in that selection.
        length_selection_sd: Changes in it from one year to the next.
        growth_sd: Smooth departures of mean length at age from its trend.
        growth_drift_sd: Slow changes in mean length.
        cohort_growth_sd: Differences in mean length between cohorts.
        year_growth_sd: Changes in mean length at age from one year to the next.
        spread_sd: Smooth departures of the spread of length at age from its trend.
        lasting_abundance_sd: Lasting differences in abundance at age between the levels of a `key_by` column.
        lasting_growth_sd: The same for mean length at age.
        lasting_selection_sd: The same for selection by length.
        lasting_spread_sd: The same for the spread of length at age.
        yearly_abundance_sd: A level's departure in one year, in abundance at age.
        yearly_growth_sd: The same for mean length at age.
        cell_abundance_sd: One cell's own departure in abundance at age.
        cell_key_sd: One cell's departure in age at length that its lengths do not show.
        cell_selection_sd: One cell's own selection by length.
        cell_growth_sd: One cell's own departure in mean length at age.
        prior_log_sd: The standard deviation of the logarithm in each of those priors.
        age_trend_sd: The trend of abundance over age, about that of the aged fish. It is not estimated.
        growth_trend_sd: The trend of mean length over age, about a von Bertalanffy curve. It is not estimated.
        spread_trend_sd: The trend of the spread over age, about that of the aged fish. It is not estimated.
        outlier_share: The prior median of the share of fish whose length has nothing to do with their age.
        outlier_log_sd: The standard deviation of that share's logarithm.
        cohort_correlation: Between the strengths of successive cohorts.
        selectivity_correlation: Between successive years' selectivity, and their selection by length.
        growth_correlation: Between successive years' growth drift, and successive cohorts' growth.
        smoothness: The range of the Matern covariance in log(age + 1), for whatever is smooth over age.
        young_growth_power: How much more the length of young fish varies. With 0, all ages vary alike.
        age_curves: The number of curves over age in a lasting smooth effect.
        length_waves: The number of waves over length in a year's selection.
        short_curves: The number of either in an effect that drifts, or that is of one year, level or cell.
        length_cap: The most fish that a cell's lengths count for, unless their scatter raises the cap.
        highest_length_cap: The most that it is raised to, for lengths that fit as well as a random sample's.
        trial_length_cap: The cap in the fit on which their scatter is measured.
        scatter_multiple: How many times their visible scatter the lengths' misfit is taken to be. 0 keeps the cap.
        years_to_halve_lengths: How far before the first aged fish, or after the last, the cap is halved.
        divide_ages_by_dispersion: Whether the aged fish count for less when they are clearly overdispersed.
        weigh_by_hauls: Whether fish of one haul or trip count for less, where hauls are known.
        misfit_variance: What the key's variances are multiplied by, unless the fish scatter as random samples would.
        assumed_ageing_cv: The ageing error that the intervals allow for, if none is given. With 0 they allow for none.
        misreading_multiple: How many times the change that it makes, with the standard deviations held, is allowed for.
        prior_fish: Fish of the fitted lengths that join each cell's own, so that a cell with none has an estimate.

    Examples:
        >>> settings = fl.HierarchicalSettings(cohort_sd=1.0)
        >>> settings.cohort_sd, settings.length_cap
        (1.0, 30.0)
    """

    age_sd: float = 0.5
    cohort_sd: float = 0.5
    selectivity_sd: float = 0.1
    year_and_age_sd: float = 0.2
    measured_ages_sd: float = 0.3
    length_shape_sd: float = 0.4
    length_drift_sd: float = 0.2
    length_selection_sd: float = 0.3
    growth_sd: float = 0.1
    growth_drift_sd: float = 0.02
    cohort_growth_sd: float = 0.02
    year_growth_sd: float = 0.02
    spread_sd: float = 0.2

    lasting_abundance_sd: float = 0.5
    lasting_growth_sd: float = 0.03
    lasting_selection_sd: float = 0.2
    lasting_spread_sd: float = 0.1
    yearly_abundance_sd: float = 0.2
    yearly_growth_sd: float = 0.01
    cell_abundance_sd: float = 0.2
    cell_key_sd: float = 0.2
    cell_selection_sd: float = 0.3
    cell_growth_sd: float = 0.01

    prior_log_sd: float = 1.0
    age_trend_sd: float = 2.0
    growth_trend_sd: float = 0.2
    spread_trend_sd: float = 0.5
    outlier_share: float = 0.001
    outlier_log_sd: float = 2.0

    cohort_correlation: float = 0.3
    selectivity_correlation: float = 0.9
    growth_correlation: float = 0.8
    smoothness: float = 0.6
    young_growth_power: float = 0.5
    age_curves: int = 8
    length_waves: int = 8
    short_curves: int = 4

    length_cap: float = 30.0
    highest_length_cap: float = 20_000.0
    trial_length_cap: float = 2_000.0
    scatter_multiple: float = 30.0
    years_to_halve_lengths: float = 8.0
    divide_ages_by_dispersion: bool = True
    weigh_by_hauls: bool = True
    misfit_variance: float = 1.5
    assumed_ageing_cv: float = 0.1
    misreading_multiple: float = 2.0
    prior_fish: float = 3.0

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _checked(field.name, getattr(self, field.name), field.type))
        if self.short_curves > min(self.age_curves, self.length_waves):
            raise InputError("The setting short_curves must be no more than age_curves and length_waves.")


def as_settings(given: HierarchicalSettings | Mapping[str, Any] | None) -> HierarchicalSettings:
    """From the object, or a mapping of the settings to change, as a result records them."""
    if isinstance(given, HierarchicalSettings):
        return given
    if not isinstance(given, Mapping | None):
        raise InputError(f"settings must be a HierarchicalSettings, or a dict of the values to change, not {given!r}.")
    for name in given or {}:
        check_name(name)
    return HierarchicalSettings(**(given or {}))


def check_name(name: str) -> None:
    names = [field.name for field in fields(HierarchicalSettings)]
    if name not in names:
        closest = difflib.get_close_matches(str(name), names, n=1)
        cure = f"Did you mean {closest[0]}?" if closest else "fishlik.HierarchicalSettings lists them."
        raise InputError(f"The hierarchical key has no setting {name!r}. {cure}")


def _checked(name: str, value: Any, kind: Any) -> Any:
    """The value as a plain bool, int or float, which can be saved."""
    number = float(value) if isinstance(value, Real) else math.nan
    if kind is bool:
        is_allowed = number in (0, 1)
        allowed = "true or false"
    elif kind is int:
        is_allowed = number >= 1 and number % 1 == 0
        allowed = "a whole number, 1 or more"
    elif name.endswith("_correlation"):
        is_allowed = 0 <= number < 1
        allowed = "0 or more, and below 1"
    elif name == "outlier_share":
        is_allowed = 0 < number < 1
        allowed = "above 0 and below 1"
    elif name == "misfit_variance":
        is_allowed = 1 <= number < math.inf
        allowed = "a number, 1 or more"
    elif name in _MAY_BE_ZERO:
        is_allowed = 0 <= number < math.inf
        allowed = "a number, 0 or more"
    else:
        is_allowed = 0 < number < math.inf or (name in _MAY_BE_INFINITE and number == math.inf)
        allowed = "a number above zero"
    if not is_allowed:
        raise InputError(f"The setting {name} must be {allowed}, not {value!r}.")
    return kind(number)
