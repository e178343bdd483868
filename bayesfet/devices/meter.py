"""Which terminals a capacitance meter joins, and what it reads of a model's charges."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesfet.errors import InputError

TERMINALS = "gdsb"
"""In the order of the voltages."""
METER_SIDES = ("c_high", "c_low")
METER = tuple(f"meter {terminal}" for terminal in TERMINALS)
"""As inputs of compiled code."""


class NoCharges(InputError):
    """A model lacks the charges of which a capacitance is the slope."""


def metered_rows(table: pd.DataFrame) -> np.ndarray:
    return table.reindex(columns=["c_high", "c_low"]).notna().all(axis=1).to_numpy()


def meter_of(table: pd.DataFrame) -> np.ndarray | None:
    """For each terminal and row, (4, rows): 1 on the high side, -1 on the low, and else 0.
    None if no row has `c_high` and `c_low`."""
    if "c_high" not in table or not metered_rows(table).any():
        return None
    meter = np.zeros((len(TERMINALS), len(table)))
    for sides, rows in table.groupby(["c_high", "c_low"]).indices.items():
        high, low = (str(side).lower() for side in sides)
        if not re.fullmatch("[dgsb]+ [dgsb]+", both := f"{high} {low}") or len({*both}) < len(both):
            cause = f"c_high '{high}' and c_low '{low}' must be different ones of d, g, s and b"
            raise InputError(cause, table["source"].iloc[rows[0]] if "source" in table else None)
        meter[:, rows] = [[(terminal in high) - (terminal in low)] for terminal in TERMINALS]
    return meter


def no_charges(title: str) -> NoCharges:
    return NoCharges(f"{title} has no charges, so it gives no capacitance")


def require_charges(title: str, outputs: Collection[str], meter: np.ndarray | None) -> None:
    """Of a model in Python, which need not return them all."""
    if not any(f"q{terminal}" in outputs for terminal in TERMINALS):
        raise no_charges(title)
    low = required(meter) < 0
    for terminal, own in zip(TERMINALS[:3], low, strict=False):
        if f"q{terminal}" not in outputs and (own != low[3]).any():
            raise NoCharges(f"{title} returns no q{terminal}, which this capacitance needs")


def required(meter: np.ndarray | None) -> np.ndarray:
    if meter is None:
        raise InputError("a capacitance needs the columns c_high and c_low, such as g and dsb")
    return meter


def reading(
    outputs: Mapping[str, Any], meter: Sequence[Any], slopes: Callable[[Any], Sequence[Any]]
) -> Any:
    """The charge that leaves the low side for each volt on the high one, in tensors or in nodes.

    `slopes` differentiates along the four voltages. The charges add up to zero, so the bulk's,
    which a model may lack, is never needed."""
    high, low = ([side * (side + way) / 2 for side in meter] for way in (1, -1))
    charges = ((outputs.get(f"q{t}"), own) for t, own in zip(TERMINALS[:3], low, strict=False))
    leaving = sum((low[3] - own) * charge for charge, own in charges if charge is not None)
    return sum(own * slope for own, slope in zip(high, slopes(leaving), strict=True))
