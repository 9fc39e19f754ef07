"""The built-in estimators on the engine's public machinery: batches, devices, pure likelihoods and ArviZ."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import binned, needs_shared, simulate, stock, wide
from numpy.testing import assert_allclose
from scipy import stats

import fishlik as fl
from fishlik.engine._arrays import take
from fishlik.engine.runtime import _batches
from fishlik.engine.solvers import Newton, Start
from fishlik.engine.solvers._lbfgs import Lbfgs
from fishlik.engine.solvers._runner import maximiser
from fishlik.engine.solvers._search import _Rule, searcher
from fishlik.engine.solvers._sparsity import usual_structure
from fishlik.keys.fial import _counts, _information, _key, _model
from fishlik.keys.hierarchical._model import model_for
from fishlik.keys.hierarchical._problem import build_problem
from fishlik.mortality import CURVES
from fishlik.mortality._batch import _columns_of
from fishlik.mortality._curve import Options
from fishlik.mortality._window import Window, cut

COUNTS = np.array([[150.0, 96, 41, 52, 18, 21, 5, 7, 1]])


def fial_counts():
    return _counts.prepare(binned(*simulate()[:2]), pseudo_count=1, effective_n=None, fixed_key=None).counts


@pytest.fixture(scope="module")
def mixed_datasets():
    """Data sets of different shapes. The third has no aged fish."""
    aged, lengths, _ = simulate()
    six_years = simulate(1, aged=(300, 0, 0, 200, 0, 100))[:2]
    return [
        binned(aged, lengths),
        binned(*six_years, plus_group=3),
        binned(aged[:0], lengths),
        fl.age_length_data(aged.query("length < 70"), lengths.query("length < 70"), bin_width=8),
    ]


@pytest.fixture(scope="module")
def mixed_batch(mixed_datasets):
    return fl.fial_many(mixed_datasets)


def test_a_data_set_that_cannot_be_fitted_has_only_a_status(mixed_batch):
    assert mixed_batch.status.status.str[:12].tolist() == ["ok", "ok", "There are no", "ok"]
    assert mixed_batch.proportions.dataset.unique().tolist() == [0, 1, 3]


def test_fial_in_a_padded_batch_agrees_with_single_fits(mixed_datasets, mixed_batch):
    for (index,), member in mixed_batch.fits.items():
        single = fl.fial(mixed_datasets[index])
        assert member.loglik == pytest.approx(single.loglik, abs=1e-6)
        pd.testing.assert_frame_equal(member.proportions, single.proportions, rtol=0, atol=1e-6)


def lowers_for_cuda(function, *arguments):
    """Whether the vectorised function can be lowered for a GPU, with no calls back to the CPU."""
    with jax.enable_x64(True):
        text = jax.export.export(jax.jit(jax.vmap(function)), platforms=["cuda"])(*arguments).mlir_module()
    return not re.search(r"custom_call @\w*(callback|lapack)", text)


@pytest.mark.parametrize("solver", [_model.MODEL.solver, Newton(), Lbfgs()], ids=lambda solver: type(solver).__name__)
def test_each_solver_lowers_for_cuda_without_host_callbacks(solver):
    counts = fial_counts()
    objective = _model.MODEL._objective
    start = Start(*objective.layouts(counts)[0].fix({}, {}), np.ones(()))
    assert lowers_for_cuda(maximiser(objective, solver), *take((start, counts, np.array(9)), None))


def test_a_whole_search_lowers_for_cuda():
    counts = fial_counts()
    objective = _model.MODEL._objective
    solver = _model.MODEL.solver
    start = Start(*objective.layouts(counts)[0].fix({}, {}), np.ones(()))
    arguments = start, counts, np.array(9), solver.draw(0, 40, start, counts)
    assert lowers_for_cuda(searcher(objective, solver, _Rule.of(40, 0)), *take(arguments, None))


def walk(params, y):
    x = params["x"]
    return {"x": fl.distributions.AR1(0.8, params["sd"]).of(x), "y": fl.distributions.Normal(x, 0.5).of(y)}


@pytest.mark.parametrize("name", ["banded", "hierarchical"])
def test_laplace_lowers_for_cuda(name):
    if name == "banded":
        model = fl.Model(walk, {"sd": fl.Positive(), "x": fl.Real(np.zeros(300))}, random="x")
        data = np.ones(300)
    else:
        problem = build_problem(binned(*simulate()[:2]), fl.HierarchicalSettings(), np.eye(4), [], is_padded=False)
        data = problem.inputs(np.ones(4), np.ones(4))
        model = model_for(data)
    with jax.enable_x64(True):
        objective = model._objective
        solver = model._solver(data)
        x, free, posed = objective.origin(data, {}, {})
        structure = usual_structure(objective, x, posed)[1]
    rows = take((Start(x, free, np.ones(())), posed, np.array(9)), None)
    assert lowers_for_cuda(lambda *row: maximiser(objective, solver)(*row, structure), *rows)


def test_a_batch_s_calls_to_the_device_do_not_grow_with_its_starts_or_steps(monkeypatch):
    calls = []
    compiled = _batches.compiled

    def counted(*what):
        def call(*arguments):
            calls.append(what)
            return compiled(*what)(*arguments)

        return call

    def calls_and_starts_run(starts, measured):
        calls.clear()
        batch = fl.fial_many([binned(*simulate(seed, measured=measured)[:2]) for seed in range(3)], starts=starts)
        return len(calls), batch.fits[0,]._record.statistics["starts_run"]

    monkeypatch.setattr(_batches, "compiled", counted)
    # Each of the three data sets has one call for its search, and one for its standard errors.
    assert calls_and_starts_run(starts=2, measured=500) == (6, 2)
    n_calls, starts_run = calls_and_starts_run(starts=48, measured=200_000)
    assert n_calls == 6
    assert starts_run >= 32


@pytest.mark.slow
def test_the_benchmark_of_devices_runs_every_model(cli):
    status, output, _ = cli("devices", "--benchmark", "--fits", 2)
    assert status == 0
    assert output.count("True") == 4
    assert "State space" in output


def test_fial_s_standard_errors_lower_for_cuda():
    counts = fial_counts()
    assert lowers_for_cuda(
        _information.variances, *take((_information.Point(counts["aged"], counts["ages"]), counts), None)
    )


@pytest.mark.parametrize("method", CURVES)
def test_each_catch_curve_lowers_for_cuda(method):
    curves = cut(COUNTS, np.stack([COUNTS / 2] * 2, 1), Window(0, None, None), CURVES[method], True).curves
    assert lowers_for_cuda(_columns_of(CURVES[method], Options()), curves)


@pytest.mark.parametrize("name", sorted({*fl.likelihoods.__all__} - {"hierarchical"}))
def test_likelihoods_are_pure_functions(name):
    data = {"counts": COUNTS[0], "known": COUNTS[0] > 0, "tail": 3.0, "tail_age": 9, "has_tail": True} | fial_counts()
    params = {"intercept": 5.0, "z": 0.5, "sigma": 0.3, "strength": np.full(9, 0.1), "midpoint": 1.0, "spread": 1.0}
    params |= {"key": np.full((4, 10), 0.1), "proportions": np.full((4, 4), 0.25)}

    def total(params):
        return sum(term.sum() for term in jax.tree.leaves(getattr(fl.likelihoods, name)(params, data)))

    with jax.enable_x64(True):
        pair = jax.tree.map(lambda value: np.stack([value, np.multiply(value, 1 + 1e-7)]), params)
        values, gradients = jax.device_get(jax.jit(jax.vmap(jax.value_and_grad(total)))(pair))
    assert (values[1] - values[0]) / 1e-7 == pytest.approx(
        sum((gradients[key][0] * params[key]).sum() for key in params), rel=1e-3
    )


def test_the_devices_command_names_the_precision_and_the_backend(cli):
    status, output, _ = cli("devices")
    assert status == 0
    assert "precision: float64" in output
    assert f"backend: {jax.default_backend()}" in output


@pytest.fixture(scope="module")
def az():
    return pytest.importorskip("arviz")


@pytest.mark.parametrize("method", [fl.fial, fl.forward_key])
def test_normal_draws_have_the_fit_s_labels_and_errors(method, az):
    result = method(binned(*simulate(aged=(400, 400))[:2]))
    draws = result.draws(2000).posterior["proportions"]
    assert draws.dims == ("chain", "draw", "year", "age")
    assert draws.year.values.tolist() == [2000, 2001]
    assert_allclose(draws.std(("chain", "draw")), wide(result.proportions, "se"), rtol=0.06)
    assert len(az.summary(result.draws(200), var_names=["proportions"])) == 8


@pytest.fixture(scope="module")
def known_posterior():
    """NUTS draws of proportions that are Dirichlet(3, 6, 11), and of a rate that is Gamma(5, 5) under its prior."""
    model = fl.Model(
        lambda p, n: {"x": n * jax.numpy.log(p["p"]), "y": 4 * jax.numpy.log(p["rate"]) - 2 * p["rate"]},
        {"p": fl.Simplex(np.ones(3)), "rate": fl.Positive()},
    )
    return model.fit(np.array([2, 5, 10])).sample(2000, priors={"rate": lambda rate: -3 * rate}).posterior


def test_nuts_finds_a_known_posterior_under_the_default_prior(known_posterior):
    assert_allclose(known_posterior["p"].mean(("chain", "draw")), np.array([3, 6, 11]) / 20, atol=0.01)


def test_nuts_finds_a_known_posterior_under_the_user_s_prior(known_posterior):
    rate = known_posterior["rate"]
    assert (float(rate.mean()), float(rate.var())) == pytest.approx((1, 0.2), rel=0.08)


def test_nuts_records_which_priors_it_used(known_posterior):
    assert known_posterior.attrs["prior_p"] == "uniform"
    assert known_posterior.attrs["prior_rate"] == "the user's own"


def test_nuts_warns_of_other_maxima():
    fit = fl.Model(lambda p, _: -((p["a"] ** 2 - 0.25) ** 2) * 400 + p["a"], {"a": fl.Real(0.1)}).fit(starts=16)
    with pytest.warns(fl.FishlikWarning, match="2 maxima. Chains start at the best and stay there"):
        fit.sample(20, warmup=50, chains=1)


def posterior_ends_of_z(counts):
    """The GLMM's 95% interval by quadrature, with a half-normal prior on sigma."""
    eta = np.linspace(-20, 9, 726)
    z = np.linspace(0.2, 0.37, 171)
    intercept = np.linspace(5, 7.5, 51)[:, None]
    given_eta = stats.poisson.pmf(counts[:, None], np.exp(eta))
    density = 0.0
    for sigma in np.linspace(0.1, 1.0, 19):
        given_mean = given_eta @ stats.norm.pdf(eta[:, None], eta, sigma) * (eta[1] - eta[0])
        terms = [np.interp(intercept - z * age, eta, of_age) for age, of_age in enumerate(given_mean)]
        density += np.prod(terms, axis=0).sum(0) * np.exp(-(sigma**2) / 2)
    return np.interp([0.025, 0.975], (density.cumsum() - density / 2) / density.sum(), z)


