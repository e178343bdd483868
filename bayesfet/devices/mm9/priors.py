"""MOS Model 9's defaults and priors, suited to the sizes and biases at hand.

Philips' defaults describe one 1 µm process, and turn negative below it. So what is not fitted
takes its prior's centre instead: no dependence on size, about the largest device measured.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfet.devices.avalanche import shows_avalanche
from bayesfet.devices.mm9.parameters import MAXISET, P_DEFAULTS
from bayesfet.devices.model import distinct, threshold_spread

type Changes = dict[str, dict[str, Any]]

_MICRON = 1e-6
ONE_BODY_FACTOR = 100.0
"""The `vsbxr`, in volts, that leaves only `ko`."""
_LEAST_CROSSOVER = 0.2
"""Below this `vsbx`, saturation changes abruptly at zero body bias, which traps a stage's fit.
The card may go below it, as Philips' own p-channel one does."""
_SECOND_BODY_FACTOR = ("kr", "slk", "swk", "sl2k", "slvsbx", "swvsbx")
_LENGTH_POWERS = {
    **dict.fromkeys(("lvar", "lap", "slvto", "slko", "slk", "slvsbx", "slvsbt", "slgam1"), 1.0),
    **dict.fromkeys(("slthe2r", "stlthe2", "sla1", "sla2", "sla3"), 1.0),
    **dict.fromkeys(("sl2vto", "sl2ko", "sl2k", "slgamoo"), 2.0),
    "slmo": 0.5,
}
"""Coefficients that shrink with the process. Series resistance and velocity saturation do not."""
_THROUGH_ZERO = {
    "the1r": 0.3, "the2r": 0.2, "the3r": 0.1, "gam1r": 0.1, "gamoor": 0.02, "alpr": 0.05,
}  # fmt: skip
"""Values that a rule may take below zero at the reference size, with normal priors' widths."""


def nominal_temperature(table: pd.DataFrame) -> float:
    """The one at which the most sizes were measured; of several, that nearest to 27 °C."""
    sizes = table[["w", "l", "temp"]].drop_duplicates()
    counts = sizes.groupby(sizes["temp"].round())["temp"].agg(["size", "median"])
    return float(min(counts["median"][counts["size"] == counts["size"].max()], key=_from_room))


def _from_room(temp: float) -> float:
    return abs(temp - 27)


def adapt(table: pd.DataFrame, named: Mapping[str, float | None]) -> Changes:
    changes: Changes = {p.name: {"default": p.prior_centre} for p in MAXISET}

    def centre(name: str, value: float) -> None:
        changes[name] |= {"default": value, "centre": value}

    def stated(name: str) -> float:
        value = named.get(name)
        return changes[name]["default"] if value is None else value

    centre("ler", float(table["l"].max()))
    centre("wer", float(table["w"].max()))
    centre("tr", nominal_temperature(table))
    if table["type"].iloc[0] == "p":
        for name in ("etaalp", "etazet", "etamr", "etagamr"):
            centre(name, P_DEFAULTS[name])
    shortness = _MICRON / max(stated("ler"), 1e-9)
    centre("vpr", float(f"{np.clip(0.3 / shortness, 0.1, 3):.1g}"))
    centre("the3r", float(f"{0.1 * shortness:.1g}"))
    changes["vtor"]["spread"] = threshold_spread(table)

    length, width = (min(float(table[size].min()) / _MICRON, 1.0) for size in "lw")
    for parameter in MAXISET:
        name, spread = parameter.name, parameter.spread or 0.0
        if name in _LENGTH_POWERS:
            changes[name]["spread"] = float(f"{spread * length ** _LENGTH_POWERS[name]:.2g}")
        elif name.startswith(("sw", "wvar", "wot")):
            changes[name]["spread"] = float(f"{spread * width:.2g}")
    for name, exponent, change in (("slalp", "etaalp", 0.05), ("slzet1", "etazet", 1.0)):
        ends = (length * _MICRON * np.array([1, 10])) ** -stated(exponent)
        if reach := abs(float(ends[0] - ends[1])):
            changes[name]["spread"] = float(f"{change / reach:.2g}")
        else:
            changes[name]["automatic"] = False

    several = distinct(table, "l") + distinct(table, "w") > 2
    for name, spread in _THROUGH_ZERO.items():
        if several or stated(name) < 0:
            wider = max(shortness, 1.0) if name in ("the1r", "the3r", "gamoor") else 1.0
            changes[name] |= {"lower": -math.inf, "spread": float(f"{spread * wider:.2g}")}

    if distinct(table, "vb") < 3:
        changes["vsbtr"]["default"] = 100.0
        if not {"kr", "vsbxr"} & named.keys():
            changes["vsbxr"]["default"] = ONE_BODY_FACTOR
    if (named.get("vsbxr") or 0.0) >= ONE_BODY_FACTOR:
        for name in _SECOND_BODY_FACTOR:
            changes[name]["automatic"] = False
    if not shows_avalanche(table) and not {"a2r", "a3r"} & named.keys():
        changes["a1r"]["default"] = 0.0
    return changes


def adapt_miniset(table: pd.DataFrame, named: Mapping[str, float | None]) -> Changes:
    changes: Changes = {"vto": {"spread": threshold_spread(table)}, "bet": {"spread": 5.0}}
    return changes if "vsbxr" in named else changes | {"vsbx": {"lower": _LEAST_CROSSOVER}}
