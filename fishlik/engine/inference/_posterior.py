"""Draws for ArviZ: from the normal approximation at the maximum, or from the posterior by blackjax's NUTS."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree, stack
from fishlik.engine._linalg import square_root
from fishlik.engine._parameters import Layout, Real, Scale, Simplex, Values
from fishlik.engine._specification import Priors
from fishlik.engine.inference._estimates import Coords, Estimates
from fishlik.engine.inference._terms import roles_of_terms
from fishlik.engine.runtime import compiled, map_threads, progress
from fishlik.errors import FitError, InputError, import_extra, listing, warn


def normal_draws(fit: Estimates, draws: int, chains: int, seed: int, coords: Coords) -> Any:
    noise = np.random.default_rng(seed).normal(size=(chains, draws, len(fit._point)))
    points = fit._point + noise @ _root(fit, fit._covariance).T
    return _labelled(fit, points, coords, {}, {"method": "normal approximation on the unconstrained scale"})


def nuts(
    fit: Estimates,
    draws: int,
    warmup: int,
    chains: int,
    seed: int,
    priors: Priors,
    coords: Coords,
    target_accept: float,
) -> Any:
    """The sampler moves in coordinates that the fit's covariance makes round, with a `Scale` on the log scale."""
    blackjax, layout = import_extra("blackjax", "bayes"), fit._layout
    if strangers := priors.keys() - fit._fixed_layout.shapes.keys():
        raise InputError(
            f"There are priors for {listing(strangers)}. The parameters are {listing(fit._fixed_layout.shapes)}."
        )
    _warn_of_limits(fit)
    free = fit._is_free
    is_scale = free & layout.join(
        {name: np.full(layout.shapes[name], isinstance(p, Scale)) for name, p in layout.parameters.items()}, bool
    )
    covariance, centre = fit._unadjusted()._covariance.copy(), fit._point.copy()
    centre[is_scale] = np.log(np.maximum(np.abs(centre), np.sqrt(np.diagonal(covariance)))[is_scale])
    covariance[is_scale], covariance[:, is_scale] = 0.0, 0.0
    covariance[is_scale, is_scale] = 0.25
    root = np.zeros((len(free), free.sum()))
    root[free] = _root(fit, covariance[np.ix_(free, free)])

    def point_at(z: Array, root: Array) -> Array:
        x = centre + z @ root.T
        return jnp.where(is_scale, jnp.exp(x * is_scale), x)

    def chain(number: Array, root: Array, data: Tree) -> Tree:
        def density(z: Array) -> Array:
            values = layout.constrain(point_at(z, root))
            total = sum(term.sum() for term in fit._objective.terms(values, data).values())
            for name, parameter in layout.parameters.items():
                counted = True if isinstance(parameter, Simplex) else layout.split(free)[name]
                total += jnp.where(counted, parameter._log_slope(values[name]), 0.0).sum()
            return total + sum(jnp.sum(prior(values[name])) for name, prior in priors.items())

        start, adapt, run = jax.random.split(jax.random.fold_in(jax.random.key(seed), number), 3)
        adaptation = blackjax.window_adaptation(
            blackjax.nuts,
            density,
            target_acceptance_rate=target_accept,
            adaptation_info_fn=blackjax.adaptation.base.get_filter_adapt_info_fn(),
        )
        (state, tuned), _ = adaptation.run(adapt, jax.random.normal(start, root.shape[1:]) / 2, num_steps=warmup)

        def step(state: Tree, key: Array) -> Tree:
            state, info = blackjax.nuts(density, **tuned).step(key, state)
            statistics = {"lp": state.logdensity, "diverging": info.is_divergent, "energy": info.energy}
            statistics |= {"acceptance_rate": info.acceptance_rate, "n_steps": info.num_integration_steps}
            statistics |= {"tree_depth": info.num_trajectory_expansions, "step_size": tuned["step_size"]}
            return state, (point_at(state.position, root), statistics)

        return jax.lax.scan(step, state, jax.random.split(run, draws))[1]

    results, run_chain = [], compiled(chain)
    with progress("Sampling", chains) as advance:
        for result in map_threads(lambda number: run_chain(np.array(number), root, fit.data), range(chains)):
            results.append(result)
            advance(1)
    points, statistics = stack(results)
    if divergent := statistics["diverging"].sum():
        warn(
            f"{divergent} of {chains * draws} draws diverged, so the sample may be biased. Raise target_accept, "
            "or give priors."
        )
    stated = {
        name: priors[name].__doc__ or "the user's own" if name in priors else "uniform"
        for name in fit._fixed_layout.shapes
    }
    return _labelled(
        fit, points, coords, statistics, {"method": "NUTS"} | {f"prior_{name}": text for name, text in stated.items()}
    )


def _warn_of_limits(fit: Estimates) -> None:
    if len(fit.maxima) > 1:
        warn(
            f"The fit found {len(fit.maxima)} maxima. Chains start at the best and stay there, so they understate "
            "the uncertainty."
        )
    if fit._adjusted is not None:
        warn(
            "The posterior takes the likelihood at its word, and leaves out this fit's correction to its "
            "standard errors."
        )


def _root(fit: Estimates, covariance: np.ndarray) -> np.ndarray:
    if fit._uncertainty.undetermined.any():
        raise FitError(
            "The Hessian is singular, so there is no normal approximation. Fix or drop the parameter that it names."
        )
    return square_root(covariance)


def _labelled(
    fit: Estimates, points: np.ndarray, coords: Coords, statistics: Values, attributes: dict[str, str]
) -> Any:
    objective = fit._objective

    of_effects = {*objective.random}
    if objective.random and not fit.model.pointwise:
        of_effects |= {name for name, role in roles_of_terms(fit).items() if role.effect}

    def evaluate(points: Array, data: Tree) -> Tree:
        def one(point: Array) -> Tree:
            values = fit._layout.constrain(point)
            terms = fit.model.pointwise(values, data) if fit.model.pointwise else objective.terms(values, data)
            terms = terms if isinstance(terms, Mapping) else {"observation": terms}
            return values, {name: term for name, term in terms.items() if name not in of_effects}

        return jax.lax.map(one, points.reshape(-1, points.shape[2]))

    values, terms = jax.tree.map(
        lambda a: a.reshape(*points.shape[:2], *a.shape[1:]), compiled(evaluate)(points, fit.data)
    )
    pointwise = np.concatenate([term.reshape(*points.shape[:2], -1) for term in terms.values()], axis=2)
    labels = np.array(Layout({name: Real(term[0, 0]) for name, term in terms.items()}).labels())
    varies = np.ptp(pointwise, axis=(0, 1)) > 1e-10  # the rest is padding, or cells that the model rules out
    groups = {"posterior": values, "sample_stats": statistics, "log_likelihood": {"loglik": pointwise[:, :, varies]}}
    dims = {name: list(p.dims) for name, p in fit._layout.parameters.items() if p.dims} | {"loglik": ["observation"]}
    return to_arviz(groups, {**fit._coords, **coords, "observation": labels[varies]}, dims, attributes)


def to_arviz(
    groups: Mapping[str, Values], coords: Coords, dims: Mapping[str, list[str]], attributes: dict[str, str]
) -> Any:
    """An InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0
        import arviz

    groups = {name: group for name, group in groups.items() if group}
    labels = {"coords": dict(coords), "dims": dict(dims)}
    result = (
        arviz.from_dict(**groups, **labels) if arviz.__version__.startswith("0.") else arviz.from_dict(groups, **labels)
    )
    result.posterior.attrs.update(attributes)
    return result
