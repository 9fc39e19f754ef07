"""Simulating from a fit, and the check of the Laplace approximation that follows (Kristensen et al. 2016)."""

import zlib
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from fishlik.engine._arrays import Array, Tree, stack, take
from fishlik.engine._compile import compiled, map_rows
from fishlik.engine._diagnosis import as_arrays
from fishlik.engine._estimates import Estimates
from fishlik.engine._objective import Term, given
from fishlik.engine._parameters import Values
from fishlik.engine._quasi_newton import QuasiNewton
from fishlik.engine._runner import Runner
from fishlik.engine._solvers import Start
from fishlik.errors import FitError, InputError, listing


def statements(fit: Estimates) -> dict[str, bool]:
    """For each term of the likelihood, whether it is a statement."""
    kinds = dict[str, bool]()

    def look(params: Values, data: Tree) -> None:
        kinds.update(
            {name: isinstance(term, Term) for name, term in fit.model._objective.statements(params, data).items()}
        )

    jax.eval_shape(look, fit.params, fit.data)
    return kinds


def can_simulate(fit: Estimates) -> bool:
    return bool(fit.model.simulate) or all(statements(fit).values())


def simulations(fit: Estimates, replicates: int, seed: int, conditional: bool) -> list[Tree]:
    if fit.model.simulate:
        if conditional:
            raise InputError("This model has a simulate function of its own, which cannot be made conditional.")
        random = np.random.default_rng(seed)
        return [as_arrays(fit.model.simulate(fit.params, fit.data, random)) for _ in range(replicates)]
    objective, kinds = fit.model._objective, statements(fit)
    data = dict(fit.data) if isinstance(fit.data, Mapping) else {"observation": fit.data}
    effects = [name for name in objective.random if name in kinds and not conditional]
    observed = [name for name in kinds if name not in objective.random and (kinds[name] or name in data)]
    unknown = [name for name in effects + observed if not kinds[name]] + [name for name in observed if name not in data]
    if unknown or not observed:
        raise InputError(
            f"Cannot simulate the term {listing(unknown or kinds)}. Write it as a statement, such as "
            '"y": Normal(mean, sd).of(data["y"]), under the name of its data or random effect. Or give the Model a '
            "simulate function."
        )
    is_free = fit._layout.split(fit._is_free)

    def draw(number: Array, params: Values, data: Values) -> Tree:
        def term(name: str, values: Values) -> Tree:
            own = data | {key: values[key] for key in observed}
            own = own if isinstance(fit.data, Mapping) else own["observation"]
            return objective.statements(params | {key: values[key] for key in effects}, own)[name]

        def sweep(last: Tree) -> Tree:
            values, _, count = last
            for name in effects + observed:
                key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), number), zlib.crc32(name.encode()))
                # A statement may be of part of an array. The transpose of that selection puts the draws in place.
                own, put = jax.vjp(
                    lambda part, name=name, values=values: term(name, values | {name: part}).value, values[name]
                )
                is_drawn = (put(jnp.ones_like(own))[0] == 1) & is_free.get(name, True)
                values = values | {
                    name: jnp.where(is_drawn, put(1.0 * term(name, values).sample(key))[0], values[name])
                }
            has_moved = jnp.array(
                [((values[name] != last[0][name]) & ~jnp.isnan(values[name])).any() for name in values]
            )
            return values, has_moved.any(), count + 1

        # With the random numbers held, each sweep settles at least one more step of a recursion.
        first = {
            name: jnp.asarray((params | data)[name] if name in observed else params[name], float)
            for name in effects + observed
        }
        most = sum(value.size for value in first.values()) + 2
        values, has_moved, _ = jax.lax.while_loop(lambda now: now[1] & (now[2] < most), sweep, (first, True, 0))
        return {name: values[name] for name in observed}, has_moved

    _check_selections(fit, data, effects + observed)
    drawn, is_circular = map_rows(draw, np.arange(replicates), lanes=1, shared=(fit.params, data))
    if is_circular.any():
        raise InputError("The statements depend on one another in a circle, so they cannot be simulated in turn.")
    members = [data | {name: _like(data[name], drawn[name][i]) for name in observed} for i in range(replicates)]
    return members if isinstance(fit.data, Mapping) else [member["observation"] for member in members]


def _check_selections(fit: Estimates, data: Values, names: list[str]) -> None:
    def values(params: Values, data: Tree) -> Values:
        terms = fit.model._objective.statements(params, data)
        return {name: terms[name].value for name in names}

    for name, stated in compiled(values)(fit.params, fit.data).items():
        source = fit.params[name] if name in fit.model._objective.random else data[name]
        if not (np.isin(stated, source) | np.isnan(stated)).all():
            raise InputError(
                f"The statement {name!r} is of a function of {name}, and only its own entries can be simulated. Put "
                "that function's values in the data, or use a distribution such as LogNormal."
            )


def _like(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    return new.astype(old.dtype) if old.dtype.kind in "iu" and not (new % 1).any() else new


def check_laplace(fit: Estimates, datasets: list[Tree]) -> pd.DataFrame:
    from scipy.special import stdtr

    objective, size = fit.model._objective, len(fit._x)
    if not objective.random:
        raise FitError("This model has no random effects, so there is no Laplace approximation to check.")
    posed = [given(data)._replace(effects=fit._point[size:], free=fit._is_free[size:]) for data in datasets]
    starts = stack([Start(fit._x, fit._free, np.ones(()))] * len(posed))
    found = Runner(objective, QuasiNewton()).maximise(starts, stack(posed), 1, -1)
    if not (is_found := np.isfinite(found.loglik)).mean() > 0.9 or len(posed) < 10:
        raise FitError(
            f"The random effects had a mode in {is_found.sum()} of {len(posed)} simulations, which is too few."
        )
    jacobian = np.where(fit._free, compiled(objective.jacobian)(fit._x, fit.data), 0.0)
    shifts = take(found, is_found).gradient @ fit._unadjusted()._uncertainty.covariance @ jacobian.T
    se = fit._fixed_layout.join(fit._unadjusted().se)
    table = pd.DataFrame(shifts, columns=fit._fixed_layout.labels()).loc[:, se > 0]
    p_value = 2 * stdtr(len(table) - 1, -(table.mean() / table.sem()).abs())
    return pd.DataFrame({"bias": table.mean(), "bias_over_se": table.mean() / se[se > 0], "p_value": p_value})
