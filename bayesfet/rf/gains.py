"""Cut-off frequencies of the FET's circuit."""

import numpy as np

from bayesfet.devices.small_signal.circuit import FET, FET_GAINS
from bayesfet.devices.small_signal.evaluator import CircuitEvaluator

GAINS = ("ft", "ft_ext", "fmax")
_PIECE = 4096


def cutoffs(values: np.ndarray) -> dict[str, np.ndarray]:
    """For elements (..., P), each of `GAINS` in hertz, (...).

    `ft` is the intrinsic gm / 2π(cgs + cgd). `ft_ext` is the whole circuit's |h21|, carried on at
    -20 dB a decade from ft / 8. `fmax` is where Mason's gain first falls to 1, or 0 if it never
    reaches 1.
    """
    flat = values.reshape(-1, values.shape[-1])
    gm, cgs, cgd = (flat[:, FET.names.index(name)] for name in ("gm", "cgs", "cgd"))
    with np.errstate(all="ignore"):
        ft = gm / (2 * np.pi * (cgs + cgd))
        pieces = [slice(start, start + _PIECE) for start in range(0, len(flat), _PIECE)]
        extrinsic = np.concatenate([_extrinsic(flat[piece], ft[piece]) for piece in pieces])
    arrays = (ft, *extrinsic.T)
    return {name: a.reshape(values.shape[:-1]) for name, a in zip(GAINS, arrays, strict=True)}


def _extrinsic(values: np.ndarray, ft: np.ndarray) -> np.ndarray:
    """`ft_ext` and `fmax`, (n, 2)."""
    timed = np.array([element.unit in ("F", "H", "s") for element in FET.elements])
    columns = np.array(values.T, order="C")
    response = CircuitEvaluator(FET_GAINS, np.ones((len(values), 1)))

    def gains(frequency: np.ndarray) -> np.ndarray:
        # Scaling every capacitance, inductance and delay is the same as scaling the frequency.
        columns[timed] = values.T[timed] * frequency
        return response(columns.T)[:, 0].T

    grid = 2.0 ** np.arange(-3, 7)
    current, margins = np.stack([gains(ft * step) for step in grid], axis=1)
    falls = (margins[:-1] > 0) & (margins[1:] <= 0)
    first, rows = falls.argmax(axis=0), np.arange(len(values))
    low, high = grid[first] * ft, grid[first + 1] * ft
    above, below = margins[first, rows], margins[first + 1, rows]
    for _ in range(5):
        middle = (low + high) / 2
        margin = gains(middle)[1]
        low, above = np.where(margin > 0, [middle, margin], [low, above])
        high, below = np.where(margin > 0, [high, below], [middle, margin])
    crossing = low + (high - low) * above / (above - below)
    fmax = np.where(falls.any(axis=0), crossing, np.where(margins[-1] > 0, grid[-1] * ft, 0.0))
    return np.column_stack([np.sqrt(current[0]) * grid[0] * ft, fmax])
