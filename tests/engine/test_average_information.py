"""The solver, the cheap information and the delta method that the hierarchical key rests on, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import fishlik as fl
from fishlik.distributions import AR1, LogNormal, Normal
from fishlik.engine import AverageInformation, covariance_root, fit_built_in, quadratic_in_rows
from fishlik.engine.inference import _root

STEPS = 400
CORRELATION = 0.7 ** np.abs(np.subtract.outer(np.arange(STEPS), np.arange(STEPS)))
NOISE = 0.5
SERIES = np.random.default_rng(0).multivariate_normal(np.zeros(STEPS), 4 * CORRELATION + NOISE**2 * np.eye(STEPS))


def loglik(params, y):
    return {
        "sd": LogNormal(0.0, 1.0).logpdf(params["sd"]),
        "x": AR1(0.7, params["sd"]).logpdf(params["x"]),
        "y": Normal(params["x"], NOISE).logpdf(y),
    }


@pytest.fixture(scope="module")
def fit():
    parameters = {"sd": fl.Positive(0.3), "x": fl.Real(np.zeros(STEPS))}
    model = fl.Model(
        loglik, parameters, random="x", expected=lambda params, y: params["x"], solver=AverageInformation()
    )
    return fit_built_in(model, [SERIES], starts=1)[0]


def exact_loglik(sd):
    covariance = sd**2 * CORRELATION + NOISE**2 * np.eye(STEPS)
    return stats.multivariate_normal.logpdf(SERIES, cov=covariance) + stats.lognorm.logpdf(sd, 1.0)


@pytest.fixture(scope="module")
def exact():
    """The standard deviation that maximises the exact marginal likelihood, and its standard error."""
    best = optimize.minimize_scalar(lambda sd: -exact_loglik(sd), bounds=(1, 3)).x
    se = 0.01 / np.sqrt(2 * exact_loglik(best) - exact_loglik(best - 0.01) - exact_loglik(best + 0.01))
    return {"sd": best, "se": se}


def test_the_solver_finds_the_maximum_of_the_exact_marginal_likelihood(fit, exact):
    assert fit.converged
    assert fit.params["sd"] == pytest.approx(exact["sd"], abs=0.2 * exact["se"])


def test_the_average_information_gives_nearly_the_exact_standard_error(fit, exact):
    assert fit.se["sd"] == pytest.approx(exact["se"], rel=0.1)


def test_the_solver_reports_the_exact_marginal_likelihood(fit):
    assert fit.loglik == pytest.approx(exact_loglik(fit.params["sd"]), abs=1e-4)


@pytest.mark.parametrize("sources", [2048, 64])
def test_the_covariance_root_has_the_exact_variances_even_when_effects_share_sources(fit, monkeypatch, sources):
    def pairs(params, y):
        return params["x"][1:] + params["x"][:-1]

    monkeypatch.setattr(_root, "MOST_SOURCES", sources)
    root = covariance_root(fit, pairs)
    posterior = np.linalg.inv(np.linalg.inv(fit.params["sd"] ** 2 * CORRELATION) + np.eye(STEPS) / NOISE**2)
    adding = np.eye(STEPS)[1:] + np.eye(STEPS)[:-1]
    assert root.shape[1] <= sources + 1
    assert_allclose((root**2).sum(1), np.diag(adding @ posterior @ adding.T), rtol=0.01)
    run_of_20 = adding[:20].sum(0)  # like a year's total over its cells
    assert (root[:20].sum(0) ** 2).sum() == pytest.approx(run_of_20 @ posterior @ run_of_20, rel=0.01)


def test_the_quadratic_has_the_hessian_of_the_function_that_it_stands_for():
    design = np.random.default_rng(1).normal(size=(5, 3, 4))

    def predictors(params):
        return {"first": design[:, :2] @ params["u"], "second": design[:, 2:] @ params["u"]}

    def of_rows(rows):
        return jnp.sin(rows["first"].prod(1) + rows["second"][:, 0] ** 2).sum()

    with jax.enable_x64(True):
        u = jnp.array([0.3, -0.2, 0.5, 0.1])
        quadratic = quadratic_in_rows(of_rows, predictors, {"u": u})
        ours = jax.hessian(lambda u: quadratic({"u": u}))(u)
        assert_allclose(ours, jax.hessian(lambda u: of_rows(predictors({"u": u})))(u), atol=1e-12)
