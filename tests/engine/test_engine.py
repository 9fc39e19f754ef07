"""`Model`, `Fit` and `BatchFit` against closed forms, and on data that make a fit fail."""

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
HALF_CHI_SQUARE = 1.920729  # the fall in log-likelihood at the limits of a 95% interval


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


@pytest.fixture(scope="module", params=["newton", "lbfgs"])
def fit_by_each_solver(request):
    return NORMAL.fit({"y": Y}, solver=request.param)


def test_a_normal_sample_converges(fit_by_each_solver):
    assert fit_by_each_solver.converged
    assert fit_by_each_solver.status == "ok"


def test_a_normal_sample_has_the_closed_form_aic(fit_by_each_solver):
    assert fit_by_each_solver.aic == pytest.approx(4 - 2 * stats.norm.logpdf(Y, Y.mean(), Y.std()).sum())


def test_a_normal_sample_has_the_closed_form_estimates(fit_by_each_solver):
    assert fit_by_each_solver.params == pytest.approx({"mean": Y.mean(), "sd": Y.std()})


def test_a_normal_sample_has_the_closed_form_standard_errors(fit_by_each_solver):
    assert fit_by_each_solver.se == pytest.approx({"mean": Y.std() / 40**0.5, "sd": Y.std() / 80**0.5}, rel=1e-5)


def test_a_fixed_parameter_is_not_estimated():
    held = NORMAL.fit({"y": Y}, fixed={"mean": 2.5})
    assert held.params == pytest.approx({"mean": 2.5, "sd": np.sqrt(np.mean((Y - 2.5) ** 2))})
    assert held.n_parameters == 1
    assert held.se["mean"] == 0


def test_a_derived_quantity_has_the_delta_method_s_error(fit):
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
    fit = MULTINOMIAL.fit(counts, starts=1)
    assert_allclose(fit.params["p"], counts / counts.sum(1, keepdims=True), atol=1e-7)
    assert fit.n_parameters == (counts > 0).sum() - 2


@pytest.fixture(scope="module")
def simplex_fit():
    return MULTINOMIAL.fit(np.array([3, 0, 10, 27]))


def test_a_simplex_has_the_multinomial_covariance(simplex_fit):
    p = np.array([3, 0, 10, 27]) / 40
    assert_allclose(simplex_fit.covariance(), (np.diag(p) - np.outer(p, p)) / 40, atol=1e-10)


def test_a_simplex_s_interval_is_near_wilson_s(simplex_fit):
    wilson = stats.binomtest(10, 40).proportion_ci(method="wilson")
    assert_allclose(simplex_fit.table().iloc[2][["lower", "upper"]], wilson, atol=0.02)


def test_a_simplex_has_the_binomial_profile(simplex_fit):
    profile = simplex_fit.profile("p[0]")
    drops = stats.binom.logpmf(3, 40, 3 / 40) - stats.binom.logpmf(3, 40, [profile.lower, profile.upper])
    assert_allclose(drops, HALF_CHI_SQUARE, atol=1e-5)


def test_restarts_find_the_higher_of_two_maxima():
    fit = fl.Model(lambda p, _: -((p["a"] ** 2 - 0.25) ** 2) * 40 + p["a"], {"a": fl.Real(-0.2)}).fit(starts=16)
    assert fit.params["a"] > 0
    assert len(fit.maxima) == 2
    assert fit.maxima.times_found.sum() == 16


@pytest.mark.parametrize("dispersion", [1, 2.5])
def test_a_parameter_s_profile_is_the_likelihood_ratio_interval(fit, dispersion):
    profile = fit.with_dispersion(dispersion).profile("mean")
    reach = Y.std() * np.sqrt(np.expm1(dispersion * stats.chi2.ppf(0.95, 1) / 40))
    assert (profile.lower, profile.upper) == pytest.approx((Y.mean() - reach, Y.mean() + reach))


def test_a_function_s_profile_is_the_likelihood_ratio_interval(fit):
    variance = fit.profile(lambda p: p["sd"] ** 2, level=0.9)
    ratios = Y.var() / np.array([variance.lower, variance.upper])
    assert_allclose(40 * (ratios - 1 - np.log(ratios)), stats.chi2.ppf(0.9, 1), rtol=1e-5)


OVERDISPERSED = np.random.default_rng(1).negative_binomial(2, 0.2, 200)


@pytest.fixture(scope="module")
def poisson_fit():
    return fl.Model(lambda p, y: y * jnp.log(p["rate"]) - p["rate"], {"rate": fl.Positive()}).fit(OVERDISPERSED)


def test_the_hessian_takes_overdispersed_counts_to_be_poisson(poisson_fit):
    assert poisson_fit.se["rate"] == pytest.approx(np.sqrt(OVERDISPERSED.mean() / 200))


