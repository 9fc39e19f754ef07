"""Fit any number of catch curves from arrays, in chunks that limit the memory used.

`catch_curves` is the public function for arrays. `catch_curve` reads a table and then calls `fit_samples` here. For
each chunk, the counts are weighted (`_samples.py`), cut to the ages to be fitted (`_window.py`), and passed to the
estimator. The intervals are added at the end.
"""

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
from fishlik.mortality._curve import (
    DISPERSIONS,
    STATUS_TEXT,
    Curve,
    Estimator,
    Options,
    Status,
    has_every_age,
    last_true,
)
from fishlik.mortality._first_age import RULES
from fishlik.mortality._heincke import HAUL_VARIANCES
from fishlik.mortality._regression import TRUNCATIONS
from fishlik.mortality._samples import EXPANSIONS, Samples
from fishlik.mortality._window import NOTE_TEXT, Note, Window, cut

Columns = dict[str, np.ndarray]  # columns of the table of results, with a value for each curve

_CPU_CHUNK_CELLS = 150_000  # counts in a chunk: few enough for the working arrays to stay in a core's cache
_WORTH_COMPILING = 20_000  # curves. With fewer, NumPy finishes a closed form before JAX could compile it
_BYTES_PER_COUNT = 8
_LARGEST_RECRUITMENT_SD = 5
_FEWEST_FISH = 10  # a curve with fewer gets `Note.THIN`
_LARGEST_LOG_FACTOR = 50  # limits an interval on the log scale, so that its ends do not overflow
_AGE_COLUMNS = {"last_age", "age_50", "age_95"}  # estimators count these from the first age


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
    """Estimate total mortality Z for each row of an array of counts at age.

    This is the fast form of `catch_curve`, for simulations. A curve that cannot be fitted causes no warning and no
    error, so check the `status` and `note` columns.

    Args:
        counts: Numbers of fish as [curve, age], or as [curve, haul, age] for a survey. NaN is an unknown count.
        method: The name of one estimator, as for `catch_curve`. "jensen" and "survey" need counts by haul.
        youngest_age: The age of the first column of `counts`.
        first_age: The first age to fit, or a rule for it: "peak", "peak+1", "z-test", "chi-square" or "youngest". By
            default, the method's usual rule.
        last_age: The last age to fit. Older fish are left out, and the fit allows for that.
        plus_group: Fish of this age and older form one group.
        truncation: Which of the older ages the regressions use: "RG", "R1", "R1'" or "R1''", as for `catch_curve`.
        dispersion: The correction for overdispersion: "nelson", "smith" or "none", as for `catch_curve`.
        sample_size: The number of fish aged, if the counts are rates or raised numbers: one number, or one per curve.
        haul_totals: [curve, haul]: each haul's total catch in numbers, by which its ages are weighted.
        expand: With `haul_totals`, scale the weighted counts to the number of fish "aged" or the number "caught".
        haul_se: The standard error of the "jensen" method: "jackknife" or "ratio".
        recruitment_sd: The SD of log recruitment, for the "survey" method. By default it is estimated.

    Returns:
        One row per curve. It has `z`, its `se`, the 95% interval from `lower` to `upper`, `first_age`, `last_age`, the
        number of fish used `n`, `dispersion`, `intercept`, and `survival` and `annual_mortality` with their intervals.
        `status` is "ok", or says why there is no estimate. `note` gives any reason to doubt it. Some methods add
        columns, such as `sigma` and `aic`.

    Raises:
        InputError: If an option is not valid, an array has the wrong shape, or a count is negative or infinite.

    Examples:
        >>> counts = np.array([[120, 70, 35, 20, 8, 4], [200, 75, 30, 9, 4, 1]])
        >>> fl.catch_curves(counts, youngest_age=2, first_age=2).z.round(2).tolist()
        [0.7, 1.0]

    References:
        Smith, M. W. et al. 2012. Recommendations for catch-curve analysis. North American Journal of Fisheries
        Management 32: 956-967. `catch_curve` lists the sources of the other methods.
    """
    samples = Samples.checked(counts, _checked_age(youngest_age, "youngest age"), sample_size, haul_totals, expand)
    options = Options(dispersion, truncation, haul_se, recruitment_sd)
    return fit_samples(samples, method, options, first_age=first_age, last_age=last_age, plus_group=plus_group)


