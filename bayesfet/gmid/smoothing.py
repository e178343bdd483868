"""Derivatives of noisy sweeps, with standard errors.

A sweep is a penalised spline whose stiffness, and the size of the noise, are those with the highest
marginal likelihood. Clean data are therefore nearly interpolated, and noisy data smoothed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import least_squares

ABOVE_FLOOR = 10.0
FEWEST_POINTS = 6
NOISES = tuple(np.geomspace(3e-6, 0.1, 19))
_DEGREE = 5
_ORDER = 3
_AMPLITUDES = np.geomspace(1e-14, 1e2, 49)


@dataclass(frozen=True)
class Smooth:
    """A fitted spline and the covariance of its coefficients."""

    basis: BSpline
    coefficients: np.ndarray
    covariance: np.ndarray
    noise: float
    """The standard deviation that was found in the data, beyond the known part, at its least."""

    def __call__(self, x: np.ndarray, derivative: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Values and standard errors, each of shape (points,)."""
        rows = self.basis(x, derivative)
        variance = np.einsum("ij,jk,ik->i", rows, self.covariance, rows)
        return rows @ self.coefficients, np.sqrt(np.maximum(variance, 0))


def smooth(
    x: np.ndarray,
    y: np.ndarray,
    known_sd: np.ndarray,
    noises: Sequence[float] = NOISES,
    profiles: Sequence[np.ndarray | float] = (1.0,),
) -> Smooth:
    """Fit y(x), whose variance is `known_sd`² + (noise × profile)², for the best of each."""
    pieces = int(np.clip(len(x), 4, 24))
    knots = x.min() + np.ptp(x) / pieces * np.arange(-_DEGREE, pieces + _DEGREE + 1)
    size = pieces + _DEGREE
    basis = BSpline(knots, np.eye(size), _DEGREE)
    design = basis(x)
    # In these coordinates the penalty is an independent prior on all but a parabola.
    _, strengths, axes = np.linalg.svd(np.diff(np.eye(size), _ORDER, axis=0))
    wiggles, parabola = axes[:-_ORDER].T / strengths, axes[-_ORDER:].T

    candidates = []
    for level, profile in product(noises, profiles):
        sd = np.hypot(known_sd, level * profile)
        scaled = design / sd[:, None]
        q, r = np.linalg.qr(scaled @ parabola)
        rough, target = (a - q @ (q.T @ a) for a in (scaled @ wiggles, y / sd))
        u, s, _ = np.linalg.svd(rough, full_matrices=False)
        along = u.T @ target
        spread = 1 + _AMPLITUDES[:, None] * s**2
        deviance = (along**2 / spread + np.log(spread)).sum(axis=1)
        deviance += np.sum((target - u @ along) ** 2)
        deviance += 2 * np.log(sd).sum() + 2 * np.log(np.abs(np.diag(r))).sum()
        candidates.append((deviance.min(), level, sd, _AMPLITUDES[deviance.argmin()]))
    _, level, sd, amplitude = min(candidates, key=lambda candidate: candidate[0])

    columns = np.hstack([wiggles * np.sqrt(amplitude), parabola])
    stacked = np.vstack([design @ columns / sd[:, None], np.eye(size - _ORDER, size)])
    solve = columns @ np.linalg.pinv(stacked, rcond=1e-14)
    return Smooth(basis, solve[:, : len(x)] @ (y / sd), solve @ solve.T, float(level))


