"""Draw the tutorial's figures from its simulated data: `python docs/figures/make.py`."""

import io
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import fishlik as fl

FOLDER = Path(__file__).parent
DOTS_PER_INCH = 100
COLOURS = 64  # a small palette keeps each file under 100 kB
FISHERY_YEAR = 2023


def save(figure: Figure, name: str) -> None:
    png = io.BytesIO()
    figure.savefig(png, dpi=DOTS_PER_INCH)
    image = Image.open(png).convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE)
    image.save(FOLDER / f"{name}.png", optimize=True)


def draw_stock() -> None:
    """The figures of the stock that has ages in only some years."""
    aged, lengths, _ = fl.example_data()
    data = fl.age_length_data(aged, lengths, bin_width=15, bin_origin=20, plus_group=16)
    fit = fl.fial(data)
    save(fl.plots.coverage(fit), "samples")
    save(fl.plots.catch_at_age(fit), "catch-at-age")

    comparison = fl.compare(data, ["fial", "pooled", "hybrid"], years=2)
    save(comparison.plot(), "comparison")

    curves = fl.catch_curve(aged[aged.year.isin([2009, 2011])], by="year", plus_group=16)
    save(fl.plots.catch_curves(curves), "catch-curves")


def draw_fishery() -> None:
    """One year's catch at age in each quarter, beside the truth."""
    tables = fl.example_fishery()
    data = fl.age_length_data(
        tables["aged"],
        tables["lengths"],
        strata=tables["landings"],
        key_by=["quarter", "area"],
        lengths_include_aged=True,
        bin_width=5,
        plus_group=8,
    )
    estimates = fl.forward_key(data).total(by="quarter").catch_at_age
    truth = tables["truth"].groupby(["year", "quarter", "age"])["count"].sum().rename("truth")
    catch = estimates.join(truth, on=["year", "quarter", "age"])
    save(quarters_figure(catch[catch.year == FISHERY_YEAR]), "quarters")


def quarters_figure(catch: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots(1, 4, sharey=True)
    for ax, (quarter, rows) in zip(axes, catch.groupby("quarter"), strict=True):
        thousands = rows[["truth", "count", "se"]] / 1000
        ax.bar(rows.age, thousands["truth"], color="0.85", label="Truth")
        ax.errorbar(rows.age, thousands["count"], 2 * thousands["se"], fmt="o", markersize=4, label="Estimate ± 2 SE")
        ax.set_xticks(rows.age, [*rows.age.iloc[:-1], f"{rows.age.iloc[-1]}+"])
        ax.set(title=f"{FISHERY_YEAR}, quarter {quarter}", xlabel="Age")
    axes[0].set_ylabel("Catch (thousands of fish)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


if __name__ == "__main__":
    draw_stock()
    draw_fishery()
