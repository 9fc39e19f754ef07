"""Growth curves, and the spread of length about them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar

import numpy as np

from fishlik.engine import Array, namespace
from fishlik.errors import InputError, choose, listing


@dataclass(frozen=True)
class Growth(ABC):
    """Mean length at age. Lengths are normal about it, with standard deviation `sd + cv * mean`.

    Give `sd` for a constant spread, `cv` for one in proportion to length, or both for a linear one.
    """

    name: ClassVar[str]
    _: KW_ONLY
    sd: float = 0.0
    cv: float = 0.0

    def __post_init__(self) -> None:
        values = [getattr(self, field.name) for field in fields(self)]
        if namespace(*values) is not np:  # being fitted
            return
        if not (np.isfinite(values).all() and min(self.sd, self.cv) >= 0 and self._rises()):
            raise InputError(f"{self} is not a rising curve with a spread of zero or more. Check its parameters.")

    @abstractmethod
    def mean(self, age: Array) -> Array:
        """Mean length at these ages, which may be fractional."""

    @abstractmethod
    def _rises(self) -> bool: ...

    def spread(self, age: Array) -> Array:
        """The standard deviation of length at these ages."""
        return self.sd + self.cv * abs(self.mean(age))

    def probabilities(self, ages: Array, edges: Array) -> np.ndarray:
        """P(length bin | age), with bins along a new last axis. What falls outside the edges is left out."""
        from scipy.special import ndtr

        if not self.sd + self.cv:
            raise InputError("This needs the spread of length at age. Give the growth curve an sd, a cv or both.")
        ages = np.asarray(ages, float)[..., None]
        z = (np.asarray(edges, float) - self.mean(ages)) / np.maximum(self.spread(ages), 1e-9)
        # Above the mean, take differences of the upper tail: those of numbers near one would round to zero.
        return np.where(z[..., :-1] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))


@dataclass(frozen=True)
class _Asymptotic(Growth):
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
    """`linf * (1 - exp(-k * (age - t0)))`."""

    name = "von-bertalanffy"

    def mean(self, age: Array) -> Array:
        return self.linf * (1 - self._decay(age))


@dataclass(frozen=True)
class Gompertz(_Asymptotic):
    """`linf * exp(-exp(-k * (age - t0)))`, which is steepest at `t0`."""

    name = "gompertz"

    def mean(self, age: Array) -> Array:
        return self.linf * namespace(age, self.k).exp(-self._decay(age))


@dataclass(frozen=True)
class Richards(Growth):
    """Schnute's (1981) form: lengths `l1` and `l2` at ages `a1` and `a2`, a rate `k` and a shape `p`.

    `p = 1` is von Bertalanffy's curve, and `p = 0` is Gompertz's.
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
        along = xp.expm1(-self.k * (xp.asarray(age) - self.a1)) / xp.expm1(-self.k * (self.a2 - self.a1))
        p = self.p + 1e-9 * (abs(self.p) < 1e-10)
        rise = xp.maximum(along * xp.expm1(p * xp.log(self.l2 / self.l1)), math.nextafter(-1.0, 0.0))
        return self.l1 * xp.exp(xp.minimum(xp.log1p(rise) / p, 50.0))

    def _rises(self) -> bool:
        return 0 < self.l1 < self.l2 and self.a1 < self.a2 and self.k != 0


CURVES: dict[str, type[Growth]] = {curve.name: curve for curve in (VonBertalanffy, Richards, Gompertz)}


def growth_settings(growth: Growth) -> dict[str, Any]:
    """As plain values, which `growth_from_settings` takes."""
    return {"curve": growth.name} | {field.name: float(getattr(growth, field.name)) for field in fields(growth)}


def growth_from_settings(settings: Mapping[str, Any]) -> Growth:
    values = dict(settings)
    curve = choose(CURVES, values.pop("curve", None), "growth curve")
    try:
        return curve(**values)
    except TypeError:
        raise InputError(
            f"The {curve.name} curve takes {listing(field.name for field in fields(curve))}, not {listing(values)}."
        ) from None
