"""The PyMC model of one set of parameters, for any number of sizes, temperatures and dies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfet.compiler.ops import Tensor
from bayesfet.statistics.errors import Channel
from bayesfet.statistics.likelihood import log_likelihood, modelled
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.space import Space

SCALED = ("absolute", "relative")
"""Conti et al.'s (9) and (10): one unknown size for all errors."""
ACROSS_DIES = ("per-point", "full")
"""Their (17)-(18) and (7)-(8): variances or a covariance estimated from the dies' scatter."""
LEAST_SCALE = 1e-3


def single_model(space: Space, channels: Sequence[Channel], errors: str) -> Any:
    with pm.Model() as model:
        free = {name: prior.variable(name) for name, prior in space.priors.items()}
        for channel in channels:
            quantity = channel.observations.quantity
            value = modelled(space, channel.observations, free)
            if errors == "per-point":
                pm.Potential(quantity, _per_point(channel, value))
                continue
            scale = None
            if errors in SCALED:
                # Relative to the pilot fit's. The floor keeps noise-free data from a singularity.
                scale = LEAST_SCALE + pm.LogNormal(f"{quantity}_error_scale", 0.0, 3.0)
            pm.Potential(quantity, log_likelihood(channel, value, scale))
    return model


def _per_point(channel: Channel, value: Tensor) -> Tensor:
    """The likelihood with each point's variance integrated out under Jeffreys' prior.

    That equals the likelihood maximised over the variances, so its mode is the fixed point of
    the paper's iteration.
    """
    observations = channel.observations
    key = observations.bias_keys()
    counts = np.bincount(key)
    typical = np.bincount(key, channel.band[0]) / counts
    residuals = (observations.measured - value) * typical[key]
    squares = pt.constant(np.full(len(counts), 1e-12))[key].inc(residuals * residuals)
    return -0.5 * pt.sum(pt.log(squares) * (channel.power * counts))


def scatter_channel(observations: Observations, value: np.ndarray, errors: str) -> Channel:
    """Step 1 of either iteration: (17), or (7) for observations that run die by die."""
    key, measured = observations.bias_keys(), observations.measured
    least = np.bincount(key, (1e-9 * measured) ** 2) / np.bincount(key)
    if errors == "per-point":
        variance = least + np.bincount(key, (measured - value) ** 2) / np.bincount(key)
        return Channel(observations, None, variance[None, key] ** -0.5)
    residuals = (measured - value).reshape(-1, len(least))
    dies, points = residuals.shape
    upper = np.linalg.qr(np.vstack([residuals / dies**0.5, np.diag(least**0.5)]), mode="r")
    whitening = np.linalg.inv(upper.T * np.sign(np.diag(upper)))
    band = np.array([np.pad(np.diagonal(whitening, -lag), (lag, 0)) for lag in range(points)])
    # Weights found from the same dies overstate the precision; this power allows for that.
    power = ((dies - points) / dies) ** 2
    return Channel(observations, None, np.tile(band, dies), power=power)
