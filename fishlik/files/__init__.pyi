from ._archive import pack as pack, unpack as unpack
from ._by_year import ByYear as ByYear, read_by_year as read_by_year, read_total_catch as read_total_catch
from ._calls import (
    call_arguments as call_arguments,
    call_text as call_text,
    python_code as python_code,
    subject_of as subject_of,
)
from ._cells import as_label as as_label, numbers_in as numbers_in
from ._choices import check_chosen as check_chosen, check_options as check_options
from ._datras import read_datras as read_datras
from ._exports import (
    lowestoft as lowestoft,
    lowestoft_tuning as lowestoft_tuning,
    spaced as spaced,
    ss3_ageing_error as ss3_ageing_error,
    ss3_rows as ss3_rows,
)
from ._folder import check_destination as check_destination, csv_text as csv_text
from ._headings import plain as plain, read_heading as read_heading, words as words
from ._matrix import is_year as is_year, wide_label as wide_label
from ._native import Sources as Sources, native_format as native_format, plain_tables as plain_tables
from ._pages import TableFile as TableFile, as_file as as_file
from ._records import Table as Table
from ._repeats import UNRELATED_VARIANCE as UNRELATED_VARIANCE
from ._roles import (
    ALIASES as ALIASES,
    HAUL_WORDS as HAUL_WORDS,
    MEASURES as MEASURES,
    is_named as is_named,
    is_reading as is_reading,
    role_of as role_of,
)
from ._saved import restore as restore, save as save
from ._schema import Schema as Schema
from ._slips import largest_usual as largest_usual
from ._species import check_one_species as check_one_species
from ._ss3 import read_ss3 as read_ss3
from ._table import Source as Source, read_first_rows as read_first_rows, read_table as read_table
from ._units import CM as CM, KG as KG, KM2 as KM2, Unit as Unit
