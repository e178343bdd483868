"""A few currents kept with the result of a user's model, by which its equations are known again.

A result stores no code, and the file may have been edited since. Comments and priors may change.
"""

from collections.abc import Mapping

import numpy as np

from bayesfet.devices.biases import Biases
from bayesfet.devices.evaluator import Evaluator
from bayesfet.devices.model import DeviceModel

type Fingerprint = list[list[float]]
"""Rows of vg, vd, vs, vb, w, l, m, temp and the card's id."""

_ROWS = 24


def _currents(
    model: DeviceModel, card: Mapping[str, float], sign: float, points: np.ndarray
) -> np.ndarray:
    voltages, sizes = np.ascontiguousarray(points.T).reshape(2, 4, -1)
    biases = Biases(voltages, np.arange(len(points)), sizes, sign)
    currents = Evaluator(model, card, biases)({})[0]
    return np.nan_to_num(currents, posinf=0, neginf=0)


def fingerprint_of(model: DeviceModel, card: Mapping[str, float], measured: Biases) -> Fingerprint:
    rows = np.random.default_rng(0).permutation(len(measured.group))[:_ROWS]
    points = np.vstack([measured.voltages[:, rows], measured.sizes[:, measured.group[rows]]]).T
    return np.column_stack([points, _currents(model, card, measured.sign, points)]).tolist()


def agrees(model: DeviceModel, card: Mapping[str, float], sign: float, known: Fingerprint) -> bool:
    try:
        rows = np.array(known, float).reshape(-1, 9)
    except (TypeError, ValueError):
        return False
    if set(model.names) != card.keys() or not len(rows):
        return False
    return np.allclose(_currents(model, card, sign, rows[:, :8]), rows[:, 8], 1e-7, 1e-17)
