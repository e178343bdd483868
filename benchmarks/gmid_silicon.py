"""Simulated measurements of models/generic180.lib with faults put in.

`python -m benchmarks.gmid_silicon` writes data/gmid/simulated_180nm.csv. The netlists here are
plain ngspice, and share nothing with the code that reads and tunes libraries.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bayesfet.spice import ngspice

ROOT = Path(__file__).parent.parent
CARD = ROOT / "models" / "generic180.lib"
DEVICES = {"n": "nch", "p": "pch"}
LENGTHS = (0.18e-6, 0.28e-6, 0.36e-6, 0.44e-6)
WIDTH = 10e-6
PAPER_FAULT = {
    "n": {"voff": -0.125, "pdiblc2": 0.012, "b0": 7e-6},
    "p": {"voff": -0.135, "pdiblc2": 0.014, "b0": 7e-6},
}


def faulty_card(faults, text=None):
    """The card's text with new values, given as {polarity: {parameter: value}}."""
    head, *models = re.split(r"(?=^\.model )", text or CARD.read_text(), flags=re.MULTILINE)
    for number, model in enumerate(models):
        for name, value in faults.get(model.split()[2][0], {}).items():
            model, count = re.subn(rf"(?<=\s){name}=\S+", f"{name}={value:.8g}", model)
            assert count == 1, f"the card does not state {name}"
        models[number] = model
    return "".join([head, *models])


def sweep(text, polarity, length, analyses, corner="tt", width=WIDTH):
    """Run analyses on one transistor whose sources are vg and vd."""
    circuit = f"""
.lib {CARD.name} {corner}
.option reltol=1e-6 abstol=1e-14
vg g 0 dc 0 ac 1
vd d 0 0
m1 d g 0 0 {DEVICES[polarity]} w={width} l={length}
.save v(g) v(d) i(vd) i(vg) @m1[gm] @m1[gds]"""
    return ngspice.run(circuit, analyses, files={CARD.name: text})


def measure(
    text, polarities="np", lengths=LENGTHS, corner="tt", noise=0.002, floor=1e-11, seed=0, cgg=True
):
    """Gate sweeps at three Vds and drain sweeps at eleven Vgs, as a tidy table.

    Currents get `noise` (a fraction) and `floor` (amperes); Cgg gets 1 %.
    """
    rng, tables = np.random.default_rng(seed), []
    gates = np.arange(73) * 0.025
    for polarity in polarities:
        s = 1 if polarity == "n" else -1
        analyses = [
            f"alter vd {s * vd}\ndc vg 0 {s * 1.801} {s * 0.025}" for vd in (0.9, 0.05, 1.8)
        ]
        analyses += [
            f"alter vg dc={s * vg:.2f}\ndc vd 0 {s * 1.801} {s * 0.05}"
            for vg in np.arange(0.4, 1.41, 0.1)
        ]
        ac = [f"alter vd {s * 0.9}\nalter vg dc={s * vg:.3f}\nac lin 1 1e6 1e6" for vg in gates]
        for length in lengths:
            results = sweep(text, polarity, length, analyses + ac * cgg, corner)
            for number, result in enumerate(results[: len(analyses)]):
                current = -result["i(vd)"]
                current = current * rng.normal(1, noise, current.shape)
                table = pd.DataFrame({
                    "device": f"{polarity}{length * 1e9:.0f}", "type": polarity, "w": WIDTH,
                    "l": length, "m": 1, "temp": 27, "curve": len(tables),
                    "vg": result["v(g)"].round(4) + 0.0, "vd": result["v(d)"].round(4) + 0.0,
                    "vs": 0, "vb": 0, "id": current + rng.normal(0, floor, current.shape),
                })  # fmt: skip
                if cgg and number == 0:
                    admittance = np.array([-r["i(vg)"][0] for r in results[len(analyses) :]])
                    table["cgg"] = admittance.imag / (2e6 * np.pi) * rng.normal(1, 0.01, len(gates))
                tables.append(table)
    return pd.concat(tables, ignore_index=True)


if __name__ == "__main__":
    out = ROOT / "data" / "gmid" / "simulated_180nm.csv"
    out.parent.mkdir(parents=True, exist_ok=True)
    measure(faulty_card(PAPER_FAULT)).to_csv(out, index=False, float_format="%.6g")
    print(f"Wrote {out}")
