"""MOS Model 9 on IHP's 3.3 V NMOS, through the command line and with no start values.

python -m benchmarks.mm9_ihp [single|sizes|temperatures|all] [method: laplace] [folder to keep]
"""

import re
import sys
import tempfile
from pathlib import Path

import pandas as pd

import bayesfet as bf
from bayesfet.statistics.fit_errors import fit_errors
from bayesfet.statistics.observations import Observations
from benchmarks.shared import measured, show, timed_process

SINGLES = ((10, 10), (10, 1.2), (10, 0.5))
HELD_OUT = ((2, 1.2), (5, 5), (0.6, 10))
"""W and L in µm."""


def files(wanted):
    """Of the devices with L ≥ 0.5 µm, those whose size and temperature in K are `wanted`."""
    found = []
    for file in measured("ihp/nmos_hv/*~W*.mdm"):
        *size, kelvin = re.search(r"~W(\w+)_L(\w+?)_.*~(\d+)K", file.name).groups()
        w, l = (float(text.replace("u", ".")) for text in size)
        if l >= 0.5 and wanted((w, l), int(kelvin)):
            found.append(file)
    return found


def scores(result, chosen):
    """The card's RMS errors on those files, and the share of points in their 90 % intervals."""
    rows = result.predict(chosen)
    rows = rows[~rows["compliance"]].reset_index(drop=True)
    currents = Observations.from_table(rows)
    errors = fit_errors(currents, rows["id_model"].to_numpy()[currents.rows])[1]
    inside = rows["id"].between(rows["id_lower"], rows["id_upper"])
    return {**errors, "coverage": 100 * inside.mean()}


def fitted(chosen, method, out):
    run = timed_process(
        "-m", "bayesfet", "fit", *chosen, "--model", "mm9", "--method", method, "--out", out
    )
    result = bf.load(out)
    print(f"\n{out.name}, {result.diagnostics['points']} points. {result.headline}")
    print(f"{run.wall:.0f} s, {run.cpu:.0f} s of CPU, {run.gigabytes:.2f} GB")
    return result


def single(method, folder):
    rows = []
    for size in SINGLES:
        chosen = files(lambda own, kelvin, size=size: own == size and kelvin == 300)
        result = fitted(chosen, method, folder / "{}x{}".format(*size))
        rows.append({"W/L": "{}/{}".format(*size), **scores(result, chosen)})
    show("One device each (%)", rows)


def sizes(method, folder):
    chosen = files(lambda size, kelvin: size not in HELD_OUT and kelvin == 300)
    result = fitted(chosen, method, folder / "sizes")
    sets = {"13 fitted": chosen, "3 held out": []}
    for size in HELD_OUT:
        own = files(lambda other, kelvin, size=size: other == size and kelvin == 300)
        sets["3 held out"] += own
        sets["{}/{}".format(*size)] = own
    show("One maxiset (%)", [{"devices": n, **scores(result, own)} for n, own in sets.items()])


def temperatures(method, folder):
    chosen = files(lambda size, kelvin: kelvin != 343)
    result = fitted(chosen, method, folder / "temperatures")
    # Only some sizes were measured at every temperature, and like is compared with like.
    held_out = files(lambda size, kelvin: kelvin == 343)
    devices = {file.name.split("~")[1] for file in held_out}
    same = [file for file in chosen if file.name.split("~")[1] in devices]
    sets = {f"{k} K": [f for f in same if f.stem.endswith(f"~{k}K")] for k in (233, 300, 398)}
    sets |= {"those three": same, "all fitted": chosen, "343 K, held out": held_out}
    rows = pd.DataFrame([{"data": name, **scores(result, own)} for name, own in sets.items()])
    show(f"The {len(devices)} sizes measured at every temperature (%)", rows)
    ratio = rows.iloc[-1][["strong", "weak"]] / rows.iloc[-3][["strong", "weak"]]
    print("Held out / fitted: {:.2f} strong, {:.2f} weak".format(*ratio))


def main(study="all", method="laplace", keep=None):
    with tempfile.TemporaryDirectory() as scratch:
        for run in (single, sizes, temperatures):
            if study in ("all", run.__name__):
                run(method, Path(keep or scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