@pytest.fixture(scope="module")
def sampled_glmm(az):
    """Counts at age, the row of their Poisson GLMM catch curve, and NUTS draws from it."""
    random = np.random.default_rng(0)
    counts = random.poisson(400 * np.exp(-0.25 * np.arange(24) + random.normal(0, 0.4, 24)))
    result = fl.catch_curve(pd.DataFrame({"age": np.arange(24) + 2, "count": counts}), "poisson-glmm", first_age=2)
    return counts, result.table.iloc[0], result.likelihood().sample(1500)


@pytest.mark.slow
def test_nuts_on_the_glmm_converges(sampled_glmm, az):
    _, _, sample = sampled_glmm
    assert max(float(values.max()) for values in az.rhat(sample).values()) < 1.01


@pytest.mark.slow
def test_the_glmm_s_intervals_from_nuts_and_from_the_fit_agree_with_quadrature(sampled_glmm):
    counts, row, sample = sampled_glmm
    exact = posterior_ends_of_z(np.pad(counts, (0, 48)))
    assert_allclose(np.quantile(sample.posterior["z"], [0.025, 0.975]), exact, atol=0.4 * row.se)
    assert_allclose([row.lower, row.upper], exact, atol=0.6 * row.se)


@pytest.mark.slow
def test_nuts_on_the_glmm_works_with_arviz(sampled_glmm, az):
    _, _, sample = sampled_glmm
    assert sample.posterior["strength"].age[0] == 2
    assert {"diverging", "energy", "lp"} <= set(sample.sample_stats)
    assert len(az.summary(sample, var_names=["z", "sigma"])) == 2
    assert az.loo(sample) is not None
    assert az.plot_trace(sample, var_names=["z"]) is not None


