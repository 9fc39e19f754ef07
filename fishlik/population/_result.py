"""The result of every key, whether of a sample, a survey or a fishery: a view of a `Record` as tidy tables."""

import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fishlik import report
from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, label_text
from fishlik.engine import Fit, divide, labelled, to_arviz
from fishlik.errors import FitError, InputError
from fishlik.files import ByYear, Source, read_total_catch
from fishlik.population import _page, _saving, _summary, _tables, _totals
from fishlik.population._assign import assign_ages
from fishlik.population._exports import ExportOptions
from fishlik.population._record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS_AT_A_TIME = 100


class KeyResult:
    """Age compositions and catch at age, from any method.

    Every table begins with the columns of its cell: the year, and any `key_by` columns and sex. `length` is a bin's
    lower edge, and the plus group goes by its first age. A cell with no estimate has NaN.

    Examples:
        >>> tables = fl.example_fishery(years=2)
        >>> data = fl.age_length_data(tables["aged"], tables["lengths"], key_by="quarter", bin_width=3, plus_group=8)
        >>> fit = fl.forward_key(data)
        >>> list(fit.catch_at_age), list(fit.total().catch_at_age)
        (['year', 'quarter', 'age', 'count', 'se'], ['year', 'age', 'count', 'se'])
    """

    def __init__(self, record: Record | Callable[[], Record]) -> None:
        """For a fit that converged, a batch may give a function that makes the record when it is first needed."""
        self._source = record

    @property
    def _record(self) -> Record:
        source = self._source
        if not isinstance(source, Record):
            source = self._source = source()
        return source

    @property
    def method(self) -> str:
        """Its name, as `fishlik ages --method` takes it."""
        return self._record.method

    @property
    def data(self) -> AgeLengthData:
        """What was fitted."""
        return self._record.data

    @property
    def converged(self) -> bool:
        """False if the fit failed. Its numbers are then not estimates, and it has no standard errors."""
        return not isinstance(self._source, Record) or self._source.converged

    @property
    def settings(self) -> dict[str, Any]:
        """The options that were used."""
        return self._record.settings

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before trusting the result."""
        return self._record.warnings

    @property
    def ledger(self) -> tuple[dict[str, Any], ...]:
        """That of the data, and then of the key or the population: the fish left out, and those filled in by rule."""
        return self._record.ledger

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """What only this method or design has, by name, such as "maxima" or "sum_of_products"."""
        return self._record.tables

    @property
    def loglik(self) -> float:
        """NaN for a method that has no likelihood."""
        return self._record.statistics.get("loglik", np.nan)

    @property
    def max_gradient(self) -> float:
        """The largest entry of the gradient at the maximum."""
        return self._record.statistics.get("max_gradient", np.nan)

    @property
    def dispersion(self) -> float:
        """What the variances were multiplied by."""
        return self._record.statistics.get("dispersion", np.nan)

    @cached_property
    def proportions(self) -> pd.DataFrame:
        """The cell, age, proportion, se, and lower and upper 95% limits.

        Each cell's add up to one; with `sex`, the sexes of a cell do so together. In a plain sample they describe all
        the measured fish, aged or not. With hauls, landings or sexes they are the shares of `catch_at_age`.
        """
        return _tables.proportions(self._record)

    @cached_property
    def catch_at_age(self) -> pd.DataFrame:
        """The cell, age, count and se.

        In a plain sample the counts add up to the lengths table, whose total is taken as known. With hauls or landings
        they are numbers in the population, and the standard errors include those of the totals.
        """
        return _tables.catch_at_age(self._record)

    @cached_property
    def catch_at_length(self) -> pd.DataFrame:
        """The cell, length, count and se."""
        return _tables.catch_at_length(self._record)

    @cached_property
    def key(self) -> pd.DataFrame:
        """Any `key_by` columns, age, length and probability: P(length bin | age), over all years."""
        return _tables.key(self._record)

    @cached_property
    def age_given_length(self) -> pd.DataFrame:
        """The cell, length, age and probability: P(age | length bin, cell)."""
        return _tables.age_given_length(self._record)

    @cached_property
    def mean_length(self) -> pd.DataFrame:
        """The cell, age, length and se: the mean length of the fish that the key gives that age."""
        return _tables.mean_length(self._record)

    @cached_property
    def weight_at_age(self) -> pd.DataFrame:
        """The cell, age, weight and se: the mean weight of the fish that the key gives that age.

        Raises:
            FitError: If no fish was weighed, or `age_length_data` was not told of the weights.
        """
        return _tables.weight_at_age(self._record)

    def total(self, by: str | Sequence[str] = ()) -> "KeyResult":
        """Add up each year's cells, with their covariance carried through.

        Args:
            by: The cell columns to keep apart, such as "quarter" or "sex". By default there is one cell per year.

        Returns:
            A result like this one, with fewer cells.

        Raises:
            InputError: If the cells have no such column.
            FitError: If the fit failed.
        """
        self._record.require_success("a total")
        return result_of(_totals.total(self._record, [by] if isinstance(by, str) else list(by or ())))

    def check(self) -> pd.DataFrame:
        """Set the fit beside each cell's own forward key, for the cells with 50 aged fish or more.

        Returns:
            The cell, its aged fish, gap (half the summed difference between the two compositions), worst_age, its
            fitted and observed proportions and their z, and agrees. That allows for both errors and for the number of
            cells and ages, and passes a difference under 0.02.
        """
        record = self._record
        record.require_success("a check")
        return _totals.check_table(record)

    def raised(self, total_catch: ByYear) -> "KeyResult":
        """Raise the catch at age to a known total catch.

        Args:
            total_catch: Numbers of fish by year, as a dict or a table. A year's cells keep their shares of it. To raise
                each cell to its own landings, give those to `age_length_data` as `strata`.

        Returns:
            The same result with the new catch at age. A year with no total has none.
        """
        self._record.require_success("a raised catch")
        table = read_total_catch(total_catch)
        totals = pd.Series(table.frame["count"].to_numpy(), table.frame.year.to_numpy())
        return result_of(_totals.raised(self._record, totals, table.warnings))

    @as_annotated
    def assign_ages(self, fish: Source | None = None, *, seed: int = 0) -> pd.DataFrame:
        """Give each fish an age drawn from the key. Each age's number in a bin is within one of what the key expects.

        Args:
            fish: A table with the cell's columns and length. By default, the lengths table.
            seed: The same seed gives the same ages.

        Returns:
            One row per fish, with its age.
        """
        self._record.require_success("ages")
        return assign_ages(self._record.sample, self._record.estimates.given_length, fish, seed)

    def covariance(self) -> pd.DataFrame:
        """The covariance of all the proportions, indexed both ways by cell and age. Zero at a boundary."""
        self._record.require_success("a covariance")
        labels = pd.MultiIndex.from_frame(self.proportions.loc[:, :"age"])
        return pd.DataFrame(self._record.proportions.covariance(), index=labels, columns=labels)

    @as_annotated
    def draws(self, draws: int = 1000, *, chains: int = 4, seed: int = 0) -> Any:
        """Draw the proportions from their normal approximation, in the log-ratios.

        Args:
            draws: The number in each chain.
            chains: The number of chains, which are independent.
            seed: For the random numbers.

        Returns:
            ArviZ's data, labelled by year and age, or by cell and age where a year has several cells.

        Raises:
            FitError: If the result has no standard errors.
        """
        record = self._record
        record.require_success("draws")
        if record.likelihood and record.likelihood.gives_draws(record):
            return self.likelihood().draws(draws, chains=chains, seed=seed)
        if np.isnan(record.estimates.se).all():
            raise FitError("This result has no standard errors to draw from. Bootstrap it first.")
        proportions = _draw_proportions(record, chains * draws, seed)
        sample = {"proportions": proportions.reshape(chains, draws, *proportions.shape[1:])}
        axes = ["cell" if record.sample.key_by else "year", "age"]
        attributes = {"method": "normal approximation in the log-ratios"}
        return to_arviz({"posterior": sample}, self._coordinates(), {"proportions": axes}, attributes)

    def likelihood(self) -> Fit:
        """The method's own `Fit`, to profile, to derive quantities from, or to sample by NUTS.

        Raises:
            FitError: If the result does not rest on one likelihood.
        """
        record = self._record
        record.require_success("the likelihood")
        if not record.likelihood:
            raise FitError(
                f"This {self.method} result has no one likelihood to work with. Either its method has none, or it was "
                "bootstrapped, raised or joined from several fits, or it is from a key of your own and was saved: fit "
                "that again."
            )
        return labelled(record.likelihood.fit(record), self._coordinates())

    def summary(self) -> str:
        """The report's verdict, the fit in a few lines, and each year's proportions at age."""
        return _summary.summary(self._record)

    def plot(self) -> "Figure":
        """Each year's composition, with intervals. `fishlik.plots` has more."""
        return report.compositions(age_tables(self))

    @as_annotated
    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        exports: Sequence[str] = (),
        fleet: int = 1,
        month: int | None = None,
        two_sexes: bool | None = None,
        title: str | None = None,
    ) -> Path:
        """Write the tables, report.html and fit.json, all or none. `fishlik.load` reads the result back.

        Args:
            folder: It is made if need be. Only an earlier result's own files in it are replaced.
            exports: Files for assessment models, from the annual totals: "lowestoft" (catch numbers and weights, for
                SAM and FLR), "tuning" (SAM's survey file) and "ss3" (rows for Stock Synthesis).
            fleet: That of Stock Synthesis's rows.
            month: That of those rows, 7 by default. A tuning file takes it in place of the season in the tables.
            two_sexes: Whether the rows are for a two-sex model. By default, if the result has both sexes.
            title: The name of the stock, for the report.

        Returns:
            The folder.

        Raises:
            InputError: If the folder cannot be written, or an export needs what the result lacks.
        """
        return _saving.save(self._record, folder, exports, ExportOptions(fleet, month, two_sexes), title)

    def _repr_html_(self) -> str:
        return _summary.snippet(self._record)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {'; '.join(_summary.headlines(self._record)[:3])}; {len(self.warnings)} warnings>"
        )

    def _coordinates(self) -> dict[str, Any]:
        sample = self._record.sample
        coordinates = {"year": sample.years, "age": sample.ages, "length": sample.edges[:-1]}
        if sample.key_by:
            coordinates["cell"] = np.array([label_text(labels) for labels in sample.cells.to_dict("records")])
            coordinates["year"] = coordinates["cell"]  # a key of the user's own may call its first axis that
        return coordinates


