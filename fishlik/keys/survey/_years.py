"""A survey's tables as arrays, a year at a time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData, positions
from fishlik.errors import InputError
from fishlik.keys.survey._raising import Frame, Sample
from fishlik.keys.survey._weights import LengthWeight


@dataclass(frozen=True)
class Year:
    frame: Frame
    strata: np.ndarray  # their names
    lengths: Sample  # cells are [sex, bin]
    aged: Sample  # [sex, bin, age], with one more bin for fish that were not measured
    units: int  # the frame's hauls, and then any others that have aged fish


def sexes_of(data: AgeLengthData) -> list[str]:
    assert data.survey
    return (
        [sex for sex in "FMU" if (data.aged_rows.sex == sex).any() or (data.length_rows.sex == sex).any()]
        if data.survey.by_sex
        else ["U"]
    )


def sex_index(data: AgeLengthData, rows: pd.DataFrame) -> np.ndarray:
    assert data.survey
    return np.searchsorted(sexes_of(data), rows.sex.to_numpy(str)) if data.survey.by_sex else np.zeros(len(rows), int)


def years_of(data: AgeLengthData, unsampled: str, relation: LengthWeight | None) -> list[Year]:
    """With no table of hauls, a year is one haul of one stratum, whose total is that of its lengths."""
    assert data.survey
    hauls, strata = data.survey.hauls, data.survey.strata
    measured, aged = (data.length_rows if hauls is None else data.measured_rows), data.aged_rows
    if hauls is None or strata is None:
        measured, aged = measured.assign(haul=""), aged.assign(haul="")
        totals = np.where(data.lengths.any(1), data.lengths.sum(1), data.aged.sum((1, 2)) + data.aged_only.sum(1))
        hauls = pd.DataFrame({"year": data.years, "haul": "", "stratum": "all", "effort": 1.0, "total": totals})
        strata = hauls[["year", "stratum"]].assign(landed_number=totals)
    if (
        ("total" not in hauls or "landed_weight" in strata)
        and relation is None
        and not {"total", "total_weight"} <= {*hauls}
    ):
        raise InputError(
            "Catches or landings in weight need the weights of fish, in the same unit. Give the aged fish a weight "
            "column, or give the hauls both total and total_weight."
        )
    sexes, bins, ages = len(sexes_of(data)), len(data.edges) - 1, len(data.ages)
    measured = measured.assign(cell=sex_index(data, measured) * bins + positions(data, measured, "length"))
    length = np.where(aged.length.isna(), bins, positions(data, aged, "length"))
    aged = aged.assign(cell=(sex_index(data, aged) * (bins + 1) + length) * ages + positions(data, aged, "age"))

    years = []
    for year in data.years:
        own, listed, fish, read = (table[table.year == year] for table in (hauls, strata, measured, aged))
        units = pd.Index(pd.concat([own.haul, read.haul]).unique())
        stratum, haul = pd.Index(listed.stratum).get_indexer(own.stratum), units.get_indexer(fish.haul)
        each = np.full(len(own), np.nan)
        if relation is not None:
            counts = (fish["count"] * fish.get("raising", 1.0)).to_numpy()
            with np.errstate(invalid="ignore"):
                each = np.bincount(haul, counts * relation(fish.length.to_numpy()), len(own)) / np.bincount(
                    haul, counts, len(own)
                )
        total, size = _numbers(own, listed, stratum, each)
        frame = Frame(stratum, total / own.effort.to_numpy(), size, "area" not in listed, unsampled)
        samples = (
            Sample.of(haul, fish.cell.to_numpy(), fish, sexes * bins),
            Sample.of(units.get_indexer(read.haul), read.cell.to_numpy(), read, sexes * (bins + 1) * ages),
        )
        years.append(Year(frame, listed.stratum.to_numpy(), *samples, len(units)))
    return years


def _numbers(
    hauls: pd.DataFrame, strata: pd.DataFrame, stratum: np.ndarray, each: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each haul's fish, and each stratum's area or fish. `each` is the mean weight of a haul's measured fish."""
    total, weight = (
        hauls[name].to_numpy(float) if name in hauls else np.nan * each for name in ("total", "total_weight")
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        each = np.where((total > 0) & (weight > 0), weight / total, each)
        fish = np.nan_to_num(np.where(np.isnan(total), weight / each, total) * (each > 0))
        usual = np.bincount(stratum, np.nan_to_num(fish * each), len(strata)) / np.bincount(stratum, fish, len(strata))
        usual = np.where(np.isnan(usual), np.nansum(fish * each) / fish.sum(), usual)
        total = np.where(np.isnan(total), weight / np.where(np.isnan(each), usual[stratum], each), total)
    if "landed_weight" in strata:
        return total, np.nan_to_num(strata.landed_weight.to_numpy() / usual)
    return total, strata["area" if "area" in strata else "landed_number"].to_numpy(float)
