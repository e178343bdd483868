"""The PyMC model of a circuit's shared elements and those of every sweep."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfet.devices.model import Tensor
from bayesfet.devices.small_signal.evaluator import parts
from bayesfet.rf.coordinates import Bend, Limits
from bayesfet.rf.default_priors import Priors
from bayesfet.rf.likelihood import Likelihood
from bayesfet.statistics.banded import whiten_tensor

FREE = "_free"
"""Ends the name of the coordinate from which an element follows."""
_IDLE = 20.0


def build_model(
    priors: Priors, likelihood: Likelihood, values: np.ndarray, limits: Limits, bend: Bend | None
) -> tuple[Any, dict[str, np.ndarray]]:
    """The model, and its start at a least-squares fit's `values`, (B, P).

    An element that is free in some sweeps only still has a coordinate in all of them. The idle
    ones reach nothing, and have a normal prior far from any limit.
    """
    table, names = priors.table(), priors.circuit.names
    sweeps, points = likelihood.frequency.shape
    pivots = bend.pivots if bend else ()
    start, elements, monomials = {}, {}, None
    with pm.Model() as model:
        for column in dict.fromkeys((*pivots, *range(len(names)))):
            name, at = names[column], (0 if table.shared[column] else slice(None), column)
            free, fixed, own = table.free[at], table.centre[at], limits[at]
            if not free.any():
                elements[name] = pt.constant(fixed)
                continue
            first = start[name + FREE] = own.coordinate(np.where(free, values[at], _IDLE))[0]
            x = pm.Flat(name + FREE, shape=first.shape, initval=first)
            if bend and column not in pivots:
                monomials = monomials or bend.monomials([elements[names[k]] for k in pivots])
                weights = bend.coefficients[:, *at] / own.width
                x = pt.add(x, *(m * w for m, w in zip(monomials, weights, strict=True)))
            value, edges = own.value(x)
            centre, precision = np.where(free, fixed, _IDLE), np.where(free, table.precision[at], 1)
            prior = _log_prior(value, centre, precision, table.logarithmic[at])
            pm.Potential(f"{name}_prior", prior + pt.sum(edges))
            if tilt := table.tilt[:, column].sum():
                pm.Potential(f"{name}_volume", tilt * (value - values[at]))
            value = value if free.all() else pt.switch(free, value, fixed)
            elements[name] = pm.Deterministic(name, value)
        for tie in priors.ties:
            strength = (np.array(priors.states) == tie.state) / tie.sd
            gap = (elements[tie.first] - elements[tie.second]) * strength
            pm.Potential(f"{tie.state}_{tie.first}_near_{tie.second}", -0.5 * pt.sum(gap * gap))
        sweep = np.repeat(np.arange(sweeps), points)
        spread = {name: value[sweep] if value.ndim else value for name, value in elements.items()}
        omega = pt.constant(2 * np.pi * likelihood.frequency.ravel())
        measured = _log_likelihood(likelihood, parts(priors.circuit, spread, omega))
        pm.Potential("s_parameters", measured)
    return model, start


def _log_prior(
    value: Tensor, centre: np.ndarray, precision: np.ndarray, logarithmic: np.ndarray
) -> Tensor:
    gap = value - centre
    if not logarithmic.any():
        return -0.5 * pt.sum(precision * gap * gap)
    log = pt.log(value / np.where(logarithmic, centre, 1.0))
    gap = pt.switch(logarithmic, log, gap)
    return -pt.sum(0.5 * precision * gap * gap + logarithmic * log)


def _log_likelihood(likelihood: Likelihood, model: list[Tensor]) -> Tensor:
    residuals = [part - s for part, s in zip(model, likelihood.s.reshape(-1, 8).T, strict=True)]
    band = likelihood.band.reshape(len(likelihood.band), -1)
    squares = []
    for row in likelihood.weight.reshape(-1, 8, 8).transpose(1, 2, 0):
        if terms := [r * weight for r, weight in zip(residuals, row, strict=True) if weight.any()]:
            white = whiten_tensor(band, pt.add(*terms)) if len(band) > 1 else pt.add(*terms)
            squares.append(white * white)
    return -0.5 * pt.sum(pt.add(*squares))
