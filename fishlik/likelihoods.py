"""The built-in log-likelihoods, as pure functions `loglik(params, data)` that work under `jit`, `grad` and `vmap`.

Each returns its terms, as `Model` takes them: sum them for the log-likelihood. Call them in double precision.
"""

from fishlik.keys._fial import loglik as fial
from fishlik.mortality._chapman_robson import loglik as chapman_robson
from fishlik.mortality._glmm import loglik as poisson_glmm
from fishlik.mortality._negative_binomial import loglik as negative_binomial
from fishlik.mortality._poisson import loglik as poisson
from fishlik.mortality._selectivity import loglik as logistic_selectivity

__all__ = ["chapman_robson", "fial", "logistic_selectivity", "negative_binomial", "poisson", "poisson_glmm"]
