"""One method fitted to each of several separate stocks. For parts of one stock, which add up, there is `key_by`."""

import functools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from fishlik import files, report
from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, groups, one_group
from fishlik.engine import run_tasks
from fishlik.errors import FitError, InputError, listing, quiet, warn, with_label
from fishlik.keys._catalogue import find_key
from fishlik.keys._expand import expand
from fishlik.keys._key_result import Key
from fishlik.keys._many import attempt, fit_each
from fishlik.keys._restore import restore_key
from fishlik.population import (
    ExportOptions,
    KeyResult,
    Record,
    export_files,
    facts,
    folder_tables,
    page_of_groups,
    record_of,
    record_state,
    require_success,
    verdict,
)


@dataclass(frozen=True, eq=False, repr=False)
class GroupedResult:
    """The tables of a `KeyResult` with the group's columns in front. Groups that failed are only in `status`.

    Attributes:
        fits: Each successful group's own result, by its tuple of labels.
        status: One row per group: "ok", or why it failed.
        ledger: That of the data, before they were split.
        by: The columns that label the groups.
        warnings: Every group's, each with its labels.
        proportions, catch_at_age, key, age_given_length: Those tables of all the groups, one below another.
    """

    fits: dict[tuple[Any, ...], KeyResult]
    status: pd.DataFrame
    _warnings: tuple[str, ...]
    ledger: tuple[dict[str, Any], ...] = ()
    _counts_warnings: bool = False  # those of the fits are too many to list, and are counted when the fits are read

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Every group's, each with its labels. For `fial_many`, the number of fits that have some."""
        if not self._counts_warnings:
            return self._warnings
        count = sum(run_tasks(lambda fit: bool(fit.warnings), self.fits.values()))
        counted = [f"{count:,} fits have warnings of their own, in `fits`."] if count else []
        warn(*counted)
        return (*self._warnings, *counted)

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
        """The report's verdict, the status of each group, and the summary of each fit."""
        fits = [f"{group_name(self.by, labels)}\n{fit.summary()}" for labels, fit in self.fits.items()]
        return "\n\n".join(["\n".join(self._verdict(self.warnings).lines()), self.status.to_string(index=False), *fits])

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
        """Write the tables, status.csv, report.html and fit.json, all or none. `fishlik.load` reads the result back.

        Args:
            folder: It is made if need be. Only an earlier result's own files in it are replaced.
            exports, fleet, month, two_sexes: As for `KeyResult.save`. Each group has its own exports, with its labels
                in their names.
            title: The name of the stocks, for the report.

        Returns:
            The folder.

        Raises:
            InputError: If the folder cannot be written, or an export needs what the result lacks.
            FitError: If every group failed.
        """
        fits_of(self, "a table")
        records = {labels: record_of(fit) for labels, fit in self.fits.items()}
        of_groups = {labels: folder_tables(record) for labels, record in records.items()}
        tables = {"status": self.status}
        for name in dict.fromkeys(name for of_group in of_groups.values() for name in of_group):
            having_it = {labels: of_group[name] for labels, of_group in of_groups.items() if name in of_group}
            tables[name] = self._with_labels(having_it)
        texts, of_exports = self._exports(records, exports, ExportOptions(fleet, month, two_sexes))
        warnings = (*self.warnings, *of_exports)
        summary = {
            "by": self.by,
            "converged": len(records) == len(self.status),
            "groups": [{"group": labels} | facts(record) for labels, record in records.items()],
            "ledger": self.ledger,
            "warnings": warnings,
        }
        fits = [[labels, record_state(record)] for labels, record in records.items()]
        state = {"fits": fits, "status": self.status, "ledger": self.ledger, "warnings": self.warnings}
        named = {group_name(self.by, labels): record for labels, record in records.items()}
        page = page_of_groups(named, self.status, self._verdict(warnings), self.ledger, title)
        tables["ledger"] = report.ledger_table(self.ledger)
        return files.save(folder, "groups", state, summary, tables, texts | {"report.html": page.html()})

    def _exports(
        self, records: dict[tuple[Any, ...], Record], formats: Sequence[str], options: ExportOptions
    ) -> tuple[dict[str, str], list[str]]:
        texts: dict[str, str] = {}
        warnings = []
        suffixes = [re.sub(r"[^\w-]+", "_", "_".join(map(str, labels))) for labels in records]
        if len({suffix.lower() for suffix in suffixes}) < len(suffixes):  # or one group's files would replace another's
            suffixes = [f"{number}_{suffix}" for number, suffix in enumerate(suffixes, 1)]
        for (labels, record), suffix in zip(records.items(), suffixes, strict=True):
            with quiet():
                own_texts, own_warnings = export_files(record, formats, options)
            texts |= {f"{Path(name).stem}_{suffix}{Path(name).suffix}": text for name, text in own_texts.items()}
            warnings += [f"{group_name(self.by, labels)}: {warning}" for warning in own_warnings]
        warn(*warnings)
        return texts, warnings

    def _verdict(self, warnings: Sequence[str]) -> "report.Verdict":
        """A check is passed if every group passes it. One that is not names the groups."""
        verdicts = {group_name(self.by, labels): verdict(record_of(fit)) for labels, fit in self.fits.items()}
        fitted = f"{len(self.fits):,} of {len(self.status):,} groups were fitted."
        checks = [report.Check("an estimate for every group", len(self.fits) == len(self.status), fitted)]
        outcomes: dict[str, dict[str, bool]] = {}  # by check and group
        for group, of_group in verdicts.items():
            for check in of_group.checks:
                if check.has_passed is not None:
                    outcomes.setdefault(check.name, {})[group] = check.has_passed
        for name, of_groups in outcomes.items():
            wrong = [group for group, has_passed in of_groups.items() if not has_passed]
            finding = (
                f"Not passed by {listing(wrong)}." if wrong else f"Passed by the {len(of_groups):,} groups checked."
            )
            checks.append(report.Check(name, not wrong, finding))
        new_methods = dict.fromkeys(name for of_group in verdicts.values() for name in of_group.new_methods)
        return report.Verdict(warnings, checks, has_failed=not self.fits, new_methods=list(new_methods))

    def _repr_html_(self) -> str:
        return report.snippet(self._verdict(self.warnings), [], self.status)

    def __repr__(self) -> str:
        return f"<GroupedResult: {len(self.fits)} of {len(self.status)} groups fitted>"

    def _stacked(self, name: str) -> pd.DataFrame:
        _ = self.warnings  # so that nobody reads a table without having been warned
        fits_of(self, "a table")
        return self._with_labels({labels: getattr(fit, name) for labels, fit in self.fits.items()})

    def _with_labels(self, tables: dict[tuple[Any, ...], pd.DataFrame]) -> pd.DataFrame:
        # A survey's tables have a sex column of their own, which holds only "U" where the groups are the sexes.
        stacked = pd.concat(tables, names=self.by).drop(columns=self.by, errors="ignore")
        return stacked.reset_index(self.by).reset_index(drop=True)


