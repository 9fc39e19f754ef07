"""One method fitted to each group of fish: each sex, area or fleet."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from fishlik._errors import FitError, InputError, quiet, warn
from fishlik.data._age_length import AgeLengthData
from fishlik.data._load import check_subtraction
from fishlik.engine._progress import progress
from fishlik.keys._methods import Method, find_method
from fishlik.keys._result import KeyResult


@dataclass(frozen=True, eq=False, repr=False)
class GroupedResult:
    """The tables of a `KeyResult` with the group's columns in front. Groups that failed are only in `status`.

    Attributes:
        fits: Each successful group's own result, by its tuple of labels.
        status: A row a group: "ok", or why it failed.
        warnings: Every group's, each with its labels.
    """

    fits: dict[tuple[Any, ...], KeyResult]
    status: pd.DataFrame
    warnings: tuple[str, ...]

    @property
    def by(self) -> list[str]:
        """The columns that label the groups."""
        return list(self.status.columns[:-1])

    @cached_property
    def proportions(self) -> pd.DataFrame:
        return self._stacked("proportions")

    @cached_property
    def catch_at_age(self) -> pd.DataFrame:
        return self._stacked("catch_at_age")

    @cached_property
    def key(self) -> pd.DataFrame:
        return self._stacked("key")

    @cached_property
    def age_given_length(self) -> pd.DataFrame:
        return self._stacked("age_given_length")

    def summary(self) -> str:
        """The status of each group, and the summary of each fit."""
        fits = [f"{group_name(self.by, labels)}\n{fit.summary()}" for labels, fit in self.fits.items()]
        return "\n\n".join([self.status.to_string(index=False), *fits])

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the tables, status.csv, report.html and fit.json, all or none. `fishlik.load` reads the result back."""
        from fishlik.report._save import save_groups

        return save_groups(self, Path(folder))

    def _repr_html_(self) -> str:
        from fishlik.report._html import snippet

        return snippet(self)

    def __repr__(self) -> str:
        return f"<GroupedResult: {len(self.fits)} of {len(self.status)} groups fitted>"

    def _stacked(self, name: str) -> pd.DataFrame:
        self._require_success("a table")
        tables = {labels: getattr(fit, name) for labels, fit in self.fits.items()}
        return pd.concat(tables, names=self.by).reset_index(self.by).reset_index(drop=True)

    def _require_success(self, what: str) -> None:
        if not self.fits:
            raise FitError(f"Cannot give {what}: every group failed. {self.status.status.iloc[0]}")


def fit_groups(data: AgeLengthData, method: str | Method = "fial", **options: Any) -> GroupedResult:
    """Fit a method, with its `options`, to each group of `age_length_data(..., by=...)`. A failure spoils no other."""
    estimator, by = find_method(method), data._design.by
    if not by:
        raise InputError("These data have no groups. Name the columns with age_length_data(..., by=...).")
    groups, fits, rows, warnings = list(data._groups()), {}, [], list[str]()
    with progress("Fitting groups", len(groups)) as advance, quiet():
        for labels, aged, lengths in groups:
            try:
                own = AgeLengthData._of(aged, lengths, replace(data._design, by=()))
                check_subtraction(own)
                fit = estimator(own, **options)
                fit._require_success("an estimate")
                fits[labels], status, messages = fit, "ok", fit.warnings
            except (InputError, FitError) as error:
                status = str(error)
                messages = (f"No estimate for its {lengths['count'].sum():,.0f} measured fish. {error}",)
            rows.append((*labels, status))
            warnings += [f"{group_name(by, labels)}: {message}" for message in messages]
            advance(1)
    warn(*warnings)
    return GroupedResult(fits, pd.DataFrame(rows, columns=[*by, "status"]), (*data.warnings, *warnings))


def group_name(by: Sequence[str], labels: tuple[Any, ...]) -> str:
    return ", ".join(f"{column} {label}" for column, label in zip(by, labels, strict=True))
