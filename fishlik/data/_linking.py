"""Joins the fish to their hauls, their strata and their cells, and names whatever does not match.

`age_length_data` calls `link_design`, `give_cell_labels` and `as_survey`, in that order. The first two change the
tables in place. Throughout, `fish` is the aged table followed by the lengths table.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishlik.data._cells import UNKNOWN, as_cell_labels, label_text
from fishlik.data._survey import LANDINGS, Sampling, Survey, leave_out_with_their_hauls, row_in
from fishlik.errors import ROUTINE_SHARE, InputError, amount, argument, listing, routine_if, runs
from fishlik.files import Table, as_label, plain

_OUTSIDE = "outside the index area"
_ROUNDED_TOTAL = 0.999  # a haul's total may be this share of its measured fish, through rounding alone


def stratum_columns(sampling: Sampling) -> tuple[str, ...]:
    """The columns from which a fish may get its stratum, where there is no table of hauls to give it one."""
    if sampling.strata is None or sampling.hauls is not None:
        return ()
    return ("stratum", *(heading for heading in sampling.strata.spare if plain(heading) != "stratum"))


def link_design(sampling: Sampling, fish: Sequence[Table], whole: Table | None, is_datras: bool) -> None:
    """Check the design against the aged and the measured fish, and leave out what lies outside the index area.

    `whole` is the one table that both kinds of fish came from, if they did. It then keeps the ledger.
    """
    if sampling.hauls is not None:
        _link_hauls(sampling, sampling.hauls, fish, whole, is_datras)
    elif sampling.strata is not None and not _has_landings(sampling.strata):
        raise InputError(
            f"Strata with areas need {argument('hauls')}, to say which haul is in which and what area it swept."
        )
    if sampling.strata is not None:
        _link_strata(sampling, sampling.strata, fish)
    if sampling.index_area is not None:
        _keep_index_area(sampling, sampling.index_area, fish, whole)
    if sampling.hauls is not None:
        _check_strata_of_hauls(sampling, sampling.hauls, fish)


def _has_landings(strata: Table) -> bool:
    return any(name in strata.frame for name in LANDINGS)


def _years_of(fish: Sequence[Table]) -> set[int]:
    return {int(year) for table in fish for year in table.frame.year.unique()}


def _link_hauls(sampling: Sampling, hauls: Table, fish: Sequence[Table], whole: Table | None, is_datras: bool) -> None:
    """Check that every measured fish has a listed haul, and leave out the hauls of years with no fish."""
    aged = fish[0]
    if "haul" not in aged.frame and whole is None:
        aged.frame = aged.frame.assign(haul="")
    for table in fish:
        if "haul" not in table.frame:
            raise InputError(
                f"{table.name} has no haul column. Every measured fish needs its haul: name it with {argument('haul')}."
            )
        table.frame = table.frame.assign(haul=as_label(table.frame.haul))
    years = _years_of(fish)
    if "year" not in hauls.frame:
        if len(years) > 1:
            raise InputError(f"{hauls.name} has no year column, and the fish are from {runs(years)}. Add it.")
        hauls.frame["year"] = min(years, default=0)
    keys = sampling.keys_of(hauls)
    hauls.refuse(hauls.frame.year.isna() | (hauls.frame.haul == ""), "the year or the haul is missing. Fill it in")
    of_year = " of {year:g}" if years != {0} else ""
    hauls.refuse(hauls.frame.duplicated(keys), f"haul {{haul}}{of_year} is listed twice. Keep one row")
    hauls.frame = hauls.frame.astype({"year": int})
    if "total" not in hauls.frame and "total_weight" not in hauls.frame and not is_datras:
        hauls.warnings.append(
            f"{hauls.name} has no total column, so each haul's measured fish were taken as its whole catch. If they "
            f"are a subsample, name the total with {argument('columns', {'total': 'NAME'})}."
        )
    for table in _with_whole(fish, whole):
        keeps_ledger = whole is None or table is whole
        leave_out_with_their_hauls(table, hauls, keys, is_counted=keeps_ledger)
    aged.remark(
        aged.frame.haul == "",
        "{} name no haul. They serve the key, and its standard errors take them as independent of one another",
    )
    for table in fish:
        if is_datras and table is aged:  # DATRAS has aged fish from no listed haul, which serve the key alone
            continue
        is_unlisted = pd.Series(row_in(hauls.frame, table.frame, keys) < 0, table.frame.index)
        if table is aged:
            is_unlisted &= aged.frame.haul != ""
        table.refuse(is_unlisted, f"haul {{haul!r}}{of_year} is not in ", f"{hauls.name}. Add it there, or correct it")
    first_year = min(years, default=0)
    last_year = max(years, default=0)
    gaps = sorted(year for year in set(hauls.frame.year) - years if first_year < year < last_year)
    if gaps:
        hauls.warnings.append(f"No fish were measured from the hauls of {runs(gaps)}, so there is no result for then.")
    hauls.leave_out(~hauls.frame.year.isin(years), "of years with no measured fish", is_asked=True)


def _with_whole(fish: Sequence[Table], whole: Table | None) -> list[Table]:
    """The tables of fish, and the one table that both came from, if there is one."""
    return [*fish, whole] if whole else list(fish)


def _link_strata(sampling: Sampling, strata: Table, fish: Sequence[Table]) -> None:
    """Give a stratum to each haul, or to each fish if there are no hauls. Check that each stratum has a size."""
    placed = [sampling.hauls] if sampling.hauls is not None else [table for table in fish if len(table.frame)]
    if not _all_name_their_strata([strata, *placed]):
        _make_strata_from_columns(strata, placed)
    if sampling.hauls is None:
        for table in fish:
            stratum = as_label(table.frame.stratum) if "stratum" in table.frame else ""
            table.frame = table.frame.assign(stratum=stratum)

    if _has_landings(strata):
        size = next(name for name in LANDINGS if name in strata.frame)
        strata.refuse(strata.frame[size].isna(), f"stratum {{stratum}} has no {size}. Correct it")
        years = _years_of(fish)
        if "year" not in strata.frame and len(years) > 1:
            raise InputError(f"{strata.name} has landings and no year column. Add it.")
        if "year" not in strata.frame:
            strata.frame["year"] = min(years, default=0)
    else:
        strata.refuse(~(strata.frame.area > 0), "stratum {stratum} has no area, or one of zero. Correct it")
    if "year" in strata.frame:
        strata.refuse(strata.frame.year.isna(), "the year is missing. Fill it in")
        strata.frame = strata.frame.astype({"year": int})
    _refuse_repeated_strata(sampling, strata)
    if _has_landings(strata) and sampling.by:
        _name_unsampled_stocks(sampling, strata, fish)


def _refuse_repeated_strata(sampling: Sampling, strata: Table) -> None:
    keys = sampling.keys_of(strata)
    is_repeated = strata.frame.duplicated(keys)
    if not is_repeated.any():
        return
    cure = "Add its rows up" if _has_landings(strata) else "Keep one row"
    for heading in strata.spare:
        with_heading = strata.frame[keys].assign(other=np.asarray(strata.spare_labels(heading)))
        if with_heading.duplicated().sum() < is_repeated.sum():
            name = repr(heading).replace("{", "{{").replace("}", "}}")
            cure = f"Its rows differ in {name}. Give the fish or the hauls that column too, or else {cure.lower()}"
            break
    strata.refuse(is_repeated, f"stratum {{stratum}} is listed twice. {cure}")


def _name_unsampled_stocks(sampling: Sampling, strata: Table, fish: Sequence[Table]) -> None:
    """Warn of each stock that has landings and no sampled fish. It gets no fit, so no later step would mention it."""
    by = list(sampling.by)
    sampled = pd.concat([table.frame[by].apply(as_label) for table in fish if len(table.frame)]).drop_duplicates()
    is_unsampled = pd.Series(row_in(sampled, strata.frame, by) < 0, strata.frame.index)
    if is_unsampled.any():
        stocks = listing(map(label_text, strata.frame[by][is_unsampled].drop_duplicates().to_dict("records")))
        strata.warnings.append(f"{stocks} has landings and no sampled fish, so there is no result for it.")
        strata.leave_out(is_unsampled, "of stocks with no sampled fish", is_asked=True)


def _all_name_their_strata(tables: Sequence[Table]) -> bool:
    """Whether the strata (the first table) and the hauls or lengths (the last) both have a stratum column.

    The aged fish need none, since they serve the key without it.
    """
    strata = tables[0]
    sampled = tables[-1]
    return "stratum" in strata.frame and "stratum" in sampled.frame and (sampled.frame.stratum != "all").any()


def _make_strata_from_columns(strata: Table, placed: Sequence[Table]) -> None:
    """With no stratum column in common, a stratum is a combination of the columns that the tables do share."""
    sampled = placed[-1]
    shared = [heading for heading in strata.spare if _labels_in(sampled, heading) is not None]
    if not shared:
        if "stratum" not in strata.frame:
            strata.frame["stratum"] = "all"
        if "stratum" not in sampled.frame and strata.frame.stratum.nunique() > 1:
            raise InputError(
                f"{sampled.name} has no stratum column, and no other column of {strata.name}. Add one, name it with "
                f"{argument('columns', {'stratum': 'NAME'})}, or give a table of trips with {argument('hauls')}."
            )
        for table in placed:
            if "stratum" not in table.frame:
                table.frame = table.frame.assign(stratum=strata.frame.stratum.iloc[0])
        return

    strata.notes.append(f"A stratum is a combination of {listing(shared)}.")
    for table in (strata, *placed):
        parts = [_labels_in(table, heading) for heading in shared]
        if all(part is not None for part in parts):
            names = [f"{heading} " + part.astype(str) for heading, part in zip(shared, parts, strict=True)]  # type: ignore[union-attr]
            table.frame = table.frame.assign(stratum=as_label(names[0].str.cat(names[1:], sep=" ")).to_numpy())
            table.not_used = [heading for heading in table.not_used if heading not in shared]


def _labels_in(table: Table, name: str) -> pd.Series | None:
    """A column of the table as labels, or None if it has no such column. A quarter may be derived from the month."""
    heading = table.spare_heading(name)
    if name in table.frame:
        return as_cell_labels(table.frame[name]).reset_index(drop=True)
    if heading is not None:
        return as_cell_labels(pd.Series(table.spare_labels(heading), dtype=object))
    months = _labels_in(table, "month") if plain(name) in ("quarter", "qtr") else None
    if months is None or (months == UNKNOWN).all():
        return None
    note = f"{table.name}: the quarter was taken from the month."
    if note not in table.notes:
        table.notes.append(note)
    return as_cell_labels(np.ceil(pd.to_numeric(months, errors="coerce") / 3))


def _keep_index_area(sampling: Sampling, area: Table, fish: Sequence[Table], whole: Table | None) -> None:
    """Leave out the hauls that lie outside the index area, with their fish and their strata."""
    hauls = sampling.hauls
    if hauls is None:
        raise InputError(
            f"An index area needs a survey's hauls. Give {argument('hauls')}, or for DATRAS files "
            f"{argument('per_hour', True)}."
        )
    if "rectangle" in area.frame and "rectangle" not in hauls.frame:  # the strata are the rectangles
        area.frame = area.frame.drop(columns="stratum", errors="ignore").rename(columns={"rectangle": "stratum"})
    [place] = sampling.keys_of(area)
    if place == "rectangle" and sampling.strata is None and (hauls.frame.stratum == "all").all():
        hauls.frame = hauls.frame.assign(stratum=hauls.frame.rectangle)
    area.refuse(area.frame[place].duplicated(), f"{place} {{{place}}} is listed twice. Keep one row")

    is_inside = hauls.frame[place].isin(area.frame[place])
    if not is_inside.any():
        raise InputError(
            f"No haul is in {area.name}. It lists {listing(area.frame[place], 3)}, and the hauls are in "
            f"{listing(hauls.frame[place].unique(), 3)}. Write them alike."
        )
    outside = hauls.frame[~is_inside]
    measured_before = fish[-1].frame["count"].sum()
    for table in _with_whole(fish, whole):
        is_outside = pd.Series(row_in(outside, table.frame, sampling.keys_of(hauls)) >= 0, table.frame.index)
        if whole and table is not whole:
            table.frame = table.frame[~is_outside]
        else:
            table.leave_out(is_outside, f"of hauls {_OUTSIDE}", is_asked=True)
    fish_outside = measured_before - fish[-1].frame["count"].sum()
    hauls.leave_out(~is_inside, _OUTSIDE, is_asked=True)
    if len(outside):
        hauls.notes.append(
            f"{len(outside):,} hauls with {amount(fish_outside)} measured fish are {_OUTSIDE}, in {place} "
            f"{listing(outside[place].unique())}. They were left out."
        )
    unfished = area.frame[place][~area.frame[place].isin(hauls.frame[place])]
    if len(unfished):
        is_few = len(unfished) < ROUTINE_SHARE * len(area.frame)
        area.warn(f"no haul is in {place} {listing(unfished)}, so the index leaves it out", is_routine=is_few)
    if sampling.strata is not None:
        counted = area.frame.stratum if place == "stratum" else hauls.frame.stratum
        sampling.strata.leave_out(~sampling.strata.frame.stratum.isin(counted), _OUTSIDE, is_asked=True)


def _check_strata_of_hauls(sampling: Sampling, hauls: Table, fish: Sequence[Table]) -> None:
    """Refuse a haul whose stratum is not listed, and warn of fish whose stratum differs from their haul's."""
    strata = sampling.strata
    if strata is not None:
        is_unlisted = pd.Series(row_in(strata.frame, hauls.frame, sampling.keys_of(strata)) < 0, hauls.frame.index)
        year = " for {year}" if "year" in strata.frame else ""
        hauls.refuse(is_unlisted, f"stratum {{stratum!r}} is not in {strata.name}{year}. Add it there, or correct it")
    if (hauls.frame.stratum == "all").all():
        return
    for table in fish:
        heading = "stratum" if "stratum" in table.frame else table.spare_for("stratum")
        if heading is not None:
            _settle_contradictions(table, heading, "stratum", sampling)


