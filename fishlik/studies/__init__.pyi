from ._catalogue import STUDIES as STUDIES, find_study as find_study
from ._run import StudyResult as StudyResult, study as study
