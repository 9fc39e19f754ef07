"""`age_length_data`: from the user's tables to checked, binned data.

It reads the sampling design (`_survey.py`) and the fish (`_fish.py`), joins them (`_linking.py`), and bins the fish.
"""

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
_OUTLIER_SDS = 3  # how far from its age's mean length a fish must be for `screen_outliers` to leave it out
_POOLING_BLOCK_ROWS = 1_000_000  # identical fish are pooled in blocks of this many rows, which bounds the memory used
_MAX_SORTED_ROWS = 2_000_000  # with more distinct rows the lengths are continuous, and pooling gains nothing
_MIN_LENGTHS_FOR_A_STEP = 10  # fewer distinct lengths may be evenly spaced by chance

# How many aged fish may be absent from lengths that are said to include them.
_ALWAYS_TOLERATED_FISH = 3
_MAX_SHARE_ADDED = 0.05  # of the aged fish, where they are then added to the lengths
_MAX_SHARE_NOT_ADDED = 0.2  # in a survey or a fishery, where the lengths are left as they are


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
    sex_columns = (sex, "sex") if sex else ()
    key_by = tuple(column for column in _as_columns(key_by) if column not in ("year", *sex_columns))
    _check_column_names(by, key_by, haul)

    # Read the tables. The data are "raised" if they come with a design that takes the sample to a population.
    is_raised = per_hour or strata is not None or index_area is not None
    splits_quarters = "quarter" in (*key_by, *by)
    sources = plain_tables(aged, lengths, hauls, is_raised, splits_quarters, lengths_include_aged)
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

    # Join the fish to their hauls, strata and cells, and pool identical fish.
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

    # Keep what else the tables say: weights, positions, units, and the columns that the key ignores.
    in_use = [*key_by, *by]
    if sex:
        in_use.append("sex")
    weighed = weighed_fish(fish, only_weighed, lengths_include_aged, columns) if has_design else None
    with_weights = _table_with_weights(fish) if weighed is not None else None
    common_weight(sampling, with_weights)
    extras = Extras(
        description=_describe(fish, sampling, sources.is_datras, command),
        places=None if by else find_places(fish, sampling),
        weighed=weighed,
        unkeyed=find_unkeyed(fish.aged, fish.lengths, sampling, in_use, haul, lengths_include_aged),
    )

    # Bin the fish.
    binning, notes = _choose_bins(fish, aged_rows, length_rows, bin_width, bin_origin, bin_edges)
    distinct = [rows.length.dropna().unique() for rows in (aged_rows, length_rows)]
    warnings += _check_bins(fish.tables, distinct, binning)

    plus_group = fish.aged.plus_group(plus_group)
    design = Design(binning, plus_group, lengths_include_aged, bool(screen_outliers), by, haul, key_by)
    data = from_rows(aged_rows, length_rows, design)
    if lengths_include_aged and not fish.whole:
        data = _with_all_aged(data, fish.lengths, is_added=not is_raised)
    survey = as_survey(sampling, data.measured_rows, sex is not None) if has_design else None
    description = replace(extras.description, is_index=bool(survey and survey.is_index))
    data = replace(data, survey=survey, _extras=replace(extras, description=description))
    data = _with_messages(data, fish, sampling, notes, warnings)
    if not (data.by or data.survey):  # fill the cached arrays now, so that a batch of fits does no work on tables
        _ = data.aged, data.aged_only, data.unaged
    warn(*data.warnings)
    return data


def _choose_bins(
    fish: Fish,
    aged_rows: pd.DataFrame,
    length_rows: pd.DataFrame,
    width: float | None,
    origin: float,
    edges: Sequence[float] | np.ndarray | None,
) -> tuple[Binning, list[str]]:
    """The length bins that the user asked for, or else the default ones with a note that states their width."""
    notes = []
    if width is None and edges is None:
        width = default_width(aged_rows.length.to_numpy(), length_rows.length.to_numpy())
        notes.append(f"Length bins are {width:g} wide. Set the bin width to change that.")
        classes = fish.lengths.length_classes or fish.aged.length_classes
        if not origin:
            origin = classes[0] % width if classes else 0.0
    given_edges = None if edges is None else tuple(map(float, edges))
    if width:
        width = float(width)
    return Binning(width, float(origin), given_edges), notes


