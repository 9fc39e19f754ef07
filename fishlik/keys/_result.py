"""The result of every key: arrays inside, tidy tables at the edge."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
import pandas as pd

from fishlik import files, report
from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, closed, data_state, restore_data, tally
from fishlik.engine import Fit, divide, labelled, to_arviz
from fishlik.errors import FitError, InputError, amount, runs, warn
from fishlik.files import ByYear, Source, read_by_year
from fishlik.keys._assign import assign_ages
from fishlik.keys._catalogue import KEYS
from fishlik.keys._check import check_years
from fishlik.keys._estimates import Covariance, Estimates, draw_proportions
from fishlik.keys._exports import Population, Rows, export_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Key: TypeAlias = Callable[..., "KeyResult"]


@dataclass(frozen=True)
class Likelihood:
    """A method's way from its result back to a `Fit`. Its `arrays` are saved with the result."""

    arrays: Mapping[str, np.ndarray]

    def fit(self, result: "KeyResult") -> Fit:
        raise NotImplementedError

    def covariance(self, result: "KeyResult") -> Covariance:
        """For a method whose covariance is too large to keep."""
        return result._covariance

    def gives_draws(self, result: "KeyResult") -> bool:
        """Whether the fit's own draws hold the proportions, and are sound."""
        return False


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
    _estimates: Estimates
    _covariance: Covariance
    _likelihood: Likelihood | None
    _refit: Key | None  # gives this result from `data` and the `settings`

    @cached_property
    def proportions(self) -> pd.DataFrame:
        """year, age, proportion, se, lower, upper. The interval is 95%, and empty where the method cannot say."""
        columns = {name: getattr(self._estimates, name) for name in ("se", "lower", "upper")}
        return self._tidy(("year", "age"), proportion=self._estimates.proportions, **columns)

    @cached_property
    def catch_at_age(self) -> pd.DataFrame:
        """year, age, count, se. Counts sum to the year's total in the lengths table, which is taken as known."""
        catch = self._estimates.catch
        return self._tidy(("year", "age"), count=catch, se=catch.sum(1, keepdims=True) * self._estimates.se)

    @cached_property
    def key(self) -> pd.DataFrame:
        """age, length, probability: P(length bin | age)."""
        return self._tidy(("age", "length"), probability=self._estimates.key)

    @cached_property
    def age_given_length(self) -> pd.DataFrame:
        """year, length, age, probability: P(age | length bin) in each year."""
        return self._tidy(("year", "length", "age"), probability=self._estimates.given_length)

    @cached_property
    def mean_length(self) -> pd.DataFrame:
        """year, age, length: the mean length of the measured fish that the key gives that age."""
        data = self.data
        fish = data.measured_rows
        summed = tally(data, fish.assign(count=fish["count"] * fish.length), "year", "length")
        lengths, fish = (
            np.einsum("kj,kji->ki", by_bin, self._estimates.given_length) for by_bin in (summed, data.measured)
        )
        return self._tidy(("year", "age"), length=divide(lengths, fish, np.nan))

    def check(self) -> pd.DataFrame:
        """The fit beside each year's own forward key, for the years with 50 aged fish or more.

        year, aged, gap (the share of fish aged differently), worst_age, its fitted and observed proportions and their
        z, and agrees. That allows for both errors and for the number of years and ages, and passes a gap under 0.02.
        """
        require_success(self, "a check")
        return pd.DataFrame(check_years(self.data, self._estimates, self.settings))

    def raised(self, total_catch: ByYear) -> Self:
        """The same result, with its catch-at-age raised to a total catch in numbers: a dict or a table, by year."""
        require_success(self, "a raised catch")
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
        catch = self._estimates.catch
        shares = divide(catch, catch.sum(1, keepdims=True), self._estimates.proportions)
        estimates = replace(self._estimates, catch=shares * totals.reindex(self.data.years).to_numpy()[:, None])
        tables = self.tables | {"total_catch": totals.rename_axis("year").reset_index(name="count")}
        return replace(self, warnings=(*self.warnings, *warnings), tables=tables, _estimates=estimates)

    @as_annotated
    def assign_ages(self, fish: Source | None = None, *, seed: int = 0) -> pd.DataFrame:
        """A row a fish, with an age drawn from the key. `fish` has year and length; by default it is the lengths table.

        Every fish stays in its bin, and each age's number in a bin is within one of what the key expects.
        """
        require_success(self, "ages")
        return assign_ages(self.data, self._estimates.given_length, fish, seed)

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
        require_success(self, "a covariance")
        parts = self._likelihood.covariance(self) if self._likelihood else self._covariance
        matrix, unknown = parts.matrix(*self._estimates.se.shape), np.isnan(self._estimates.se).ravel()
        matrix[unknown], matrix[:, unknown] = np.nan, np.nan
        labels = pd.MultiIndex.from_frame(self.proportions[["year", "age"]])
        return pd.DataFrame(matrix, index=labels, columns=labels)

    @as_annotated
    def draws(self, draws: int = 1000, *, chains: int = 4, seed: int = 0) -> Any:
        """Draws for ArviZ from the normal approximation, labelled by year, age and length."""
        if self._likelihood and self._likelihood.gives_draws(self):
            return self.likelihood().draws(draws, chains=chains, seed=seed)
        if np.isnan(covariance := self.covariance().to_numpy()).all():
            raise FitError("This result has no standard errors to draw from. Bootstrap it first.")
        sample = {"proportions": draw_proportions(self._estimates, covariance, (chains, draws), seed)}
        attributes = {"method": "normal approximation in the log-ratios"}
        return to_arviz({"posterior": sample}, self._labels, {"proportions": ["year", "age"]}, attributes)

    def likelihood(self) -> Fit:
        """The method's own `Fit`, to profile, to derive quantities from, or to sample by NUTS."""
        require_success(self, "the likelihood")
        if not self._likelihood:
            raise FitError(
                f"This {self.method} result has no one likelihood to work with. Either its method has none, or it was "
                "bootstrapped, or it is from a key of your own and was saved: fit that again."
            )
        return labelled(self._likelihood.fit(self), self._labels)

    def summary(self) -> str:
        """The fit in a few lines, and the proportions as a year by age table."""
        lines = self._headlines()
        if self.converged and self.proportions.se.isna().all():
            lines.append("There are no standard errors: a bootstrap gives them.")
        return "\n".join([*lines, "", "Proportions at age", self._wide().to_string()])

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
        month: int = 7,
        two_sexes: bool = False,
    ) -> Path:
        """Write the tables, report.html and fit.json, all or none. `fishlik.load` reads the result back.

        `exports` adds "lowestoft" (cn.dat, for SAM and FLR) and "ss3" (Stock Synthesis rows of age compositions, and of
        ages at length). The other options are for those rows; `two_sexes` pads them for a two-sex model.
        """
        if exports:
            require_success(self, "an export")
        texts, warnings = export_files(
            self.data,
            Population.of_key(self.data, self._estimates),
            self.method,
            self.settings,
            exports,
            Rows(fleet, month, two_sexes),
        )
        shown = replace(self, warnings=(*self.warnings, *warnings))
        page = shown._page("Age composition", [*self._headlines(), *self.data.notes], self._sections())
        tables = {"proportions": self.proportions, "catch_at_age": self.catch_at_age, "key": self.key} | self.tables
        return files.save(folder, "ages", self._state(), shown._facts(), tables, texts | {"report.html": page.html()})

    def _repr_html_(self) -> str:
        return self._page("", self._headlines(), [report.Section("", table=self._wide().reset_index())]).snippet()

    def __repr__(self) -> str:
        return f"<KeyResult: {'; '.join(self._headlines()[:3])}; {len(self.warnings)} warnings>"

    def _wide(self) -> pd.DataFrame:
        """The proportions as text, by year and age."""
        text = np.where(np.isnan(self._estimates.proportions), "-", np.char.mod("%.3f", self._estimates.proportions))
        ages = [f"{age}{'+' * int(age == self.data.plus_group)}" for age in self.data.ages]
        return pd.DataFrame(text, pd.Index(self.data.years, name="year"), ages)

    def _headlines(self) -> list[str]:
        data = self.data
        lines = [
            f"Method: {self.method}" + ("" if self.converged else ". THE FIT FAILED: these numbers are not estimates"),
            f"{amount(data.aged_rows['count'].sum())} aged fish in {data.aged_rows.year.nunique()} of "
            f"{len(data.years)} years, {amount(data.lengths.sum())} in the lengths table, {len(data.ages)} ages, "
            f"{len(data.edges) - 1} length bins",
        ]
        if np.isfinite(self.loglik):
            dispersion = f", dispersion {self.dispersion:.2f}" if np.isfinite(self.dispersion) else ""
            lines.append(f"Log-likelihood {self.loglik:.3f}, largest gradient {self.max_gradient:.1e}{dispersion}")
        if len(maxima := self.tables.get("maxima", pd.DataFrame())) and "starts_run" in self._statistics:
            found = "1 maximum" if len(maxima) == 1 else f"{len(maxima)} maxima"
            lines.append(
                f"{self._statistics['starts_run']:.0f} starts found {found}; {maxima.times_found[0]} reached the best"
            )
        return lines

    def _page(self, title: str, lines: list[str], sections: "list[report.Section]") -> "report.Page":
        settings, cited = self.data.settings | self.settings, KEYS.citations([self.method])
        return report.Page(title, self.warnings, lines, sections, settings, cited, not self.converged, self.data.ledger)

    def _sections(self) -> "list[report.Section]":
        table = report.Section("Proportions at age", table=self._wide().reset_index())
        return [*report.age_sections(age_tables(self)), table]

    def _facts(self) -> dict[str, Any]:
        """What fit.json says of it."""
        facts: dict[str, Any] = {"method": self.method, "converged": self.converged, "loglik": self.loglik}
        facts |= {"max_gradient": self.max_gradient} | self._statistics
        if len(maxima := self.tables.get("maxima", pd.DataFrame())) and "starts_run" in facts:
            found = {"maxima_found": len(maxima), "times_best_found": maxima.times_found[0]}
            facts |= {"starts_run": int(facts["starts_run"])} | found
        settings = self.data.settings | self.settings
        return facts | {
            "settings": settings,
            "ledger": self.data.ledger,
            "notes": self.data.notes,
            "warnings": self.warnings,
        }

    def _state(self) -> dict[str, Any]:
        """What `restore_key` takes. Each name here is part of the saved format."""
        parts = vars(self._estimates) | vars(self._covariance)
        arrays = {name: array for name, array in parts.items() if array is not None}
        arrays |= {
            f"counts.{name}": array for name, array in (self._likelihood.arrays if self._likelihood else {}).items()
        }
        public = {name: getattr(self, name) for name in ("method", "converged", "settings", "warnings", "tables")}
        return public | {"statistics": self._statistics, "arrays": arrays, "data": data_state(self.data)}

    @property
    def _labels(self) -> dict[str, np.ndarray]:
        return {"year": self.data.years, "age": self.data.ages, "length": self.data.edges[:-1]}

    def _tidy(self, axes: tuple[str, ...], **columns: np.ndarray) -> pd.DataFrame:
        grids = np.meshgrid(*(self._labels[axis] for axis in axes), indexing="ij")
        return pd.DataFrame(
            {name: array.ravel() for name, array in (dict(zip(axes, grids, strict=True)) | columns).items()}
        )


