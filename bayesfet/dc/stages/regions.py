"""A stage's data: the points of its region, weighted for its target."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfet.dc.fitting.start_values import rough_channel
from bayesfet.dc.stage import Region, Stage
from bayesfet.statistics.errors import Channel, rough_floor
from bayesfet.statistics.observations import Observations

_ERROR = {"id": 0.03, "gds": 0.1}
"""Relative errors, which weigh each target against the priors."""
_WEAK_ERROR = 0.2

MEASUREMENTS = {
    "all": "drain currents",
    "linear": "Id-Vg at a low Vds above threshold",
    "subthreshold": "Id-Vg below threshold and above the noise",
    "saturation": "Id above threshold at a Vds beyond saturation",
    "gds": "Id-Vd sweeps into saturation",
    "substrate": "the substrate current at a high Vds",
}


@dataclass(frozen=True)
class Regions:
    """Each unit of the observations is one size at one temperature."""

    currents: Observations
    substrate: Observations | None
    rough: np.ndarray
    """A rough fit's current and its slopes along vg and vd, which place each bias, (3, points)."""

    @cached_property
    def _floor(self) -> float:
        return rough_floor(self.currents)

    @cached_property
    def _weakness(self) -> np.ndarray:
        """gm/Id as a fraction of the unit's largest, and at least of 10 /V."""
        value, gm, _ = np.abs(self.rough)
        efficiency = np.nan_to_num(gm / (value + 1e-30))
        largest = np.full(self.currents.unit.max() + 1, 10.0)
        np.maximum.at(largest, self.currents.unit, efficiency.clip(0, 40))
        return np.where(value < self._floor, 1.0, efficiency / largest[self.currents.unit])

    def inside(self, region: Region) -> np.ndarray:
        _, vd, vs, _ = self.currents.biases.voltages
        value, _, gds = np.abs(self.rough)
        flatness = gds * np.abs(vd - vs) / (value + 1e-30)
        # Where only the measurement is above the noise, it is leakage.
        seen = np.minimum(np.abs(self.currents.measured), value) > 30 * self._floor
        weak = self._weakness > 0.4
        match region:
            case "linear":
                return seen & ~weak & (flatness > 0.7)
            case "subthreshold":
                return seen & weak
            case "saturation" | "gds":
                return seen & ~weak & (flatness < 0.3)
        return np.ones(len(vd), bool)

    def channel(self, stage: Stage, units: np.ndarray) -> Channel | None:
        """On the units marked True. None if there are no such points."""
        _, _, vs, vb = self.currents.biases.voltages
        chosen = self.inside(stage.data) & units[self.currents.unit]
        if stage.body == "zero":
            # Failing zero, the least body bias that the unit's points have.
            body, least = np.abs(vs - vb), np.full(len(units), np.inf)
            np.minimum.at(least, self.currents.unit[chosen], body[chosen])
            chosen &= body < least[self.currents.unit] + 0.02
        if stage.needs_substrate:
            chosen &= np.isin(self.currents.rows, self.substrate.rows if self.substrate else [])
        targets = {"id": self._levels, "gds": self._differences, "ib": self._substrate}
        return targets[stage.aim](chosen) if chosen.any() else None

    def _substrate(self, chosen: np.ndarray) -> Channel | None:
        assert self.substrate is not None
        kept = np.isin(self.substrate.rows, self.currents.rows[chosen])
        return rough_channel(self.substrate).take(kept)

    def _levels(self, chosen: np.ndarray) -> Channel | None:
        error = np.hypot(_ERROR["id"], _WEAK_ERROR * self._weakness.clip(0, 1))
        channel = rough_channel(self.currents)
        # Far smaller devices than the largest still count down to the noise.
        knee = np.full(len(error), max(100 * self._floor, 1e-9 * np.abs(self.rough[0]).max()))
        return replace(channel, knee=knee, band=1 / error[None]).take(chosen)

    def _differences(self, chosen: np.ndarray) -> Channel | None:
        """Steps of ln Id along drain sweeps, taken alike of model and measurement."""
        follows = np.diff(np.flatnonzero(chosen), prepend=-2) == 1
        part = self.currents.take(chosen)
        vg, vd = part.biases.voltages[:2]
        follows &= (np.diff(part.curve, prepend=-1) == 0) & (np.abs(np.diff(vg, prepend=0)) < 1e-3)
        follows &= np.abs(np.diff(vd, prepend=0)) > 1e-3
        if not follows.any():
            return None
        knee = np.full(len(part), 10 * self._floor)
        steps = np.diff(np.arcsinh(part.measured / knee), prepend=0)
        noise = np.median(np.abs(np.diff(steps, prepend=0))[follows]) + 1e-5
        weight = follows / np.hypot(_ERROR["gds"] * np.median(np.abs(steps[follows])), noise)
        weight = weight / np.hypot(1, _ERROR["gds"] * steps * weight)
        return Channel(part, knee, np.array([weight, -weight]), 4.0)