def fit_samples(
    samples: Samples,
    method: str,
    options: Options,
    *,
    first_age: str | int | None,
    last_age: int | None,
    plus_group: int | None,
) -> pd.DataFrame:
    """Check the options, fit every curve, and return the table that `catch_curves` describes."""
    estimator = choose(CURVES, method, "method")
    if estimator.with_plus_group and plus_group is not None:
        estimator = estimator.with_plus_group
    choose(TRUNCATIONS, options.truncation, "truncation")
    choose(dict.fromkeys(DISPERSIONS), options.dispersion, "dispersion")
    choose(dict.fromkeys(EXPANSIONS), samples.expand, "expansion")
    choose(HAUL_VARIANCES, options.haul_se, "haul standard error")
    window = _checked_window(estimator.first_age if first_age is None else first_age, last_age, plus_group)
    if estimator.needs_hauls and samples.counts.ndim < 3:
        raise InputError(
            f"The {method} method needs to know each fish's haul. Name its column with {argument('haul')}."
        )
    if options.recruitment_sd is not None and not 0 <= options.recruitment_sd <= _LARGEST_RECRUITMENT_SD:
        raise InputError(
            f"The recruitment SD is on the log scale, from 0 to {_LARGEST_RECRUITMENT_SD}, not "
            f"{options.recruitment_sd}."
        )
    columns = _fit_in_chunks(samples, window, estimator, options, title=f"Fitting {method} curves")
    return _table(method, columns, estimator)


def _checked_age(value: Any, name: str) -> int:
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not (is_number and float(value).is_integer() and 0 <= value <= limits.AGE):
        raise InputError(f"The {name} must be a whole number from 0 to {limits.AGE}, not {value!r}.")
    return int(value)


def _checked_window(first_age: str | int, last_age: int | None, plus_group: int | None) -> Window:
    if isinstance(first_age, str) and first_age.isdigit():
        first_age = int(first_age)
    if isinstance(first_age, str):
        choose(RULES, first_age, "first age, which may also be a number:")
    else:
        first_age = _checked_age(first_age, "first age")
    if last_age is not None:
        last_age = _checked_age(last_age, "last age")
        if isinstance(first_age, int) and last_age <= first_age:
            raise InputError(f"The last age ({last_age}) must be above the first ({first_age}).")
    if plus_group is not None:
        plus_group = _checked_age(plus_group, "plus group")
    return Window(first_age, last_age, plus_group)


def _fit_in_chunks(samples: Samples, window: Window, estimator: Estimator, options: Options, title: str) -> Columns:
    """Fit all the curves, a chunk at a time. `title` labels the progress of a long run."""
    n_curves = len(samples.counts)
    cells_per_curve = samples.counts[0].size + samples.youngest_age
    most_curves = max(_CPU_CHUNK_CELLS / cells_per_curve, 1)
    chunk_size = 2 ** int(np.log2(most_curves))  # rounded down to a power of two

    # Curves of similar length share a chunk, so that short ones are not padded to the longest.
    order = samples.order_by_oldest_age(chunk_size) if n_curves > chunk_size else np.arange(n_curves)
    groups = [(order, _BYTES_PER_COUNT * cells_per_curve)]

    def fit(rows: np.ndarray) -> Columns:
        return _fit_chunk(samples, rows, window, estimator, options)

    columns: Columns = {}
    for rows, chunk in run_batch(fit, np.asarray, groups, cpu_chunk=chunk_size, title=title):
        _fill_rows(columns, rows, chunk, n_curves)
    return columns


def _fill_rows(columns: Columns, rows: np.ndarray, part: Columns, n_rows: int) -> None:
    """Write `part` into these rows of `columns`. A column that is new starts as `n_rows` of NaN."""
    for name, values in part.items():
        if name not in columns:
            columns[name] = np.full(n_rows, np.nan)
        columns[name][rows] = values


def _fit_chunk(samples: Samples, rows: np.ndarray, window: Window, estimator: Estimator, options: Options) -> Columns:
    """Fit the curves in these rows of the samples. A curve that fails has NaN for its estimates."""
    by_haul = samples.weighted(rows)
    hauls = np.nan_to_num(by_haul) if estimator.needs_hauls else None
    chunk = cut(by_haul.sum(1), hauls, window, estimator, samples.is_sample)
    curves = chunk.curves
    if samples.variance_ratio is not None:
        ages = np.minimum(chunk.first_age[:, None] + curves.ages.astype(int), samples.variance_ratio.shape[1] - 1)
        curves = curves._replace(variance_ratio=np.take_along_axis(samples.variance_ratio[rows], ages, 1))

    columns = {name: np.full(len(rows), np.nan) for name in ("z", "se", "dispersion", "df", "intercept", "last_age")}
    columns["status"] = chunk.status
    columns["notes"] = chunk.notes
    columns["n"] = curves.counts.sum(1)
    if estimator.takes_plus_group:
        columns["n"] += curves.tail

    can_be_fitted = chunk.status == Status.OK
    assignments = [(estimator, can_be_fitted)]
    if estimator.with_gaps is not None:
        is_complete = has_every_age(curves)
        assignments = [(estimator, can_be_fitted & is_complete), (estimator.with_gaps, can_be_fitted & ~is_complete)]
    for assigned_estimator, is_assigned in assignments:
        if is_assigned.any():
            assigned_curves = curves if is_assigned.all() else take(curves, is_assigned)
            estimates = _run_estimator(assigned_estimator, assigned_curves, options, len(samples.counts))
            _fill_rows(columns, is_assigned, estimates, len(rows))

    for name in columns.keys() & _AGE_COLUMNS:
        columns[name] += chunk.first_age
    has_no_value = (columns["status"] == Status.OK) & ~np.isfinite(columns["z"] + columns["se"])
    columns["status"][has_no_value] = Status.NOT_CONVERGED
    has_failed = columns["status"] != Status.OK
    for name in columns.keys() - {"status", "notes", "n"}:
        columns[name][has_failed] = np.nan
    columns["first_age"] = np.where(chunk.status == Status.NO_FISH, np.nan, chunk.first_age)
    return columns


