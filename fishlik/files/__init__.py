"""Between files and tables: readers, exports and the saved folder.

Every table, of whatever kind, goes through `read_table` in `_table.py`, with a `Schema` that says what it should hold.
The steps, and their modules, are:

1. From a file to rows of cells: `_pages`, with `_streams`, `_text`, `_binary`, `_workbooks`, `_r_files` and
   `_lowestoft`.
2. From the header to each column's role and unit: `_header` and `_columns`, with `_headings`, `_roles`, `_units` and
   `_matrix`.
3. From cells to numbers and labels: `_chunks`, `_parsing` and `_cells`, with `_spellings`.
4. From rows to what they mean: `_totals`, `_choices`, `_species`, `_qualifiers`, `_repeats`, `_doubts`, `_scaling` and
   `_slips`.

DATRAS and Stock Synthesis files hold several tables, so `_native` first turns them into DataFrames.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
