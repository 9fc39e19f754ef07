"""The list of catch-curve estimators: each one's name, where it is defined, a short description, and its sources.

`catch_curve`, the command line and the report all read this list. To add an estimator, define an `Estimator` in a new
file of this package, and add a `Method` for it here.
"""

from fishlik.catalogue import Catalogue, Method
from fishlik.citations import CHAPMAN_ROBSON_1960, JENSEN_1996, NELSON_2019, SMITH_2012

CURVES = Catalogue(
    "fishlik.mortality",
    Method(
        "chapman-robson",
        "_chapman_robson:ESTIMATOR",
        "Ages are geometric.",
        (CHAPMAN_ROBSON_1960, NELSON_2019, SMITH_2012),
    ),
    Method("heincke", "_heincke:HEINCKE", "From the first age's share.", (SMITH_2012,)),
    Method("regression", "_regression:REGRESSION", "A line through the log counts.", (SMITH_2012,)),
    Method("weighted-regression", "_regression:WEIGHTED_REGRESSION", "The same, weighted.", (SMITH_2012,)),
    Method("poisson", "_poisson:ESTIMATOR", "A log-linear model.", (NELSON_2019,)),
    Method("poisson-glmm", "_glmm:ESTIMATOR", "The same, with lognormal year classes.", (NELSON_2019,)),
    Method("negative-binomial", "_negative_binomial:ESTIMATOR", "The same, with gamma ones.", (SMITH_2012,)),
    Method("logistic-selectivity", "_selectivity:ESTIMATOR", "Uses the ascending limb too.", (SMITH_2012,)),
    Method("jensen", "_heincke:JENSEN", "Heincke's, with an error from the hauls.", (JENSEN_1996, NELSON_2019)),
    Method(
        "survey",
        "_survey:ESTIMATOR",
        "Allows for hauls and year classes.",
        (CHAPMAN_ROBSON_1960, NELSON_2019),
        is_new=True,
    ),
)
