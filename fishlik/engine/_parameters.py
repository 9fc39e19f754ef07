"""Constrained parameters, and the flat, unconstrained vector that solvers see."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from fishlik.engine._arrays import Z95, Array, divide, namespace, normalize, weighted_log
from fishlik.errors import InputError, choose, listing

Values: TypeAlias = dict[str, Array]

_FAR = 2.0  # on the unconstrained scale: a factor of seven nearer to a limit than the start was


@dataclass(frozen=True, eq=False)
class Real:
    """A parameter that may take any value.

    `start` is its first value and gives its shape. `dims` names its axes. `held` marks entries that keep their start.
    `tied` has a label for each entry, and those with the same label are one parameter.
    """

    start: Array = 0.0
    _: KW_ONLY
    dims: tuple[str, ...] = ()
    held: Array = False
    tied: Array = None

    def _constrain(self, x: Array) -> Array:
        return x

    def _unconstrain(self, value: Array) -> Array:
        return value

    def _concrete(self) -> Self:
        """The same with NumPy arrays for JAX's, which outside double precision would round."""
        arrays = {name: np.asarray(value) for name, value in vars(self).items() if name != "dims" and value is not None}
        return type(self)(**arrays, dims=self.dims)

    def _free(self) -> Array:
        xp = namespace(self.held, self.tied)
        free = ~xp.broadcast_to(xp.asarray(self.held), np.shape(self.start))
        return free if self.tied is None else free & (self._leaders() == np.arange(free.size).reshape(free.shape))

    def _leaders(self) -> Array:
        """For each entry, the flat index of the first that it is tied to."""
        xp, shape = namespace(self.tied), np.shape(self.start)
        labels = xp.broadcast_to(xp.asarray(self.tied), shape).ravel()
        order = xp.argsort(labels, stable=True)
        return order[xp.searchsorted(labels[order], labels)].reshape(shape)

    def _tie(self, x: Array) -> Array:
        return x if self.tied is None else namespace(x, self.tied).ravel(x)[self._leaders()]

    def _limits(self) -> tuple[Array, Array]:
        return -np.inf, np.inf

    def _past_usual(self, x: Array) -> Array:
        """How far the unconstrained `x` has gone beyond its usual range, toward a limit. Negative if it has not."""
        return np.full(np.shape(x), -1.0)

    def _log_slope(self, value: Array) -> Array:
        """Of `_constrain`, which a sampler needs."""
        return 0.0 * value

    def _interval(self, value: Array, reach: Array) -> tuple[Array, Array]:
        """A Wald interval that respects the constraint; `reach` is the quantile times the standard error."""
        return value - reach, value + reach


