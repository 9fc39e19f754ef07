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

_LOG_SCALE_VARIANCE = 0.25  # a first guess at the posterior variance of the log of a `Scale`, which warm-up tunes
_CONSTANT_TERM = 1e-10  # a term that varies less than this over the draws is padding, or a cell that is ruled out


def normal_draws(fit: Estimates, draws: int, chains: int, seed: int, coords: Coords) -> Any:
    """The draws that `Fit.draws` describes."""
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
    """The posterior sample that `Fit.sample` describes.

    The sampler moves in coordinates `z` in which the fit's normal approximation is standard normal.
    """
    blackjax = import_extra("blackjax", "bayes")
    fixed_names = fit._fixed_layout.shapes.keys()
    unknown = priors.keys() - fixed_names
    if unknown:
        raise InputError(f"There are priors for {listing(unknown)}. The parameters are {listing(fixed_names)}.")
    _warn_of_omissions(fit)
    centre, root, is_scale = _sampling_coordinates(fit)

    def point_at(z: Array, root: Array) -> Array:
        x = centre + z @ root.T
        return jnp.where(is_scale, jnp.exp(x * is_scale), x)  # the product keeps the unused branch from overflowing

    def chain(number: Array, root: Array, data: Tree) -> Tree:
        def density(z: Array) -> Array:
            return _log_posterior(fit, priors, point_at(z, root), data)

        chain_key = jax.random.fold_in(jax.random.key(seed), number)
        start_key, warmup_key, draws_key = jax.random.split(chain_key, 3)
        adaptation = blackjax.window_adaptation(
            blackjax.nuts,
            density,
            target_acceptance_rate=target_accept,
            adaptation_info_fn=blackjax.adaptation.base.get_filter_adapt_info_fn(),
        )
        start = jax.random.normal(start_key, root.shape[1:]) / 2
        (state, tuned), _ = adaptation.run(warmup_key, start, num_steps=warmup)

        def step(state: Tree, key: Array) -> Tree:
            state, info = blackjax.nuts(density, **tuned).step(key, state)
            statistics = {
                "lp": state.logdensity,
                "diverging": info.is_divergent,
                "energy": info.energy,
                "acceptance_rate": info.acceptance_rate,
                "n_steps": info.num_integration_steps,
                "tree_depth": info.num_trajectory_expansions,
                "step_size": tuned["step_size"],
            }
            return state, (point_at(state.position, root), statistics)

        _, history = jax.lax.scan(step, state, jax.random.split(draws_key, draws))
        return history

    run_chain = compiled(chain)
    results = []
    with progress("Sampling", chains) as advance:
        for result in map_threads(lambda number: run_chain(np.array(number), root, fit.data), range(chains)):
            results.append(result)
            advance(1)
    points, statistics = stack(results)
    divergent = statistics["diverging"].sum()
    if divergent:
        warn(
            f"{divergent} of {chains * draws} draws diverged, so the sample may be biased. Raise target_accept, "
            "or give priors."
        )
    attributes = {"method": "NUTS"} | {f"prior_{name}": _describe_prior(priors, name) for name in fixed_names}
    return _labelled(fit, points, coords, statistics, attributes)