def test_the_sandwich_uses_the_variance_of_the_counts(poisson_fit):
    assert poisson_fit.with_sandwich().se["rate"] == pytest.approx(OVERDISPERSED.std() / 200**0.5)


def test_the_clustered_sandwich_uses_the_variance_of_the_clusters(poisson_fit):
    clustered = poisson_fit.with_sandwich(np.arange(200) // 4)
    assert clustered.se["rate"] == pytest.approx(OVERDISPERSED.reshape(50, 4).mean(1).std() / 50**0.5)


def test_pearson_residuals_correct_the_error_for_overdispersion(poisson_fit):
    corrected = poisson_fit.with_dispersion(lambda p, y: (y - p["rate"]) / p["rate"] ** 0.5)
    assert corrected.se["rate"] == pytest.approx(stats.sem(OVERDISPERSED))


def test_the_resampling_bootstrap_sees_overdispersion(poisson_fit):
    assert poisson_fit.bootstrap(500).spread().sd["rate"] == pytest.approx(stats.sem(OVERDISPERSED), rel=0.1)


def test_the_parametric_bootstrap_agrees_with_the_hessian(poisson_fit):
    parametric = poisson_fit.bootstrap(500, lambda p, random: random.poisson(p["rate"], 200))
    assert parametric.spread().sd["rate"] == pytest.approx(poisson_fit.se["rate"], rel=0.1)


@pytest.fixture(scope="module")
def balanced_groups():
    random = np.random.default_rng(2)
    return random.normal(5, 1.5, (12, 1)) + random.normal(0, 1, (12, 4))


ONE_WAY = {diagonal: fl.Model(one_way, one_way_parameters, random="u", diagonal=diagonal) for diagonal in (True, False)}


@pytest.mark.parametrize("diagonal", [True, False])
def test_laplace_is_exact_for_a_balanced_one_way_model(balanced_groups, diagonal):
    y = balanced_groups
    fit = ONE_WAY[diagonal].fit({"y": y}, starts=2)
    within = y.var(1, ddof=1).mean()
    between = y.mean(1).var() - within / 4
    estimates = [fit.params[name] for name in ("mean", "between", "within")]
    exact_loglik = stats.multivariate_normal.logpdf(y - y.mean(), cov=between + within * np.eye(4)).sum()
    assert estimates == pytest.approx([y.mean(), between**0.5, within**0.5])
    assert fit.loglik == pytest.approx(exact_loglik)
    assert fit.se["mean"] == pytest.approx(y.mean(1).std() / 12**0.5)


@pytest.fixture(scope="module")
def fit_of_similar_groups(balanced_groups):
    y = balanced_groups - balanced_groups.mean(1, keepdims=True) * 0.9
    return ONE_WAY[True].fit({"y": y}, starts=2)


def test_a_scale_of_zero_is_an_ordinary_maximum(fit_of_similar_groups):
    assert fit_of_similar_groups.converged
    assert fit_of_similar_groups.params["between"] < 1e-6
    assert np.isfinite(fit_of_similar_groups.se["mean"])


def test_the_profile_of_a_scale_of_zero_starts_at_zero(fit_of_similar_groups):
    assert fit_of_similar_groups.profile("between").lower == 0


def test_correlated_random_effects_match_tmb():
    from peers.autoregressive import MODEL, TMB, simulate

    table = MODEL.fit(simulate(), starts=1).table()
    assert_allclose(table.loc[list(TMB), ["estimate", "se"]], list(TMB.values()), rtol=1e-3)


def test_a_false_promise_of_independence_is_refused():
    from peers.autoregressive import MODEL, simulate

    with pytest.raises(fl.InputError, match="not independent"):
        replace(MODEL, diagonal=True).fit(simulate())


def test_a_start_with_no_finite_likelihood_names_the_parameter():
    with pytest.raises(fl.FitError, match="because of sd"):
        fl.Model(lambda p, y: normal(p, y) + jnp.log(p["sd"]), {"mean": fl.Real(), "sd": fl.Real(-9.0)}).fit({"y": Y})


def test_a_missing_observation_is_named():
    with pytest.raises(fl.FitError, match=r"data\['y'\]\[3\] is missing"):
        NORMAL.fit({"y": np.where(np.arange(40) == 3, np.nan, Y)})


def test_aliased_parameters_are_named_and_only_they_lose_their_errors():
    aliased = fl.Model(
        lambda p, y: normal({"mean": p["a"] + p["b"], "sd": p["sd"]}, y),
        {"a": fl.Real(), "b": fl.Real(), "sd": fl.Positive()},
    )
    with pytest.warns(fl.FishlikWarning, match="do not determine a, b\\."):
        se = aliased.fit({"y": Y}).se
    assert np.isnan([se["a"], se["b"]]).all()
    assert se["sd"] == pytest.approx(Y.std() / 80**0.5)


def test_a_fit_that_does_not_converge_names_the_steepest_parameter_and_has_no_errors():
    with pytest.warns(fl.FishlikWarning, match="steepest in slope"):
        kinked = fl.Model(lambda p, _: -abs(p["slope"] - 0.3) - p["a"] ** 2, {"a": fl.Real(), "slope": fl.Real()}).fit()
    assert not kinked.converged
    assert np.isnan(kinked.se["a"])
    assert np.isnan(kinked.aic)


def samples(count=40):
    random = np.random.default_rng(3)
    return [{"y": random.normal(i, 1 + i / 10, random.integers(17, 32))} for i in range(count)]


@pytest.fixture(scope="module")
def uneven_batch():
    """Forty samples of different sizes and two that cannot be fitted, with each size that the likelihood saw."""
    traced_sizes = []

    def loglik(params, data):
        traced_sizes.append(len(data["y"]))
        return normal(params, data)

    datasets = [*samples(), {"y": np.full(20, np.nan)}, {"y": np.ones(20)}]
    batch = fl.Model(loglik, NORMAL.parameters).fit_many(datasets)
    return batch, tuple(traced_sizes)


def test_a_batch_of_different_sizes_shares_a_few_shapes(uneven_batch):
    _, sizes = uneven_batch
    assert len(set(sizes[1:]) - {sizes[0]}) <= 4  # after a look at the first: two padded lengths, and their checks


def test_each_fit_of_a_batch_has_a_status(uneven_batch):
    batch, _ = uneven_batch
    assert batch.table.status.tolist() == ["ok"] * 40 + ["the log-likelihood is not finite", "did not converge"]


def test_a_padded_batch_has_the_closed_form_estimates_and_errors(uneven_batch):
    batch, _ = uneven_batch
    assert_allclose(batch.params["sd"], [data["y"].std() for data in samples()] + [np.nan] * 2, atol=1e-6)
    assert_allclose(batch.se["mean"][:40], [stats.sem(data["y"], ddof=0) for data in samples()], atol=1e-6)


def test_a_member_of_a_padded_batch_has_the_log_likelihood_of_a_single_fit(uneven_batch):
    batch, _ = uneven_batch
    assert batch[7].loglik == pytest.approx(NORMAL.fit(samples()[7]).loglik, abs=1e-6)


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
    datasets = samples()
    keys = [binned(*simulate(seed)[:2]) for seed in range(3)]
    local = model.fit_many(datasets)
    killed = []
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        pids = client.run(os.getpid)

        def kill_a_busy_worker():
            for _ in range(3000):
                busy = [address for address, worker in list(cluster.scheduler.workers.items()) if worker.processing]
                if busy:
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


def test_sampling_without_blackjax_says_how_to_install_it(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "blackjax", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[bayes\]"'):
        fit.sample()


def test_a_client_without_dask_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[dask\]"'):
        NORMAL.fit_many(samples(1), client=object())


def test_log_gamma_matches_scipy_s():
    x = np.geomspace(1e-3, 1e9, 200)
    assert_allclose(log_gamma(x), special.gammaln(x), rtol=1e-13, atol=2e-11)


FIVE_SAMPLES = np.random.default_rng(6).normal(size=(5, 30))


def test_solve_works_under_vmap():
    with jax.enable_x64(True):
        solution = jax.device_get(jax.jit(jax.vmap(NORMAL.solve))({"y": FIVE_SAMPLES}))
    assert solution.converged.all()
    assert_allclose(solution.params["sd"], FIVE_SAMPLES.std(1))


def test_solve_refuses_to_be_traced_in_single_precision():
    with pytest.raises(fl.InputError, match="enable_x64"):
        jax.vmap(NORMAL.solve)({"y": FIVE_SAMPLES})


def test_solve_uses_double_precision_when_called_directly():
    y = FIVE_SAMPLES[0]
    assert NORMAL.solve({"y": y}).params["sd"] == pytest.approx(y.std(), rel=1e-9)


def test_an_open_ended_profile_is_infinite():
    fit = fl.Model(
        lambda p, _: -(jnp.tanh(p["a"] - 1) ** 2) * jnp.where(p["a"] > 1, 1.0, 1 + (p["a"] - 1) ** 2),
        {"a": fl.Real(0.8)},
    ).fit(starts=1)
    profile = fit.profile("a")
    assert profile.upper == np.inf
    assert profile.lower == pytest.approx(
        optimize.brentq(lambda a: np.tanh(a - 1) ** 2 * (1 + (a - 1) ** 2) - HALF_CHI_SQUARE, -5, 1), abs=1e-5
    )
