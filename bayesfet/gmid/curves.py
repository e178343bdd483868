"""The four gm/ID metrics of one transistor along a gate sweep.

Voltages and currents are magnitudes, as if every device were n-channel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.constants import Boltzmann, elementary_charge, zero_Celsius
from scipy.interpolate import CubicSpline

METRICS = ("gm_id", "ft", "gm_gds", "id_w")
"""gm/ID against overdrive, then fT, gm/gds and ID/W against gm/ID."""
LABELS = {"gm_id": "gm/ID", "ft": "fT", "gm_gds": "gm/gds", "id_w": "ID/W"}
THRESHOLD_CURRENT = {"n": 300e-9, "p": 70e-9}
"""ID per square at the threshold."""
FINE_STEP = 0.005


@dataclass(frozen=True, order=True)
class Site:
    """A device size, and the bias at which its tables are taken."""

    type: str
    l: float
    w: float
    vds: float
    vsb: float = 0.0
    temp: float = 27.0
    threshold_current: float | None = None
    """In amperes, where the measurements do not reach the usual criterion."""

    @property
    def id_at_threshold(self) -> float:
        return self.threshold_current or THRESHOLD_CURRENT[self.type] * self.w / self.l

    @property
    def lowest_gm_id(self) -> float:
        """Vdsat is about 2 / (gm/ID), so below this a device is not well saturated."""
        return max(2.0, 3.0 / self.vds)

    def __str__(self) -> str:
        return f"{self.type}MOS {self.w * 1e6:g}/{self.l * 1e6:g} µm"


@dataclass(frozen=True, eq=False)
class Curve:
    """A model's metrics on a fine, rising gate sweep. Arrays have shape (points,)."""

    site: Site
    vgs: np.ndarray
    id_w: np.ndarray
    """A/m."""
    gm_id: np.ndarray
    gm_gds: np.ndarray
    ft: np.ndarray | None = None
    """gm / (2π Cgg), in Hz; None without capacitance."""

    @cached_property
    def vth(self) -> float:
        return threshold(self.vgs, self.id_w * self.site.w, self.gm_id, self.site)

    @cached_property
    def _branch(self) -> slice:
        """From the peak of gm/ID into strong inversion."""
        return slice(int(np.argmax(self.gm_id)), None)

    @cached_property
    def _rising(self) -> np.ndarray:
        """Where a card's gm/ID has a hump, the highest current that reaches a value counts."""
        return np.maximum.accumulate(self.gm_id[self._branch][::-1])

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest gm/ID; only a model with no weak inversion passes q/kT."""
        limit = 1.1 * elementary_charge / (Boltzmann * (self.site.temp + zero_Celsius))
        return float(self._rising[0]), float(min(self._rising[-1], limit))

    def vgs_at(self, gm_id: np.ndarray | float) -> np.ndarray:
        return np.interp(gm_id, self._rising, self.vgs[self._branch][::-1])

    def at_vgs(self, metric: str, vgs: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(vgs, self.vgs, np.log(getattr(self, metric))))

    def at(self, metric: str, gm_id: np.ndarray | float) -> np.ndarray:
        """A metric at given gm/ID. Beyond `span` it keeps its last value."""
        return self.at_vgs(metric, self.vgs_at(gm_id))


def curves_from(
    sites: Sequence[Site],
    vgs: np.ndarray,
    current: np.ndarray,
    gds: np.ndarray,
    cgg: np.ndarray | None = None,
) -> list[Curve]:
    """Curves from noise-free values of shape (gate voltages, sites), 25 mV or less apart."""
    fine = np.linspace(vgs[0], vgs[-1], round((vgs[-1] - vgs[0]) / FINE_STEP) + 1)
    current = np.maximum(current, 1e-30)
    cgg = np.zeros_like(current) if cgg is None else cgg
    stacked = np.stack([current, np.maximum(gds / current, 1e-7), np.maximum(cgg, 1e-30)])
    spline = CubicSpline(vgs, np.log(stacked).transpose(0, 2, 1), axis=2)
    drain, gds_id, capacitance = np.exp(spline(fine))
    gm_id = np.maximum(spline(fine, 1)[0], 1e-3)
    gain, ft = gm_id / gds_id, gm_id * drain / (2 * np.pi * capacitance)
    charged = cgg.max(0) > 1e-20
    return [
        Curve(site, fine, drain[k] / site.w, gm_id[k], gain[k], ft[k] if charged[k] else None)
        for k, site in enumerate(sites)
    ]


def threshold(vgs: np.ndarray, current: np.ndarray, gm_id: np.ndarray, site: Site) -> float:
    """The gate voltage at the threshold current, continued by the slope beyond the sweep."""
    start = int(np.argmin(current))
    level, wanted = np.maximum.accumulate(np.log(current[start:])), np.log(site.id_at_threshold)
    inside = np.interp(wanted, level, vgs[start:])
    beyond = wanted - np.clip(wanted, level[0], level[-1])
    return float(inside + beyond / max(np.interp(inside, vgs, gm_id), 1.0))
