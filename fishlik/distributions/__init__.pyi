from ._amounts import Gamma as Gamma, LogNormal as LogNormal, Normal as Normal, StudentT as StudentT, Tweedie as Tweedie
from ._compositions import (
    DirichletMultinomial as DirichletMultinomial,
    LogisticNormal as LogisticNormal,
    Multinomial as Multinomial,
)
from ._counts import Binomial as Binomial, NegativeBinomial as NegativeBinomial, Poisson as Poisson
from ._gaussian import MultivariateNormal as MultivariateNormal, Separable as Separable
from ._processes import AR1 as AR1, GaussianField as GaussianField, RandomWalk as RandomWalk
