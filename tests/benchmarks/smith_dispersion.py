"""The bias of Chapman-Robson's corrected standard error in Smith et al. (2012), by two forms of the chi-square."""

import numpy as np

import fishlik as fl


def over_all_ages(sample):
    """Summed over every age past the peak, with degrees of freedom from those that hold fish."""
    fits = fl.catch_curves(sample.counts, youngest_age=sample.youngest_age, dispersion="none")
    first, z, n = (fits[name].to_numpy(float)[:, None] for name in ("first_age", "z", "n"))
    ages = sample.youngest_age + np.arange(sample.counts.shape[1]) - first
    expected = n * -np.expm1(-z) * np.exp(-z * ages)
    statistic = ((ages >= 0) * (sample.counts - expected) ** 2 / expected).sum(1)
    return {"z": fits.z, "se": fits.se * np.sqrt(statistic / (((ages >= 0) & (sample.counts > 0)).sum(1) - 1))}


parameters = {"m": 0.2, "n": 200, "sigma": 0.6, "z": [0.2, 0.6, 1.0]}
methods, estimators = ["chapman-robson peak+1 smith"], {"over all ages": over_all_ages}
table = fl.study("smith-2012", parameters=parameters, methods=methods, estimators=estimators).tables["performance"]
print(table.pivot_table("se_bias", "method", "z").round())