def _run_estimator(estimator: Estimator, curves: Curve, options: Options, curves_in_batch: int) -> Columns:
    """Apply an estimator, in NumPy or compiled by JAX. `curves_in_batch` counts the curves of all the chunks."""
    estimate_columns = _columns_of(estimator, options)
    if estimator.is_closed_form and curves_in_batch < _WORTH_COMPILING:
        with np.errstate(all="ignore"):
            return estimate_columns(curves)
    return map_rows(estimate_columns, curves, batching=Batching(estimator.cpu_width, curves_in_batch))


@functools.lru_cache(maxsize=128)
def _columns_of(estimator: Estimator, options: Options) -> Callable[[Curve], dict[str, Array]]:
    """A function from a curve to its columns of the table. It is cached, so that JAX compiles it only once."""

    def columns(curve: Curve) -> dict[str, Array]:
        xp = namespace(curve.counts)
        fields = estimator.estimate(curve, options)._asdict()
        used = fields.pop("used")
        extras = fields.pop("extras") or {}
        if used is None:
            last_age = last_true(curve.counts > 0)
            n = curve.counts.sum(-1)
        else:
            last_age = last_true(used)
            n = (curve.counts * used).sum(-1)
        if estimator.takes_plus_group:
            last_age = xp.where(curve.tail > 0, curve.tail_age, last_age)
            n = n + curve.tail
        values = fields | extras | {"last_age": last_age, "n": n}
        return {name: xp.asarray(value, float) for name, value in values.items()}

    return columns


def _table(method: str, columns: Columns, estimator: Estimator) -> pd.DataFrame:
    """The table of results: the estimates, their intervals, and the status and notes in words."""
    z = columns["z"]
    lower, upper = _interval(z, columns["se"], columns["df"], estimator.has_log_interval)
    with np.errstate(over="ignore"):
        survival = np.exp(-z)
        survival_lower = np.exp(-upper)
        survival_upper = np.exp(-lower)
    table = {
        "method": pd.Categorical.from_codes(np.zeros(len(z), np.int8), [method]),
        "z": z,
        "se": columns["se"],
        "lower": lower,
        "upper": upper,
        "first_age": _nullable_integers(columns["first_age"]),
        "n": columns["n"],
        "dispersion": columns["dispersion"],
        "status": pd.Categorical.from_codes(columns["status"].astype(np.int8), list(STATUS_TEXT.values())),
        "last_age": _nullable_integers(columns["last_age"]),
        "survival": survival,
        "survival_lower": survival_lower,
        "survival_upper": survival_upper,
        "annual_mortality": 1 - survival,
        "annual_mortality_lower": 1 - survival_upper,
        "annual_mortality_upper": 1 - survival_lower,
    }
    other_names = columns.keys() - table.keys() - {"notes"}
    if not np.isfinite(columns["df"]).any():
        other_names.remove("df")
    for name in sorted(other_names):
        table[name] = columns[name]
    table["note"] = _notes_in_words(columns, estimator)
    return pd.DataFrame(table, copy=False)


def _interval(z: np.ndarray, se: np.ndarray, df: np.ndarray, is_on_log_scale: bool) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the 95% interval, from Student's t where `df` is finite, and from the normal elsewhere."""
    quantile = np.full(len(z), Z95)
    uses_t = np.isfinite(df)
    if uses_t.any():
        from scipy.special import stdtrit

        codes, distinct_df = pd.factorize(df[uses_t])  # the quantile is slow, so it is found once for each value
        quantile[uses_t] = stdtrit(distinct_df, 0.975)[codes]
    if is_on_log_scale:
        factor = np.exp(np.minimum(quantile * se / z, _LARGEST_LOG_FACTOR))
        return z / factor, z * factor
    return z - quantile * se, z + quantile * se


def _notes_in_words(columns: Columns, estimator: Estimator) -> pd.Categorical:
    """Each curve's notes, joined by "; ": those on its counts, and two more that depend on its estimate."""
    notes = columns["notes"].astype(int)
    notes[columns["z"] < 0] |= Note.RISING
    if estimator.needs_counts:
        fish = columns.get("effective_n", columns["n"])
        notes[np.isfinite(columns["z"]) & (fish < _FEWEST_FISH)] |= Note.THIN
    text_of_each_combination = [
        "; ".join(text for note, text in NOTE_TEXT.items() if note & flags) for flags in range(2 ** len(Note))
    ]
    return pd.Categorical.from_codes(notes, text_of_each_combination)


def _nullable_integers(values: np.ndarray) -> pd.arrays.IntegerArray:
    return pd.arrays.IntegerArray(np.nan_to_num(values).astype(np.int64), np.isnan(values))
