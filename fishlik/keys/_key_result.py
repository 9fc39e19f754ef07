"""`key_result`: check what a key has estimated, and complete it into a result. Every key ends by calling this."""

import functools
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, cell_count, check_ready, extras_of, nearest
from fishlik.engine import Array, Fit, Values, delta_method, divide, float64, proportion_interval
from fishlik.errors import InputError, amount, warn
from fishlik.keys._catalogue import KEYS
from fishlik.population import (
    Errors,
    Estimate,
    Estimates,
    KeyResult,
    Likelihood,
    Record,
    apply_key,
    check_cells,
    dense,
    disagreement,
    errors_from_se,
    fill_from_nearest,
    inverse_of,
    length_sampling,
    misfit_of_lengths,
    pooling_warnings,
    root_of,
    two_meanings_warning,
)

Key: TypeAlias = Callable[..., KeyResult]
Quantity: TypeAlias = Array | Callable[[Values], Array]

_SUM_TOLERANCE = 1e-5  # how far from one a set of probabilities may sum
_ROUNDING_ERROR = 1e-12  # how far below zero a probability may be
_STANDARD_TABLES = ("proportions", "catch_at_age", "key", "age_given_length", "mean_length", "check", "covariance")


@dataclass(frozen=True)
class _GivenFit(Likelihood):
    """The likelihood of a key that passed its `Fit` to `key_result`. It has no arrays to save."""

    given: Fit

    def fit(self, record: Record) -> Fit:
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
        data: What was fitted. Its cells, bins and ages are the axes of every array here. Without `key_by`, the cells
            are the years.
        age_given_length: [cell, bin, age], summing to one over ages. A bin of zeros takes the ages of the nearest,
            and a cell of NaN has no estimate.
        method: The key's name, for summaries and reports. By default the name of the function `refit`.
        refit: The key's own function, for `bootstrap`, which calls `refit(other_data, **settings)`.
        settings: The options used, as plain values.
        proportions: [cell, age]. By default a parameter of `fit` by that name, or the key applied to the measured fish.
        se: [cell, age], of the proportions, with the sampling of the lengths included. With no `covariance`, cells
            are taken as independent, and a cell's ages as correlated like a multinomial's.
        covariance: Of the proportions: a square matrix, by cell and then age.
        fit: A `Fit`, which gives the covariance, the log-likelihood and any failure. `age_given_length`,
            `proportions`, `key` and `fitted_lengths` may then be JAX functions of its parameters.
        interval: The lower and upper 95% limits, if they do not follow from the standard errors.
        key: [age, bin]: P(bin | age).
        fitted_lengths: [cell, bin]: P(bin), for the plots of fit and residuals.
        catch_at_age: [cell, age]. By default the key applied to the lengths table.
        warnings: Sentences to show to the user, and to keep with the result.
        failure: Why the fit failed, if it did.
        statistics: Numbers for fit.json, such as "loglik".
        tables: Tables of the method's own, by name. Each is saved as a CSV file.

    Returns:
        A result like those of the built-in keys, which can be saved, plotted, bootstrapped and so on.

    Raises:
        InputError: If an array has the wrong shape, or is not probabilities.

    Examples:
        >>> aged, lengths, _ = fl.example_data()
        >>> data = fl.age_length_data(aged, lengths, bin_width=15, plus_group=10)
        >>> counts = data.aged.sum(axis=0)  # [bin, age], over all years
        >>> pooled = counts / counts.sum(axis=1, keepdims=True).clip(min=1)
        >>> fit = fl.key_result(data, np.broadcast_to(pooled, data.aged.shape), method="mine")
        >>> fit.method, fit.proportions.year.nunique()
        ('mine', 42)
    """
    check_ready(data, needs_ages=False)
    warnings = list(warnings)
    statistics = dict(statistics or {})
    read = functools.partial(_read_array, data, fit)

    given_length = read("age_given_length", age_given_length, "cell", "bin", "age")
    if isinstance(fit, Fit):
        if not fit.converged:
            failure = failure or fit.status
        statistics = {"loglik": fit.loglik, "max_gradient": fit.max_gradient} | statistics
        has_proportions = np.shape(fit.params.get("proportions", 0)) == (cell_count(data), len(data.ages))
        if proportions is None and has_proportions:
            proportions = _proportions_parameter
    if failure is None:
        _check_probabilities("age_given_length", given_length, may_be_zero=True)
        given_length, empty_bin_warnings = _fill_empty_bins(data, given_length)
        warnings += empty_bin_warnings
    if isinstance(fit, Fit) and fit.converged and se is None and covariance is None:
        covariance = _errors_of_fit(data, fit, proportions, age_given_length, given_length)

    shares = read("proportions", proportions, "cell", "age")
    if shares is None:
        shares = _applied_to_measured(data, given_length)
    elif failure is None:
        _check_probabilities("proportions", shares, may_be_zero=False)
    standard_errors, errors = _uncertainty(shares, read("se", se, "cell", "age"), covariance, failure)

    # An interval always contains its estimate, and is unknown where the standard error is.
    lower, upper = proportion_interval(shares, standard_errors) if interval is None else interval
    lower = np.minimum(read("interval", lower, "cell", "age"), shares)
    upper = np.maximum(read("interval", upper, "cell", "age"), shares)
    has_no_error = np.isnan(standard_errors)

    catch = apply_key(data.lengths, given_length) if catch_at_age is None else catch_at_age
    estimates = Estimates(
        proportions=shares,
        se=standard_errors,
        lower=np.where(has_no_error, np.nan, lower),
        upper=np.where(has_no_error, np.nan, upper),
        catch=read("catch_at_age", catch, "cell", "age"),
        key=inverse_of(data, given_length, list(data.key_by)) if key is None else read("key", key, "age", "bin"),
        given_length=given_length,
        fitted_lengths=read("fitted_lengths", fitted_lengths, "cell", "bin"),
    )

    name = _method_name(method, refit)
    settings = _checked_settings(settings or {})
    misfit_warnings = []
    if failure is None:
        misfit_warnings = disagreement(data, check_cells(data, estimates, settings), name)
        misfit_warnings += misfit_of_lengths(data, estimates)
        warnings += general_warnings(data, estimates, has_key=name != "direct")
    warn(*misfit_warnings, *warnings)
    reason_for_failure = [failure] if failure else []  # it must be the first warning
    record = Record(
        method=name,
        data=data,
        converged=failure is None,
        settings=settings,
        warnings=(*reason_for_failure, *misfit_warnings, *data.warnings, *warnings),
        tables=_checked_tables(tables or {}),
        statistics={statistic: float(value) for statistic, value in statistics.items()},
        estimates=estimates,
        errors=errors,
        likelihood=_GivenFit({}, fit) if isinstance(fit, Fit) else fit,
        refit=refit,
        citations=tuple(KEYS.citations([name])),
    )
    return KeyResult(record)


def general_warnings(data: AgeLengthData, estimates: Estimates, *, has_key: bool = True) -> list[str]:
    """The warnings that apply whatever the key. A fit to part of a sample leaves them to the joined result."""
    extras = extras_of(data)
    if extras.is_part:
        return []
    pooling = pooling_warnings(data, extras.unkeyed) if has_key else []
    return pooling + two_meanings_warning(data, estimates)


def _read_array(data: AgeLengthData, fit: Fit | Likelihood | None, name: str, value: Quantity, *axes: str) -> Any:
    """Turn an argument of `key_result` into a float array with these axes. A function is evaluated at the fit."""
    if callable(value):
        if not isinstance(fit, Fit):
            raise InputError(f"{name} is a function of parameters, so key_result needs their Fit, as fit=.")
        with float64():
            value = value(fit.params)
    if value is None:
        return None
    sizes = {"cell": cell_count(data), "bin": len(data.edges) - 1, "age": len(data.ages)}
    shape = tuple(sizes[axis] for axis in axes)
    if np.shape(value) != shape:
        axis_names = ", ".join(axes)
        hint = ""
        if data.key_by:
            hint = " With key_by, the first axis is data.cells, and not data.years."
        else:
            axis_names = axis_names.replace("cell", "year")
        raise InputError(f"{name} must be an array by [{axis_names}], {shape}, and is {np.shape(value)}.{hint}")
    return np.array(value, float, order="C")


def _applied_to_measured(data: AgeLengthData, given_length: np.ndarray) -> np.ndarray:
    """The proportions, as [cell, age], that a key gives the measured fish."""
    return divide(apply_key(data.measured, given_length), data.measured.sum(1, keepdims=True), np.nan)


def _proportions_parameter(params: Values) -> Array:
    return params["proportions"]


def _method_name(method: str | None, refit: Key | None) -> str:
    """Choose the result's name. A user's key cannot take a built-in name, or it would be cited and loaded as that."""
    built_in = KEYS.name_of(refit)
    name = method or built_in or getattr(refit, "__name__", "own")
    if name in KEYS and name != built_in:
        raise InputError(f"{name!r} is the name of a built-in key. Give yours another, with method=.")
    return name


def _checked_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    try:
        settings = dict(settings)
        json.dumps(settings, default=np.generic.item)
    except TypeError:
        raise InputError("settings must be numbers, text, lists and dicts, so that they can be saved.") from None
    return settings


def _checked_tables(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Check that each table's name can be a file name, and would not overwrite a standard table."""
    for name in tables:
        if not name.isidentifier() or name in _STANDARD_TABLES or name.startswith("annual_"):
            raise InputError(f"A table cannot be called {name!r}. Use a plain word that no standard table has.")
    return dict(tables)


