from ._arrays import (
    Z95 as Z95,
    Array as Array,
    Tree as Tree,
    divide as divide,
    log1p_ratio as log1p_ratio,
    log_gamma as log_gamma,
    log_rising as log_rising,
    namespace as namespace,
    normalize as normalize,
    padded_size as padded_size,
    round_up as round_up,
    take as take,
    weighted_log as weighted_log,
)
from ._batch import chunks_of as chunks_of
from ._cache import use_compilation_cache as use_compilation_cache
from ._compile import (
    compiled as compiled,
    lanes_for as lanes_for,
    map_rows as map_rows,
    named as named,
    used_often as used_often,
)
from ._devices import describe as describe
from ._estimates import delta_method as delta_method, search_record as search_record
from ._fit import BatchFit as BatchFit, Fit as Fit, labelled as labelled, restore_fit as restore_fit
from ._jaxopt import iterate as iterate
from ._linalg import (
    cholesky as cholesky,
    inverse_cholesky as inverse_cholesky,
    inverse_choleskys as inverse_choleskys,
    square_root as square_root,
)
from ._model import Model as Model, Solution as Solution, fit_alike as fit_alike, modes_alike as modes_alike
from ._objective import Objective as Objective, Term as Term
from ._padding import group_by as group_by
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
from ._posterior import to_arviz as to_arviz
from ._progress import progress as progress
from ._quasi_newton import QuasiNewton as QuasiNewton
from ._runtime import (
    float64 as float64,
    map_threads as map_threads,
)
from ._solvers import (
    Endpoint as Endpoint,
    Solver as Solver,
    Start as Start,
)
from ._tasks import run_chunks as run_chunks, run_tasks as run_tasks
from .laplace import Precision as Precision
