"""The types of parameter that a `Model` declares, and the flat, unconstrained vector that solvers see.

Each type maps an unconstrained `x` to a `value` in its range, and back. `Layout` does that for all of a model's
parameters at once. The methods work on both NumPy and JAX arrays.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from fishlik.engine._arrays import Z95, Array, divide, namespace, normalize, weighted_log
from fishlik.errors import InputError, choose, listing

Values: TypeAlias = dict[str, Array]

# A parameter is checked for being at its boundary once it is this far toward a limit, on the unconstrained scale.
# That is about seven times nearer to the limit than its start was.
_FAR = 2.0


@dataclass(frozen=True, eq=False)
class Real:
    """A parameter that may take any value.

    Args:
        start: The starting value, which also gives the parameter its shape.
        dims: A name for each axis, for ArviZ.
        held: True for entries that keep their starting value.
        tied: A label for each entry. Entries with the same label are estimated as one.

    Examples:
        >>> year_effects = fl.Real(np.zeros(3), dims=("year",), held=[True, False, False])
    """

    start: Array = 0.0
    _: KW_ONLY
    dims: tuple[str, ...] = ()
    held: Array = False
    tied: Array = None

    def _constrain(self, x: Array) -> Array:
        """The parameter's value at the unconstrained `x`."""
        return x

    def _unconstrain(self, value: Array) -> Array:
        return value

    def _concrete(self) -> Self:
        """The same parameter with NumPy arrays in place of JAX's, which would be rounded outside double precision."""
        arrays = {name: np.asarray(value) for name, value in vars(self).items() if name != "dims" and value is not None}
        return type(self)(**arrays, dims=self.dims)

    def _free(self) -> Array:
        """Which entries are estimated. Of those that are tied together, only the first is."""
        xp = namespace(self.held, self.tied)
        free = ~xp.broadcast_to(xp.asarray(self.held), np.shape(self.start))
        if self.tied is None:
            return free
        is_leader = self._leaders() == np.arange(free.size).reshape(free.shape)
        return free & is_leader

    def _leaders(self) -> Array:
        """For each entry, the flat index of the first that it is tied to."""
        xp = namespace(self.tied)
        shape = np.shape(self.start)
        labels = xp.broadcast_to(xp.asarray(self.tied), shape).ravel()
        order = xp.argsort(labels, stable=True)
        return order[xp.searchsorted(labels[order], labels)].reshape(shape)

    def _tie(self, x: Array) -> Array:
        """Give each tied entry the value of the first one that it is tied to."""
        return x if self.tied is None else namespace(x, self.tied).ravel(x)[self._leaders()]

    def _limits(self) -> tuple[Array, Array]:
        return -np.inf, np.inf

    def _past_usual(self, x: Array) -> Array:
        """How far the unconstrained `x` has gone beyond its usual range, toward a limit. Negative if it has not."""
        return np.full(np.shape(x), -1.0)

    def _log_slope(self, value: Array) -> Array:
        """The log of the derivative of `_constrain`, which a sampler adds to the log-density."""
        return 0.0 * value

    def _interval(self, value: Array, reach: Array) -> tuple[Array, Array]:
        """A Wald interval that respects the constraint; `reach` is the quantile times the standard error."""
        return value - reach, value + reach


@dataclass(frozen=True, eq=False)
class Bounded(Real):
    """A parameter between two limits. It is fitted as a logit, or as a logarithm if one limit is infinite.

    Args:
        start: The starting value, strictly between the limits. It gives the parameter its shape.
        lower: The lower limit, as a number or one for each entry.
        upper: The upper limit, likewise.
        dims, held, tied: As for `Real`.

    Examples:
        >>> correlation = fl.Bounded(0.0, lower=-1, upper=1)
    """

    start: Array = 0.5
    lower: Array = 0.0
    upper: Array = 1.0

    def _ends(self, xp: Any) -> tuple[Array, Array, Array, Array]:
        """Whether each limit is finite, and the two limits with zero in place of an infinite one."""
        has_lower = xp.isfinite(self.lower)
        has_upper = xp.isfinite(self.upper)
        return has_lower, has_upper, xp.where(has_lower, self.lower, 0.0), xp.where(has_upper, self.upper, 0.0)

    def _constrain(self, x: Array) -> Array:
        xp = namespace(x, self.lower, self.upper)
        has_lower, has_upper, lower, upper = self._ends(xp)
        direction = 1.0 * has_lower - has_upper  # 1 with only a lower limit, -1 with only an upper one, and otherwise 0
        distance = xp.exp(x * direction)
        between = lower + (upper - lower) * xp.exp(-xp.logaddexp(0.0, -x))
        with_lower = xp.where(has_upper, between, lower + distance)
        without_lower = xp.where(has_upper, upper - distance, x)
        return xp.where(has_lower, with_lower, without_lower)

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
            x = self._unconstrain(value)
            reach = np.where(reach == 0, 0.0, reach / np.exp(self._log_slope(value)))
            return self._constrain(x - reach), self._constrain(x + reach)


