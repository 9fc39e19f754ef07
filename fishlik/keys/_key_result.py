"""`key_result`: from what a key has estimated to a whole result. Every key, built in or not, ends here."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, check_ready
from fishlik.engine import Array, Fit, Values, delta_method, divide, float64, normalize, proportion_interval
from fishlik.errors import InputError, amount, warn
from fishlik.keys._catalogue import KEYS
from fishlik.keys._check import check_years, disagreement
from fishlik.keys._estimates import Covariance, Estimates
from fishlik.keys._keying import apply_key, donor_shares, fill_from_nearest, length_sampling
from fishlik.keys._result import Key, KeyResult, Likelihood

Quantity: TypeAlias = Array | Callable[[Values], Array]


@dataclass(frozen=True)
class _Given(Likelihood):
    given: Fit

    def fit(self, result: KeyResult) -> Fit:
        return self.given


@as_annotated
def key_result(
    data: AgeLengthData,
    age_given_length: Quantity,
    *,
    method: str | None = None,
    refit: Key | None = None,
    settings: Mapping[str, Any] | None = None,
    proportions: Quantity = None,
    se: Array = None,
    covariance: Array = None,
    fit: Fit | Likelihood | None = None,
    interval: tuple[Array, Array] | None = None,
    key: Quantity = None,
    fitted_lengths: Quantity = None,
    catch_at_age: Array = None,
    warnings: Iterable[str] = (),
    failure: str | None = None,
    statistics: Mapping[str, float] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> KeyResult:
    """Make the result of your own key. Whatever is not given follows from `age_given_length` and the measured fish.

    Args:
        data: What was fitted. Its years, bins and ages are the axes of every array here.
        age_given_length: [year, bin, age], summing to one over ages. A bin of zeros takes the ages of the nearest,
            and a year of NaN has no estimate.
        method: A name. By default that of `refit`.
        refit: The key's own function, for `bootstrap`, which calls `refit(other_data, **settings)`.
        settings: The options used, as plain values.
        proportions: [year, age]. By default a parameter of `fit` by that name, or the key applied to the measured fish.
        se: [year, age], of the proportions. With no `covariance`, years are taken as independent, and a year's ages as
            correlated like a multinomial's.
        covariance: Of the proportions: a square matrix, by year and then age.
        fit: A `Fit`, which gives the covariance, the log-likelihood and any failure. `age_given_length`,
            `proportions`, `key` and `fitted_lengths` may then be JAX functions of its parameters.
        interval: The lower and upper 95% limits, if they do not follow from the standard errors.
        key: [age, bin]: P(bin | age).
        fitted_lengths: [year, bin]: P(bin), for the plots of fit and residuals.
        catch_at_age: [year, age]. By default the key applied to the lengths table.
        warnings: What the user should know.
        failure: Why the fit failed, if it did.
        statistics: Numbers for fit.json, such as "loglik".
        tables: Tables of the method's own, by name. Each is saved as a CSV file.
    """
    check_ready(data, needs_ages=False)
    sizes = {"year": len(data.years), "bin": len(data.edges) - 1, "age": len(data.ages)}
    warnings, statistics = list(warnings), dict(statistics or {})

    def array(name: str, value: Quantity, *axes: str) -> Any:
        if callable(value):
            if not isinstance(fit, Fit):
                raise InputError(f"{name} is a function of parameters, so key_result needs their Fit, as fit=.")
            with float64():
                value = value(fit.params)
        shape = tuple(sizes[axis] for axis in axes)
        if value is not None and np.shape(value) != shape:
            raise InputError(f"{name} must be an array by [{', '.join(axes)}], {shape}, and is {np.shape(value)}.")
        return None if value is None else np.array(value, float, order="C")

    given_length = array("age_given_length", age_given_length, "year", "bin", "age")
    if isinstance(fit, Fit):
        failure = failure or (None if fit.converged else fit.status)
        statistics = {"loglik": fit.loglik, "max_gradient": fit.max_gradient} | statistics
        if proportions is None and np.shape(fit.params.get("proportions", 0)) == (sizes["year"], sizes["age"]):
            proportions = _named_proportions
    if failure is None:
        given_length = _filled(data, given_length, warnings)
    if isinstance(fit, Fit) and fit.converged and se is None and covariance is None:
        covariance = _from_fit(data, fit, proportions, age_given_length, given_length)

    if (shares := array("proportions", proportions, "year", "age")) is None:
        shares = divide(apply_key(data.measured, given_length), data.measured.sum(1, keepdims=True), np.nan)
    elif failure is None:
        _check_probabilities("proportions", shares, may_be_zero=False)
    errors, parts = _uncertainty(shares, array("se", se, "year", "age"), covariance, failure)
    lower, upper = proportion_interval(shares, errors) if interval is None else interval
    if key is None:
        key = normalize(np.nansum(data.measured[:, :, None] * given_length, axis=0).T)
    catch = apply_key(data.lengths, given_length) if catch_at_age is None else catch_at_age
    estimates = Estimates(
        proportions=shares,
        se=errors,
        lower=np.where(np.isnan(errors), np.nan, np.minimum(array("interval", lower, "year", "age"), shares)),
        upper=np.where(np.isnan(errors), np.nan, np.maximum(array("interval", upper, "year", "age"), shares)),
        catch=array("catch_at_age", catch, "year", "age"),
        key=array("key", key, "age", "bin"),
        given_length=given_length,
        fitted_lengths=array("fitted_lengths", fitted_lengths, "year", "bin"),
    )
    name, settings = _name(method, refit), _plain(settings or {})
    doubts = [] if failure else disagreement(check_years(data, estimates, settings), name)
    warn(*doubts, *warnings)
    return KeyResult(
        method=name,
        data=data,
        converged=failure is None,
        settings=settings,
        warnings=(*([failure] if failure else []), *doubts, *data.warnings, *warnings),
        tables=_named_for_files(tables or {}),
        _statistics={name: float(value) for name, value in statistics.items()},
        _estimates=estimates,
        _covariance=parts,
        _likelihood=_Given({}, fit) if isinstance(fit, Fit) else fit,
        _refit=refit,
    )


def _named_proportions(params: Values) -> Array:
    return params["proportions"]


def _name(method: str | None, refit: Key | None) -> str:
    """A built-in key's name brings its citation, and its function once saved, so no other key may have it."""
    built_in = KEYS.name_of(refit)
    name = method or built_in or getattr(refit, "__name__", "own")
    if name in KEYS and name != built_in:
        raise InputError(f"{name!r} is the name of a built-in key. Give yours another, with method=.")
    return name


