"""The population of sizes, whose departures from the scaling rules trade off with those rules.

With few sizes, a rule's coefficients are as uncertain as the departures are large, and that is
unknown: a funnel. So the nominal values are sampled in variables that widen with the spreads.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfet.compiler.ops import Tensor
from bayesfet.statistics.nested_effects import Backend, Matrix
from bayesfet.statistics.population import SPREAD_DOF, Population
from bayesfet.statistics.space import Space
from bayesfet.statistics.summaries import Summaries

_LEAST_SHARE = 0.3
_STEP = 1e-3


@dataclass(frozen=True)
class Linearised:
    """The posterior given the spreads, with the summaries and normal priors."""

    mean: np.ndarray
    covariance: np.ndarray
    """Of the nominal values."""
    information: np.ndarray
    """Their precision without the priors."""
    cost: float
    """-ln of the evidence."""
    slope: np.ndarray
    """Of the cost, along the spreads' logarithms."""


def linearised(
    space: Space, varying: Sequence[str], summaries: Summaries, spreads: np.ndarray
) -> Linearised:
    """`spreads` are each size's, (sizes, varying), or one row for all."""
    own = space.places(varying)
    shared = np.setdiff1d(np.arange(len(space.names)), own)
    hessian = summaries.hessian
    # Each size's normal equations for steps from the present nominal values, and for its
    # departures in units of the spreads.
    pull = (hessian[:, :, own] @ summaries.u[:, own, None])[..., 0] - summaries.gradient
    cross = hessian[:, own][:, :, shared] * spreads[:, :, None]
    inner = hessian[:, own][:, :, own] * (spreads[:, :, None] * spreads[:, None]) + np.eye(len(own))
    inverse, own_pull = np.linalg.inv(inner), pull[:, own] * spreads
    follow, alone = inverse @ cross, (inverse @ own_pull[..., None])[..., 0]
    _, prior_slope, prior_curvature = (part[0] for part in space.penalty(summaries.u[:1]))
    curvature = np.maximum(np.diag(prior_curvature), 1e-4 * space.widths**-2)[shared]
    precision = hessian.sum(axis=0)[np.ix_(shared, shared)] + np.diag(curvature)
    precision -= np.tensordot(cross, follow, ([0, 1], [0, 1]))
    total = pull[:, shared].sum(axis=0) - prior_slope[shared] - np.tensordot(alone, cross, 2)
    covariance = np.linalg.inv((precision + precision.T) / 2)
    step = covariance @ total
    volume = np.linalg.slogdet(inner)[1].sum() + np.linalg.slogdet(precision)[1]
    cost = 0.5 * (volume - np.sum(alone * own_pull) - total @ step)
    doubt = np.diagonal(inverse, axis1=1, axis2=2) + np.sum(follow @ covariance * follow, axis=2)
    slope = np.sum(1 - doubt - (alone - follow @ step) ** 2, axis=0)
    nominal, information = summaries.u[0, shared] + step, precision - np.diag(curvature)
    return Linearised(nominal, covariance, information, float(cost), slope)


def likeliest_spreads(
    space: Space,
    varying: Sequence[str],
    summaries: Summaries,
    scales: np.ndarray,
    scale: np.ndarray,
) -> np.ndarray:
    """The mode of their logarithms, with all else integrated out."""
    from scipy.optimize import minimize

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        given, ratio = (
            linearised(space, varying, summaries, scales * np.exp(x) * scale),
            np.exp(2 * x),
        )
        prior = 0.5 * (SPREAD_DOF + 1) * np.log1p(ratio / SPREAD_DOF) - x
        slope = (SPREAD_DOF + 1) * ratio / (SPREAD_DOF + ratio) - 1
        return given.cost + prior.sum(), given.slope + slope

    start, bounds = np.zeros(len(scales)), [(-14, 4)] * len(scales)
    return scales * np.exp(minimize(cost, start, jac=True, bounds=bounds, tol=1e-12).x)