@dataclass(frozen=True, eq=False)
class Bounded(Real):
    """A parameter between `lower` and `upper`, fitted as a logit, or as a logarithm if one of them is infinite."""

    start: Array = 0.5
    lower: Array = 0.0
    upper: Array = 1.0

    def _ends(self, xp: Any) -> tuple[Array, Array, Array, Array]:
        has_lower, has_upper = xp.isfinite(self.lower), xp.isfinite(self.upper)
        return has_lower, has_upper, xp.where(has_lower, self.lower, 0.0), xp.where(has_upper, self.upper, 0.0)

    def _constrain(self, x: Array) -> Array:
        xp = namespace(x, self.lower, self.upper)
        has_lower, has_upper, lower, upper = self._ends(xp)
        one_sided = xp.exp(x * (1.0 * has_lower - has_upper))
        between = lower + (upper - lower) * xp.exp(-xp.logaddexp(0.0, -x))
        return xp.where(
            has_lower, xp.where(has_upper, between, lower + one_sided), xp.where(has_upper, upper - one_sided, x)
        )

    def _unconstrain(self, value: Array) -> Array:
        xp = namespace(value, self.lower, self.upper)
        has_lower, has_upper, lower, upper = self._ends(xp)
        logit = xp.log(xp.where(has_lower, value - lower, 1.0)) - xp.log(xp.where(has_upper, upper - value, 1.0))
        return xp.where(has_lower | has_upper, logit, value)

    def _limits(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    def _past_usual(self, x: Array) -> Array:
        xp = namespace(x, self.start, self.lower, self.upper)
        has_lower, has_upper, _, _ = self._ends(xp)
        start = xp.where(has_lower & has_upper, 0.0, self._unconstrain(xp.asarray(self.start)))
        return xp.maximum(xp.where(has_lower, start - x, 0.0), xp.where(has_upper, x - start, 0.0)) - _FAR

    def _log_slope(self, value: Array) -> Array:
        xp = namespace(value)
        has_lower, has_upper, lower, upper = self._ends(xp)
        product = xp.where(has_lower, value - lower, 1.0) * xp.where(has_upper, upper - value, 1.0)
        return xp.log(product / xp.where(has_lower & has_upper, upper - lower, 1.0))

    def _interval(self, value: Array, reach: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            x, reach = self._unconstrain(value), np.where(reach == 0, 0.0, reach / np.exp(self._log_slope(value)))
            return self._constrain(x - reach), self._constrain(x + reach)


class _AboveZero(Real):
    def _limits(self) -> tuple[Array, Array]:
        return 0.0, np.inf

    def _log_slope(self, value: Array) -> Array:
        return weighted_log(1.0 * (value > 0), value)


@dataclass(frozen=True, eq=False)
class Positive(_AboveZero):
    """A parameter above zero, fitted as its logarithm."""

    start: Array = 1.0

    def _constrain(self, x: Array) -> Array:
        return namespace(x).exp(x)

    def _unconstrain(self, value: Array) -> Array:
        return namespace(value).log(value)

    def _past_usual(self, x: Array) -> Array:
        return self._unconstrain(self.start) - x - _FAR

    def _interval(self, value: Array, reach: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            return value * np.exp(-reach / value), value * np.exp(reach / value)


@dataclass(frozen=True, eq=False)
class Scale(_AboveZero):
    """A standard deviation that may be zero, for a likelihood that would be the same with its sign changed.

    That holds when it multiplies standard normal random effects. Zero is then an ordinary maximum and not a limit.
    """

    start: Array = 1.0

    def _constrain(self, x: Array) -> Array:
        return namespace(x).where(x < 0, -x, x)

    def _interval(self, value: Array, reach: Array) -> tuple[Array, Array]:
        return np.maximum(value - reach, 0.0), value + reach


@dataclass(frozen=True, eq=False)
class Simplex(_AboveZero):
    """Proportions that sum to one along the last axis, fitted as log-ratios to the largest at the start.

    Entries where `mask` is false are zero. `held` holds whole rows.
    """

    _: KW_ONLY
    mask: Array = True

    def __post_init__(self) -> None:
        if self.tied is not None:
            raise InputError(
                "A Simplex cannot be tied. Declare the shared rows once, and index them in the likelihood."
            )

    def _limits(self) -> tuple[Array, Array]:
        return 0.0, 1.0

    def _past_usual(self, x: Array) -> Array:
        largest = namespace(x, self.mask).where(self._allowed(), x, -np.inf).max(-1, keepdims=True)
        return largest - x - _FAR

    def _allowed(self) -> Array:
        xp = namespace(self.mask)
        return xp.broadcast_to(xp.asarray(self.mask), np.shape(self.start))

    def _constrain(self, x: Array) -> Array:
        xp = namespace(x, self.mask)
        x = xp.where(self._allowed(), x, -xp.inf)
        return normalize(xp.exp(x - x.max(-1, keepdims=True)))

    def _unconstrain(self, value: Array) -> Array:
        xp = namespace(value, self.mask)
        return xp.log(xp.where(self._allowed(), xp.maximum(value, 1e-300), 1.0))

    def _free(self) -> Array:
        xp = namespace(self.start, self.mask, self.held)
        largest = xp.where(self._allowed(), xp.asarray(self.start), -1.0).argmax(-1)[..., None]
        return super()._free() & self._allowed() & (xp.arange(np.shape(self.start)[-1]) != largest)

    def _interval(self, value: Array, reach: Array) -> tuple[Array, Array]:
        return proportion_interval(value, reach / Z95)


def proportion_interval(proportion: Array, se: Array, sample: Array = 0.0) -> tuple[Array, Array]:
    """A 95% interval inside [0, 1]: the binomial one for the sample size that would give this standard error.

    It adds half a fish where Clopper and Pearson's adds one, and so is not conservative. Near zero it covers better
    than an interval on the logit scale, whose lower end is too high. Where `se` is zero the size is `sample`.
    """
    from scipy.special import betaincinv

    size = np.minimum(np.where(se < 1e-9, sample, divide(proportion * (1 - proportion), se**2)), 1e12)
    hits, misses = np.maximum(size * proportion, 1e-9), np.maximum(size * (1 - proportion), 1e-9)
    lower, upper = betaincinv(hits, misses + 0.5, 0.025), betaincinv(hits + 0.5, misses, 0.975)
    exact = np.where(np.isnan(se), np.nan, proportion)
    return np.where(size > 0, np.minimum(lower, exact), exact), np.where(size > 0, np.maximum(upper, exact), exact)


class Layout:
    """Named parameters laid end to end in one vector.

    Every entry has a place, and `free` says which are estimated. Masks and fixed values can so change from one fit to
    the next without a new compilation.
    """

    def __init__(self, parameters: Mapping[str, Real]) -> None:
        for name, parameter in parameters.items():
            if not isinstance(parameter, Real):
                raise InputError(
                    f"Parameter {name!r} must be a Real, Positive, Bounded, Scale or Simplex, such as Real(0.0)."
                )
        self.parameters = dict(parameters)
        self.shapes = {name: np.shape(parameter.start) for name, parameter in parameters.items()}
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        self.places = dict(zip(parameters, map(slice, ends[:-1], ends[1:]), strict=True))
        self.size: int = ends[-1]

    def split(self, x: Array) -> Values:
        """In one operation, whose transpose is one too, where slices would each be padded and summed."""
        parts = namespace(x).split(x, [place.stop for place in self.places.values()])
        return {name: part.reshape(shape) for (name, shape), part in zip(self.shapes.items(), parts, strict=False)}

    def join(self, parts: Mapping[str, Array], dtype: type = float) -> Array:
        xp = namespace(*parts.values())
        return xp.concatenate([xp.zeros(0, dtype), *(xp.asarray(parts[name], dtype).ravel() for name in self.places)])

    def constrain(self, x: Array) -> Values:
        return {
            name: p._constrain(p._tie(part))
            for (name, p), part in zip(self.parameters.items(), self.split(x).values(), strict=True)
        }

    def unconstrain(self, values: Mapping[str, Array]) -> Array:
        return self.join(
            {name: p._unconstrain(namespace(values[name]).asarray(values[name])) for name, p in self.parameters.items()}
        )

    def start(self) -> Array:
        return self.unconstrain({name: parameter.start for name, parameter in self.parameters.items()})

    def free(self) -> Array:
        return self.join({name: parameter._free() for name, parameter in self.parameters.items()}, bool)

    def past_usual(self, x: Array) -> Array:
        """[entry]: how far it has gone beyond its usual range, toward a limit. Zero if it has not."""
        with np.errstate(all="ignore"):  # an entry may be held on its limit, where `x` is infinite
            distances = self.join({name: self.parameters[name]._past_usual(own) for name, own in self.split(x).items()})
        return namespace(distances).where(distances > 0, distances, 0.0)

    def with_ties(self, flags: Array) -> Array:
        """The same flags, with each tied entry taking that of the entry which stands for it."""
        return self.join({name: self.parameters[name]._tie(part) for name, part in self.split(flags).items()}, bool)

    def fix(self, fixed: Mapping[str, Array], start: Mapping[str, Array]) -> tuple[Array, Array]:
        """The start and the free entries once `start` and `fixed` values are put in. NaN fixes nothing."""
        values = {name: np.asarray(parameter.start, float) for name, parameter in self.parameters.items()}
        values |= {
            name: np.broadcast_to(np.asarray(value, float), choose(self.shapes, name, "parameter"))
            for name, value in start.items()
        }
        held = {name: np.zeros(shape, bool) for name, shape in self.shapes.items()}
        for name, value in fixed.items():
            if name not in values:
                raise InputError(f"Cannot fix {name!r}: the parameters that can be fixed are {listing(values)}.")
            value = np.broadcast_to(np.asarray(value, float), self.shapes[name])
            held[name] = ~np.isnan(value)
            values[name] = np.where(held[name], value, values[name])
            if isinstance(self.parameters[name], Simplex) and (held[name].any(-1) != held[name].all(-1)).any():
                raise InputError(f"Fix whole rows of the simplex {name!r}, or none of a row.")
        for name, parameter in self.parameters.items():
            if parameter.tied is not None and held[name].any():  # fixing one fixes all that are tied to it
                leaders = np.asarray(parameter._leaders())[held[name]]
                values[name].flat[leaders], held[name].flat[leaders] = values[name][held[name]], True
            (low, high), value = parameter._limits(), values[name]
            is_inside = (value >= low) & ((value <= high) | isinstance(parameter, Simplex))
            if not (np.isfinite(value) & is_inside).all():
                raise InputError(
                    f"The starting or fixed value of {name!r} is outside the range of its {type(parameter).__name__}."
                )
        with np.errstate(divide="ignore"):
            x, free = np.asarray(self.unconstrain(values)), np.asarray(self.free()) & ~self.join(held, bool)
        if (stuck := free & np.isinf(x)).any():
            raise InputError(
                f"{self.labels()[stuck.argmax()]} starts on its bound, which it cannot leave. Start inside."
            )
        return x, free

    def labels(self) -> list[str]:
        """A name for each entry, such as "z" or "key[2, 5]"."""
        return [
            f"{name}[{', '.join(index)}]" if shape else name
            for name, shape in self.shapes.items()
            for index in itertools.product(*(map(str, range(size)) for size in shape))
        ]
