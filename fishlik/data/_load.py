"""`age_length_data`: from the user's tables to checked, binned data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.data._age_length import AgeLengthData, Description, Design, Extras, from_rows, positions
from fishlik.data._bins import Binning, bin_index, default_width, recording_step
from fishlik.data._common_units import common_area, common_weight
from fishlik.data._fish import ROLES, Fish, read_fish
from fishlik.data._linking import as_survey, give_cell_labels, link_design, stratum_columns
from fishlik.data._picking import question_picking
from fishlik.data._places import find_places
from fishlik.data._survey import SEX_NAMES, Sampling, read_sampling, settle_sexes
from fishlik.data._unkeyed import find_unkeyed, season_of
from fishlik.data._weighed import weighed_fish
from fishlik.errors import InputError, Routine, amount, argument, command_line, warn, year_names
from fishlik.files import Source, Sources, Table, as_label, call_text, check_options, plain, plain_tables, subject_of

# The columns of the tables of results, which a column of labels would collide with.
_RESULT_COLUMNS = {"proportion", "probability", "se", "lower", "upper", "weight"}


@as_annotated
def age_length_data(
    aged: Source | list[Source] | None,
    lengths: Source | None = None,
    *,
    bin_width: float | None = None,
    bin_origin: float = 0.0,
    bin_edges: Sequence[float] | np.ndarray | None = None,
    plus_group: int | None = None,
    lengths_include_aged: bool = False,
    screen_outliers: bool = False,
    key_by: str | Sequence[str] = (),
    by: str | Sequence[str] = (),
    haul: str | None = None,
    hauls: Source | None = None,
    strata: Source | None = None,
    index_area: Source | list[Any] | None = None,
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
            `None` suits the methods that need no aged fish. It may also be a Stock Synthesis file, a DATRAS file, or
            a list of DATRAS files.
        lengths: Fish that were measured and not aged: year and length, and perhaps count and month.
        bin_width: By default the step that lengths were recorded to, widened until there are at most 80 bins.
        bin_origin: Any one edge.
        bin_edges: Unequal bins, in place of a width. The last edge may be infinite.
        plus_group: This age and all older are one group. Ages written like "16+" set it.
        lengths_include_aged: `lengths` holds the aged fish too, so subtract them.
        screen_outliers: Leave out aged fish over 3 SD from their age's mean length, as Ailloud et al. (2019) did.
        key_by: Columns that split each year into cells with keys of their own, such as `["quarter", "area"]`. Cells
            are parts of one stock, and add up. A column may be in the fish tables, the hauls, the strata or the index
            area. A cell that lacks ages borrows by dropping the last column first, so put the most important first.
        by: Columns, in every table, that tell separate stocks apart, for `fit_groups`.
        haul: The column that names the haul or the trip, so that whole hauls can be resampled.
        hauls: A table of hauls or trips: year, haul, stratum, area_swept and total, the fish caught. Keys then
            `expand` their results to the population. For DATRAS, the file of HH records if it is apart.
        strata: A table of stratum and area; or of year, stratum, and landed_number or landed_weight. Landings need
            no `hauls` if the fish have a stratum. In place of a stratum, the tables may share columns such as quarter
            and area.
        index_area: The rectangles or strata that count, as a list or as a table with a column of that name. Other
            hauls are left out, and counted in the ledger.
        per_hour: For DATRAS: expand to numbers per hour, averaged by statistical rectangle.
        sex: The column with each fish's sex. Each sex then has its own key.
        sex_codes: What its values mean, where they are not F, M and U: `{1: "M", 2: "F", 3: "U"}`.
        weight: The column with each fish's weight, for weights at age. Fish that were weighed and not aged count too.
            In a survey or a fishery it is found by itself.
        columns: Which column holds what, where fishlik cannot tell: `{"length": "tl"}`.

    Returns:
        The fish as arrays by cell, length bin and age, with notes on how the tables were read.

    Raises:
        InputError: If a table cannot be used. The message names the row or the column, and the cure.

    Examples:
        >>> tables = fl.example_fishery(years=2)
        >>> data = fl.age_length_data(tables["aged"], tables["lengths"], key_by=["quarter", "area"], bin_width=3)
        >>> list(data.cells)
        ['year', 'quarter', 'area']
    """
    command = command_line() or call_text(age_length_data, dict(locals()))
    by = _as_columns(by)
    key_by = tuple(
        column for column in _as_columns(key_by) if column != "year" and not (sex and column in (sex, "sex"))
    )
    _check_column_names(by, key_by, haul)
    is_raised = per_hour or strata is not None or index_area is not None
    sources = plain_tables(aged, lengths, hauls, is_raised, "quarter" in (*key_by, *by), lengths_include_aged)
    if per_hour and not sources.is_datras:
        raise InputError(
            f"{argument('per_hour')} is for DATRAS files. For other tables, give each haul's effort with "
            f"{argument('hauls')}."
        )
    if sources.is_datras and weight is not None and plain(weight) in ("indwgt", "individualweight"):
        weight = "weight"  # as `read_datras` calls it
    is_raised = is_raised or sources.hauls is not None
    has_design = is_raised or sex is not None or weight is not None

    roles = _design_roles(sources, is_raised, sex is not None, has_design)
    named = {"haul": haul, "sex": sex, "weight": weight}
    columns = dict(columns or {}) | {role: name for role, name in named.items() if name and role in roles}
    sampling = read_sampling(sources.hauls, strata, index_area, by, columns)
    cell_columns = tuple(dict.fromkeys([*key_by, *stratum_columns(sampling)]))
    fish = read_fish(sources, by, None if is_raised else haul, columns, design=roles, cell_columns=cell_columns)
    check_options([*fish.inputs, *sampling.tables])
    common_area(sampling)
    warnings = _label_fish(fish, sampling, key_by, sex is not None, sex_codes or {}, sources.is_datras)
    only_weighed = fish.set_aside_unaged()
    if is_raised:
        haul = "haul" if any("haul" in table.frame for table in fish.tables) else None

    lengths_include_aged = bool(lengths_include_aged or sources.lengths_include_aged or fish.whole)
    if screen_outliers:
        _screen(fish)
    aged_rows = _pool(fish.aged.frame)
    length_rows = _pool(fish.lengths.frame)
    if length_rows.empty and aged_rows.empty:
        raise InputError(" ".join([f"There are no measured fish in {fish.lengths.name}.", *fish.lengths.warnings]))
    if fish.whole and fish.whole.frame.age.notna().all():
        question_picking(fish.whole, fish.whole.headings.get("length"))

    in_use = [*key_by, *by, *(["sex"] if sex else [])]
    weighed = weighed_fish(fish, only_weighed, lengths_include_aged, columns) if has_design else None
    with_weights = _table_with_weights(fish) if weighed is not None else None
    common_weight(sampling, with_weights)
    extras = Extras(
        description=_describe(fish, sampling, sources.is_datras, command),
        places=None if by else find_places(fish, sampling),
        weighed=weighed,
        unkeyed=find_unkeyed(fish.aged, fish.lengths, sampling, in_use, haul, lengths_include_aged),
    )
    notes = []
    if bin_width is None and bin_edges is None:
        bin_width = default_width(aged_rows.length.to_numpy(), length_rows.length.to_numpy())
        notes.append(f"Length bins are {bin_width:g} wide. Set the bin width to change that.")
        classes = fish.lengths.length_classes or fish.aged.length_classes
        bin_origin = bin_origin or (classes[0] % bin_width if classes else 0.0)
    edges = None if bin_edges is None else tuple(map(float, bin_edges))
    binning = Binning(bin_width and float(bin_width), float(bin_origin), edges)
    distinct = [rows.length.dropna().unique() for rows in (aged_rows, length_rows)]
    warnings += _check_bins(fish.tables, distinct, binning)

    plus_group = fish.aged.plus_group(plus_group)
    design = Design(binning, plus_group, lengths_include_aged, bool(screen_outliers), by, haul, key_by)
    data = from_rows(aged_rows, length_rows, design)
    if lengths_include_aged and not fish.whole:
        data = _with_all_aged(data, fish.lengths, is_added=not is_raised)
    survey = as_survey(sampling, data.measured_rows, sex is not None) if has_design else None

    extras = replace(extras, description=replace(extras.description, is_index=bool(survey and survey.is_index)))

    inputs = fish.inputs + sampling.tables
    holdings = {"hauls": sampling.hauls, "strata": sampling.strata, "index area": sampling.index_area}
    data = replace(
        data,
        notes=(*(note for table in inputs for note in table.notes), *notes),
        warnings=(*dict.fromkeys(warning for table in inputs for warning in table.warnings), *warnings),
        ledger=(*fish.ledger(), *(table.ledger(name) for name, table in holdings.items() if table is not None)),
        survey=survey,
        _extras=extras,
    )
    if not (data.by or data.survey):  # binned now, so that a batch of fits has no tables left to go through
        _ = data.aged, data.aged_only, data.unaged
    warn(*data.warnings)
    return data


