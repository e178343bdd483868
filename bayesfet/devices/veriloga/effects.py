"""What moving one parameter does to a quantity at a sample of some rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesfet.devices.biases import Biases
from bayesfet.devices.veriloga.device import Device
from bayesfet.devices.veriloga.kernel import Kernel

_POINTS_PER_SIZE = 200


class Effects:
    """`centres` are the parameters that can be moved, and where they rest."""

    def __init__(
        self,
        device: Device,
        table: pd.DataFrame,
        centres: Mapping[str, float],
        quantity: str = "id",
    ):
        sizes = table.groupby(["w", "l", "temp"]).indices.values()
        # Equal strides would fall on the same bias of each sweep.
        rng = np.random.default_rng(0)
        taken = [rng.permutation(own)[:_POINTS_PER_SIZE] for own in sizes]
        self._counts = np.array([len(own) for own in taken])
        self._size = np.repeat(np.arange(len(taken)), self._counts)
        rows = table.iloc[np.concatenate(taken)]
        biases = Biases.of(rows, -1.0 if table["type"].iloc[0] == "p" else 1.0)
        self._kernel = Kernel(device, {}, device.ordered(centres), biases, [quantity], ())
        self._centres = dict(centres)
        usual = self._kernel(self._centres)[0]
        self._solved = np.isfinite(usual)
        largest = np.zeros(len(taken))
        np.maximum.at(largest, self._size, np.abs(np.nan_to_num(usual)))
        self._knee = np.maximum(1e-7 * largest, 1e-30)[self._size]
        self._usual = np.arcsinh(usual / self._knee)

    def change(self, name: str, value: float) -> np.ndarray:
        """In ln Id, but for the least currents. NaN where the model then has no value."""
        moved = self._kernel(self._centres | {name: value})[0]
        with np.errstate(all="ignore"):
            return np.where(self._solved, np.arcsinh(moved / self._knee) - self._usual, 0.0)

    def sizes(self, change: np.ndarray) -> np.ndarray:
        """The RMS of a change on each size."""
        return np.sqrt(np.bincount(self._size, change**2) / self._counts)

    def size(self, change: np.ndarray) -> float:
        return float(self.sizes(change).max())
