"""The estimates at a maximum, their covariance, and anything derived from them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from fishlik.engine._arrays import Z95, Array, Tree
from fishlik.engine._linalg import invert
from fishlik.engine._parameters import Layout, Real, Values
from fishlik.engine._runtime import compiled, float64
from fishlik.engine._search import Search
from fishlik.engine._solvers import is_converged
from fishlik.engine._specification import Specification
from fishlik.errors import FitError, InputError, listing, warn

Coords: TypeAlias = Mapping[str, Sequence[Any] | np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """The part of a `Fit` that needs no further fitting or sampling."""

    model: Specification
    data: Tree
    _search: Search
    _free: np.ndarray
    _fixed: Mapping[str, Array] = field(default_factory=dict)
    _coords: Coords = field(default_factory=dict)
    _adjusted: np.ndarray | float | None = None  # a covariance for `x` in place of the Hessian's, or a factor for that

    @property
    def loglik(self) -> float:
        return float(self._search.best.loglik)

    @property
    def max_gradient(self) -> float:
        """The largest slope of the log-likelihood in any unconstrained parameter."""
        return float(self._search.best.max_gradient)

    @property
    def converged(self) -> bool:
        return bool(is_converged(self.loglik, self.max_gradient))

    @property
    def n_parameters(self) -> int:
        """How many were estimated, not counting random effects."""
        return int(self._free.sum())

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik if self.converged else np.nan

    @cached_property
    def params(self) -> Values:
        """The estimates by name. Random effects are at their mode."""
        return {name: value[()] for name, value in self._layout.constrain(self._point).items()}

    @property
    def maxima(self) -> pd.DataFrame:
        """Each distinct maximum found, best first: loglik, times_found, first_start."""
        rows = [(float(found.endpoint.loglik), found.times_found, found.first_start) for found in self._search.maxima]
        return pd.DataFrame(rows, columns=["loglik", "times_found", "first_start"])

    @cached_property
    def status(self) -> str:
        """Either "ok", or why the fit did not converge."""
        if self.converged:
            return "ok"
        gradient = compiled(self.model._objective.gradient)(self._x, self.data)
        steepest = self._layout.labels()[np.abs(np.where(self._free, gradient, 0.0)).argmax()]
        return (
            f"The fit did not converge: the gradient is still {self.max_gradient:.2g}, steepest in {steepest}. "
            "Try more starts or other starting values, and check that the likelihood is smooth and bounded."
        )

    @cached_property
    def se(self) -> Values:
        """Standard errors by name: zero if fixed, and NaN if the data do not determine the parameter."""
        se = np.sqrt(np.diagonal(self.covariance()))
        return {name: part[()] for name, part in self._layout.split(se).items()}

    def covariance(self) -> pd.DataFrame:
        """The covariance of every entry of every parameter, on the scale of `params`."""
        labels, size = self._layout.labels(), len(self._x)
        jacobian = np.eye(len(labels))
        jacobian[:size, :size] = compiled(self.model._objective.jacobian)(self._x, self.data)
        return pd.DataFrame(self._carried(jacobian), index=labels, columns=labels)

    def table(self) -> pd.DataFrame:
        """A row a parameter entry: estimate, se, and a 95% interval inside the parameter's range."""
        layout = self._layout
        ends = {name: p._interval(self.params[name], Z95 * self.se[name]) for name, p in layout.parameters.items()}
        columns = {"estimate": self.params, "se": self.se}
        columns |= {side: {name: ends[name][i] for name in ends} for i, side in enumerate(["lower", "upper"])}
        return pd.DataFrame({name: layout.join(parts) for name, parts in columns.items()}, index=layout.labels())

    def derived(self, function: Callable[[Values], Array | Mapping[str, Array]]) -> pd.DataFrame:
        """Delta-method standard errors for `function(params)`, a JAX function to an array or a dict of arrays."""

        def named(values: Values) -> Values:
            result = function(values)
            return dict(result) if isinstance(result, Mapping) else {"derived": result}

        with float64():
            layout = Layout({name: Real(np.asarray(value)) for name, value in named(self.params).items()})
        estimate, covariance = self._delta(lambda values: layout.join(named(values)))
        se = np.sqrt(np.diagonal(covariance))
        columns = {"estimate": estimate, "se": se, "lower": estimate - Z95 * se, "upper": estimate + Z95 * se}
        return pd.DataFrame(columns, index=layout.labels())

    def with_dispersion(self, dispersion: float | Callable[[Values, Tree], Array]) -> Self:
        """The same fit with its covariance multiplied by a number, or by the one that Pearson residuals give.

        For that, pass `residuals(params, data)`. Their chi-square is divided by its degrees of freedom, and held to one
        or more.
        """
        if callable(dispersion):
            with float64():
                residuals = np.asarray(dispersion(self.params, self.data))
            if residuals.size <= self.n_parameters:
                raise FitError("There are no more residuals than parameters, so the dispersion cannot be estimated.")
            dispersion = max((residuals**2).sum() / (residuals.size - self.n_parameters), 1.0)
        if not 0 < dispersion < np.inf:
            raise InputError(f"The dispersion must be above zero, not {dispersion}.")
        return replace(self, _adjusted=float(dispersion))

    def with_sandwich(self, clusters: Array = None) -> Self:
        """The same fit with a covariance that holds even if the likelihood's variances are wrong.

        The likelihood must return a term for each independent observation, or `clusters` must label them by groups
        that are independent. There is no small-sample correction.
        """
        if self.model._objective.random:
            raise FitError(
                "The Laplace approximation has no term for each observation, so no sandwich. Use the bootstrap."
            )
        scores = compiled(self.model._objective.scores)(self._x, self.data) * self._free
        if clusters is not None:
            if np.shape(clusters) != scores.shape[:1]:
                raise InputError(f"clusters needs a label for each of the likelihood's {len(scores)} terms.")
            scores = pd.DataFrame(scores).groupby(np.asarray(clusters), dropna=False).sum().to_numpy()
        if len(scores) <= self.n_parameters:
            raise FitError(
                "A sandwich needs more terms or clusters than parameters. Return the terms, and not their sum."
            )
        bread = self._inverse_information[0]
        return replace(self, _adjusted=bread @ scores.T @ scores @ bread)

    def summary(self) -> str:
        """The fit in a few lines, for people."""
        found = self._search
        lines = [f"log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}, largest gradient {self.max_gradient:.1e}"]
        if self.converged:
            times = found.maxima[0].times_found
            lines.append(f"{found.starts} starts; maxima: {len(found.maxima)}; the best was found {times} times")
        else:
            lines.append(self.status)
        return "\n".join([*lines, self.table().iloc[: len(self._x)].to_string(max_rows=40)])

    def __repr__(self) -> str:
        return f"<Fit: log-likelihood {self.loglik:.4f}, {'converged' if self.converged else 'NOT CONVERGED'}>"

    @property
    def _x(self) -> np.ndarray:
        return self._search.best.x

    @cached_property
    def _layout(self) -> Layout:
        """The fixed effects, then the random ones."""
        with float64():
            fixed, random = (layout.parameters for layout in self.model._objective.layouts(self.data))
            return Layout({name: parameter._concrete() for name, parameter in (fixed | random).items()})

    @property
    def _fixed_layout(self) -> Layout:
        return Layout(
            {name: p for name, p in self._layout.parameters.items() if name not in self.model._objective.random}
        )

    def _unadjusted(self) -> Self:
        return self if self._adjusted is None else replace(self, _adjusted=None)

    @cached_property
    def _point(self) -> np.ndarray:
        if not self.model._objective.random:
            return self._x
        return np.concatenate([self._x, compiled(self.model._objective.marginal)(self._x, self.data)[1]])

    @cached_property
    def _inverse_information(self) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of `x`, and which of its entries the data do not determine."""
        covariance, undetermined = np.zeros((len(self._x),) * 2), self._free.copy()
        if self.converged:
            information = compiled(self.model._objective.expansion)(self._x, self.data)[2]
            free = np.ix_(self._free, self._free)
            covariance[free], undetermined[self._free] = invert(information[free])
            if undetermined.any():
                names = listing(np.array(self._layout.labels())[: len(self._x)][undetermined])
                warn(f"The Hessian is singular: the data do not determine {names}. Fix one, or drop it from the model.")
        return covariance, undetermined

    @cached_property
    def _covariance(self) -> np.ndarray:
        """Of `_point`. A random effect's variance includes what it inherits from the other parameters, as in TMB."""
        covariance = self._inverse_information[0]
        if self._adjusted is not None:
            covariance = self._adjusted * covariance if isinstance(self._adjusted, float) else self._adjusted
        if not self.model._objective.random:
            return covariance
        size = len(self._x)
        within, across = compiled(self.model._objective.random_expansion)(self._point[size:], self._x, self.data)
        conditional = np.linalg.inv(within)
        carried = np.vstack([np.eye(size), conditional @ across])
        joint = carried @ covariance @ carried.T
        joint[size:, size:] += conditional
        return joint

    @float64()
    def _delta(self, function: Callable[[Values], Array]) -> tuple[np.ndarray, np.ndarray]:
        """The value and covariance of a vector function of the parameters."""

        def of_point(point: Array) -> tuple[Array, Array]:
            return (jnp.asarray(function(self._layout.constrain(point))),) * 2

        jacobian, value = jax.device_get(jax.jit(jax.jacfwd(of_point, has_aux=True))(self._point))
        return value, self._carried(jacobian)

    def _carried(self, jacobian: np.ndarray) -> np.ndarray:
        """The covariance of whatever has this Jacobian. NaN for what depends on an undetermined parameter."""
        unknown = (jacobian[:, : len(self._x)][:, self._inverse_information[1]] != 0).any(1) | (not self.converged)
        covariance = jacobian @ self._covariance @ jacobian.T
        np.fill_diagonal(covariance, np.maximum(np.diagonal(covariance), 0.0))
        return np.where(unknown[:, None] | unknown, np.nan, covariance)

    def _require_success(self, what: str) -> None:
        if not self.converged:
            raise FitError(f"Cannot give {what}. {self.status}")


def search_record(fit: Estimates) -> tuple[int, list[Values]]:
    """The number of starts that were run, and the fixed effects at each of the `maxima`."""
    return fit._search.starts, [fit._fixed_layout.constrain(found.endpoint.x) for found in fit._search.maxima]


def delta_method(fit: Estimates, function: Callable[[Values], Array]) -> tuple[np.ndarray, np.ndarray]:
    """The value and covariance of a vector function of the parameters."""
    return fit._delta(function)
