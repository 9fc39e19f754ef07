"""A compiled program is found by what it computes, in memory and on disk."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import python

import fishlik as fl

WRAPPED = """
import functools, pandas as pd, fishlik as fl

table = pd.DataFrame({"age": range(6), "count": [200, 99, 50, 24, 12, 6]})
built_in = fl.catch_curve(table, "poisson", first_age=0).likelihood()

def with_prior(mean):
    @functools.wraps(fl.likelihoods.poisson)
    def loglik(params, data):
        return {"counts": fl.likelihoods.poisson(params, data), "prior": -((params["z"] - mean) / 1e-4) ** 2 / 2}
    return loglik

for loglik in LIKELIHOODS:
    print(round(float(fl.Model(loglik, built_in.model.parameters).fit(built_in.data).params["z"]), 2))
"""

MEAN = """
import numpy as np, fishlik as fl, warnings
warnings.simplefilter("error")
FIRST_LINE
model = fl.Model(lambda params, data: -(data["KEY"] - params["mean"]) ** 2, {"mean": fl.Real()})
print(round(float(model.fit({"KEY": np.arange(5.0)}).params["mean"]), 6))
"""


def run(code, folder):
    return python(code, env=os.environ | {"FISHLIK_CACHE": str(folder)}).stdout.split()


def mean_of(key, folder, first_line=""):
    return run(MEAN.replace("KEY", key).replace("FIRST_LINE", first_line), folder)


@pytest.mark.slow
def test_a_wrapped_likelihood_is_not_taken_for_the_one_whose_name_it_has(tmp_path):
    assert run(WRAPPED.replace("LIKELIHOODS", "[with_prior(0.2), with_prior(0.4)]"), tmp_path) == ["0.2", "0.4"]
    plain = run(WRAPPED.replace("LIKELIHOODS", "[fl.likelihoods.poisson]"), tmp_path)
    assert float(plain[0]) == pytest.approx(np.log(2), abs=0.06)


@pytest.mark.slow
def test_renaming_a_data_key_with_the_user_s_cache_on_spoils_no_later_run(tmp_path):
    for key in ("y", "renamed", "renamed"):
        assert mean_of(key, tmp_path, "fl.use_compilation_cache()") == ["2.0"]
    assert mean_of("renamed", tmp_path) == ["2.0"]


def test_a_damaged_entry_is_replaced(tmp_path):
    mean_of("y", tmp_path)
    entries = list(tmp_path.glob("*/jit_*"))
    for entry in entries:
        entry.write_bytes(b"damaged")
    assert mean_of("y", tmp_path) == ["2.0"]
    assert entries
    assert all(entry.read_bytes() != b"damaged" for entry in entries)


AGES = np.arange(8)
COUNTS = 1000 * np.exp(-0.7 * AGES)


def model_that_reads(setting):
    def loglik(params, counts):
        mean = params["first"] * jnp.exp(-(params["fishing"] + setting["natural"]) * AGES)
        return counts * jnp.log(mean) - mean

    return fl.Model(loglik, {"first": fl.Positive(900.0), "fishing": fl.Real(0.3)})


@pytest.mark.parametrize("form", [float, lambda value: np.full(8, value)], ids=["number", "array"])
def test_each_fit_sees_the_present_value_of_a_global(form):
    setting = {}
    model = model_that_reads(setting)
    for natural in (0.1, 0.3, 0.1):
        setting["natural"] = form(natural)
        assert model.fit(COUNTS).params["fishing"] == pytest.approx(0.7 - natural)


def test_each_batch_sees_an_array_that_was_changed_in_place():
    setting = {"natural": np.zeros(8)}
    model = model_that_reads(setting)
    for natural in (0.1, 0.3):
        setting["natural"][:] = natural
        assert model.fit_many([COUNTS, COUNTS], starts=1).params["fishing"] == pytest.approx(0.7 - natural)


def test_an_earlier_fit_is_not_profiled_with_a_global_that_has_since_changed():
    setting = {"natural": 0.1}
    fit = model_that_reads(setting).fit(COUNTS)
    setting["natural"] = 0.3
    with pytest.raises(fl.FitError, match="changed"):
        fit.profile("fishing")


DECAY = {"rate": 0.0}


def decayed(numbers, _):
    return numbers * jnp.exp(-DECAY["rate"]), None


def test_a_global_is_seen_inside_a_function_that_jax_has_traced_before():
    model = fl.Model(lambda p, y: -((y - jax.lax.scan(decayed, p["first"], length=2)[0]) ** 2), {"first": fl.Real()})
    for rate in (0.2, 1.0):
        DECAY["rate"] = rate
        assert model.fit(np.ones(())).params["first"] == pytest.approx(np.exp(2 * rate))


def test_a_batch_sees_a_global_that_only_its_longer_data_sets_read():
    weights = np.ones(6)
    model = fl.Model(lambda p, y: -((y - p["mean"] * weights[: len(y)]) ** 2).sum(), {"mean": fl.Real()})
    datasets = [np.ones(3), np.ones(6)]
    model.fit_many(datasets, starts=1)
    weights[3:] = 5
    assert model.fit_many(datasets, starts=1).params["mean"] == pytest.approx([1, 18 / 78])
