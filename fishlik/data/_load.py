"""`age_length_data`: from the user's tables to checked, binned data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.data._age_length import AgeLengthData, Design, from_rows, positions
from fishlik.data._bins import Binning, bin_index, default_width, recording_step
from fishlik.data._fish import ROLES, Fish, read_fish
from fishlik.data._survey import Survey, as_survey, read_hauls, read_strata, settle_sexes
from fishlik.errors import InputError, amount, warn
from fishlik.files import Source, Table, plain_tables


@as_annotated
def age_length_data(
    aged: Source | None,
    lengths: Source | None = None,
    *,
    bin_width: float | None = None,
    bin_origin: float = 0.0,
    bin_edges: Sequence[float] | np.ndarray | None = None,
    plus_group: int | None = None,
    lengths_include_aged: bool = False,
    screen_outliers: bool = False,
    by: str | Sequence[str] = (),
    haul: str | None = None,
    hauls: Source | None = None,
    strata: Source | None = None,
    per_hour: bool = False,
    sex: str | None = None,
    sex_codes: Mapping[Any, str] | None = None,
    weight: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> AgeLengthData:
    """Read, check and bin a table of aged fish and a table of lengths.

    Args:
        aged: A DataFrame or file with year, length and age, and perhaps count and month. A row with no length is a fish
            that was only aged. With no `lengths`, this is all the fish, and a row with no age was only measured.
            `None` suits the methods that need no aged fish. It may also be a DATRAS or Stock Synthesis file.
        lengths: Fish that were measured and not aged: year and length, and perhaps count and month.
        bin_width: By default the step that lengths were recorded to, widened until there are at most 80 bins.
        bin_origin: Any one edge.
        bin_edges: Unequal bins, in place of a width. The last edge may be infinite.
        plus_group: This age and all older are one group. Ages written like "16+" set it.
        lengths_include_aged: `lengths` holds the aged fish too, so subtract them.
        screen_outliers: Leave out aged fish over 3 SD from their age's mean length, as Ailloud et al. (2019) did.
        by: Columns, in both tables, that split the fish into groups for `fit_groups`.
        haul: The column that names the haul, so that a bootstrap can resample hauls.
        hauls: A table of hauls or trips: year, haul, stratum, area_swept and total, the fish caught. Keys then
            `expand` their results to the population. For DATRAS, the file of HH records if it is apart.
        strata: A table of stratum and area; or of year, stratum, and landed_number or landed_weight.
        per_hour: For DATRAS: expand to numbers an hour, averaged by statistical rectangle.
        sex: The column with each fish's sex. Each sex then has its own key.
        sex_codes: What its values mean, where they are not F, M and U: `{1: "M", 2: "F", 3: "U"}`.
        weight: The column with each aged fish's weight, for weights at age. In a survey it is found by itself.
        columns: Which column holds what, where fishlik cannot tell: `{"length": "tl"}`.
    """
    by = (by,) if isinstance(by, str) else tuple(by)
    if clash := {*by, haul} & {*ROLES}:
        raise InputError(f"{clash.pop()!r} cannot name a group or a haul. Results are by year and age already.")
    sources, by_sex = plain_tables(aged, lengths, hauls, as_survey=per_hour or strata is not None), sex is not None
    if (per_hour and not sources.is_datras) or (strata is not None and sources.hauls is None):
        raise InputError("--per-hour is for DATRAS files, and --strata needs --hauls, to say which haul is in which.")
    has_hauls, columns = sources.hauls is not None, dict(columns or {})
    if (is_survey := has_hauls or by_sex or weight is not None) and by:
        raise InputError("--by cannot split a survey. Use --sex for the sexes, and fit other groups one at a time.")
    roles = (
        ("haul",) * has_hauls
        + ("sex",) * by_sex
        + ("weight",) * is_survey
        + ("raising",) * (has_hauls and sources.is_datras)
    )
    columns |= {
        role: name for role, name in [("haul", haul), ("sex", sex), ("weight", weight)] if name and role in roles
    }
    fish = read_fish(sources, by, None if has_hauls else haul, columns, design=roles)
    for table in (fish.aged, fish.lengths) if by_sex else ():
        settle_sexes(table, sex_codes or {})
    designs = []
    if sources.hauls is not None:
        designs.append(read_hauls(sources.hauls, [fish.aged, fish.lengths], columns, sources.is_datras))
        designs.append(read_strata(strata, designs[0], columns))
        haul = "haul"
    tables = [fish.aged, fish.lengths]
    lengths_include_aged = bool(lengths_include_aged or sources.lengths_include_aged or fish.whole)
    if screen_outliers:
        _screen(fish)
    aged_rows, length_rows = (_pool(table.frame) for table in tables)
    if length_rows.empty and aged_rows.empty:
        raise InputError(" ".join([f"There are no measured fish in {fish.lengths.name}.", *fish.lengths.warnings]))
    check_units(aged_rows, length_rows, fish.aged.name, fish.lengths.name)

    notes, distinct = [], [rows.length.dropna().unique() for rows in (aged_rows, length_rows)]
    if bin_width is None and bin_edges is None:
        bin_width = default_width(aged_rows.length.to_numpy(), length_rows.length.to_numpy())
        notes.append(f"Length bins are {bin_width:g} wide. Set the bin width to change that.")
    binning = Binning(
        bin_width and float(bin_width), float(bin_origin), None if bin_edges is None else tuple(map(float, bin_edges))
    )
    warnings = _check_bins(tables, distinct, binning)
    design = Design(binning, fish.aged.plus_group(plus_group), lengths_include_aged, bool(screen_outliers), by, haul)
    data = from_rows(aged_rows, length_rows, design)
    if lengths_include_aged and not fish.whole:
        data = _with_all_aged(data, fish.lengths, is_added=not has_hauls)
    survey = as_survey(designs[0], designs[1], data.measured_rows, by_sex) if designs else Survey(None, None, by_sex)
    inputs, ledger = (
        fish.inputs + designs,
        [table.ledger(name) for table, name in zip(designs, ("hauls", "strata"), strict=False)],
    )
    data = replace(
        data,
        notes=(*(note for table in inputs for note in table.notes), *notes),
        warnings=(*(warning for table in inputs for warning in table.warnings), *warnings),
        ledger=(*fish.ledger(), *(entry for entry in ledger if entry["read"])),
        survey=survey if is_survey else None,
    )
    warn(*data.warnings)
    return data


def _screen(fish: Fish) -> None:
    """In a table of all fish, an outlier's length still counts."""
    rows, reason = _outliers(fish.aged.frame), "over 3 SD from the mean length of their age"
    if fish.whole:
        fish.aged.remark(rows, "left out {} as aged fish, and kept their lengths", reason)
        fish.aged.frame = fish.aged.frame[~rows]
    else:
        fish.aged.leave_out(rows, reason)


