"""Four models, each with a twin NAME.cpp for TMB. `size` is the number of random effects, or of years for `scaa`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm, poisson

import fishlik as fl


class Case(NamedTuple):
    simulate: Callable  # (size, seed=0) -> data
    model: fl.Model
    derived: Callable  # (params, data) -> what the twin gives to ADREPORT


# A Gompertz population seen with error (Dennis et al. 2006). The Hessian in the effects is tridiagonal.


def simulate_gompertz(size, seed=0):
    random, state = np.random.default_rng(seed), np.full(size, 3.0)
    for year in range(1, size):
        state[year] = random.normal(0.6 + 0.8 * state[year - 1], 0.3)
    return {"y": random.normal(state, 0.25)}


def gompertz(params, data):
    state = params["state"]
    return {
        "y": norm.logpdf(data["y"], state, params["sd_y"]),
        "state": norm.logpdf(state[1:], params["a"] + params["b"] * state[:-1], params["sd_state"]),
    }


def gompertz_parameters(data):
    sds = {"sd_state": fl.Positive(0.5), "sd_y": fl.Positive(0.5)}
    return {"a": fl.Real(1.0), "b": fl.Real(0.5), **sds, "state": fl.Real(np.zeros(len(data["y"])))}


def gompertz_derived(params, data):
    return {"capacity": jnp.exp(params["a"] / (1 - params["b"]))}


# Catch at age, like SAM (Nielsen and Berg 2014): log N by year and age, and a random walk in log F. Block-tridiagonal.

AGES, M = np.arange(9.0), 0.2


def simulate_sam(size, seed=0):
    random, years = np.random.default_rng(seed), size // (len(AGES) + 1)
    f = np.exp(np.log(0.4) + random.normal(0, 0.1, years).cumsum())[:, None] / (1 + np.exp(-1.5 * (AGES - 2)))
    z, n = f + M, np.tile(np.exp(10 - 0.5 * AGES), (years, 1))
    for year in range(1, years):
        alive = n[year - 1] * np.exp(-z[year - 1])
        n[year] = np.r_[n[year - 1, 0], alive[:-2], alive[-2:].sum()] * random.lognormal(0, np.where(AGES, 0.15, 0.4))
    return {
        "log_catch": random.normal(np.log(n * f / z * -np.expm1(-z)), 0.2),
        "log_index": random.normal(np.log(n) - z / 2 - 5 + 0.1 * AGES, 0.3),
        "weight": (1 - np.exp(-0.3 * (AGES + 1))) ** 3,
    }


def sam(params, data):
    log_n, log_f = params["log_n"], params["log_f"]
    f = jnp.exp(log_f)[:, None] * jax.nn.sigmoid(params["slope"] * (AGES - params["a50"]))
    z = f + M
    alive = (log_n - z)[:-1]
    expected = jnp.column_stack([log_n[:-1, 0], alive[:, :-2], jnp.logaddexp(alive[:, -2], alive[:, -1])])
    return {
        "log_catch": norm.logpdf(data["log_catch"], log_n + jnp.log(f / z * (1 - jnp.exp(-z))), params["sd_catch"]),
        "log_index": norm.logpdf(data["log_index"], params["log_q"] + log_n - z / 2, params["sd_index"]),
        "log_n": norm.logpdf(log_n[1:], expected, jnp.where(AGES, params["sd_survival"], params["sd_recruits"])),
        "log_f": norm.logpdf(log_f[1:], log_f[:-1], params["sd_f"]),
    }


def sam_parameters(data):
    years = len(data["log_catch"])
    return {
        "a50": fl.Real(1.5),
        "slope": fl.Positive(1.0),
        "log_q": fl.Real(np.full(len(AGES), -5.0)),
        **{f"sd_{name}": fl.Positive(0.5) for name in ("recruits", "survival", "f", "catch", "index")},
        "log_n": fl.Real(np.tile(10 - 0.5 * AGES, (years, 1))),
        "log_f": fl.Real(np.full(years, -1.0)),
    }


def sam_derived(params, data):
    return {"biomass": jnp.exp(params["log_n"]) @ data["weight"]}


# A Poisson GLMM with crossed vessels and stations, ten tows to each. Two diagonal blocks, joined sparsely.


def simulate_glmm(size, seed=0):
    random, levels, tows = np.random.default_rng(seed), size // 2, 5 * size
    vessel = np.arange(tows) % levels
    station, depth = random.permutation(vessel), random.normal(size=tows)
    effects = random.normal(0, 0.5, levels)[vessel] + random.normal(0, 0.3, levels)[station]
    count = random.poisson(np.exp(1 + 0.3 * depth + effects))
    return {"count": count, "depth": depth, "vessel": vessel, "station": station, "levels": np.arange(levels)}


def glmm(params, data):
    effects = params["u"][data["vessel"]] + params["v"][data["station"]]
    return {
        "count": poisson.logpmf(
            data["count"], jnp.exp(params["intercept"] + params["slope"] * data["depth"] + effects)
        ),
        "u": norm.logpdf(params["u"], 0, params["sd_u"]),
        "v": norm.logpdf(params["v"], 0, params["sd_v"]),
    }


def glmm_parameters(data):
    effects = fl.Real(np.zeros(len(data["levels"])))  # an array's length, since a number in the data is traced
    sds = {"sd_u": fl.Positive(1.0), "sd_v": fl.Positive(1.0)}
    return {"intercept": fl.Real(0.0), "slope": fl.Real(0.0), **sds, "u": effects, "v": effects}


def glmm_derived(params, data):
    return {"mean": jnp.exp(params["intercept"] + (params["sd_u"] ** 2 + params["sd_v"] ** 2) / 2)}


# Statistical catch at age with no random effects: two parameters a year, and 21 more. The Hessian is dense.

SCAA_AGES = np.arange(1.0, 16)
SCAA_WEIGHT = (1 - np.exp(-0.25 * SCAA_AGES)) ** 3


def scaa_numbers(params):
    """The catch and the survey's index, each by year and age."""
    fishery, survey = jax.nn.sigmoid((SCAA_AGES - params["a50"][:, None]) / params["width"][:, None])
    f = jnp.exp(params["log_f"])[:, None] * fishery
    z = f + M
    recruits = jnp.exp(params["log_r0"] + params["deviation"])
    first = jnp.append(recruits[0], jnp.exp(params["log_r0"] + params["initial"] - M * SCAA_AGES[:-1]))

    def step(numbers, year):
        z_now, next_recruits = year
        alive = numbers * jnp.exp(-z_now)
        return jnp.concatenate([next_recruits[None], alive[:-2], alive[-2:].sum(keepdims=True)]), numbers

    _, numbers = jax.lax.scan(step, first, (z, jnp.roll(recruits, -1)))
    return numbers * f / z * (1 - jnp.exp(-z)), jnp.exp(params["log_q"]) * numbers * survey


