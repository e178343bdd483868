"""What each measured curve sweeps, and where."""

import numpy as np
import pandas as pd

from bayesfet.devices.biases import VOLTAGES
from bayesfet.statistics.fit_errors import regions
from bayesfet.statistics.observations import Observations


def curve_table(currents: Observations) -> pd.DataFrame:
    """A row for each curve: its `start` and `count` among the points; the `swept` voltage; the
    largest `vgs`, `vds` and `vbs`, in the signs of an NMOS; and its points in each region."""
    starts = np.flatnonzero(np.diff(currents.curve, prepend=-1))
    voltages, counts = currents.biases.voltages, np.diff(starts, append=len(currents))
    is_position = np.logical_and.reduceat(voltages == currents.position, starts, axis=1)
    against_source = currents.biases.sign * (voltages[[0, 1, 3]] - voltages[2])
    vgs, vds, vbs = np.maximum.reduceat(against_source, starts, axis=1)
    inside = {name: np.add.reduceat(own, starts) for name, own in regions(currents).items()}
    swept = np.array(VOLTAGES)[is_position.argmax(axis=0)]
    table = pd.DataFrame({"start": starts, "count": counts, "swept": swept})
    return table.assign(vgs=vgs, vds=vds, vbs=vbs, **inside)