def _as_columns(names: str | Sequence[str] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names or ()))


def _check_column_names(by: tuple[str, ...], key_by: tuple[str, ...], haul: str | None) -> None:
    for column in (*by, haul):
        if column in ROLES:
            raise InputError(f"{column!r} cannot name a group or a haul. Results are by year and age already.")
    for column in key_by:
        if column != "month" and column in {*ROLES, *_RESULT_COLUMNS}:
            raise InputError(f"A key cannot be by {column!r}, which is a column of the results. Rename that column.")
        if column in by:
            raise InputError(
                f"{column!r} is in both {argument('by')}, for separate stocks, and {argument('key_by')}, for parts of "
                "one. Choose."
            )


def _design_roles(sources: Sources, is_raised: bool, by_sex: bool, has_design: bool) -> tuple[str, ...]:
    """The columns of the fish tables that the design needs."""
    is_wanted = {"haul": is_raised, "sex": by_sex, "weight": has_design, "raising": is_raised and sources.is_datras}
    return tuple(role for role in is_wanted if is_wanted[role])


def _label_fish(
    fish: Fish, sampling: Sampling, key_by: tuple[str, ...], by_sex: bool, sex_codes: Mapping[Any, str], is_datras: bool
) -> list[str]:
    """Give every fish its sex, its stratum and its cell. Returns any warnings that belong to no one table."""
    for table in fish.tables:
        has_named_sexes = "sex" in table.frame and as_label(table.frame.sex).str.lower().isin(SEX_NAMES).all()
        if by_sex or ("sex" in key_by and (sex_codes or has_named_sexes)):
            settle_sexes(table, sex_codes)
    link_design(sampling, fish.tables, fish.whole, is_datras)
    return give_cell_labels(sampling, fish.tables, key_by)


