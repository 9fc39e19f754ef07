"""From each year's numbers and resamples to a result: tables, input sample sizes, and what was filled in."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData, positions, sample_of
from fishlik.engine import divide, normalize, proportion_interval
from fishlik.errors import amount, listing, quiet, runs, warn
from fishlik.keys._estimates import Covariance
from fishlik.keys._key_result import key_result
from fishlik.keys._result import KeyResult
from fishlik.keys.survey._numbers import Expansion, Numbers
from fishlik.keys.survey._raising import Raised
from fishlik.keys.survey._result import SurveyResult
from fishlik.keys.survey._weights import LengthWeight, weighed, weight_at_age
from fishlik.keys.survey._years import sex_index, sexes_of


def assemble(
    data: AgeLengthData,
    method: str,
    function: Callable[..., KeyResult],
    settings: dict[str, Any],
    expansions: list[Expansion],
    resamples: list[tuple[Numbers, Numbers]],
    relation: LengthWeight | None,
    warnings: list[str],
) -> SurveyResult:
    raised, *estimates = zip(*(expansion.estimate() for expansion in expansions), strict=True)
    (lengths, cells), sexes = map(np.array, estimates), sexes_of(data)
    cells[~(np.nansum(cells, (1, 2, 3)) > 0)] = np.nan
    ages = cells.sum(2)
    draws = Numbers(*(np.array([stages[0][i] for stages in resamples]) for i in (0, 1))) if resamples else None

    def table(axis: str, labels: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([data.years, sexes, labels], names=["year", "sex", axis])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()

    def spread(estimate: np.ndarray, drawn: np.ndarray | None) -> np.ndarray:
        return np.nan * estimate if drawn is None else np.sqrt((_deviations(drawn) ** 2).sum(1)) + 0 * estimate

    shares = _shares(ages)
    se = spread(shares, draws and _shares(draws.ages))
    sizes = _sample_sizes(data, Numbers(lengths, ages), [stages[1] for stages in resamples], expansions)
    worth = sizes.query("kind == 'age' and sex == 'all'").input_n.fillna(0.0).to_numpy()
    lower, upper = proportion_interval(shares, se, worth[:, None, None])
    tables = {
        "proportions": table("age", data.ages, proportion=shares, se=se, lower=lower, upper=upper),
        "catch_at_age": table("age", data.ages, count=ages, se=spread(ages, draws and draws.ages)),
        "catch_at_length": table("length", data.edges[:-1], count=lengths, se=spread(lengths, draws and draws.lengths)),
        "sample_sizes": sizes,
        "design": _design(data, expansions, raised),
    }
    if relation is not None:
        tables["weight_at_age"] = table("age", data.ages, weight=_weights(data, cells, relation))
    if settings["unsexed"] == "share" and len(sexes) > 1:
        tables = {
            name: own[own.sex != "U"].reset_index(drop=True) if "sex" in own else own for name, own in tables.items()
        }

    def as_key(chosen: list[int], sex: str | None) -> KeyResult:
        """The population's composition, as any key's result."""
        own, sample = cells[:, chosen].sum(1), sample_of(data, sex)
        proportions, covariance = _shares(own.sum(1, keepdims=True))[:, 0], None
        if draws is not None:
            apart = _deviations(_shares(draws.ages[:, :, chosen].sum(2, keepdims=True))[:, :, 0])
            covariance = Covariance(within=apart.swapaxes(1, 2) @ apart + 0 * proportions[..., None])
        with quiet():
            given_length = np.where(np.isnan(proportions[:, None]), np.nan, normalize(np.nan_to_num(own[:, :-1])))
            fit = key_result(
                sample, given_length, proportions=proportions, covariance=covariance, catch_at_age=own.sum(1)
            )
        return replace(fit, method=method, settings=settings, warnings=())

    by_sex = {sex: as_key([i], sex) for i, sex in enumerate(sexes) if len(sexes) > 1 and np.nansum(ages[:, i]) > 0}
    ledger, own = _ledger(data, tables["design"], expansions, lengths, ages, settings["unsampled"])
    warn(*warnings, *own)
    pooled = as_key(list(range(len(sexes))), None)
    every = (*data.warnings, *warnings, *own)
    return SurveyResult(method, data, settings, every, (*data.ledger, ledger), tables, pooled, by_sex, function)


def _shares(numbers: np.ndarray) -> np.ndarray:
    """Of the total over the last two axes."""
    return divide(numbers, numbers.sum((-2, -1), keepdims=True), np.nan)


def _deviations(drawn: np.ndarray) -> np.ndarray:
    """From [year, resample, ...], scaled so that their squares add up to the variance. Empty resamples play no part."""
    is_known = np.isfinite(drawn)
    count = is_known.sum(1, keepdims=True)
    mean = divide(np.nansum(drawn, 1, keepdims=True), count)
    return np.where(is_known, drawn - mean, 0.0) / np.sqrt(np.where(count > 1, count - 1.0, np.nan))


def _sample_sizes(
    data: AgeLengthData, estimate: Numbers, resamples: list[Numbers], expansions: list[Expansion]
) -> pd.DataFrame:
    """The harmonic mean of the multinomial sample sizes that the resamples' errors imply (Stewart and Hamel 2014)."""
    sexes, rows = sexes_of(data), []
    groups = {"all": list(range(len(sexes)))} | {sex: [i] for i, sex in enumerate(sexes) if len(sexes) > 1}
    groups |= {"F and M": [0, 1]} if sexes[:2] == ["F", "M"] else {}
    for index, (year, expansion) in enumerate(zip(data.years, expansions, strict=True)):
        for part, (kind, sample) in enumerate([("length", expansion.year.lengths), ("age", expansion.year.aged)]):
            for group, chosen in groups.items():
                is_own, size = np.isin(sample.cell // (sample.cells // len(sexes)), chosen), np.nan
                if resamples:
                    own, drawn = (
                        _shares(numbers[:, chosen].sum(1, keepdims=True) if group == "all" else numbers[:, chosen])
                        for numbers in (estimate[part][index][None], resamples[index][part])
                    )
                    ratios = divide(((drawn - own) ** 2).sum((1, 2)), (drawn * (1 - drawn)).sum((1, 2)), np.nan)
                    size = float(divide(np.isfinite(ratios).sum(), np.nansum(ratios), np.nan))
                rows.append((year, kind, group, size, sample.fish[is_own].sum(), len({*sample.haul[is_own]})))
    return pd.DataFrame(rows, columns=["year", "kind", "sex", "input_n", "fish", "hauls"])


def _weights(data: AgeLengthData, cells: np.ndarray, relation: LengthWeight) -> np.ndarray:
    def total(rows: pd.DataFrame, values: Any, *axes: str) -> np.ndarray:
        sums = np.zeros(cells.shape[: 2 + len(axes)])
        places = positions(data, rows, "year"), sex_index(data, rows), *(positions(data, rows, axis) for axis in axes)
        np.add.at(sums, places, rows["count"].to_numpy() * values)
        return sums

    fish, measured = weighed(data), data.measured_rows
    at_length = divide(
        total(measured, relation(measured.length.to_numpy()), "length"),
        total(measured, 1.0, "length"),
        np.append(relation(data.midpoints), 0.0),
    )
    sums = (
        total(fish, values, "length", "age")
        for values in (1.0, fish.weight.to_numpy(), relation(fish.length.to_numpy()))
    )
    return weight_at_age(cells[:, :, :-1], at_length[:, :, :-1], *(own[:, :, :-1] for own in sums))


def _design(data: AgeLengthData, expansions: list[Expansion], raised: tuple[Raised, ...]) -> pd.DataFrame:
    parts = []
    for year, expansion, own in zip(data.years, expansions, raised, strict=True):
        frame, hauls = expansion.year.frame, len(expansion.year.frame.stratum)
        measured, aged = (
            np.bincount(s.haul, s.fish, hauls)[:hauls] for s in (expansion.year.lengths, expansion.year.aged)
        )
        sampled = aged if expansion.is_direct else measured
        counted = {
            "hauls": np.ones(hauls),
            "blank_totals": np.isnan(frame.density),
            "unsampled_hauls": (frame.density > 0) & (sampled == 0),
        }
        columns = {
            name: np.bincount(frame.stratum, values, len(frame.size)).astype(int) for name, values in counted.items()
        }
        columns |= {
            name: np.bincount(frame.stratum, values, len(frame.size))
            for name, values in [("measured", measured), ("aged", aged)]
        }
        lost = np.where(own.lost[0] > 1e-9 * own.strata[0], own.lost[0], 0.0)
        numbers = {"number": own.strata[0], "filled_in": np.where(lost > 0, 0.0, own.unsampled[0]), "left_out": lost}
        parts.append(pd.DataFrame({"year": year, "stratum": expansion.year.strata} | columns | numbers))
    return pd.concat(parts, ignore_index=True)


def _ledger(
    data: AgeLengthData,
    design: pd.DataFrame,
    expansions: list[Expansion],
    lengths: np.ndarray,
    ages: np.ndarray,
    rule: str,
) -> tuple[dict[str, Any], list[str]]:
    """The fish in the population, and a warning for each rule that was needed."""
    has_hauls, total, warnings = bool(data.survey and data.survey.hauls is not None), design.number.sum(), []
    aged = np.zeros(lengths.shape, bool)
    fish = data.aged_rows.dropna(subset="length")
    aged[positions(data, fish, "year"), sex_index(data, fish), positions(data, fish, "length")] = True
    aged[:, -1] |= aged.any(1) & expansions[0].has_unsexed
    is_unknown, is_forward = np.isnan(ages).all((1, 2)), not (expansions[0].fitted or expansions[0].is_direct)
    left_out = {
        "of hauls or strata with no sample": design.left_out.sum(),
        "of years with no ages": (design.number - design.left_out)[design.year.isin(data.years[is_unknown])].sum(),
    }
    filled = {
        f"fish of hauls with a catch and no sample, by the rule {rule!r}": design.filled_in.sum(),
        "fish of lengths with no aged fish, aged from the nearest that has some": (lengths * ~aged)[~is_unknown].sum()
        * is_forward,
        "hauls with a blank total, left out of their stratum's mean": design.blank_totals.sum(),
        "strata with one haul, given a CV of one": (design.hauls - design.blank_totals == 1).sum() * has_hauls,
        "strata with no hauls, which add nothing": (design.hauls == design.blank_totals).sum(),
    }
    if (gaps := design[design.hauls == design.blank_totals]).size:
        names = listing(f"{row.stratum} in {row.year}" for row in gaps.itertuples())
        warnings.append(f"No haul with a total is in stratum {names}, so the population there is not counted.")
    warnings += [
        f"Left out {amount(count)} fish ({count / total:.2%}) {reason}." for reason, count in left_out.items() if count
    ]
    warnings += [f"There is no estimate at age for {runs(data.years[is_unknown])}."] * bool(is_unknown.any())
    warnings += [
        f"{amount(count)} {what}{f' ({count / total:.2%})' * what.startswith('fish')}."
        for what, count in list(filled.items())[:-1]
        if count
    ]
    entry = {"input": "The population", "holding": "raised numbers", "read": float(total)}
    entry |= {"used": float(total - sum(left_out.values())), "added": {}, "columns_not_used": []}
    kept = {
        name: {what: float(count) for what, count in own.items() if count}
        for name, own in [("left_out", left_out), ("filled_in", filled)]
    }
    return entry | kept, warnings