class _AboveZero(Real):
    """What `Positive`, `Scale` and `Simplex` share: a lower limit of zero, and sampling on the log scale."""

    def _limits(self) -> tuple[Array, Array]:
        return 0.0, np.inf

    def _log_slope(self, value: Array) -> Array:
        return weighted_log(1.0 * (value > 0), value)


@dataclass(frozen=True, eq=False)
class Positive(_AboveZero):
    """A parameter above zero, fitted as its logarithm.

    Args:
        start: The starting value, above zero. It gives the parameter its shape.
        dims, held, tied: As for `Real`.

    Examples:
        >>> total_mortality = fl.Positive(0.3)
    """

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
    """A standard deviation that may be zero. The likelihood must be the same with its sign changed.

    That holds when it multiplies standard normal random effects. Zero is then an ordinary maximum and not a limit.

    Args:
        start: The starting value, zero or more. It gives the parameter its shape.
        dims, held, tied: As for `Real`.

    Examples:
        >>> parameters = {"sd": fl.Scale(0.5), "standardised_effects": fl.Real(np.zeros(10))}
    """

    start: Array = 1.0

    def _constrain(self, x: Array) -> Array:
        return namespace(x).where(x < 0, -x, x)

    def _interval(self, value: Array, reach: Array) -> tuple[Array, Array]:
        return np.maximum(value - reach, 0.0), value + reach


