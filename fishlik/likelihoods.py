"""The built-in log-likelihoods, as pure functions `loglik(params, data)` that work under `jit`, `grad` and `vmap`.

Each returns its terms, as `Model` takes them: sum them for the log-likelihood. Call them in double precision.
"""

from fishlik.keys.fial import loglik as fial
from fishlik.keys.hierarchical import loglik as hierarchical
from fishlik.mortality import CURVES

chapman_robson = CURVES["chapman-robson"].model.loglik
poisson = CURVES["poisson"].model.loglik
poisson_glmm = CURVES["poisson-glmm"].model.loglik
negative_binomial = CURVES["negative-binomial"].model.loglik
logistic_selectivity = CURVES["logistic-selectivity"].model.loglik

__all__ = [
    "chapman_robson",
    "fial",
    "hierarchical",
    "logistic_selectivity",
    "negative_binomial",
    "poisson",
    "poisson_glmm",
]
