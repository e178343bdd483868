"""Levenberg-Marquardt on many small problems at once: start values, curves left out, dies."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

type NormalEquations = tuple[np.ndarray, np.ndarray, np.ndarray]
"""For each problem the cost (n,), its gradient (n, P) and its Gauss-Newton Hessian (n, P, P)."""
type Objective = Callable[[np.ndarray], NormalEquations]


@dataclass(frozen=True)
class Minima:
    x: np.ndarray
    cost: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    converged: np.ndarray


def minimise(
    objective: Objective,
    start: np.ndarray,
    steps: int = 60,
    tolerance: float = 1e-6,
    reach: float = 2.0,
    caution: float = 1e-3,
) -> Minima:
    """Minimise from `start`, (n, P), whose coordinates are all of order one.

    A problem is done when a full step would gain less than `tolerance`, as a fraction of the cost.
    No step moves a coordinate by more than `reach`. `caution` is the first step's damping.
    """
    x = np.array(start, float)
    cost, gradient, hessian = _finite(objective(x))
    damping, eye = np.full(len(x), caution), np.eye(x.shape[1])
    done = ~np.isfinite(cost)
    for _ in range(steps):
        size = np.trace(hessian, axis1=1, axis2=2)[:, None, None] / x.shape[1] + 1e-300

        def step(damping: np.ndarray | float, size: np.ndarray = size) -> np.ndarray:
            shift = size * np.reshape(damping, (-1, 1, 1)) * eye
            return -np.linalg.solve(hessian + shift, gradient[..., None])[..., 0]

        gain = -0.5 * np.sum(step(1e-14) * gradient, axis=1)
        done |= (gain <= tolerance * np.abs(cost)) | (damping > 1e6)
        if done.all():
            break
        move = step(damping)
        while (far := np.abs(move).max(axis=1) > reach).any():
            damping[far] *= 3
            move = step(damping)
        move[done] = 0
        trial = _finite(objective(x + move))
        better = (trial[0] < cost) & ~done
        x[better] += move[better]
        for old, new in zip((cost, gradient, hessian), trial, strict=True):
            old[better] = new[better]
        damping = np.maximum(np.where(better, damping / 6, damping * 5), 1e-15)
    return Minima(x, cost, gradient, hessian, done & np.isfinite(cost))


def minimise_part(
    objective: Objective, u: np.ndarray, cells: Any, prior: Objective, *settings: Any
) -> Minima:
    """Move `u[cells]`, in place, to the minimum of `objective(u)` plus `prior(u[cells])`. Both give
    their slopes along those cells. `settings` are those of `minimise`."""

    def of_part(x: np.ndarray) -> NormalEquations:
        u[cells] = x
        return objective(u)

    found = minimise(with_prior(of_part, prior), u[cells], *settings)
    u[cells] = found.x
    return found


def normal_prior(sd: np.ndarray, centre: np.ndarray | float = 0.0) -> Objective:
    weights = sd**-2.0
    return lambda x: (0.5 * (x - centre) ** 2 @ weights, (x - centre) * weights, np.diag(weights))


def with_prior(likelihood: Objective, prior: Objective) -> Objective:
    """The sum of two sets of normal equations."""

    def objective(u: np.ndarray) -> NormalEquations:
        with np.errstate(all="ignore"):
            cost, gradient, hessian = (a + b for a, b in zip(likelihood(u), prior(u), strict=True))
        return cost, gradient, hessian

    return objective


def _finite(equations: NormalEquations) -> NormalEquations:
    cost, gradient, hessian = equations
    with np.errstate(all="ignore"):
        bad = ~np.isfinite(cost + gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
    cost[bad], gradient[bad], hessian[bad] = np.inf, 0, 0
    return equations
