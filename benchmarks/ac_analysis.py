"""Capacitances from an AC analysis in ngspice: the reference for bayesfet's own."""

from itertools import product

import numpy as np
import pandas as pd

GROUPINGS = ["g dsb", "g ds", "dsb g", "g d", "d g", "g b", "b d", "bd s", "d s"]
POINTS = [(-1, 0, 0), (0.25, 0, 0), (1, 0, -0.3), (0.6, 0.2, 0), (0.8, 1, -0.5), (0.7, -0.1, -0.2)]
"""vg, vd and vb, as shares of the supply."""


def metered(supply, **size):
    rows = [(*(supply * np.array(p)), *g.split()) for g, p in product(GROUPINGS, POINTS)]
    table = pd.DataFrame(rows, columns=["vg", "vd", "vb", "c_high", "c_low"])
    usual = {"vs": 0.0, "m": 1, "temp": 27.0, "type": "n" if supply > 0 else "p"}
    return table.assign(**usual | size)


def in_ngspice(run, load, instance, rows):
    """`instance` has a place for the number and one for the nodes, and may name any column."""
    lines = [load, ".option reltol=1e-7 gmin=1e-20"]
    for k, row in enumerate(rows.to_dict("records")):
        lines.append(instance.format(k, f"d{k} g{k} s{k} b{k}", **row))
        lines += [f"v{t}{k} {t}{k} 0 {row['v' + t]} ac {int(t in row['c_high'])}" for t in "dgsb"]
    solved = run("\n".join(lines), "ac lin 1 1k 1k")
    taken = [sum(solved[f"i(v{t}{k})"][0] for t in low) for k, low in enumerate(rows["c_low"])]
    return np.imag(taken) / (2e3 * np.pi)


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-7 * np.abs(theirs).max())
