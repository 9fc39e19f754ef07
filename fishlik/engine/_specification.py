"""The fields of a `Model`, apart from its methods, so that a fit can refer to its model without a circular import."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._objective import LogLikelihood, Objective, Parameters
from fishlik.engine._parameters import Values
from fishlik.engine.solvers import Solver, choose_solver

Priors: TypeAlias = Mapping[str, Callable[[Array], Array]]

_MOST_VERSIONS = 32  # how many versions of one likelihood keep their compiled programs in memory


@dataclass(frozen=True, eq=False)
class Specification:
    """What a model is made of. `Model` documents the fields, and adds the ways to fit it."""

    loglik: LogLikelihood
    parameters: Parameters
    _: KW_ONLY
    random: Sequence[str] | str = ()
    diagonal: bool = False
    solver: Solver | str = "auto"
    priors: Priors = field(default_factory=dict)
    pointwise: LogLikelihood | None = None
    simulate: Callable[[Values, Tree, np.random.Generator], Tree] | None = None
    expected: Callable[[Values, Tree], Tree] | None = None

    @cached_property
    def _objective(self) -> Objective:
        random = (self.random,) if isinstance(self.random, str) else tuple(self.random)
        return Objective(self.loglik, self.parameters, random, self.diagonal, self.expected)

    @cached_property
    def _versions(self) -> dict[str, Objective]:
        return {}

    def _current_objective(self, *datasets: Tree) -> Objective:
        """The objective for the likelihood as it is now, which may differ from before if it reads a global variable.

        An earlier objective, with its compiled programs, is reused if it computed exactly the same.
        """
        tracing = self._objective.traced_on(list(datasets))
        for oldest in list(self._versions)[:-_MOST_VERSIONS]:
            self._versions.pop(oldest, None)
        return self._versions.setdefault(tracing.hash, replace(self._objective, tracing=tracing))

    def _solver(self, data: Tree, asked: Solver | str | None = None, has_fixed: bool = False) -> Solver:
        parameters = self._objective.layouts(data)[0].size
        return choose_solver(self.solver if asked is None else asked, self._objective, parameters, has_fixed)
