"""The residuals that each curve would have if it were left out of the fit."""

from dataclasses import dataclass

import numpy as np

from bayesfet.statistics.banded import whiten
from bayesfet.statistics.errors import Channel
from bayesfet.statistics.likelihood import add_by_block, robust_weight
from bayesfet.statistics.observations import Observations


@dataclass(frozen=True)
class Residuals:
    """Model less measurement, compressed with `knee`."""

    observations: Observations
    response: np.ndarray
    """The model's value and its slopes along vg, vd and vb."""
    knee: np.ndarray
    fitted: np.ndarray
    held_out: np.ndarray
    """With the point's own curve left out of the fit."""
    held_out_sd: np.ndarray
    """The uncertainty of the parameters in that prediction."""
    parameters: float
    """How many were fitted."""
    dispersion: float
    """How far leaving curves out moves the parameters: the jackknife's variance over the
    likelihood's, averaged over directions. About 1 if the error model is right."""

    def autocorrelation(self, lags: int) -> np.ndarray:
        """Along curves, at lags from 1. Ranks keep a few large ones from ruling."""
        ranks = np.sign(self.fitted) * np.argsort(np.argsort(np.abs(self.fitted)))
        curve, result = self.observations.curve, np.zeros(lags)
        for lag in range(1, min(lags + 1, len(curve))):
            linked = curve[lag:] == curve[:-lag]
            a, b = ranks[lag:][linked], ranks[:-lag][linked]
            result[lag - 1] = a @ b / (np.sqrt((a @ a) * (b @ b)) + 1e-300)
        return result


def held_out_blocks(observations: Observations) -> np.ndarray:
    """What is left out at a time: a curve, or a piece of one where a unit has fewer than six."""
    unit, new_curve = observations.unit, np.diff(observations.curve, prepend=-1) != 0
    curve = np.cumsum(new_curve) - 1
    pieces = -(-6 // np.bincount(unit, new_curve)[unit].astype(int))
    along = np.arange(len(curve)) - np.flatnonzero(new_curve)[curve]
    piece = along * pieces // np.bincount(curve)[curve]
    return np.cumsum(new_curve | (np.diff(piece, prepend=0) != 0)) - 1


def leave_out(
    channel: Channel,
    response: np.ndarray,
    residual: np.ndarray,
    slopes: np.ndarray,
    precision: np.ndarray,
    parameters: float,
) -> Residuals:
    """Each block is left out by one Newton step from the full fit.

    `slopes` is (P, points), and `precision` that of each unit's parameters, (units, P, P).
    """
    observations, white = channel.observations, whiten(channel.band, residual)
    block = held_out_blocks(observations)
    count, size = block[-1] + 1, len(slopes)
    weight = channel.powers * robust_weight(white, channel.dof)
    gradient, hessian = np.zeros((count, size)), np.zeros((count, size, size))
    add_by_block(block, whiten(channel.band, slopes), weight * white, weight, gradient, hessian)
    ends = np.searchsorted(block, np.arange(count + 1))
    whole = precision[observations.unit[ends[:-1]]]
    # A block that alone decides a parameter would leave nothing; keep a trace of it.
    covariance = np.linalg.inv(whole - (1 - 1e-3) * hessian)
    move = (covariance @ gradient[..., None])[..., 0]
    held_out, variance = residual.copy(), np.empty(len(residual))
    for k in range(count):
        run = slice(ends[k], ends[k + 1])
        held_out[run] += move[k] @ slopes[:, run]
        variance[run] = np.sum(covariance[k] @ slopes[:, run] * slopes[:, run], axis=0)
    # Nor may such a block, whose move only the prior limits, rule the dispersion.
    moved = np.minimum(
        np.einsum("bi,bij,bj->b", move, whole, move), 4 * np.sum(move * gradient, axis=1)
    )
    knee, scale = channel.knee, 1.0
    if knee is None:
        scale = 1e6 * float(np.abs(observations.measured).max())
        knee = np.full(len(residual), scale)
    fitted, held_out, sd = residual / scale, held_out / scale, np.sqrt(variance.clip(0)) / scale
    dispersion = float(moved.sum() / parameters)
    return Residuals(observations, response, knee, fitted, held_out, sd, parameters, dispersion)
