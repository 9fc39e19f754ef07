"""From numbers at length to numbers at age, for the data or for a batch of resamples."""

from dataclasses import dataclass

import numpy as np

from fishlik.data import nearest
from fishlik.engine import divide, normalize


def forward(aged: np.ndarray, middles: np.ndarray, has_unsexed: bool) -> np.ndarray:
    """P(age | bin) from `aged[..., sex, bin, age]`. Unsexed fish, and a sex with no ages, take those of all."""
    everyone = aged.sum(-3, keepdims=True)
    is_shared = aged.sum((-2, -1), keepdims=True) == 0
    is_shared[..., -1, :, :] |= has_unsexed
    return _from_nearest(normalize(np.where(is_shared, everyone, aged)), middles)


def _from_nearest(values: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """Each empty bin of `values[..., bin, :]` takes the nearest that is not."""
    return np.take_along_axis(values, nearest(middles, np.asarray(values.any(-1)))[..., None], -2)


def share_out(lengths: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """`lengths[..., sex, bin]` with the unsexed, who are last, divided as the sexed of the nearest bin are."""
    sexed = lengths[..., :-1, :]
    shares = _from_nearest(normalize(sexed.swapaxes(-1, -2)), middles).swapaxes(-1, -2)
    shares = np.where(shares.any(-2, keepdims=True), shares, 1 / sexed.shape[-2])
    return np.concatenate([sexed + shares * lengths[..., -1:, :], 0 * lengths[..., -1:, :]], -2)


@dataclass(frozen=True)
class Fitted:
    """One year of a key that cannot be refitted to each resample."""

    key: np.ndarray  # [sex, bin, age]
    root: np.ndarray  # [sex, age, :]: of the covariance of each sex's proportions

    def noise(self, lengths: np.ndarray, clustering: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """[resample, sex, age]: the key's own error, and what it misses by taking the aged fish as independent."""
        own = np.einsum("sak,rsk->rsa", self.root, random.normal(size=(len(clustering), *self.root.shape[::2])))
        return own * lengths.sum(1)[:, None] + clustering

    def haul_residuals(self, lengths: np.ndarray, rows: tuple[np.ndarray, ...], units: int) -> tuple[np.ndarray, float]:
        """[haul, sex, age]: how far each haul's aged fish would move a forward key's numbers from this key's.

        Also the share of their variance that comes from fish of one haul being alike. `rows` are haul, sex, bin, age
        and count.
        """
        haul, sex, length, age, count = rows
        in_bin = np.zeros(lengths.shape)
        np.add.at(in_bin, (sex, length), count)
        each = divide(lengths, in_bin)[sex, length, None] * (np.eye(self.key.shape[2])[age] - self.key[sex, length])
        residuals = np.zeros((units, *self.key.shape[::2]))
        np.add.at(residuals, (haul, sex), count[:, None] * each)
        return residuals, max(1 - float(divide(count @ (each**2).sum(1), (residuals**2).sum(), 1.0)), 0.0)
