from ._boundary import (
    Boundary as Boundary,
    boundary_message as boundary_message,
    errors_at_maximum as errors_at_maximum,
)
from ._estimates import (
    Coords as Coords,
    Estimates as Estimates,
    delta_method as delta_method,
    search_record as search_record,
)
from ._posterior import normal_draws as normal_draws, nuts as nuts, to_arviz as to_arviz
from ._profile import Profile as Profile, profile as profile
from ._residuals import residuals as residuals
from ._root import covariance_root as covariance_root
from ._sandwich import check_rows as check_rows, rows_of as rows_of
from ._simulation import can_simulate as can_simulate, check_laplace as check_laplace, simulations as simulations
