"""Against posteriors known in closed form."""

import tracemalloc

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

from bayesfet.inference.density import Density
from bayesfet.inference.diagnostics import importance
from bayesfet.inference.settings import Sampling
from bayesfet.inference.solve import solve


@pytest.fixture(scope="module")
def lines():
    """Twelve lines with a shared slope in tiny units, and their exact normal posterior."""
    rng = np.random.default_rng(0)
    line, x = np.repeat(np.arange(12), 9), 1e9 * (5 + rng.random(108))
    y = 2e-9 * x + rng.normal(size=12)[line] + 0.1 * rng.normal(size=108)
    with pm.Model() as model:
        slope = pm.Normal("slope", 0, 1e-8)
        level = pm.Normal("level", 0, 3, shape=12)
        pm.Normal("y", slope * x + level[line], 0.1, observed=y)
    design = np.column_stack([x * 1e-8, np.eye(12)[line] * 3]) / 0.1
    covariance = np.linalg.inv(design.T @ design + np.eye(13))
    unit = np.r_[1e-8, np.full(12, 3)]
    return model, unit * (covariance @ design.T @ y / 0.1), unit * np.sqrt(np.diag(covariance))


def stacked(posterior, column):
    return np.concatenate([posterior.summary(name)[column] for name in ("slope", "level")])


START = {"slope": 0.0, "level": np.zeros(12)}


@pytest.mark.parametrize("local", [(), ("level",)])
def test_laplace_is_exact_for_a_linear_model(lines, local):
    model, mean, sd = lines
    posterior = solve(model, START, "laplace", local=local)
    np.testing.assert_allclose(stacked(posterior, "estimate"), mean, rtol=1e-4)
    np.testing.assert_allclose(stacked(posterior, "sd"), sd, rtol=1e-5)
    assert not posterior.problems
    assert not posterior.warnings


def test_nuts_matches_and_repeats(lines):
    model, mean, sd = lines
    posterior = solve(model, START, "nuts", seed=3, local=["level"])
    assert np.all(np.abs(stacked(posterior, "estimate") - mean) < 0.1 * sd)
    np.testing.assert_allclose(stacked(posterior, "sd"), sd, rtol=0.08)
    assert posterior.diagnostics["min_ess"] > 1000
    again = solve(model, START, "nuts", seed=3, local=["level"])
    np.testing.assert_array_equal(again.draws["level"], posterior.draws["level"])


def test_skewed_and_bounded_variables():
    with pm.Model() as model:
        pm.Gamma("g", 3, 2)
        pm.TruncatedNormal("t", 0.3, 1, lower=0, upper=2)
    start = {"g": 1.0, "t": 1.0}
    posterior = solve(model, start, "nuts")
    for name, exact in (("g", stats.gamma(3, scale=0.5)), ("t", stats.truncnorm(-0.3, 1.7, 0.3))):
        assert stats.kstest(posterior.flat(name)[::4], exact.cdf).statistic < 0.06
    plain = solve(model, start, "map", jacobian=False).estimate
    np.testing.assert_allclose([plain["g"], plain["t"]], [1.0, 0.3], rtol=1e-3)


def test_a_model_with_matrices_falls_back_to_pytensor():
    root = np.array([[1.0, 0], [3, 0.5]])
    with pm.Model() as model:
        x = pm.Flat("x", shape=2)
        pm.Potential("normal", -0.5 * pt.sum((np.linalg.inv(root) @ (x - 1)) ** 2))
    posterior = solve(model, {"x": np.zeros(2)}, "nuts")
    np.testing.assert_allclose(np.cov(posterior.flat("x").T), root @ root.T, rtol=0.15)


def test_chains_that_have_not_converged_are_said_so():
    with pm.Model() as model:
        pm.Normal("x", 0, pt.exp(pm.Normal("width", 0, 3)), shape=5)
    start = {"width": 0.0, "x": np.ones(5)}
    posterior = solve(model, start, "nuts", sampling=Sampling(draws=100, retries=0))
    assert "not converged" in posterior.problems[0]


def test_importance_check_tells_heavy_tails_from_a_match():
    z = np.random.default_rng(0).standard_normal(4000)
    shifted = importance(0.5 * z)
    assert shifted.passes
    assert shifted.weights @ z == pytest.approx(0.5, abs=0.07)
    assert not importance(0.8 * z**2).passes


def test_draws_of_a_sum_over_a_long_vector_need_little_memory():
    weights = np.linspace(0, 1, 20_000)
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Deterministic("total", pt.exp(x * weights).sum())
    density, points = Density(model, {"x": 0.0}), np.linspace(-1, 1, 500)[:, None]
    density.values(points[:1])
    tracemalloc.start()
    total = density.values(points)["total"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(total, np.exp(points * weights).sum(axis=1))
    assert peak < 0.1 * 8 * len(points) * len(weights)
