"""Makes the simulated wafers in this folder. Needs ngspice.

python data/make_wafers.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesfet.simulation import DEMO_CARD, on_dies, simulate, sweeps
from bayesfet.spice import ngspice

HERE = Path(__file__).parent


def ekv_lot(rng):
    """Three wafers of 21 dies, with a bowl in vto, an outlier and an open device."""
    sweep = sweeps(3.3, 12, w=20e-6, l=2e-6)
    table = pd.concat([on_dies(sweep, 21, wafer=wafer) for wafer in (1, 2, 3)], ignore_index=True)
    die, wafer = (
        (21 * (table["wafer"] - 1) + table["die"]).to_numpy(),
        table["wafer"].to_numpy() - 1,
    )
    first, second, third = rng.standard_normal((3, 63))[:, die]
    bowl = 0.004 * (table["x"] ** 2 + table["y"] ** 2 - 68 / 21).to_numpy()
    own = {
        "vto": 0.647
        + 0.015 * rng.standard_normal(3)[wafer]
        + bowl
        + 0.008 * first
        + 0.1 * (die == 8),
        "kp": 4.304e-5 * np.exp(0.03 * (-0.6 * first + 0.8 * second)) * (die != 30),
        "gamma": 0.78 + 0.005 * third,
    }
    return simulate(table, DEMO_CARD | own, floor=1e-12, relative=0.005, seed=rng)


def bsim_wafer(rng):
    """37 dies of a 10/2 µm NMOS from models/generic180.lib, each with its own vth0 and u0."""
    table = on_dies(sweeps(1.8, 19, w=10e-6, l=2e-6), 37)
    truth = pd.DataFrame({"vth0": 0.4 + 0.01 * rng.standard_normal(37)})
    truth["u0"] = 0.031 * np.exp(0.025 * rng.standard_normal(37))
    library = {"generic180.lib": (HERE.parent / "models" / "generic180.lib").read_text()}
    sweep = table[table["die"] == 0]
    circuit = [".lib generic180.lib tt", ".options gmin=1e-16 abstol=1e-16 reltol=1e-6"]
    for k, point in enumerate(sweep.itertuples()):
        circuit += [f"v{end}{k} {end}{k} 0 {getattr(point, f'v{end}')}" for end in "dgb"]
        circuit.append(f"m{k} d{k} g{k} 0 b{k} nch w={point.w} l={point.l}")
    analyses = [
        f"altermod nch vth0={die.vth0}\naltermod nch u0={die.u0}\nop" for die in truth.itertuples()
    ]
    results = ngspice.run("\n".join(circuit), analyses, files=library)
    clean = np.array(
        [[-result[f"i(vd{k})"][0] for k in range(len(sweep))] for result in results]
    ).ravel()
    noise = np.hypot(1e-12, 0.002 * clean) * rng.standard_normal(len(clean))
    return table.assign(id=clean + noise), truth


def write(table, name):
    kept = table.drop(columns=["vs", "m", "type", "curve"], errors="ignore")
    kept.to_csv(HERE / name, index=False, float_format="%.5g")


if __name__ == "__main__":
    write(ekv_lot(np.random.default_rng(1)), "simulated_ekv_lot.csv")
    wafer, truth = bsim_wafer(np.random.default_rng(2))
    write(wafer, "simulated_bsim_wafer.csv")
    write(truth.reset_index(names="die"), "simulated_bsim_truth.csv")
