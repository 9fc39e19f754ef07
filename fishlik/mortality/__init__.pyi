from ._batch import catch_curves as catch_curves
from ._catalogue import CURVES as CURVES
from ._catch_curve import catch_curve as catch_curve
from ._regression import TRUNCATIONS as TRUNCATIONS
from ._result import (
    MortalityResult as MortalityResult,
    curve_tables as curve_tables,
    restore_mortality as restore_mortality,
)
