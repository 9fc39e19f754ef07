from ._age_length import (
    AgeLengthData as AgeLengthData,
    check_ready as check_ready,
    data_state as data_state,
    groups as groups,
    positions as positions,
    restore_data as restore_data,
    tally as tally,
    with_measured_ages as with_measured_ages,
    with_plus_group as with_plus_group,
    without_ages_of as without_ages_of,
)
from ._bins import bin_index as bin_index, closed as closed, midpoints as midpoints, nearest as nearest
from ._catch import read_catches as read_catches
from ._load import age_length_data as age_length_data, one_group as one_group
from ._resample import resample as resample
