from ._arrays import (
    Z95 as Z95,
    Array as Array,
    Tree as Tree,
    divide as divide,
    group_by as group_by,
    log1p_ratio as log1p_ratio,
    log_gamma as log_gamma,
    log_rising as log_rising,
    namespace as namespace,
    normalize as normalize,
    padded_size as padded_size,
    round_up as round_up,
    stack as stack,
    take as take,
    weighted_log as weighted_log,
)
from ._fit import BatchFit as BatchFit, Fit as Fit, labelled as labelled, restore_fit as restore_fit
from ._linalg import (
    cholesky as cholesky,
    inverse_cholesky as inverse_cholesky,
    inverse_choleskys as inverse_choleskys,
    square_root as square_root,
)
from ._model import Model as Model, Solution as Solution, effects_at as effects_at, fit_built_in as fit_built_in
from ._objective import Objective as Objective, Term as Term
from ._parameters import (
    Bounded as Bounded,
    Layout as Layout,
    Positive as Positive,
    Real as Real,
    Scale as Scale,
    Simplex as Simplex,
    Values as Values,
    proportion_interval as proportion_interval,
)
from .inference import (
    covariance_root as covariance_root,
    delta_method as delta_method,
    search_record as search_record,
    to_arviz as to_arviz,
)
from .laplace import Precision as Precision
from .runtime import (
    Batching as Batching,
    compiled as compiled,
    describe as describe,
    float64 as float64,
    map_rows as map_rows,
    progress as progress,
    run_batch as run_batch,
    run_each as run_each,
    run_tasks as run_tasks,
    use_compilation_cache as use_compilation_cache,
    used_often as used_often,
)
from .solvers import (
    AverageInformation as AverageInformation,
    Endpoint as Endpoint,
    Solver as Solver,
    Start as Start,
    iterate as iterate,
    quadratic_in_rows as quadratic_in_rows,
)
