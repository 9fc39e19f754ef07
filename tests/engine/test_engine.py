import os
import signal
import sys
import threading
import time
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import python
from hypothesis import given, strategies as st
from jax.scipy import stats as jstats
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import fishlik as fl
from fishlik.engine._arrays import log_gamma


def normal(params, data):
    return jstats.norm.logpdf(data["y"], params["mean"], params["sd"])


NORMAL = fl.Model(normal, {"mean": fl.Real(), "sd": fl.Positive()})
MULTINOMIAL = fl.Model(
    lambda p, counts: special_xlogy(counts, p["p"]),
    lambda counts: {"p": fl.Simplex(np.ones(counts.shape), mask=counts > 0)},
)
Y = np.random.default_rng(0).normal(3, 2, 40)


def special_xlogy(counts, p):
    return counts * jnp.log(jnp.where(counts > 0, p, 1))


def one_way(params, data):
    u = params["u"]
    return {
        "y": jstats.norm.logpdf(data["y"], params["mean"] + params["between"] * u[:, None], params["within"]),
        "u": jstats.norm.logpdf(u),
    }


def one_way_parameters(data):
    return {"mean": fl.Real(), "between": fl.Scale(), "within": fl.Positive(), "u": fl.Real(np.zeros(len(data["y"])))}


@pytest.fixture(scope="module")
def fit():
    return NORMAL.fit(pd.DataFrame({"y": Y}))


@pytest.mark.parametrize("solver", ["newton", "lbfgs"])
def test_a_normal_sample_has_its_closed_form(solver):
    fit = NORMAL.fit({"y": Y}, solver=solver)
    assert (
        fit.converged
        and fit.status == "ok"
        and fit.aic == pytest.approx(4 - 2 * stats.norm.logpdf(Y, Y.mean(), Y.std()).sum())
    )
    assert fit.params == pytest.approx({"mean": Y.mean(), "sd": Y.std()})
    assert fit.se == pytest.approx({"mean": Y.std() / 40**0.5, "sd": Y.std() / 80**0.5}, rel=1e-5)


def test_fixed_parameters_and_derived_quantities(fit):
    held = NORMAL.fit({"y": Y}, fixed={"mean": 2.5})
    assert (
        held.params == pytest.approx({"mean": 2.5, "sd": np.sqrt(np.mean((Y - 2.5) ** 2))})
        and held.n_parameters == 1
        and held.se["mean"] == 0
    )
    cv = Y.std() / Y.mean()
    row = fit.derived(lambda p: {"cv": p["sd"] / p["mean"]}).loc["cv"]
    assert (row.estimate, row.se) == pytest.approx((cv, cv * np.sqrt((0.5 + cv**2) / 40)))


@given(
    st.lists(st.integers(0, 500), min_size=10, max_size=10).filter(
        lambda counts: min(sum(counts[:5]), sum(counts[5:])) > 0
    )
)
def test_a_masked_simplex_has_the_multinomial_s_closed_form(counts):
    counts = np.reshape(counts, (2, 5))
    fit, n = MULTINOMIAL.fit(counts, starts=1), counts.sum(1, keepdims=True)
    assert_allclose(fit.params["p"], counts / n, atol=1e-7)
    assert fit.n_parameters == (counts > 0).sum() - 2


def test_a_simplex_has_binomial_errors_and_profiles():
    fit = MULTINOMIAL.fit(np.array([3, 0, 10, 27]))
    p = np.array([3, 0, 10, 27]) / 40
    assert_allclose(fit.covariance(), (np.diag(p) - np.outer(p, p)) / 40, atol=1e-10)
    assert_allclose(
        fit.table().iloc[2][["lower", "upper"]], stats.binomtest(10, 40).proportion_ci(method="wilson"), atol=0.02
    )
    profile = fit.profile("p[0]")
    assert_allclose(
        stats.binom.logpmf(3, 40, 3 / 40) - stats.binom.logpmf(3, 40, [profile.lower, profile.upper]),
        1.920729,
        atol=1e-5,
    )