def _check_probabilities(name: str, values: np.ndarray, may_be_zero: bool) -> None:
    """Require each set of values along the last axis to be probabilities, all NaN, or (if allowed) all zero."""
    totals = values.sum(-1)
    has_valid_total = (np.abs(totals - 1) < _SUM_TOLERANCE) | np.isnan(values).all(-1)
    if may_be_zero:
        has_valid_total |= totals == 0
    has_negative = (values < -_ROUNDING_ERROR).any(-1)
    wrong = np.argwhere(~has_valid_total | has_negative)
    if len(wrong):
        first = tuple(wrong[0].tolist())
        raise InputError(
            f"{name}{list(first)} sums to {totals[first]:.6g}, with a least value of {values[first].min():.3g}. Give "
            "probabilities that sum to one over the ages."
        )


def _fill_empty_bins(data: AgeLengthData, given_length: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Give a bin with no ages those of the nearest bin, so that no measured fish is lost. Returns any warning too."""
    has_ages = given_length.sum(2) > 0
    if has_ages.all():
        return given_length, []
    warnings = []
    moved = data.measured[~has_ages & has_ages.any(1, keepdims=True)].sum()
    if moved:
        warnings.append(
            f"{amount(moved)} measured fish are in bins that the key gives no age, and took those of the nearest bin."
        )
    return fill_from_nearest(data.edges, given_length), warnings


def _errors_of_fit(
    data: AgeLengthData, fit: Fit, proportions: Quantity, age_given_length: Quantity, given_length: np.ndarray
) -> Any:
    """Get the uncertainty of the proportions from a `Fit`, by the delta method.

    If the proportions are a function of the parameters, this returns their covariance. If only the key is, it returns
    an `Estimate` that also has the sampling error of the measured fish.
    """
    if callable(proportions):
        _, covariance = delta_method(fit, lambda params: proportions(params).ravel())
        return covariance
    if proportions is not None or not callable(age_given_length):
        raise InputError(
            "To get standard errors from a Fit, give proportions or age_given_length as a function of its parameters. "
            "Or give se."
        )
    with float64():
        has_ages = np.asarray(age_given_length(fit.params)).sum(2) > 0
    # The share of each cell's measured fish that take each bin's ages, once empty bins have taken their nearest.
    shares = np.zeros(has_ages.shape)
    donors = nearest(data.midpoints, has_ages) % has_ages.shape[1]
    np.add.at(shares, (np.arange(len(shares))[:, None], donors), data.measured)
    shares = divide(shares, shares.sum(1, keepdims=True))
    _, covariance = delta_method(fit, lambda params: (shares[:, :, None] * age_given_length(params)).sum(1).ravel())
    errors = {"fit": dense(root_of(covariance)), "lengths": length_sampling(data.measured, given_length)}
    value = _applied_to_measured(data, given_length)
    return Estimate(value, errors).unknown_where(np.isnan(np.diagonal(covariance)).reshape(value.shape))


def _uncertainty(
    proportions: np.ndarray, se: np.ndarray | None, covariance: Any, failure: str | None
) -> tuple[np.ndarray, Errors]:
    """Return the standard errors, and the error matrices from which covariances and totals are worked out.

    `covariance` is a matrix, or for a built-in key an `Estimate`. A given `se` takes precedence over its diagonal.
    """
    if failure or (se is None and covariance is None):
        return np.full(proportions.shape, np.nan), {}
    if covariance is None:
        assert se is not None
        if (se < 0).any():
            raise InputError("A standard error cannot be negative. Use NaN for one that is unknown.")
        return se, errors_from_se(proportions, se)
    if isinstance(covariance, Estimate):
        if se is None:
            se = covariance.se
        return se, covariance.errors
    covariance = np.asarray(covariance, float)
    if covariance.shape != (proportions.size, proportions.size) or (np.diagonal(covariance) < 0).any():
        raise InputError(f"covariance must be {proportions.size} by {proportions.size}, with no negative variance.")
    if se is None:
        se = np.sqrt(np.diagonal(covariance)).reshape(proportions.shape)
    return se, {"fit": dense(root_of(covariance))}
