"""Simulates the demo's measurements: silicon that has drifted from `models/sketch.lib`."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfet as bf
from bayesfet.simulation import sweeps

HERE = Path(__file__).parent
MODELS = HERE.parent / "models"
SIZES = ((10e-6, 10e-6), (10e-6, 1e-6), (10e-6, 0.35e-6), (2e-6, 0.18e-6))
DRIFT = {
    "0.40+shift": "0.44+shift", "0.42+shift": "0.46+shift", "0.032*speed": "0.029*speed",
    "nslope=1.35": "nslope=1.42", "theta=0.45": "theta=0.38", "rsw=250": "rsw=310",
}  # fmt: skip


def main():
    text = (MODELS / "sketch.lib").read_text()
    for old, new in DRIFT.items():
        text = text.replace(old, new)
    table = pd.concat(
        sweeps(1.8, 31, w=w, l=l, device=f"{1e6 * w:g}/{1e6 * l:g}") for w, l in SIZES
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sketch.lib").write_text(text)
        silicon = bf.check(table, MODELS / "sketch.va", card=f"{folder}/sketch.lib:tt@nch")
    clean = silicon.predictions["id_model"].to_numpy()
    noise = np.hypot(1e-12, 0.003 * clean) * np.random.default_rng(0).standard_normal(len(clean))
    columns = ["device", "type", "w", "l", "temp", "vg", "vd", "vb", "id"]
    table = table.assign(id=clean + noise)[columns]
    table.to_csv(HERE / "simulated_pdk_devices.csv", index=False, float_format="%.5g")


if __name__ == "__main__":
    main()
