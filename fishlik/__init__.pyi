from . import distributions as distributions, likelihoods as likelihoods, plots as plots
from ._inspect import Inspection as Inspection, inspect as inspect
from ._load import load as load
from .ageing import ReadersResult as ReadersResult, readers as readers
from .data import AgeLengthData as AgeLengthData, age_length_data as age_length_data
from .engine import (
    BatchFit as BatchFit,
    Bounded as Bounded,
    Fit as Fit,
    Model as Model,
    Positive as Positive,
    Real as Real,
    Scale as Scale,
    Simplex as Simplex,
    use_compilation_cache as use_compilation_cache,
)
from .errors import FishlikWarning as FishlikWarning, FitError as FitError, InputError as InputError
from .examples import example_data as example_data, example_fishery as example_fishery, example_survey as example_survey
from .files import TableFile as TableFile, read_datras as read_datras, read_ss3 as read_ss3
from .growth import (
    Gompertz as Gompertz,
    Growth as Growth,
    GrowthFit as GrowthFit,
    Richards as Richards,
    VonBertalanffy as VonBertalanffy,
    fit_growth as fit_growth,
)
from .keys import (
    Comparison as Comparison,
    GroupedResult as GroupedResult,
    bootstrap as bootstrap,
    compare as compare,
    direct_ages as direct_ages,
    expand as expand,
    fit_groups as fit_groups,
    forward_key as forward_key,
    hybrid_key as hybrid_key,
    key_result as key_result,
    slicing_key as slicing_key,
)
from .keys.fial import fial as fial, fial_many as fial_many, inverse_key as inverse_key
from .keys.hierarchical import HierarchicalSettings as HierarchicalSettings, hierarchical_key as hierarchical_key
from .keys.probabilistic import probabilistic_key as probabilistic_key
from .mortality import MortalityResult as MortalityResult, catch_curve as catch_curve, catch_curves as catch_curves
from .population import KeyResult as KeyResult, SurveyResult as SurveyResult
from .studies import StudyResult as StudyResult, study as study
from .version import __version__ as __version__
