"""Telling pinched, open-channel and active sweeps apart, and noticing reversed ports."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesfet.errors import InputError
from bayesfet.measurements.two_port.sweep import State, TwoPort
from bayesfet.rf.default_priors import Sizes

_COLD_VOLTS = 0.02
_MISMATCH = 0.03
"""The |S21 - S12| that calibration errors may leave in a reciprocal device."""


def with_states(sweeps: Sequence[TwoPort], warnings: list[str]) -> list[TwoPort]:
    """A state that the recipe gave is kept."""
    _check_ports(sweeps)
    labelled = [replace(sweep, state=sweep.state or _state(sweep, warnings)) for sweep in sweeps]
    active = [sweep for sweep in labelled if sweep.state == "active"]
    if active and not any(map(_has_gain, active)):
        warnings.append("No active sweep shows gain: is the device off, open or shorted?")
    return labelled


def _has_gain(sweep: TwoPort) -> bool:
    """Whether S21 and S12 differ, once noise is averaged out in four bands."""
    difference = sweep.s[:, 1, 0] - sweep.s[:, 0, 1]
    bands = np.array_split(difference, min(4, len(difference)))
    noise = np.median(np.abs(np.diff(difference))) / math.sqrt(len(bands[0]))
    return bool(max(abs(band.mean()) for band in bands) > _MISMATCH + min(3 * noise, 0.1))


def _state(sweep: TwoPort, warnings: list[str]) -> State:
    if abs(sweep.vds) > _COLD_VOLTS:
        return "active"
    if _has_gain(sweep):
        if not math.isnan(sweep.vds):
            warnings.append(f"{sweep.name} has Vds = 0 but is not reciprocal: taken as active")
        return "active"
    size = Sizes.of([sweep])
    susceptance = 2 * np.pi * sweep.frequency[-1] * size.c_in
    conducts = size.g_out > 0.1 * min(susceptance, np.abs(sweep.y[:, 0, 0]).max())
    # Lead resistance alone also gives Y22 a real part, but leaves it capacitive.
    return "open" if conducts and size.g_out > abs(sweep.y[0, 1, 1].imag) else "pinched"


def _check_ports(sweeps: Sequence[TwoPort]) -> None:
    """Gain must run from port 1 to port 2, and a channel must lie across port 2."""
    backwards = []
    for sweep in sweeps:
        forward, reverse = np.abs(sweep.s[:, 1, 0]).mean(), np.abs(sweep.s[:, 0, 1]).mean()
        s11, s22 = sweep.s[0].diagonal().real
        gain = _has_gain(sweep)
        if (gain and reverse > 2 * forward) or (not gain and s11 < 0 < s22 and s22 - s11 > 1):
            backwards.append(sweep.name)
    if backwards:
        names = ", ".join(backwards[:3]) + (" and more" if len(backwards) > 3 else "")
        raise InputError(
            f"the ports are reversed in {len(backwards)} of {len(sweeps)} sweep(s) ({names}): "
            "port 2 behaves as the gate. Port 1 must be the gate; --swap-ports exchanges them in "
            "every file"
        )
