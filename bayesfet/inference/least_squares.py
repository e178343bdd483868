"""Least squares on many small problems at once: one descent, and Levenberg-Marquardt's rule."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

type NormalEquations = tuple[np.ndarray, np.ndarray, np.ndarray]
"""For each problem the cost (n,), its gradient (n, P) and its Gauss-Newton Hessian (n, P, P)."""
type Objective = Callable[[np.ndarray], NormalEquations]


class Rule(Protocol):
    def trials(self, x: Any, best: Any, better: np.ndarray | None) -> tuple[Any, np.ndarray]:
        """Where each problem goes next, and which still move. `best` is the objective at `x`, and
        `better` says whose last trial was kept; it is None at the start."""


def descend(objective: Callable[[Any], Any], x: np.ndarray, rule: Rule, steps: int) -> Any:
    """Move each row of `x`, in place, to the trials that lower its cost, and return the objective
    there. That is a tuple of arrays with a row for each problem, the costs first."""
    best, better = objective(x), None
    for _ in range(steps):
        trial, moving = rule.trials(x, best, better)
        if not moving.any():
            break
        found = objective(trial)
        better = (found[0] < best[0]) & moving
        for old, new in zip((x, *best), (trial, *found), strict=True):
            old[better] = new[better]
    return best


class Marquardt:
    """For dense normal equations, in coordinates that are all of order one."""

    easing, least_damping = 6.0, 1e-15

    def __init__(self, tolerance: float, reach: float, caution: float):
        self.tolerance, self.reach = tolerance, reach
        self.damping, self.done, self.kept = np.array(caution), np.array(False), np.array(0)

    def trials(self, x: Any, best: Any, better: np.ndarray | None) -> tuple[Any, np.ndarray]:
        damping = np.full(len(x), self.damping)
        if better is not None:
            damping = np.where(better, damping / self.easing, damping * 5)
            self.kept = self.kept + better
        self.damping = np.maximum(damping, self.least_damping)
        self.done = self.done | ~np.isfinite(best[0]) | (damping > 1e6)
        self.done |= self.done.all() or self.settled(*best)
        return x if self.done.all() else self.moved(x, *best[1:]), ~self.done

    def settled(self, cost: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        gain = -0.5 * np.sum(_step(gradient, hessian, 1e-14) * gradient, axis=1)
        return gain <= self.tolerance * np.abs(cost)

    def moved(self, x: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        move = _step(gradient, hessian, self.damping)
        while (far := np.abs(move).max(axis=1) > self.reach).any():
            self.damping[far] *= 3
            move = _step(gradient, hessian, self.damping)
        return np.where(self.done[:, None], x, x + move)


def _step(gradient: np.ndarray, hessian: np.ndarray, damping: np.ndarray | float) -> np.ndarray:
    size = np.trace(hessian, axis1=1, axis2=2)[:, None, None] / gradient.shape[1] + 1e-300
    shift = size * np.reshape(damping, (-1, 1, 1)) * np.eye(gradient.shape[1])
    return -np.linalg.solve(hessian + shift, gradient[..., None])[..., 0]


@dataclass(frozen=True)
class Minima:
    x: np.ndarray
    cost: np.ndarray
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
    """Minimise from `start`, (n, P), by `Marquardt`'s rule.

    A problem is done when a full step would gain less than `tolerance`, as a fraction of the cost.
    No step moves a coordinate by more than `reach`. `caution` is the first step's damping.
    """
    x, rule = np.array(start, float), Marquardt(tolerance, reach, caution)
    cost, _, hessian = descend(lambda x: _finite(objective(x)), x, rule, steps)
    return Minima(x, cost, hessian, rule.done & np.isfinite(cost))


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