def _settle_contradictions(fish: Table, heading: str, name: str, sampling: Sampling) -> None:
    """Where the fish and their haul each have a column, warn of the rows that differ. The haul's is used."""
    fish_labels = _labels_in(fish, heading)
    assert fish_labels is not None
    of_fish = fish_labels.to_numpy(object)
    of_haul = as_cell_labels(sampling.labels_for(fish.frame, name)).to_numpy(object)
    differs = (of_fish != of_haul) & (of_fish != UNKNOWN) & (of_haul != UNKNOWN)
    if differs.any():
        first = differs.argmax()
        example = f"{fish_labels[first]} where its haul has {of_haul[first]}".replace("{}", "")
        fish.remark(
            pd.Series(differs, fish.frame.index),
            f"the {name} of {{}} contradicts that of their haul: the first has {example}. The haul's {name} was "
            "used. Correct whichever table is wrong",
        )


def give_cell_labels(sampling: Sampling, fish: Sequence[Table], key_by: Sequence[str]) -> list[str]:
    """Give every fish its `key_by` columns: from its own table, or else from its haul, its stratum or the index area.

    Returns:
        Warnings that name the labels which only the aged fish, or only the lengths, have.
    """
    warnings = []
    for column in key_by:
        for table in fish:
            labels = _cell_labels(sampling, table, column)
            table.frame = table.frame.assign(**{column: labels.to_numpy()})
            table.remark(
                table.frame[column] == UNKNOWN,
                f"{{}} have no {column}. They are in cells whose {column} is {UNKNOWN!r}, which take a wider key",
                is_routine=table.are_few(table.frame[column] == UNKNOWN),
            )
        for table in sampling.tables:
            table.not_used = [heading for heading in table.not_used if plain(heading) != plain(column)]
        warnings += _one_sided_labels(fish, column)
    return warnings


