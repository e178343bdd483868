"""Saying at which rows a model gives no number."""

import warnings

import numpy as np
import pandas as pd

from bayesfet.devices.biases import VOLTAGES


class Unsolved(UserWarning):
    """A model gives no number at some biases."""


def unsolved(values: np.ndarray, table: pd.DataFrame) -> str | None:
    """`values` have the table's rows along their last axis."""
    failed = ~np.isfinite(values).reshape(-1, len(table)).all(axis=0)
    failed &= table[list(VOLTAGES)].notna().all(axis=1).to_numpy()
    if not failed.any():
        return None
    row = table[failed].iloc[0]
    first = ", ".join(f"{name} = {row[name]:g}" for name in (*VOLTAGES, "w", "l", "temp"))
    return (
        f"The model gives no value at {failed.sum()} of {len(table)} rows, first at {first}: its "
        "internal nodes or loops do not converge there, it stops itself, or it is not finite."
    )


def warn_of_unsolved(values: np.ndarray, table: pd.DataFrame) -> None:
    if said := unsolved(values, table):
        warnings.warn(said, Unsolved, stacklevel=3)
