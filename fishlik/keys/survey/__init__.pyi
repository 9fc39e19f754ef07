from ._expand import expand as expand, for_any_design as for_any_design
from ._result import SurveyResult as SurveyResult, restore_survey as restore_survey
