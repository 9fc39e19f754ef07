"""Catch curves from arrays: any number of them, vectorised, in chunks of bounded memory."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fishlik import limits
from fishlik.arguments import as_annotated
from fishlik.engine import Z95, Array, Batching, map_rows, namespace, run_batch, take
from fishlik.errors import InputError, argument, choose
from fishlik.mortality._catalogue import CURVES
from fishlik.mortality._curve import STATUS_TEXT, Curve, Estimator, Options, Status, is_whole, last_true
from fishlik.mortality._first_age import RULES
from fishlik.mortality._regression import TRUNCATIONS
from fishlik.mortality._samples import Samples
from fishlik.mortality._window import NOTE_TEXT, Note, Window, cut

_CPU_CHUNK_CELLS = 150_000  # counts, whose working arrays then stay in a core's cache
_WORTH_COMPILING = 20_000  # fewer closed forms than this are done in NumPy before JAX would have compiled them


@as_annotated
def catch_curves(
    counts: Array,
    *,
    method: str = "chapman-robson",
    youngest_age: int = 0,
    first_age: str | int | None = None,
    last_age: int | None = None,
    plus_group: int | None = None,
    truncation: str = "RG",
    dispersion: str = "nelson",
    sample_size: Array = None,
    haul_totals: Array = None,
    expand: str = "aged",
    haul_se: str = "jackknife",
    recruitment_sd: float | None = None,
) -> pd.DataFrame:
    """Estimate Z for each row of an array: the entry point for simulations. The options are those of `catch_curve`.

    `counts` is [curve, age], from `youngest_age`, with NaN where a count is unknown. For a survey it is
    [curve, haul, age], and `haul_totals` is [curve, haul]. Returns a row a curve, and neither warns nor raises for one
    that fails: see its `status` and `note`.
    """
    samples = Samples.checked(counts, _age(youngest_age, "youngest age"), sample_size, haul_totals, expand)
    ages: dict[str, Any] = {"first_age": first_age, "last_age": last_age, "plus_group": plus_group}
    return fit_samples(samples, method, Options(dispersion, truncation, haul_se, recruitment_sd), **ages)


def fit_samples(
    samples: Samples,
    method: str,
    options: Options,
    *,
    first_age: str | int | None,
    last_age: int | None,
    plus_group: int | None,
) -> pd.DataFrame:
    estimator = choose(CURVES, method, "method")
    if estimator.with_plus_group and plus_group is not None:
        estimator = estimator.with_plus_group
    for value, allowed, what in [
        (options.truncation, TRUNCATIONS, "truncation"),
        (options.dispersion, ("nelson", "smith", "none"), "dispersion"),
        (samples.expand, ("aged", "caught"), "expansion"),
        (options.haul_se, ("jackknife", "ratio"), "haul standard error"),
    ]:
        choose(dict.fromkeys(allowed), value, what)
    window = _window(estimator.first_age if first_age is None else first_age, last_age, plus_group)
    if estimator.needs_hauls and samples.counts.ndim < 3:
        raise InputError(
            f"The {method} method needs to know each fish's haul. Name its column with {argument('haul')}."
        )
    if (recruitment_sd := options.recruitment_sd) is not None and not 0 <= recruitment_sd <= 5:
        raise InputError(f"The recruitment SD is on the log scale, from 0 to 5, not {recruitment_sd}.")
    size = len(samples.counts)

    def fit(rows: np.ndarray) -> dict[str, np.ndarray]:
        return _fit(samples, rows, window, estimator, options, size)

    # Curves of like length share a chunk, so that short ones are not padded to the longest.
    cells_per_curve = samples.counts[0].size + samples.youngest_age
    cpu_chunk = 2 ** int(np.log2(max(_CPU_CHUNK_CELLS / cells_per_curve, 1)))
    order = samples.by_oldest_age(cpu_chunk) if size > cpu_chunk else np.arange(size)
    groups = [(order, 8 * cells_per_curve)] if size else []
    columns: dict[str, np.ndarray] = {}
    for rows, part in run_batch(fit, np.asarray, groups, cpu_chunk=cpu_chunk, title=f"Fitting {method} curves"):
        for name, values in part.items():
            if name not in columns:
                columns[name] = np.full(size, np.nan)
            columns[name][rows] = values
    return _table(method, columns, estimator)


def _age(value: Any, what: str) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.number)
        or float(value) % 1
        or not 0 <= value <= limits.AGE
    ):
        raise InputError(f"The {what} must be a whole number from 0 to {limits.AGE}, not {value!r}.")
    return int(value)


def _window(first_age: str | int, last_age: int | None, plus_group: int | None) -> Window:
    if isinstance(first_age, str) and not first_age.isdigit():
        choose(RULES, first_age, "first age, which may also be a number:")
    else:
        first_age = _age(int(first_age) if isinstance(first_age, str) else first_age, "first age")
    last_age = None if last_age is None else _age(last_age, "last age")
    if isinstance(first_age, int) and last_age is not None and last_age <= first_age:
        raise InputError(f"The last age ({last_age}) must be above the first ({first_age}).")
    return Window(first_age, last_age, None if plus_group is None else _age(plus_group, "plus group"))


def _fit(
    samples: Samples, rows: np.ndarray, window: Window, estimator: Estimator, options: Options, size: int
) -> dict[str, np.ndarray]:
    hauls = samples.weighted(rows)
    cuts = cut(
        hauls.sum(1), np.nan_to_num(hauls) if estimator.needs_hauls else None, window, estimator, samples.is_sample
    )
    if samples.variance_ratio is not None:
        ages = np.minimum(cuts.first_age[:, None] + cuts.curves.ages.astype(int), samples.variance_ratio.shape[1] - 1)
        cuts.curves = cuts.curves._replace(variance_ratio=np.take_along_axis(samples.variance_ratio[rows], ages, 1))
    columns = {name: np.full(len(rows), np.nan) for name in ("z", "se", "dispersion", "df", "intercept", "last_age")}
    columns |= {
        "status": cuts.status,
        "notes": cuts.notes,
        "n": cuts.curves.counts.sum(1) + cuts.curves.tail * estimator.takes_plus_group,
    }
    is_fit = cuts.status == Status.OK
    has_gaps = ~is_whole(cuts.curves) & (estimator.with_gaps is not None)
    for chosen, fitter in [(is_fit & ~has_gaps, estimator), (is_fit & has_gaps, estimator.with_gaps)]:
        if fitter is None or not chosen.any():
            continue
        curves, function = cuts.curves if chosen.all() else take(cuts.curves, chosen), _columns_of(fitter, options)
        if fitter.is_closed_form and size < _WORTH_COMPILING:
            with np.errstate(all="ignore"):
                fitted = function(curves)
        else:
            fitted = map_rows(function, curves, batching=Batching(fitter.cpu_width, size))
        for name, values in fitted.items():
            columns.setdefault(name, np.full(len(rows), np.nan))[chosen] = values
    for name in columns.keys() & {"last_age", "age_50", "age_95"}:  # estimators count ages from the first
        columns[name] += cuts.first_age
    has_no_value = (columns["status"] == Status.OK) & ~np.isfinite(columns["z"] + columns["se"])
    columns["status"][has_no_value] = Status.NOT_CONVERGED
    for name in columns.keys() - {"status", "notes", "n"}:
        columns[name][columns["status"] != Status.OK] = np.nan
    return columns | {"first_age": np.where(cuts.status == Status.NO_FISH, np.nan, cuts.first_age)}


@functools.lru_cache(maxsize=128)
def _columns_of(estimator: Estimator, options: Options) -> Callable[[Curve], dict[str, Array]]:
    """One function for each pair, so that it is compiled once."""

    def columns(curve: Curve) -> dict[str, Array]:
        xp, fitted = namespace(curve.counts), estimator.estimate(curve, options)._asdict()
        used, extras = fitted.pop("used"), fitted.pop("extras") or {}
        last = last_true(curve.counts > 0 if used is None else used)
        n = (curve.counts * (True if used is None else used)).sum(-1)
        if estimator.takes_plus_group:
            last, n = xp.where(curve.tail > 0, curve.tail_age, last), n + curve.tail
        return {
            name: xp.asarray(value, float) for name, value in (fitted | extras | {"last_age": last, "n": n}).items()
        }

    return columns


def _table(method: str, columns: dict[str, np.ndarray], estimator: Estimator) -> pd.DataFrame:
    z, se, df = columns.pop("z"), columns.pop("se"), columns.pop("df")
    quantile = np.full(len(z), Z95)
    if (is_t := np.isfinite(df)).any():
        from scipy.special import stdtrit

        codes, distinct = pd.factorize(df[is_t])
        quantile[is_t] = stdtrit(distinct, 0.975)[codes]
        columns["df"] = df
    lower, upper = z - quantile * se, z + quantile * se
    if estimator.has_log_interval:
        factor = np.exp(np.minimum(quantile * se / z, 50))
        lower, upper = z / factor, z * factor
    is_thin = np.isfinite(z) & (columns.get("effective_n", columns["n"]) < 10) & estimator.needs_counts
    notes = columns.pop("notes").astype(int) | (z < 0) * int(Note.RISING) | is_thin * int(Note.THIN)
    note_texts = ["; ".join(text for note, text in NOTE_TEXT.items() if note & code) for code in range(2 ** len(Note))]
    table = {
        "method": pd.Categorical.from_codes(np.zeros(len(z), np.int8), [method]),
        "z": z,
        "se": se,
        "lower": lower,
        "upper": upper,
        "first_age": _whole(columns.pop("first_age")),
        **{name: columns.pop(name) for name in ("n", "dispersion")},
        "status": pd.Categorical.from_codes(columns.pop("status").astype(np.int8), list(STATUS_TEXT.values())),
        "last_age": _whole(columns.pop("last_age")),
    }
    with np.errstate(over="ignore"):
        survival, least, most = np.exp(-z), np.exp(-upper), np.exp(-lower)
    table |= {"survival": survival, "survival_lower": least, "survival_upper": most}
    table |= {"annual_mortality": 1 - survival, "annual_mortality_lower": 1 - most, "annual_mortality_upper": 1 - least}
    return pd.DataFrame(
        table | dict(sorted(columns.items())) | {"note": pd.Categorical.from_codes(notes, note_texts)}, copy=False
    )


def _whole(values: np.ndarray) -> pd.arrays.IntegerArray:
    return pd.arrays.IntegerArray(np.nan_to_num(values).astype(np.int64), np.isnan(values))
