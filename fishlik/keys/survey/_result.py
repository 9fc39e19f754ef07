"""The result of an expansion."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fishlik import files, report
from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, data_state, restore_data
from fishlik.errors import FitError, amount
from fishlik.keys._catalogue import KEYS
from fishlik.keys._exports import Population, Rows, export_files
from fishlik.keys._result import KeyResult, restore_key

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SurveyResult:
    """Numbers in the population. Standard errors are from resampling, and include those of the totals.

    Attributes:
        method, data, settings, warnings: As for a `KeyResult`.
        ledger: That of the data, and of the raised numbers: what was left out, and what was filled in.
        tables: Those below, by name.
        pooled: The population's composition with the sexes together, as a `KeyResult`: for plots, draws and the like.
        by_sex: The same for each sex.
    """

    method: str
    data: AgeLengthData
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    ledger: tuple[dict[str, Any], ...]
    tables: dict[str, pd.DataFrame]
    pooled: KeyResult
    by_sex: dict[str, KeyResult]
    _key: Callable[..., KeyResult] | None

    @property
    def converged(self) -> bool:
        """A key that fails raises `FitError`, so this is true."""
        return True

    @property
    def proportions(self) -> pd.DataFrame:
        """year, sex, age, proportion, se, lower, upper. A year's add up to one, over sexes and ages."""
        return self.tables["proportions"]

    @property
    def catch_at_age(self) -> pd.DataFrame:
        """year, sex, age, count, se."""
        return self.tables["catch_at_age"]

    @property
    def catch_at_length(self) -> pd.DataFrame:
        """year, sex, length, count, se."""
        return self.tables["catch_at_length"]

    @property
    def weight_at_age(self) -> pd.DataFrame:
        """year, sex, age, weight."""
        if "weight_at_age" not in self.tables:
            raise FitError("The aged fish have no weights. Name their column with weight=.")
        return self.tables["weight_at_age"]

    @property
    def sample_sizes(self) -> pd.DataFrame:
        """year, kind ("age" or "length"), sex ("all" has them pooled), input_n, and the fish and hauls sampled."""
        return self.tables["sample_sizes"]

    @property
    def design(self) -> pd.DataFrame:
        """A row for each year and stratum: its hauls, fish measured and aged, and number, filled in or left out."""
        return self.tables["design"]

    def summary(self) -> str:
        """Each year's total and sample sizes, and the proportions with the sexes together."""
        return f"{self.pooled.summary()}\n\n{self._by_year().to_string(index=False)}"

    def plot(self) -> "Figure":
        """Each year's composition, with intervals."""
        return self.pooled.plot()

    @as_annotated
    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        exports: Sequence[str] = (),
        fleet: int = 1,
        month: int = 7,
        two_sexes: bool | None = None,
    ) -> Path:
        """As `KeyResult.save`. Stock Synthesis's rows are for two sexes if there are two, unless you say otherwise."""
        rows = Rows(fleet, month, {"F", "M"} <= {*self.by_sex} if two_sexes is None else two_sexes)
        texts, warnings = export_files(self.data, self._population(), self.method, self.settings, exports, rows)
        facts = {"method": self.method, "converged": True, "settings": self.data.settings | self.settings}
        facts |= {"ledger": self.ledger, "notes": self.data.notes, "warnings": (*self.warnings, *warnings)}
        state = {name: getattr(self, name) for name in ("method", "settings", "warnings", "ledger", "tables")}
        state |= {"data": data_state(self.data), "pooled": self.pooled._state()}
        state |= {"by_sex": {sex: fit._state() for sex, fit in self.by_sex.items()}}
        page = replace(self, warnings=(*self.warnings, *warnings))._report().html()
        return files.save(
            folder, "survey", state, facts, self.tables | {"key": self.pooled.key}, texts | {"report.html": page}
        )

    def _repr_html_(self) -> str:
        return report.Page("", self.warnings, [], [report.Section("", table=self._by_year())]).snippet()

    def __repr__(self) -> str:
        return f"<SurveyResult: {self.method}; {len(self.data.years)} years; {len(self.warnings)} warnings>"

    def _population(self) -> Population:
        sexes, years = list(self.catch_at_age.sex.unique()), len(self.data.years)
        ages, lengths, weights = (
            self.tables[name][column].to_numpy().reshape(years, len(sexes), -1) if name in self.tables else None
            for name, column in [("catch_at_age", "count"), ("catch_at_length", "count"), ("weight_at_age", "weight")]
        )
        sizes = self.sample_sizes.assign(
            size=lambda own: own.input_n.fillna(own.fish).clip(upper=own.fish.where(own.fish > 0))
        )
        assert ages is not None
        return Population(
            sexes, ages, {key: own["size"].to_numpy() for key, own in sizes.groupby(["kind", "sex"])}, lengths, weights
        )

    def _by_year(self) -> pd.DataFrame:
        totals = self.design.groupby("year")[["number", "hauls", "measured", "aged"]].sum()
        sizes = self.sample_sizes.query("sex == 'all'").pivot(index="year", columns="kind", values="input_n")
        table = totals.join(sizes[["length", "age"]].add_prefix("input n, "))
        return table.map(
            lambda value: "-" if np.isnan(value) else amount(value if value < 100 else round(value))
        ).reset_index()

    def _report(self) -> "report.Page":
        sections = [report.Section("Totals and input sample sizes", table=self._by_year())]
        if self.data.survey and self.data.survey.hauls is not None:
            sections += report.design_sections(self.design)
        sections += report.population_sections(self.catch_at_age, self.tables.get("weight_at_age"))
        page = self.pooled._page("", self.pooled._headlines(), self.pooled._sections())
        lines = [*page.lines[:2], *self.data.notes, "From catch-at-age on, the figures are of the sexes together."]
        return replace(
            page,
            title="Numbers at age",
            warnings=self.warnings,
            lines=lines,
            sections=sections + page.sections,
            ledger=self.ledger,
        )


def restore_survey(state: dict[str, Any]) -> SurveyResult:
    return SurveyResult(
        state["method"],
        restore_data(state["data"]),
        state["settings"],
        tuple(state["warnings"]),
        tuple(state["ledger"]),
        state["tables"],
        restore_key(state["pooled"]),
        {sex: restore_key(fit) for sex, fit in state["by_sex"].items()},
        KEYS.get(state["method"]),
    )
