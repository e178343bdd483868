"""The PyMC model of a circuit's shared elements and those of every sweep."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayesfet.devices.model import Tensor
from bayesfet.devices.small_signal_compiled import parts
from bayesfet.statistics.banded import whiten_tensor
from bayesfet.statistics.rf_likelihood import Likelihood
from bayesfet.statistics.rf_priors import Priors, PriorTable

_FAR = 1e9
"""Where a missing limit is put, in widths."""


@dataclass(frozen=True)
class SoftLimits:
    """A map onto (lower, upper) that is linear except within about `width` of a limit.

    The data fix sums such as cpg + cgs. Those ridges are straight in the elements' own units, and
    a logarithm would bend them. The map changes how the sampler moves, not the posterior.
    """

    lower: np.ndarray
    upper: np.ndarray
    width: np.ndarray

    @property
    def _span(self) -> np.ndarray:
        return np.minimum((self.upper - self.lower) / self.width, _FAR)

    def value(self, x: Tensor, xp: Any = np) -> Tensor:
        softplus = pt.softplus if xp is pt else lambda x: np.logaddexp(x, 0)
        rise = softplus(x) if np.all(self._span == _FAR) else softplus(x) - softplus(x - self._span)
        return self.lower + self.width * rise

    def unbounded(self, value: Tensor, xp: Any = np) -> Tensor:
        rise = (value - self.lower) / self.width
        return rise + xp.log(-xp.expm1(-rise)) - xp.log(-xp.expm1(rise - self._span))

    def log_slope(self, x: Tensor) -> Tensor:
        """Up to a constant."""
        if np.all(self._span == _FAR):
            return x - pt.softplus(x)
        return x - pt.softplus(x) - pt.softplus(x - self._span)


class _Soft(Transform):
    name, ndim_supp = "soft", 0

    def __init__(self, limits: SoftLimits):
        self.limits = limits

    def forward(self, value: Tensor, *_: Tensor) -> Tensor:
        return self.limits.unbounded(value, pt)

    def backward(self, value: Tensor, *_: Tensor) -> Tensor:
        return self.limits.value(value, pt)

    def log_jac_det(self, value: Tensor, *_: Tensor) -> Tensor:
        return self.limits.log_slope(value)


def soft_limits(table: PriorTable, sd: np.ndarray) -> SoftLimits:
    """For all elements, (B, P), from rough posterior standard deviations."""
    lower = np.where(table.free, table.lower, 0.0)
    return SoftLimits(lower, table.upper, np.where(table.free, sd, 1.0))


def build_model(
    priors: Priors, likelihood: Likelihood, values: np.ndarray, sd: np.ndarray
) -> tuple[Any, dict[str, np.ndarray]]:
    """The model and its start, from a least-squares fit's `values` and `sd`, (B, P).

    An element that is free in some sweeps only is still a vector over all of them. Its other
    entries reach nothing, and have a normal prior far from any limit.
    """
    table, names = priors.table(), priors.circuit.names
    limits = soft_limits(table, sd)
    sweeps, points = likelihood.frequency.shape
    sweep = np.repeat(np.arange(sweeps), points)
    start, elements = {}, {}
    with pm.Model(coords={"bias": np.arange(sweeps)}) as model:
        for column, (name, shared) in enumerate(zip(names, table.shared, strict=True)):
            at = (0 if shared else slice(None), column)
            free, fixed = table.free[at], table.centre[at]
            if not free.any():
                elements[name] = pt.constant(fixed)
                continue
            start[name] = np.where(free, values[at], 20.0)
            transform = _Soft(SoftLimits(limits.lower[at], limits.upper[at], limits.width[at]))
            value = pm.Flat(
                name,
                shape=() if shared else (sweeps,),
                default_transform=transform,
                initval=start[name],
            )
            centre, precision = np.where(free, fixed, 20.0), np.where(free, table.precision[at], 1)
            pm.Potential(
                f"{name}_prior", _log_prior(value, centre, precision, table.logarithmic[at])
            )
            elements[name] = value if free.all() else pt.switch(free, value, fixed)
        for tie in priors.ties:
            strength = (np.array(priors.states) == tie.state) / tie.sd
            gap = (elements[tie.first] - elements[tie.second]) * strength
            pm.Potential(f"{tie.state}_{tie.first}_near_{tie.second}", -0.5 * pt.sum(gap * gap))
        spread = {name: value[sweep] if value.ndim else value for name, value in elements.items()}
        omega = pt.constant(2 * np.pi * likelihood.frequency.ravel())
        pm.Potential("s", _log_likelihood(likelihood, parts(priors.circuit, spread, omega)))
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
