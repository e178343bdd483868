"""Before any sampling: start values, the size of the errors, and whether the gate leaks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesfet.devices.small_signal import FET, PARASITICS
from bayesfet.devices.small_signal_compiled import Response
from bayesfet.errors import InputError
from bayesfet.extraction.rf.beliefs import LEAKAGE, without_leakage
from bayesfet.extraction.rf.direct import direct_values
from bayesfet.extraction.rf.joint import JointFit, fit_jointly
from bayesfet.extraction.rf.recipe import Recipe
from bayesfet.measurements.two_port import TwoPort
from bayesfet.statistics.rf_errors import LEAST, Errors, estimate_errors
from bayesfet.statistics.rf_likelihood import Likelihood, Points
from bayesfet.statistics.rf_priors import Priors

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
    everywhere, at_bands = (Response(priors.circuit, p.frequency) for p in (points, coarse))
    settings = recipe.errors

    def refitted(priors: Priors, fit: JointFit, correlated: bool) -> Prepared:
        if covariance is not None:
            errors, likelihood = None, Likelihood.of(points, covariance, settings.correlation)
        else:
            model, centres, used = everywhere(fit.values), at_bands(fit.values), points
            errors = given_errors(recipe) or estimate_errors(
                points, model, _free_count(priors), correlated
            )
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
    if recipe.leakage == "auto" and priors.circuit is FET:
        for name in dict.fromkeys(priors.states):
            if not _leaks(state, name):
                priors = without_leakage(priors, name, recipe)
        if priors is not state.priors:
            state = replace(state, fit=fit_jointly(priors, state.likelihood, state.fit.values))
    return refitted(priors, state.fit, correlated)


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


def _leaks(state: Prepared, name: str) -> bool:
    """Whether the sweeps of one state show gate leakage: one of them clearly, or all together."""
    columns = [FET.names.index(element) for element in LEAKAGE]
    rows = np.array(state.priors.states) == name
    values, sd = (array[rows][:, columns] for array in (state.fit.values, state.fit.sd))
    # With no leakage, the barrier leaves each at about 1.6 of its standard deviations.
    scores = np.divide(values, sd, out=np.zeros_like(sd), where=sd > 0)
    return bool(scores.max() > 4.5 or scores.mean(axis=0).max() > 2 + 2.5 / math.sqrt(len(sd)))


def _first_fit(sweeps: Sequence[TwoPort], priors: Priors, likelihood: Likelihood) -> JointFit:
    fits = []
    for start in _starts(sweeps, priors):
        try:
            fits.append(fit_jointly(priors, likelihood, start, steps=60, tolerance=0.1))
        except (FloatingPointError, np.linalg.LinAlgError):
            continue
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
