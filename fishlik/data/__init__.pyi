from ._age_length import (
    AgeLengthData as AgeLengthData,
    check_ready as check_ready,
    data_state as data_state,
    groups as groups,
    one_group as one_group,
    positions as positions,
    restore_data as restore_data,
    sample_of as sample_of,
    tally as tally,
    with_measured_ages as with_measured_ages,
    with_plus_group as with_plus_group,
    without_ages_of as without_ages_of,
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
    tabulate as tabulate,
)
from ._fish import Fish as Fish, read_fish as read_fish
from ._load import age_length_data as age_length_data, check_units as check_units
from ._resample import resample as resample
