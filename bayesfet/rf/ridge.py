"""Measuring the posterior's ridge, so that the sampler can be given straight coordinates."""

import itertools
from dataclasses import replace

import numpy as np

from bayesfet.devices.small_signal.evaluator import CircuitEvaluator
from bayesfet.inference.density import Density
from bayesfet.inference.gaussian import Gaussian
from bayesfet.rf.coordinates import Bend, Limits
from bayesfet.rf.joint import Arrow
from bayesfet.rf.model import FREE
from bayesfet.rf.pilot import Prepared

_THIN = 3.0
"""An element's sd over its sd with all others held, from which it is on a thin ridge."""
_CURVED = 1.0
"""The misfit, in standard deviations, from which a straight path along the ridge will not do."""
_PIVOTS = {2: 4, 3: 3, 4: 2}
"""How many pivots the polynomial's terms of each degree draw on."""


def limits_for(prepared: Prepared, bent: bool) -> Limits:
    table, fit = prepared.priors.table(), prepared.fit
    near = np.minimum(fit.values - table.lower, table.upper - fit.values) < 6 * fit.sd
    walled = table.free & ~table.logarithmic & (fit.sd > _THIN * fit.held_sd)
    walled &= bent or np.any(near & walled)
    lower, width = np.where(table.free, table.lower, 0), np.where(table.free, fit.sd, 1)
    return Limits(lower, table.upper, width, walled)


def find_bend(prepared: Prepared) -> Bend | None:
    """Move the pivots about, let the other elements restore S, and fit a polynomial to them."""
    table, fit, likelihood = prepared.priors.table(), prepared.fit, prepared.likelihood
    response = CircuitEvaluator(prepared.priors.circuit, likelihood.frequency)
    pivots, axes = _pivots(prepared, response)
    if not pivots:
        return None
    terms = tuple(
        term
        for degree, most in _PIVOTS.items()
        for term in itertools.combinations_with_replacement(range(len(pivots[:most])), degree)
    )
    moving = table.free.copy()
    moving[:, pivots] = False
    held = replace(table, free=moving)
    share = np.where(table.shared, 1 / len(moving), 1.0)
    stiffness = np.divide(share, fit.sd**2, out=np.ones(moving.shape), where=moving)
    here = likelihood.whitened(response.with_slopes(fit.values))

    def departure(step: np.ndarray) -> np.ndarray:
        target, extra = here[..., :1] + here[..., 1:] @ step[..., None], np.zeros_like(step)
        for _ in range(8):
            white = likelihood.whitened(response.with_slopes(fit.values + step + extra))
            slopes = white[..., 1:] * moving[:, None]
            gradient = (slopes.swapaxes(1, 2) @ (white[..., :1] - target))[..., 0]
            hessian = slopes.swapaxes(1, 2) @ slopes + stiffness[..., None] * np.eye(len(share))
            change = Arrow(held, hessian).step(gradient + stiffness * extra)
            extra += change
            if not np.abs(change / np.where(moving, fit.held_sd, 1)).max() > 0.3:
                break
        return extra

    # A loose ridge reaches further than the curvature at its top suggests, but not past a limit.
    cold = {"pinched", "open"} <= set(prepared.priors.states)
    reach = np.where(np.arange(len(pivots)) < 2, 3.0 if cold else 9.0, 3.0)
    tries = np.random.default_rng(0).uniform(-reach, reach, (600, len(pivots)))
    steps = np.tensordot(tries, axes, 1)
    overshoot = np.where(table.free, table.lower - fit.values - steps, -np.inf) / (fit.sd + 1e-300)
    order = np.argsort(overshoot.max(axis=(1, 2)).clip(1.0), kind="stable")
    steps = steps[order[: 2 * len(terms) + 8]]
    departures = np.array([departure(step) for step in steps]).reshape(len(steps), -1)
    if not np.isfinite(departures).all():
        return None
    centre = fit.values[0, pivots]
    bend = Bend(tuple(pivots), centre, fit.sd[0, pivots], terms, np.zeros(0))
    design = np.transpose(bend.monomials(list((centre + steps[:, 0, pivots]).T)))
    coefficients = np.linalg.lstsq(design, departures, rcond=1e-5)[0]
    return replace(bend, coefficients=coefficients.reshape(-1, *moving.shape))


def _pivots(prepared: Prepared, response: CircuitEvaluator) -> tuple[list[int], np.ndarray]:
    """The shared elements along which the ridge curves most, and for each a step of one standard
    deviation with those before it held, (k, B, P)."""
    fit, shared = prepared.fit, np.flatnonzero(prepared.priors.table().shared)
    free = fit.sd[0, shared] > 0
    covariance = fit.shared_covariance * np.outer(free, free)

    def residuals(values: np.ndarray) -> np.ndarray:
        return prepared.likelihood.whitened(response(values)[..., None])

    def curve(axis: np.ndarray) -> float:
        ahead, behind = (residuals(fit.values + sign * 1.5 * axis) for sign in (1, -1))
        return float(np.nan_to_num(np.linalg.norm((ahead + behind) / 2 - middle)))

    middle, axes = residuals(fit.values), []
    pivots: list[int] = []
    while free.any() and len(pivots) < _PIVOTS[2]:
        steps = {k: covariance[k] / np.sqrt(covariance[k, k]) for k in np.flatnonzero(free)}
        curves = {k: curve(fit.regression @ step) for k, step in steps.items()}
        best = max(curves, key=curves.__getitem__)
        if curves[best] < _CURVED:
            break
        pivots.append(int(shared[best]))
        axes.append(fit.regression @ steps[best])
        covariance = covariance - np.outer(steps[best], steps[best])
        free[best] = False
    return pivots, np.array(axes)


def normal_approximation(prepared: Prepared, limits: Limits, density: Density) -> Gaussian:
    """The least-squares fit's, which feels the walls as a Hessian at the mode would not."""
    table, fit, names = prepared.priors.table(), prepared.fit, prepared.priors.circuit.names
    fitted = table.free.any(axis=0)
    shared, own = (np.flatnonzero(fitted & kind) for kind in (table.shared, ~table.shared))
    slope = np.where(table.free, limits.coordinate(fit.values)[1], 0.0)
    among = fitted[table.shared]
    root = np.linalg.cholesky(fit.shared_covariance[np.ix_(among, among)])
    follow = slope[..., None] * (fit.regression[..., among] @ root)
    spread = (fit.own_covariance * slope[..., None] * slope[:, None])[:, own][..., own]
    spread += ~table.free[:, own, None] * np.eye(len(own))
    places = [[density.places[names[k] + FREE] for k in columns] for columns in (shared, own)]
    return Gaussian(
        density.start,
        np.array(places[0], int).ravel(),
        np.array(places[1], int).reshape(len(own), len(slope)).T,
        follow[0, shared],
        follow[:, own],
        np.linalg.cholesky(spread),
    )
