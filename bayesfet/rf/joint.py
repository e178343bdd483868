"""Least squares for the shared elements and every sweep's own at once, in time linear in sweeps.

Limits are kept by a logarithmic barrier. An element that the data push against one then comes to
rest at about its posterior mean, with about its posterior standard deviation.
"""

from dataclasses import dataclass

import numpy as np

from bayesfet.devices.small_signal.evaluator import CircuitEvaluator
from bayesfet.inference.least_squares import Marquardt, NormalEquations, descend
from bayesfet.rf.default_priors import Priors, PriorTable
from bayesfet.rf.likelihood import Likelihood


@dataclass(frozen=True)
class JointFit:
    values: np.ndarray
    """(B, P); a shared element is the same in every row."""
    cost: float
    converged: bool
    shared_covariance: np.ndarray
    """(G, G)."""
    regression: np.ndarray
    """How every element follows the shared ones, (B, P, G)."""
    sd: np.ndarray
    """(B, P)."""
    held_sd: np.ndarray
    """With every other element held, (B, P)."""
    own_covariance: np.ndarray
    """With the shared elements held, (B, P, P)."""


def fit_jointly(
    priors: Priors,
    likelihood: Likelihood,
    start: np.ndarray,
    steps: int = 100,
    tolerance: float = 1e-2,
) -> JointFit:
    """Levenberg-Marquardt from `start`, (B, P), which must lie within the limits."""
    table, response = priors.table(), CircuitEvaluator(priors.circuit, likelihood.frequency)

    def equations(values: np.ndarray) -> NormalEquations:
        white = likelihood.whitened(response.with_slopes(values[0]))
        cost, gradient, hessian = _with_priors(table, values[0], white.swapaxes(1, 2) @ white)
        cost_or_inf = np.where(np.isfinite([cost + hessian.sum()]), cost, np.inf)
        return cost_or_inf, gradient[None], hessian[None]

    values, rule = np.where(table.free, start, table.centre), _ArrowRule(table, steps, tolerance)
    with np.errstate(all="ignore"):
        (cost,), (gradient,), (hessian,) = descend(equations, values[None], rule, 40 * steps)
        if not np.isfinite(cost):
            raise FloatingPointError("the circuit is not finite at the start values")
        arrow = Arrow(table, hessian)
        converged = bool(-np.sum(arrow.step(gradient) * gradient) < 1)
        return JointFit(values, float(cost), converged, *arrow.covariance())


class _ArrowRule(Marquardt):
    """For one problem with an `Arrow` Hessian. Only the `steps` that are kept count."""

    easing, least_damping = 8.0, 1e-14

    def __init__(self, table: PriorTable, steps: int, tolerance: float):
        super().__init__(tolerance, np.inf, 1e-4)
        self.table, self.steps = table, steps

    def settled(self, cost: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        gain = -0.5 * np.sum(Arrow(self.table, hessian[0]).step(gradient[0]) * gradient[0])
        return (gain < self.tolerance) | (self.kept >= self.steps)

    def moved(self, x: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        step = Arrow(self.table, hessian[0], self.damping[0]).step(gradient[0])
        return within_limits(self.table, x[0], step)[None]


def _with_priors(
    table: PriorTable, values: np.ndarray, product: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The cost, and each sweep's part of its gradient (B, P) and Hessian (B, P, P)."""
    share = np.where(table.shared, 1 / len(values), 1.0) * table.free
    log = table.logarithmic
    gap = np.where(log, np.log(values / table.centre), values - table.centre) * table.free
    stretch = np.where(log, 1 / values, 1.0)
    # A lognormal prior is its own barrier.
    below, above = np.where(log, np.inf, values - table.lower), table.upper - values
    barrier = sum(np.where(np.isfinite(room), -np.log(room), 0) for room in (below, above))
    tied = (table.coupling @ values[..., None])[..., 0]
    cost = 0.5 * product[:, 0, 0].sum() + np.sum((0.5 * tied - table.tilt) * values)
    cost += np.sum(share * (0.5 * table.precision * gap**2 + barrier))
    pull = product[:, 1:, 0] + tied - table.tilt + share * table.precision * gap * stretch
    total = np.where(table.shared, pull.sum(axis=0), pull)
    # Curvature that grows with the push against a limit keeps steps from crossing it.
    curvature = np.maximum(total, 1 / below) / below + np.maximum(-total, 1 / above) / above
    curvature = share * (curvature + table.precision * stretch**2)
    gradient = (pull + share * (1 / above - 1 / below)) * table.free
    hessian = (product[:, 1:, 1:] + table.coupling) * table.free[:, None] * table.free[..., None]
    diagonal = np.arange(values.shape[1])
    hessian[:, diagonal, diagonal] += curvature + ~table.free
    return float(cost), gradient, hessian


def within_limits(table: PriorTable, values: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Beyond half of the way to a limit, a step is bent so that it never gets there."""
    room = np.where(step < 0, values - table.lower, table.upper - values)
    size = np.abs(step)
    return values + np.sign(step) * np.where(size > room / 2, room * (1 - room / size / 4), size)


class Arrow:
    """The Hessian, with each sweep's own elements eliminated."""

    def __init__(self, table: PriorTable, hessian: np.ndarray, damping: float = 0.0):
        self.shared, self.own = np.flatnonzero(table.shared), np.flatnonzero(~table.shared)
        self.free = table.free
        diagonal = np.diagonal(hessian, axis1=1, axis2=2)
        self.scale = np.where(table.shared, diagonal.mean(axis=0), diagonal) ** -0.5
        scaled = hessian * self.scale[:, None] * self.scale[..., None]
        scaled += (damping + 1e-14) * np.eye(len(table.shared))
        self.inverse = np.linalg.inv(scaled[:, self.own][..., self.own])
        cross = scaled[:, self.own][..., self.shared]
        self.follow = -self.inverse @ cross
        schur = scaled[:, self.shared][..., self.shared] + cross.swapaxes(1, 2) @ self.follow
        self.shared_inverse = np.linalg.inv(schur.sum(axis=0))

    def step(self, gradient: np.ndarray) -> np.ndarray:
        pull, step = -gradient * self.scale, np.empty_like(gradient)
        own = pull[:, self.own]
        reduced = pull[:, self.shared].sum(axis=0) + np.tensordot(own, self.follow, 2)
        common = self.shared_inverse @ reduced
        step[:, self.shared] = common
        step[:, self.own] = (self.inverse @ own[..., None])[..., 0] + self.follow @ common
        return step * self.scale

    def covariance(self) -> tuple[np.ndarray, ...]:
        """The last five fields of `JointFit`."""
        follow = np.empty((*self.scale.shape, len(self.shared)))
        follow[:, self.shared], follow[:, self.own] = np.eye(len(self.shared)), self.follow
        variance = np.sum(follow @ self.shared_inverse * follow, axis=2)
        variance[:, self.own] += np.diagonal(self.inverse, axis1=1, axis2=2)
        scale, common = self.scale * self.free, self.scale[0, self.shared]
        own = np.zeros((*scale.shape, scale.shape[1]))
        own[:, self.own[:, None], self.own] = self.inverse
        held = scale.copy()
        held[:, self.shared] /= np.sqrt(len(scale))
        return (
            self.shared_inverse * np.outer(common, common),
            follow * scale[..., None] / common,
            np.sqrt(np.abs(variance)) * scale,
            held,
            own * scale[..., None] * scale[:, None],
        )