def _pool(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for identical fish, in a fixed order, so that no result depends on the order of the user's rows."""
    keys = [role for role in ROLES[:-1] if role in rows] + [name for name in rows if name not in ROLES]
    blocks = [rows[first : first + 1_000_000] for first in range(0, max(len(rows), 1), 1_000_000)]
    pooled = pd.concat(
        [block.groupby(keys, dropna=False, as_index=False, sort=False)["count"].sum() for block in blocks]
    )
    if len(pooled) < 2_000_000:  # beyond that the lengths are continuous, and there is nothing to gain
        pooled = pooled.groupby(keys, dropna=False, as_index=False)["count"].sum()
    return pooled.reset_index(drop=True).astype({role: int for role in ("year", "age") if role in rows})


def _outliers(aged: pd.DataFrame) -> pd.Series:
    weight = aged["count"].where(aged.length.notna(), 0.0)

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(aged.age.to_numpy()).transform("sum")

    deviation = aged.length - total(weight * aged.length) / total(weight)
    return deviation**2 > 9 * total(weight * deviation**2) / (total(weight) - 1).clip(lower=1e-9) + 1e-12


def check_units(aged: pd.DataFrame, lengths: pd.DataFrame, aged_name: str, lengths_name: str) -> None:
    aged = aged.dropna(subset="length")
    if aged.empty or lengths.empty:
        return
    samples = [rows[:: len(rows) // 200_000 + 1] for rows in (aged, lengths)]
    large = [np.quantile(rows.length, 0.99, weights=rows["count"], method="inverted_cdf") for rows in samples]
    longer = samples[int(large[1] > large[0])]
    if max(large) > 4 * min(large) and np.average(longer.length > 1.2 * min(large), weights=longer["count"]) > 0.9:
        raise InputError(
            f"Lengths reach about {large[0]:g} in {aged_name} and {large[1]:g} in {lengths_name}. "
            "Is one table in mm and the other in cm? Give both in the same units."
        )


def _check_bins(tables: list[Table], distinct: list[np.ndarray], binning: Binning) -> list[str]:
    warnings = []
    for table, lengths in zip(tables, distinct, strict=True):
        if binning.edges:
            index = bin_index(np.array(binning.edges), table.frame.length.to_numpy())
            outside = table.frame.length.notna() & ((index < 0) | (index >= len(binning.edges) - 1))
            table.refuse(outside, "length {length:g} is outside the bin edges. Add an edge (the last may be inf)")
        elif binning.width and len(lengths) >= 10 and (step := recording_step(lengths)) > binning.width * 1.001:
            warnings.append(
                f"Lengths in {table.name} go in steps of {step:g}, wider than the bins. Use a bin width of {step:g}."
            )
        if binning.width and "mid" in table.headings.get("length", "").lower():
            step = recording_step(lengths)
            if step and not np.isclose(offset := (lengths.min() - step / 2 - binning.origin) / step, round(offset)):
                warnings.append(
                    f"Lengths in {table.name} are the middles of classes that the bins cut across. Use a bin origin of "
                    f"{lengths.min() - step / 2:g}."
                )
    return list(dict.fromkeys(warnings))


def _with_all_aged(data: AgeLengthData, lengths: Table, is_added: bool) -> AgeLengthData:
    """Lengths that are said to include the aged fish may lack a few, which are added. Many is an error."""
    aged = data.aged_rows.dropna(subset="length")
    keys, both = ["year", "bin", *data.by], [aged, data.length_rows]
    aged, measured = (rows.assign(bin=positions(data, rows, "length")) for rows in both)
    in_bin = aged.groupby(keys)["count"].transform("sum")
    listed = aged[keys].merge(measured.groupby(keys, as_index=False)["count"].sum(), how="left")["count"].fillna(0.0)
    missing = (1 - listed.to_numpy() / in_bin).where(lambda share: share > 1e-9, 0.0) * aged["count"]
    if not missing.any():
        return data
    first = int((missing > 0).to_numpy().argmax())
    example = (
        f"In {aged.year.iloc[first]}, the bin from {data.edges[aged['bin'].iloc[first]]:g} has "
        f"{amount(in_bin.iloc[first])} aged fish but {amount(listed.iloc[first])} in the lengths table"
    )
    if missing.sum() > max(3, (0.05 if is_added else 0.2) * aged["count"].sum()):
        raise InputError(
            f"{example}, and {amount(missing.sum())} are missing in all. So the lengths do not include the aged fish: "
            "drop --lengths-include-aged, or correct the table."
        )
    if not is_added:  # a haul's lengths stand for its catch as they are
        lengths.notes.append(f"{example}. Over all such bins, {amount(missing.sum())} aged fish serve the key alone.")
        return data
    extra = aged.assign(count=missing)[missing > 0].reindex(columns=data.length_rows.columns)
    lengths.frame, lengths.added["aged, and not among the lengths"] = pd.concat([lengths.frame, extra]), missing.sum()
    lengths.warnings.append(
        f"{example}. Over all such bins, {amount(missing.sum())} aged fish were added to the lengths."
    )
    return replace(data, length_rows=_pool(pd.concat([data.length_rows, extra])))
