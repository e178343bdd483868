"""Finding the sweeps in a table of bias points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

VOLTAGES = ["vg", "vd", "vs", "vb"]
IDENTITY = ["lot", "wafer", "die", "device", "type", "w", "l", "m", "temp"]
_NEXT_DEVICE = 50


def group_numbers(table: pd.DataFrame, columns: Sequence[str]) -> np.ndarray:
    """Number the distinct combinations of `columns` in order of first appearance."""
    return combinations([table[name] for name in columns])


def combinations(columns: Sequence[np.ndarray | pd.Series]) -> np.ndarray:
    """`group_numbers` of loose columns. Only the rows where something changes are hashed."""
    size = len(columns[0])
    arrays = [_as_array(column) for column in columns]
    changes = np.arange(size) == 0
    for array in arrays:
        if size and array.strides[0]:
            # Comparing addresses is quick, and holds NaN equal to itself.
            raw = array.dtype.kind in "Of" and array.itemsize == 8
            bits = np.frombuffer(array.tobytes(), np.int64) if raw else array
            changes[1:] |= bits[1:] != bits[:-1]
    starts = np.flatnonzero(changes)
    numbers = np.zeros(len(starts), np.int64)
    for array in arrays:
        codes, values = pd.factorize(array[starts])
        numbers = pd.factorize(numbers * (len(values) + 1) + codes + 1)[0]
    return np.repeat(numbers, np.diff(starts, append=size))


def _as_array(column: np.ndarray | pd.Series) -> np.ndarray:
    return np.asarray(column) if isinstance(column.dtype, np.dtype) else pd.factorize(column)[0]


def number_curves(voltages: Sequence[np.ndarray], device: np.ndarray) -> np.ndarray:
    """Curve numbers for rows that carry none: runs along one voltage in one direction.

    `voltages` are vg, vd, vs and vb, and `device` numbers the rows that may share a curve.
    """
    largest = np.zeros(len(device) - 1)
    for voltage in voltages:
        np.maximum(largest, np.abs(np.diff(voltage)), out=largest)
    # Small moves beside a large one are read-back noise, not a second sweep.
    largest *= 0.05
    direction = np.zeros(len(largest), np.int8)
    for voltage in voltages:
        step = np.diff(voltage)
        direction = 3 * direction + (step > largest) - (step < -largest)
    direction[device[1:] != device[:-1]] = _NEXT_DEVICE
    starts = np.concatenate([[False], direction == _NEXT_DEVICE])
    turns = np.flatnonzero(np.diff(direction, prepend=-_NEXT_DEVICE))
    lengths = np.diff(turns, append=len(direction))
    current = 0
    ways = direction[turns]
    for turn, way, length in zip(turns.tolist(), ways.tolist(), lengths.tolist(), strict=True):
        if current:
            starts[turn + 1] = True
        current = 0 if way == _NEXT_DEVICE or (current and length == 1) else way
    runs = np.cumsum(starts)
    if len(runs) >= 2.9 * (runs[-1] + 1):
        return runs
    # The rows are in no sweep order: group them by what stays constant.
    vg, vd, vs, vb = voltages
    return min([runs, *(combinations([device, held, vs, vb]) for held in (vd, vg))], key=np.max)


@dataclass(frozen=True)
class Sweeps:
    """Rows arranged as curves. All arrays have shape (points,), in the arranged order."""

    order: np.ndarray
    """Row positions: curve by curve, each by its rising swept voltage."""
    curve: np.ndarray
    """Curve numbers, rising from 0."""
    swept: np.ndarray
    """Index into `VOLTAGES` of the voltage that the curve sweeps."""
    position: np.ndarray
    """That voltage."""


def arrange(table: pd.DataFrame) -> Sweeps:
    """Arrange a tidy table as curves, whatever the order and direction of its rows."""
    curve = group_numbers(table, ["source", *IDENTITY, "curve"])
    voltages = table[VOLTAGES].reset_index(drop=True)
    groups = voltages.groupby(curve)
    distinct = groups.transform("nunique").to_numpy()
    span = (groups.transform("max") - groups.transform("min")).to_numpy()
    moving = span > 0.05 * span.max(axis=1, keepdims=True)
    swept = np.argmax(distinct * moving + 1e-3 * span / (1 + span), axis=1)
    # One label may cover a whole family; its stepped voltages then tell the curves apart.
    stepped = moving & (2 * distinct <= np.bincount(curve)[curve, None])
    stepped[np.arange(len(table)), swept] = False
    family = voltages.where(stepped, 0.0).assign(label=curve)
    curve = group_numbers(family, ["label", *VOLTAGES])
    position = voltages.to_numpy(float)[np.arange(len(table)), swept]
    order = np.lexsort((position, curve))
    return Sweeps(order, curve[order], swept[order], position[order])
