"""The size of S-parameter errors, and their correlation along frequency."""

import math
from dataclasses import dataclass, field

import numpy as np

from bayesfet.rf.likelihood import Likelihood, Points

TERMS = ("reflection", "transmission", "rising", "magnitude", "phase")
LEAST = 1e-4
"""The smallest error assumed. No analyser is better, and exact data would leave no posterior."""
_SPANS = 10
"""The fit's correlation length is at most a sweep over this. With a longer one it would match
slopes and let go of levels."""


@dataclass(frozen=True)
class Errors:
    """Independent errors along and across each complex S, with variances

        along:  floor² + (rising f / f_top)² + (magnitude |S|)²
        across: floor² + (rising f / f_top)² + (phase |S|)²

    where the floor is `reflection` for S11 and S22, and `transmission` for S12 and S21.
    """

    terms: dict[str, float]
    correlation: float = 0.0
    """Between neighbouring frequencies, in the fit."""
    inflation: float = 1.0
    """Of the variances, for the correlation that the fit leaves out and errors that it hides."""
    sweep_scale: np.ndarray | float = 1.0
    """Each sweep's standard deviation against the others'."""
    spreads: dict[str, float] = field(default_factory=dict)
    """The standard errors of the terms that were estimated."""

    def likelihood(self, points: Points, model: np.ndarray) -> Likelihood:
        """`model`, (B, F, 8), gives the size and direction of each S."""
        squares = np.array([self.terms.get(name, 0.0) for name in TERMS]) ** 2
        width = max(round(points.count.sum() / np.count_nonzero(points.count)), 1)
        shrink, correlation = _averaged(self.correlation, width)
        scale = self.inflation * shrink * np.reshape(self.sweep_scale, (-1, 1)) ** 2
        scale = scale * width / points.count.clip(1)
        variance = (_basis(points, model) @ squares) * scale[..., None, None]
        axes = _axes(model)
        blocks = axes.swapaxes(-1, -2) * variance[..., None, :] @ axes
        covariance = np.einsum("bfpij,pq->bfpiqj", blocks, np.eye(4)).reshape(*scale.shape, 8, 8)
        return Likelihood.of(points, covariance, correlation, systematic=self.correlation > 0)


def _axes(s: np.ndarray) -> np.ndarray:
    """Unit vectors along and across each S, (B, F, 4, 2, 2)."""
    angle = np.arctan2(s[..., 1::2], s[..., ::2])
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([cos, sin, -sin, cos], axis=-1).reshape(*angle.shape, 2, 2)


def _basis(points: Points, s: np.ndarray) -> np.ndarray:
    """The variance along and across each S for each term of 1, (B, F, 4, 2, terms)."""
    basis = np.zeros((*points.count.shape, 4, 2, len(TERMS)))
    basis[:, :, [0, 3], :, 0] = basis[:, :, [1, 2], :, 1] = 1
    basis[..., 2] = ((points.frequency / points.frequency.max()) ** 2)[..., None, None]
    basis[..., 0, 3] = basis[..., 1, 4] = s[..., ::2] ** 2 + s[..., 1::2] ** 2
    return basis


def _averaged(correlation: float, width: int) -> tuple[float, float]:
    """The variance of means of `width` points, and the correlation that keeps their sum's."""
    lags = np.abs(np.subtract.outer(np.arange(width), np.arange(width)))
    variance = float(np.mean(correlation**lags))
    run = _run(correlation) / width / variance
    return variance, max((run - 1) / (run + 1), 0.0) if correlation else 0.0


def _run(correlation: float) -> float:
    """How many neighbouring points count as one."""
    return (1 + correlation) / (1 - correlation)


def estimate_errors(points: Points, model: np.ndarray, fitted: float, correlated: bool) -> Errors:
    """From the residuals of a model with `fitted` free values. Needs points not yet in bands."""
    real = points.count > 0
    residuals = (_axes(model) @ (points.s - model).reshape(*real.shape, 4, 2, 1))[..., 0]
    basis = _basis(points, model)
    every = int(real.sum()) // 2500 | 1
    rows = basis[real][::every].reshape(-1, len(TERMS))
    squares = _variance_components(rows, residuals[real][::every].ravel() ** 2)
    standard = residuals / np.sqrt(basis @ squares) * real[..., None, None]
    lengths = real.sum(axis=1)
    neighbour, run = _correlation(standard, int(np.median(lengths))) if correlated else (0.0, 1.0)
    correlation = min(neighbour, math.exp(-_SPANS / np.median(lengths)))
    independent = 8 * lengths / run
    hidden = 1 / max(1 - fitted / independent.sum(), 0.5)
    # A sweep's own size of error is believed as far as its independent points reach.
    own = (standard**2).sum(axis=(1, 2, 3)) / (8 * lengths)
    scale = np.sqrt((independent * own + 30) / (independent + 30)) if neighbour else 1.0
    information = rows / (rows @ squares)[:, None]
    information = information.T @ information / 2 * independent.sum() / len(rows)
    spread = np.sqrt(np.abs(np.diag(np.linalg.pinv(information, hermitian=True))))
    sizes = np.sqrt(squares), np.sqrt(squares + spread) - np.sqrt(squares)
    terms, spreads = (dict(zip(TERMS, values.tolist(), strict=True)) for values in sizes)
    inflation = hidden * max(run / _run(correlation), 1.0)
    return Errors(terms, correlation, inflation, scale, spreads)


def _variance_components(basis: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Maximum likelihood for variances `basis @ weights`, by steps that keep them positive."""
    least = np.array([LEAST, LEAST, 0, 0, 0]) ** 2 + 1e-30
    weights = np.maximum(squares.mean() / basis.mean(axis=0) / basis.shape[1], least)
    for _ in range(60):
        inverse = 1 / (basis @ weights)
        weights = np.maximum(weights * ((squares * inverse**2) @ basis) / (inverse @ basis), least)
    return weights


def _correlation(standard: np.ndarray, length: int) -> tuple[float, float]:
    """The neighbours' correlation if it is significant, and the integrated correlation time."""
    series = standard.reshape(*standard.shape[:2], -1)
    power = (np.abs(np.fft.rfft(series, 2 * series.shape[1], axis=1)) ** 2).sum(axis=(0, 2))
    lagged = np.fft.irfft(power)[: max(length, 2)]
    correlations = lagged / max(lagged[0], 1e-300)
    exact = np.mean(series**2) < 0.05
    if exact or correlations[1] < 3.5 / math.sqrt(np.count_nonzero(series) + 1):
        return 0.0, 1.0
    positive = np.logical_and.accumulate(correlations > 0)
    return float(correlations[1]), float(2 * correlations[positive].sum() - 1)