def _plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    try:
        json.dumps(settings := dict(settings), default=np.generic.item)
    except TypeError:
        raise InputError("settings must be numbers, text, lists and dicts, so that they can be saved.") from None
    return settings


def _named_for_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    for name in tables:
        if not name.isidentifier() or hasattr(KeyResult, name):
            raise InputError(f"A table cannot be called {name!r}. Use a plain word that no standard table has.")
    return dict(tables)


def _check_probabilities(name: str, values: np.ndarray, may_be_zero: bool) -> None:
    totals = values.sum(-1)
    is_right = (np.abs(totals - 1) < 1e-5) | (may_be_zero & (totals == 0)) | np.isnan(values).all(-1)
    if len(wrong := np.argwhere(~is_right | (values < -1e-12).any(-1))):
        raise InputError(
            f"{name}{wrong[0].tolist()} sums to {totals[tuple(wrong[0])]:.6g}, with a least value of "
            f"{values[tuple(wrong[0])].min():.3g}. Give probabilities that sum to one over the ages."
        )


def _filled(data: AgeLengthData, given_length: np.ndarray, warnings: list[str]) -> np.ndarray:
    """So that every measured fish gets an age, or its whole year has no estimate."""
    _check_probabilities("age_given_length", given_length, may_be_zero=True)
    if (is_known := given_length.sum(2) > 0).all():
        return given_length
    if moved := data.measured[~is_known & is_known.any(1, keepdims=True)].sum():
        warnings.append(
            f"{amount(moved)} measured fish are in bins that the key gives no age, and took those of the nearest bin."
        )
    return fill_from_nearest(data.edges, given_length)


def _from_fit(
    data: AgeLengthData, fit: Fit, proportions: Quantity, age_given_length: Quantity, given_length: np.ndarray
) -> np.ndarray:
    """The delta method. A key that is applied to the measured fish has their sampling error too."""
    if callable(proportions):
        return delta_method(fit, lambda params: proportions(params).ravel())[1]
    if proportions is not None or not callable(age_given_length):
        raise InputError(
            "To get standard errors from a Fit, give proportions or age_given_length as a function of its parameters. "
            "Or give se."
        )
    with float64():
        is_known = np.asarray(age_given_length(fit.params)).sum(2) > 0
    share = donor_shares(data, is_known)
    matrix = delta_method(fit, lambda params: (share[:, :, None] * age_given_length(params)).sum(1).ravel())[1]
    sampling = Covariance(within=length_sampling(data.measured, given_length))
    return matrix + sampling.matrix(len(data.years), len(data.ages))


def _uncertainty(
    proportions: np.ndarray, se: np.ndarray | None, covariance: Any, failure: str | None
) -> tuple[np.ndarray, Covariance]:
    if failure or (se is None and covariance is None):
        return np.full(proportions.shape, np.nan), Covariance()
    if covariance is None:
        assert se is not None
        if (se < 0).any():
            raise InputError("A standard error cannot be negative. Use NaN for one that is unknown.")
        return se, Covariance.of_errors(proportions, se)
    if isinstance(covariance, Covariance):
        return np.sqrt(covariance.variances()) if se is None else se, covariance
    if (matrix := np.asarray(covariance, float)).shape != (proportions.size,) * 2 or (np.diagonal(matrix) < 0).any():
        raise InputError(f"covariance must be {proportions.size} by {proportions.size}, with no negative variance.")
    own = np.sqrt(np.diagonal(matrix)).reshape(proportions.shape)
    return own if se is None else se, Covariance.of_matrix(matrix, proportions.shape)
