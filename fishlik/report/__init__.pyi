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
from ._page import MOST_ROWS as MOST_ROWS, Page as Page, Section as Section
from ._sections import (
    age_sections as age_sections,
    curve_sections as curve_sections,
    design_sections as design_sections,
    population_sections as population_sections,
    reader_sections as reader_sections,
)
from ._style import png as png
from ._survey_plots import age_bias as age_bias
from ._tables import AgeTables as AgeTables, CurveTables as CurveTables
