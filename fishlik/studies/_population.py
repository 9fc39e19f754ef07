"""Parts that the operating models share."""

import numpy as np

from fishlik.engine import normalize


def strengths(
    random: np.random.Generator, shape: tuple[int, ...], sd: float, autocorrelation: float = 0.0
) -> np.ndarray:
    """Lognormal year classes, stationary and autoregressive along the last axis."""
    deviations = random.normal(0.0, sd, shape)
    for i in range(1, shape[-1] if autocorrelation else 0):
        deviations[..., i] = (
            autocorrelation * deviations[..., i - 1] + np.sqrt(1 - autocorrelation**2) * deviations[..., i]
        )
    return np.exp(deviations)


def catch_shares(strength: np.ndarray, selectivity: tuple[float, ...], natural: float, fishing: float) -> np.ndarray:
    """The chance that a sampled fish is of each age. `selectivity` is that of the first ages; the rest have one."""
    selected = np.append(selectivity, np.ones(strength.shape[-1]))[: strength.shape[-1]]
    mortality = natural + fishing * selected
    return normalize(strength * selected * np.exp(mortality - mortality.cumsum()))


def monthly_catches(recruits: np.ndarray, fishing: np.ndarray, natural: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Project a stock from nothing. Returns its numbers at the start of each year, and its catch in each month.

    `recruits[year]` enter at age 0. `fishing` is [year, month, age, ...] and `natural` is [age, ...], both as monthly
    rates. Further axes, such as growth platoons, share the recruits equally.
    """
    numbers, total = np.zeros((len(fishing), *fishing.shape[2:])), fishing + natural
    numbers[:, 0] = (recruits * np.ones_like(numbers[:, 0]).T).T / numbers[0, 0].size
    for year in range(1, len(numbers)):
        numbers[year, 1:] = (numbers[year - 1] * np.exp(-total[year - 1].sum(0)))[:-1]
    alive = numbers[:, None] * np.exp(total - total.cumsum(1))
    return numbers, alive * fishing / total * -np.expm1(-total)
