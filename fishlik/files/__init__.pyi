from ._archive import pack as pack, unpack as unpack
from ._by_year import ByYear as ByYear, read_by_year as read_by_year
from ._cells import as_label as as_label
from ._columns import Schema as Schema, plain as plain, role_of as role_of, words as words
from ._datras import read_datras as read_datras
from ._doubts import numbers_in as numbers_in
from ._exports import (
    lowestoft as lowestoft,
    lowestoft_tuning as lowestoft_tuning,
    spaced as spaced,
    ss3_ageing_error as ss3_ageing_error,
    ss3_rows as ss3_rows,
)
from ._folder import check_destination as check_destination, csv_text as csv_text
from ._native import Sources as Sources, plain_tables as plain_tables
from ._pages import TableFile as TableFile
from ._records import Table as Table
from ._saved import restore as restore, save as save
from ._species import check_one_species as check_one_species
from ._ss3 import read_ss3 as read_ss3
from ._table import Source as Source, check_chosen as check_chosen, read_table as read_table
