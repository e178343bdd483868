"""The BSIM3 and BSIM4 parameters that tuning may change, and how far it expects each to move."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesfet.spice.library_edit import BINNING_PREFIXES, Change
from bayesfet.spice.library_netlist import Transistor


@dataclass(frozen=True)
class Parameter:
    """`step` is the prior standard deviation of an added change; None where only a factor is safe.

    It is multiplied by the shortest length and the narrowest width, to the powers `per_size`.
    """

    unit: str
    step: float | None
    positive: bool = False
    per_size: tuple[int, int] = (0, 0)


PARAMETERS = {
    "voff": Parameter("V", 0.04),
    "voffl": Parameter("V m", 0.03, per_size=(1, 0)),
    "nfactor": Parameter("", 0.5, positive=True),
    "minv": Parameter("", 0.7),
    "cit": Parameter("F/m²", 1e-3),
    "cdsc": Parameter("F/m²", 2e-3, positive=True),
    "cdscd": Parameter("F/(V m²)", 2e-3, positive=True),
    "eta0": Parameter("", 0.05, positive=True),
    "dsub": Parameter("", None),
    "pclm": Parameter("", None),
    "pdiblc1": Parameter("", 0.2, positive=True),
    "pdiblc2": Parameter("", 0.006, positive=True),
    "drout": Parameter("", None),
    "pvag": Parameter("", 1.5),
    "pscbe1": Parameter("V/m", None),
    "pscbe2": Parameter("m/V", None),
    "beta0": Parameter("V", None),
    "delta": Parameter("V", None),
    "a0": Parameter("", 0.6, positive=True),
    "ags": Parameter("1/V", 0.5),
    "b0": Parameter("m", 0.5, per_size=(0, 1)),
    "keta": Parameter("1/V", 0.05),
    "nlx": Parameter("m", 0.3, per_size=(1, 0)),
    "lpe0": Parameter("m", 0.3, per_size=(1, 0)),
    "lpeb": Parameter("m", 0.3, per_size=(1, 0)),
    "dvt0": Parameter("", 0.5, positive=True),
    "dvt1": Parameter("", None),
    "prwg": Parameter("1/V", 0.2),
    "wl": Parameter("m²", 0.02, per_size=(1, 1)),
    "wwl": Parameter("m³", 0.02, per_size=(1, 2)),
    "dlc": Parameter("m", 0.08, per_size=(1, 0)),
    "clc": Parameter("m", None),
    "cgso": Parameter("F/m", 1.5e-10, positive=True),
    "cgdo": Parameter("F/m", 1.5e-10, positive=True),
    "noff": Parameter("", None),
    "voffcv": Parameter("V", 0.05),
    "xpart": Parameter("", 0.5, positive=True),
    "u0": Parameter("m²/(V s)", None),
    "ua": Parameter("m/V", 5e-10),
    "ub": Parameter("m²/V²", 7e-19),
    "vsat": Parameter("m/s", None),
    "a2": Parameter("", None),
    "rdsw": Parameter("Ω µm", 150.0, positive=True),
    "vth0": Parameter("V", 0.04),
}
GENERIC = ("u0", "ua", "ub", "vsat", "a2", "rdsw", "vth0")
"""Those that Konishi et al. leave alone, and the threshold: they set digital behaviour."""
_LOG_STEP = 0.6
_FARTHEST = 12.0


@dataclass(frozen=True)
class Tunable:
    """One way to change one parameter, measured in prior standard deviations, z."""

    name: str
    value: float
    """Its value now, in the typical corner's bin for the shortest device."""
    step: float
    is_factor: bool
    lower: float = -_FARTHEST
    upper: float = _FARTHEST

    def change(self, z: float) -> Change:
        """Rounded, so that the card that is written is exactly the one that was simulated."""
        if self.is_factor:
            return Change(self.name, float(f"{np.exp(z * self.step):.6g}"), 0.0, self.value)
        return Change(self.name, 1.0, float(f"{z * self.step:.6g}"), self.value)

    def value_at(self, z: np.ndarray | float) -> np.ndarray:
        """Works on PyTensor variables too."""
        if self.is_factor:
            return self.value * np.exp(z * self.step)
        return np.add(self.value, z * self.step)


type Setting = Mapping[Tunable, float]


def changes_of(setting: Setting) -> tuple[Change, ...]:
    by_name = sorted(setting, key=lambda tunable: tunable.name)
    return tuple(tunable.change(setting[tunable]) for tunable in by_name if setting[tunable])


def tunables_for(transistors: Sequence[Transistor], narrowest: float) -> list[Tunable]:
    """The tunables of a device whose `transistors`, shortest first, were asked for `PARAMETERS`.

    `narrowest` is the least width that the card serves: a width term must not upset that device.
    """
    tunables = []
    for name, parameter in PARAMETERS.items():
        if any(name not in transistor.values for transistor in transistors):
            continue
        values = np.array([transistor.values[name] for transistor in transistors])
        value = float(values[0])
        terms = [
            model.values.get(prefix + name, "0")
            for transistor in transistors
            for model in transistor.device.models
            for prefix in BINNING_PREFIXES
        ]
        varies = np.ptp(values) > 0 or any(term.strip("0.") for term in terms)
        # Where bins differ, adding to each and scaling each are different corrections.
        if value and (parameter.step is None or varies):
            tunables.append(Tunable(name, value, _LOG_STEP, True, -6.0, 6.0))
        if parameter.step is not None:
            length_power, width_power = parameter.per_size
            step = parameter.step * transistors[0].l ** length_power * narrowest**width_power
            step = max(step, 0.5 * abs(value)) if parameter.positive else step
            lower = -0.999 * max(values.min(), 0) / step if parameter.positive else -_FARTHEST
            tunables.append(Tunable(name, value, step, False, float(lower)))
    return tunables
