"""Everything that a result holds, as arrays. `KeyResult` is the user's view of one `Record`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData, group_cells, sample_by_sex, sexes_of, year_of_cell
from fishlik.engine import Fit, divide, normalize, proportion_interval
from fishlik.errors import FitError
from fishlik.population._ageing import Population, lengths_and_ages, mean_length_at_age, mean_weight_at_age
from fishlik.population._estimate import Errors, Estimate, random_sample, sum_by
from fishlik.population._forward_key import build_forward_key
from fishlik.population._key_error import AppliedKey
from fishlik.population._sizes import fit_weights, length_in_bins

# What a result's proportions and catch at age describe. The names are part of the saved format.
MEANINGS = {
    "sample": "The proportions describe all measured fish, aged or not. The catch at age adds up to the lengths table.",
    "lengths": "The proportions and the catch at age both describe the fish of the lengths table.",
    "population": "The proportions and the catch at age both describe the whole catch or population.",
}


@dataclass(frozen=True)
class Estimates:
    """What a key estimates. The names are part of the saved format."""

    proportions: np.ndarray  # [cell, age], as are the next four
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    catch: np.ndarray
    key: np.ndarray  # P(bin | age), as [age, bin], or with a first axis for the combinations of `key_columns`
    given_length: np.ndarray  # [cell, bin, age]: P(age | bin)
    fitted_lengths: np.ndarray | None = None  # [cell, bin]: P(bin), if the method models it
    keyed_lengths: np.ndarray | None = None  # [cell, bin]: the direct method's raised aged fish, which its key is of


@dataclass(frozen=True)
class Likelihood:
    """A method's way from its result back to a `Fit`. Its `arrays` are saved with the result."""

    arrays: Mapping[str, np.ndarray]

    def fit(self, record: "Record") -> Fit:
        raise NotImplementedError

    def errors(self, record: "Record") -> Errors:
        """Those of the proportions. A method whose errors are costly to keep computes them here, when asked."""
        return record.errors

    def gives_draws(self, record: "Record") -> bool:
        """Whether the fit's own draws hold the proportions, and are sound."""
        return False


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The content of a result. `KeyResult` describes the attributes that it shows under the same names.

    Attributes:
        statistics: Numbers for fit.json, such as the log-likelihood.
        errors: Those of the proportions. Read them through `proportions`.
        likelihood: The way back to the method's `Fit`.
        refit: The key's function, which gives this result from the data and the settings.
        citations: The papers of the method.
        own_ledger: What the key or the expansion adds to the data's ledger.
        describes: One of `MEANINGS`.
        stored_population: None where it follows from the sample alone. Read it through `population`.
        is_total: Whether it was added up from another result, and so cannot be fitted again.
        saved_totals: The sexes together and apart, for a survey saved in format 2, which cannot compute them anew.
    """

    method: str
    data: AgeLengthData
    converged: bool
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    tables: dict[str, pd.DataFrame]
    statistics: dict[str, float]
    estimates: Estimates
    errors: Errors
    likelihood: Likelihood | None = None
    refit: Callable[..., Any] | None = None
    citations: tuple[str, ...] = ()
    own_ledger: tuple[dict[str, Any], ...] = ()
    describes: str = "sample"
    stored_population: Population | None = None
    is_total: bool = False
    saved_totals: Mapping[str, "Record"] = field(default_factory=dict)

    @cached_property
    def sexes(self) -> list[str]:
        """Those that have cells of their own. Unsexed fish have none once they are shared out."""
        sexes = sexes_of(self.data)
        is_shared = self.settings.get("unsexed") == "share" and len(sexes) > 1
        return [sex for sex in sexes if sex != "U" or not is_shared]

    @cached_property
    def sample(self) -> AgeLengthData:
        """The raw fish, in the cells that are the first axis of the estimates. Those include any sexes."""
        return sample_by_sex(self.data, self.sexes) if self.data.survey else self.data

    @cached_property
    def composition_of_cell(self) -> np.ndarray:
        """[cell]: the composition that each cell is part of. The sexes of one year and `key_by` share one."""
        return np.arange(len(self.estimates.proportions)) // max(len(self.sexes), 1)

    @cached_property
    def year_of_cell(self) -> np.ndarray:
        """[cell]: an index into the years."""
        return year_of_cell(self.sample)

    @property
    def ledger(self) -> tuple[dict[str, Any], ...]:
        return (*self.data.ledger, *self.own_ledger)

    @property
    def allows_for_hauls(self) -> bool:
        """Whether the key itself has allowed for the aged fish of one haul being alike."""
        return "age_design_effect" in self.statistics

    @cached_property
    def proportions(self) -> Estimate:
        """The proportions with their errors."""
        errors = self.likelihood.errors(self) if self.likelihood and self.converged else self.errors
        return Estimate(self.estimates.proportions, errors).unknown_where(np.isnan(self.estimates.se))

    @property
    def catch_se(self) -> np.ndarray:
        """[cell, age]. A sample's total is taken as known."""
        if self.stored_population is not None:
            return self.stored_population.catch.se
        return self.estimates.catch.sum(1, keepdims=True) * self.estimates.se

    @cached_property
    def described_fish(self) -> np.ndarray:
        """[cell]: the fish of a sample that its proportions describe. A year with no lengths has its aged fish."""
        sample = self.sample
        measured = sample.measured.sum(1)
        has_lengths = sum_by(measured, self.year_of_cell, len(sample.years))[self.year_of_cell] > 0
        return np.where(has_lengths, measured, sample.aged_only.sum(1))

    @cached_property
    def catch(self) -> Estimate:
        """The catch at age with its errors."""
        if self.stored_population is not None:
            return self.stored_population.catch
        catch = self.estimates.catch
        is_empty = ~self.sample.lengths.any(1) & np.isnan(self.estimates.proportions).all(1) & bool(self.data.key_by)
        catch = np.where(is_empty[:, None], 0.0, catch)  # so that it does not make its year's total unknown
        return Estimate(catch, self.proportions.scaled(catch.sum(1, keepdims=True)).errors)

    @cached_property
    def population(self) -> Population:
        if self.stored_population is not None:
            return self.stored_population
        sample = self.sample
        rows = sample.measured_rows
        counts = rows["count"].to_numpy()
        forward = None
        if self.method == "forward" and self.settings.get("pooled"):
            # The means must take their errors from the same pool of aged fish as the proportions did.
            forward = build_forward_key(sample.aged, sample.cells, sample.midpoints, years="pooled")
        key = AppliedKey(sample, self.estimates.given_length, forward)
        fish = lengths_and_ages(random_sample(sample.measured), key)
        has_no_errors = np.isnan(self.estimates.se)
        weights = fit_weights(sample)
        mean_weight = None
        if weights is not None:
            mean_weight = mean_weight_at_age(fish, weights, weights.in_bins(rows, counts, None), None)
        return Population(
            numbers=self.proportions.scaled(self.described_fish[:, None]),
            catch=self.catch,
            lengths=random_sample(sample.lengths),
            mean_length=mean_length_at_age(fish, length_in_bins(sample, rows, counts)).unknown_where(has_no_errors),
            mean_weight=mean_weight and mean_weight.unknown_where(has_no_errors),
        )

    def require_success(self, what: str) -> None:
        if not self.converged:
            raise FitError(f"Cannot give {what}. {self.warnings[0]}")