def _cell_labels(sampling: Sampling, fish: Table, column: str) -> pd.Series:
    """Each fish's label in one `key_by` column. A haul's label overrides the fish's, which overrides a stratum's."""
    of_fish = _labels_in(fish, column)
    if sampling.has_column(column) and len(fish.frame):
        of_design = as_cell_labels(sampling.labels_for(fish.frame, column)).reset_index(drop=True)
        if of_fish is None:
            return of_design
        if sampling.hauls is None:
            return _fill_unknown(of_fish, of_design)
        if column != "stratum":  # whose contradictions are named already
            _settle_contradictions(fish, column, column, sampling)
        return _fill_unknown(of_design, of_fish)
    if of_fish is not None:
        return of_fish
    if fish.frame.empty:
        return pd.Series([], dtype=int)
    others = listing(map(repr, [*fish.unused, *sampling.headings()]), most=20) or "none"
    where = ", and nor have the hauls or the strata" if sampling.tables else ""
    raise InputError(
        f"{fish.name} has no column {column!r} to make the key by{where}. The unused columns are: {others}. Add it, "
        f"or correct {argument('key_by')}."
    )


def _fill_unknown(labels: pd.Series, fallback: pd.Series) -> pd.Series:
    return as_cell_labels(labels.astype(object).where(labels != UNKNOWN, fallback))


