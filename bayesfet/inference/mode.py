"""The mode of a density and the curvature there, by Newton's method."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesfet.inference.gaussian import Gaussian

type LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]

_PROBE = 1e-2
"""The finite-difference step, in standard deviations."""


@dataclass(frozen=True)
class Mode:
    gaussian: Gaussian
    """Centred on the mode, with the inverse Hessian as its covariance."""
    value: float
    converged: bool


def find_mode(density: LogDensity, start: np.ndarray, local: np.ndarray, steps: int = 150) -> Mode:
    """`local`, (n, K), lists blocks of positions that do not interact with each other.

    Each Hessian is differenced along the axes of the one before. That keeps it well conditioned
    however small the units or strong the correlations, at 2 (G + K) gradients a step.
    """
    value, slope = density(start)
    if not np.isfinite(value):
        raise FloatingPointError("the log density is not finite at the start values")
    gaussian = Gaussian.independent(start, _scales(density, start, slope, local), local)
    for _ in range(steps):
        gaussian, settled = _reshaped(density, gaussian, slope)
        pull = gaussian.standardised(slope)
        distance = float(np.linalg.norm(pull))
        if settled and distance < 1e-4:
            return Mode(gaussian, value, True)
        step = gaussian.offset(pull)
        for fraction in 0.3 ** np.arange(14):
            trial = density(gaussian.mean + fraction * step)
            if trial[0] > value or (distance < 1e-2 and trial[0] > value - 1e-6):
                gaussian = replace(gaussian, mean=gaussian.mean + fraction * step)
                value, slope = trial
                break
        else:
            # Rounding, or a kink in the model, stops all progress.
            if settled or distance > 0.3:
                break
    return Mode(gaussian, value, distance < 0.3)


def _probes(size: int, local: np.ndarray) -> list[np.ndarray]:
    """Sets of positions that can be moved together: each shared one, then each column."""
    return [*np.setdiff1d(np.arange(size), local)[:, None], *local.T]


def _scales(density: LogDensity, x: np.ndarray, slope: np.ndarray, local: np.ndarray) -> np.ndarray:
    """The standard deviation of each coordinate with the others held, roughly."""
    sd = np.where(x == 0, 1e-3, 1e-3 * np.abs(x))
    for places in _probes(len(x), local):
        for _ in range(12):
            moved, old = x.copy(), sd[places]
            moved[places] += _PROBE * old
            value, new_slope = density(moved)
            if not np.isfinite(value):
                sd[places] = old / 1e3
                continue
            curvature = np.abs(new_slope - slope)[places] * old / _PROBE
            change = np.clip(curvature, 1e-4, 1e8) ** -0.5
            sd[places] = old * change
            if np.all(np.abs(np.log(change)) < 1):
                break
    return np.minimum(sd, 1e3 * np.maximum(np.abs(x), 1e-2))


def _reshaped(density: LogDensity, gaussian: Gaussian, slope: np.ndarray) -> tuple[Gaussian, bool]:
    """Match the curvature at the mean. Also says whether it nearly did already."""
    columns = []
    for places in _probes(len(slope), gaussian.local):
        z = np.zeros(len(slope))
        z[places] = 1
        direction = gaussian.offset(z)
        column = z
        for probe in _PROBE * 1e-2 ** np.arange(4):
            ahead, behind = (density(gaussian.mean + s * probe * direction) for s in (1, -1))
            if np.isfinite(ahead[0] + behind[0]):
                column = gaussian.standardised(behind[1] - ahead[1]) / (2 * probe)
                break
        columns.append(column)
    hessian, count = np.array(columns).T, len(gaussian.shared)
    cross, blocks = np.split(hessian[gaussian.local], [count], axis=2)
    d, local_values = _inverse_root(blocks)
    reach = d.swapaxes(1, 2) @ cross
    schur = hessian[gaussian.shared, :count] - np.tensordot(reach, reach, ([0, 1], [0, 1]))
    a, shared_values = _inverse_root(schur)
    values = np.concatenate([shared_values, local_values.ravel()])
    return gaussian.then(a, -d @ reach @ a, d), bool(np.all(np.abs(values - 1) < 0.1))


def _inverse_root(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Negative and vanishing curvature count as positive, so that every step leads uphill."""
    values, vectors = np.linalg.eigh((matrix + matrix.swapaxes(-1, -2)) / 2)
    scaled = vectors / np.sqrt(np.maximum(np.abs(values), 1e-3))[..., None, :]
    return scaled @ vectors.swapaxes(-1, -2), values
