"""Two-port measurements: S-parameters against frequency, one sweep for each bias."""

import functools
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from bayesfet.errors import InputError
from bayesfet.measurements.options import Settings, Text, Volts, one_or_many
from bayesfet.measurements.table import with_remarks

Z0 = 50.0
"""Every sweep is renormalised to this reference impedance, in ohms."""
MAX_FREQUENCY = 1e13

type State = Literal["pinched", "open", "active"]


class SweepLabel(Settings):
    """One `[[data.sweep]]` of a recipe: what is known of the sweeps whose names match a glob."""

    files: str
    vgs: Volts | None = None
    vds: Volts | None = None
    state: Literal["pinched", "open", "active", "skip"] | None = None


class TwoPortOptions(Settings):
    """The `[data]` table of a recipe for S-parameters."""

    sweep: Annotated[tuple[SweepLabel, ...], one_or_many(dict, SweepLabel)] = ()
    pattern: str | None = None
    """Where file names give the bias, such as `*_{vg}_{vd}`."""
    open: Text | None = None
    """The open dummy's file, for de-embedding."""
    short: Text | None = None
    swap_ports: bool = False
    """Port 2 is the gate, in the dummies too."""
    band: tuple[float, float] | None = None
    """The lowest and highest frequency to keep, in hertz."""


@dataclass(frozen=True, eq=False)
class TwoPort:
    """One sweep. Port 1 is the gate and port 2 the drain; an unknown voltage is NaN."""

    name: str
    frequency: np.ndarray
    """Hertz, rising, (F,)."""
    s: np.ndarray
    """At 50 Ω, (F, 2, 2); `s[:, 1, 0]` is S21."""
    vgs: float = math.nan
    vds: float = math.nan
    state: State | None = None
    values: dict[str, str] = field(default_factory=dict)
    """Whatever else the file states by name, in lower case: currents, sizes, temperature."""

    @functools.cached_property
    def y(self) -> np.ndarray:
        """Admittances in siemens, (F, 2, 2)."""
        return np.linalg.solve(np.eye(2) * (1 + 1e-13) + self.s, np.eye(2) - self.s) / Z0

    def at(self, points: np.ndarray) -> "TwoPort":
        return replace(self, frequency=self.frequency[points], s=self.s[points])

    def swapped(self) -> "TwoPort":
        return replace(self, s=self.s[:, ::-1, ::-1])

    def network(self) -> Any:
        """As a scikit-rf Network."""
        import skrf

        axis = skrf.Frequency.from_f(self.frequency, unit="Hz")
        return skrf.Network(frequency=axis, s=self.s, z0=Z0, name=self.name)


@dataclass(frozen=True)
class TwoPorts:
    """Sweeps, and the record of how they were read."""

    sweeps: tuple[TwoPort, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    hashes: dict[str, str] = field(default_factory=dict)
    """SHA-256 of each file read."""

    def __len__(self) -> int:
        return len(self.sweeps)

    def __repr__(self) -> str:
        frequency = np.concatenate([sweep.frequency for sweep in self.sweeps]) / 1e9
        band = f"{frequency.min():g} to {frequency.max():g} GHz"
        extent = f"{len(self)} sweep(s), {len(frequency)} points, {band}"
        return with_remarks(extent, self.notes, self.warnings)


def scattering(matrices: np.ndarray, kind: str, z0: Any, wave: str = "power") -> np.ndarray:
    """S at 50 Ω from S (at `z0`), Y, Z, H or G in SI units, (F, 2, 2)."""
    if kind == "s" and np.all(np.equal(z0, Z0)):
        return matrices
    from skrf import network

    with np.errstate(all="ignore"):
        if kind == "s":
            references = np.broadcast_to(z0, (len(matrices), 2)).astype(complex)
            return network.renormalize_s(matrices, references, Z0, wave, wave)
        return getattr(network, f"{kind}2s")(matrices, Z0)


def checked_sweep(
    name: str,
    frequency: np.ndarray,
    matrices: np.ndarray,
    place: tuple[str | Path, int | None],
    kind: str = "s",
    z0: Any = Z0,
    wave: str = "power",
) -> TwoPort:
    """A sweep in rising order of frequency. `place` is the file and line to blame."""
    if not len(frequency):
        raise InputError("there are no data; is the file truncated?", *place)
    if not (np.isfinite(matrices).all() and np.isfinite(frequency).all()):
        raise InputError("some values are not finite numbers", *place)
    if frequency.min() < 0 or frequency.max() > MAX_FREQUENCY:
        span = f"{frequency.min():g} to {frequency.max():g} Hz"
        raise InputError(f"frequencies of {span} cannot be right; check their unit", *place)
    if np.any(np.real(z0) <= 0):
        raise InputError("the reference impedance must be above zero", *place)
    try:
        s = scattering(matrices, kind, z0, wave)
    except np.linalg.LinAlgError:
        s = np.full(matrices.shape, np.nan)
    if not np.all(np.abs(s) < 1e4):
        cause = "|S| is above 10,000: an overflow marker, or a number format that is not as stated"
        raise InputError(cause, *place)
    return TwoPort(name, frequency, s).at(np.argsort(frequency, kind="stable"))
