"""Sparse Laplace, against dense algebra, closed forms and the Kalman filter."""

from types import SimpleNamespace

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


def incidence(*factors):
    return sparse.hstack([sparse.csr_array((np.ones(len(level)), (np.arange(len(level)), level))) for level in factors])


RANDOM = np.random.default_rng(0)
DESIGNS = {
    "diagonal": sparse.eye_array(450),
    "dense": sparse.csr_array(np.ones((1, 20))),
    "chain": sparse.eye_array(500) + sparse.eye_array(500, k=1),
    "lattice": lattice(23),
    "crossed": incidence(np.arange(900) % 300, RANDOM.permutation(900) % 150),
    "nested and shared": incidence(np.arange(600), np.arange(600) // 20, np.zeros(600, int)),
}


@pytest.fixture(scope="module", params=DESIGNS)
def case(request):
    """A matrix for one of the designs, and everything that the sparse algebra computes from it."""
    design = DESIGNS[request.param]
    random = np.random.default_rng(1)
    size = design.shape[1]
    matrix = (design.T @ sparse.diags_array(random.uniform(1, 2, design.shape[0])) @ design).toarray() + np.eye(size)
    pattern = find_pattern(lambda groups, count: (groups == np.arange(count)[:, None]) @ abs(matrix) != 0, size)
    structure = structure_of(pattern, [slice(0, 2 * size // 3), slice(2 * size // 3, size)])
    right = random.normal(size=size)
    outside = np.eye(size, k=size // 2 + 7) * (pattern.toarray() == 0) * 1e-3  # entries that the pattern lacks

    @jax.jit
    def compute(structure, matrix):
        products = _hessian.probes(structure) @ matrix
        factor = _band.factorise(_hessian.expand(structure, products))
        return {
            "products": products,
            "log_determinant": _band.log_determinant(factor),
            "solved": _hessian.solve_effects(structure, factor, right),
            "inverse": _hessian.inverse_entries(structure, factor),
            "has_missed": _hessian.has_missed(structure, products),
        }

    with jax.enable_x64(True):
        computed = jax.device_get(compute(structure, matrix))
        notices_outside = bool(compute(structure, matrix + outside + outside.T)["has_missed"])
    return SimpleNamespace(
        matrix=matrix,
        pattern=pattern,
        structure=structure,
        right=right,
        outside=outside,
        notices_outside=notices_outside,
        **computed,
    )


def test_the_pattern_has_every_entry_and_few_others(case):
    is_entry = case.matrix != 0
    assert (case.pattern.toarray() >= is_entry).all()
    assert case.pattern.nnz < 1.02 * is_entry.sum()


def test_a_few_products_give_the_whole_matrix(case):
    assert case.products[..., 0].size < 40
    assert_allclose(as_matrix(case.structure, case.products).toarray(), case.matrix)


def test_only_an_entry_outside_the_pattern_is_reported_as_missed(case):
    assert not case.has_missed
    assert case.notices_outside == case.outside.any()


def test_the_log_determinant_agrees_with_dense_algebra(case):
    assert case.log_determinant == pytest.approx(np.linalg.slogdet(case.matrix)[1])


def test_a_solve_agrees_with_dense_algebra(case):
    assert_allclose(case.solved, np.linalg.solve(case.matrix, case.right), atol=1e-10)


def test_the_inverse_within_the_pattern_agrees_with_dense_algebra(case):
    expected = np.linalg.inv(case.matrix) * case.pattern.toarray()
    assert_allclose(as_matrix(case.structure, case.inverse).toarray(), expected, atol=1e-10)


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
    total = prior + error**2 * np.eye(80)
    gain = prior @ np.linalg.inv(total)
    return total, mean + gain @ (Y - mean), prior - gain @ prior


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit({"y": Y}, starts=2)


def estimates(fit):
    return [fit.params[name] for name in PARAMETERS]


def exact_loglik(x):
    return stats.multivariate_normal.logpdf(Y - x[0], cov=exact(*x)[0])


@pytest.fixture(scope="module")
def best():
    """The parameters that maximise the exact likelihood."""
    return optimize.minimize(lambda x: -exact_loglik(x), [2, 0.7, 1, 0.5], method="Nelder-Mead", tol=1e-9).x


@pytest.fixture(scope="module")
def covariance(best):
    """The covariance of those parameters, from differences of the exact likelihood."""
    hessian = optimize.approx_fprime(best, lambda x: optimize.approx_fprime(x, exact_loglik, 1e-5), 1e-5)
    return np.linalg.inv(-hessian)


def test_a_gaussian_state_space_model_reaches_its_exact_maximum(fit, best):
    assert_allclose(estimates(fit), best, atol=1e-4)
    assert fit.loglik == pytest.approx(exact_loglik(best))
    assert len(fit.maxima) == 1


def test_a_gaussian_state_space_model_has_its_exact_standard_errors(fit, covariance):
    assert_allclose([fit.se[name] for name in PARAMETERS], np.diag(covariance) ** 0.5, rtol=0.01)


def test_the_covariance_of_the_states_includes_the_error_in_the_parameters(fit, best, covariance):
    moves = optimize.approx_fprime(best, lambda x: exact(*x)[1])
    assert_allclose(fit.covariance().iloc[4:, 4:], exact(*best)[2] + moves @ covariance @ moves.T, atol=1e-3)
    assert_allclose(fit.se["state"] ** 2, np.diag(fit.covariance())[4:])


@pytest.fixture(scope="module")
def marginal():
    return MODEL.marginal({"y": Y})


def test_the_gradient_of_the_marginal_likelihood_agrees_with_differences(marginal):
    assert_allclose(
        marginal.gradient(marginal.start), optimize.approx_fprime(marginal.start, marginal.loglik), atol=1e-4
    )


def test_another_optimiser_can_maximise_the_marginal_likelihood(marginal, fit):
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


def test_the_profile_interval_of_a_random_effect_is_exact(fit):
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


@pytest.fixture(scope="module")
def walk_fit():
    random = np.random.default_rng(2)
    counts = random.poisson(np.exp(4 + random.normal(0, 0.1, 200).cumsum()))
    model = fl.Model(walk, {"sd": fl.Positive(0.3), "state": fl.Real(np.full(200, 3.0))}, random="state")
    return model.fit({"count": counts}, starts=1)


@pytest.mark.slow
def test_a_simulated_random_walk_spreads_with_time(walk_fit):
    logs = np.log([data["count"] + 0.5 for data in walk_fit.simulate(300)])
    assert logs[:, 100].std() == pytest.approx(10 * walk_fit.params["sd"], rel=0.15)
    assert logs[:, 0].std() < 0.2


@pytest.mark.slow
def test_a_conditional_simulation_keeps_the_fitted_walk(walk_fit):
    assert np.log([data["count"] for data in walk_fit.simulate(50, conditional=True)])[:, 100].std() < 0.3


@pytest.mark.slow
def test_counts_from_a_random_walk_have_independent_normal_residuals(walk_fit):
    residuals = walk_fit.residuals()["count"]
    assert np.isnan(residuals[0])
    assert stats.kstest(residuals[1:], "norm").pvalue > 0.05
    assert abs(np.corrcoef(residuals[1:-1], residuals[2:])[0, 1]) < 0.15


def test_the_laplace_check_passes_a_gaussian_model(fit):
    assert fit.check_laplace(100).p_value.min() > 0.01


def test_the_laplace_check_fails_binary_pairs():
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
    assert row.p_value < 1e-4
    assert row.bias < 0


def test_an_entry_that_is_zero_at_the_start_is_not_missed():
    def loglik(params, y):
        u = params["u"]
        link = jnp.where(params["a"] > 1, params["a"] - 1, 0.0) ** 3 * (u[0] - u[5])
        return -((y - params["a"] - u) ** 2).sum() / 2 - (u**2).sum() / 2 - link**2 / 2

    model = fl.Model(loglik, {"a": fl.Real(), "u": fl.Real(np.zeros(6))}, random="u")
    y = np.arange(6.0) + 3
    dense = model.solve(y)
    fit = model.fit(y, starts=1)
    assert fit.converged
    assert dense.converged
    assert fit.loglik == pytest.approx(dense.loglik)
    assert fit.params["a"] > 2


@pytest.fixture(scope="module")
def small_field():
    """A Gaussian field, its exact covariance, and draws from it."""
    graph = lattice(9)
    field = GaussianField(sparse.eye_array(81), graph)([0.5, 2.0])
    return field, np.linalg.inv(0.5 * np.eye(81) + 2 * graph), field.sample(0, (4000, 81))


def test_draws_of_a_field_have_its_covariance(small_field):
    _, covariance, draws = small_field
    assert_allclose(np.cov(draws.T), covariance, atol=0.02)


def test_a_field_has_the_normal_density(small_field):
    field, covariance, draws = small_field
    assert_allclose(field.logpdf(draws[:3]), stats.multivariate_normal.logpdf(draws[:3], cov=covariance))


@pytest.mark.slow
@pytest.mark.parametrize("side", [9, 23], ids=["dense", "a wide band with no border"])
def test_a_field_is_fitted_as_in_closed_form(side):
    graph = lattice(side)
    size = side**2
    random = np.random.default_rng(4)
    field = GaussianField(sparse.eye_array(size), graph)
    covariance = np.linalg.inv(np.eye(size) / 4 + graph)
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

    best = optimize.minimize_scalar(cost, bounds=(0.1, 9))
    fit = model.fit(y, starts=1)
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

    model = fl.Model(loglik, {"sd": fl.Positive(), "u": fl.Real(np.zeros(20))}, random="u")
    datasets = [
        {"i": np.arange(30) % 10, "j": RANDOM.integers(10, size=30), "y": RANDOM.normal(0, 3, 30)} for _ in range(3)
    ]
    batch = model.fit_many(datasets, starts=1)
    for index, data in enumerate(datasets):
        design = np.eye(20)[data["i"]] + np.eye(20)[10 + data["j"]]
        covariance = batch.params["sd"][index] ** 2 * design @ design.T + np.eye(30)
        assert batch.table.loglik[index] == pytest.approx(stats.multivariate_normal.logpdf(data["y"], cov=covariance))
    assert batch[2].se["sd"] == pytest.approx(batch.se["sd"][2])
