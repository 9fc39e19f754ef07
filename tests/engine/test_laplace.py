"""Sparse Laplace, against dense algebra, closed forms and the Kalman filter."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

import fishlik as fl
from fishlik.distributions import AR1, GaussianField, Normal, Poisson
from fishlik.engine.laplace import _band, _hessian, as_matrix, find_pattern, structure_of


def lattice(side):
    line = sparse.diags_array([-np.ones(side - 1), np.full(side, 2.0), -np.ones(side - 1)], offsets=[-1, 0, 1])
    return sparse.csr_array(sparse.kronsum(line, line))


def incidence(*levels):
    return sparse.hstack([sparse.csr_array((np.ones(len(own)), (np.arange(len(own)), own))) for own in levels])


RANDOM = np.random.default_rng(0)
DESIGNS = {
    "diagonal": sparse.eye_array(450),
    "dense": sparse.csr_array(np.ones((1, 20))),
    "chain": sparse.eye_array(500) + sparse.eye_array(500, k=1),
    "lattice": lattice(23),
    "crossed": incidence(np.arange(900) % 300, RANDOM.permutation(900) % 150),
    "nested and shared": incidence(np.arange(600), np.arange(600) // 20, np.zeros(600, int)),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_the_pattern_the_products_and_the_factor_agree_with_dense_algebra(name):
    design, random = DESIGNS[name], np.random.default_rng(1)
    size = design.shape[1]
    matrix = (design.T @ sparse.diags_array(random.uniform(1, 2, design.shape[0])) @ design).toarray() + np.eye(size)
    pattern = find_pattern(lambda groups, count: (groups == np.arange(count)[:, None]) @ abs(matrix) != 0, size)
    assert (pattern.toarray() >= (matrix != 0)).all() and pattern.nnz < 1.02 * (matrix != 0).sum()
    structure, right = (
        structure_of(pattern, [slice(0, 2 * size // 3), slice(2 * size // 3, size)]),
        random.normal(size=size),
    )

    def everything(structure, matrix):
        products = _hessian.probes(structure) @ matrix
        factor = _band.factorise(_hessian.expand(structure, products))
        found = _hessian.solve_effects(structure, factor, right), _hessian.inverse_entries(structure, factor)
        return products, _band.log_determinant(factor), *found, _hessian.has_missed(structure, products)

    with jax.enable_x64(True):
        run = jax.jit(everything)
        products, determinant, solved, inverse, has_missed = jax.device_get(run(structure, matrix))
        stranger = np.eye(size, k=size // 2 + 7) * (pattern.toarray() == 0) * 1e-3
        assert not has_missed and run(structure, matrix + stranger + stranger.T)[-1] == stranger.any()
    assert products[..., 0].size < 40 and determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert_allclose(as_matrix(structure, products).toarray(), matrix)
    assert_allclose(solved, np.linalg.solve(matrix, right), atol=1e-10)
    assert_allclose(as_matrix(structure, inverse).toarray(), np.linalg.inv(matrix) * pattern.toarray(), atol=1e-10)


def autoregression(params, data):
    return {
        "state": AR1(params["rho"], params["sd"], params["mean"]).of(params["state"]),
        "y": Normal(params["state"], params["error"]).of(data["y"]),
    }


PARAMETERS = {"mean": fl.Real(), "rho": fl.Bounded(0.3, -1, 1), "sd": fl.Positive(), "error": fl.Positive()}
MODEL = fl.Model(autoregression, PARAMETERS | {"state": fl.Real(np.zeros(80))}, random="state")
LAGS = abs(np.arange(80)[:, None] - np.arange(80))
Y = RANDOM.multivariate_normal(np.full(80, 2.0), 0.8**LAGS + 0.25 * np.eye(80), method="cholesky")


def exact(mean, rho, sd, error):
    """The covariance of the data, and the mean and the covariance of the states given them."""
    prior = sd**2 * rho**LAGS
    gain = prior @ np.linalg.inv(total := prior + error**2 * np.eye(80))
    return total, mean + gain @ (Y - mean), prior - gain @ prior


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit({"y": Y}, starts=2)


def estimates(fit):
    return [fit.params[name] for name in PARAMETERS]


def test_a_gaussian_state_space_model_has_its_exact_likelihood_errors_and_states(fit):
    def loglik(x):
        return stats.multivariate_normal.logpdf(Y - x[0], cov=exact(*x)[0])

    best = optimize.minimize(lambda x: -loglik(x), [2, 0.7, 1, 0.5], method="Nelder-Mead", tol=1e-9).x
    assert_allclose(estimates(fit), best, atol=1e-4)
    assert fit.loglik == pytest.approx(loglik(best)) and len(fit.maxima) == 1
    covariance = np.linalg.inv(-optimize.approx_fprime(best, lambda x: optimize.approx_fprime(x, loglik, 1e-5), 1e-5))
    moves = optimize.approx_fprime(best, lambda x: exact(*x)[1])
    assert_allclose([fit.se[name] for name in PARAMETERS], np.diag(covariance) ** 0.5, rtol=0.01)
    assert_allclose(fit.covariance().iloc[4:, 4:], exact(*best)[2] + moves @ covariance @ moves.T, atol=1e-3)
    assert_allclose(fit.se["state"] ** 2, np.diag(fit.covariance())[4:])


def test_the_marginal_likelihood_is_a_plain_function(fit):
    marginal = MODEL.marginal({"y": Y})
    assert_allclose(
        marginal.gradient(marginal.start), optimize.approx_fprime(marginal.start, marginal.loglik), atol=1e-4
    )
    best = optimize.minimize(lambda x: -marginal.loglik(x), marginal.start, jac=lambda x: -marginal.gradient(x)).x
    assert marginal.names == list(PARAMETERS)
    assert_allclose(marginal.params(best)["state"], fit.params["state"], atol=1e-4)


def test_bias_correction_gives_the_mean_over_the_effects(fit):
    table = fit.derived(lambda p, data: {"square": (p["state"].sum() - data["y"][0]) ** 2}, bias_correct=True)
    _, mean, covariance = exact(*estimates(fit))
    assert table.corrected["square"] - (mean.sum() - Y[0]) ** 2 == pytest.approx(covariance.sum(), rel=1e-4)


def test_bias_correction_allows_for_a_skewed_posterior():
    """With a flat prior for its logarithm, a Poisson mean is gamma, and the mean of that logarithm is digamma."""
    from scipy.special import digamma

    model = fl.Model(
        lambda p, y: {"y": Poisson(jnp.exp(p["u"])).of(y), "a": -(p["a"] ** 2)},
        {"a": fl.Real(), "u": fl.Real(np.zeros(2))},
        random="u",
    )
    table = model.fit(np.array([12, 30]), starts=1).derived(lambda p: p["u"], bias_correct=True)
    assert_allclose(table.corrected, digamma([12, 30]), atol=1e-3)


def test_a_profile_of_a_random_effect(fit):
    def profiled(value):
        def cost(x):
            total, mean, covariance = exact(*x)
            return (value - mean[-1]) ** 2 / covariance[-1, -1] / 2 - stats.multivariate_normal.logpdf(
                Y - x[0], cov=total
            )

        return -optimize.minimize(cost, estimates(fit), bounds=[(None, None), (-0.99, 0.99), (0.01, 9), (0.01, 9)]).fun

    profile = fit.profile("state[79]")
    assert_allclose([fit.loglik - profiled(end) for end in (profile.lower, profile.upper)], 1.9207, atol=2e-3)


def test_one_step_residuals_are_the_kalman_filter_s(fit):
    whitened = np.linalg.solve(np.linalg.cholesky(exact(*estimates(fit))[0]), Y - fit.params["mean"])
    assert_allclose(fit.residuals()["y"], whitened, atol=1e-4)


def walk(params, data):
    state = params["state"]
    return {
        "count": Poisson(jnp.exp(state)).of(data["count"]),
        "state": Normal(state[:-1], params["sd"]).of(state[1:]),
    }


@pytest.mark.slow
def test_a_recursion_is_simulated_in_turn_and_its_counts_have_normal_residuals():
    random = np.random.default_rng(2)
    counts = random.poisson(np.exp(4 + random.normal(0, 0.1, 200).cumsum()))
    model = fl.Model(walk, {"sd": fl.Positive(0.3), "state": fl.Real(np.full(200, 3.0))}, random="state")
    fit = model.fit({"count": counts}, starts=1)
    logs = np.log([data["count"] + 0.5 for data in fit.simulate(300)])
    assert logs[:, 100].std() == pytest.approx(10 * fit.params["sd"], rel=0.15) and logs[:, 0].std() < 0.2
    assert np.log([data["count"] for data in fit.simulate(50, conditional=True)])[:, 100].std() < 0.3
    residuals = fit.residuals()["count"]
    assert np.isnan(residuals[0]) and stats.kstest(residuals[1:], "norm").pvalue > 0.05
    assert abs(np.corrcoef(residuals[1:-1], residuals[2:])[0, 1]) < 0.15


def test_the_laplace_check_passes_a_gaussian_model_and_fails_binary_pairs(fit):
    assert fit.check_laplace(100).p_value.min() > 0.01
    model = fl.Model(
        lambda p, data: {
            "u": Normal(0, p["sd"]).of(p["u"]),
            "y": fl.distributions.Binomial(2, jax.nn.sigmoid(p["u"])).of(data["y"]),
        },
        {"sd": fl.Positive(), "u": fl.Real(np.zeros(300))},
        random="u",
    )
    random = np.random.default_rng(3)
    y = random.binomial(2, 1 / (1 + np.exp(random.normal(0, 2, 300))))
    [row] = model.fit({"y": y}, starts=1).check_laplace(100).itertuples()
    assert row.p_value < 1e-4 and row.bias < 0


def test_an_entry_that_is_zero_at_the_start_is_not_missed():
    def loglik(params, y):
        u = params["u"]
        link = jnp.where(params["a"] > 1, params["a"] - 1, 0.0) ** 3 * (u[0] - u[5])
        return -((y - params["a"] - u) ** 2).sum() / 2 - (u**2).sum() / 2 - link**2 / 2

    model, y = fl.Model(loglik, {"a": fl.Real(), "u": fl.Real(np.zeros(6))}, random="u"), np.arange(6.0) + 3
    dense = model.solve(y)
    fit = model.fit(y, starts=1)
    assert fit.converged and dense.converged and fit.loglik == pytest.approx(dense.loglik) and fit.params["a"] > 2


def test_a_field_has_the_normal_density():
    graph = lattice(9)
    field = GaussianField(sparse.eye_array(81), graph)([0.5, 2.0])
    draws, covariance = field.sample(0, (4000, 81)), np.linalg.inv(0.5 * np.eye(81) + 2 * graph)
    assert_allclose(np.cov(draws.T), covariance, atol=0.02)
    assert_allclose(field.logpdf(draws[:3]), stats.multivariate_normal.logpdf(draws[:3], cov=covariance))


@pytest.mark.slow
@pytest.mark.parametrize("side", [9, 23], ids=["dense", "a wide band with no border"])
def test_a_field_is_fitted_as_in_closed_form(side):
    graph, random, size = lattice(side), np.random.default_rng(4), side**2
    field, covariance = GaussianField(sparse.eye_array(size), graph), np.linalg.inv(np.eye(size) / 4 + graph)
    y = random.multivariate_normal(np.zeros(size), covariance / 2 + 0.04 * np.eye(size), method="cholesky")
    model = fl.Model(
        lambda p, y: {"u": field([p["tau"] / 4, p["tau"]]).of(p["u"]), "y": Normal(p["u"], 0.2).of(y)},
        {"tau": fl.Positive(), "u": fl.Real(np.zeros(size))},
        random="u",
    )
    variances, axes = np.linalg.eigh(covariance)

    def cost(tau):
        return -stats.norm.logpdf(y @ axes, scale=np.sqrt(variances / tau + 0.04)).sum()

    def mode(tau):
        return axes @ (y @ axes / (1 + 0.04 * tau / variances))

    best, fit = optimize.minimize_scalar(cost, bounds=(0.1, 9)), model.fit(y, starts=1)
    assert (fit.params["tau"], fit.loglik) == pytest.approx((best.x, -best.fun), rel=1e-4)
    curvature = (cost(best.x + 1e-3) - 2 * best.fun + cost(best.x - 1e-3)) / 1e-6
    slope = (mode(best.x + 1e-3) - mode(best.x - 1e-3)) / 2e-3
    assert_allclose(fit.params["u"], mode(best.x), atol=1e-4)
    assert_allclose(fit.se["u"] ** 2, axes**2 @ (1 / (25 + best.x / variances)) + slope**2 / curvature, rtol=1e-4)


def test_a_batch_whose_members_have_other_patterns_agrees_with_single_fits():
    def loglik(p, data):
        return {
            "y": Normal(p["u"][data["i"]] + p["u"][10 + data["j"]], 1).of(data["y"]),
            "u": Normal(0, p["sd"]).of(p["u"]),
        }

    model, random = fl.Model(loglik, {"sd": fl.Positive(), "u": fl.Real(np.zeros(20))}, random="u"), RANDOM
    datasets = [
        {"i": np.arange(30) % 10, "j": random.integers(10, size=30), "y": random.normal(0, 3, 30)} for _ in range(3)
    ]
    batch = model.fit_many(datasets, starts=1)
    for index, data in enumerate(datasets):
        design = np.eye(20)[data["i"]] + np.eye(20)[10 + data["j"]]
        covariance = batch.params["sd"][index] ** 2 * design @ design.T + np.eye(30)
        assert batch.table.loglik[index] == pytest.approx(stats.multivariate_normal.logpdf(data["y"], cov=covariance))
    assert batch[2].se["sd"] == pytest.approx(batch.se["sd"][2])