def key_columns(data: AgeLengthData) -> list[str]:
    """The columns for whose combinations P(length | age) is given. A survey's has its sexes together."""
    return [column for column in data.key_by if column != "sex" or not data.survey]


def inverse_of(sample: AgeLengthData, given_length: np.ndarray, columns: list[str]) -> np.ndarray:
    """P(bin | age) among the measured fish, for each combination of these columns, or as [age, bin] with none."""
    joint = np.nan_to_num(sample.measured[:, :, None] * given_length)
    if not columns:
        return normalize(joint.sum(0).T)
    group, groups = group_cells(sample.cells, columns)
    return normalize(sum_by(joint, group, len(groups)).swapaxes(1, 2))


def estimates_of(
    sample: AgeLengthData,
    shares: Estimate,
    catch: np.ndarray,
    given_length: np.ndarray,
    compositions: np.ndarray,
    columns: list[str],
) -> Estimates:
    """The estimates that follow from numbers at age.

    Args:
        sample: The raw fish, in the cells of the arrays.
        shares: The proportions, with their errors.
        catch: [cell, age].
        given_length: [cell, bin, age].
        compositions: [cell]: cells of one number have proportions that add up to one together.
        columns: The `key_columns`.
    """
    # An age with no fish has no standard error, so its interval comes from the size that the other ages imply.
    count = compositions.max() + 1
    aged = sum_by(sample.aged.sum((1, 2)) + sample.aged_only.sum(1), compositions, count)
    of_one_fish = sum_by((shares.value * (1 - shares.value)).sum(1), compositions, count)
    implied = divide(of_one_fish, sum_by((shares.se**2).sum(1), compositions, count), aged)
    lower, upper = proportion_interval(shares.value, shares.se, np.nan_to_num(implied)[compositions, None])
    key = inverse_of(sample, given_length, columns)
    return Estimates(shares.value, shares.se, lower, upper, catch, key, given_length)
