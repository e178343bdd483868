"""The error of a measurement about the model: instrument noise plus smooth model error."""

import math
from dataclasses import dataclass, field

import numpy as np

from bayesfet.devices.evaluator import Biases
from bayesfet.statistics.banded import whitening_band
from bayesfet.statistics.observations import Observations

NOISE = ("noise_floor", "noise_relative", "noise_voltage", "noise_voltage_relative")
"""Independent from point to point."""
MISFIT = ("model_floor", "model_relative", "model_weak_relative")
"""Smooth along a sweep. The last grows with gm/Id, and is quoted at 25 /V."""
NORMAL_90 = 1.6448536269514722

_WEAK_EXPONENT = 1.2
"""1 would be a plain error in gate voltage. With that, the fit gives up moderate inversion for
weak; from 1.5 on, the reverse."""
_LEVELS_EXPONENT = 3.0
"""For `levels` errors, under which moderate inversion counts as much as strong."""
_LEAST_RELATIVE, _LEAST_FLOOR = 1e-7, 1e-18
"""Below any instrument; they keep noise-free simulated data clear of rounding errors."""


def size_unit(name: str, quantity: str) -> str:
    if name.endswith("floor"):
        return "A" if quantity.startswith("i") else "S"
    return "1" if name.endswith("relative") else "V"


def leverage(biases: Biases, response: np.ndarray, levels: bool = False) -> dict[str, np.ndarray]:
    """The variance that each size of 1 would give. `response` is a quantity and its slopes along
    vg, vd and vb, (4, points)."""
    value, gate, drain, bulk = response
    vg, vd, vs, vb = biases.voltages
    source = gate + drain + bulk
    proportional = (gate * vg) ** 2 + (drain * vd) ** 2 + (bulk * vb) ** 2 + (source * vs) ** 2
    terms = (np.ones(len(value)), value**2, gate**2 + drain**2 + bulk**2, proportional)
    efficiency = np.abs(gate) / np.maximum(np.abs(value), np.abs(gate) / 100 + 1e-300)
    if levels:
        weak = value**2 * (efficiency.clip(0, 25) / 25) ** (2 * _LEVELS_EXPONENT)
    else:
        weak = value**2 * (efficiency / 25) ** (2 * _WEAK_EXPONENT)
    return dict(zip(NOISE + MISFIT, (*terms, terms[0], terms[1], weak), strict=True))


@dataclass(frozen=True)
class Spread:
    """Errors are symmetric in asinh(value / knee): linear below the knee, logarithmic above."""

    knee: np.ndarray
    white: np.ndarray
    smooth: np.ndarray

    @property
    def sd(self) -> np.ndarray:
        return np.hypot(self.white, self.smooth)


@dataclass(frozen=True)
class Channel:
    """Observations with their likelihood: whitened residuals follow Student's t."""

    observations: Observations
    knee: np.ndarray | None
    """None where errors are symmetric in the quantity itself."""
    band: np.ndarray
    dof: float = math.inf
    power: float = 1.0
    """The log likelihood is multiplied by it."""

    def compressed(self, values: np.ndarray) -> np.ndarray:
        return values if self.knee is None else np.arcsinh(values / self.knee)


@dataclass(frozen=True)
class ErrorModel:
    sizes: dict[str, float]
    dof: float = 4.0
    length: float = 1.0
    """The voltage over which the model error's correlation falls by e."""
    bandwidth: int = 0
    reach: tuple[float, float, float] = (NORMAL_90, NORMAL_90, NORMAL_90)
    """Half of a 90 % interval in standard deviations: at the floor, weak and strong inversion."""
    uncertainty: dict[str, float] = field(default_factory=dict)
    """The relative standard deviation of each size."""
    plain: bool = False
    """Normal errors in the quantity itself, as in least squares: of one size, or relative to the
    measured value."""
    power: float = 1.0
    levels: bool = False
    """Model error is taken point by point, and `power` alone allows for its correlation."""

    @property
    def has_misfit(self) -> bool:
        return any(self.sizes.get(name, 0) > 0 for name in MISFIT)

    def spread(self, biases: Biases, response: np.ndarray) -> Spread:
        value, terms = response[0], leverage(biases, response, self.levels)
        parts = {name: size**2 * terms[name] for name, size in self.sizes.items()}
        zero = np.zeros(len(value))
        white = sum((parts.get(name, zero) for name in NOISE), zero)
        smooth = sum((parts.get(name, zero) for name in MISFIT), zero)
        additive = parts.get("noise_floor", zero) + parts.get("model_floor", zero)
        # Near Vds = 0 a voltage error moves the current through zero, so it too is additive.
        additive = additive + (self.sizes.get("noise_voltage", 0) * response[2]) ** 2
        with np.errstate(all="ignore"):
            relative = np.sqrt(np.maximum(white + smooth - additive, 0)) / np.abs(value)
            share = np.nan_to_num(smooth / (white + smooth))
        plain = math.hypot(*(self.sizes.get(n, 0) for n in ("noise_relative", "model_relative")))
        relative = np.clip(np.where(np.isfinite(relative), relative, plain), _LEAST_RELATIVE, 2.0)
        knee = np.sqrt(additive + _LEAST_FLOOR**2) / relative
        return Spread(knee, relative * np.sqrt(1 - share), relative * np.sqrt(share))

    def channel(self, observations: Observations, response: np.ndarray) -> Channel:
        """The weights come from the model's response, not the data, so noise cannot bias them."""
        if self.plain:
            relative = self.sizes.get("noise_relative", 0) * np.abs(observations.measured)
            return Channel(
                observations, None, 1 / (self.sizes.get("noise_floor", 0) + relative)[None]
            )
        spread = self.spread(observations.biases, response)
        place = (observations.curve, observations.position)
        band = whitening_band(*place, spread.smooth, spread.white, self.length, self.bandwidth)
        return Channel(observations, spread.knee, band, self.dof, self.power)

    def half_width(self, biases: Biases, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The knee, and half of the error's 90 % interval in asinh(value / knee)."""
        spread = self.spread(biases, response)
        return spread.knee, spread.sd * (self.reach @ regimes(biases, response[0], spread.knee))


def specific_current(biases: Biases) -> np.ndarray:
    """1 µA × m W / L, which parts weak from strong inversion."""
    w, l, m, _ = biases.sizes
    return (1e-6 * m * w / l)[biases.group]


def regimes(biases: Biases, value: np.ndarray, knee: np.ndarray) -> np.ndarray:
    """How far each point belongs to the floor, to weak and to strong inversion, (3, points)."""
    floor = knee**2 / (knee**2 + value**2)
    strong = value**4 / (value**4 + specific_current(biases) ** 4)
    return np.array([floor * (1 - strong), (1 - floor) * (1 - strong), strong])


def rough_floor(observations: Observations) -> float:
    """The noise floor, from the scatter between neighbours among the smallest values."""
    measured, size = observations.measured, np.abs(observations.measured)
    inside = observations.curve[2:] == observations.curve[:-2]
    scatter = np.abs(np.diff(measured, 2))[inside] / 6**0.5
    if not len(scatter):
        return float(max(size.min(), 1e-9 * size.max(), _LEAST_FLOOR))
    level = np.maximum(size[2:], size[:-2])[inside]
    lowest = scatter[level <= np.quantile(level, 0.1)]
    # In coarse steps that scatter is the curve's own bend; noise cannot far exceed the readings.
    most = 30 * np.quantile(size[size > 0], 0.02) if size.any() else 0.0
    return float(max(min(np.median(lowest) / 0.6745, most), 1e-12 * size.max(), _LEAST_FLOOR))
