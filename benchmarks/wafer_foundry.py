"""A PSP fit to wafers from IHP's statistical sections, and a Monte Carlo of the library it writes.

python -m benchmarks.wafer_foundry [dies: 100 10]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

import bayesfet as bf
from bayesfet.dc.exports.corners import Figure
from benchmarks import foundry_wafer as wafers
from benchmarks.shared import measured, rms, show

RUNS = 1000
PROCESS = ("dphibo", "dphibl", "dphibw", "factuo", "rsw1", "thesatl", "ctl")
"""For backward propagation of variance: those that IHP varies most, with factuo for the oxide."""
MISMATCH = ("delvto", "factuo")


def backward(result, figures):
    """The spreads, whole and of mismatch, from independent parameters that give these variances."""
    space, sizes = result.space, sorted(wafers.SIZES)
    names = [name for name in dict.fromkeys(PROCESS + MISMATCH) if name in space.names]
    u = space.unbounded(result.card) + 1e-4 * np.eye(len(space.names))[space.places(names)]
    u, squares = np.vstack([space.unbounded(result.card), u]), []
    for w, l in sizes:
        for name in wafers.FIGURES:
            at = {"vg": 1.2, "vd": 0.05 if "lin" in name else 1.2, "vs": 0.0, "vb": 0.0}
            at |= {"w": w, "l": l, "m": 1.0, "temp": 27.0}
            card, *moved = Figure(name, at, 1.0).measure(space)(u)
            squares.append((moved - card) ** 2)
    squares, areas = np.array(squares), np.repeat(np.prod(sizes, axis=1) * 1e12, 4)
    process = squares[:, np.isin(names, PROCESS)]
    terms = np.hstack([process, squares[:, np.isin(names, MISMATCH)] / areas[:, None]])
    variances = figures.var(axis=0, ddof=1).ravel()
    parts = terms * nnls(terms / variances[:, None], np.ones(len(variances)), maxiter=1000)[0]
    return (np.sqrt(p.sum(axis=1)).reshape(-1, 4) for p in (parts, parts[:, process.shape[1] :]))


def correlations(figures):
    return np.corrcoef(figures.reshape(len(figures), -1).T)


def main(*counts):
    cards = measured("ihp/cards")[0]
    with tempfile.TemporaryDirectory() as scratch:
        osdi = wafers.osdi_file(wafers.PSP, scratch)

        def drawn(library, runs=RUNS):
            return wafers.key_figures(wafers.simulated(library, osdi, runs, 2, [wafers.GATE]))

        true, local = (drawn(wafers.ihp_sections(cards, process)) for process in (True, False))
        for dies in counts or (100, 10):
            table = wafers.with_noise(wafers.simulated(wafers.ihp_sections(cards), osdi, dies))
            start, card = time.perf_counter(), f"{cards}/cornerMOSlv.lib:mos_tt@{wafers.DEVICE}"
            result = bf.describe(table, wafers.PSP, card=card).fit("map")
            seconds, out = time.perf_counter() - start, Path(scratch, str(dies))
            corners = result.export(out, sigma=2, extraction=False)
            load = f'.lib "{out}/library/{wafers.DEVICE}_fit.lib" '
            ours, own = (drawn(load + f"mos_tt{part}_mismatch") for part in ("_stat", ""))
            seen = wafers.key_figures(table)
            estimates = {
                "bayesfet": (ours.std(axis=0), own.std(axis=0)),
                "backward propagation": tuple(backward(result, seen)),
                # At best those fits give each device's figures, and no split.
                "each die alone": (seen.std(axis=0, ddof=1), np.nan),
            }
            rows = []
            for method, spreads in estimates.items():
                pairs = zip(spreads, (true, local), strict=True)
                whole, part = (100 * (a / b.std(axis=0) - 1) for a, b in pairs)
                rows.append(
                    {"method": method, "RMS": rms(whole), "largest": np.abs(whole).max()}
                    | {"mismatch, median": np.median(np.abs(part))}
                    | {"mismatch, largest": np.abs(part).max()}
                )
            show(f"{dies} dies, fitted in {seconds:.0f} s: error of the spreads (%)", rows)
            print("Varying:", *result.wafer.varying)
            print("Mismatch over IHP's, by size:\n", (own.std(axis=0) / local.std(axis=0)).round(2))
            apart = np.abs(correlations(ours) - correlations(true)).max()
            print(f"Correlations: at most {apart:.2f} from IHP's")
            stated = result.tables["spreads"].pivot_table("model_sd", ["w", "l"], "figure")
            ratio = ours.std(axis=0) / stated[wafers.FIGURES].to_numpy()
            print(f"Monte Carlo over spreads.csv: {np.nanmin(ratio):.2f} to {np.nanmax(ratio):.2f}")
            size = sorted(wafers.SIZES).index(tuple(corners[["w", "l"]].iloc[0]))
            ends = [drawn(load + f"mos_{corner}", 1)[0, size, 3] for corner in ("ss", "ff")]
            quantiles = np.quantile(drawn(load + "mos_tt_stat")[:, size, 3], [0.02275, 0.97725])
            print("2-sigma corners over their quantiles:", (ends / quantiles).round(3), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
