from ._benchmark import benchmark as benchmark
from ._catalogue import STUDIES as STUDIES, find_study as find_study
from ._example import BLUEFIN_GRID as BLUEFIN_GRID, example_data as example_data
from ._example_fishery import example_fishery as example_fishery
from ._example_survey import example_survey as example_survey
from ._run import StudyResult as StudyResult, study as study
