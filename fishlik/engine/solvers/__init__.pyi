from ._average_information import AverageInformation as AverageInformation, quadratic_in_rows as quadratic_in_rows
from ._choice import choose_solver as choose_solver
from ._jaxopt import iterate as iterate
from ._newton import Newton as Newton
from ._quasi_newton import Effects as Effects, QuasiNewton as QuasiNewton
from ._runner import Runner as Runner
from ._search import (
    Maximum as Maximum,
    Search as Search,
    batching_of as batching_of,
    search as search,
    search_many as search_many,
)
from ._solver import Endpoint as Endpoint, Solver as Solver, Start as Start
