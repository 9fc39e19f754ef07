"""Choosing the solver for a fit, from what the user asked for and what the model needs."""

from fishlik.engine._objective import Objective
from fishlik.engine.solvers._lbfgs import Lbfgs
from fishlik.engine.solvers._newton import Newton
from fishlik.engine.solvers._quasi_newton import QuasiNewton
from fishlik.engine.solvers._solver import Solver
from fishlik.errors import choose

_MOST_FOR_NEWTON = 30  # parameters. Beyond that, a few hundred gradients cost less than a few dozen Hessians


def choose_solver(asked: Solver | str, objective: Objective, parameters: int, has_fixed: bool) -> Solver:
    """The solver that was asked for, or a general one if that cannot fit this model.

    Args:
        asked: "auto", "newton", "lbfgs", or a built-in model's own solver.
        objective: The likelihood.
        parameters: The number of fixed effects.
        has_fixed: Whether the user holds any of them at given values.
    """
    automatic = Newton() if parameters <= _MOST_FOR_NEWTON else Lbfgs()
    by_name = {"auto": automatic, "newton": Newton(), "lbfgs": Lbfgs()}
    solver = asked if isinstance(asked, Solver) else choose(by_name, asked, "solver")
    if solver.needs_structure == objective.is_sparse and solver.suits(objective, has_fixed):
        return solver
    return QuasiNewton() if objective.is_sparse else Newton()
