"""The combined forward-inverse likelihood (Hoenig et al. 2002; Ailloud et al. 2019, equation 2).

Each year has its own age composition, and all years share one distribution of length at each age. `MODEL` joins the
likelihood to its parameters and its solver.
"""

from collections.abc import Mapping

from fishlik.engine import Array, Model, Values, weighted_log
from fishlik.keys.fial._counts import Counts, parameters
from fishlik.keys.fial._solver import FialSolver


def loglik(params: Values, data: Counts) -> Mapping[str, Array]:
    """The combined forward-inverse log-likelihood, without the terms that are constant.

    Args:
        params: `key[age, bin]` is P(bin | age), and `proportions[year, age]` is P(age).
        data: `aged[age, bin]` counts the fish of all years that were both aged and measured. `ages[year, age]` counts
            every aged fish, measured or not, and the pseudo-count. `lengths[year, bin]` counts the fish that were only
            measured.

    Returns:
        The multinomial terms for "aged", "ages" and "lengths", each shaped like its counts. Their total is the
        log-likelihood.
    """
    key = params["key"]
    proportions = params["proportions"]
    return {
        "aged": weighted_log(data["aged"], key),
        "ages": weighted_log(data["ages"], proportions),
        "lengths": weighted_log(data["lengths"], proportions @ key),
    }


MODEL = Model(loglik, parameters, solver=FialSolver(loglik))
