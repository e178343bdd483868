"""What an EKV card means by the parameters that it leaves out."""

import math
from collections.abc import Mapping

from bayesfet.devices.ekv.equations import EPS_SI, K_OVER_Q, ZERO_CELSIUS, band_gap

REFERENCE_KINDS = ("ekv_va", "ekv26_va", "260")
"""The model types and the level under which the EPFL Verilog-A release runs."""
PROCESS = ("tox", "nsub", "vfb", "uo", "vmax")

# Without e0, a built-in EKV uses theta. vto and tcv have no default that suits both polarities.
_DEFAULTS = {
    "cox": (0.7e-3, 2e-3), "xj": (1e-7, 3e-7), "dw": (0.0, -1e-8), "dl": (0.0, -1e-8),
    "gamma": (1.0, 0.7), "phi": (0.7, 0.5), "kp": (50e-6, 150e-6), "e0": (0.0, 1e8),
    "theta": (0.0, 0.0), "ucrit": (2e6, 2e6), "lambda": (0.5, 0.8), "leta": (0.1, 0.3),
    "weta": (0.25, 0.2), "q0": (0.0, 230e-6), "lk": (0.29e-6, 0.4e-6), "iba": (0.0, 5e8),
    "ibb": (3e8, 4e8),
}  # fmt: skip
"""Of the EPFL report and of the EPFL Verilog-A, where either differs from this package's."""


def derived(card: Mapping[str, float], polarity: str) -> dict[str, float]:
    """What the EPFL report derives from process parameters where a card omits the electrical."""
    p = dict(card)
    if not all(p[name] > 0 for name in ("cox", "tox", "nsub", "uo") if name in p):
        raise ValueError("cox, tox, nsub and uo must be positive")
    if "tox" in p:
        p.setdefault("cox", 34.5e-12 / p["tox"])
    if "nsub" in p:
        doping, t = 1e6 * p["nsub"], p.get("tnom", 27.0) + ZERO_CELSIUS
        gaps = (band_gap(300.15) / 300.15 - band_gap(t) / t) / (2 * K_OVER_Q)
        intrinsic = 1.45e16 * t / 300.15 * math.exp(gaps)
        p.setdefault("phi", 2 * K_OVER_Q * t * math.log(doping / intrinsic))
        if "cox" in p:
            p.setdefault("gamma", math.sqrt(2 * 1.602176565e-19 * EPS_SI * doping) / p["cox"])
    if {"vfb", "phi", "gamma"} <= p.keys():
        sign = 1 if polarity == "n" else -1
        p.setdefault("vto", p["vfb"] + sign * (p["phi"] + p["gamma"] * math.sqrt(p["phi"])))
    if {"uo", "cox"} <= p.keys():
        p.setdefault("kp", 1e-4 * p["uo"] * p["cox"])
    if {"uo", "vmax"} <= p.keys():
        p.setdefault("ucrit", p["vmax"] / (1e-4 * p["uo"]))
    return {name: value for name, value in p.items() if name not in card}


def defaults(kind: str) -> dict[str, float]:
    """Those of the simulator that a card of this level or model type was written for."""
    reference = kind in REFERENCE_KINDS
    tnom = 25.0 if reference or kind == "55" else 27.0
    return {name: both[reference] for name, both in _DEFAULTS.items()} | {"tnom": tnom}
