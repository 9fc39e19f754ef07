"""One year of the hierarchical key: from its effects to the likelihood of its lengths, and of its ages given length."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.data import AgeLengthData, closed, midpoints
from fishlik.engine import Array, BlockModel, Tree, Values, divide, normalize, weighted_log

AGE_CURVES = 4  # curves over age, that give the catch its shape and by which selectivity may change
WAVES = 6  # curves over length, by which a year's sample may be tilted
_STRAYS = 1e-3  # a guess at the share of records whose length has nothing to do with their age
_SHARED_FAULT = 3e-4  # ages a third more variable than random hold a year's lengths to 10,000 fish
Year = Mapping[str, Array]


def predict(effects: Values, year: Year) -> Array:
    """By age: log abundance, log mean length and log SD of length. Then the log share of strays, and the waves."""
    abundance = year["abundance"] + effects["age"] + year["is_cohort"] * effects["cohort"]
    abundance += year["age_curves"] @ (effects["age curve"] + effects["selectivity"])
    abundance += year["noise"] * effects["year and age"] + (1 - year["is_cohort"]) * effects["plus group"]
    # Increments that shrink geometrically are a von Bertalanffy curve. All are positive, so mean length rises with age.
    increments = jnp.exp(
        year["increments"] + year["growth_curves"] @ effects["growth curve"] + effects["growth increment"]
    )
    mean = jnp.log(year["up_to_age"] @ increments) + effects["growth drift"] + effects["year growth"]
    mean += year["is_cohort"] * effects["cohort growth"]
    spread = year["spread"] + year["spread_curves"] @ effects["spread"]
    return jnp.concatenate([abundance, mean, spread, np.log(_STRAYS) + effects["strays"], effects["length selection"]])


class _Probabilities(NamedTuple):
    key: Array  # [bin, age]: P(bin | age), short of one by what lies beyond the bins
    lengths: Array  # [bin]
    ages: Array  # [bin + 1, age]: P(true age | bin), and last P(true age), for fish that were not measured
    z: Array  # [edge, age]


def _probabilities(predictors: Array, year: Year) -> _Probabilities:
    abundance, mean, spread = predictors[: -WAVES - 1].reshape(3, -1)
    strays = predictors[-WAVES - 1]
    waves = predictors[-WAVES:]
    z = (year["edges"][:, None] - jnp.exp(mean)) * jnp.exp(-spread)
    key = jnp.abs(jnp.diff(jax.lax.erf(z / np.sqrt(2)), axis=0)) / 2 + jnp.exp(strays) * year["strays"][:, None]
    joint = key * jnp.exp(abundance)
    lengths, given_length = joint.sum(1) * jnp.exp(year["waves"] @ waves), joint / joint.sum(1, keepdims=True)
    lengths /= lengths.sum()
    return _Probabilities(key, lengths, jnp.vstack([given_length, lengths @ given_length]), z)


def most_lengths(excess: Array) -> Array:
    """The most that a year's lengths count for.

    A fault in length at age that all years share hides in the effects, and only the aged fish show it. So their
    excess variance limits the lengths too.
    """
    return 1 / (excess[0] + _SHARED_FAULT * excess[1])


def _dispersions(year: Year, excess: Array) -> tuple[Array, Array]:
    return 1 + year["measured"].sum() / most_lengths(excess), 1 + excess[1]


def loglik(predictors: Array, year: Year, excess: Array) -> Array:
    """The extended quasi-likelihood. Ages count only given length, so any lengths may be picked for ageing."""
    fitted, (of_lengths, of_ages) = _probabilities(predictors, year), _dispersions(year, excess)
    read = fitted.ages @ year["reading"]
    return _quasi(year["measured"], fitted.lengths, of_lengths) + _quasi(year["aged"], read, of_ages)


def _quasi(counts: Array, probability: Array, dispersion: Array) -> Array:
    """Minus half the deviance, and the price of the dispersion in each cell that is free to vary."""
    cells = jnp.maximum((counts > 0).sum(-1) - 1, 0).sum()
    fit = weighted_log(counts, divide(probability, normalize(counts), 1.0)).sum()
    return fit / dispersion - cells * jnp.log(dispersion) / 2


def assess(predictors: Array, year: Year, excess: Array) -> Tree:
    """For the lengths and for the ages: Fisher's information, a chi-square, its expectation, and the excess's share."""
    fitted, (of_lengths, of_ages) = _probabilities(predictors, year), _dispersions(year, excess)
    measured, aged = year["measured"] / of_lengths, year["aged"] / of_ages
    slopes, read = _slopes(predictors, fitted, year), fitted.ages @ year["reading"]
    expected_lengths, expected_ages = measured.sum() * fitted.lengths, aged.sum(1, keepdims=True) * read

    scores = jnp.vstack([*slopes[:3, :, :-1], slopes[3, :, :-1].sum(0), year["waves"].T]).T
    scores = (scores - fitted.lengths @ scores) * jnp.sqrt(expected_lengths)[:, None]
    # [age, age, bin + 1]: how much more often than by chance two true ages are read alike, times the fish aged.
    alike = ((year["reading"][:, None] * year["reading"]) @ (1 / read.T) - 1) * aged.sum(1)
    by_age = (slopes[:3, :, None, None] * slopes[:3] * alike[:, None]).sum(4).reshape(3 * len(alike), -1)
    by_strays = (slopes * (alike * slopes[3]).sum(1)).sum(2)
    ages = jnp.block([[by_age, by_strays[:3].reshape(-1, 1)], [by_strays[:3].reshape(1, -1), by_strays[3].sum()]])

    misfits = jnp.array([_misfit(measured, expected_lengths, fitted.lengths), _misfit(aged, expected_ages, read)])
    share = jnp.array([measured.sum() * excess[0], excess[1] / of_ages])
    return jnp.stack([scores.T @ scores, jnp.pad(ages, (0, WAVES))]), *misfits.T, share


def _slopes(predictors: Array, fitted: _Probabilities, year: Year) -> Array:
    """[4, age, bin + 1]: P(age | bin) times the slope of log(abundance * key) in abundance, mean, spread and strays."""
    _, mean, spread = predictors[: -WAVES - 1].reshape(3, -1)
    density = jnp.exp(-(fitted.z**2) / 2) / np.sqrt(2 * np.pi)
    by_mean, by_spread = -jnp.diff(density, axis=0) * jnp.exp(mean - spread), -jnp.diff(density * fitted.z, axis=0)
    by_strays = jnp.exp(predictors[-WAVES - 1]) * year["strays"][:, None]
    of_key = [jnp.pad(slope / fitted.key, [(0, 1), (0, 0)]) for slope in (by_mean, by_spread, by_strays)]
    return (jnp.stack([jnp.ones_like(fitted.ages), *of_key]) * fitted.ages).mT


def _misfit(observed: Array, expected: Array, probability: Array) -> tuple[Array, Array]:
    """Pearson's chi-square and its expectation, fading out the cells that expect under one fish."""
    weight = expected / (1 + expected**2)
    return (weight * (observed - expected) ** 2).sum(), (weight * expected * (1 - probability)).sum()