def test_restarts_find_the_higher_of_two_maxima():
    fit = fl.Model(lambda p, _: -((p["a"] ** 2 - 0.25) ** 2) * 40 + p["a"], {"a": fl.Real(-0.2)}).fit(starts=16)
    assert fit.params["a"] > 0 and len(fit.maxima) == 2 and fit.maxima.times_found.sum() == 16


def test_profiles_match_the_likelihood_ratio_interval(fit):
    for dispersion in (1, 2.5):
        profile = fit.with_dispersion(dispersion).profile("mean")
        reach = Y.std() * np.sqrt(np.expm1(dispersion * stats.chi2.ppf(0.95, 1) / 40))
        assert (profile.lower, profile.upper) == pytest.approx((Y.mean() - reach, Y.mean() + reach))
    variance = fit.profile(lambda p: p["sd"] ** 2, level=0.9)
    ratios = Y.var() / np.array([variance.lower, variance.upper])
    assert_allclose(40 * (ratios - 1 - np.log(ratios)), stats.chi2.ppf(0.9, 1), rtol=1e-5)


def test_sandwich_dispersion_and_bootstrap_see_that_counts_are_not_poisson():
    counts = np.random.default_rng(1).negative_binomial(2, 0.2, 200)
    fit = fl.Model(lambda p, y: y * jnp.log(p["rate"]) - p["rate"], {"rate": fl.Positive()}).fit(counts)
    assert fit.se["rate"] == pytest.approx(np.sqrt(counts.mean() / 200))
    assert fit.with_sandwich().se["rate"] == pytest.approx(counts.std() / 200**0.5)
    assert fit.with_sandwich(np.arange(200) // 4).se["rate"] == pytest.approx(
        counts.reshape(50, 4).mean(1).std() / 50**0.5
    )
    assert fit.with_dispersion(lambda p, y: (y - p["rate"]) / p["rate"] ** 0.5).se["rate"] == pytest.approx(
        stats.sem(counts)
    )
    assert fit.bootstrap(500).spread().sd["rate"] == pytest.approx(stats.sem(counts), rel=0.1)
    parametric = fit.bootstrap(500, lambda p, random: random.poisson(p["rate"], 200))
    assert parametric.spread().sd["rate"] == pytest.approx(fit.se["rate"], rel=0.1)


@pytest.mark.parametrize("diagonal", [True, False])
def test_laplace_is_exact_for_a_balanced_one_way_model(diagonal):
    random = np.random.default_rng(2)
    y = random.normal(5, 1.5, (12, 1)) + random.normal(0, 1, (12, 4))
    model = fl.Model(one_way, one_way_parameters, random="u", diagonal=diagonal)
    fit, within = model.fit({"y": y}, starts=2), y.var(1, ddof=1).mean()
    between = y.mean(1).var() - within / 4
    assert [fit.params[name] for name in ("mean", "between", "within")] == pytest.approx(
        [y.mean(), between**0.5, within**0.5]
    )
    assert fit.loglik == pytest.approx(
        stats.multivariate_normal.logpdf(y - y.mean(), cov=between + within * np.eye(4)).sum()
    )
    assert fit.se["mean"] == pytest.approx(y.mean(1).std() / 12**0.5)
    if diagonal:
        alike = model.fit({"y": y - y.mean(1, keepdims=True) * 0.9}, starts=2)
        assert alike.converged and alike.params["between"] < 1e-6 and np.isfinite(alike.se["mean"])
        assert alike.profile("between").lower == 0


def test_correlated_random_effects_match_tmb():
    from peers.autoregressive import MODEL, TMB, simulate

    table = MODEL.fit(simulate(), starts=1).table()
    assert_allclose(table.loc[list(TMB), ["estimate", "se"]], list(TMB.values()), rtol=1e-3)