class SurveyResult(KeyResult):
    """The result for data with hauls, landings, sexes or weights: a `KeyResult` with a few more ways to read it.

    Without `key_by` its tables always have a sex column, which holds "U" if the sexes were not asked for.
    """

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """All its tables by name: those by age and length, the design, the sample sizes and any sum of products."""
        return _tables.by_age(self._record) | self._record.tables

    @property
    def design(self) -> pd.DataFrame:
        """A row for each year and stratum: its hauls, fish measured and aged, and number, filled in or left out."""
        return self._record.tables["design"]

    @property
    def sample_sizes(self) -> pd.DataFrame:
        """year, kind ("age" or "length"), sex ("all" has them pooled), input_n, and the fish and hauls sampled."""
        return self._record.tables["sample_sizes"]

    @cached_property
    def pooled(self) -> KeyResult:
        """Each year's composition with the sexes together. It is the same as `total()`."""
        return self.total()

    @cached_property
    def by_sex(self) -> dict[str, KeyResult]:
        """The same for each sex that has fish. Empty unless there are two or more."""
        record = self._record
        fish = self.catch_at_age.groupby("sex")["count"].sum() if len(record.sexes) > 1 else {}
        return {sex: KeyResult(_totals.one_sex(record, sex)) for sex in record.sexes if fish.get(sex, 0) > 0}