def noise_floor(current: np.ndarray) -> float:
    """The scatter at the low end of a transfer curve, in amperes; the gate voltage rises."""
    low = current[: max(5, len(current) // 8)]
    roughness = np.abs(low[1:-1] - np.sqrt(np.abs(low[:-2] * low[2:])))
    negative = current[current < 0]
    return float(max(np.median(roughness), np.sqrt(np.mean(negative**2)) if negative.size else 0))


@dataclass(frozen=True)
class Transfer:
    """A smoothed transfer curve, between the first and last of `vgs`."""

    vgs: np.ndarray
    """The gate voltages that stand clear of the floor."""
    floor: float
    knee: float
    width: float
    fit: Smooth

    def warp(self, vgs: np.ndarray) -> np.ndarray:
        return _warp(vgs, self.knee, self.width)

    def current(self, vgs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ID, and the standard error of its logarithm."""
        value, sd = self.fit(self.warp(vgs))
        return np.exp(value), sd

    def gm_id(self, vgs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """gm/ID and its standard error."""
        z = (vgs - self.knee) / self.width
        softplus = np.logaddexp(0, z)
        stretch = np.exp(z - softplus) / softplus / self.width + _LINEAR
        slope, sd = self.fit(self.warp(vgs), 1)
        return slope * stretch, sd * stretch


# Gives strong inversion, where mobility falls and the curve bends again, its share of the knots.
_LINEAR = 1.0


def _warp(vgs: np.ndarray, knee: float, width: float) -> np.ndarray:
    """A coordinate in which ln ID is nearly straight from weak to strong inversion."""
    return np.log(np.logaddexp(0, np.maximum((vgs - knee) / width, -600))) + _LINEAR * vgs


def smooth_transfer(vgs: np.ndarray, current: np.ndarray) -> Transfer | None:
    """Smooth ln ID against a rising gate voltage. None if too little is above the noise floor."""
    if len(vgs) < FEWEST_POINTS:
        return None
    floor = noise_floor(current)
    buried = np.flatnonzero(current <= ABOVE_FLOOR * floor)
    start = buried[-1] + 1 if buried.size else 0
    vgs, current = vgs[start:], current[start:]
    if len(vgs) < FEWEST_POINTS:
        return None
    # Leakage flattens the foot of the curve, and says nothing about the channel.
    reach = max(1, int(0.06 / max(np.median(np.diff(vgs)), 1e-4)))
    reach = min(reach, len(vgs) // 3)
    run = np.maximum(vgs[reach:] - vgs[:-reach], 1e-4)
    slope = np.log(current[reach:] / current[:-reach]) / run
    if slope.max() <= 0:
        return None
    start = int(np.argmax(slope >= 0.85 * slope.max()))
    vgs, current = vgs[start:], current[start:]
    if len(np.unique(vgs)) < FEWEST_POINTS:
        return None
    level = np.log(current)

    def misfit(p: np.ndarray) -> np.ndarray:
        u = _warp(vgs, p[0], np.exp(p[1])) - _LINEAR * vgs
        return level - np.polyval(np.polyfit(u, level, 1), u)

    span, width = np.ptp(vgs), 1.5 / slope.max()
    knee = vgs[np.argmax(slope[start:] < 0.6 * slope.max())]
    bounds = ([vgs[0] - span, np.log(width / 3)], [vgs[-1] + 1e-3, np.log(width * 3)])
    knee, log_width = least_squares(misfit, [knee, np.log(width)], bounds=bounds, ftol=1e-3).x
    width = float(np.exp(log_width))
    # Jitter of the gate voltage, and changes of range, show most where the curve is steep.
    steepness = 1 / (1 + np.logaddexp(0, (vgs - knee) / width))
    profiles = (1.0, np.hypot(1, 5 * steepness), np.hypot(1, 30 * steepness**2))
    fit = smooth(_warp(vgs, knee, width), level, floor / current, profiles=profiles)
    return Transfer(vgs, floor, float(knee), width, fit)


def output_slope(
    vds: np.ndarray, current: np.ndarray, at: float, vdsat: float, transfer: Transfer
) -> tuple[float, float]:
    """gds/ID and its standard error at `at`, from saturated points at one gate voltage."""
    level, floor = np.log(current), transfer.floor / current
    if len(np.unique(vds.round(2))) < 3:
        weight = 1 / np.hypot(floor, transfer.fit.noise)
        (slope, _), covariance = np.polyfit(vds, level, 1, w=weight, cov="unscaled")
        return float(slope), float(np.sqrt(covariance[0, 0]))
    # A parabola in this root is channel-length modulation plus the straight line of DIBL.
    onset = min(vdsat, vds.min() - 0.05)
    root = np.sqrt([at - onset])
    # A few points cannot tell their own noise from curvature, nor many a stray one at the end.
    least = transfer.fit.noise
    noises = [least] + [noise for noise in NOISES if noise > least and len(vds) >= 10]
    fit = smooth(np.sqrt(vds - onset), level, floor, noises)
    slope, sd = np.concatenate(fit(root, 1)) / (2 * root)
    return float(slope), float(sd)
