"""What each measured curve sweeps, and where."""

import numpy as np
import pandas as pd

from bayesfet.devices.biases import VOLTAGES
from bayesfet.measurements.curves import combinations
from bayesfet.statistics.fit_errors import regions
from bayesfet.statistics.observations import Observations


def curve_table(currents: Observations) -> pd.DataFrame:
    """A row for each curve: its `start` and `count` among the points; the `swept` voltage; the
    largest `vgs`, `vds` and `vbs`, in the signs of an NMOS; its points in each region; and its
    `setup`.

    A setup is a family of curves as engineers plot it: output curves at one Vbs, or any other
    sweep at one Vds."""
    starts = np.flatnonzero(np.diff(currents.curve, prepend=-1))
    voltages, counts = currents.biases.voltages, np.diff(starts, append=len(currents))
    is_position = np.logical_and.reduceat(voltages == currents.position, starts, axis=1)
    against_source = currents.biases.sign * (voltages[[0, 1, 3]] - voltages[2])
    vgs, vds, vbs = np.maximum.reduceat(against_source, starts, axis=1)
    inside = {name: np.add.reduceat(own, starts) for name, own in regions(currents).items()}
    swept = np.array(VOLTAGES)[is_position.argmax(axis=0)]
    held = _levels(currents.biases.sign * np.where(swept == "vd", vbs, vds))
    setup = combinations([swept, held])
    names = [
        f"Id-V{swept[k][1]} at {'Vbs' if swept[k] == 'vd' else 'Vds'} = {held[k]:zg} V"
        for k in np.unique(setup, return_index=True)[1]
    ]
    table = pd.DataFrame({"start": starts, "count": counts, "swept": swept})
    return table.assign(vgs=vgs, vds=vds, vbs=vbs, **inside, setup=np.array(names, object)[setup])


def _levels(volts: np.ndarray) -> np.ndarray:
    """Voltages within 4 mV of each other as one, since instruments read their sources back."""
    order = np.argsort(volts)
    level = np.cumsum(np.diff(volts[order], prepend=-np.inf) > 0.004)[np.argsort(order)]
    return pd.Series(volts).groupby(level).transform("median").round(3).to_numpy() + 0.0
