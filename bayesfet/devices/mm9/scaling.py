"""MOS Model 9's rules from the maxiset to the miniset of one size at one temperature.

`xp` is NumPy or `pytensor.tensor`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfet.devices.model import Tensor, is_off

K_OVER_Q = 1.3806226e-23 / 1.6021918e-19
"""Philips' values: today's would shift weak-inversion currents by 0.1 %."""
ZERO_CELSIUS = 273.15

_MICRON = 1e-6
_DEPARTURES = (
    *((name, f"d{name}") for name in ("vto", "bet", "ko", "the1", "the2", "the3", "mo", "zet1")),
    *((name, f"d{name}") for name in ("gam1", "gamoo", "alp", "a1")),
    ("k", "dko"),
)
CLIPS = {
    "the1": 2e-3, "the2": 4e-3, "the3": 2e-3, "gam1": 1e-3, "gamoo": 2e-4, "alp": 1.5e-3,
    "vsbx": 0.02, "vsbt": 0.02,
}  # fmt: skip
"""What a rule may take below zero. Each value moves the current by up to about 0.5 %."""
_LEAST = {
    **dict.fromkeys(("ko", "vsbx", "vp", "mo", "zet1", "a2", "phib"), 1e-12),
    **dict.fromkeys(("bet", "the1", "the2", "the3", "gam1", "alp", "gamoo", "vsbt"), 0.0),
    **dict.fromkeys(("a1", "a3"), 0.0),
}


def hyp1(x: Tensor, eps: Tensor) -> Tensor:
    """A smooth max(x, 0)."""
    return 0.5 * (x + (x * x + 4 * eps * eps) ** 0.5)


def surface_potential(p: Mapping[str, Tensor], temp: Tensor) -> Tensor:
    drift = (p["phibr"] - 1.13 - 2.5e-4 * (p["tr"] + ZERO_CELSIUS)) / 300
    return p["phibr"] + (temp - p["tr"]) * drift


def scaled(
    p: Mapping[str, Tensor], w: Tensor, l: Tensor, temp: Tensor, xp: Any = np
) -> dict[str, Tensor]:
    """The miniset before clipping, for a drawn size (m) and a temperature (°C)."""
    dw = p["wvar"] - 2 * p["wot"]
    l_e = xp.maximum(l + p["lvar"] - 2 * p["lap"], 1e-9)
    w_e = xp.maximum(w + dw, 1e-9)
    l_r = p["ler"]
    dt = temp - p["tr"]
    kelvin = temp + ZERO_CELSIUS

    def ell(n: Tensor) -> Tensor:
        return l_e**-n - l_r**-n

    l_1, l_2, omega = ell(1), ell(2), 1 / w_e - 1 / p["wer"]

    def by_size(name: str) -> Tensor:
        return p[f"{name}r"] + l_1 * p[f"sl{name}"] + omega * p[f"sw{name}"]

    def slope(name: str) -> Tensor:
        return p[f"sl{name}r"] + dt * p[f"stl{name}"]

    def theta(name: str, length: Tensor) -> Tensor:
        return p[f"{name}r"] + dt * p[f"st{name}r"] + length * slope(name) + omega * p[f"sw{name}"]

    # Level 903: the gain lost in pocket implants, and dog-bone layouts.
    def pocket(x: Tensor) -> Tensor:
        terms = [
            -p[f"fbet{j}"] * p[f"lp{j}"] / x * xp.expm1(-x / p[f"lp{j}"])
            for j in "12"
            if not is_off(p[f"fbet{j}"])
        ]
        return xp.maximum(sum(terms), 1e-15 - 1) if terms else 0.0

    g_e, g_r = pocket(l_e), pocket(l_r)
    big_lambda = 1 / (l_e * (1 + p["gthe1"] * g_e))
    the1 = theta("the1", big_lambda - 1 / (l_r * (1 + p["gthe1"] * g_r)))
    if not is_off(p["fthe1"]):
        narrowing = xp.minimum(w_e / xp.maximum(p["wdog"] + dw, 1e-9) - 1, 0.0)
        the1 = the1 + narrowing * p["fthe1"] * big_lambda * slope("the1")

    heating = ((p["tr"] + ZERO_CELSIUS) / kelvin) ** p["etabet"]
    miniset = {
        "vto": by_size("vto") + dt * p["stvto"] + l_2 * p["sl2vto"] + (g_e - g_r) * p["sl3vto"],
        "ko": by_size("ko") + l_2 * p["sl2ko"],
        "k": by_size("k") + l_2 * p["sl2k"],
        "vsbx": by_size("vsbx"),
        "bet": p["betsq"] * heating * w_e / (l_e * (1 + g_e)),
        "the1": the1,
        "the2": theta("the2", l_1),
        "the3": theta("the3", l_1),
        "gam1": by_size("gam1"),
        "etads": p["etadsr"],
        "alp": p["alpr"] + ell(p["etaalp"]) * p["slalp"] + omega * p["swalp"],
        "vp": p["vpr"] * l_e / l_r,
        "gamoo": p["gamoor"] + l_2 * p["slgamoo"] + (g_e - g_r) * p["sl2gamoo"],
        "etagam": p["etagamr"],
        "mo": p["mor"] + dt * p["stmo"] + ell(0.5) * p["slmo"],
        "etam": p["etamr"],
        "zet1": p["zet1r"] + ell(p["etazet"]) * p["slzet1"],
        "vsbt": p["vsbtr"] + l_1 * p["slvsbt"],
        "a1": by_size("a1") + dt * p["sta1"],
        "a2": by_size("a2"),
        "a3": by_size("a3"),
        "phib": surface_potential(p, temp),
        "phit": K_OVER_Q * kelvin,
    }

    return _departed(miniset, p, _MICRON / l, xp)


def _departed(
    miniset: dict[str, Tensor], p: Mapping[str, Tensor], short: Tensor, xp: Any
) -> dict[str, Tensor]:
    """With what only a fit uses, and no card holds: one size's departures, and rounded clips."""
    # The rules fail most on short devices. By the drawn length, which a fit cannot shrink.
    usual = xp.sqrt(short)
    for name, departure in _DEPARTURES:
        if not is_off(value := p.get(departure, 0.0)):
            shift = value * (short if name in ("the3", "gam1", "gamoo") else usual)
            own = miniset[name]
            miniset[name] = own * xp.exp(shift) if name in ("bet", "a1") else own + shift
    if not is_off(rounding := p.get("rounding", 0.0)):
        miniset |= {name: hyp1(miniset[name], rounding * eps) for name, eps in CLIPS.items()}
    return miniset


def clipped(miniset: Mapping[str, Tensor], xp: Any = np) -> dict[str, Tensor]:
    p = {**miniset, **{name: xp.maximum(miniset[name], least) for name, least in _LEAST.items()}}
    least_k = p["ko"] * xp.sqrt(hyp1(-p["vsbx"], 0.1) / (p["vsbx"] + p["phib"]))
    return {**p, "k": xp.maximum(p["k"], least_k)}
