"""Which DATRAS hauls count, and what each one caught. A catch that was not recorded is unknown, and not zero."""

import numpy as np
import pandas as pd

from fishlik.errors import argument, listing
from fishlik.files._datras_species import recording_codes
from fishlik.files._records import Table

# Codes of SpecVal, in HL.
UNUSABLE_RECORDS = ("0", "9")  # invalid, and not for data products
_INCOMPLETE_LENGTHS = "3"
_CAUGHT_BUT_NOT_MEASURED = ("3", "4", "5", "6", "7", "8")  # a number, a weight, a volume, or presence alone
# Codes of HaulVal, in HH.
_INVALID = "I"
_NOT_FOR_INDICES = ("A", "M", "P")  # additional, midwater, and partly valid
_NO_OXYGEN = "N"  # a true zero, which may not have been fished at all

_CATEGORY = ["haul", "sex", "category"]  # HL repeats TotalNo and CatCatchWgt in each row of one of these
_MINUTES_PER_HOUR = 60


def count_unmeasured(lengths: Table) -> None:
    """Give a record with no length its TotalNo as its count, once for each category that has no lengths."""
    rows = lengths.frame
    has_lengths = rows.length.notna().groupby([rows[name].to_numpy() for name in _CATEGORY]).transform("any")
    is_counted = ~has_lengths & ~rows.duplicated(_CATEGORY)
    unmeasured = rows.total_number.fillna(rows["count"] * rows.factor).where(is_counted, rows["count"] * rows.factor)
    is_measured = rows.length.notna()
    lengths.frame = rows.assign(
        count=rows["count"].where(is_measured, unmeasured), factor=rows.factor.where(is_measured, 1.0)
    )


def _is_invalid(hauls: pd.DataFrame) -> pd.Series:
    return (hauls.haul_validity == _INVALID) | ((hauls.data_type == "") & (hauls.haul_validity != _NO_OXYGEN))


def join_hauls(lengths: Table, aged: Table, hauls: Table, as_survey: bool) -> None:
    """Leave out the fish of hauls that do not count. Where a haul's DataType is C, its counts are per hour."""
    if hauls.frame.empty:
        lengths.warnings.append(
            "There are no HH records, so invalid hauls were kept, and counts that are per hour (DataType C) were taken "
            f"as per haul. Give the HH file with {argument('hauls')}."
        )
        return
    hauls.refuse(hauls.frame.haul.duplicated(), "the haul {haul} is listed twice. Keep one")
    by_name = hauls.frame.set_index("haul")
    for table, kind in [(lengths, "HL"), (aged, "CA")]:
        table.leave_out(table.frame.haul.isin(by_name.index[_is_invalid(by_name)]), f"of {kind} from invalid hauls")
        if as_survey:
            is_extra = table.frame.haul.map(by_name.haul_validity).isin(_NOT_FOR_INDICES)
            table.leave_out(is_extra, f"of {kind} from hauls that are not for indices")

    hours = (by_name.duration / _MINUTES_PER_HOUR).where(by_name.data_type == "C", 1.0)
    is_empty = lengths.frame.haul.map(by_name.haul_validity).eq(_NO_OXYGEN) & ~(lengths.frame["count"] > 0)
    lengths.frame = lengths.frame[~is_empty]
    lengths.leave_out(lengths.frame.haul.map(hours).isna(), "of HL whose haul, or its duration, is not in HH")
    for name in ("count", "total_number", "category_weight"):
        lengths.frame[name] *= lengths.frame.haul.map(hours).astype(float)


def hauls_for_index(hauls: Table, lengths: Table, quarter: int | None) -> pd.DataFrame:
    """The hauls with hours for their effort, statistical rectangles for their strata, and their totals."""
    hauls.holds = "hauls"
    hauls.frame = hauls.frame.assign(count=1.0)
    if quarter is not None:
        hauls.leave_out(hauls.frame.quarter != str(quarter), "of other quarters", is_asked=True)
    hauls.leave_out(_is_invalid(hauls.frame), "invalid", is_asked=True)
    is_extra = hauls.frame.haul_validity.isin(_NOT_FOR_INDICES)
    codes = listing(sorted(hauls.frame.haul_validity[is_extra].unique()))
    hauls.leave_out(is_extra, f"that are not for indices (HaulVal {codes})")

    total = _totals(hauls, lengths.frame)
    rows = hauls.frame
    # No effort changes a density of zero.
    is_unfished = (rows.haul_validity == _NO_OXYGEN) & ~(rows.duration > 0) & (total == 0)
    minutes = rows.duration.mask(is_unfished, rows.duration[rows.duration > 0].median())
    hauls.refuse(~(minutes > 0), "the haul has no duration. Fill in HaulDur, or mark the haul invalid")
    labels = rows[["year", "haul", "quarter", "country", "ship", "gear", "rectangle"]]
    return hauls.attach(labels.assign(stratum=rows.rectangle, effort=minutes / _MINUTES_PER_HOUR, total=total))


def _totals(hauls: Table, records: pd.DataFrame) -> pd.Series:
    """[haul]: the fish caught, measured or not. NaN where that is unknown."""
    usable = records[~records.validity.isin(UNUSABLE_RECORDS)]
    categories = _categories(usable)
    by_weight = categories.fish.isna() & (categories.weight > 0)
    both = categories[(categories.fish > 0) & (categories.weight > 0)].groupby("year")[["fish", "weight"]].sum()
    categories["fish"] = categories.fish.fillna(categories.weight * categories.year.map(both.fish / both.weight))

    names = hauls.frame.haul
    hauls.remark(
        names.isin(categories.haul[by_weight & categories.fish.notna()]),
        "{} have a weight of the species and no number, which was found from the year's mean weight of a fish",
    )
    has_unknown_part = names.isin(categories.haul[categories.fish.isna()])
    is_unusable = names.isin(records.haul) & ~names.isin(usable.haul)
    hauls.remark(
        has_unknown_part | is_unusable,
        "{} caught the species, but by SpecVal have no usable number. Their catch is unknown, and not zero",
        is_routine=hauls.are_few(has_unknown_part | is_unusable),
    )
    could_miss_it = ~hauls.frame.recorded.isin(recording_codes(records)) & (hauls.frame.haul_validity != _NO_OXYGEN)
    is_unrecorded = could_miss_it & ~names.isin(records.haul)
    hauls.remark(
        is_unrecorded, "{} did not record the species, by StdSpecRecCode. Their catch is unknown, and not zero"
    )
    total = names.map(categories.groupby("haul").fish.sum()).astype(float).fillna(0.0)
    return total.mask(has_unknown_part | is_unusable | is_unrecorded)


def _categories(records: pd.DataFrame) -> pd.DataFrame:
    """A row for each category of each haul's catch: its year, its weight, and its fish, which are NaN if not known."""
    is_incomplete = records.validity == _INCOMPLETE_LENGTHS
    parts = records.assign(
        fish=records["count"] * records.factor,
        stated=records.total_number.where(is_incomplete),
        was_caught=records.validity.isin(_CAUGHT_BUT_NOT_MEASURED),
    )
    categories = parts.groupby(_CATEGORY, as_index=False).agg(
        year=("year", "first"),
        weight=("category_weight", "max"),
        fish=("fish", "sum"),
        stated=("stated", "max"),
        was_caught=("was_caught", "any"),
    )
    fish = np.fmax(categories.fish, categories.stated)
    is_unknown = (fish == 0) & (categories.was_caught | (categories.weight > 0))
    return categories.assign(fish=fish.mask(is_unknown), weight=categories.weight.where(categories.weight > 0))
