"""The log-likelihoods of the built-in models, for use in your own code.

Each is a pure function `loglik(params, data)`, which works under `jax.jit`, `jax.grad` and `jax.vmap`, and can be given
to `Model`. It returns separate terms, as an array or a dict of arrays, whose sum is the log-likelihood. Call it in
double precision, which JAX does not use by default.

Examples:
    >>> data = {"counts": np.array([80.0, 40.0, 20.0]), "known": np.array([True, True, True])}
    >>> with jax.enable_x64(True):
    ...     terms = fl.likelihoods.poisson({"intercept": np.log(80), "z": np.log(2)}, data)
    ...     print(round(float(terms.sum()), 1))
    418.0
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
