"""How a card behaves where nothing was measured: beyond the biases, between them, and about
Vds = 0. Every measure is 0 for a sound card, and has a value for each size."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfet.devices.biases import VOLTAGES, Biases
from bayesfet.devices.evaluator import provides, values_of
from bayesfet.devices.model import DeviceModel

BEYOND = 1.2
"""How far past the largest measured biases a card is probed."""
_STEP, _MOST_STEPS = 0.005, 2000
"""In V. Well below kT/q, so that only a true corner is sharp."""
_GATES, _DRAINS = (0.3, 0.5, 0.75, 1.0), (0.03, 0.3, 1.0)
"""The held voltages, as shares of the largest probed."""
_ON = 1e-3
"""Currents below this share of a size's largest may be leakage, which can fall with the gate."""
_GUMMEL_STEP, _GUMMEL_REACH = 1e-3, 0.05


@dataclass(frozen=True)
class Fault:
    words: str
    unit: str
    limit: float
    """Below which it is of no account."""


FAULTS = {
    "no_value": Fault("biases with no value", "% of them", 0.0),
    "negative_gm": Fault("negative gm", "% of Id per V", 0.5),
    "negative_gds": Fault("negative gds", "% of Id per V", 0.5),
    "kink": Fault("a kink", "% of the slope", 10.0),
    "asymmetry": Fault("asymmetry about Vds = 0 (Gummel test)", "% at 0.1 V", 1.0),
}


@dataclass(frozen=True)
class Probe:
    model: DeviceModel
    sizes: Biases
    """Only its groups count."""
    vgs: float
    vds: float
    vsb: float
    """The largest that were measured."""

    def faults(self, card: Mapping[str, float]) -> pd.DataFrame:
        """A row for each group of `sizes`, and a column for each of `FAULTS`."""
        vgs, vds = BEYOND * self.vgs, BEYOND * self.vds
        body = -np.unique([0.0, self.vsb])[:, None, None]
        x = _GUMMEL_STEP * np.arange(-3, 4)
        vg, vd = _ramp(vgs), _ramp(vds)
        gates, drains = vgs * np.array(_GATES)[:, None], vds * np.array(_DRAINS)[:, None]
        sweeps = (vg, drains, 0, body), (gates, vd, 0, body), (gates[1:], x, -x, 0)
        transfer, output, gummel = self._values(card, "id", sweeps)
        missing = np.hstack([~np.isfinite(one).reshape(len(one), -1) for one in (transfer, output)])
        least = _ON * np.nan_to_num(output, posinf=0).max(axis=(1, 2), keepdims=True)
        with np.errstate(all="ignore"):
            gm, gate_kink = _along(transfer, vg[1] - vg[0], least)
            gds, drain_kink = _along(output, vd[1] - vd[0], least)
            asymmetry = _worst(_asymmetry(gummel))
        found = (missing.mean(axis=1), gm, gds, np.maximum(gate_kink, drain_kink), asymmetry)
        return 100 * pd.DataFrame(dict(zip(FAULTS, found, strict=True)))

    def capacitance_moved(
        self, old: Mapping[str, float], new: Mapping[str, float]
    ) -> np.ndarray | None:
        """The RMS change of Cgg from accumulation to inversion, in percent of its peak, at Vds = 0
        or the largest. None for a model without charges."""
        if not provides(self.model, new, "qg"):
            return None
        sweep = (np.linspace(-self.vgs, self.vgs, 81), np.array([[0], [self.vds]]), 0, 0)
        (before,), (after,) = (self._values(card, "cgg", (sweep,)) for card in (old, new))
        with np.errstate(all="ignore"):
            change = (after - before) / _worst(np.abs(before))[:, None, None]
        return 100 * _worst(np.sqrt(np.mean(np.nan_to_num(change) ** 2, axis=2)))

    def _values(self, card: Mapping[str, float], quantity: str, sweeps: tuple) -> list[np.ndarray]:
        """Each of `sweeps` is vg, vd, vs and vb, in the signs of an NMOS. Gives (groups, curves,
        steps) for each, from one evaluation."""
        grids = [np.array(np.broadcast_arrays(*sweep), float) for sweep in sweeps]
        flat, sizes = np.hstack([grid.reshape(len(VOLTAGES), -1) for grid in grids]), self.sizes
        count = sizes.sizes.shape[1]
        group = np.repeat(np.arange(count), flat.shape[1])
        biases = Biases(
            np.tile(sizes.sign * flat, count), group, sizes.sizes, sizes.sign, sizes.layout
        )
        values = sizes.sign * values_of(self.model, card, biases, [quantity]).reshape(count, -1)
        parts = np.split(values, np.cumsum([grid[0].size for grid in grids])[:-1], axis=1)
        return [p.reshape(count, -1, grid.shape[-1]) for p, grid in zip(parts, grids, strict=True)]


def _ramp(end: float) -> np.ndarray:
    return np.linspace(0, end, int(np.clip(end / _STEP, 10, _MOST_STEPS)) + 1)[1:]


def _worst(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0).reshape(len(values), -1).max(axis=1).clip(0)


def _along(current: np.ndarray, step: float, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steepest relative fall, and the largest relative jump of the slope."""
    on, slope = current > least, np.diff(current) / step
    fall = -slope / current[..., :-1] * on[..., :-1]
    # A jump shows in full in the slope's third difference, in which a smooth bend all but cancels.
    # A slope that would take over 30 V to double the current is too small to be judged by itself.
    usual = np.maximum(np.abs(slope[..., :-3]), np.abs(slope[..., 3:]))
    jump = np.abs(np.diff(slope, 3)) / 2 / np.maximum(usual, current[..., 2:-2] / 30)
    return _worst(fall), _worst(jump * on[..., 2:-2])


def _asymmetry(current: np.ndarray) -> np.ndarray:
    """With Vd = x and Vs = -x, a sound current is odd and smooth: a x + c x³. This is the share
    that unequal slopes and terms in x² or x |x| would have at `_GUMMEL_REACH`."""
    x = _GUMMEL_STEP * np.arange(1, 4)
    rise = current - current[..., 3:4]
    sides = np.array([rise[..., 4:], -rise[..., 2::-1]]) / x
    a, b, _ = np.moveaxis(sides @ np.linalg.inv(np.vander(x, increasing=True)).T, -1, 0)
    share = (np.abs(a[0] - a[1]) + _GUMMEL_REACH * np.abs(b).max(axis=0)) / np.abs(a).max(axis=0)
    return share * (a[0] > _ON * a[0].max(axis=1, keepdims=True))
