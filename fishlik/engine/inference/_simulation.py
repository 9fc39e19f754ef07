"""Simulating from a fit, and the check of the Laplace approximation that follows (Kristensen et al. 2016)."""

import zlib
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from fishlik.engine._arrays import Array, Tree, stack, take
from fishlik.engine._checks import as_arrays
from fishlik.engine._objective import given
from fishlik.engine._parameters import Values
from fishlik.engine.inference._estimates import Estimates
from fishlik.engine.inference._terms import roles_of_terms
from fishlik.engine.runtime import compiled, map_rows
from fishlik.engine.solvers import QuasiNewton, Runner, Start
from fishlik.errors import FitError, InputError, listing, warn

# The Laplace check needs this many simulations, and a mode of the random effects in more than this share of them.
_FEWEST_SIMULATIONS = 10
_LEAST_SHARE_WITH_MODE = 0.9


def can_simulate(fit: Estimates) -> bool:
    """Whether a bootstrap should simulate from the model, and not resample rows."""
    if fit.model.simulate:
        return True
    # With random effects there is no other bootstrap, and `simulations` says what stands in its way.
    return bool(fit._objective.random) or all(role.is_statement for role in roles_of_terms(fit).values())


def simulations(fit: Estimates, replicates: int, seed: int, conditional: bool) -> list[Tree]:
    """The data sets that `Fit.simulate` describes."""
    if not fit.model.simulate:
        return _simulate_statements(fit, replicates, seed, conditional)
    if conditional:
        raise InputError("This model has a simulate function of its own, which cannot be made conditional.")
    _warn_if_effects_are_reused(fit)
    random = np.random.default_rng(seed)
    return [as_arrays(fit.model.simulate(fit.params, fit.data, random)) for _ in range(replicates)]


def _simulate_statements(fit: Estimates, replicates: int, seed: int, conditional: bool) -> list[Tree]:
    """Draw from each statement of the likelihood.

    A statement may depend on values that another draws, or on its own earlier entries. So all are redrawn in sweeps,
    with the same random numbers each time, until nothing changes. Each sweep settles at least one more entry.
    """
    is_named = isinstance(fit.data, Mapping)
    data = dict(fit.data) if is_named else {"observation": fit.data}
    effects, observed = _what_to_draw(fit, data, conditional)
    subjects = effects | {name: name for name in observed}  # for each statement, the array that it draws
    is_free = fit._layout.split(fit._is_free)

    def term(name: str, values: Values, params: Values, data: Values) -> Tree:
        """One statement, with these `values` for the effects and the observations that are drawn."""
        data = data | {key: values[key] for key in observed}
        params = params | {effect: values[effect] for effect in effects.values()}
        return fit._objective.statements(params, data if is_named else data["observation"])[name]

    def draw(number: Array, params: Values, data: Values) -> Tree:
        def redrawn(name: str, values: Values) -> Array:
            subject = subjects[name]
            replicate_key = jax.random.fold_in(jax.random.key(seed), number)
            key = jax.random.fold_in(replicate_key, zlib.crc32(name.encode()))
            # A statement may be of part of an array. The transpose of that selection puts the draws in place.
            stated, put = _stated(term, name, subject, values, params, data)
            is_drawn = put(jnp.ones_like(stated))[0] == 1
            (drawn,) = put(1.0 * term(name, values, params, data).sample(key))
            if name not in effects:
                return jnp.where(is_drawn, drawn, values[subject])
            effect = jnp.where(is_drawn & is_free[subject], drawn, values[subject])
            return fit._layout.parameters[subject]._tie(effect)

        def sweep(last: Tree) -> Tree:
            before, _, count = last
            values = dict(before)
            for name, subject in subjects.items():
                values[subject] = redrawn(name, values)
            has_moved = [((values[name] != before[name]) & ~jnp.isnan(values[name])).any() for name in values]
            return values, jnp.array(has_moved).any(), count + 1

        first = {effect: jnp.asarray(params[effect], float) for effect in effects.values()}
        first |= {name: jnp.asarray(data[name], float) for name in observed}
        most_sweeps = sum(value.size for value in first.values()) + 2

        def is_unsettled(state: Tree) -> Array:
            _, has_moved, count = state
            return has_moved & (count < most_sweeps)

        values, has_moved, _ = jax.lax.while_loop(is_unsettled, sweep, (first, True, 0))
        return {name: values[name] for name in observed}, has_moved

    sources = {effect: fit.params[effect] for effect in effects.values()} | {name: data[name] for name in observed}
    _check_selections(term, subjects, sources, fit.params, data)
    drawn, is_circular = map_rows(draw, np.arange(replicates), shared=(fit.params, data))
    if is_circular.any():
        raise InputError("The statements depend on one another in a circle, so they cannot be simulated in turn.")
    members = [
        data | {name: _in_type_of(data[name], drawn[name][row]) for name in observed} for row in range(replicates)
    ]
    return members if is_named else [member["observation"] for member in members]


