"""From whatever `catch_curve` is given to counts at age: a random sample, fish picked by length, or a key's result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishlik import keys
from fishlik.data import Catches, Layout, length_column, read_ages, read_fish, tabulate
from fishlik.errors import InputError
from fishlik.files import Source, Sources, Table, check_chosen, check_one_species, numbers_in, plain_tables, role_of
from fishlik.mortality._through_key import through_key


def read_catches(
    source: Any,
    lengths: Source | None,
    hauls: Source | None,
    layout: Layout,
    plus_group: int | None,
    lengths_include_aged: bool,
    bin_width: float | None,
    columns: Mapping[str, str],
) -> Catches:
    if not isinstance(source, pd.DataFrame) and hasattr(source, "catch_at_age"):
        return _from_key(source, layout, plus_group)
    sources = plain_tables(source, lengths, hauls)
    if sources.hauls is not None and not layout.haul_total:
        raise InputError("Weighting by haul needs the names of two columns: --haul and --haul-total.")
    if sources.lengths is None:
        table = read_ages(sources, layout, columns)
        length = length_column(table, columns)
        if not (length and (table.frame.age.isna() & (table.frame["count"] > 0)).any()):
            check_chosen(
                {role: columns[role] for role in columns if role != "length"}, ("year", "age", "count"), [table]
            )
            check_one_species([table], sources.species)
            _question_picking(table, length)
            return tabulate(table, layout, plus_group, sources.hauls)
    totals = (layout.haul_total,) if layout.haul_total and sources.hauls is None else ()
    fish = read_fish(sources, layout.by, layout.haul, columns, totals)
    is_included = lengths_include_aged or sources.lengths_include_aged
    return through_key(fish, layout, plus_group, sources.hauls, is_included, bin_width)


def _question_picking(table: Table, column: str | None) -> None:
    """Ages that were picked by length leave many bins with just the same number of fish."""
    if not column or (lengths := numbers_in(table.unused[column].head)) is None or table.is_wide:
        return
    years = [own.head for name, own in table.unused.items() if role_of(name) == "year"]
    years += [table.frame.year.reindex(lengths.index)] if "year" in table.frame else []
    for width in (0.5, 1, 2, 5, 10, 20, 25, 50):
        fish = table.frame["count"].reindex(lengths.index).groupby([*years, lengths // width]).sum()
        if fish.max() >= 3 and (fish == fish.max()).sum() >= max(5, 0.4 * len(fish)):
            table.warnings.append(
                f"Many length bins of {width:g} have just {fish.max():g} fish, so the ages seem to have been picked by "
                "length, and Z is then far too low. Give the fish that were only measured too, as a second table. If "
                f"the ages are a random sample, --ignore {column}."
            )
            return


def _from_key(result: Any, layout: Layout, plus_group: int | None) -> Catches:
    if isinstance(result, keys.SurveyResult):
        sexes = {(sex,): fit for sex, fit in result.by_sex.items()}
        grouped = keys.GroupedResult(sexes, pd.DataFrame({"sex": list(result.by_sex), "status": "ok"}), ())
        catches = _from_key(grouped if "sex" in layout.by and sexes else result.pooled, layout, plus_group)
        return replace(catches, ledger=list(result.ledger))
    fits = keys.fits_of(result, "a catch curve")
    own = min((fit.data.plus_group for fit in fits if fit.data.plus_group is not None), default=None)
    if own is not None and plus_group is not None and plus_group > own:
        raise InputError(f"The key's plus group is {own}, so the catch curve's can be no higher.")
    labels = tuple(getattr(result, "by", ()))
    layout = replace(layout, by=layout.by or (*labels, *([] if layout.cohorts else ["year"])))
    cells = result.catch_at_age
    table = read_ages(Sources(cells.drop(columns="se"), None, None), layout, {})
    has_errors = layout.sample_size is None and (cells.se.notna() | cells["count"].isna()).all()
    if has_errors:
        table.frame["variance"] = cells.se.fillna(0.0).to_numpy() ** 2
    catches = tabulate(table, layout, own if plus_group is None else plus_group, None)
    catches = replace(catches, ledger=list(getattr(result, "ledger", fits[0].data.ledger)))
    if not has_errors:
        warning = (
            "These ages come from a key, and the catch curve takes them for counted fish: its standard errors leave "
            "out the key's own error. Bootstrap the key, or give the number of fish aged as the sample size."
        )
        return replace(catches, warnings=[warning, *catches.warnings])
    note = "These ages come from a key, and the standard errors include its error."
    if layout.cohorts:
        return replace(catches, notes=[note, *catches.notes])

    covariance = np.zeros((*catches.counts.shape, catches.counts.shape[1]))
    for group, fit in zip(result.fits if labels else [()], fits, strict=True):
        years, ages = fit.data.years, fit.data.ages
        totals = fit.catch_at_age.groupby("year")["count"].sum().to_numpy()
        matrix = np.nan_to_num(fit.covariance().to_numpy()).reshape(len(years), len(ages), len(years), len(ages))
        rows = pd.DataFrame({"year": years} | dict(zip(labels, group, strict=True)))
        for curve, wanted in catches.groups.iterrows():
            weights = totals * (rows[list(layout.by)].astype(str) == wanted.astype(str)).all(axis=1).to_numpy()
            covariance[curve][np.ix_(ages, ages)] += np.einsum("k,kalb,l->ab", weights, matrix, weights, optimize=True)
    return replace(catches, notes=[note, *catches.notes], covariance=covariance)