def _with_messages(
    data: AgeLengthData, fish: Fish, sampling: Sampling, notes: list[str], warnings: list[str]
) -> AgeLengthData:
    """Attach every input table's notes, warnings and ledger, followed by the given notes and warnings."""
    inputs = fish.inputs + sampling.tables
    table_notes = [note for table in inputs for note in table.notes]
    table_warnings = dict.fromkeys(warning for table in inputs for warning in table.warnings)
    design_tables = {"hauls": sampling.hauls, "strata": sampling.strata, "index area": sampling.index_area}
    ledger = fish.ledger() + [table.ledger(name) for name, table in design_tables.items() if table is not None]
    return replace(data, notes=(*table_notes, *notes), warnings=(*table_warnings, *warnings), ledger=tuple(ledger))


def _as_columns(names: str | Sequence[str] | None) -> tuple[str, ...]:
    """One column name or several, as a tuple with no repeats."""
    if isinstance(names, str):
        return (names,)
    return tuple(dict.fromkeys(names or ()))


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
    """The units, the season and the subject of the data, for reports and exports."""
    numbers = "fish"
    if sampling.hauls is not None and sampling.strata is None:
        effort = sampling.hauls.headings.get("effort", "effort")
        numbers = "fish per hour" if is_datras else f"fish per unit of {effort}"
    return Description(
        numbers=numbers,
        length_heading=fish.lengths.heading_of("length"),
        weight_heading=_table_with_weights(fish).heading_of("weight"),
        season=season_of(fish.lengths, sampling) if sampling.hauls is not None else None,
        subject=subject_of(fish.inputs),
        command=command,
    )


def _screen(fish: Fish) -> None:
    """Leave out the aged fish whose length is an outlier for their age. In a table of all fish, keep their lengths."""
    is_outlier = _outliers(fish.aged.frame)
    reason = f"over {_OUTLIER_SDS} SD from the mean length of their age"
    if fish.whole:
        fish.aged.remark(is_outlier, "left out {} as aged fish, and kept their lengths", reason)
        fish.aged.frame = fish.aged.frame[~is_outlier]
    else:
        fish.aged.leave_out(is_outlier, reason)


