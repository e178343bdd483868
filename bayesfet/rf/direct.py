"""Direct extraction, after Dambrine, Cappy, Heliodore and Playez (1988): closed forms, no fit."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesfet.devices.small_signal.circuit import ABSENT, FET, PARASITICS
from bayesfet.measurements.two_port.sweep import TwoPort
from bayesfet.rf.default_priors import capacitances, low_band


def direct_values(
    sweeps: Sequence[TwoPort], known: Mapping[str, float], guess: Mapping[str, float] | None = None
) -> np.ndarray:
    """The elements of each sweep in the order of `FET`, (B, P). They may come out negative.

    Parasitics are those `known`, else those that the cold sweeps give, else the `guess`, else zero.
    """
    shell = {**dict.fromkeys(PARASITICS, 0.0), **(guess or {})}
    pinched = [sweep for sweep in sweeps if sweep.state == "pinched"]
    opened = [sweep for sweep in sweeps if sweep.state == "open"]
    with np.errstate(all="ignore"):
        if pinched:
            shell |= _pads(min(pinched, key=lambda sweep: capacitances(sweep)[0, 0]))
        shell |= known
        if pinched or opened:
            shell |= _leads(pinched, opened, shell)
        shell |= known
        rows = [{**ABSENT, **shell, **_intrinsic(sweep, shell), **known} for sweep in sweeps]
    return np.nan_to_num([[row[name] for name in FET.names] for row in rows])


def _inverse(m: np.ndarray) -> np.ndarray:
    """Of (F, 2, 2) matrices. A singular one gives large numbers rather than an error."""
    (a, b), (c, d) = m.transpose(1, 2, 0)
    return (np.array([[d, -b], [-c, a]]) / (a * d - b * c + 1e-40)).transpose(2, 0, 1)


def _slope(omega: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of the line through the origin, along the first axis."""
    return np.tensordot(omega, values, 1) / np.sum(omega**2)


def _pads(pinched: TwoPort) -> dict[str, float]:
    """With cgs = cgd = cb and no cds: C11 = cpg + 2 cb, C12 = -cb and C22 = cpd + cb."""
    c = capacitances(pinched)
    cb = -(c[0, 1] + c[1, 0]) / 2
    return {"cpg": c[0, 0] - 2 * cb, "cpd": c[1, 1] - cb}


def _inside_pads(sweep: TwoPort, shell: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """ω and Z."""
    omega = 2 * np.pi * sweep.frequency
    pads = 1j * omega[:, None, None] * np.diag([shell["cpg"], shell["cpd"]])
    return omega, _inverse(sweep.y - pads)


def _series(sweep: TwoPort, shell: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """R and L of Z = R + jωL + 1/(jωC) in the upper half of the band, each (2, 2)."""
    omega, z = _inside_pads(sweep, shell)
    z = (z + z.swapaxes(1, 2)) / 2
    high = (omega >= omega[-1] / 2) | (np.arange(len(omega)) >= len(omega) - 3)
    x = omega[high] / omega[-1]
    line = np.linalg.lstsq(np.column_stack([x, 1 / x]), z[high].imag.reshape(-1, 4))[0]
    inductance = line[0].reshape(2, 2) / omega[-1]
    if sweep.state == "open":
        # The channel shorts every capacitance but the gate's.
        inductance.flat[1:] = _slope(omega, z.imag).flat[1:]
    return z[high].real.mean(axis=0), inductance


def _leads(
    pinched: list[TwoPort], opened: list[TwoPort], shell: Mapping[str, float]
) -> dict[str, float]:
    """Open channel: R11 = rg + rs + rch/4, R12 = rs + rch/2 and R22 = rs + rd + rch.

    That is one relation short. The pinched state, where R22 = rs + rd, supplies it.
    """
    candidates = [_series(sweep, shell) for sweep in opened or pinched]
    r, l = min(candidates, key=lambda pair: pair[0][1, 1])
    rch = 0.0
    if opened and pinched:
        rch = np.clip(r[1, 1] - _series(pinched[0], shell)[0][1, 1], 0, 2 * abs(r[0, 1]))
    rs, ls = r[0, 1] - rch / 2, l[0, 1]
    resistances = {"rg": r[0, 0] - rs - rch / 4, "rs": rs, "rd": r[1, 1] - rs - rch}
    return {**resistances, "lg": l[0, 0] - ls, "ls": ls, "ld": l[1, 1] - ls}


def _intrinsic(sweep: TwoPort, shell: Mapping[str, float]) -> dict[str, float]:
    omega, z = _inside_pads(sweep, shell)
    z_g, z_s, z_d = (shell[f"r{lead}"] + 1j * omega * shell[f"l{lead}"] for lead in "gsd")
    y = _inverse(z - np.array([[z_g + z_s, z_s], [z_s, z_d + z_s]]).transpose(2, 0, 1))
    y_gs, y_gd = y[:, 0, 0] + y[:, 0, 1], -y[:, 0, 1]
    y_ds, y_m = y[:, 1, 1] + y[:, 0, 1], y[:, 1, 0] - y[:, 0, 1]
    low = low_band(sweep)
    gds = y_ds[low].real.mean()
    if sweep.state == "open":
        half = _slope(omega[low], (y_gs + y_gd)[low].imag) / 2
        return {"cgs": float(half), "cgd": float(half), "rch": 1 / gds}
    (cgs, ri), (cgd, rj) = _series_rc(omega, y_gs), _series_rc(omega, y_gd)
    found = {"cgs": cgs, "cgd": cgd, "gds": gds, "cds": float(_slope(omega, y_ds.imag))}
    if sweep.state == "pinched":
        return found
    delayed = y_m * (1 + 1j * omega * cgs * ri)
    tau = -float(_slope(omega, np.unwrap(np.angle(delayed))))
    return {**found, "ri": ri, "rj": rj, "gm": np.abs(delayed).mean(), "tau": tau}


def _series_rc(omega: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """C and R of 1/y = R + 1/(jωC). The high frequencies, which show R, count most."""
    resistance = np.average((1 / y).real, weights=omega**4)
    return float(_slope(omega, np.abs(y) ** 2 / np.where(y.imag == 0, 1, y.imag))), resistance
