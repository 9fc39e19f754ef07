"""What a model is made of. `Model` adds the ways to fit it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._objective import LogLikelihood, Objective, Parameters
from fishlik.engine._parameters import Values
from fishlik.engine._quasi_newton import QuasiNewton
from fishlik.engine._solvers import SOLVERS, Solver
from fishlik.errors import choose

Priors: TypeAlias = Mapping[str, Callable[[Array], Array]]


@dataclass(frozen=True, eq=False)
class Specification:
    loglik: LogLikelihood
    parameters: Parameters
    _: KW_ONLY
    random: Sequence[str] | str = ()
    diagonal: bool = False
    solver: Solver | str = "newton"
    priors: Priors = field(default_factory=dict)
    pointwise: LogLikelihood | None = None
    simulate: Callable[[Values, Tree, np.random.Generator], Tree] | None = None
    expected: Callable[[Values, Tree], Tree] | None = None

    @cached_property
    def _objective(self) -> Objective:
        random = (self.random,) if isinstance(self.random, str) else tuple(self.random)
        return Objective(self.loglik, self.parameters, random, self.diagonal, self.expected)

    def _solver(self, asked: Solver | str | None, fixed: Mapping[str, Array] | None) -> Solver:
        asked = self.solver if asked is None else asked
        solver = asked if isinstance(asked, Solver) else choose(SOLVERS, asked, "solver")
        if self._objective.is_sparse:
            return solver if solver.needs_structure else QuasiNewton()
        return (
            solver if solver.suits(self._objective, bool(fixed)) and not solver.needs_structure else SOLVERS["newton"]
        )
