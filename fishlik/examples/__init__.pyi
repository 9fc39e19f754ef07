from ._bluefin import (
    BLUEFIN_AGED as BLUEFIN_AGED,
    BLUEFIN_GRID as BLUEFIN_GRID,
    BLUEFIN_GROWTH as BLUEFIN_GROWTH,
    BLUEFIN_YEARS as BLUEFIN_YEARS,
    example_data as example_data,
)
from ._counts import tidy_counts as tidy_counts
from ._fishery import example_fishery as example_fishery
from ._survey import example_survey as example_survey
