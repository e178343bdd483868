"""The banded likelihood against dense linear algebra."""

import numpy as np
import pymc as pm
import pytest
from scipy import linalg, stats

from bayesfet.devices.biases import Biases
from bayesfet.devices.quantities import DRAIN_CURRENT
from bayesfet.inference.density import Density
from bayesfet.statistics.banded import whitening_band
from bayesfet.statistics.errors import Channel
from bayesfet.statistics.likelihood import log_likelihood
from bayesfet.statistics.observations import Observations

LENGTH = 0.7


def curves(noise):
    """Three curves with uneven steps, the second swept downwards, and their dense covariance."""
    rng = np.random.default_rng(0)
    curve = np.repeat([0, 1, 2], [9, 12, 1])
    position = np.concatenate([np.sort(rng.random(9)), -np.sort(3 * rng.random(12)), [0.5]])
    smooth, white = rng.uniform(0.5, 2, 22), noise * rng.uniform(0.2, 1, 22)
    decay = np.exp(-np.abs(position[:, None] - position) / LENGTH) * (curve[:, None] == curve)
    return curve, position, smooth, white, np.outer(smooth, smooth) * decay + np.diag(white**2)


def ours(curve, position, smooth, white, bandwidth, measured, mean):
    biases = Biases(np.zeros((4, 22)), np.zeros(22, int), np.ones((4, 1)), 1.0)
    observations = Observations(
        DRAIN_CURRENT, measured, biases, np.zeros(1, int), curve, position, curve, measured, curve
    )
    band = whitening_band(curve, position, smooth, white, LENGTH, bandwidth)
    with pm.Model() as model:
        pm.Potential(
            "id", log_likelihood(Channel(observations, None, band), pm.Flat("m", shape=22))
        )
    return Density(model, {"m": mean})(mean)


def conditioned_on_neighbours(covariance, bandwidth):
    """The dense covariance in which each point depends on only that many before it."""
    regression, variance = np.zeros_like(covariance), np.diag(covariance).copy()
    for i in range(1, len(covariance)):
        near = np.arange(max(i - bandwidth, 0), i)
        regression[i, near] = linalg.solve(covariance[np.ix_(near, near)], covariance[near, i])
        variance[i] -= regression[i, near] @ covariance[near, i]
    spread = linalg.inv(np.eye(len(covariance)) - regression)
    return spread * variance @ spread.T


@pytest.mark.parametrize(
    ("noise", "bandwidth", "exact"), [(0, 1, True), (1, 11, True), (1, 3, False)]
)
def test_likelihood_and_gradient_equal_the_dense_ones(noise, bandwidth, exact):
    *arrays, covariance = curves(noise)
    covariance = covariance if exact else conditioned_on_neighbours(covariance, bandwidth)
    rng = np.random.default_rng(1)
    mean = rng.normal(size=22)
    measured = rng.multivariate_normal(mean, covariance)
    value, slope = ours(*arrays, bandwidth, measured, mean)
    assert value == pytest.approx(
        stats.multivariate_normal(mean, covariance).logpdf(measured), rel=1e-9
    )
    np.testing.assert_allclose(
        slope, linalg.solve(covariance, measured - mean), rtol=1e-9, atol=1e-9
    )
