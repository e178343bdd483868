"""The error in gm and gds on real curves, by error model: the point of Conti et al.

python -m benchmarks.conductances
"""

import numpy as np

import bayesfet as bf
from bayesfet.measurements.curves import arrange
from benchmarks.real_devices import DEVICES
from benchmarks.shared import measured, rms, show

ERRORS = {"absolute": "(9)", "relative": "(10)", "independent": "", "banded": "default"}


def slope_errors(table, errors):
    """RMS of ln(model / measured), in percent, of differences along the gate and drain sweeps.

    Only strong inversion is judged, so only it is given to (10), which the noise floor would wreck.
    """
    strong = table["id"].abs() > 1e-6 * table["m"] * table["w"] / table["l"]
    result = bf.describe(table[strong] if errors == "relative" else table, errors=errors).fit("map")
    sweeps = arrange(table)
    steps = [np.diff(i[sweeps.order]) for i in (result.evaluate(table), table["id"].to_numpy())]
    strong = strong.to_numpy()[sweeps.order]
    usable = (np.diff(sweeps.curve) == 0) & strong[1:] & strong[:-1] & (steps[0] * steps[1] > 0)
    ratios, swept = np.log(steps[0][usable] / steps[1][usable]), sweeps.swept[1:][usable]
    return 100 * rms(ratios[swept == 0]), 100 * rms(ratios[swept == 1])


def main():
    tables = [bf.read(measured(pattern)).table for pattern in DEVICES.values()]
    found = np.array([[slope_errors(table, errors) for table in tables] for errors in ERRORS])
    rows = [
        {
            "errors": f"{name} {note}",
            "gm (%)": np.median(own[:, 0]),
            "gds (%)": np.median(own[:, 1]),
            "banded is lower in gm on": np.sum(found[-1, :, 0] < own[:, 0]),
            "in gds on": np.sum(found[-1, :, 1] < own[:, 1]),
        }
        for (name, note), own in zip(ERRORS.items(), found, strict=True)
    ]
    show(f"Median over {len(tables)} devices", rows)


if __name__ == "__main__":
    main()
