"""Before any sampling: start values, the size of the errors, and which elements the data show."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bayesfet.devices.small_signal.circuit import FET, PARASITICS
from bayesfet.devices.small_signal.evaluator import CircuitEvaluator
from bayesfet.errors import InputError
from bayesfet.measurements.two_port.sweep import TwoPort
from bayesfet.rf.default_priors import Priors
from bayesfet.rf.direct import direct_values
from bayesfet.rf.joint import JointFit, fit_jointly
from bayesfet.rf.likelihood import Likelihood, Points
from bayesfet.rf.noise import LEAST, Errors, estimate_errors
from bayesfet.rf.priors import LEAKAGE, without
from bayesfet.rf.recipe import Recipe

LARGE = 2000
"""Points from which sweeps are averaged in bands."""
_LOOSE = Errors({"reflection": 0.005, "transmission": 0.005, "magnitude": 0.005, "phase": 0.005})


@dataclass(frozen=True)
class Prepared:
    priors: Priors
    likelihood: Likelihood
    errors: Errors | None
    """None if a covariance was given."""
    fit: JointFit


def prepare(
    sweeps: Sequence[TwoPort], priors: Priors, recipe: Recipe, covariance: np.ndarray | None
) -> Prepared:
    points = Points.of(sweeps)
    bands = recipe.bands if points.count.sum() > LARGE and covariance is None else 0
    coarse = points.in_bands(bands) if bands else points
    everywhere, at_bands = (CircuitEvaluator(priors.circuit, p.frequency) for p in (points, coarse))
    settings, given = recipe.errors, given_errors(recipe)

    def refitted(priors: Priors, fit: JointFit, correlated: bool) -> Prepared:
        if covariance is not None:
            errors, likelihood = None, Likelihood.of(points, covariance, settings.correlation)
        else:
            model, centres, used = everywhere(fit.values), at_bands(fit.values), points
            errors = given or estimate_errors(points, model, _free_count(priors), correlated)
            if bands:
                # It is the residuals that are averaged, so the curve of S in a band costs nothing.
                used = replace(points, s=points.s - model).in_bands(bands)
                used = replace(used, s=used.s + centres)
            likelihood = errors.likelihood(used, centres)
        return Prepared(priors, likelihood, errors, fit_jointly(priors, likelihood, fit.values))

    state = refitted(priors, _first_fit(sweeps, priors, _LOOSE.likelihood(coarse, coarse.s)), False)
    estimated = covariance is None and not settings.sized
    # Until the fit has settled, its own misfit would pass for correlated errors.
    for _ in range(6 if estimated else 0):
        before, state = state, refitted(priors, state.fit, False)
        if np.abs(state.likelihood.weight).sum() < 1.1 * np.abs(before.likelihood.weight).sum():
            break
    correlated = settings.model == "correlated"
    if estimated and correlated:
        state = refitted(priors, state.fit, True)
    if priors.circuit is FET:
        state = _pruned(state, recipe)
        state = replace(state, priors=_levelled(state))
    return refitted(state.priors, state.fit, correlated)


def given_errors(recipe: Recipe) -> Errors | None:
    settings = recipe.errors
    if not settings.sized:
        return None
    floor = settings.floor or LEAST
    terms = {"magnitude": settings.magnitude, "phase": math.radians(settings.phase)}
    return Errors({"reflection": floor, "transmission": floor, **terms}, settings.correlation)


def _free_count(priors: Priors) -> int:
    table = priors.table()
    return int(table.free[:, ~table.shared].sum() + table.free[0, table.shared].sum())


def _pruned(state: Prepared, recipe: Recipe) -> Prepared:
    """Without leakage, or a cold state's resistances, unless the fit is then clearly worse.

    Left in, an element that is really zero would bias its neighbours: it can err only upwards.
    """
    states, likelihood = list(dict.fromkeys(state.priors.states)), state.likelihood
    groups: list[tuple[str, tuple[str, ...]]] = []
    groups += [(name, LEAKAGE) for name in states if recipe.leakage == "auto"]
    groups += [("pinched", ("gds",)), ("open", ("ri", "rj")), ("pinched", ("ri", "rj"))]
    response = CircuitEvaluator(FET, likelihood.frequency)

    def misfit(fit: JointFit) -> float:
        return float(np.sum(likelihood.whitened(response(fit.values)[..., None]) ** 2))

    for name, elements in groups:
        fewer = without(state.priors, name, elements, recipe)
        if removed := _free_count(state.priors) - _free_count(fewer):
            fit = fit_jointly(fewer, likelihood, state.fit.values, tolerance=0.1)
            if misfit(fit) - misfit(state.fit) < 8 + removed:
                state = replace(state, priors=fewer, fit=fit)
    return state


def _levelled(state: Prepared) -> Priors:
    """With priors for each sweep's own elements that favour no value of the shared ones.

    A larger rs, say, leaves gm and cgs more room for the same S. Under fixed priors every sweep
    would vote for it, and many sweeps would outvote the data. The tilt takes that room out to
    first order, as Jeffreys' prior for the sweep's elements does.
    """
    priors, fit, table = state.priors, state.fit, state.priors.table()
    response, own = CircuitEvaluator(FET, state.likelihood.frequency), table.free & ~table.shared
    unit = np.where(own, fit.sd, 0.0)
    held = np.where(own, table.precision * unit**2 * ~table.logarithmic + 0.1, 1.0)
    ties = table.coupling * unit[:, None] * unit[..., None]

    def log_room(values: np.ndarray) -> np.ndarray:
        slopes = state.likelihood.whitened(response.with_slopes(values))[..., 1:] * unit[:, None]
        information = slopes.swapaxes(1, 2) @ slopes + ties
        return -np.linalg.slogdet(information + held[..., None] * np.eye(own.shape[1]))[1] / 2

    tilt = np.zeros(own.shape)
    for place, column in enumerate(np.flatnonzero(table.shared)):
        if step := 0.01 * fit.sd[0, column]:
            ahead, behind = (fit.values + s * fit.regression[..., place] for s in (step, -step))
            tilt[:, column] = (log_room(behind) - log_room(ahead)) / (2 * step)
    return replace(priors, tilt=np.nan_to_num(tilt))


def _first_fit(sweeps: Sequence[TwoPort], priors: Priors, likelihood: Likelihood) -> JointFit:
    fits = []
    for start in _starts(sweeps, priors):
        with suppress(FloatingPointError, np.linalg.LinAlgError):
            fits.append(fit_jointly(priors, likelihood, start, steps=60, tolerance=0.1))
    if not fits:
        raise InputError("the circuit gives no finite S-parameters; check its fixed elements")
    return min(fits, key=lambda fit: fit.cost)


def _starts(sweeps: Sequence[TwoPort], priors: Priors) -> Iterator[np.ndarray]:
    table, names = priors.table(), priors.circuit.names
    with np.errstate(all="ignore"):
        spread = np.minimum(table.precision**-0.5, table.upper - table.lower)
    scale = np.where(table.free, np.where(table.logarithmic, table.centre, spread), 0.0)

    def inside(values: np.ndarray) -> np.ndarray:
        low = np.maximum(table.lower + 1e-3 * scale, table.centre - 3 * scale)
        return np.clip(values, low, np.minimum(table.upper - 1e-3 * scale, low + 30 * scale))

    if priors.circuit is not FET:
        rng = np.random.default_rng(0)
        for width in (0, 1, 1, 1, 1.5, 1.5, 1.5, 2):
            yield inside(table.centre * np.exp(width * rng.standard_normal(len(names))))
        return
    centre, free = (dict(zip(names, row[0], strict=True)) for row in (table.centre, table.free))
    stated = {name: centre[name] for name in PARASITICS if centre[name] or not free[name]}
    for fraction in (None, 0.03, 0.2):
        guess = dict(zip(PARASITICS, (fraction or 0.1) * scale[0], strict=False))
        # The first start is the direct method's. The others disregard the cold sweeps.
        yield inside(direct_values(sweeps, (guess if fraction else {}) | stated, guess))
