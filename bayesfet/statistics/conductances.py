"""Conductances computed from the currents, and telling them from measured ones."""

from dataclasses import replace

import numpy as np

from bayesfet.devices.biases import VOLTAGES
from bayesfet.devices.quantities import Quantity
from bayesfet.measurements.curves import combinations
from bayesfet.statistics.observations import Observations

_REACH = 3
_MOST_POINTS = 50_000


def is_differenced(currents: Observations, quantity: Quantity, column: np.ndarray) -> bool:
    """Whether a fixed mix of neighbouring differences gives the column, noise and all.

    That finds forward, backward, central and smoothed differences, however they were rounded. A
    separate measurement has noise of its own, which no mix of the currents can follow.
    """
    currents = currents.take(slice(_MOST_POINTS))
    along = VOLTAGES.index(quantity.along)
    rounded = list(currents.rounded_biases())
    held = [voltage for k, voltage in enumerate(rounded[4:]) if k != along]
    lines = [combinations([currents.biases.group, *held])]
    lines.append(combinations([currents.curve, *held]))
    return any(_follows(currents, column[currents.rows], line, along) for line in lines)


def _follows(currents: Observations, stated: np.ndarray, line: np.ndarray, along: int) -> bool:
    order = np.lexsort((currents.biases.voltages[along], line))
    line, stated = line[order], stated[order]
    steps = np.diff(currents.biases.voltages[along][order])
    with np.errstate(all="ignore"):
        slopes = np.where(line[1:] == line[:-1], np.diff(currents.measured[order]) / steps, np.nan)
    for reach in range(_REACH, 0, -1):
        here = np.arange(reach, len(stated) - reach)
        mix = slopes[here[:, None] + np.arange(-reach, reach)]
        size = np.abs(mix).max(axis=1, initial=0)
        rough = (stated[here - 1] - 2 * stated[here] + stated[here + 1]) / 6**0.5
        usable = np.isfinite(size + rough) & (size > 0)
        if usable.sum() < 10 * reach:
            continue
        mix, target = mix[usable] / size[usable, None], (stated[here] / size.clip(1e-300))[usable]
        rough = np.abs(rough[usable]) / size[usable]
        weights = np.linalg.lstsq(mix, target)[0]
        for _ in range(5):
            trust = 1 / (np.abs(mix @ weights - target) + 1e-3 * np.median(rough) + 1e-15) ** 0.5
            weights = np.linalg.lstsq(mix * trust[:, None], target * trust)[0]
        # Curvature adds to the roughness, so the test is made where that is least.
        left = np.abs(mix @ weights - target)
        smooth = rough <= np.quantile(rough, 0.5)
        return bool(np.median(left[smooth]) < 0.25 * np.median(rough[smooth]))
    return False


def differenced(currents: Observations, quantity: Quantity) -> Observations:
    """Central differences inside the curves that sweep the quantity's voltage.

    Where the current grows by a steady factor, as in weak inversion, they are of its logarithm.
    """
    volts = currents.biases.voltages[VOLTAGES.index(quantity.along)]
    before, here, after = (np.roll(currents.measured, k) for k in (1, 0, -1))
    left, right = volts - np.roll(volts, 1), np.roll(volts, -1) - volts
    inside = (np.roll(currents.curve, 1) == np.roll(currents.curve, -1)) & (left > 0) & (right > 0)
    inside &= volts == currents.position
    with np.errstate(all="ignore"):

        def slope(up: np.ndarray, down: np.ndarray) -> np.ndarray:
            return (up * left / right + down * right / left) / (left + right)

        up, down = np.log(after / here), np.log(here / before)
        steady = (np.abs(np.log(up * left / (down * right))) < 0.2) & (np.abs(up) > 0.3)
        values = np.where(steady, here * slope(up, down), slope(after - here, here - before))
    return replace(currents, quantity=quantity, measured=values).take(inside)