def result_of(record: Record) -> KeyResult:
    return SurveyResult(record) if record.data.survey else KeyResult(record)


def record_of(result: KeyResult) -> Record:
    """The arrays behind a result, for the tools that build on one."""
    if not isinstance(result, KeyResult):
        raise InputError(f"A key must return the result of fishlik.key_result(...), not a {type(result).__name__}.")
    return result._record


def require_success(result: KeyResult, what: str) -> None:
    record_of(result).require_success(what)


def age_tables(result: KeyResult) -> "report.AnnualAges":
    """What the plots take."""
    return _page.age_tables(record_of(result))


def _draw_proportions(record: Record, count: int, seed: int) -> np.ndarray:
    """[draw, cell, age]"""
    random = np.random.default_rng(seed)
    error = record.proportions.joined()
    batches = np.array_split(np.arange(count), -(-count // _DRAWS_AT_A_TIME))
    noise = np.hstack([error @ random.normal(size=(error.shape[1], len(batch))) for batch in batches]).T
    proportions = record.estimates.proportions.reshape(record.composition_of_cell.max() + 1, -1)
    relative = divide(noise.reshape(count, *proportions.shape), proportions * (proportions > 1e-9))
    drawn = proportions * np.exp(relative - relative.max(-1, keepdims=True))
    drawn = divide(drawn, drawn.sum(-1, keepdims=True), np.nan).reshape(count, *record.estimates.se.shape)
    return np.where(np.isnan(record.estimates.se), np.nan, drawn)