def _warn_if_effects_are_reused(fit: Estimates) -> None:
    """A model's own `simulate` is given the fitted random effects, and should draw new ones."""
    if not (fit.model.simulate and fit._objective.random):
        return
    shifted = fit.params | {name: fit.params[name] + 1 for name in fit._objective.random}
    first = jax.tree.leaves(as_arrays(fit.model.simulate(fit.params, fit.data, np.random.default_rng(0))))
    second = jax.tree.leaves(as_arrays(fit.model.simulate(shifted, fit.data, np.random.default_rng(0))))
    if not all(np.array_equal(*pair, equal_nan=True) for pair in zip(first, second, strict=True)):
        warn(
            f"The model's simulate function uses the fitted values of {listing(fit._objective.random)}. Unless it "
            "draws them anew, a bootstrap is too narrow and check_laplace is wrong."
        )


def _what_to_draw(fit: Estimates, data: Values, conditional: bool) -> tuple[dict[str, str], list[str]]:
    """The terms that give random effects, each with its effect, and the terms that give data.

    An effect with no density at all, such as a coefficient under REML, keeps its estimate.
    """
    roles = roles_of_terms(fit)
    effects = {name: role.effect for name, role in roles.items() if role.effect and not conditional}
    others = {name: role for name, role in roles.items() if role.effect is None}
    observed = [name for name, role in others.items() if role.is_statement or name in data]
    # The terms that would have to be drawn, and cannot be.
    unknown = [name for name in [*effects, *observed] if not roles[name].is_statement]
    unknown += [name for name in observed if name not in data]
    for name, role in others.items():
        if name in observed:
            continue
        undrawn_effects = set(role.involves) - set(effects.values())
        if undrawn_effects and not conditional:  # this term may be their only density
            unknown.append(name)
        elif role.reads_data:
            warn(f"The term {name!r} is no statement, so simulations leave its data as they are, with no error.")
        elif role.involves and not conditional:
            warn(f"The term {name!r} depends on {listing(role.involves)} and is no statement, so simulations omit it.")
    if unknown or not observed:
        raise InputError(
            f"Cannot simulate the term {listing(unknown or roles)}. It must be a statement, returned in a dict under "
            'the name of its data or random effect, such as {"y": Normal(mean, sd).of(data["y"])}. Or give the Model a '
            "simulate function."
        )
    return effects, observed


def _stated(term: Callable[..., Tree], name: str, subject: str, values: Values, *others: Values) -> Tree:
    """The values that a statement is of, and the transpose of their selection from the whole array."""
    return jax.vjp(lambda whole: term(name, values | {subject: whole}, *others).value, values[subject])


def _check_selections(term: Callable[..., Tree], subjects: dict[str, str], sources: Values, *others: Values) -> None:
    """Each statement must be of entries of its array as they are, each taken once."""

    def selections(sources: Values, *others: Values) -> Values:
        found = {}
        for name, subject in subjects.items():
            stated, put = _stated(term, name, subject, sources, *others)
            found[name] = stated, put(jnp.ones_like(stated))[0]
        return found

    sources = {name: np.asarray(value, float) for name, value in sources.items()}
    for name, (stated, times_taken) in compiled(selections)(sources, *others).items():
        is_entry = np.isin(stated, sources[subjects[name]]) | np.isnan(stated)
        if not is_entry.all() or (times_taken == 1).sum() != stated.size:
            raise InputError(
                f"The statement {name!r} is of a function of {subjects[name]}, and only its own entries can be "
                "simulated. Move that function into the distribution, as in Normal(mean, sd).of(x) or "
                "LogNormal(...).of(x), or put its values in the data."
            )


def _in_type_of(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Simulated values, as integers if the data were integers and these are whole."""
    is_integer = old.dtype.kind in "iu" and not (new % 1).any()
    return new.astype(old.dtype) if is_integer else new


def check_laplace(fit: Estimates, datasets: list[Tree]) -> pd.DataFrame:
    """The table that `Fit.check_laplace` describes, from data sets that were simulated from the fit."""
    from scipy.special import stdtr

    objective = fit._objective
    if not objective.random:
        raise FitError("This model has no random effects, so there is no Laplace approximation to check.")
    n_fixed = len(fit._x)
    prepared = [given(data)._replace(effects=fit._point[n_fixed:], free=fit._is_free[n_fixed:]) for data in datasets]
    starts = stack([Start(fit._x, fit._free, np.ones(()))] * len(datasets))
    found = Runner(objective, QuasiNewton()).marginals_at(starts, stack(prepared))
    has_mode = np.isfinite(found.loglik)
    if has_mode.mean() <= _LEAST_SHARE_WITH_MODE or len(datasets) < _FEWEST_SIMULATIONS:
        raise FitError(
            f"The random effects had a mode in {has_mode.sum()} of {len(datasets)} simulations, which is too few."
        )
    # One Newton step turns each gradient into a shift of the estimates. A t-test asks if their mean is zero.
    shifts = take(found, has_mode).gradient @ fit._unadjusted()._uncertainty.covariance @ fit._jacobian.T
    se = fit._fixed_layout.join(fit._unadjusted().se)
    table = pd.DataFrame(shifts, columns=fit._fixed_layout.labels()).loc[:, se > 0]
    bias = table.mean()
    p_value = 2 * stdtr(len(table) - 1, -(bias / table.sem()).abs())
    return pd.DataFrame({"bias": bias, "bias_over_se": bias / se[se > 0], "p_value": p_value})
