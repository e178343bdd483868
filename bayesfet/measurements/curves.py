"""Finding the sweeps in a table of bias points."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

VOLTAGES = ["vg", "vd", "vs", "vb"]
IDENTITY = ["lot", "wafer", "die", "device", "type", "w", "l", "m", "temp"]


def group_numbers(table: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """Number the distinct combinations of `columns` in order of first appearance."""
    return table.groupby(columns, sort=False, dropna=False).ngroup().to_numpy()


def number_curves(table: pd.DataFrame) -> np.ndarray:
    """Curve numbers for rows that carry none: runs along one voltage in one direction."""
    identity = group_numbers(table, IDENTITY)
    step = np.diff(table[VOLTAGES].to_numpy(float), axis=0)
    size = np.abs(step)
    # Small moves beside a large one are read-back noise, not a second sweep.
    moves = np.sign(step) * (size > 0.05 * size.max(axis=1, keepdims=True, initial=0))
    directions = (moves @ 3 ** np.arange(4)).tolist()
    same_device = (identity[1:] == identity[:-1]).tolist()
    starts = np.zeros(len(table), bool)
    current = None
    for row, (direction, same) in enumerate(zip(directions, same_device, strict=True), 1):
        if not same or (current is not None and direction != current):
            starts[row], current = True, None
        elif direction:
            current = direction
    runs = np.cumsum(starts)
    if len(table) >= 3.5 * (runs[-1] + 1):
        return runs
    # The rows are in no sweep order: group them by what stays constant.
    grouped = [group_numbers(table, [*IDENTITY, held, "vs", "vb"]) for held in ("vd", "vg")]
    return min([runs, *grouped], key=np.max)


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
