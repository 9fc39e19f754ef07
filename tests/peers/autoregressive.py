"""Correlated random effects, beside TMB. Run this file to have R compute the values in `TMB` afresh."""

import subprocess
import tempfile
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax.scipy import stats

import fishlik as fl

TMB = {  # estimate, standard error
    "intercept": (6.46189166, 0.27419728),
    "z": (0.12734798, 0.01237668),
    "link": (0.90504645, 0.23815492),
    "u[0]": (0.10418397, 0.27518893),
    "u[20]": (-0.06745311, 0.19688085),
    "sigma": (0.40364998, 0.08376193),
}

R = """
suppressMessages(library(TMB))
invisible(compile("autoregressive.cpp", flags = "-O0 -w")); dyn.load(dynlib("autoregressive"))
counts <- scan("counts.txt", quiet = TRUE)
start <- list(intercept = 6, z = 0.1, log_sigma = 0, link = 0, u = 0 * counts)
model <- MakeADFun(list(counts = counts), start, random = "u", silent = TRUE)
best <- nlminb(model$par, model$fn, model$gr, control = list(rel.tol = 1e-13))
print(summary(sdreport(model, best$par))[c(1, 2, 4, 5, 25, 45), ], digits = 7)
"""


def loglik(params, data):
    u, sigma, rho = params["u"], params["sigma"], jnp.tanh(params["link"])
    steps = stats.norm.logpdf(u[1:], rho * u[:-1], sigma * jnp.sqrt(1 - rho**2))
    mean = jnp.exp(params["intercept"] - params["z"] * jnp.arange(len(u)) + u)
    return {"counts": stats.poisson.logpmf(data, mean), "u": jnp.append(steps, stats.norm.logpdf(u[0], 0, sigma))}


PARAMETERS = {
    "intercept": fl.Real(6.0),
    "z": fl.Real(0.1),
    "sigma": fl.Positive(),
    "link": fl.Real(),
    "u": fl.Real(np.zeros(40)),
}
MODEL = fl.Model(loglik, PARAMETERS, random="u")


def simulate():
    """Fixed counts with slow waves in them, so that they do not depend on a random number generator's version."""
    ages = np.arange(40)
    return np.round(500 * np.exp(-0.12 * ages + 0.6 * np.sin(ages / 2.2) + 0.35 * np.cos(ages**2)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "counts.txt", simulate())
        (Path(folder) / "autoregressive.cpp").write_text(Path(__file__).with_suffix(".cpp").read_text())
        subprocess.run(["Rscript", "-e", R], cwd=folder, check=True)
    print(MODEL.fit(simulate()).table().loc[["intercept", "z", "link", "u[0]", "u[20]", "sigma"]])
