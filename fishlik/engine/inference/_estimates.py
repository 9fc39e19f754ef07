"""The estimates at a maximum, their covariance, and anything derived from them. `Fit` inherits all of this.

Here `x` is the vector of fixed effects on their unconstrained scale, and a point is `x` followed by the random effects.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from fishlik.engine._arrays import Z95, Array, Tree, concatenate
from fishlik.engine._linalg import invert
from fishlik.engine._mistakes import explained
from fishlik.engine._objective import Objective, given
from fishlik.engine._parameters import Layout, Positive, Real, Values
from fishlik.engine._specification import Specification
from fishlik.engine.inference._boundary import Boundary, boundary_message, boundary_of
from fishlik.engine.inference._sandwich import scores
from fishlik.engine.inference._uncertainty import Uncertainty, jacobians, with_data
from fishlik.engine.runtime import compiled, float64
from fishlik.engine.solvers import Endpoint, QuasiNewton, Runner, Search
from fishlik.errors import FitError, InputError, listing, warn

Coords: TypeAlias = Mapping[str, Sequence[Any] | np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """The part of a `Fit` that needs no further fitting or sampling."""

    model: Specification
    data: Tree
    _search: Search
    _free: np.ndarray
    _objective: Objective
    _fixed: Mapping[str, Array] = field(default_factory=dict)
    _coords: Coords = field(default_factory=dict)
    _adjusted: np.ndarray | float | None = None  # a covariance for `x` in place of the Hessian's, or a factor for that

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood, with any random effects integrated out."""
        return float(self._search.best.loglik)

    @property
    def max_gradient(self) -> float:
        """The largest slope of the log-likelihood in any unconstrained parameter."""
        return float(self._search.best.max_gradient)

    @property
    def converged(self) -> bool:
        """Whether the fit reached a maximum. If not, `status` says why and the standard errors are NaN."""
        return bool(self._search.best.converged)

    @property
    def n_parameters(self) -> int:
        """The number of estimated parameters, not counting random effects."""
        return int(self._free.sum())

    @property
    def aic(self) -> float:
        """Akaike's information criterion, or NaN if the fit did not converge."""
        return 2 * self.n_parameters - 2 * self.loglik if self.converged else np.nan

    @cached_property
    def params(self) -> Values:
        """The estimates by name. Random effects are at their mode."""
        return {name: value[()] for name, value in self._layout.constrain(self._point).items()}

    @property
    def maxima(self) -> pd.DataFrame:
        """Each distinct maximum found, best first: loglik, times_found, first_start."""
        return pd.DataFrame(self._search.columns())

    @cached_property
    def status(self) -> str:
        """Either "ok", or why the fit did not converge."""
        if self.converged:
            return "ok"
        best = self._search.best
        curvature = 1.0 if best.information is None else np.abs(np.diagonal(best.information)) + 1e-300
        gradient_per_se = np.abs(best.gradient) / np.sqrt(curvature)
        steepest = self._fixed_layout.labels()[gradient_per_se.argmax()]
        return (
            f"The fit did not converge: the gradient is still {self.max_gradient:.2g}, steepest in {steepest}. "
            "Try more starts or other starting values, and check that the likelihood is smooth and bounded."
        )

    @cached_property
    @float64()
    def se(self) -> Values:
        """Standard errors by name: zero if fixed, and NaN if the parameter is at its boundary or not determined."""
        variances = np.full(self._layout.size, np.nan)
        if self.converged:
            uncertainty = self._uncertainty
            random = Layout({name: self._layout.parameters[name] for name in self._objective.random})
            of_effects = random.constrain(uncertainty.of_effects() * self._is_free[len(self._x) :])
            of_fixed = uncertainty.of(self._jacobian, whole=False)
            of_fixed[self._fixed_layout.with_ties(self._boundary.reached)] = np.nan
            variances = np.append(of_fixed, random.join(of_effects))
        return {name: part[()] for name, part in self._layout.split(np.sqrt(variances)).items()}

    def covariance(self) -> pd.DataFrame:
        """Compute the covariance of the estimates, on the scale of `params`.

        Returns:
            A square table with a row and a column for every entry of every parameter, including random effects.
        """
        labels = self._layout.labels()
        _, covariance = self._delta(lambda values, _: self._layout.join(values))
        return pd.DataFrame(covariance, index=labels, columns=labels)

    def table(self) -> pd.DataFrame:
        """Tabulate the estimates.

        Returns:
            One row per parameter entry: `estimate`, `se`, and 95% limits (`lower`, `upper`) inside its range.
        """
        layout = self._layout
        lower: Values = {}
        upper: Values = {}
        for name, parameter in layout.parameters.items():
            lower[name], upper[name] = parameter._interval(self.params[name], Z95 * self.se[name])
        columns = {"estimate": self.params, "se": self.se, "lower": lower, "upper": upper}
        return pd.DataFrame({name: layout.join(parts) for name, parts in columns.items()}, index=layout.labels())

    @float64()
    def derived(
        self, function: Callable[..., Array | Mapping[str, Array]], *, bias_correct: bool = False, log: bool = False
    ) -> pd.DataFrame:
        """Estimate functions of the parameters, with standard errors by the delta method.

        Args:
            function: `function(params)` or `function(params, data)`, in JAX, to an array or a dict of arrays.
            bias_correct: Add the column `corrected`, the mean over the random effects. `estimate` is at their mode.
            log: Make the intervals on the log scale, which suits amounts such as biomass. The estimates and their
                standard errors stay on the original scale.

        Returns:
            A row for each entry: estimate, se, and lower and upper 95% limits.

        Raises:
            InputError: If `log` is asked of a value that is not above zero.
            FitError: If `bias_correct` is asked of a fit that did not converge.
        """
        of_both = with_data(function)
        shapes: dict[str, Real] = {}  # filled in when `flat` is traced

        def flat(values: Values, data: Tree) -> Array:
            with explained():
                result = of_both(values, data)
            parts = dict(result) if isinstance(result, Mapping) else {"derived": result}
            shapes.update({name: Real(np.empty(np.shape(value))) for name, value in parts.items()})
            return Layout(shapes).join(parts)

        estimate, variance = self._delta(flat, whole=False)
        se = np.sqrt(variance)
        columns = {"estimate": estimate, "se": se, "lower": estimate - Z95 * se, "upper": estimate + Z95 * se}
        if log:
            if (estimate <= 0).any():
                names = listing(np.array(Layout(shapes).labels())[estimate <= 0])
                raise InputError(f"{names} is not above zero, so it has no interval on the log scale. Drop log=True.")
            columns["lower"], columns["upper"] = Positive()._interval(estimate, Z95 * se)
        if bias_correct:
            self._require_success("a bias correction")
            bias: Array = 0.0
            if self._objective.random:
                bias = self._uncertainty.bias(self._of_point(flat), self._point, self.data)
            columns["corrected"] = estimate + bias
        return pd.DataFrame(columns, index=Layout(shapes).labels())

    def with_dispersion(self, dispersion: float | Callable[[Values, Tree], Array]) -> Self:
        """Correct the standard errors for overdispersion, by multiplying the covariance by a factor.

        Args:
            dispersion: The factor, or a function `residuals(params, data)` that gives Pearson residuals. The factor is
                then their chi-square divided by its degrees of freedom, and at least one.

        Returns:
            A copy of the fit with the corrected covariance.

        Raises:
            InputError: If the factor is not a finite number above zero.
            FitError: If there are no more residuals than parameters.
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
        """Use the sandwich covariance, which holds even if the likelihood's variances are wrong.

        The likelihood must return its terms and not their sum. There is no small-sample correction.

        Args:
            clusters: A label for each term, for groups that are independent, such as hauls. By default each term is
                taken to be independent.

        Returns:
            A copy of the fit with the sandwich covariance.

        Raises:
            InputError: If `clusters` does not have one label for each term.
            FitError: If the model has random effects, or there are no more terms or clusters than parameters.
        """
        if self._objective.random:
            raise FitError(
                "The Laplace approximation has no term for each observation, so no sandwich. Use the bootstrap."
            )
        self._require_unchanged("a sandwich")
        gradients = np.where(self._free, scores(self.model, self._x, self.data), 0.0)
        if clusters is not None:
            if np.shape(clusters) != gradients.shape[:1]:
                raise InputError(f"clusters needs a label for each of the likelihood's {len(gradients)} terms.")
            gradients = pd.DataFrame(gradients).groupby(np.asarray(clusters), dropna=False).sum().to_numpy()
        if gradients.any(1).sum() <= self.n_parameters:
            raise FitError(
                "A sandwich needs more terms or clusters than parameters. Return the terms, and not their sum."
            )
        bread = self._unadjusted()._uncertainty.covariance
        return replace(self, _adjusted=bread @ gradients.T @ gradients @ bread)

    def summary(self) -> str:
        """Describe the fit for a reader.

        Returns:
            A few lines of text: the log-likelihood, how the search went, and a table of the fixed effects.
        """
        found = self._search
        lines = [f"log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}, largest gradient {self.max_gradient:.1e}"]
        if self.converged:
            times = found.maxima[0].times_found
            lines.append(f"{found.starts} starts; maxima: {len(found.maxima)}; the best was found {times} times")
            if self._boundary.reached.any():
                lines.append(boundary_message(self._fixed_layout, self._boundary.reached))
        else:
            lines.append(self.status)
        return "\n".join([*lines, self.table().iloc[: len(self._x)].to_string(max_rows=40)])

    def __repr__(self) -> str:
        return f"<Fit: log-likelihood {self.loglik:.4f}, {'converged' if self.converged else 'NOT CONVERGED'}>"

    @property
    def _x(self) -> np.ndarray:
        """The fixed effects at the best maximum, on their unconstrained scale."""
        return self._search.best.x

    @cached_property
    def _layout(self) -> Layout:
        """The fixed effects, then the random ones."""
        with float64():
            fixed, random = self._objective.layouts(self.data)
            parameters = fixed.parameters | random.parameters
            return Layout({name: parameter._concrete() for name, parameter in parameters.items()})

    @property
    def _fixed_layout(self) -> Layout:
        return Layout({name: p for name, p in self._layout.parameters.items() if name not in self._objective.random})

    def _unadjusted(self) -> Self:
        """The same fit without any dispersion or sandwich."""
        return self if self._adjusted is None else replace(self, _adjusted=None)

    @cached_property
    @float64()
    def _prepared_data(self) -> Tree:
        """The data, with any random effects that were fixed."""
        return self._objective.origin(self.data, dict(self._fixed), {})[2]

    @cached_property
    @float64()
    def _is_free(self) -> np.ndarray:
        """Which entries of `_point` are estimated."""
        return np.append(self._free, self._objective.effects(self._prepared_data)[1])

    @cached_property
    @float64()
    def _expansion(self) -> Endpoint:
        """The best endpoint, with its information and its random effects."""
        best = self._search.best
        objective = self._objective
        if objective.random and best.structure is None:
            prepared = self._prepared_data
            if best.effects is not None:
                prepared = given(prepared)._replace(effects=best.effects, free=self._is_free[len(self._x) :])
            self._require_unchanged("the random effects")
            found = Runner(objective, QuasiNewton()).information_at(self._x, self._free, prepared)
            return found if best.information is None else found._replace(information=best.information)
        if best.information is None:
            self._require_unchanged("standard errors")
            _, _, information, _ = compiled(objective.expansion)(self._x, self.data)
            return best._replace(information=information)
        return best

    @cached_property
    def _point(self) -> np.ndarray:
        """`_x`, followed by the random effects at their mode."""
        if not self._objective.random:
            return self._x
        effects = self._search.best.effects
        if not isinstance(effects, np.ndarray):
            effects = self._expansion.effects.mode
        return np.append(self._x, effects)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        """The normal approximation at the maximum, with any dispersion or sandwich. Warns of a singular Hessian."""
        found = self._expansion
        objective = self._objective
        inside = self._free & ~self._boundary.held
        block = np.ix_(inside, inside)
        covariance = np.zeros((len(self._x), len(self._x)))
        undetermined = inside.copy()
        covariance[block], undetermined[inside] = invert(found.information[block], objective.is_sparse)
        if undetermined.any():
            names = listing(np.array(self._fixed_layout.labels())[undetermined])
            warn(f"The Hessian is singular: the data do not determine {names}. Fix one, or drop it from the model.")
        if isinstance(self._adjusted, float):  # a dispersion
            covariance = self._adjusted * covariance
        elif self._adjusted is not None:  # a sandwich
            covariance = self._adjusted
        effects = found.effects if objective.random else None
        return Uncertainty(covariance, undetermined, self._boundary.held, effects, found.structure)

    @cached_property
    def _boundary(self) -> Boundary:
        layout = self._fixed_layout
        if not layout.past_usual(self._x).any():  # which saves computing a Hessian
            return Boundary(*np.zeros((2, len(self._x)), bool))
        return boundary_of(self._objective, layout, self._x, self._free, self._expansion.information)

    @cached_property
    @float64()
    def _jacobian(self) -> np.ndarray:
        """The Jacobian of the fixed effects on their natural scale, with respect to the free entries of `x`."""
        return np.where(self._free, compiled(self._objective.jacobian)(self._x, self.data), 0.0)

    def _announce(self) -> None:
        """Warn of a failure or a boundary. Also cache the parameters' limits, which may come from a changing global."""
        _ = self._layout
        if callable(self._objective.parameters):
            _ = self._jacobian
        if not self.converged:
            warn(self.status)
        elif self._boundary.reached.any():
            warn(
                f"{boundary_message(self._fixed_layout, self._boundary.reached)}, where the Hessian gives no standard "
                "error. The other parameters' errors take that value as known. `profile` gives an interval."
            )

    @cached_property
    def _covariance(self) -> np.ndarray:
        """The covariance of `_point`."""
        is_uncertain = self._is_free & ~np.pad(self._boundary.held, (0, len(self._point) - len(self._x)))
        return self._uncertainty.of(np.diag(1.0 * is_uncertain), whole=True)

    def _of_point(self, function: Callable[[Values, Tree], Array]) -> Callable[[Array, Tree], Array]:
        """Turn a function of named parameters into one of a point. Entries that are not free get no gradient."""
        is_free = self._is_free  # read before tracing, since it may call the user's function for the parameters

        def of_point(point: Array, data: Tree) -> Array:
            if not is_free.all():
                point = jnp.where(is_free, point, jax.lax.stop_gradient(point))
            return jnp.asarray(function(self._layout.constrain(point), data), float)

        return of_point

    @float64()
    def _delta(self, function: Callable[[Values, Tree], Array], whole: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The value and the covariance, or only the variances, of a vector function of the parameters and the data."""

        def spread(jacobian: np.ndarray) -> np.ndarray:
            if self.converged:
                return self._uncertainty.of(jacobian, whole=whole)
            size = len(jacobian)
            return np.full((size, size) if whole else size, np.nan)

        of_point = self._of_point(function)
        size = jax.eval_shape(of_point, self._point, self.data).size
        blocks = jacobians(of_point, self._point, self.data, size)
        if whole:
            value, jacobian = concatenate(list(blocks))
            return value, spread(jacobian)
        # For variances alone, only one block of the Jacobian is in memory at a time.
        return concatenate([(value, spread(jacobian)) for value, jacobian in blocks])

    def _require_success(self, what: str) -> None:
        if not self.converged:
            raise FitError(f"Cannot give {what}. {self.status}")

    def _require_likelihood(self, what: str) -> None:
        """Check that the likelihood can be evaluated again: the fit converged, and the likelihood is unchanged."""
        self._require_success(what)
        self._require_unchanged(what)

    @float64()
    def _require_unchanged(self, what: str) -> None:
        if self._objective.has_changed():
            raise FitError(
                f"Cannot give {what}: the likelihood has changed since this fit, probably because it reads a global "
                "variable. Set that back, or put it in the data."
            )


def search_record(fit: Estimates, name: str) -> tuple[int, dict[str, np.ndarray], np.ndarray]:
    """The number of starts that were run, the columns of `maxima`, and a parameter's value at each."""
    layout = Layout({name: fit._layout.parameters[name]})
    found = fit._search
    values = [layout.constrain(maximum.x[fit._layout.places[name]])[name] for maximum in found.maxima]
    return found.starts, found.columns(), np.reshape(values, (-1, *layout.shapes[name]))


def delta_method(fit: Estimates, function: Callable[..., Array]) -> tuple[np.ndarray, np.ndarray]:
    """The value and covariance of a vector function of the parameters, and perhaps the data."""
    return fit._delta(with_data(function))
