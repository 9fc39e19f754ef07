from ._archive import pack as pack, unpack as unpack
from ._by_year import ByYear as ByYear, read_by_year as read_by_year
from ._columns import Schema as Schema
from ._datras import read_datras as read_datras
from ._exports import lowestoft as lowestoft, spaced as spaced, ss3_ages as ss3_ages
from ._files import TableFile as TableFile
from ._folder import check_writable as check_writable, csv_text as csv_text
from ._native import native_format as native_format
from ._records import Table as Table
from ._saved import restore as restore, save as save
from ._ss3 import read_ss3 as read_ss3
from ._table import Source as Source, check_chosen as check_chosen, read_table as read_table
