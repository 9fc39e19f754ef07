"""What a key estimates, as arrays. The names of their fields are part of the saved format."""

from dataclasses import dataclass

import numpy as np

from fishlik.engine import divide, normalize, square_root


@dataclass(frozen=True)
class Estimates:
    proportions: np.ndarray  # [year, age], as are the next four
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    catch: np.ndarray
    key: np.ndarray  # [age, bin]: P(bin | age)
    given_length: np.ndarray  # [year, bin, age]: P(age | bin)
    fitted_lengths: np.ndarray | None = None  # [year, bin]: P(bin), if the method models it


@dataclass(frozen=True)
class Covariance:
    """Of all the proportions, as a sum of parts that are far smaller than the matrix."""

    within: np.ndarray | None = None  # [year, age, age]
    shared: np.ndarray | None = None  # [year, age, :]: times its transpose
    # Where all years use one key: each year's share in each bin, and the covariance of each bin's ages.
    bin_share: np.ndarray | None = None  # [year, bin]
    bin_covariance: np.ndarray | None = None  # [bin, age, age]

    @classmethod
    def of_matrix(cls, matrix: np.ndarray, shape: tuple[int, ...]) -> "Covariance":
        return cls(shared=square_root(np.nan_to_num(matrix)).reshape(*shape, -1))

    @classmethod
    def of_errors(cls, proportions: np.ndarray, se: np.ndarray) -> "Covariance":
        """With years independent, and a year's ages correlated as those of a multinomial are."""
        odds = np.sqrt(divide(proportions, 1 - proportions))
        correlation = np.where(np.eye(se.shape[1]), 1.0, -odds[:, :, None] * odds[:, None])
        return cls(within=np.nan_to_num(se[:, :, None] * correlation * se[:, None]))

    def variances(self) -> np.ndarray:
        """[year, age]"""
        total = np.zeros(())
        if self.within is not None:
            total = total + np.diagonal(self.within, axis1=1, axis2=2)
        if self.shared is not None:
            total = total + (self.shared**2).sum(2)
        if self.bin_share is not None and self.bin_covariance is not None:
            total = total + self.bin_share**2 @ np.diagonal(self.bin_covariance, axis1=1, axis2=2)
        return np.maximum(total, 0.0)

    def matrix(self, years: int, ages: int) -> np.ndarray:
        matrix = np.zeros((years, ages, years, ages))
        if self.shared is not None:
            matrix += np.tensordot(self.shared, self.shared, (2, 2))
        if self.bin_share is not None and self.bin_covariance is not None:
            share = np.nan_to_num(self.bin_share)
            matrix += np.einsum("kj,lj,jab->kalb", share, share, self.bin_covariance, optimize=True)
        if self.within is not None:
            matrix[np.arange(years), :, np.arange(years)] += self.within
        return matrix.reshape(years * ages, -1)


def draw_proportions(estimates: Estimates, matrix: np.ndarray, shape: tuple[int, ...], seed: int) -> np.ndarray:
    """[*shape, year, age]: normal in the log-ratios, with this covariance."""
    proportions = estimates.proportions
    noise = np.random.default_rng(seed).normal(size=(*shape, proportions.size)) @ square_root(np.nan_to_num(matrix)).T
    relative = divide(noise.reshape(*shape, *proportions.shape), proportions * (proportions > 1e-9))
    return normalize(proportions * np.exp(relative - relative.max(-1, keepdims=True))) + 0 * estimates.se
