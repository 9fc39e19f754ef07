"""What every catch-curve estimator takes and returns, and the pieces that several of them share."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fishlik.engine import Array, Model, Solution, divide, log_gamma, namespace


class Curve(NamedTuple):
    """Counts along the last axis from the first age used, which is renumbered 0. Other axes are a batch of curves."""

    counts: Array  # zero where not known
    known: Array  # the single ages that count, zeros included. They reach three times the oldest fish's age at most
    tail: Array  # fish of age `tail_age` and older: the plus group
    tail_age: Array
    has_tail: Array  # false if the oldest ages are unknown
    hauls: Array = None  # [haul, age], adding up to `counts`, with the plus group at `tail_age`
    variance_ratio: Array = None  # each count's variance over a Poisson count's, if they came through a key

    @property
    def ages(self) -> np.ndarray:
        return np.arange(float(self.counts.shape[-1]))


class Status(IntEnum):
    OK = 0
    NO_FISH = 1
    ONE_AGE = 2
    FEW_AGES = 3
    RATES = 4
    UNKNOWN_AGES = 5
    EMPTY_FIRST_AGE = 6
    FEW_HAULS = 7
    NOT_CONVERGED = 8
    FEW_WEIGHTS = 9


STATUS_TEXT = {
    Status.OK: "ok",
    Status.NO_FISH: "no fish",
    Status.ONE_AGE: "every fish is of one age",
    Status.FEW_AGES: "too few ages with fish from the first age on: try an earlier first age",
    Status.RATES: "the counts look like catch rates or proportions: give the sample size",
    Status.UNKNOWN_AGES: "this method or first-age rule needs the count at every older age: try poisson",
    Status.EMPTY_FIRST_AGE: "no fish at the first age: try another",
    Status.FEW_HAULS: "too few hauls hold the ages used",
    Status.NOT_CONVERGED: "the fit did not converge, or its Hessian is singular: try a simpler method",
    Status.FEW_WEIGHTS: "too few ages have a positive weight: more fish are needed",
}


class Estimate(NamedTuple):
    z: Array
    se: Array
    intercept: Array  # the log of the fitted count at the first age, were it fully selected
    status: Array = Status.OK
    dispersion: Array = np.nan  # what the variance was multiplied by
    df: Array = np.inf  # of the interval's t distribution
    used: Array = None  # the ages that were fitted, if not all the known ones
    extras: dict[str, Array] | None = None  # more columns for the table


@dataclass(frozen=True)
class Options:
    dispersion: str = "nelson"
    truncation: str = "RG"
    haul_se: str = "jackknife"
    recruitment_sd: float | None = None


@dataclass(frozen=True)
class Estimator:
    """A closed form takes a batch in NumPy or JAX. Anything else takes one curve in JAX, and is vectorised."""

    estimate: Callable[[Curve, Options], Estimate]
    first_age: str = "peak+1"
    fewest_ages: int = 2
    is_closed_form: bool = False
    takes_plus_group: bool = False  # as a group. No method takes it for a single age
    has_log_interval: bool = False  # symmetric in log Z, and so longer above than below
    needs_hauls: bool = False
    doubts_peak: bool = False  # where one haul alone makes it
    needs_counts: bool = True  # real numbers of fish, and not rates
    with_gaps: "Estimator | None" = None  # takes over the curves that have unknown ages
    with_plus_group: "Estimator | None" = None  # takes over when there is one
    model: Model | None = None  # the likelihood, where it has one
    cpu_width: int = 256  # curves to vectorise into one call on a CPU
    advice: str = ""


def is_whole(curve: Curve) -> Array:
    """Whether every fish from the first age on is accounted for."""
    return curve.has_tail & (curve.known.sum(-1) == curve.tail_age)


def pearson_dispersion(
    curve: Curve, observed: Array, expected: Array, used: Array, parameters: int, form: str
) -> Array:
    """Chi-square over its degrees of freedom.

    "nelson" takes the ages that expect a fish or more, and is never below one. "smith" takes every age up to the oldest
    fish, and has no floor.
    """
    xp = namespace(observed, expected)
    if form == "none":
        return xp.ones(observed.shape[:-1])
    if curve.variance_ratio is not None:
        observed, expected = observed / curve.variance_ratio, expected / curve.variance_ratio
    used = used & (expected >= 1 if form == "nelson" else up_to_last(observed > 0))
    ratio = divide((used * divide((observed - expected) ** 2, expected)).sum(-1), used.sum(-1) - parameters, 1.0)
    return xp.maximum(ratio, 1.0) if form == "nelson" else ratio


def last_true(flags: Array) -> Array:
    """The last index along the last axis at which `flags` holds, or -1."""
    return namespace(flags).where(flags, np.arange(flags.shape[-1]), -1).max(-1)


def up_to_last(flags: Array) -> Array:
    return np.arange(flags.shape[-1]) <= last_true(flags)[..., None]


def first_guess(counts: Array, known: Array) -> tuple[Array, Array]:
    """An intercept and a Z from the mean age: the maximum itself for a Poisson curve that runs on for ever."""
    xp, ages = namespace(counts), np.arange(counts.shape[-1])
    total = (counts * known).sum() + 1e-9
    z = xp.log1p(total / ((counts * known * ages).sum() + 1e-9))
    return xp.log(total / ((known * xp.exp(-z * ages)).sum() + 1e-300)), z


def from_solution(solution: Solution, **rest: Array) -> Estimate:
    """The estimate of a model with an `intercept` and a `z`, its variance multiplied by any `dispersion`."""
    xp = namespace(solution.loglik)
    se = solution.se["z"] * xp.sqrt(rest.get("dispersion", 1.0))
    status = xp.where(xp.isfinite(se), Status.OK, Status.NOT_CONVERGED)
    return Estimate(solution.params["z"], se, solution.params["intercept"], status, **rest)


def with_sigma(solution: Solution, counts: Array) -> Estimate:
    """The same for a model that also has a `sigma`, which is reported as zero when it is there but for rounding."""
    sigma = namespace(solution.loglik).where(solution.params["sigma"] < 1e-5, 0.0, solution.params["sigma"])
    return from_solution(solution, extras={"sigma": sigma, "aic": aic(solution, counts, 3)})


def aic(solution: Solution, counts: Array, parameters: int) -> Array:
    """With the constant that the likelihoods' kernels leave out, so that it is what R reports."""
    return 2 * parameters - 2 * (solution.loglik - log_gamma(counts + 1).sum())