def _table_with_weights(fish: Fish) -> Table:
    return fish.aged if "weight" in fish.aged.frame else fish.lengths


def _describe(fish: Fish, sampling: Sampling, is_datras: bool, command: str) -> Description:
    numbers = "fish"
    if sampling.hauls is not None and sampling.strata is None:
        numbers = (
            "fish per hour" if is_datras else f"fish per unit of {sampling.hauls.headings.get('effort', 'effort')}"
        )
    return Description(
        numbers=numbers,
        length_heading=fish.lengths.heading_of("length"),
        weight_heading=_table_with_weights(fish).heading_of("weight"),
        season=season_of(fish.lengths, sampling) if sampling.hauls is not None else None,
        subject=subject_of(fish.inputs),
        command=command,
    )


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
        if binning.width and _cuts_across(binning, table.length_classes):
            warnings.append(
                f"Lengths in {table.name} are in classes that the bins cut across. Use bins that start where classes "
                f"do, as with {argument('bin_origin', table.length_classes[0])}."
            )
        if binning.width and "mid" in table.headings.get("length", "").lower():
            step = recording_step(lengths)
            if step and not np.isclose(offset := (lengths.min() - step / 2 - binning.origin) / step, round(offset)):
                warnings.append(
                    f"Lengths in {table.name} are the middles of classes that the bins cut across. Use a bin origin of "
                    f"{lengths.min() - step / 2:g}."
                )
    return list(dict.fromkeys(warnings))


def _cuts_across(binning: Binning, classes: list[float]) -> bool:
    """Whether any edge of a bin lies inside a class, given the classes' lower limits."""
    if len(classes) < 2:
        return False
    inner_edges = binning.spanning(classes[0], classes[-1])[1:-1]
    step = recording_step(np.array(classes))
    return bool(step) and not np.allclose(((inner_edges - classes[0]) / step + 0.5) % 1, 0.5)


def _with_all_aged(data: AgeLengthData, lengths: Table, is_added: bool) -> AgeLengthData:
    """Lengths that are said to include the aged fish may lack a few, which are added. Many is an error."""
    aged = data.aged_rows.dropna(subset="length")
    keys = ["year", "bin", *data.by, *(data.key_by if is_added else ())]
    both = [aged, data.length_rows]
    aged, measured = (rows.assign(bin=positions(data, rows, "length")) for rows in both)
    in_bin = aged.groupby(keys)["count"].transform("sum")
    listed = aged[keys].merge(measured.groupby(keys, as_index=False)["count"].sum(), how="left")["count"].fillna(0.0)
    missing = (1 - listed.to_numpy() / in_bin).where(lambda share: share > 1e-9, 0.0) * aged["count"]
    if not missing.any():
        return data
    first = int((missing > 0).to_numpy().argmax())
    example = (
        f"In {year_names([aged.year.iloc[first]])}, the bin from {data.edges[aged['bin'].iloc[first]]:g} has "
        f"{amount(in_bin.iloc[first])} aged fish but {amount(listed.iloc[first])} in the lengths table"
    )
    if missing.sum() > max(3, (0.05 if is_added else 0.2) * aged["count"].sum()):
        raise InputError(
            f"{example}, and {amount(missing.sum())} are missing in all. So the lengths do not include the aged fish: "
            f"drop {argument('lengths_include_aged')}, or correct the table."
        )
    if not is_added:  # a haul's lengths stand for its catch as they are
        lengths.notes.append(f"{example}. Over all such bins, {amount(missing.sum())} aged fish serve the key alone.")
        return data
    extra = aged.assign(count=missing)[missing > 0].reindex(columns=data.length_rows.columns)
    lengths.frame, lengths.added["aged, and not among the lengths"] = pd.concat([lengths.frame, extra]), missing.sum()
    lengths.warnings.append(
        Routine(f"{example}. Over all such bins, {amount(missing.sum())} aged fish were added to the lengths.")
    )
    return replace(data, length_rows=_pool(pd.concat([data.length_rows, extra])))
