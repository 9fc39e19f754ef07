"""A model and its data as plain functions of a vector, as TMB's `MakeADFun` gives them."""

from typing import NamedTuple

import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._objective import Objective, given
from fishlik.engine._parameters import Values
from fishlik.engine.runtime import compiled, float64
from fishlik.engine.solvers import QuasiNewton, Runner
from fishlik.errors import InputError


class _Evaluation(NamedTuple):
    x: np.ndarray  # all the fixed effects, free or not
    loglik: Array
    gradient: Array
    effects: Array


class Marginal:
    """The result of `Model.marginal`.

    Its methods take a vector `x` of the free parameters on their unconstrained scale. They give NaN where the random
    effects have no mode, and raise `InputError` if `x` has the wrong length.

    Attributes:
        start: That vector at the parameters' starts.
        names: A name for each of its entries.
    """

    def __init__(self, objective: Objective, x: np.ndarray, free: np.ndarray, data: Tree) -> None:
        self.start = x[free]
        self.names = np.array(objective.layouts(data)[0].labels())[free].tolist()
        self._objective = objective
        self._x = x
        self._free = free
        self._runner = Runner(objective, QuasiNewton())
        first_effects, free_effects = objective.effects(data)
        self._data = given(data)._replace(effects=first_effects, free=free_effects)
        self._last: _Evaluation | None = None
        self._at(self.start)  # compiles the likelihood now, before any global that it reads can change

    def loglik(self, x: Array) -> float:
        """The log-likelihood at `x`, with any random effects integrated out."""
        return float(self._at(x).loglik)

    def gradient(self, x: Array) -> np.ndarray:
        """The gradient of `loglik` at `x`."""
        return self._at(x).gradient[self._free]

    @float64()
    def params(self, x: Array) -> Values:
        """Every parameter by name, on its natural scale, with the random effects at their mode."""
        found = self._at(x)
        values = self._objective.values(found.effects, found.x, self._data)
        return {name: np.asarray(value)[()] for name, value in values.items()}

    @float64()
    def _at(self, vector: Array) -> _Evaluation:
        """The last evaluation is kept, since optimisers ask for the value and the gradient at the same point."""
        if np.shape(vector) != self.start.shape:
            raise InputError(f"Give a vector of {len(self.start)} numbers, like `start`.")
        x = self._x.copy()
        x[self._free] = vector
        if self._last is None or not np.array_equal(x, self._last.x):
            self._last = self._evaluate(x)
        return self._last

    def _evaluate(self, x: np.ndarray) -> _Evaluation:
        if not self._objective.random:
            loglik, gradient = compiled(self._objective.slope)(x, self._data)
            return _Evaluation(x, loglik, gradient, self._data.effects)
        end = self._runner.marginal_at(x, self._free, self._data)
        if not np.isfinite(end.loglik):
            return _Evaluation(x, np.nan, np.nan * end.gradient, np.nan * end.effects.mode)
        self._data = self._data._replace(effects=end.effects.mode)  # the next search for the mode starts here
        return _Evaluation(x, end.loglik, end.gradient, end.effects.mode)
