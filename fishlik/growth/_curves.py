"""Growth curves, and the distribution of length at age about them.

The keys that need a growth curve take one of these. `_fit.py` estimates one from aged fish. The formulas work in both
NumPy and JAX: `xp` is whichever of the two the arguments belong to.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar

import numpy as np

from fishlik.engine import Array, namespace
from fishlik.errors import InputError, choose, listing

_SMALLEST_SD = 1e-9  # prevents division by zero where the mean length is zero

# Limits that keep the Richards curve finite.
_NEGLIGIBLE_SHAPE = 1e-10  # the formula divides by p, so a smaller p is moved by `_SHAPE_STEP`
_SHAPE_STEP = 1e-9
_JUST_ABOVE_MINUS_ONE = math.nextafter(-1.0, 0.0)
_LARGEST_LOG_RATIO = 50.0  # of a length to l1


@dataclass(frozen=True)
class Growth(ABC):
    """The base class of the growth curves: `VonBertalanffy`, `Gompertz` and `Richards`.

    Length at each age is normal about the curve, with standard deviation `sd + cv * mean`. Give `sd` for a constant
    standard deviation, `cv` for one in proportion to length, or both.

    Args:
        sd: The constant part of the standard deviation, in the unit of length.
        cv: The part that is proportional to the mean length.
    """

    name: ClassVar[str]
    _: KW_ONLY
    sd: float = 0.0
    cv: float = 0.0

    def __post_init__(self) -> None:
        values = [getattr(self, field.name) for field in fields(self)]
        is_being_fitted = namespace(*values) is not np  # JAX's traced values cannot be checked
        if is_being_fitted:
            return
        if not (np.isfinite(values).all() and min(self.sd, self.cv) >= 0 and self._rises()):
            raise InputError(f"{self} is not a rising curve with a spread of zero or more. Check its parameters.")

    @abstractmethod
    def mean(self, age: Array) -> Array:
        """The mean length at age.

        Args:
            age: One age or an array of ages, in years. They may be fractional.

        Returns:
            The mean length at each age.
        """

    @abstractmethod
    def _rises(self) -> bool:
        """Whether the parameters give a length that increases with age."""

    def spread(self, age: Array) -> Array:
        """The standard deviation of length at age.

        Args:
            age: One age or an array of ages, in years. They may be fractional.

        Returns:
            `sd + cv * abs(mean)` at each age.
        """
        return self.sd + self.cv * abs(self.mean(age))

    def probabilities(self, ages: Array, edges: Array) -> np.ndarray:
        """The probability that a fish of each age is in each length bin.

        Args:
            ages: One age or an array of ages, in years. They may be fractional.
            edges: The edges of the length bins, in increasing order.

        Returns:
            An array with the shape of `ages`, and a last axis for the bins. Lengths outside the edges are left out, so
            an age's probabilities may add up to less than one.

        Raises:
            InputError: If the curve has neither an `sd` nor a `cv`.

        Examples:
            >>> growth = fl.VonBertalanffy(linf=100, k=0.2, sd=5)
            >>> growth.probabilities([2, 3], edges=[20, 40, 60]).round(2).tolist()
            [[0.92, 0.08], [0.15, 0.85]]
        """
        from scipy.special import ndtr

        if self.sd + self.cv == 0:
            raise InputError("This needs the spread of length at age. Give the growth curve an sd, a cv or both.")
        ages = np.asarray(ages, float)[..., None]
        standard_edges = (np.asarray(edges, float) - self.mean(ages)) / np.maximum(self.spread(ages), _SMALLEST_SD)
        # Above the mean, the cumulative probabilities are near one, and their differences would round to zero.
        is_above_mean = standard_edges[..., :-1] > 0
        from_upper_tail = -np.diff(ndtr(-standard_edges))
        from_lower_tail = np.diff(ndtr(standard_edges))
        return np.where(is_above_mean, from_upper_tail, from_lower_tail)


@dataclass(frozen=True)
class _Asymptotic(Growth):
    """What the von Bertalanffy and Gompertz curves share: length approaches `linf` at the rate `k`."""

    linf: float
    k: float
    t0: float = 0.0

    def _rises(self) -> bool:
        return self.linf > 0 and self.k > 0

    def _decay(self, age: Array) -> Array:
        xp = namespace(age, self.k)
        return xp.exp(-self.k * (xp.asarray(age) - self.t0))


@dataclass(frozen=True)
class VonBertalanffy(_Asymptotic):
    """The von Bertalanffy growth curve: the mean length is `linf * (1 - exp(-k * (age - t0)))`.

    Args:
        linf: The asymptotic length.
        k: The growth coefficient, per year.
        t0: The age at which the mean length would be zero.
        sd: The constant part of the standard deviation of length at age.
        cv: The part of that standard deviation that is proportional to the mean length.

    Raises:
        InputError: If `linf` or `k` is not positive, `sd` or `cv` is negative, or a value is not finite.

    Examples:
        >>> fl.VonBertalanffy(linf=100, k=0.2, t0=-0.5, cv=0.1).mean([1, 5, 10]).round(1).tolist()
        [25.9, 66.7, 87.8]
    """

    name = "von-bertalanffy"

    def mean(self, age: Array) -> Array:
        return self.linf * (1 - self._decay(age))


@dataclass(frozen=True)
class Gompertz(_Asymptotic):
    """The Gompertz growth curve: the mean length is `linf * exp(-exp(-k * (age - t0)))`.

    Args:
        linf: The asymptotic length.
        k: The growth coefficient, per year.
        t0: The age at which growth is fastest.
        sd: The constant part of the standard deviation of length at age.
        cv: The part of that standard deviation that is proportional to the mean length.

    Raises:
        InputError: If `linf` or `k` is not positive, `sd` or `cv` is negative, or a value is not finite.

    Examples:
        >>> fl.Gompertz(linf=100, k=0.4, t0=2).mean([2, 10]).round(1).tolist()
        [36.8, 96.0]
    """

    name = "gompertz"

    def mean(self, age: Array) -> Array:
        xp = namespace(age, self.k)
        return self.linf * xp.exp(-self._decay(age))


@dataclass(frozen=True)
class Richards(Growth):
    """The Richards growth curve, in the form of Schnute (1981).

    The mean length is `(l1**p + (l2**p - l1**p) * f) ** (1 / p)`, where
    `f = (1 - exp(-k * (age - a1))) / (1 - exp(-k * (a2 - a1)))`.

    Args:
        l1: The mean length at age `a1`.
        l2: The mean length at age `a2`.
        k: The growth coefficient, per year.
        p: The shape. 1 gives the von Bertalanffy curve, and 0 gives the Gompertz curve.
        a1: A young reference age.
        a2: An old reference age.
        sd: The constant part of the standard deviation of length at age.
        cv: The part of that standard deviation that is proportional to the mean length.

    Raises:
        InputError: Unless `0 < l1 < l2`, `a1 < a2`, `k` is not zero, `sd` and `cv` are zero or more, and every value is
            finite.

    Examples:
        >>> fl.Richards(l1=15, l2=88, k=0.3, p=0.4, a1=1, a2=12).mean([1, 12]).round(1).tolist()
        [15.0, 88.0]
    """

    name = "richards"
    l1: float
    l2: float
    k: float
    p: float
    a1: float
    a2: float

    def mean(self, age: Array) -> Array:
        xp = namespace(age, self.k)
        fraction = xp.expm1(-self.k * (xp.asarray(age) - self.a1)) / xp.expm1(-self.k * (self.a2 - self.a1))
        is_near_zero = abs(self.p) < _NEGLIGIBLE_SHAPE
        p = self.p + namespace(self.p).where(is_near_zero, _SHAPE_STEP, 0.0)
        # This is (length / l1) ** p - 1, which stays accurate as p nears zero.
        increase = xp.maximum(fraction * xp.expm1(p * xp.log(self.l2 / self.l1)), _JUST_ABOVE_MINUS_ONE)
        log_ratio = xp.minimum(xp.log1p(increase) / p, _LARGEST_LOG_RATIO)
        return self.l1 * xp.exp(log_ratio)

    def _rises(self) -> bool:
        return 0 < self.l1 < self.l2 and self.a1 < self.a2 and self.k != 0


CURVES: dict[str, type[Growth]] = {curve.name: curve for curve in (VonBertalanffy, Richards, Gompertz)}


def growth_settings(growth: Growth) -> dict[str, Any]:
    """The curve's name and parameters as plain values, to be saved with a result."""
    parameters = {field.name: float(getattr(growth, field.name)) for field in fields(growth)}
    return {"curve": growth.name} | parameters


def growth_from_settings(settings: Mapping[str, Any]) -> Growth:
    """The curve that `growth_settings` described. Raises InputError if its name or parameters are wrong."""
    parameters = dict(settings)
    curve = choose(CURVES, parameters.pop("curve", None), "growth curve")
    try:
        return curve(**parameters)
    except TypeError:
        expected = listing(field.name for field in fields(curve))
        raise InputError(f"The {curve.name} curve takes {expected}, not {listing(parameters)}.") from None
