"""One method fitted to each group of fish: each sex, area or fleet."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from fishlik import files, report
from fishlik.data import AgeLengthData, groups, one_group
from fishlik.errors import FitError, InputError, warn
from fishlik.keys._catalogue import find_key
from fishlik.keys._many import attempt, fit_each
from fishlik.keys._result import Key, KeyResult, require_success, restore_key

_MOST_SHOWN = 12  # groups in the report


@dataclass(frozen=True, eq=False, repr=False)
class GroupedResult:
    """The tables of a `KeyResult` with the group's columns in front. Groups that failed are only in `status`.

    Attributes:
        fits: Each successful group's own result, by its tuple of labels.
        status: A row a group: "ok", or why it failed.
        warnings: Every group's, each with its labels.
        ledger: That of the data, before they were split.
    """

    fits: dict[tuple[Any, ...], KeyResult]
    status: pd.DataFrame
    warnings: tuple[str, ...]
    ledger: tuple[dict[str, Any], ...] = ()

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
        tables = {name: getattr(self, name) for name in ("proportions", "catch_at_age", "key", "status")}
        each = [{"group": labels} | fit._facts() for labels, fit in self.fits.items()]
        facts = {
            "by": self.by,
            "converged": len(each) == len(self.status),
            "groups": each,
            "ledger": self.ledger,
            "warnings": self.warnings,
        }
        fits = [[labels, fit._state()] for labels, fit in self.fits.items()]
        state = {"fits": fits, "status": self.status, "ledger": self.ledger, "warnings": self.warnings}
        return files.save(folder, "groups", state, facts, tables, {"report.html": self._page().html()})

    def _page(self) -> "report.Page":
        sections, fits = [report.Section("Groups", table=self.status)], list(self.fits.items())
        for labels, fit in fits[:_MOST_SHOWN]:
            heading = report.Section(group_name(self.by, labels), ". ".join(fit._headlines()) + ".", is_heading=True)
            sections += [heading, *fit._sections()]
        shown = f", and the first {_MOST_SHOWN} are shown" if len(fits) > _MOST_SHOWN else ""
        lines = [f"{len(fits):,} of {len(self.status):,} groups were fitted{shown}"]
        return replace(
            fits[0][1]._page("Age composition by group", lines, sections), warnings=self.warnings, ledger=self.ledger
        )

    def _repr_html_(self) -> str:
        return report.Page("", self.warnings, [], [report.Section("", table=self.status)]).snippet()

    def __repr__(self) -> str:
        return f"<GroupedResult: {len(self.fits)} of {len(self.status)} groups fitted>"

    def _stacked(self, name: str) -> pd.DataFrame:
        fits_of(self, "a table")
        tables = {labels: getattr(fit, name) for labels, fit in self.fits.items()}
        return pd.concat(tables, names=self.by).reset_index(self.by).reset_index(drop=True)


def fit_groups(data: AgeLengthData, method: str | Key = "fial", **options: Any) -> GroupedResult:
    """Fit a method, with its `options`, to each group of `age_length_data(..., by=...)`. A failure spoils no other."""
    estimator, by = find_key(method), data.by
    if not by:
        raise InputError("These data have no groups. Name the columns with age_length_data(..., by=...).")
    split, fits, rows, warnings = list(groups(data)), {}, [], list[str]()
    samples = [attempt(one_group, data, aged, lengths) for _, aged, lengths in split]
    outcomes = iter(fit_each(estimator, [own for own in samples if not isinstance(own, Exception)], **options))
    for (labels, _, lengths), sample in zip(split, samples, strict=True):
        fit = sample if isinstance(sample, Exception) else next(outcomes)
        if isinstance(fit, Exception):
            status, messages = str(fit), [f"No estimate for its {lengths['count'].sum():,.0f} measured fish. {fit}"]
        else:
            fits[labels], status, messages = fit, "ok", list(fit.warnings)
        rows.append((*labels, status))
        warnings += [f"{group_name(by, labels)}: {message}" for message in messages]
    warn(*warnings)
    return GroupedResult(fits, pd.DataFrame(rows, columns=[*by, "status"]), (*data.warnings, *warnings), data.ledger)


def group_name(by: Sequence[str], labels: tuple[Any, ...]) -> str:
    return ", ".join(f"{column} {label}" for column, label in zip(by, labels, strict=True))


def fits_of(result: KeyResult | GroupedResult, what: str) -> list[KeyResult]:
    """The successful fits in either kind of result. There must be one, to give `what`."""
    if not isinstance(result, GroupedResult):
        require_success(result, what)
        return [result]
    if not result.fits:
        raise FitError(f"Cannot give {what}: every group failed. {result.status.status.iloc[0]}")
    return list(result.fits.values())


def restore_groups(state: dict[str, Any]) -> GroupedResult:
    fits = {tuple(labels): restore_key(fit) for labels, fit in state["fits"]}
    return GroupedResult(fits, state["status"], tuple(state["warnings"]), tuple(state["ledger"]))
