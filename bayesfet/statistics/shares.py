"""How much each point counts where the error is the model's, which more points do not lessen."""

import numpy as np

from bayesfet.statistics.observations import Observations

_ON_CURRENT = 0.04
"""Of a device's whole weight, on each of `id_lin` and `id_sat`."""


def shares(observations: Observations) -> np.ndarray:
    """1 on average for each size and temperature of each unit.

    A sweep counts by its length in volts, not by its steps. The two on-currents that every
    engineer checks lie at the far corners of the data, where a fit would otherwise let go.
    """
    group = observations.biases.group
    steps = np.abs(np.diff(observations.position)) * (np.diff(observations.curve) == 0)
    share = (np.append(steps, 0) + np.append(0, steps)) / 2
    share = np.where(share > 0, share, np.median(share) or 1)
    share /= np.bincount(group, share)[group]
    for end in _on_currents(observations) if observations.quantity.has_inversion else ():
        share[end] += _ON_CURRENT / np.bincount(group[end])[group[end]]
    return share * (np.bincount(group) / np.bincount(group, share))[group]


def _on_currents(observations: Observations) -> list[np.ndarray]:
    """At no body bias and the highest gate bias: the points at the least and at the most Vds."""
    group, (vg, vd, vs, vb) = observations.biases.group, observations.biases.voltages
    gate, drain = observations.biases.sign * (vg - vs), np.abs(vd - vs)

    def at_most(values: np.ndarray, among: np.ndarray) -> np.ndarray:
        most = np.full(group.max() + 1, -np.inf)
        np.maximum.at(most, group[among], values[among])
        return among & (values > most[group] - 1e-3)

    top = at_most(gate, (np.abs(vs - vb) < 1e-3) & (drain > 0.01))
    return [at_most(-drain, top), at_most(drain, top)]
