"""What a fit does when it is given no options."""

import jax.numpy as jnp
import numpy as np
import pytest

import fishlik as fl

ONE_MAXIMUM = fl.Model(lambda params, y: -jnp.square(y - params["a"]) / 2, {"a": fl.Real()})


def two_maxima(start):
    """Maxima near -1 and 1, of which the second is the higher."""
    return fl.Model(lambda params, y: y * params["a"] - 20 * (params["a"] ** 2 - 1) ** 2, {"a": fl.Real(start)})


def test_the_search_stops_once_three_starts_agree():
    assert ONE_MAXIMUM.fit(np.arange(4.0)).maxima.times_found.tolist() == [3]


@pytest.mark.parametrize("seed", range(4))
def test_the_search_goes_on_to_the_better_maximum_when_three_starts_disagree(seed):
    fit = two_maxima(-0.8).fit(np.ones(()), seed=seed)
    assert fit.params["a"] > 0.9
    assert fit.maxima.times_found.sum() == 8


def test_each_search_in_a_batch_stops_early_only_if_three_starts_agree():
    batch = two_maxima(-0.8).fit_many([np.ones(()), np.full((), 200.0)])
    assert (batch.params["a"] > 0.9).all()
    assert [batch[row].maxima.times_found.sum() for row in range(2)] == [8, 3]


def test_many_parameters_get_the_least_squares_answer_and_its_errors():
    random = np.random.default_rng(0)
    data = {"x": random.normal(size=(300, 60)), "y": random.normal(size=300)}
    model = fl.Model(lambda params, d: -jnp.square(d["y"] - d["x"] @ params["b"]) / 2, {"b": fl.Real(np.zeros(60))})
    fit = model.fit(data)
    assert fit.params["b"] == pytest.approx(np.linalg.lstsq(data["x"], data["y"])[0], abs=1e-7)
    assert fit.se["b"] == pytest.approx(np.sqrt(np.diag(np.linalg.inv(data["x"].T @ data["x"]))))


def test_a_derived_interval_on_the_log_scale_is_that_of_the_logarithm():
    row = ONE_MAXIMUM.fit(np.arange(4.0)).derived(lambda params: jnp.exp(params["a"]), log=True).iloc[0]
    assert [row.lower, row.upper] == pytest.approx(np.exp(1.5 + 1.959964 * np.array([-0.5, 0.5])), rel=1e-5)


def test_more_starts_reach_a_more_distant_maximum():
    model = fl.Model(lambda params, y: -jnp.log1p(10 * (y - params["centre"]) ** 2), {"centre": fl.Real()})
    assert model.fit(np.repeat([0.0, 3.0], [6, 12]), starts=64).params["centre"] > 2.9


def test_a_batch_names_the_data_set_that_has_an_index_past_the_end():
    model = fl.Model(lambda p, data: -((data["y"] - p["mean"][data["group"]]) ** 2), {"mean": fl.Real(np.zeros(2))})
    datasets = [{"y": np.arange(4.0), "group": np.array(group)} for group in ([0, 0, 1, 1], [0, 1, 2, 2])]
    with pytest.warns(fl.FishlikWarning, match="for data set 1"):
        model.fit_many(datasets, starts=1)
