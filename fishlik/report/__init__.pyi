from ._figures import (
    borrowing_section as borrowing_section,
    cell_section as cell_section,
    comparison_section as comparison_section,
    composition_section as composition_section,
    coverage_section as coverage_section,
    curve_sections as curve_sections,
    design_section as design_section,
    diagnostic_sections as diagnostic_sections,
    map_section as map_section,
    mortality_section as mortality_section,
    numbers_section as numbers_section,
    reader_section as reader_section,
    weight_section as weight_section,
)
from ._key_plots import (
    catch_at_age as catch_at_age,
    check as check,
    cohorts as cohorts,
    comparison as comparison,
    compositions as compositions,
    coverage as coverage,
    key as key,
    lengths as lengths,
    maxima as maxima,
    residuals as residuals,
)
from ._mortality_plots import catch_curves as catch_curves, mortality as mortality
from ._page import (
    MOST_ROWS as MOST_ROWS,
    Page as Page,
    Section as Section,
    TextTable as TextTable,
    ledger_table as ledger_table,
    snippet as snippet,
)
from ._reader_plots import age_bias as age_bias
from ._style import png as png
from ._tables import AnnualAges as AnnualAges, CurveTables as CurveTables
from ._text_tables import by_year_and_age as by_year_and_age, in_figures as in_figures, percent as percent
from ._titles import page_title as page_title, stock_text as stock_text
from ._verdict import Check as Check, Verdict as Verdict