def fit_groups(data: AgeLengthData, method: str | Key = "fial", **options: Any) -> GroupedResult:
    """Fit a method to each stock of `age_length_data(..., by=...)`. A failure spoils no other.

    Args:
        data: With `by`, and perhaps `key_by` and a survey's design too.
        method: A key's name, or its function.
        options: The key's own. For data with a design, those of `expand` too.

    Returns:
        The tables of each stock with its labels in front, and the status of each.

    Raises:
        InputError: If the data have no `by`.

    Examples:
        >>> tables = fl.example_fishery(years=2)
        >>> data = fl.age_length_data(tables["aged"], tables["lengths"], by="quarter", bin_width=3, plus_group=8)
        >>> list(fl.fit_groups(data, "forward").catch_at_age)
        ['quarter', 'year', 'age', 'count', 'se']
    """
    estimator = find_key(method)
    if not isinstance(data, AgeLengthData):
        raise InputError(f"Expected the result of fishlik.age_length_data(..., by=...), not a {type(data).__name__}.")
    if not data.by:
        raise InputError("These data have no groups. Name the columns with age_length_data(..., by=...).")
    return fit_stocks(data, functools.partial(expand, method=estimator) if data.survey else estimator, **options)


def fit_stocks(data: AgeLengthData, estimator: Key, **options: Any) -> GroupedResult:
    """`fit_groups`, for a function that takes each stock's data as they are, with any design."""
    by = data.by
    split = list(groups(data))
    samples = [attempt(one_group, data, *group) for group in split]
    outcomes = iter(fit_each(estimator, [sample for sample in samples if not isinstance(sample, Exception)], **options))
    fits = {}
    rows = []
    warnings: list[str] = []
    for (labels, _, lengths), sample in zip(split, samples, strict=True):
        fit = sample if isinstance(sample, Exception) else next(outcomes)
        if isinstance(fit, Exception):
            status = str(fit)
            messages = [f"No estimate for its {lengths['count'].sum():,.0f} measured fish. {fit}"]
        else:
            fits[labels] = fit
            status = "ok"
            messages = list(fit.warnings)
        rows.append((*labels, status))
        warnings += [with_label(group_name(by, labels), message) for message in messages]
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