def simulate_scaa(size, seed=0):
    random = np.random.default_rng(seed)
    truth = {"a50": np.array([4.0, 2.5]), "width": np.array([0.8, 0.6]), "log_r0": 10.0, "log_q": -3.0}
    truth["log_f"] = np.log(0.05 + 0.4 * np.sin(np.linspace(0, 2.7, size)) ** 2)
    truth["deviation"] = random.normal(0, 0.6, size)
    truth["initial"] = random.normal(0, 0.6, len(SCAA_AGES) - 1)
    with jax.enable_x64(True):
        catch, index = map(np.asarray, scaa_numbers(truth))
    return {
        "log_catch": random.normal(np.log(catch @ SCAA_WEIGHT), 0.05),
        "log_index": random.normal(np.log(index @ SCAA_WEIGHT), 0.2),
        "catch_ages": 1.0 * random.multinomial(100, catch / catch.sum(1, keepdims=True)),
        "index_ages": 1.0 * random.multinomial(100, index / index.sum(1, keepdims=True)),
    }


def scaa(params, data):
    catch, index = scaa_numbers(params)
    return {
        "log_catch": norm.logpdf(data["log_catch"], jnp.log(catch @ SCAA_WEIGHT), 0.05),
        "log_index": norm.logpdf(data["log_index"], jnp.log(index @ SCAA_WEIGHT), params["sd_index"]),
        "catch_ages": (data["catch_ages"] * jnp.log(catch / catch.sum(1, keepdims=True))).sum(1),
        "index_ages": (data["index_ages"] * jnp.log(index / index.sum(1, keepdims=True))).sum(1),
        "deviation": norm.logpdf(params["deviation"], 0, 0.6),
        "initial": norm.logpdf(params["initial"], 0, 0.6),
    }


def scaa_parameters(data):
    years = len(data["log_catch"])
    return {
        "a50": fl.Real(np.full(2, 3.0)),
        "width": fl.Positive(np.ones(2)),
        "log_f": fl.Real(np.full(years, -2.0)),
        "log_r0": fl.Real(9.0),
        "deviation": fl.Real(np.zeros(years)),
        "initial": fl.Real(np.zeros(len(SCAA_AGES) - 1)),
        "log_q": fl.Real(-2.0),
        "sd_index": fl.Positive(0.3),
    }


def scaa_derived(params, data):
    return {"last_f": jnp.exp(params["log_f"][-1])}


CASES = {
    "gompertz": Case(simulate_gompertz, fl.Model(gompertz, gompertz_parameters, random=["state"]), gompertz_derived),
    "sam": Case(simulate_sam, fl.Model(sam, sam_parameters, random=["log_n", "log_f"]), sam_derived),
    "glmm": Case(simulate_glmm, fl.Model(glmm, glmm_parameters, random=["u", "v"]), glmm_derived),
    "scaa": Case(simulate_scaa, fl.Model(scaa, scaa_parameters), scaa_derived),
}
