"""The key figures of real devices, by model: how far off, and whether their intervals hold.

python -m benchmarks.key_figures
"""

import pandas as pd

import bayesfet as bf
from benchmarks.real_devices import DEVICES
from benchmarks.recalibration import PSP
from benchmarks.shared import MEASURED, measured, show

CARDS = {
    "nmos_hv": "cornerMOShv.lib:mos_tt@sg13_hv_nmos",
    "pmos_lv": "cornerMOSlv.lib:mos_tt@sg13_lv_pmos",
}


def judged(model, name):
    """None where there is no card for PSP."""
    card = CARDS.get(name.split()[1]) if model == PSP else None
    if model == PSP and not card:
        return None
    options = {"card": f"{MEASURED}/ihp/cards/{card}"} if card else {}
    result = bf.describe(measured(DEVICES[name]), model, **options).fit("laplace")
    return result.figures.assign(name=name, strong=result.diagnostics["fit_error"]["strong"])


def main():
    rows = []
    for title, model in (("EKV", "ekv"), ("MOS Model 9", "mm9"), ("PSP", PSP)):
        found = pd.concat(judged(model, name) for name in DEVICES)
        found = found.dropna(subset=["measured", "lower"]).set_index("figure")
        misses = 100 * (found["model"] / found["measured"] - 1).abs()
        inside = (found["measured"] - found["lower"]) * (found["measured"] - found["upper"]) <= 0
        medians = {name: misses[name].median() for name in ("id_lin", "id_sat")}
        medians["strong"] = found["strong"]["id_lin"].median()
        count, held = found["name"].nunique(), 100 * inside.mean()
        rows.append({"model": title, "devices": count, **medians, "figures held": held})
    show("Median misses, and the key figures inside their 90 % intervals (%)", rows)


if __name__ == "__main__":
    main()
