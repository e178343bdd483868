"""The PyMC model of one set of parameters, for any number of sizes, temperatures and dies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfet.kernels.ops import Tensor
from bayesfet.statistics.errors import Channel
from bayesfet.statistics.likelihood import at_run_time, log_likelihood, modelled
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
            if errors in ACROSS_DIES:
                pm.Potential(quantity, _across_dies(channel, value, errors))
                continue
            scale = None
            if errors in SCALED:
                # Relative to the pilot fit's. The floor keeps noise-free data from a singularity.
                scale = LEAST_SCALE + pm.LogNormal(f"{quantity}_error_scale", 0.0, 3.0)
            pm.Potential(quantity, log_likelihood(channel, value, scale))
    return model


def _across_dies(channel: Channel, value: Tensor, errors: str) -> Tensor:
    """The likelihood with the covariance integrated out under Jeffreys' prior.

    That equals the likelihood maximised over the covariance, so its mode is the fixed point of
    the paper's iteration.
    """
    observations = channel.observations
    key = observations.bias_keys()
    counts = np.bincount(key)
    typical = np.bincount(key, channel.band[0]) / counts
    residuals = (observations.measured - value) * typical[key]
    if errors == "per-point":
        squares = pt.constant(np.full(len(counts), 1e-12))[key].inc(residuals * residuals)
        return -0.5 * pt.sum(pt.log(squares) * counts.astype(float))
    by_point = residuals[np.argsort(key, kind="stable")].reshape((len(counts), counts[0]))
    root = pt.linalg.cholesky(by_point @ by_point.T, on_error="nan")
    return -at_run_time(counts[0]) * pt.sum(pt.log(pt.diagonal(root)))
