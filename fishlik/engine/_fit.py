"""A fitted model: estimates, their covariance, and anything derived from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from fishlik._errors import FitError, listing, warn
from fishlik.engine._arrays import Z95, Array, Tree
from fishlik.engine._linalg import invert
from fishlik.engine._parameters import Layout, Real, Values
from fishlik.engine._runtime import compiled, float64
from fishlik.engine._search import Search
from fishlik.engine._solvers import is_converged

if TYPE_CHECKING:
    from fishlik.engine._model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `Model.fit`. Standard errors are computed when first asked for."""

    model: "Model"
    data: Tree
    _search: Search
    _free: np.ndarray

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
        rows = [(float(found.summit.loglik), found.times_found, found.first_start) for found in self._search.maxima]
        return pd.DataFrame(rows, columns=["loglik", "times_found", "first_start"])

    @cached_property
    def status(self) -> str:
        """ "ok", or why the fit did not converge."""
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
        labels = self._layout.labels()
        return pd.DataFrame(self._delta(self._layout.join)[1], index=labels, columns=labels)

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

    def summary(self) -> str:
        """The fit in a few lines, for people."""
        found = self._search
        lines = [f"log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}, largest gradient {self.max_gradient:.1e}"]
        if self.converged:
            lines += [
                f"{len(found.maxima)} maxima in {found.starts} starts; the best found {found.maxima[0].times_found} "
                "times"
            ]
        else:
            lines += [self.status]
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
            information, free = (
                compiled(self.model._objective.expansion)(self._x, self.data)[2],
                np.ix_(self._free, self._free),
            )
            covariance[free], undetermined[self._free] = invert(information[free])
            if undetermined.any():
                names = listing(np.array(self._layout.labels())[: len(self._x)][undetermined])
                warn(
                    [f"The Hessian is singular: the data do not determine {names}. Fix one, or drop it from the model."]
                )
        return covariance, undetermined

    @cached_property
    def _covariance(self) -> np.ndarray:
        """Of `_point`. A random effect's variance includes what it inherits from the other parameters, as in TMB."""
        covariance = self._inverse_information[0]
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
        unknown = (jacobian[:, : len(self._x)][:, self._inverse_information[1]] != 0).any(1) | (not self.converged)
        covariance = jacobian @ self._covariance @ jacobian.T
        np.fill_diagonal(covariance, np.maximum(np.diagonal(covariance), 0.0))
        return value, np.where(unknown[:, None] | unknown, np.nan, covariance)

    def _require_success(self, what: str) -> None:
        if not self.converged:
            raise FitError(f"Cannot give {what}. {self.status}")
