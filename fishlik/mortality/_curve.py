"""What every catch-curve estimator takes and returns, and the calculations that several of them share.

An estimator is a function from a `Curve` and `Options` to an `Estimate`. Its file wraps that function in an
`Estimator`, which says what data it needs, and `_catalogue.py` gives it a name. `_window.py` makes the curves, and
`_batch.py` runs the estimator on them.

In this package `xp` is NumPy or jax.numpy, whichever the arrays belong to, so that one formula serves both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fishlik.engine import Array, Model, Solution, divide, log_gamma, namespace

DISPERSIONS = ("nelson", "smith", "none")  # the forms of `pearson_dispersion`
_SMALLEST_SIGMA = 1e-5  # a smaller estimate is zero, apart from the solver's tolerance


class Curve(NamedTuple):
    """The counts at age that an estimator fits.

    Ages run along the last axis, from the first age used, which is renumbered 0. Any earlier axes hold a batch of
    curves. The "tail" is all the ages that are too old to be fitted one by one.

    Attributes:
        counts: The number of fish of each age. Zero where the age is not `known`.
        known: Whether each age's count is data, even if it is zero. With no plus group or last age, the known ages
            reach three times the age of the oldest fish.
        tail: The number of fish of age `tail_age` or older: the plus group. Zero if there is none.
        tail_age: The youngest age of the tail.
        has_tail: Whether the number in the tail is known. It is not if the oldest ages were left out or not sampled.
        hauls: [haul, age]: the counts of each haul, with the plus group at `tail_age`.
        variance_ratio: Each count's variance divided by that of a Poisson count, if the ages came from a key.
    """

    counts: Array
    known: Array
    tail: Array
    tail_age: Array
    has_tail: Array
    hauls: Array = None
    variance_ratio: Array = None

    @property
    def ages(self) -> np.ndarray:
        """0, 1, 2 and so on: the years since the first age."""
        return np.arange(float(self.counts.shape[-1]))


class Status(IntEnum):
    """Whether a curve has an estimate, and if not, why not. `STATUS_TEXT` has the words that the user sees."""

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
    """What an estimator returns for a curve, or for each curve of a batch.

    Attributes:
        z: Total mortality, per year.
        se: Its standard error.
        intercept: The log of the fitted count at the first age, if that age were fully selected.
        status: A `Status`.
        dispersion: The factor for overdispersion by which the variance was multiplied, if there was one.
        df: The degrees of freedom of the interval's t distribution. Infinity gives a normal interval.
        used: Whether each age was fitted. None means all the known ages.
        extras: More columns for the table of results, by name.
    """

    z: Array
    se: Array
    intercept: Array
    status: Array = Status.OK
    dispersion: Array = np.nan
    df: Array = np.inf
    used: Array = None
    extras: dict[str, Array] | None = None


@dataclass(frozen=True)
class Options:
    """The arguments of `catch_curve` that are passed on to the estimators. Each reads those that apply to it."""

    dispersion: str = "nelson"
    truncation: str = "RG"
    haul_se: str = "jackknife"
    recruitment_sd: float | None = None


@dataclass(frozen=True)
class Estimator:
    """An estimator of Z, and what it needs.

    Attributes:
        estimate: The function that fits a curve.
        first_age: The default rule for the first age, from `_first_age.RULES`.
        fewest_ages: The least number of ages that must have fish.
        is_closed_form: `estimate` is a formula that takes a whole batch of curves, in NumPy or JAX. Otherwise it
            takes one curve in JAX, and is vectorised by the caller.
        takes_plus_group: It fits a plus group as a group. Other estimators leave the plus group out.
        has_log_interval: The interval is symmetric in log Z, and so longer above the estimate than below it.
        needs_hauls: It reads `Curve.hauls`.
        doubts_peak: It uses an earlier peak age if a single haul is the cause of a later one.
        needs_counts: It needs real numbers of fish. Catch rates will not do.
        with_gaps: The estimator to use instead for a curve in which some ages are unknown.
        with_plus_group: The estimator to use instead when there is a plus group.
        model: Its likelihood, if it has one.
        cpu_width: The number of curves to vectorise into one call on a CPU.
        advice: A caution, which is shown when all the methods are compared.
    """

    estimate: Callable[[Curve, Options], Estimate]
    first_age: str = "peak+1"
    fewest_ages: int = 2
    is_closed_form: bool = False
    takes_plus_group: bool = False
    has_log_interval: bool = False
    needs_hauls: bool = False
    doubts_peak: bool = False
    needs_counts: bool = True
    with_gaps: "Estimator | None" = None
    with_plus_group: "Estimator | None" = None
    model: Model | None = None
    cpu_width: int = 256
    advice: str = ""


def has_every_age(curve: Curve) -> Array:
    """Whether the count is known for every age from the first on, either by itself or in the tail."""
    return curve.has_tail & (curve.known.sum(-1) == curve.tail_age)


def pearson_dispersion(
    curve: Curve, observed: Array, expected: Array, used: Array, *, parameters: int, form: str
) -> Array:
    """The factor for overdispersion: Pearson's chi-square divided by its degrees of freedom.

    Args:
        curve: The curve, for its `variance_ratio`.
        observed: The count at each age.
        expected: The fitted count at each age.
        used: Whether each age was fitted.
        parameters: The number of parameters that were estimated.
        form: "nelson" takes the ages that expect at least one fish, and is never below one (Nelson 2019). "smith" takes
            every age up to the oldest fish, and has no lower limit (Smith et al. 2012). "none" gives one.
    """
    xp = namespace(observed, expected)
    if form == "none":
        return xp.ones(observed.shape[:-1])
    if curve.variance_ratio is not None:
        observed = observed / curve.variance_ratio
        expected = expected / curve.variance_ratio
    is_counted = used & (expected >= 1 if form == "nelson" else up_to_last(observed > 0))
    squared_residuals = divide((observed - expected) ** 2, expected)
    chi_square = (is_counted * squared_residuals).sum(-1)
    degrees_of_freedom = is_counted.sum(-1) - parameters
    dispersion = divide(chi_square, degrees_of_freedom, 1.0)
    return xp.maximum(dispersion, 1.0) if form == "nelson" else dispersion


def last_true(flags: Array) -> Array:
    """The last index along the last axis at which `flags` is true, or -1 if there is none."""
    xp = namespace(flags)
    return xp.where(flags, np.arange(flags.shape[-1]), -1).max(-1)


def up_to_last(flags: Array) -> Array:
    """True at every index along the last axis, up to and including the last at which `flags` is true."""
    return np.arange(flags.shape[-1]) <= last_true(flags)[..., None]


def starting_line(counts: Array, known: Array) -> tuple[Array, Array]:
    """Starting values for the intercept and Z of one curve, from the mean age of its fish.

    They are the exact maximum of the Poisson likelihood if the known ages go on for ever. The tiny constants prevent
    division by zero for an empty curve.
    """
    xp = namespace(counts)
    ages = np.arange(counts.shape[-1])
    n = (counts * known).sum() + 1e-9
    total_age = (counts * known * ages).sum() + 1e-9
    z = xp.log1p(n / total_age)
    total_survivorship = (known * xp.exp(-z * ages)).sum() + 1e-300
    return xp.log(n / total_survivorship), z


def from_solution(solution: Solution, **fields: Array) -> Estimate:
    """The `Estimate` of a fitted model that has the parameters `intercept` and `z`.

    `fields` are other fields of the estimate. If `dispersion` is among them, it multiplies the variance of Z.
    """
    xp = namespace(solution.loglik)
    se = solution.se["z"] * xp.sqrt(fields.get("dispersion", 1.0))
    status = xp.where(xp.isfinite(se), Status.OK, Status.NOT_CONVERGED)
    return Estimate(solution.params["z"], se, solution.params["intercept"], status, **fields)


def from_solution_with_sigma(solution: Solution, counts: Array) -> Estimate:
    """The `Estimate` of a fitted model that has `intercept`, `z` and `sigma`, with columns for sigma and the AIC."""
    xp = namespace(solution.loglik)
    sigma = solution.params["sigma"]
    sigma = xp.where(sigma < _SMALLEST_SIGMA, 0.0, sigma)
    return from_solution(solution, extras={"sigma": sigma, "aic": aic(solution, counts, parameters=3)})


def aic(solution: Solution, counts: Array, *, parameters: int) -> Array:
    """Akaike's criterion, as R reports it: with the log factorials that the likelihoods here leave out."""
    log_factorials = log_gamma(counts + 1).sum()
    return 2 * parameters - 2 * (solution.loglik - log_factorials)
