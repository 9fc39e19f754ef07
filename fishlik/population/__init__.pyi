from ._about import about_data as about_data, repeat_with as repeat_with
from ._ageing import Population as Population, apply_key as apply_key
from ._borrowed_ages import (
    borrowing_counts as borrowing_counts,
    borrowing_warnings as borrowing_warnings,
    ledger_entry as ledger_entry,
    pooled_warnings as pooled_warnings,
    without_spread as without_spread,
)
from ._borrowing import borrowing_levels as borrowing_levels
from ._check import (
    check_cells as check_cells,
    disagreement as disagreement,
    misfit_of_lengths as misfit_of_lengths,
    two_meanings_warning as two_meanings_warning,
)
from ._estimate import (
    Errors as Errors,
    Estimate as Estimate,
    add_errors as add_errors,
    block_diagonal as block_diagonal,
    correlated_with as correlated_with,
    dense as dense,
    errors_from_se as errors_from_se,
    length_sampling as length_sampling,
    matrix as matrix,
    random_sample as random_sample,
    root_of as root_of,
    sum_by as sum_by,
    through as through,
)
from ._expanded_record import expanded_record as expanded_record
from ._expansion import Expansion as Expansion, Rules as Rules
from ._exports import ExportOptions as ExportOptions, check_exports as check_exports, export_files as export_files
from ._format_2 import up_to_date as up_to_date
from ._forward_key import (
    NEAREST_BIN as NEAREST_BIN,
    ONE_FISH as ONE_FISH,
    AgedFish as AgedFish,
    ForwardKey as ForwardKey,
    build_forward_key as build_forward_key,
)
from ._key_error import (
    carrying_over as carrying_over,
    without_length_sampling as without_length_sampling,
)
from ._nearest import fill_from_nearest as fill_from_nearest
from ._page import page_of_groups as page_of_groups
from ._pooling import pooling_warnings as pooling_warnings
from ._record import (
    Estimates as Estimates,
    Likelihood as Likelihood,
    Record as Record,
    inverse_of as inverse_of,
)
from ._result import (
    KeyResult as KeyResult,
    SurveyResult as SurveyResult,
    age_tables as age_tables,
    record_of as record_of,
    require_success as require_success,
    result_of as result_of,
)
from ._saving import (
    facts as facts,
    folder_tables as folder_tables,
    record_state as record_state,
    restore_record as restore_record,
)
from ._totals import total as total
from ._verdict import verdict as verdict