def report(predictors: Array, year: Year) -> tuple[Array, Tree]:
    fitted = _probabilities(predictors, year)
    return fitted.ages[-1], {
        "given_length": fitted.ages[:-1],
        "key": normalize(fitted.key.T),
        "lengths": fitted.lengths,
    }


MODEL = BlockModel(predict, loglik, assess, report)


def design(data: AgeLengthData, reading: np.ndarray) -> dict[str, np.ndarray]:
    """Each year's counts, and the constants that all years share: the aged fish's own averages, and smooth curves."""
    aged, order = data.aged.sum(0), np.arange(len(data.ages))
    mean, sd = _growth_guess(aged, midpoints(data.edges), np.diff(closed(data.edges)).min())
    is_plus, linear = 1.0 * (data.ages == data.plus_group), np.linspace(-1, 1, len(order))
    young = (np.log1p(order) - np.log1p(order).mean()) / np.log1p(order).std()  # changes fastest among the young
    usual, even = normalize(normalize(data.measured).sum(0)), np.full(len(aged), 1 / len(aged))
    along = ((usual + even).cumsum() - (usual + even) / 2) / 2  # from 0 to 1, half by bins and half by fish
    curves = np.column_stack([young, (young**2 - 1) / 2, linear, is_plus])
    abundance = np.log1p(aged.sum(0) + data.aged_only.sum(0))
    weights = np.linalg.solve(curves.T @ curves + 0.1 * np.eye(AGE_CURVES), (abundance - abundance.mean()) @ curves)
    constants = {
        "noise": np.exp(0.4 * linear),  # old ages are rare, and so vary more
        "edges": closed(data.edges),
        "reading": reading,
        "strays": (usual + even) / 2,
        "abundance": curves @ weights,
        "is_cohort": 1 - is_plus,
        "age_curves": curves,
        "waves": np.cos(np.pi * along[:, None] * np.arange(1, WAVES + 1)) / np.arange(1, WAVES + 1),
        "increments": np.log(np.maximum(np.diff(mean, prepend=0.0), mean.max() / 1000)),
        "growth_curves": np.column_stack([order == 0, order > 0, linear * (order > 0), is_plus]),
        "up_to_age": np.tri(len(order)),
        "spread": np.log(sd),
        "spread_curves": np.column_stack([np.ones(len(order)), young, (young**2 - 1) / 4, is_plus / 2]),
    }
    counts = {"measured": data.measured, "aged": np.concatenate([data.aged, data.aged_only[:, None]], axis=1)}
    return counts | {
        name: np.broadcast_to(value, (len(data.years), *np.shape(value))) for name, value in constants.items()
    }


def _growth_guess(aged: np.ndarray, lengths: np.ndarray, bin_width: float) -> tuple[np.ndarray, float]:
    """The von Bertalanffy curve closest to the aged fish, and their SD about it."""
    fish, fits = aged.sum(0), []
    means = divide(lengths @ aged, fish)
    for k in np.geomspace(0.02, 1.5, 20):
        terms = np.column_stack([np.ones(len(fish)), np.exp(-k * np.arange(len(fish)))])
        curve = terms @ np.linalg.lstsq(terms * np.sqrt(fish)[:, None], means * np.sqrt(fish))[0]
        fits.append((float((aged * (lengths[:, None] - curve) ** 2).sum() / aged.sum()), curve))
    variance, curve = min(fits, key=lambda fit: fit[0])
    return np.maximum(curve, curve.max() / 20), max(variance**0.5, bin_width / 3)