@dataclass(frozen=True)
class Funnel:
    """How the nominal values' mean and covariance move with each spread², near `spreads`."""

    spreads: np.ndarray
    mean: np.ndarray
    drift: np.ndarray
    """Of the mean, for a relative change in each spread², (spreads, P)."""
    root: np.ndarray
    """Of the covariance, (P, P). Its first columns are the directions that a spread widens."""
    owners: list[tuple[int, float]]
    """For each of those, the spread and its share of the variance."""

    @classmethod
    def of(
        cls,
        space: Space,
        varying: Sequence[str],
        summaries: Summaries,
        spreads: np.ndarray,
        scale: np.ndarray,
    ) -> "Funnel":
        here = linearised(space, varying, summaries, spreads * scale)
        root = np.linalg.cholesky((here.covariance + here.covariance.T) / 2)
        inverse, drift, found = np.linalg.inv(root), [], []
        for j, wider in enumerate(spreads * (1 + _STEP * np.eye(len(spreads))) ** 0.5):
            there = linearised(space, varying, summaries, wider * scale)
            drift.append((there.mean - here.mean) / _STEP)
            change = inverse @ (there.covariance - here.covariance) @ inverse.T / _STEP
            shares, axes = np.linalg.eigh((change + change.T) / 2)
            found += [(s, j, a) for s, a in zip(shares, axes.T, strict=True) if s > _LEAST_SHARE]
        found = sorted(found, key=lambda one: -one[0])[: len(root)]
        axes = np.column_stack([*(axis for _, _, axis in found), np.eye(len(root))])
        owners = [(j, min(float(share), 1 - 1e-6)) for share, j, _ in found]
        return cls(spreads, here.mean, np.array(drift), root @ np.linalg.qr(axes)[0], owners)


@dataclass(frozen=True, kw_only=True)
class Offsets(Population):
    """Transistors whose offsets have `held` spreads while the card is fitted. The spreads that are
    reported, and that a new transistor gets, are those of the offsets which that fit leaves."""

    held: np.ndarray
    squares: np.ndarray
    """The sum of those offsets' squares, at the quoted area."""

    def factors(self, variables: Mapping[str, Any], backend: Backend) -> list[Matrix]:
        pairs = zip(_spread_names(self), self.held, strict=True)
        held = {name: 0 * variables[name] + spread for name, spread in pairs}
        return super().factors({**variables, **held}, backend)

    def _spread_variables(self) -> dict[str, Tensor]:
        spreads, count = super()._spread_variables(), len(self.hierarchy)
        pairs = zip(spreads.values(), self.squares, strict=True)
        pm.Potential("offsets", -sum(count * pt.log(s) + 0.5 * total / s**2 for s, total in pairs))
        return spreads

    def start(self, summaries: Summaries) -> dict[str, Any]:
        spreads = np.sqrt(self.squares / len(self.hierarchy))
        return super().start(summaries) | dict(zip(_spread_names(self), spreads, strict=True))


def _spread_names(sizes: Population) -> list[str]:
    return [f"{name}_{sizes.hierarchy.finest.name}_spread" for name in sizes.varying]


@dataclass(frozen=True, kw_only=True)
class Sizes(Population):
    """The same posterior as its parent class's. The varying parameters are all pinned."""

    funnel: Funnel

    def start(self, summaries: Summaries) -> dict[str, Any]:
        spreads = dict(zip(_spread_names(self), self.funnel.spreads, strict=True))
        standard = {f"rules_{k}_z": 0.0 for k in range(len(self.shared))}
        return super().start(summaries) | spreads | standard

    def _spread_variables(self) -> dict[str, Tensor]:
        made = pm.modelcontext(None).named_vars
        if _spread_names(self)[0] in made:
            return {name: made[name] for name in _spread_names(self)}
        return super()._spread_variables()

    def _nominal_variables(self, names: Sequence[str]) -> dict[str, Tensor]:
        funnel, spreads = self.funnel, self._spread_variables().values()
        growth = [(s / usual) ** 2 - 1 for s, usual in zip(spreads, funnel.spreads, strict=True)]
        widths = [pt.sqrt(1 + share * growth[j]) for j, share in funnel.owners]
        z = [pm.Flat(f"rules_{k}_z") for k in range(len(self.shared))]
        z[: len(widths)] = [one * width for one, width in zip(z, widths, strict=False)]
        # A row of zeros keeps this a vector when one parameter is free.
        columns = np.pad(np.vstack([funnel.mean, funnel.root.T, funnel.drift]), ((0, 0), (0, 1)))
        terms = (pt.constant(c) * x for c, x in zip(columns[1:], [*z, *growth], strict=True))
        vector = sum(terms, pt.constant(columns[0]))
        u = {name: vector[k] for k, name in enumerate(self.shared)}
        density = sum(pt.log(width) for width in widths)
        for name, value in u.items():
            prior = self.space.priors[name]
            pm.Deterministic(name, prior.value(value, pt))
            density = density + prior.log_density(value, pt)
        pm.Potential("rule_priors", density)
        return u
