"""The study of Andersson et al., beside direct extraction: python -m benchmarks.rf_paper.

Each repetition adds noise to a pinched, an open-channel and an active sweep of Table I. As in the
paper, the noise's covariance is known. Both methods rightly take cold cgs = cgd and no cds.
"""

import sys

import numpy as np
import pandas as pd

from bayesfet.devices.small_signal.circuit import FET
from bayesfet.rf.direct import direct_values
from bayesfet.rf.likelihood import Points
from bayesfet.rf.pilot import given_errors
from bayesfet.rf.priors import stated_priors
from bayesfet.rf.recipe import Recipe
from bayesfet.rf.states import with_states
from bayesfet.rf.two_step import two_step
from benchmarks.rf_device import NOISE, TABLE_I, sweeps

UNITS = {"r": ("ohm", 1), "l": ("pH", 1e12), "c": ("fF", 1e15), "g": ("mS", 1e3), "t": ("ps", 1e12)}


def study(count):
    """A row for each element."""
    recipe = Recipe(leakage="off", errors=NOISE)
    exact = Points.of(sweeps(np.random.default_rng(0), noise={"floor": 0})).s
    runs, converged = [], 0
    for seed in range(count):
        measured = with_states(sweeps(np.random.default_rng(seed)), [])
        likelihood = given_errors(recipe).likelihood(Points.of(measured), exact)
        direct = direct_values(measured, {})
        start = direct.copy()
        start[1, -1] = max(start[1, -1], 0.5)
        found = two_step(stated_priors(FET, measured, recipe), likelihood, start)
        runs.append([found.values[2, :16], found.sd[2, :16], direct[2, :16]])
        converged += found.converged
    units, factors = zip(*(UNITS[name[0]] for name in TABLE_I), strict=True)
    ours, predicted, direct = np.moveaxis(np.array(runs) * factors, 1, 0)
    truth = np.array(list(TABLE_I.values())) * factors
    columns = {
        "unit": units,
        "true": truth,
        "mean": ours.mean(axis=0),
        "sd": ours.std(axis=0, ddof=1),
        "predicted sd": predicted.mean(axis=0),
        "covered %": 100 * np.mean(abs(ours - truth) <= 1.645 * predicted, axis=0),
        "rms": np.sqrt(np.mean((ours - truth) ** 2, axis=0)),
        "direct mean": direct.mean(axis=0),
        "direct sd": direct.std(axis=0, ddof=1),
        "direct rms": np.sqrt(np.mean((direct - truth) ** 2, axis=0)),
    }
    table = pd.DataFrame(columns, list(TABLE_I))
    return table.assign(ratio=table["rms"] / table["direct rms"]), converged


def main(count=750):
    table, converged = study(count)
    print(f"{count} repetitions, {converged} converged. ratio: RMS error over the direct method's")
    print(table.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