def test_a_false_promise_of_independence_is_refused():
    from peers.autoregressive import MODEL, simulate

    with pytest.raises(fl.InputError, match="not independent"):
        replace(MODEL, diagonal=True).fit(simulate())


def test_failures_name_the_parameter():
    with pytest.raises(fl.FitError, match="because of sd"):
        fl.Model(lambda p, y: normal(p, y) + jnp.log(p["sd"]), {"mean": fl.Real(), "sd": fl.Real(-9.0)}).fit({"y": Y})
    with pytest.raises(fl.FitError, match=r"data\['y'\]\[3\] is missing"):
        NORMAL.fit({"y": np.where(np.arange(40) == 3, np.nan, Y)})
    aliased = fl.Model(
        lambda p, y: normal({"mean": p["a"] + p["b"], "sd": p["sd"]}, y),
        {"a": fl.Real(), "b": fl.Real(), "sd": fl.Positive()},
    )
    with pytest.warns(fl.FishlikWarning, match="do not determine a, b\\."):
        se = aliased.fit({"y": Y}).se
    assert np.isnan([se["a"], se["b"]]).all() and se["sd"] == pytest.approx(Y.std() / 80**0.5)
    with pytest.warns(fl.FishlikWarning, match="steepest in slope"):
        kinked = fl.Model(lambda p, _: -abs(p["slope"] - 0.3) - p["a"] ** 2, {"a": fl.Real(), "slope": fl.Real()}).fit()
    assert not kinked.converged and np.isnan(kinked.se["a"]) and np.isnan(kinked.aic)


def samples(count=40):
    random = np.random.default_rng(3)
    return [{"y": random.normal(i, 1 + i / 10, random.integers(17, 32))} for i in range(count)]


def test_a_batch_of_different_sizes_shares_shapes_and_gives_each_a_status():
    traces = []
    model = fl.Model(lambda p, data: traces.append(len(data["y"])) or normal(p, data), NORMAL.parameters)
    datasets = [*samples(), {"y": np.full(20, np.nan)}, {"y": np.ones(20)}]
    batch = model.fit_many(datasets)
    assert len(set(traces[1:]) - {traces[0]}) <= 4  # after a look at the first: two padded lengths, and their checks
    assert batch.table.status.tolist() == ["ok"] * 40 + ["the log-likelihood is not finite", "did not converge"]
    assert_allclose(batch.params["sd"], [data["y"].std() for data in datasets[:40]] + [np.nan] * 2, atol=1e-6)
    assert_allclose(batch.se["mean"][:40], [stats.sem(data["y"], ddof=0) for data in datasets[:40]], atol=1e-6)
    assert batch[7].loglik == pytest.approx(NORMAL.fit(datasets[7]).loglik, abs=1e-6)


def test_a_likelihood_that_padding_would_change_is_not_padded():
    datasets = [{"y": Y[:size]} for size in (10, 11, 12)]
    batch = fl.Model(
        lambda p, data: -((data["y"].sum() - p["total"]) ** 2) + 0 * data["y"], {"total": fl.Real()}
    ).fit_many(datasets)
    assert_allclose(batch.params["total"], [data["y"].sum() for data in datasets])


def test_random_effects_are_padded_with_their_observations():
    random = np.random.default_rng(4)
    datasets = [{"y": random.normal(0, 2, (size, 1)) + random.normal(0, 1, (size, 3))} for size in (9, 10, 12)]
    batch = fl.Model(one_way, one_way_parameters, random="u", diagonal=True).fit_many(datasets, starts=1)
    assert_allclose(batch.params["within"] ** 2, [data["y"].var(1, ddof=1).mean() for data in datasets], atol=1e-6)


def test_stacked_factorisations_in_a_batch_do_not_deadlock():
    x = np.random.default_rng(5).normal(size=(256, 60, 24))
    batch = fl.Model(lambda p, d: -((d["x"] @ p["b"] - 1) ** 2), {"b": fl.Real(np.zeros(24))}).fit_many(
        {"x": x}, starts=1, chunk_size=64
    )
    assert_allclose(batch.params["b"][-1], np.linalg.lstsq(x[-1], np.ones(60))[0], atol=1e-8)


