"""The result of a catch curve."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fishlik import files, report
from fishlik.arguments import as_annotated
from fishlik.engine import Fit, labelled, take
from fishlik.errors import FitError, InputError
from fishlik.mortality import _page
from fishlik.mortality._catalogue import CURVES
from fishlik.mortality._curve import last_true
from fishlik.mortality._misfit import first_age_refits, sensitivity_method
from fishlik.mortality._window import Window, cut

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 84  # plots, and the refits from other first ages, take only this many curves


@dataclass(frozen=True, eq=False, repr=False)
class MortalityResult:
    """Total mortality for each curve and method.

    Attributes:
        table: The `by` columns, method, z, se, lower, upper, first_age, n, dispersion and status ("ok", or why there is
            no estimate); then last_age, survival and annual mortality with their intervals, note, and
            misfit: whether the counts are "scattered" about the line, or Z "depends on the first age".
        fitted: The observed and the fitted counts at each age.
        settings: The options that were used.
        notes: How the table was read.
        warnings: What to know before trusting the result.
        ledger: For each input, the fish read, used, left out and added, and the columns not used.
    """

    table: pd.DataFrame
    settings: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _observed: np.ndarray  # [curve, age] from age 0, after any weighting
    ledger: tuple[dict[str, Any], ...] = ()
    _subject: dict[str, str] = field(default_factory=dict)  # for the report: the species and so on
    _command: str = ""  # likewise: the command or the Python code that gave it

    @cached_property
    def fitted(self) -> pd.DataFrame:
        """The `by` columns, method, age, and the observed and fitted counts, indexed by the row of `table`."""
        plus_group = self.settings["plus_group"]
        observed = np.repeat(self._observed, self._methods, axis=0)
        if plus_group is not None and plus_group < observed.shape[1]:
            observed = np.column_stack([observed[:, :plus_group], observed[:, plus_group:].sum(1)])
        has_fish = observed > 0
        ages = np.arange(observed.shape[1])
        row, age = np.nonzero((ages >= has_fish.argmax(1)[:, None]) & (ages <= last_true(has_fish)[:, None]))

        parameters = ["z", "intercept", "first_age", "last_age", "age_50", "age_95"]
        fit = self.table.reindex(columns=parameters).astype(float).iloc[row]
        # Logistic selectivity, whose odds are 19 times higher at age_95 than at age_50. Other methods have none.
        # The clip keeps the power finite.
        steps_below_half = ((fit.age_50 - age) / (fit.age_95 - fit.age_50)).clip(upper=200)
        selectivity = (1 / (1 + 19.0**steps_below_half)).fillna(1.0)
        fitted = np.exp(fit.intercept - fit.z * (age - fit.first_age)) * selectivity
        fitted = fitted.where((age >= fit.first_age) & (age <= fit.last_age) & (age != plus_group))
        labels = self.table[[*self.settings["by"], "method"]].iloc[row]
        return labels.assign(age=age, observed=observed[row, age], fitted=fitted.to_numpy()).set_axis(row)

    @property
    def _methods(self) -> int:
        """The number of rows that the table has for each curve. They are consecutive, one for each method."""
        return len(self.table) // len(self._observed)

    def difference(self, first: Any, second: Any) -> pd.DataFrame:
        """Test whether Z differs between two groups, by Welch's test on log Z. The groups are taken as independent.

        Args:
            first, second: The label of each group, or a tuple of labels if the curves are by several columns.

        Returns:
            One row: the difference with its se, the ratio with its 95% interval, df and p_value.

        Raises:
            InputError: If the method is not "survey", or these are not two of the table's groups.
            FitError: If either group has no estimate.
        """
        from scipy.special import stdtr, stdtrit

        rows = [self._survey_fit(first), self._survey_fit(second)]
        if rows[0].name == rows[1].name:
            raise InputError(f"There is no group {second!r} to compare. Name two different groups of the table.")
        z, se, df = (np.array([row[name] for row in rows], float) for name in ("z", "se", "df"))
        ratio = z[0] / z[1]
        log_variances = (se / z) ** 2
        log_se = np.sqrt(log_variances.sum())
        pooled_df = log_variances.sum() ** 2 / (log_variances**2 / df).sum()
        factor = np.exp(stdtrit(pooled_df, 0.975) * log_se)
        test = {
            "difference": z[0] - z[1],
            "se": np.hypot(*se),
            "ratio": ratio,
            "lower": ratio / factor,
            "upper": ratio * factor,
            "df": pooled_df,
            "p_value": 2 * stdtr(pooled_df, -abs(np.log(ratio)) / log_se),
        }
        return pd.DataFrame([test])

    def _survey_fit(self, labels: Any) -> pd.Series:
        """The row of the table for one group's fit by the survey method."""
        fits = self.table[self.table.method == "survey"]
        if fits.empty:
            raise InputError("Only the survey method has standard errors that are fit for a test. Use it, with hauls.")
        wanted = [str(label) for label in (labels if isinstance(labels, tuple) else [labels])]
        found = fits[[list(row) == wanted for row in fits[self.settings["by"]].astype(str).to_numpy()]]
        if found.empty:
            raise InputError(f"There is no group {labels!r} to compare. Name two different groups of the table.")
        if found.status.iloc[0] != "ok":
            raise FitError(f"There is no estimate for {labels!r}: {found.status.iloc[0]}.")
        return found.iloc[0]

    @as_annotated
    def likelihood(self, row: int = 0) -> Fit:
        """One fit as a `Fit`, to profile, bootstrap, draw from or sample.

        Args:
            row: Its position in `table`.

        Returns:
            The fit, whose ages count from the first age. Chapman-Robson's is the plain maximum, without the bias
            correction.

        Raises:
            FitError: If that row has no estimate, or its method has no likelihood.
        """
        result = self.table.iloc[row]
        estimator = CURVES[result.method]
        if estimator.model is None or result.status != "ok":
            raise FitError(f"Row {row} ({result.method}; {result.status}) has no likelihood fit.")
        window = Window(int(result.first_age), self.settings["last_age"], self.settings["plus_group"])
        counts = self._observed[row // self._methods]
        curve = take(cut(counts[None], None, window, estimator, is_sample=True).curves, 0)
        size = last_true(curve.known) + 1
        fit = estimator.model.fit(
            curve._replace(counts=curve.counts[:size], known=curve.known[:size])._asdict(), starts=1
        )
        fit = labelled(fit, {"age": result.first_age + np.arange(size)})
        factor = np.nanprod([result.dispersion, result.get("design_effect", 1.0)])
        return fit.with_dispersion(factor) if factor > 0 and factor != 1 else fit

    def summary(self) -> str:
        """The report's verdict, and the table, shortened for people."""
        table = _page.for_people(self.table, self.settings).to_string(index=False, max_rows=400)
        return "\n".join([*_page.verdict(self.table, self.settings, self.warnings).lines(), "", table])

    def plot(self) -> "Figure":
        """The counts and the fitted curves. `fishlik.plots` has more."""
        return report.catch_curves(curve_tables(self))

    def save(self, folder: str | os.PathLike[str], *, title: str | None = None) -> Path:
        """Write mortality.csv, report.html and fit.json, all or none. `fishlik.load` reads the result back.

        Args:
            folder: It is made if need be. Only an earlier result's own files in it are replaced.
            title: The name of the stock, for the report.

        Returns:
            The folder.

        Raises:
            InputError: If the folder cannot be written.
        """
        drawn = curve_tables(self)
        refits = first_age_refits(drawn.estimates, self._observed[:_MOST_DRAWN], self.settings)
        estimates = _page.estimates_table(self.table[: report.MOST_ROWS + 1], self.settings)
        page = report.Page(
            title=report.page_title("Total mortality", title, self._subject),
            about={"Stock": report.stock_text(title, self._subject)}
            | _page.about(self.table, self.settings, self.ledger),
            command=self._command,
            verdict=_page.verdict(self.table, self.settings, self.warnings),
            answer=[
                report.mortality_section(drawn, replace(estimates, rows=len(self.table))),
                *_page.advice_section(self.table),
            ],
            diagnostics=report.curve_sections(drawn, refits, sensitivity_method(self.table)),
            ledger=self.ledger,
            notes=self.notes,
            settings=self.settings,
            citations=CURVES.citations(self.table.method.unique()),
        )
        labels = drawn.estimates[self.settings["by"]].iloc[refits.curve.to_numpy(int) * len(drawn.methods)]
        sensitivity = pd.concat([labels.reset_index(drop=True), refits.drop(columns="curve")], axis=1)
        tables = {"mortality": self.table, "sensitivity": sensitivity, "ledger": report.ledger_table(self.ledger)}
        facts = {"settings": self.settings, "ledger": self.ledger, "notes": self.notes, "warnings": self.warnings}
        state = {"table": self.table, "observed": self._observed, "subject": self._subject, "command": self._command}
        return files.save(folder, "mortality", state | facts, facts, tables, {"report.html": page.html()})

    def _repr_html_(self) -> str:
        shown = _page.for_people(self.table[: report.MOST_ROWS + 1], self.settings)
        return report.snippet(_page.verdict(self.table, self.settings, self.warnings), self.notes, shown)

    def __repr__(self) -> str:
        return self.summary()


def curve_tables(result: MortalityResult) -> "report.CurveTables":
    """What the plots take: the first curves' estimates and counts."""
    curves = len(result._observed)
    rows = _MOST_DRAWN * (len(result.table) // curves)
    shown = replace(result, table=result.table[:rows], _observed=result._observed[:_MOST_DRAWN])
    return report.CurveTables(shown.table, shown.fitted, result.settings["by"], curves)


def restore_mortality(state: dict[str, Any]) -> MortalityResult:
    """Rebuild a result from the state that `MortalityResult.save` wrote, for `fishlik.load`."""
    return MortalityResult(
        state["table"],
        state["settings"],
        tuple(state["notes"]),
        tuple(state["warnings"]),
        state["observed"],
        tuple(state["ledger"]),
        state.get("subject", {}),
        state.get("command", ""),
    )