def _pool(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for identical fish, in a fixed order, so that no result depends on the order of the user's rows."""
    roles = [role for role in ROLES if role in rows and role != "count"]
    labels = [name for name in rows if name not in ROLES]
    keys = roles + labels
    starts = range(0, max(len(rows), 1), _POOLING_BLOCK_ROWS)
    blocks = [rows[start : start + _POOLING_BLOCK_ROWS] for start in starts]
    pooled = pd.concat(
        [block.groupby(keys, dropna=False, as_index=False, sort=False)["count"].sum() for block in blocks]
    )
    if len(pooled) < _MAX_SORTED_ROWS:
        pooled = pooled.groupby(keys, dropna=False, as_index=False)["count"].sum()
    return pooled.reset_index(drop=True).astype({role: int for role in ("year", "age") if role in rows})


def _outliers(aged: pd.DataFrame) -> pd.Series:
    """[row]: whether the length is more than `_OUTLIER_SDS` standard deviations from the mean length of its age."""
    measured = aged["count"].where(aged.length.notna(), 0.0)

    def total_at_age(values: pd.Series) -> pd.Series:
        return values.groupby(aged.age.to_numpy()).transform("sum")

    fish_at_age = total_at_age(measured)
    deviation = aged.length - total_at_age(measured * aged.length) / fish_at_age
    sum_of_squares = total_at_age(measured * deviation**2)
    degrees_of_freedom = (fish_at_age - 1).clip(lower=1e-9)
    squared_limit = _OUTLIER_SDS**2 * sum_of_squares / degrees_of_freedom
    return deviation**2 > squared_limit + 1e-12  # so that rounding error makes no outlier among equal lengths


def _check_bins(tables: list[Table], distinct: list[np.ndarray], binning: Binning) -> list[str]:
    """Refuse lengths outside the bin edges, and return warnings if the bins do not suit how lengths were recorded.

    `distinct` holds the distinct lengths of each table.
    """
    warnings = []
    for table, lengths in zip(tables, distinct, strict=True):
        if binning.edges:
            index = bin_index(np.array(binning.edges), table.frame.length.to_numpy())
            outside = table.frame.length.notna() & ((index < 0) | (index >= len(binning.edges) - 1))
            table.refuse(outside, "length {length:g} is outside the bin edges. Add an edge (the last may be inf)")
        if not binning.width:
            continue
        step = recording_step(lengths)
        if len(lengths) >= _MIN_LENGTHS_FOR_A_STEP and step > binning.width * 1.001:
            warnings.append(
                f"Lengths in {table.name} go in steps of {step:g}, wider than the bins. Use a bin width of {step:g}."
            )
        if _cuts_across(binning, table.length_classes):
            warnings.append(
                f"Lengths in {table.name} are in classes that the bins cut across. Use bins that start where classes "
                f"do, as with {argument('bin_origin', table.length_classes[0])}."
            )
        if step and "mid" in table.headings.get("length", "").lower():
            first_edge = lengths.min() - step / 2
            steps_from_origin = (first_edge - binning.origin) / step
            if not np.isclose(steps_from_origin, round(steps_from_origin)):
                warnings.append(
                    f"Lengths in {table.name} are the middles of classes that the bins cut across. Use a bin origin of "
                    f"{first_edge:g}."
                )
    return list(dict.fromkeys(warnings))


def _cuts_across(binning: Binning, classes: list[float]) -> bool:
    """Whether any edge of a bin lies inside a class, given the classes' lower limits."""
    if len(classes) < 2:
        return False
    inner_edges = binning.spanning(classes[0], classes[-1])[1:-1]
    step = recording_step(np.array(classes))
    if not step:
        return False
    steps_to_edges = (inner_edges - classes[0]) / step
    are_whole = np.allclose((steps_to_edges + 0.5) % 1, 0.5)  # shifted, so that 2.9999 is as near to whole as 3.0001
    return not are_whole


def _with_all_aged(data: AgeLengthData, lengths: Table, is_added: bool) -> AgeLengthData:
    """Check that the lengths include the aged fish, as the user says. A few may be missing; many is an error.

    If `is_added`, the missing fish are added to the lengths. Otherwise they are only noted.
    """
    keys = ["year", "bin", *data.by]
    if is_added:
        keys += data.key_by
    aged = data.aged_rows.dropna(subset="length")
    aged = aged.assign(bin=positions(data, aged, "length"))
    measured = data.length_rows.assign(bin=positions(data, data.length_rows, "length"))
    measured_by_bin = measured.groupby(keys, as_index=False)["count"].sum()

    # For each aged row: the aged fish of its bin, and the fish that the lengths table lists in that bin.
    in_bin = aged.groupby(keys)["count"].transform("sum")
    listed = aged[keys].merge(measured_by_bin, how="left")["count"].fillna(0.0)
    share_missing = 1 - listed.to_numpy() / in_bin
    missing = share_missing.where(share_missing > 1e-9, 0.0) * aged["count"]
    if not missing.any():
        return data
    first = int((missing > 0).to_numpy().argmax())
    example = (
        f"In {year_names([aged.year.iloc[first]])}, the bin from {data.edges[aged['bin'].iloc[first]]:g} has "
        f"{amount(in_bin.iloc[first])} aged fish but {amount(listed.iloc[first])} in the lengths table"
    )
    max_share = _MAX_SHARE_ADDED if is_added else _MAX_SHARE_NOT_ADDED
    if missing.sum() > max(_ALWAYS_TOLERATED_FISH, max_share * aged["count"].sum()):
        raise InputError(
            f"{example}, and {amount(missing.sum())} are missing in all. So the lengths do not include the aged fish: "
            f"drop {argument('lengths_include_aged')}, or correct the table."
        )
    if not is_added:  # a haul's lengths stand for its catch as they are
        lengths.notes.append(f"{example}. Over all such bins, {amount(missing.sum())} aged fish serve the key alone.")
        return data
    extra = aged.assign(count=missing)[missing > 0].reindex(columns=data.length_rows.columns)
    lengths.frame = pd.concat([lengths.frame, extra])
    lengths.added["aged, and not among the lengths"] = missing.sum()
    lengths.warnings.append(
        Routine(f"{example}. Over all such bins, {amount(missing.sum())} aged fish were added to the lengths.")
    )
    return replace(data, length_rows=_pool(pd.concat([data.length_rows, extra])))