@needs_shared
@pytest.mark.slow
def test_nuts_on_lingcod_agrees_with_the_hessian(az):
    result = fl.fial(stock("lingcod"), overdispersion=False)
    sample = result.likelihood().sample()
    assert float(az.rhat(sample, var_names=["proportions"])["proportions"].max()) < 1.01
    ends = np.quantile(sample.posterior["proportions"], [0.025, 0.975], axis=(0, 1))
    from_hessian = [wide(result.proportions, "lower"), wide(result.proportions, "upper")]
    gaps = abs(ends - from_hessian) / wide(result.proportions, "se")
    assert gaps.mean() < 0.2
    assert np.quantile(gaps, 0.95) < 0.6  # the rest are ages of a few fish, with skewed posteriors
    assert sample.posterior["key"].dims[2:] == ("age", "length")
    assert az.loo(sample) is not None


def test_each_member_of_a_batch_has_its_own_default_starts(monkeypatch):
    monkeypatch.setattr(_key, "default_starts", lambda counts: 2 if counts["lengths"].sum() > 10_000 else 1)
    batch = fl.fial_many([binned(*simulate(measured=measured)[:2]) for measured in (2000, 4000, 2000)])
    assert [fit.settings["starts"] for fit in batch.fits.values()] == [1, 2, 1]
