"""Coordinates in which the posterior of a circuit is nearly normal.

The data fix combinations such as cpg + cgs or rg + ri far better than their parts, so the posterior
is a thin ridge. It is nearly straight in the elements' own units, and a logarithm would bend it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesfet.devices.model import Tensor

_FAR = 1e9
"""Where a missing limit is put, in widths."""
_WALL, _INSET = 0.2, 0.3
"""A wall's thickness, and how far inside the limit it starts, in widths."""


@dataclass(frozen=True)
class Limits:
    """Keeps lower + width × x within (lower, upper). `width` is about the posterior's sd.

    Mostly a softplus does that, exactly, and is linear beyond a width from the limit. On a thin
    ridge even that bend stalls the sampler. There (`walled`) the value stays linear and the prior's
    edge is rounded over a fifth of a width instead; the few draws that pass it are mirrored.
    """

    lower: np.ndarray
    upper: np.ndarray
    width: np.ndarray
    walled: np.ndarray

    def __getitem__(self, at: Any) -> "Limits":
        return Limits(self.lower[at], self.upper[at], self.width[at], self.walled[at])

    @property
    def _span(self) -> np.ndarray:
        return np.minimum((self.upper - self.lower) / self.width, _FAR)

    def value(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The element, and what its coordinate adds to the log density."""
        span, bottom = self._span, pt.softplus(x)
        rise, log_slope, wall = bottom, x - bottom, pt.maximum(_INSET - x, 0)
        if np.any(span < _FAR):
            top = pt.softplus(x - span)
            rise, log_slope = rise - top, log_slope - top
            wall = wall + pt.maximum(x - (span - _INSET), 0)
        if self.walled.any():
            rise = pt.switch(self.walled, x, rise)
            log_slope = pt.switch(self.walled, wall * wall * (-0.5 / _WALL**2), log_slope)
        return self.lower + self.width * rise, log_slope

    def coordinate(self, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The x of a value, and dx / d value."""
        rise = (value - self.lower) / self.width
        with np.errstate(all="ignore"):
            below, above = -np.expm1(-rise), -np.expm1(rise - self._span)
            x, slope = rise + np.log(below / above), 1 / below + 1 / above - 1
        return np.where(self.walled, rise, x), np.where(self.walled, 1, slope) / self.width

    def mirrored(self, values: np.ndarray) -> np.ndarray:
        inside = self.lower + np.abs(values - self.lower)
        return np.where(self.walled, np.minimum(inside, 2 * self.upper - inside), values)


@dataclass(frozen=True)
class Bend:
    """How the other elements curve away as a few shared ones, the pivots, move along the ridge.

    Adding this polynomial to their coordinates is a shear, which leaves the density as it is.
    """

    pivots: tuple[int, ...]
    """Columns."""
    centre: np.ndarray
    sd: np.ndarray
    """Of the pivots, (k,)."""
    terms: tuple[tuple[int, ...], ...]
    """The pivots that each of the M terms multiplies."""
    coefficients: np.ndarray
    """In the elements' units, (M, B, P)."""

    def monomials(self, pivots: list[Any]) -> list[Any]:
        """From the pivots' values, as tensors or arrays."""
        products: dict[tuple[int, ...], Any] = {
            (k,): (value - self.centre[k]) / self.sd[k] for k, value in enumerate(pivots)
        }
        for term in self.terms:
            products[term] = products[term[:-1]] * products[term[-1:]]
        return [products[term] for term in self.terms]
