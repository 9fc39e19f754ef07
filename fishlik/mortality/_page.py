"""Catch curves as a report, and the verdict that their summary opens with."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishlik import report
from fishlik.errors import amount, listing
from fishlik.mortality._catalogue import CURVES
from fishlik.mortality._misfit import (
    LARGEST_MOVE,
    MOST_DISPERSION,
    SCATTERED,
    UNSTEADY,
    has_a_later_first_age,
    has_its_dispersion,
)


def verdict(table: pd.DataFrame, settings: Mapping[str, Any], warnings: Sequence[str]) -> "report.Verdict":
    """What the checks and the warnings add up to."""
    worked = table[table.status == "ok"]
    checks = [
        report.Check(
            "an estimate from every fit", len(worked) == len(table), _counted("Fits that gave one", len(worked), table)
        )
    ]
    if len(worked):
        checks += [_scatter(worked, settings), _steadiness(worked)]
    new_methods = [name for name in table.method.unique() if name in CURVES and CURVES.methods[name].is_new]
    return report.Verdict(warnings, checks, has_failed=worked.empty, new_methods=new_methods)


def _scatter(fits: pd.DataFrame, settings: Mapping[str, Any]) -> "report.Check":
    name = "scatter about the line"
    dispersions = fits.dispersion[has_its_dispersion(fits, settings)]
    scattered = fits.misfit.str.contains(SCATTERED).sum() if "misfit" in fits else (dispersions > MOST_DISPERSION).sum()
    if dispersions.empty and not scattered:
        return report.Check(name, None, "These fits have no dispersion of their own. Look at the residuals.")
    largest = f"The largest dispersion is {dispersions.max():.1f}. " if len(dispersions) else ""
    finding = largest + _counted(
        f"Fits with a dispersion over {MOST_DISPERSION:g}, where a random sample's is about 1", scattered, fits
    )
    return report.Check(name, not scattered, finding)


def _steadiness(fits: pd.DataFrame) -> "report.Check":
    name = "steadiness across first ages"
    tried = fits[has_a_later_first_age(fits)]
    if tried.empty or "misfit" not in fits:  # a result of an earlier version has no such column
        return report.Check(name, None, "These fits were not tried from a later first age.")
    unsteady = tried.misfit.str.contains(UNSTEADY).sum()
    moved = (
        f"Fits whose curve has a Chapman-Robson Z that moves by over {LARGEST_MOVE:.0%}, beyond chance, when the first "
        "age is raised by one or two"
    )
    return report.Check(name, not unsteady, _counted(moved, unsteady, tried))


def _counted(which: str, count: int, fits: pd.DataFrame) -> str:
    return f"{which}: {count:,} of {len(fits):,}."


def about(table: pd.DataFrame, settings: Mapping[str, Any], ledger: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """The quantity, the method and the data."""
    methods = list(table.method.unique())
    curves = len(table) // len(methods)
    method = f"A catch curve, by {listing(methods, 12)}"
    first_age = settings["first_age"] if settings["first_age"] is not None else CURVES[methods[0]].first_age
    if len(methods) == 1 or settings["first_age"] is not None:
        method += (
            f". The first age is {first_age}"
            if str(first_age).isdigit()
            else f". The first age is by the rule {first_age}"
        )
    shape = "One catch curve" if curves == 1 else f"{curves:,} catch curves, by {listing(settings['by'])}"
    inputs = [f"{entry['input']} ({entry['holding']}: {amount(entry['used'])})" for entry in ledger if entry["read"]]
    return {
        "Quantity": "Total mortality Z, the instantaneous rate per year. Annual survival is exp(-Z).",
        "Method": f"{method}.",
        "Data": f"{shape}. From {listing(inputs)}." if inputs else f"{shape}.",
    }


def for_people(table: pd.DataFrame, settings: Mapping[str, Any]) -> pd.DataFrame:
    """The table as text, shortened. The status of a fit that is in doubt says so."""
    worked = table.status == "ok"

    def text(column: str, digits: int = 3) -> pd.Series:
        return table[column].astype(float).map(lambda value: "" if np.isnan(value) else f"{value:.{digits}f}")

    def with_interval(column: str, prefix: str) -> pd.Series:
        return (text(column) + " (" + text(f"{prefix}lower") + ", " + text(f"{prefix}upper") + ")").where(worked, "")

    plus = np.where(table.last_age.astype(float) == settings["plus_group"], "+", "")
    shown = {
        "Z (95%)": with_interval("z", ""),
        "se": text("se"),
        "survival": with_interval("survival", "survival_"),
        "annual mortality": with_interval("annual_mortality", "annual_mortality_"),
        "ages": (text("first_age", 0) + "-" + text("last_age", 0) + plus).where(worked, ""),
        "n": text("n", 0),
    }
    for name in ("dispersion", "design_effect", "sigma", "aic"):
        if name in table and table[name].notna().any():
            shown[name] = text(name, 2)
    doubts = table.get("misfit", pd.Series("", table.index))
    shown["status"] = table.status.astype(str).where(doubts == "", doubts)
    return pd.concat([table[[*settings["by"], "method"]], pd.DataFrame(shown), table.filter(["advice"])], axis=1)


def estimates_table(table: pd.DataFrame, settings: Mapping[str, Any]) -> "report.TextTable":
    """For the report, with CVs. It leaves the other columns to the CSV file, so that it fits a page."""
    shown = for_people(table, settings).drop(columns=["annual mortality", "sigma", "aic", "advice"], errors="ignore")
    shown["se"] = (table.se / table.z.abs()).map(report.percent).where(table.status == "ok", "")
    shown["survival"] = shown.survival.str.partition(" ")[0]
    if table.method.nunique() == 1 and settings["by"]:
        shown = shown.drop(columns="method")
    labels = list(shown).index("Z (95%)")
    return report.TextTable(
        shown.rename(columns={"se": "CV", "design_effect": "design effect"}), "mortality.csv", labels=labels
    )


def advice_section(table: pd.DataFrame) -> "list[report.Section]":
    """When several methods were fitted: which of them to avoid."""
    if "advice" not in table:
        return []
    advice = table.loc[table.advice != "", ["method", "advice"]].drop_duplicates()
    return [report.Section("Cautions about the methods", tables=[report.TextTable(advice, "mortality.csv", labels=2)])]
