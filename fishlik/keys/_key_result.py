"""`key_result`: from what a key has estimated to a whole result. Every key, built in or not, ends here."""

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

_STANDARD_TABLES = ("proportions", "catch_at_age", "key", "age_given_length", "mean_length", "check", "covariance")


@dataclass(frozen=True)
class _Given(Likelihood):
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
        method: A name. By default that of `refit`.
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
        warnings: What the user should know.
        failure: Why the fit failed, if it did.
        statistics: Numbers for fit.json, such as "loglik".
        tables: Tables of the method's own, by name. Each is saved as a CSV file.

    Returns:
        A result that every tool takes, as it does those of the built-in keys.

    Raises:
        InputError: If an array has the wrong shape, or is not probabilities.

    Examples:
        >>> aged, lengths, _ = fl.example_data()
        >>> data = fl.age_length_data(aged, lengths, bin_width=15, plus_group=10)
        >>> pooled = data.aged.sum(0) / data.aged.sum((0, 2)).clip(1e-9)[:, None]
        >>> fl.key_result(data, pooled + 0 * data.aged, method="mine").method
        'mine'
    """
    check_ready(data, needs_ages=False)
    cell = "cell" if data.key_by else "year"
    sizes = {cell: cell_count(data), "bin": len(data.edges) - 1, "age": len(data.ages)}
    warnings = list(warnings)
    statistics = dict(statistics or {})

    def array(name: str, value: Quantity, *axes: str) -> Any:
        if callable(value):
            if not isinstance(fit, Fit):
                raise InputError(f"{name} is a function of parameters, so key_result needs their Fit, as fit=.")
            with float64():
                value = value(fit.params)
        shape = tuple(sizes[axis] for axis in axes)
        if value is not None and np.shape(value) != shape:
            hint = " With key_by, the first axis is data.cells, and not data.years." if data.key_by else ""
            raise InputError(
                f"{name} must be an array by [{', '.join(axes)}], {shape}, and is {np.shape(value)}.{hint}"
            )
        return None if value is None else np.array(value, float, order="C")

    given_length = array("age_given_length", age_given_length, cell, "bin", "age")
    if isinstance(fit, Fit):
        failure = failure or (None if fit.converged else fit.status)
        statistics = {"loglik": fit.loglik, "max_gradient": fit.max_gradient} | statistics
        if proportions is None and np.shape(fit.params.get("proportions", 0)) == (sizes[cell], sizes["age"]):
            proportions = _named_proportions
    if failure is None:
        given_length = _filled(data, given_length, warnings)
    if isinstance(fit, Fit) and fit.converged and se is None and covariance is None:
        covariance = _errors_of_fit(data, fit, proportions, age_given_length, given_length)

    shares = array("proportions", proportions, cell, "age")
    if shares is None:
        shares = divide(apply_key(data.measured, given_length), data.measured.sum(1, keepdims=True), np.nan)
    elif failure is None:
        _check_probabilities("proportions", shares, may_be_zero=False)
    standard_errors, errors = _uncertainty(shares, array("se", se, cell, "age"), covariance, failure)
    lower, upper = proportion_interval(shares, standard_errors) if interval is None else interval
    has_no_error = np.isnan(standard_errors)
    catch = apply_key(data.lengths, given_length) if catch_at_age is None else catch_at_age
    estimates = Estimates(
        proportions=shares,
        se=standard_errors,
        lower=np.where(has_no_error, np.nan, np.minimum(array("interval", lower, cell, "age"), shares)),
        upper=np.where(has_no_error, np.nan, np.maximum(array("interval", upper, cell, "age"), shares)),
        catch=array("catch_at_age", catch, cell, "age"),
        key=inverse_of(data, given_length, list(data.key_by)) if key is None else array("key", key, "age", "bin"),
        given_length=given_length,
        fitted_lengths=array("fitted_lengths", fitted_lengths, cell, "bin"),
    )

    name = _name(method, refit)
    settings = _plain(settings or {})
    doubts = []
    if failure is None:
        doubts = disagreement(data, check_cells(data, estimates, settings), name)
        doubts += misfit_of_lengths(data, estimates)
        warnings += general_warnings(data, estimates, has_key=name != "direct")
    warn(*doubts, *warnings)
    record = Record(
        method=name,
        data=data,
        converged=failure is None,
        settings=settings,
        warnings=(*([failure] if failure else []), *doubts, *data.warnings, *warnings),
        tables=_named_for_files(tables or {}),
        statistics={name: float(value) for name, value in statistics.items()},
        estimates=estimates,
        errors=errors,
        likelihood=_Given({}, fit) if isinstance(fit, Fit) else fit,
        refit=refit,
        citations=tuple(KEYS.citations([name])),
    )
    return KeyResult(record)


def general_warnings(data: AgeLengthData, estimates: Estimates, *, has_key: bool = True) -> list[str]:
    """Those that hold for any key. A fit to part of a sample leaves them to the result of the whole."""
    extras = extras_of(data)
    if extras.is_part:
        return []
    pooling = pooling_warnings(data, extras.unkeyed) if has_key else []
    return pooling + two_meanings_warning(data, estimates)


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
        if not name.isidentifier() or name in _STANDARD_TABLES or name.startswith("annual_"):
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
    """So that every measured fish gets an age, or its whole cell has no estimate."""
    _check_probabilities("age_given_length", given_length, may_be_zero=True)
    is_known = given_length.sum(2) > 0
    if is_known.all():
        return given_length
    moved = data.measured[~is_known & is_known.any(1, keepdims=True)].sum()
    if moved:
        warnings.append(
            f"{amount(moved)} measured fish are in bins that the key gives no age, and took those of the nearest bin."
        )
    return fill_from_nearest(data.edges, given_length)


def _errors_of_fit(
    data: AgeLengthData, fit: Fit, proportions: Quantity, age_given_length: Quantity, given_length: np.ndarray
) -> Any:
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
    # The share of each cell's measured fish that take each bin's ages, once empty bins have taken their nearest.
    shares = np.zeros(is_known.shape)
    donors = nearest(data.midpoints, is_known) % is_known.shape[1]
    np.add.at(shares, (np.arange(len(shares))[:, None], donors), data.measured)
    shares = divide(shares, shares.sum(1, keepdims=True))
    _, covariance = delta_method(fit, lambda params: (shares[:, :, None] * age_given_length(params)).sum(1).ravel())
    errors = {"fit": dense(root_of(covariance)), "lengths": length_sampling(data.measured, given_length)}
    value = divide(apply_key(data.measured, given_length), data.measured.sum(1, keepdims=True), np.nan)
    return Estimate(value, errors).unknown_where(np.isnan(np.diagonal(covariance)).reshape(value.shape))


def _uncertainty(
    proportions: np.ndarray, se: np.ndarray | None, covariance: Any, failure: str | None
) -> tuple[np.ndarray, Errors]:
    """The standard errors and the errors. The built-in keys give an `Estimate` as their covariance."""
    if failure or (se is None and covariance is None):
        return np.full(proportions.shape, np.nan), {}
    if covariance is None:
        assert se is not None
        if (se < 0).any():
            raise InputError("A standard error cannot be negative. Use NaN for one that is unknown.")
        return se, errors_from_se(proportions, se)
    if isinstance(covariance, Estimate):
        return covariance.se if se is None else se, covariance.errors
    covariance = np.asarray(covariance, float)
    if covariance.shape != (proportions.size, proportions.size) or (np.diagonal(covariance) < 0).any():
        raise InputError(f"covariance must be {proportions.size} by {proportions.size}, with no negative variance.")
    own_se = np.sqrt(np.diagonal(covariance)).reshape(proportions.shape)
    return own_se if se is None else se, {"fit": dense(root_of(covariance))}