def _one_sided_labels(fish: Sequence[Table], column: str) -> list[str]:
    """Warnings that name the labels which only one of the two tables has, since they may be misspelt."""
    aged, lengths = fish
    if aged.frame.empty or lengths.frame.empty:
        return []
    warnings = []
    for table, kind, other, other_kind in [(aged, "aged", lengths, "measured"), (lengths, "measured", aged, "aged")]:
        is_alone = ~table.frame[column].isin([*other.frame[column].unique(), UNKNOWN])
        if is_alone.any():
            warnings.append(
                f"{column} {listing(map(repr, table.frame[column][is_alone].unique().tolist()))} has "
                f"{amount(table.frame['count'][is_alone].sum())} {kind} fish in {table.name}, and no {other_kind} "
                "fish. If it is another label misspelt, correct it."
            )
    return warnings


def as_survey(sampling: Sampling, measured: pd.DataFrame, by_sex: bool) -> Survey:
    """The design in its final form, with a total for each haul and a row for each year and stratum."""
    if sampling.hauls is None:
        strata = None if sampling.strata is None else _tidy(sampling.strata.frame, "stratum")
        return Survey(None, strata, by_sex)

    hauls = sampling.hauls
    rows = hauls.frame.drop(columns="rectangle", errors="ignore")
    of_haul = row_in(rows, measured, sampling.keys_of(hauls))
    raising = pd.Series(measured.get("raising", 1.0), measured.index).fillna(1.0)
    raised = (measured["count"] * raising).to_numpy()
    has_haul = of_haul >= 0
    fish = np.bincount(of_haul[has_haul], raised[has_haul], len(rows))
    if "total" not in rows and "total_weight" not in rows:
        rows = rows.assign(total=fish)
    elif "total" in rows:
        is_short = rows.total < fish * _ROUNDED_TOTAL
        if is_short.any():
            hauls.warnings.append(
                f"{is_short.sum():,} hauls have a total below their {amount(fish[is_short].sum())} measured fish (row "
                f"{listing(rows.index[is_short], 3)} of {hauls.name}). The totals were used: check that they are "
                "numbers."
            )

    if sampling.strata is None:
        strata = rows[[*sampling.by, "year", "stratum"]].drop_duplicates()
        over = "strata" if strata.stratum.nunique() > 1 else "hauls"
        hauls.notes.append(f"There is no table of strata, so numbers are per unit of effort, averaged over the {over}.")
        hauls.warnings += _unfished_strata(strata)
        strata_in_year = strata.groupby([*sampling.by, "year"]).year.transform("size")
        strata = strata.assign(area=1 / strata_in_year)
    elif _has_landings(sampling.strata):
        strata = sampling.strata.frame
    else:
        years = rows[["year"]].drop_duplicates()
        strata = sampling.strata.frame.merge(years, how="inner" if "year" in sampling.strata.frame else "cross")
    return Survey(_tidy(rows, "haul"), _tidy(strata, "stratum"), by_sex)


def _unfished_strata(strata: pd.DataFrame) -> list[str]:
    """A warning if some strata were not fished in some years. The index is then a mean over the others."""
    is_missed = pd.crosstab(strata.year, strata.stratum) == 0
    if not is_missed.any(axis=None):
        return []
    year = is_missed.sum(axis=1).idxmax()
    message = (
        f"Some strata were not fished in {runs(is_missed.index[is_missed.any(axis=1)])}, and each year's index is a "
        f"mean over the others. In {year} that leaves out {is_missed.loc[year].sum():,} of {is_missed.shape[1]:,}: "
        f"{listing(is_missed.columns[is_missed.loc[year]])}."
    )
    return [routine_if(is_missed.loc[year].mean() < ROUTINE_SHARE, message)]


def _tidy(rows: pd.DataFrame, label: str) -> pd.DataFrame:
    return rows.drop(columns="count", errors="ignore").sort_values(["year", label], ignore_index=True)
