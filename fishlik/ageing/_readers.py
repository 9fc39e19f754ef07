"""`readers`: precision, bias and an ageing-error definition from fish that were aged more than once."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fishlik import files, report
from fishlik.ageing._agreement import agreement
from fishlik.ageing._punt import aic_of, fit_readers
from fishlik.ageing._rereads import read_rereads
from fishlik.citations import PUNT_2008
from fishlik.engine import Fit
from fishlik.errors import FitError, choose, quiet, warn
from fishlik.files import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ReadersResult:
    """It can be given as a key's `ageing_error`, which takes its `cv`.

    Attributes:
        agreement: For each pair of readers: the fish; agreement, within_one, ape and acv in percent; and the
            chi-square, df and p of McNemar's, Evans and Hoenig's and Bowker's tests of symmetry.
        ageing_error: reader, slope (read over true age), cv, their standard errors, and the model's aic. The first
            row has all readers alike and unbiased. The others have each one's own, with the first reader unbiased.
        ages: A row a fish, and a column a reader.
        warnings, ledger: As for any result.
    """

    agreement: pd.DataFrame
    ageing_error: pd.DataFrame
    ages: pd.DataFrame
    warnings: tuple[str, ...]
    ledger: tuple[dict[str, Any], ...]

    @property
    def cv(self) -> float:
        """Of one reading, with all readers alike and unbiased."""
        return float(self.ageing_error.cv[0])

    def summary(self) -> str:
        """The two tables."""
        return "\n\n".join(
            f"{section.title}\n{section.table.to_string(index=False)}"
            for section in self._sections()
            if section.table is not None
        )

    def plot(self) -> "Figure":
        """The age-bias plot."""
        return report.age_bias(self._pairs())

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the tables, Stock Synthesis's definition, report.html and fit.json. `fishlik.load` reads it back."""
        true, facts = (
            np.arange(self.ages.max(axis=None) + 1),
            {"cv": self.cv, "ledger": self.ledger, "warnings": self.warnings},
        )
        lines = [f"{len(self.ages):,} fish were read more than once", f"The CV of a reading is {self.cv:.4f}"]
        sections = self._sections() + report.reader_sections(self._pairs())
        page = report.Page("Ageing error", self.warnings, lines, sections, {}, [PUNT_2008], ledger=self.ledger)
        others = {
            "ss3_ageing_error.txt": files.ss3_ageing_error(true, self.cv * np.maximum(true, 1)),
            "report.html": page.html(),
        }
        tables = {"agreement": self.agreement, "ageing_error": self.ageing_error}
        return files.save(
            folder, "readers", {field.name: getattr(self, field.name) for field in fields(self)}, facts, tables, others
        )

    def __repr__(self) -> str:
        return self.summary()

    def _sections(self) -> "list[report.Section]":
        def shown(table: pd.DataFrame) -> pd.DataFrame:
            return table.map(
                lambda x: x if not isinstance(x, float) else "-" if np.isnan(x) else f"{x:.{4 if x < 1000 else 6}g}"
            )

        precision = self.agreement.filter(regex="^(readers|fish|agreement|within_one|ape|acv)$|_p$")
        return [
            report.Section("Agreement in percent, and tests of symmetry", table=shown(precision)),
            report.Section("Bias and spread", table=shown(self.ageing_error)),
        ]

    def _pairs(self) -> pd.DataFrame:
        first = self.ages.columns[0]
        apart = self.ages.drop(columns=first).sub(self.ages[first], axis=0).set_axis(self.ages[first].rename("age"))
        return (
            apart.melt(var_name="reader", value_name="difference", ignore_index=False)
            .reset_index()
            .dropna()
            .assign(reference=first)
        )


def readers(table: Source, *, reference: str | None = None, columns: Mapping[str, str] | None = None) -> ReadersResult:
    """Compare readings of the same fish, and estimate the ageing error.

    Args:
        table: fish, reader and age; or a column for each reading, with names like read1 and read2, and perhaps a count.
        reference: The reader who is taken to be unbiased. By default the first.
        columns: Which column holds what, where fishlik cannot tell: `{"fish": "tag"}`, or `{"readings": "JB,MK"}`.
    """
    ages, source = read_rereads(table, columns or {})
    if reference is not None:
        choose(dict.fromkeys(ages), reference, "reader")
        ages = ages[[reference, *ages.columns.drop(reference)]]
    warnings = list(source.warnings)
    errors = _ageing_errors(ages)
    if len(errors) == 1:
        warnings.append("Each reader's own bias and spread could not be estimated from these fish.")
    pairs = agreement(ages)
    if errors.aic.iloc[-1] < errors.aic[0] - 10:
        warnings.append(
            f"The readers differ: their own biases and spreads fit better by {errors.aic[0] - errors.aic.iloc[-1]:.0f} "
            "in AIC. The one CV takes them as alike."
        )
    warn(*warnings)
    return ReadersResult(pairs, errors, ages.reset_index(drop=True), tuple(warnings), (source.ledger("readings"),))


def _ageing_errors(ages: pd.DataFrame) -> pd.DataFrame:
    """A row for all readers taken as alike, and then one for each reader if that fit converges."""
    if (ages.nunique(axis=1) == 1).all():
        exact = {"slope": 1.0, "slope_se": np.nan, "cv": 0.0, "cv_se": np.nan, "aic": np.nan}
        return pd.DataFrame({"reader": ["all", *ages]} | exact)
    alike = fit_readers(ages)
    if not alike.converged:
        raise FitError(f"The ageing error could not be estimated. {alike.status}")
    tables = [_rows_of(alike, ["all"])]
    apart = fit_readers(ages, alike)
    if apart.converged:
        tables.append(_rows_of(apart, list(ages)))
    return pd.concat(tables, ignore_index=True)


def _rows_of(fit: Fit, names: list[str]) -> pd.DataFrame:
    columns: dict[str, Any] = {"reader": names}
    with quiet():
        for parameter in ("slope", "cv"):
            columns[parameter] = fit.params[parameter][: len(names)]
            columns[f"{parameter}_se"] = fit.se[parameter][: len(names)]
    return pd.DataFrame(columns | {"aic": aic_of(fit)})


def restore_readers(state: dict[str, Any]) -> ReadersResult:
    return ReadersResult(**state | {name: tuple(state[name]) for name in ("warnings", "ledger")})
