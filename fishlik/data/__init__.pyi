from ._age_length import (
    AgeLengthData as AgeLengthData,
    Description as Description,
    Unkeyed as Unkeyed,
    cell_count as cell_count,
    cell_years as cell_years,
    check_ready as check_ready,
    data_state as data_state,
    extras_of as extras_of,
    positions as positions,
    restore_data as restore_data,
    tally as tally,
    with_measured_ages as with_measured_ages,
    with_plus_group as with_plus_group,
    year_of_cell as year_of_cell,
)
from ._bins import (
    Binning as Binning,
    bin_index as bin_index,
    closed as closed,
    default_width as default_width,
    midpoints as midpoints,
    nearest as nearest,
)
from ._catch import (
    Catches as Catches,
    Layout as Layout,
    haul_totals as haul_totals,
    length_column as length_column,
    number_groups as number_groups,
    number_hauls as number_hauls,
    read_ages as read_ages,
    read_haul_totals as read_haul_totals,
    tabulate as tabulate,
)
from ._cells import (
    UNKNOWN as UNKNOWN,
    as_cell_labels as as_cell_labels,
    cell_index as cell_index,
    cell_names as cell_names,
    cell_table as cell_table,
    group_cells as group_cells,
    is_blank as is_blank,
    is_known as is_known,
    is_time_column as is_time_column,
    label_text as label_text,
    time_of_year as time_of_year,
)
from ._fish import Fish as Fish, read_fish as read_fish
from ._load import age_length_data as age_length_data
from ._parts import (
    groups as groups,
    one_group as one_group,
    part_of as part_of,
    sample_by_sex as sample_by_sex,
    sample_of as sample_of,
    sexes_of as sexes_of,
    with_cells as with_cells,
    without_ages_of as without_ages_of,
)
from ._picking import question_picking as question_picking
from ._resample import draw_hauls as draw_hauls, resample as resample, trip_columns as trip_columns
from ._survey import SEX_NAMES as SEX_NAMES, Survey as Survey, read_sampling as read_sampling, row_in as row_in
