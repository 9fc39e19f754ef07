"""`readers`: precision, bias and an ageing-error definition from fish that were aged more than once."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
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
from fishlik.errors import FitError, choose, command_line, quiet, warn
from fishlik.files import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SYMMETRY_LEVEL = 0.01  # the significance level for all pairs of readers together, which is divided among them
_CLEAR_AIC_GAIN = 10  # how much better the readers' own biases and spreads must fit for a warning that they differ


@dataclass(frozen=True, eq=False, repr=False)
class ReadersResult:
    """How well readers agree, and their ageing error. It can be given as a key's `ageing_error`, which takes its `cv`.

    Attributes:
        agreement: For each pair of readers: the fish; agreement, within_one, ape and acv in percent; and the
            chi-square, df and p of McNemar's, Evans and Hoenig's and Bowker's tests of symmetry.
        ageing_error: reader, slope (read over true age), cv, their standard errors, and the model's aic. The first
            row has all readers alike and unbiased. The others have each one's own, with the first reader unbiased.
        ages: One row per fish, and one column per reader.
        cv: The coefficient of variation of one reading, with all readers alike and unbiased.
        warnings, ledger: As for any result.
    """

    agreement: pd.DataFrame
    ageing_error: pd.DataFrame
    ages: pd.DataFrame
    warnings: tuple[str, ...]
    ledger: tuple[dict[str, Any], ...]
    _subject: dict[str, str] = field(default_factory=dict)  # for the report: the species and so on
    _command: str = ""  # likewise: the command or the Python code that gave it

    @property
    def cv(self) -> float:
        """The coefficient of variation of one reading, with all readers alike and unbiased."""
        return float(self.ageing_error.cv[0])

    def summary(self) -> str:
        """The report's verdict, and the two tables."""
        tables = [f"{title}\n{table.to_string(index=False)}" for title, table in self._as_text().items()]
        return "\n\n".join([*self._verdict().lines(), *tables])

    def plot(self) -> "Figure":
        """The age-bias plot."""
        return report.age_bias(self._pairs())

    def save(self, folder: str | os.PathLike[str], *, title: str | None = None) -> Path:
        """Write the tables, Stock Synthesis's definition, report.html and fit.json. `fishlik.load` reads it back.

        Args:
            folder: It is made if need be. Only an earlier result's own files in it are replaced.
            title: The name of the stock, for the report.

        Returns:
            The folder.

        Raises:
            InputError: If the folder cannot be written.
        """
        true_ages = np.arange(self.ages.max(axis=None) + 1)
        others = {
            "ss3_ageing_error.txt": files.ss3_ageing_error(true_ages, self.cv * np.maximum(true_ages, 1)),
            "report.html": self._page(title).html(),
        }
        tables = {
            "agreement": self.agreement,
            "ageing_error": self.ageing_error,
            "ledger": report.ledger_table(self.ledger),
        }
        state = {part.name: getattr(self, part.name) for part in fields(self)}
        facts = {"cv": self.cv, "ledger": self.ledger, "warnings": self.warnings}
        return files.save(folder, "readers", state, facts, tables, others)

    def __repr__(self) -> str:
        return self.summary()

    def _verdict(self) -> "report.Verdict":
        """The warnings, and a check that no reader tends to give older ages than another.

        The check uses Evans and Hoenig's test, which has the most power against such a bias.
        """
        p_values = self.agreement.evans_hoenig_p.dropna()
        finding = f"Evans and Hoenig's test of symmetry gives p = {p_values.min():.2g}"
        finding += f" for the worst of {len(p_values)} pairs of readers." if len(p_values) > 1 else "."
        return report.Verdict(
            self.warnings,
            [report.Check("symmetry between readers", bool(p_values.min() > _SYMMETRY_LEVEL / len(p_values)), finding)],
        )

    def _page(self, title: str | None) -> "report.Page":
        csv_files = ["agreement.csv", "ageing_error.csv"]
        sections = [
            report.Section(name, tables=[report.TextTable(table, csv)])
            for (name, table), csv in zip(self._as_text().items(), csv_files, strict=True)
        ]
        about = {
            "Stock": report.stock_text(title, self._subject),
            "Quantity": f"The error of reading an age. The CV of one reading is {self.cv:.4f}.",
            "Method": "Readings are normal about the true age with a constant CV, and the true ages are summed out.",
            "Data": f"{len(self.ages):,} fish were read more than once, in {self.ages.shape[1]} sets of readings.",
        }
        return report.Page(
            title=report.page_title("Ageing error", title, self._subject),
            about=about,
            command=self._command,
            verdict=self._verdict(),
            answer=sections,
            diagnostics=[report.reader_section(self._pairs())],
            ledger=self.ledger,
            citations=[PUNT_2008],
        )

    def _as_text(self) -> dict[str, pd.DataFrame]:
        """The two tables, by title."""

        def as_text(cell: Any) -> Any:
            if not isinstance(cell, float):
                return cell
            return "-" if np.isnan(cell) else f"{cell:.{4 if cell < 1000 else 6}g}"

        precision = self.agreement.filter(regex="^(readers|fish|agreement|within_one|ape|acv)$|_p$")
        return {
            "Agreement in percent, and tests of symmetry": precision.map(as_text),
            "Bias and spread": self.ageing_error.map(as_text),
        }

    def _pairs(self) -> pd.DataFrame:
        """For the age-bias plot: each other `reader`'s `difference` from the `age` that the `reference` gave a fish."""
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

    Returns:
        The agreement of each pair of readers, and the CV of a reading.

    Raises:
        InputError: If the table cannot be read, or no fish was read twice.
        FitError: If the ageing error cannot be estimated.

    Examples:
        >>> ages = pd.DataFrame({"read1": [2, 3, 4, 5, 6, 7, 8, 9], "read2": [2, 3, 5, 5, 6, 6, 8, 9]})
        >>> fl.readers(ages).agreement.agreement.tolist()
        [75.0]

    References:
        Punt et al. (2008) for the likelihood, and Evans and Hoenig (1998) for the tests of symmetry.
    """
    command = command_line() or files.python_code(f"result = {files.call_text(readers, dict(locals()))}")
    ages, source = read_rereads(table, columns or {})
    if reference is not None:
        choose(dict.fromkeys(ages), reference, "reader")
        ages = ages[[reference, *ages.columns.drop(reference)]]
    warnings = list(source.warnings)
    errors = _ageing_errors(ages)
    if len(errors) == 1:
        warnings.append("Each reader's own bias and spread could not be estimated from these fish.")
    pairs = agreement(ages)
    if errors.aic.iloc[-1] < errors.aic[0] - _CLEAR_AIC_GAIN:
        warnings.append(
            f"The readers differ: their own biases and spreads fit better by {errors.aic[0] - errors.aic.iloc[-1]:.0f} "
            "in AIC. The one CV takes them as alike."
        )
    warn(*warnings)
    ledger = (source.ledger("readings"),)
    subject = files.subject_of([source])
    return ReadersResult(pairs, errors, ages.reset_index(drop=True), tuple(warnings), ledger, subject, command)


def _ageing_errors(ages: pd.DataFrame) -> pd.DataFrame:
    """A row for all readers taken as alike, and then one for each reader if that fit converges.

    If all the readings of every fish agree, nothing is fitted and every CV is zero.
    """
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
    """Rows of the `ageing_error` table, for the fit's first readers under these names."""
    columns: dict[str, Any] = {"reader": names}
    with quiet():
        for parameter in ("slope", "cv"):
            columns[parameter] = fit.params[parameter][: len(names)]
            columns[f"{parameter}_se"] = fit.se[parameter][: len(names)]
    return pd.DataFrame(columns | {"aic": aic_of(fit)})


def restore_readers(state: dict[str, Any]) -> ReadersResult:
    """Rebuild a result from the state that `ReadersResult.save` wrote, for `fishlik.load`."""
    parts: dict[str, Any] = {name: tuple(state[name]) for name in ("warnings", "ledger")}
    return ReadersResult(**state | parts)
