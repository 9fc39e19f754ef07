"""A model and its data as plain functions of a vector, as TMB's `MakeADFun` gives them."""

import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._objective import Objective, given
from fishlik.engine._parameters import Values
from fishlik.engine.runtime import compiled, float64
from fishlik.engine.solvers import QuasiNewton, Runner
from fishlik.errors import InputError


class Marginal:
    """From `Model.marginal`. Its functions take the free parameters, unconstrained. NaN means no mode.

    Attributes:
        start: That vector at the parameters' starts.
        names: A name for each of its entries.
    """

    def __init__(self, objective: Objective, x: np.ndarray, free: np.ndarray, data: Tree) -> None:
        self.start, self.names = x[free], np.array(objective.layouts(data)[0].labels())[free].tolist()
        self._objective, self._x, self._free, self._runner = objective, x, free, Runner(objective, QuasiNewton())
        self._data = given(data)._replace(**dict(zip(("effects", "free"), objective.effects(data), strict=True)))
        self._last: tuple[Array, ...] = (None,)
        self._at(self.start)  # which compiles the likelihood as it is now

    def loglik(self, x: Array) -> float:
        return float(self._at(x)[1])

    def gradient(self, x: Array) -> np.ndarray:
        return self._at(x)[2][self._free]

    @float64()
    def params(self, x: Array) -> Values:
        """Every parameter by name, on its own scale, with the random effects at their mode."""
        values = self._objective.values(self._at(x)[3], self._at(x)[0], self._data)
        return {name: np.asarray(value)[()] for name, value in values.items()}

    @float64()
    def _at(self, vector: Array) -> tuple[Array, ...]:
        if np.shape(vector) != self.start.shape:
            raise InputError(f"Give a vector of {len(self.start)} numbers, like `start`.")
        x = self._x.copy()
        x[self._free] = vector
        if np.array_equal(x, self._last[0]):
            return self._last
        if not self._objective.random:
            self._last = x, *compiled(self._objective.slope)(x, self._data), self._data.effects
            return self._last
        end = self._runner.marginal_at(x, self._free, self._data)
        if is_found := np.isfinite(end.loglik):
            self._data = self._data._replace(effects=end.effects.mode)
        self._last = x, *(part if is_found else np.nan * part for part in (end.loglik, end.gradient, end.effects.mode))
        return self._last
