"""Which key suits a stock: hide a year's ages, predict them from its lengths, and score each method."""

import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fishlik import files, report
from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, cell_index, check_ready, extras_of, sample_of, without_ages_of, year_of_cell
from fishlik.engine import divide, normalize, progress
from fishlik.errors import InputError, argument, choose, runs, warn
from fishlik.keys._catalogue import KEYS, find_key
from fishlik.keys._key_result import Key
from fishlik.keys._many import Outcome, fit_each
from fishlik.population import about_data, record_of, repeat_with, sum_by

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A year's own forward key has nothing to say once its ages are hidden, so the pooled one stands in.
CANDIDATES = ("pooled", *(name for name in KEYS if name not in ("forward", "direct")))


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How well each method predicts hidden ages.

    A score is the distance between the predicted proportions at age and those of the hidden year's own forward key:
    half their summed absolute difference. It is not the share of fish that get a wrong age.

    Attributes:
        scores: A row for each method and hidden year, with its score and its status.
        table: The ranking.
        warnings: The methods that failed, and why.
        ledger: That of the data.
    """

    scores: pd.DataFrame
    warnings: tuple[str, ...]
    ledger: tuple[dict[str, Any], ...] = ()
    _about: dict[str, Any] = field(default_factory=dict)  # for the report: the subject, the data and the command

    @cached_property
    def table(self) -> pd.DataFrame:
        """rank, method, score (the mean over years), se, years, status. A method that ever failed has no rank."""
        methods = self.scores.groupby("method", sort=False)
        table = methods.score.agg(score="mean", se="sem", years="count")
        table["status"] = methods.status.agg(lambda statuses: next((text for text in statuses if text != "ok"), "ok"))
        table.loc[table.status != "ok", ["score", "se"]] = np.nan
        table = table.sort_values("score", kind="stable").reset_index()
        table.insert(0, "rank", table.score.round(12).rank(method="min").astype("Int64"))
        return table

    def summary(self) -> str:
        """The report's verdict, and the ranking."""
        years = runs(self.scores.year.unique())
        heading = f"Distance from each year's own composition, when the ages of {years} are hidden in turn"
        table = self.table.to_string(index=False, float_format="%.3f", na_rep="-")
        return "\n".join([*self._verdict().lines(), "", heading, table])

    def plot(self) -> "Figure":
        """Each method's score in each year, and their mean."""
        return report.comparison(self.scores, self.table)

    def save(self, folder: str | os.PathLike[str], *, title: str | None = None) -> Path:
        """Write the ranking, the scores, the plot and report.html, all or none. `fishlik.load` reads the result back.

        Args:
            folder: It is made if need be. Only an earlier result's own files in it are replaced.
            title: The name of the stock, for the report.

        Returns:
            The folder.

        Raises:
            InputError: If the folder cannot be written.
        """
        facts = {"ledger": self.ledger, "warnings": self.warnings}
        tables = {"comparison": self.table, "scores": self.scores, "ledger": report.ledger_table(self.ledger)}
        others: dict[str, str | bytes] = {
            "comparison.png": report.png(self.plot()),
            "report.html": self._page(title).html(),
        }
        return files.save(
            folder, "comparison", {"scores": self.scores, "about": self._about} | facts, facts, tables, others
        )

    def _verdict(self) -> "report.Verdict":
        ranked = self.table.dropna(subset="score").method.tolist()
        checks = [
            report.Check(
                "a rank for every method",
                len(ranked) == len(self.table),
                f"{len(ranked)} of {len(self.table)} have one.",
            )
        ]
        if len(ranked) > 1:
            by_year = self.scores.pivot(index="year", columns="method", values="score")
            lead = by_year[ranked[1]] - by_year[ranked[0]]
            finding = f"The {ranked[0]} key is ahead of the {ranked[1]} key by {lead.mean():.3f}"
            finding += f", and in {(lead > 0).sum()} of {len(lead)} years."
            if len(lead) > 1:
                finding += f" The standard error of that lead is {lead.sem():.3f}."
            checks.append(
                report.Check("a clear winner", bool(lead.mean() > 2 * lead.sem()) if len(lead) > 1 else None, finding)
            )
        new_methods = [name for name in self.table.method if name in KEYS and KEYS.methods[name].is_new]
        return report.Verdict(self.warnings, checks, has_failed=not ranked, new_methods=new_methods)

    def _page(self, title: str | None) -> "report.Page":
        subject = self._about.get("subject", {})
        about = {
            "Stock": report.stock_text(title, subject),
            "Quantity": "How well each key predicts a year's age composition without that year's otoliths.",
            "Method": f"The ages of {runs(self.scores.year.unique())} were hidden in turn, and predicted by each key.",
        }
        ranking = self.table.assign(rank=self.table["rank"].astype(object).fillna("-"))
        ranking[["score", "se"]] = ranking[["score", "se"]].map(report.in_figures)
        by_year = self.scores.pivot(index="year", columns="method", values="score")[self.table.method]
        by_year = by_year.map(report.in_figures).reset_index()
        text = "A ranking that changes from year to year is weak evidence."
        return report.Page(
            title=report.page_title("Comparison of keys", title, subject),
            about=about | self._about.get("data", {}),
            command=self._about.get("command", ""),
            verdict=self._verdict(),
            answer=[
                report.comparison_section(
                    self.scores, self.table, report.TextTable(ranking, "comparison.csv", labels=2)
                )
            ],
            diagnostics=[report.Section("Scores by year", text, tables=[report.TextTable(by_year, "scores.csv")])],
            ledger=self.ledger,
            citations=KEYS.citations(self.table.method),
        )

    def __repr__(self) -> str:
        return self.summary()


