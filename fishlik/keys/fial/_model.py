"""The combined forward-inverse likelihood (Hoenig et al. 2002; Ailloud et al. 2019, equation 2)."""

from collections.abc import Mapping

from fishlik.engine import Array, Model, Values, weighted_log
from fishlik.keys.fial._counts import Counts, parameters
from fishlik.keys.fial._solver import FialSolver


def loglik(params: Values, data: Counts) -> Mapping[str, Array]:
    """The kernel of the combined forward-inverse log-likelihood.

    params: `key[age, bin]` is P(bin | age), and `proportions[year, age]` is P(age).
    data: `aged[age, bin]` counts the aged and measured fish of all years; `ages[year, age]` counts every aged fish,
    measured or not, and the pseudo-count; `lengths[year, bin]` counts the fish that were only measured.
    """
    key, proportions = params["key"], params["proportions"]
    return {
        "aged": weighted_log(data["aged"], key),
        "ages": weighted_log(data["ages"], proportions),
        "lengths": weighted_log(data["lengths"], proportions @ key),
    }


MODEL = Model(loglik, parameters, solver=FialSolver(loglik))
