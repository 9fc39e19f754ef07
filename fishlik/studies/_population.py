"""Population dynamics that the studies' operating models share: recruitment, survival and catch."""

import numpy as np

from fishlik.engine import normalize


def strengths(
    random: np.random.Generator, shape: tuple[int, ...], sd: float, autocorrelation: float = 0.0
) -> np.ndarray:
    """Draw lognormal year-class strengths. Their logs are a stationary AR(1) series along the last axis."""
    deviations = random.normal(0.0, sd, shape)
    if autocorrelation:
        innovation_scale = np.sqrt(1 - autocorrelation**2)
        for i in range(1, shape[-1]):
            deviations[..., i] = autocorrelation * deviations[..., i - 1] + innovation_scale * deviations[..., i]
    return np.exp(deviations)


def catch_shares(strength: np.ndarray, selectivity: tuple[float, ...], natural: float, fishing: float) -> np.ndarray:
    """Return the probability that a sampled fish is of each age, given year-class strengths by [..., age].

    `selectivity` is that of the first ages, and older ages are fully selected. `natural` and `fishing` are M and the
    fully selected F.
    """
    age_count = strength.shape[-1]
    selected = np.append(selectivity, np.ones(age_count))[:age_count]
    mortality = natural + fishing * selected
    survival_to_age = np.exp(mortality - mortality.cumsum())
    return normalize(strength * selected * survival_to_age)


def monthly_catches(recruits: np.ndarray, fishing: np.ndarray, natural: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Project a stock that has only recruits in its first year.

    Args:
        recruits: [year]: the fish that enter at age 0.
        fishing: [year, month, age, ...]: monthly rates. Further axes, such as growth platoons, share the recruits
            equally.
        natural: [age, ...]: monthly rates.

    Returns:
        The numbers at the start of each year as [year, age, ...], and the catch as [year, month, age, ...].
    """
    total = fishing + natural
    numbers = np.zeros((len(fishing), *fishing.shape[2:]))
    platoon_count = numbers[0, 0].size
    for year in range(len(numbers)):
        numbers[year, 0] = recruits[year] / platoon_count
    for year in range(1, len(numbers)):
        survivors = numbers[year - 1] * np.exp(-total[year - 1].sum(0))
        numbers[year, 1:] = survivors[:-1]
    at_start_of_month = numbers[:, None] * np.exp(total - total.cumsum(1))
    catch = at_start_of_month * fishing / total * -np.expm1(-total)  # Baranov's equation
    return numbers, catch