@dataclass(frozen=True, eq=False)
class Simplex(_AboveZero):
    """Proportions that sum to one along the last axis. They are fitted as log-ratios to the largest at the start.

    Args:
        start: The starting proportions, which are scaled to sum to one. They give the parameter its shape.
        dims: As for `Real`.
        held: True for rows that keep their starting values. Hold whole rows.
        mask: False for entries that are always zero.

    Raises:
        InputError: If `tied` is given.

    Examples:
        >>> proportions_at_age = fl.Simplex(np.ones((3, 8)), dims=("year", "age"))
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

    It adds half an observation where Clopper and Pearson's adds one, and so is not conservative. Near zero it covers
    better than an interval on the logit scale, whose lower end is too high. Where `se` is zero the size is `sample`.
    """
    from scipy.special import betaincinv

    effective_size = divide(proportion * (1 - proportion), se**2)
    # The limits on the size and the counts keep the beta distribution's quantiles defined.
    size = np.minimum(np.where(se < 1e-9, sample, effective_size), 1e12)
    hits = np.maximum(size * proportion, 1e-9)
    misses = np.maximum(size * (1 - proportion), 1e-9)
    estimate = np.where(np.isnan(se), np.nan, proportion)
    lower = np.minimum(betaincinv(hits, misses + 0.5, 0.025), estimate)
    upper = np.maximum(betaincinv(hits + 0.5, misses, 0.975), estimate)
    return np.where(size > 0, lower, estimate), np.where(size > 0, upper, estimate)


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
        self.places: dict[str, slice] = {}
        self.size = 0
        for name, shape in self.shapes.items():
            self.places[name] = slice(self.size, self.size + math.prod(shape))
            self.size = self.places[name].stop

    def split(self, x: Array) -> Values:
        """Cut a vector into an array for each parameter. One `split` has a faster gradient than many slices."""
        parts = namespace(x).split(x, [place.stop for place in self.places.values()])
        return {name: part.reshape(shape) for (name, shape), part in zip(self.shapes.items(), parts, strict=False)}

    def join(self, parts: Mapping[str, Array], dtype: type = float) -> Array:
        """The reverse of `split`."""
        xp = namespace(*parts.values())
        return xp.concatenate([xp.zeros(0, dtype), *(xp.asarray(parts[name], dtype).ravel() for name in self.places)])

    def constrain(self, x: Array) -> Values:
        """The parameters by name, on their natural scales, from the unconstrained vector."""
        parts = self.split(x)
        return {name: parameter._constrain(parameter._tie(parts[name])) for name, parameter in self.parameters.items()}

    def unconstrain(self, values: Mapping[str, Array]) -> Array:
        """The reverse of `constrain`."""
        parts = {}
        for name, parameter in self.parameters.items():
            value = namespace(values[name]).asarray(values[name])
            parts[name] = parameter._unconstrain(value)
        return self.join(parts)

    def start(self) -> Array:
        """The unconstrained vector at the declared starts."""
        return self.unconstrain({name: parameter.start for name, parameter in self.parameters.items()})

    def free(self) -> Array:
        """Which entries of the vector are estimated."""
        return self.join({name: parameter._free() for name, parameter in self.parameters.items()}, bool)

    def past_usual(self, x: Array) -> Array:
        """For each entry, how far it has gone beyond its usual range, toward a limit. Zero if it has not."""
        with np.errstate(all="ignore"):  # an entry may be held on its limit, where `x` is infinite
            parts = {name: self.parameters[name]._past_usual(part) for name, part in self.split(x).items()}
            distances = self.join(parts)
        return namespace(distances).where(distances > 0, distances, 0.0)

    def with_ties(self, flags: Array) -> Array:
        """The same flags, with each tied entry taking that of the entry which stands for it."""
        return self.join({name: self.parameters[name]._tie(part) for name, part in self.split(flags).items()}, bool)

    def fix(self, fixed: Mapping[str, Array], start: Mapping[str, Array]) -> tuple[Array, Array]:
        """The starting vector and its free entries, once `start` and `fixed` values are put in. NaN fixes nothing."""
        values, held = self._with_given_values(fixed, start)
        for name, parameter in self.parameters.items():
            if parameter.tied is not None and held[name].any():  # fixing one fixes all that are tied to it
                leaders = np.asarray(parameter._leaders())[held[name]]
                values[name].flat[leaders] = values[name][held[name]]
                held[name].flat[leaders] = True
            _check_range(name, parameter, values[name])
        with np.errstate(divide="ignore"):
            x = np.asarray(self.unconstrain(values))
            free = np.asarray(self.free()) & ~self.join(held, bool)
        is_stuck = free & np.isinf(x)
        if is_stuck.any():
            label = self.labels()[is_stuck.argmax()]
            raise InputError(f"{label} starts on its bound, which it cannot leave. Start inside.")
        return x, free

    def _with_given_values(self, fixed: Mapping[str, Array], start: Mapping[str, Array]) -> tuple[Values, Values]:
        """Each parameter's first value, and which of its entries are fixed."""
        values = {name: np.asarray(parameter.start, float) for name, parameter in self.parameters.items()}
        for name, value in start.items():
            values[name] = np.broadcast_to(np.asarray(value, float), choose(self.shapes, name, "parameter"))
        held = {name: np.zeros(shape, bool) for name, shape in self.shapes.items()}
        for name, value in fixed.items():
            if name not in values:
                raise InputError(f"Cannot fix {name!r}: the parameters that can be fixed are {listing(values)}.")
            value = np.broadcast_to(np.asarray(value, float), self.shapes[name])
            held[name] = ~np.isnan(value)
            values[name] = np.where(held[name], value, values[name])
            if isinstance(self.parameters[name], Simplex) and (held[name].any(-1) != held[name].all(-1)).any():
                raise InputError(f"Fix whole rows of the simplex {name!r}, or none of a row.")
        return values, held

    def labels(self) -> list[str]:
        """A name for each entry, such as "z" or "key[2, 5]"."""
        return [
            f"{name}[{', '.join(index)}]" if shape else name
            for name, shape in self.shapes.items()
            for index in itertools.product(*(map(str, range(size)) for size in shape))
        ]


def _check_range(name: str, parameter: Real, value: np.ndarray) -> None:
    lower, upper = parameter._limits()
    is_inside = np.isfinite(value) & (value >= lower)
    if not isinstance(parameter, Simplex):  # whose values are scaled to sum to one, and so may start above it
        is_inside = is_inside & (value <= upper)
    if not is_inside.all():
        kind = type(parameter).__name__
        raise InputError(f"The starting or fixed value of {name!r} is outside the range of its {kind}.")