def restore_comparison(state: dict[str, Any]) -> Comparison:
    return Comparison(state["scores"], tuple(state["warnings"]), tuple(state["ledger"]), state.get("about", {}))


def candidate(name: str) -> Key:
    if name == "pooled":
        return functools.partial(KEYS["forward"], pooled=True)
    if ":" not in str(name):
        choose(dict.fromkeys(CANDIDATES), name, "method")
    return find_key(name)


@as_annotated
def compare(
    data: AgeLengthData,
    methods: Sequence[str] | Mapping[str, Key] | None = None,
    *,
    min_aged: float = 250,
    years: int = 10,
) -> Comparison:
    """Hide each well-aged year's ages in turn, predict them with each method, and rank the methods.

    The score is half the summed absolute difference from the year's own forward key, over the bins that both it and
    other years have ages in. It never reaches zero, since that key is a sample too. With `key_by`, all of a year's
    cells are hidden together, and its score is the mean of theirs, weighted by their lengths.

    Args:
        data: From `age_length_data`. Keys are compared on the raw sample, so hauls, strata and `sex` play no part.
            To compare keys by sex, name that column in `key_by`.
        methods: Names, where "pooled" is the pooled forward key and "module:function" your own; or a dict of names
            and functions from data to a result, which is how to give options.
            By default every method, with its defaults.
        min_aged: A year needs this many aged fish, and some lengths, to be hidden.
        years: The most years to hide: the latest.

    Returns:
        Each method's score in each hidden year, and the ranking.

    Raises:
        InputError: If no year has enough aged fish to be hidden, or a method is unknown.

    Examples:
        >>> aged, lengths, _ = fl.example_data()
        >>> data = fl.age_length_data(aged, lengths, bin_width=15, plus_group=10)
        >>> sorted(fl.compare(data, ["pooled", "slicing"], years=2).table.method)
        ['pooled', 'slicing']
    """
    call = files.call_text(compare, dict(locals()))
    if getattr(data, "survey", None):  # keys are compared on the raw sample
        data = replace(sample_of(data), warnings=data.warnings)
    check_ready(data)
    if not isinstance(methods, Mapping):
        methods = {name: candidate(name) for name in methods or CANDIDATES}
    year = year_of_cell(data)
    in_bin = data.aged.sum(2)
    in_year = sum_by(in_bin, year, len(data.years))
    # A bin is scored if its own cell has ages in it, and so does some other year.
    weights = data.lengths * (in_bin > 0) * (in_year.sum(0) > in_year[year])
    scored_fish = sum_by(weights.sum(1), year, len(data.years))
    weights = divide(weights, scored_fish[year, None])
    hidden = np.flatnonzero((in_year.sum(1) >= min_aged) & (scored_fish > 0))[::-1][: max(years, 0)][::-1]
    if not len(hidden):
        raise InputError(
            f"No year has {min_aged:g} aged fish, lengths, and other years to learn from (the most aged in a year is "
            f"{in_year.sum(1).max():g}). Lower {argument('min_aged')}."
        )
    rests = [without_ages_of(data, data.years[index]) for index in hidden]
    outcomes = {}
    with progress("Comparing methods", len(methods)) as advance:
        for name, method in methods.items():
            outcomes[name] = fit_each(method, rests)
            advance(1)
    rows = [
        (name, data.years[index], *_score(fits[i], data, weights * (year == index)[:, None]))
        for i, index in enumerate(hidden)
        for name, fits in outcomes.items()
    ]
    scores = pd.DataFrame(rows, columns=["method", "year", "score", "status"])
    failed = scores[scores.status != "ok"].groupby("method", sort=False)
    warnings = [
        f"{name} is not ranked: it failed for {runs(rows.year)}. {rows.status.iloc[0]}" for name, rows in failed
    ]
    warn(*warnings)
    subject = extras_of(data).description.subject
    about = {"subject": subject, "data": about_data(data), "command": repeat_with(data, [f"result = {call}"])}
    return Comparison(scores, (*data.warnings, *warnings), data.ledger, about)


def _score(fit: Outcome, data: AgeLengthData, weights: np.ndarray) -> tuple[float, str]:
    """The score and the status for one hidden year, whose `weights[cell, bin]` add up to one."""
    if isinstance(fit, Exception):
        return np.nan, str(fit)
    cells = np.flatnonzero(weights.any(1))
    predicted = record_of(fit).estimates.given_length[cell_index(fit.data.cells, data.cells.iloc[cells])]
    if np.isnan(predicted).any():
        return np.nan, "It gives no estimate for a year without ages."
    is_seen = data.aged.any((0, 1))
    same_bin = fit.data.edges[:-1] == data.edges[:-1, None]
    same_age = fit.data.ages[:, None] == data.ages[is_seen]
    gaps = same_bin @ predicted @ same_age - normalize(data.aged[cells])[:, :, is_seen]
    return float(np.abs((weights[cells, :, None] * gaps).sum(1)).sum() / 2), "ok"