def require_success(result: KeyResult, what: str) -> None:
    if not isinstance(result, KeyResult):
        raise InputError(f"A key must return the result of fishlik.key_result(...), not a {type(result).__name__}.")
    if not result.converged:
        raise FitError(f"Cannot give {what}. {result.warnings[0]}")


def age_tables(result: KeyResult) -> "report.AgeTables":
    """What the plots take."""
    data, estimates = result.data, result._estimates
    width = np.broadcast_to(np.diff(closed(data.edges)), data.measured.shape)
    fitted = {} if estimates.fitted_lengths is None else {"fitted": estimates.fitted_lengths}
    return report.AgeTables(
        result.proportions.assign(catch=estimates.catch.ravel(), aged=(data.aged.sum(1) + data.aged_only).ravel()),
        result.key.assign(aged=data.aged.sum(0).T.ravel()),
        result._tidy(("year", "length"), width=width, measured=data.measured, aged=data.aged.sum(2), **fitted),
        result.tables | ({"check": result.check()} if result.converged else {}),
        data.plus_group,
        has_failed=not result.converged,
    )


def restore_key(state: dict[str, Any]) -> KeyResult:
    """A key of the user's own comes back without its function and its `Fit`: a saved result never names code to run."""
    arrays, method = state["arrays"], KEYS.methods.get(state["method"])
    counts = {name.removeprefix("counts."): array for name, array in arrays.items() if name.startswith("counts.")}

    def parts(kind: Any) -> Any:
        return kind(**{field.name: arrays[field.name] for field in fields(kind) if field.name in arrays})

    return KeyResult(
        method=state["method"],
        data=restore_data(state["data"]),
        converged=state["converged"],
        settings=state["settings"],
        warnings=tuple(state["warnings"]),
        tables=state["tables"],
        _statistics=state["statistics"],
        _estimates=parts(Estimates),
        _covariance=parts(Covariance),
        _likelihood=KEYS.find(method.likelihood)(counts) if counts and method and method.likelihood else None,
        _refit=KEYS.get(state["method"]),
    )
