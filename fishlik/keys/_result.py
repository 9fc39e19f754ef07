"""The result of every key: arrays inside, tidy tables at the edge."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from fishlik._errors import FitError, amount, runs, warn
from fishlik.data._age_length import AgeLengthData
from fishlik.data._by_year import ByYear, read_by_year
from fishlik.data._table import Source
from fishlik.engine._arrays import divide
from fishlik.engine._fit import Fit
from fishlik.engine._runtime import compiled
from fishlik.keys._assign import assign_ages
from fishlik.keys._fial_information import Point, covariance_factors

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class KeyResult:
    """Age compositions from any method. `length` is a bin's lower edge, and the plus group goes by its first age.

    Attributes:
        method: Its name, as `fishlik ages --method` takes it.
        data: What was fitted.
        converged: False if the fit failed. Its numbers are then not estimates, and it has no standard errors.
        settings: The options that were used.
        warnings: What to know before trusting the result.
        tables: What only this method has, by name, such as "maxima".
    """

    method: str
    data: AgeLengthData
    converged: bool
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    tables: dict[str, pd.DataFrame]
    _statistics: dict[str, float]
    # proportions, se, lower, upper and catch [year, age]; key [age, bin]; given_length [year, bin, age]; fitted_lengths
    # [year, bin], if the method models them; and, for the
    # covariance, the `counts.*` of the combined likelihood, or any of `within` a year [year, age, age], a root `shared`
    # among years [year, age, :], and a pooled key's `bin_covariance` [bin, age, age] with its `bin_share` [year, bin].
    _arrays: dict[str, np.ndarray]

    @cached_property
    def proportions(self) -> pd.DataFrame:
        """year, age, proportion, se, lower, upper. The interval is 95%, and empty where the method cannot say."""
        columns = {name: self._arrays[name] for name in ("se", "lower", "upper")}
        return self._tidy(("year", "age"), proportion=self._arrays["proportions"], **columns)

    @cached_property
    def catch_at_age(self) -> pd.DataFrame:
        """year, age, count, se. Counts sum to the year's total in the lengths table, which is taken as known."""
        catch = self._arrays["catch"]
        return self._tidy(("year", "age"), count=catch, se=catch.sum(1, keepdims=True) * self._arrays["se"])

    @cached_property
    def key(self) -> pd.DataFrame:
        """age, length, probability: P(length bin | age)."""
        return self._tidy(("age", "length"), probability=self._arrays["key"])

    @cached_property
    def age_given_length(self) -> pd.DataFrame:
        """year, length, age, probability: P(age | length bin) in each year."""
        return self._tidy(("year", "length", "age"), probability=self._arrays["given_length"])

    @cached_property
    def mean_length(self) -> pd.DataFrame:
        """year, age, length: the mean length of the measured fish that the key gives that age."""
        data = self.data
        rows = [
            data._length_rows,
            *([] if data._design.lengths_include_aged else [data._aged_rows.dropna(subset="length")]),
        ]
        summed = sum(data._count(fish.assign(count=fish["count"] * fish.length), "year", "length") for fish in rows)
        lengths, fish = (
            np.einsum("kj,kji->ki", by_bin, self._arrays["given_length"]) for by_bin in (summed, data._measured)
        )
        return self._tidy(("year", "age"), length=divide(lengths, fish, np.nan))

    def raised(self, total_catch: ByYear) -> Self:
        """The same result, with its catch-at-age raised to a total catch in numbers: a dict or a table, by year."""
        self._require_success("a raised catch")
        totals = pd.Series(read_by_year(total_catch, "total_catch"), dtype=float)
        warnings = [
            f"{message} {runs(years)}, so there is no catch-at-age for it."
            for message, years in [
                ("No total catch was given for", np.setdiff1d(self.data.years, totals.index)),
                ("No fish were sampled in", np.setdiff1d(totals.index, self.data.years)),
            ]
            if len(years)
        ]
        warn(*warnings)
        catch = self._arrays["catch"]
        shares = divide(catch, catch.sum(1, keepdims=True), self._arrays["proportions"])
        arrays = self._arrays | {"catch": shares * totals.reindex(self.data.years).to_numpy()[:, None]}
        tables = self.tables | {"total_catch": totals.rename_axis("year").reset_index(name="count")}
        return replace(self, warnings=(*self.warnings, *warnings), tables=tables, _arrays=arrays)

    def assign_ages(self, fish: Source | None = None, *, seed: int = 0) -> pd.DataFrame:
        """A row a fish, with an age drawn from the key. `fish` has year and length; by default it is the lengths table.

        Every fish stays in its bin, and each age's number in a bin is within one of what the key expects.
        """
        self._require_success("ages")
        return assign_ages(self.data, self._arrays["given_length"], fish, seed)

    @property
    def loglik(self) -> float:
        """NaN for a method that has no likelihood."""
        return self._statistics.get("loglik", np.nan)

    @property
    def max_gradient(self) -> float:
        return self._statistics.get("max_gradient", np.nan)

    @property
    def dispersion(self) -> float:
        """What the variances were multiplied by."""
        return self._statistics.get("dispersion", np.nan)

    def covariance(self) -> pd.DataFrame:
        """The covariance of all proportions, indexed both ways by year and age. Zero at a boundary."""
        self._require_success("a covariance")
        years, ages = self._arrays["se"].shape
        if self._counts:
            point = Point(self._arrays["key"], self._arrays["proportions"])
            within, shared = compiled(covariance_factors)(point, self._counts)
            within, shared = within * self.dispersion, shared * np.sqrt(self.dispersion)
        else:
            within = self._arrays.get("within", np.zeros((years, ages, ages)))
            shared = self._arrays.get("shared", np.zeros((years, ages, 0)))
        shared = shared.reshape(years * ages, -1)
        matrix, unknown = shared @ shared.T, np.isnan(self._arrays["se"]).ravel()
        if "bin_share" in self._arrays:
            share = np.nan_to_num(self._arrays["bin_share"])
            matrix += np.einsum("kj,lj,jab->kalb", share, share, self._arrays["bin_covariance"], optimize=True).reshape(
                matrix.shape
            )
        matrix.reshape(years, ages, years, ages)[np.arange(years), :, np.arange(years)] += within
        matrix[unknown], matrix[:, unknown] = np.nan, np.nan
        labels = pd.MultiIndex.from_frame(self.proportions[["year", "age"]])
        return pd.DataFrame(matrix, index=labels, columns=labels)

    def draws(self, draws: int = 1000, *, chains: int = 4, seed: int = 0) -> Any:
        """Draws for ArviZ from the normal approximation, labelled by year, age and length."""
        from fishlik.keys import _draws

        return _draws.draws(self, draws, chains, seed)

    def likelihood(self) -> Fit:
        """A fial or inverse result as a `Fit`, to profile, to derive quantities from, or to sample by NUTS."""
        from fishlik.keys import _draws

        return _draws.likelihood(self)

    def summary(self) -> str:
        """The fit in a few lines, and the proportions as a year by age table."""
        lines = self._headlines()
        if self.converged and self.proportions.se.isna().all():
            lines.append("There are no standard errors: a bootstrap gives them.")
        return "\n".join([*lines, "", "Proportions at age", self._wide().to_string()])

    def plot(self) -> "Figure":
        """Each year's composition, with intervals. `fishlik.plots` has more."""
        from fishlik.report._key_plots import compositions

        return compositions(self)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        exports: Sequence[str] = (),
        fleet: int = 1,
        month: int = 7,
        two_sexes: bool = False,
    ) -> Path:
        """Write the tables, report.html and fit.json, all or none. `fishlik.load` reads the result back.

        `exports` adds "lowestoft" (cn.dat, for SAM and FLR) and "ss3" (Stock Synthesis rows of age compositions, and of
        ages at length). The other options are for those rows; `two_sexes` pads them for a two-sex model.
        """
        from fishlik.report._exports import export_files
        from fishlik.report._save import save_key

        return save_key(self, Path(folder), *export_files(self, exports, fleet, month, two_sexes))

    def _repr_html_(self) -> str:
        from fishlik.report._html import snippet

        return snippet(self)

    def __repr__(self) -> str:
        return f"<KeyResult: {'; '.join(self._headlines()[:3])}; {len(self.warnings)} warnings>"

    def _wide(self) -> pd.DataFrame:
        """The proportions as text, by year and age."""
        text = np.where(np.isnan(self._arrays["proportions"]), "-", np.char.mod("%.3f", self._arrays["proportions"]))
        ages = [f"{age}{'+' * int(age == self.data.plus_group)}" for age in self.data.ages]
        return pd.DataFrame(text, pd.Index(self.data.years, name="year"), ages)

    def _headlines(self) -> list[str]:
        data = self.data
        lines = [
            f"Method: {self.method}" + ("" if self.converged else ". THE FIT FAILED: these numbers are not estimates"),
            f"{amount(data._aged_rows['count'].sum())} aged fish in {data._aged_rows.year.nunique()} of "
            f"{len(data.years)} years, {amount(data._lengths.sum())} in the lengths table, {len(data.ages)} ages, "
            f"{len(data.edges) - 1} length bins",
        ]
        if np.isfinite(self.loglik):
            dispersion = f", dispersion {self.dispersion:.2f}" if np.isfinite(self.dispersion) else ""
            lines.append(f"Log-likelihood {self.loglik:.3f}, largest gradient {self.max_gradient:.1e}{dispersion}")
        if len(maxima := self.tables.get("maxima", pd.DataFrame())):
            found = "1 maximum" if len(maxima) == 1 else f"{len(maxima)} maxima"
            lines.append(
                f"{self._statistics['starts_run']:.0f} starts found {found}; {maxima.times_found[0]} reached the best"
            )
        return lines

    @property
    def _counts(self) -> Mapping[str, np.ndarray]:
        return {
            name.removeprefix("counts."): array for name, array in self._arrays.items() if name.startswith("counts.")
        }

    def _tidy(self, axes: tuple[str, ...], **columns: np.ndarray) -> pd.DataFrame:
        labels = {"year": self.data.years, "age": self.data.ages, "length": self.data.edges[:-1]}
        grids = np.meshgrid(*(labels[axis] for axis in axes), indexing="ij")
        return pd.DataFrame(
            {name: array.ravel() for name, array in (dict(zip(axes, grids, strict=True)) | columns).items()}
        )

    def _require_success(self, what: str) -> None:
        if not self.converged:
            raise FitError(f"Cannot give {what}. {self.warnings[0]}")