def _sampling_coordinates(fit: Estimates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `centre` and `root` that give a point as `centre + root @ z`, and which entries of it are a log `Scale`.

    A `Scale` is fitted as a number of either sign, but is sampled as its logarithm.
    """
    layout = fit._layout
    free = fit._is_free
    flags = {name: np.full(layout.shapes[name], isinstance(kind, Scale)) for name, kind in layout.parameters.items()}
    is_scale = free & layout.join(flags, bool)
    covariance = fit._unadjusted()._covariance.copy()
    centre = fit._point.copy()

    # A Scale may be estimated at zero, so its centre is at least one standard error above that.
    above_zero = np.maximum(np.abs(centre), np.sqrt(np.diagonal(covariance)))
    centre[is_scale] = np.log(above_zero[is_scale])
    covariance[is_scale] = 0.0
    covariance[:, is_scale] = 0.0
    covariance[is_scale, is_scale] = _LOG_SCALE_VARIANCE

    root = np.zeros((len(free), free.sum()))
    root[free] = _root(fit, covariance[np.ix_(free, free)])
    return centre, root, is_scale


def _log_posterior(fit: Estimates, priors: Priors, point: Array, data: Tree) -> Array:
    """The log-likelihood, plus the log Jacobian of the constraints, plus the log priors."""
    layout = fit._layout
    is_free = layout.split(fit._is_free)
    values = layout.constrain(point)
    total = sum(term.sum() for term in fit._objective.terms(values, data).values())
    for name, parameter in layout.parameters.items():
        # The Jacobian of a simplex includes its reference entry, which is not free.
        is_counted = True if isinstance(parameter, Simplex) else is_free[name]
        total += jnp.where(is_counted, parameter._log_slope(values[name]), 0.0).sum()
    return total + sum(jnp.sum(prior(values[name])) for name, prior in priors.items())


def _describe_prior(priors: Priors, name: str) -> str:
    if name not in priors:
        return "uniform"
    return priors[name].__doc__ or "the user's own"


def _warn_of_omissions(fit: Estimates) -> None:
    """Warn of what the sample will leave out: other maxima, and any correction to the standard errors."""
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
    """A square root of the covariance, unless the fit's Hessian is singular."""
    if fit._uncertainty.undetermined.any():
        raise FitError(
            "The Hessian is singular, so there is no normal approximation. Fix or drop the parameter that it names."
        )
    return square_root(covariance)


def _labelled(
    fit: Estimates, points: np.ndarray, coords: Coords, statistics: Values, attributes: dict[str, str]
) -> Any:
    """Make ArviZ's object from points as [chain, draw, entry], with the log-likelihood of each observation."""
    objective = fit._objective
    chains, draws, _ = points.shape
    of_effects = set(objective.random)  # the terms that are densities of random effects, and not observations
    if objective.random and not fit.model.pointwise:
        of_effects |= {name for name, role in roles_of_terms(fit).items() if role.effect}

    def evaluate(points: Array, data: Tree) -> Tree:
        def one(point: Array) -> Tree:
            values = fit._layout.constrain(point)
            terms = fit.model.pointwise(values, data) if fit.model.pointwise else objective.terms(values, data)
            terms = terms if isinstance(terms, Mapping) else {"observation": terms}
            return values, {name: term for name, term in terms.items() if name not in of_effects}

        return jax.lax.map(one, points.reshape(-1, points.shape[2]))

    evaluated = compiled(evaluate)(points, fit.data)
    values, terms = jax.tree.map(lambda array: array.reshape(chains, draws, *array.shape[1:]), evaluated)
    pointwise = np.concatenate([term.reshape(chains, draws, -1) for term in terms.values()], axis=2)
    # This `Layout` serves only to label the observations, as a parameter's entries are labelled.
    labels = np.array(Layout({name: Real(term[0, 0]) for name, term in terms.items()}).labels())
    varies = np.ptp(pointwise, axis=(0, 1)) > _CONSTANT_TERM
    groups = {"posterior": values, "sample_stats": statistics, "log_likelihood": {"loglik": pointwise[:, :, varies]}}
    dims = {name: list(parameter.dims) for name, parameter in fit._layout.parameters.items() if parameter.dims}
    dims["loglik"] = ["observation"]
    return to_arviz(groups, {**fit._coords, **coords, "observation": labels[varies]}, dims, attributes)


def to_arviz(
    groups: Mapping[str, Values], coords: Coords, dims: Mapping[str, list[str]], attributes: dict[str, str]
) -> Any:
    """Put groups of draws into ArviZ's object: an InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0
        import arviz

    groups = {name: group for name, group in groups.items() if group}
    labels = {"coords": dict(coords), "dims": dict(dims)}
    if arviz.__version__.startswith("0."):
        result = arviz.from_dict(**groups, **labels)
    else:
        result = arviz.from_dict(groups, **labels)
    result.posterior.attrs.update(attributes)
    return result
