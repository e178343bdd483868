"""The estimator of Andersson, Fager, Linnér and Zirath. Numbers are those of their equations.

It is maximum likelihood: there are no priors, and nothing keeps an element positive.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesfet.devices.small_signal.circuit import ABSENT, FET
from bayesfet.devices.small_signal.evaluator import CircuitEvaluator
from bayesfet.errors import InputError
from bayesfet.inference.least_squares import NormalEquations, minimise
from bayesfet.rf.default_priors import Priors
from bayesfet.rf.likelihood import Likelihood

_COLD = {
    "pinched": (("cgs", "cgd"), ("ggs", "ggd")),
    "open": (("cgs", "cgd"), ("ggs", "ggd"), ("rch",)),
}
"""The unknowns of a cold sweep. Elements in one group are equal, and all others absent."""


@dataclass(frozen=True)
class TwoStep:
    values: np.ndarray
    """(B, P)."""
    cold_root: np.ndarray
    """How the first step's unknowns move the elements: their covariance's root, (B, P, n)."""
    active_root: np.ndarray
    """The same for each active sweep's own, (B, P, K)."""
    shift: np.ndarray
    """(12): how far each active sweep moves the parasitics to fit, (B, P)."""
    converged: bool

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt((self.cold_root**2).sum(axis=2) + (self.active_root**2).sum(axis=2))

    def draws(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, B, P). The method gives no covariance between its two steps."""
        cold = self.cold_root @ rng.standard_normal((self.cold_root.shape[2], count))
        own = rng.standard_normal((len(self.values), self.active_root.shape[2], count))
        return self.values + (cold + self.active_root @ own).transpose(2, 0, 1)


def two_step(priors: Priors, likelihood: Likelihood, start: np.ndarray) -> TwoStep:
    """`priors` says only which elements are free, and how large they are."""
    table, active = priors.table(), np.array(priors.states) == "active"
    if not {"pinched", "open"} <= set(priors.states):
        raise InputError("the two-step estimator needs a pinched and an open-channel sweep")
    values = np.where(table.free, start, table.centre)
    own = np.flatnonzero(table.free[active].any(axis=0) & ~table.shared)
    cold_priors = priors.only(np.flatnonzero(~active))
    cold, root, converged = _fit_cold(cold_priors, likelihood.only(~active), values[~active])
    values[~active], values[:, table.shared] = cold, cold[0, table.shared]
    cold_root = np.zeros((*values.shape, root.shape[2]))
    cold_root[~active], cold_root[:, table.shared] = root, root[0, table.shared]
    active_root = np.zeros((*values.shape, len(own)))
    shift = np.zeros(values.shape)
    if len(own):
        marginal = Marginal(likelihood.only(active), own, cold_root[0] * table.shared[:, None])
        values[active], active_root[np.ix_(active, own)], found = marginal.maximum(values[active])
        shift[active] = marginal.shift(values[active])
        converged &= found
    return TwoStep(values, cold_root, active_root, shift, converged)


def _fit_cold(
    priors: Priors, likelihood: Likelihood, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """(3) to (5)."""
    table, names = priors.table(), FET.names
    masks = [table.free & (np.arange(len(names)) == k) for k in np.flatnonzero(table.shared)]
    for sweep, state in enumerate(priors.states):
        row = (np.arange(len(values)) == sweep)[:, None]
        masks += [table.free & row & np.isin(names, group) for group in _COLD[state]]
    spread = np.stack([mask for mask in masks if mask.any()], axis=2) * 1.0
    base = np.where(table.free, [ABSENT[name] for name in names], values) * ~spread.any(axis=2)
    start = np.tensordot(values, spread, 2) / spread.sum(axis=(0, 1))
    response = CircuitEvaluator(FET, likelihood.frequency)

    def equations(unknowns: np.ndarray) -> NormalEquations:
        white = likelihood.whitened(response.with_slopes(base + spread @ unknowns))
        h, slope = white[..., 0].ravel(), (white[..., 1:] @ spread).reshape(-1, len(unknowns))
        return np.array(h @ h / 2), h @ slope, slope.T @ slope

    axes = _inverse_root(equations(start)[2])[0]

    def along_axes(z: np.ndarray) -> NormalEquations:
        cost, gradient, hessian = equations(start + axes @ z[0])
        return cost[None], (gradient @ axes)[None], (axes.T @ hessian @ axes)[None]

    found = minimise(along_axes, np.zeros((1, len(start))), steps=200, tolerance=1e-9, reach=1e3)
    best = start + axes @ found.x[0]
    axes = _inverse_root(equations(best)[2])[0]
    slopes = [equations(best + step)[1] - equations(best - step)[1] for step in 1e-3 * axes.T]
    root, positive = _inverse_root(np.array(slopes) @ axes / 2e-3)
    return base + spread @ best, spread @ axes @ root, bool(found.converged[0]) and positive


class Marginal:
    """The likelihood of each sweep's intrinsic elements, with the parasitics integrated out."""

    def __init__(self, likelihood: Likelihood, own: np.ndarray, root: np.ndarray):
        """`own` are the K free columns. The parasitics' covariance Cp is `root` times its own
        transpose, (P, P); in units of that root, Cp⁻¹ is the identity."""
        self.likelihood, self.own, self.root = likelihood, own, root
        self.response = CircuitEvaluator(FET, likelihood.frequency)

    def cost(self, values: np.ndarray) -> np.ndarray:
        """Minus the logarithm of (14), (B,)."""
        return self._terms(values)[0]

    def shift(self, values: np.ndarray) -> np.ndarray:
        return self._terms(values)[2] @ self.root.T

    def _terms(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cost, its Gauss-Newton Hessian, and u."""
        white = self.likelihood.whitened(self.response.with_slopes(values))
        h0_x = white[..., [0, *(1 + self.own)]]
        h_p = white[..., 1:] @ self.root
        a = h_p.swapaxes(1, 2) @ h_p + np.eye(h_p.shape[2])  # (11)
        u = -np.linalg.solve(a, h_p.swapaxes(1, 2) @ h0_x)  # (12)
        # (13), as a sum of squares, which loses no digits. Its other entries are the Hessian.
        rest = h0_x + h_p @ u
        v = rest.swapaxes(1, 2) @ rest + u.swapaxes(1, 2) @ u
        return v[:, 0, 0] / 2 + np.linalg.slogdet(a)[1] / 2, v[:, 1:, 1:], u[..., 0]

    def maximum(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """(15), and the root of the inverse Hessian there, (B, K, K)."""
        steps = np.eye(len(self.own))

        def mover(values: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
            axes = _inverse_root(self._terms(values)[1])[0]

            def moved(z: np.ndarray) -> np.ndarray:
                result = values.copy()
                result[:, self.own] += (axes @ z[..., None])[..., 0]
                return result

            return moved, axes

        def equations(z: np.ndarray) -> NormalEquations:
            cost, hessian, _ = self._terms(at(z))
            rises = [self.cost(at(z + step)) - self.cost(at(z - step)) for step in 1e-4 * steps]
            return cost, np.transpose(rises) / 2e-4, axes.swapaxes(1, 2) @ hessian @ axes

        at, axes = mover(values)
        found = minimise(equations, np.zeros(axes.shape[:2]), tolerance=1e-8, reach=1e3)
        best = at(found.x)
        at, axes = mover(best)
        hessian, centre = np.empty_like(axes), self.cost(best)
        for i, j in zip(*np.triu_indices(len(steps)), strict=True):
            step = 1e-2 * np.maximum(steps[i], steps[j])
            curve = (self.cost(at(step)) + self.cost(at(-step)) - 2 * centre) / 1e-4
            hessian[:, i, j] = hessian[:, j, i] = curve
        diagonal = np.diagonal(hessian, axis1=1, axis2=2).copy()
        hessian = np.where(steps, hessian, (hessian - diagonal[:, None] - diagonal[..., None]) / 2)
        root, positive = _inverse_root(hessian)
        return best, axes @ root, bool(found.converged.all()) and positive


def _inverse_root(hessian: np.ndarray) -> tuple[np.ndarray, bool]:
    """R with R Rᵀ the inverse, and whether the matrix was positive definite."""
    scale = np.abs(np.diagonal(hessian, axis1=-2, axis2=-1))[..., None] ** -0.5
    scaled = (hessian + hessian.swapaxes(-1, -2)) / 2 * scale * scale.swapaxes(-1, -2)
    values, vectors = np.linalg.eigh(scaled)
    root = scale * vectors / np.sqrt(np.abs(values).clip(1e-14))[..., None, :]
    return root, bool(values.min() > 0)
