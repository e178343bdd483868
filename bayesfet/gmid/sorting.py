"""Table II of Konishi et al., computed: which metrics each parameter moves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesfet.gmid.bsim_parameters import GENERIC, Tunable
from bayesfet.gmid.cards import Bench
from bayesfet.gmid.comparison import WEAK_INVERSION
from bayesfet.gmid.curves import Curve
from bayesfet.gmid.traces import OF_PEAK

SUBTHRESHOLD, GAIN, FT, DENSITY, BOTH = "subthreshold", "gm/gds", "fT", "ID/W", "fT and ID/W"
IS_GENERIC, NO_EFFECT = "generic", "no effect"
_SORTED = ("ft", "gm_gds", "id_w")
_Z = 0.5
_LEAST_EFFECT = 0.15
_MINOR = 0.35
_COMPARABLE = 0.6


def sorting_table(bench: Bench, tunables: Sequence[Tunable]) -> pd.DataFrame:
    """A row a tunable: its `group`, and the percent by which one prior step moves each metric.

    The effect is the mean over gm/ID, for the length that moves most. `weak` is the effect on
    ID/W above gm/ID = 15, `strong` that below gm/ID = 10, and `drive` that on the on-current.
    """
    base = bench.curves()
    moved = bench.variants([(tunable.change(_Z),) for tunable in tunables], capacitance=True)
    rows = []
    for tunable, curves in zip(tunables, moved, strict=True):
        effects = [_effects(*pair) for pair in zip(base, curves or base, strict=True)]
        effect = {key: max(e[key] for e in effects) for key in effects[0]}
        form, group = "factor" if tunable.is_factor else "offset", _group(tunable, effect)
        rows.append({"parameter": tunable.name, "form": form, "group": group, **effect})
    columns = ["parameter", "form", "group", *_SORTED, "weak", "strong", "drive"]
    return pd.DataFrame(rows, columns=columns)


def _effects(base: Curve, moved: Curve) -> dict[str, float]:
    lowest = max(base.site.lowest_gm_id, base.span[0], moved.span[0])
    gm_id = np.linspace(lowest, OF_PEAK * min(base.span[1], moved.span[1]), 30)

    def shift(metric: str) -> np.ndarray:
        if getattr(base, metric) is None or getattr(moved, metric) is None:
            return np.zeros_like(gm_id)
        return 100 * np.abs(np.log(moved.at(metric, gm_id) / base.at(metric, gm_id))) / _Z

    weak = gm_id >= min(WEAK_INVERSION, gm_id[-5])
    strong = gm_id <= max(min(10.0, gm_id[15]), gm_id[5])
    return {metric: float(shift(metric).mean()) for metric in _SORTED} | {
        "weak": float(shift("id_w")[weak].mean()),
        "strong": float(shift("id_w")[strong].mean()),
        "drive": float(100 * abs(np.log(moved.id_w[-1] / base.id_w[-1])) / _Z),
    }


def _group(tunable: Tunable, effect: dict[str, float]) -> str:
    ft, gain, density = (effect[metric] for metric in _SORTED)
    largest = max(ft, gain, density)
    if tunable.name in GENERIC:
        return IS_GENERIC
    if largest < _LEAST_EFFECT:
        return NO_EFFECT
    if min(ft, gain, density, effect["drive"]) > _COMPARABLE * largest:
        return IS_GENERIC
    if gain > _COMPARABLE * max(ft, density):
        return GAIN
    if effect["weak"] > 2 * effect["strong"] and density > _MINOR * ft:
        return SUBTHRESHOLD
    if min(ft, density) > _MINOR * max(ft, density):
        return BOTH
    return FT if ft > density else DENSITY