def test_a_batch_is_spread_over_every_device():
    code = """
import jax, numpy as np, fishlik as fl
used, put = set(), jax.device_put
jax.device_put = lambda tree, device=None: used.add(device) or put(tree, device)
y = np.random.default_rng(0).normal(size=(256, 9))
batch = fl.Model(lambda p, d: -(d["y"] - p["m"]) ** 2, {"m": fl.Real()}).fit_many({"y": y}, starts=1, chunk_size=64)
print(len(used - {None}), np.allclose(batch.params["m"], y.mean(1)))
"""
    assert python(code, env=os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}).stdout == "4 True\n"


@pytest.mark.slow
def test_dask_gives_the_same_results_whatever_the_chunks_and_when_a_worker_is_killed():
    from distributed import Client, LocalCluster
    from helpers import binned, simulate

    model = fl.Model(lambda p, data: jstats.norm.logpdf(data["y"], p["mean"], p["sd"]), NORMAL.parameters)
    datasets, keys = samples(), [binned(*simulate(seed)[:2]) for seed in range(3)]
    local, killed = model.fit_many(datasets), []
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        pids = client.run(os.getpid)

        def kill_a_busy_worker():
            for _ in range(3000):
                if busy := [
                    address for address, worker in list(cluster.scheduler.workers.items()) if worker.processing
                ]:
                    killed.append(os.kill(pids[busy[0]], getattr(signal, "SIGKILL", signal.SIGTERM)))
                    return
                time.sleep(0.01)

        threading.Thread(target=kill_a_busy_worker).start()
        for chunk_size in (3, 50):
            remote = model.fit_many(datasets, client=client, chunk_size=chunk_size)
            pd.testing.assert_frame_equal(remote.table, local.table, check_exact=True)
            assert np.array_equal(remote.se["sd"], local.se["sd"])
        alone = fl.fial_many(keys).proportions
        client.run(fl.use_compilation_cache)
        pd.testing.assert_frame_equal(fl.fial_many(keys, client=client, chunk_size=1).proportions, alone, atol=1e-12)
    assert killed


@pytest.mark.parametrize(("module", "extra"), [("blackjax", "bayes"), ("distributed", "dask")])
def test_a_missing_extra_says_how_to_install_it(fit, monkeypatch, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
        fit.sample() if extra == "bayes" else NORMAL.fit_many(samples(1), client=object())


def test_log_gamma():
    x = np.geomspace(1e-3, 1e9, 200)
    assert_allclose(log_gamma(x), special.gammaln(x), rtol=1e-13, atol=2e-11)


def test_solve_works_under_vmap():
    y = np.random.default_rng(6).normal(size=(5, 30))
    with jax.enable_x64(True):
        solution = jax.device_get(jax.jit(jax.vmap(NORMAL.solve))({"y": y}))
    with pytest.raises(fl.InputError, match="enable_x64"):
        jax.vmap(NORMAL.solve)({"y": y})
    assert NORMAL.solve({"y": y[0]}).params["sd"] == pytest.approx(y[0].std(), rel=1e-9)
    assert solution.converged.all()
    assert_allclose(solution.params["sd"], y.std(1))


def test_an_open_ended_profile_is_infinite():
    fit = fl.Model(
        lambda p, _: -(jnp.tanh(p["a"] - 1) ** 2) * jnp.where(p["a"] > 1, 1.0, 1 + (p["a"] - 1) ** 2),
        {"a": fl.Real(0.8)},
    ).fit(starts=1)
    profile = fit.profile("a")
    assert profile.upper == np.inf
    assert profile.lower == pytest.approx(
        optimize.brentq(lambda a: np.tanh(a - 1) ** 2 * (1 + (a - 1) ** 2) - 1.920729, -5, 1), abs=1e-5
    )
