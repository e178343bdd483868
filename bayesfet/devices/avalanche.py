"""Where in a tidy table the substrate current can come from impact ionisation."""

import numpy as np
import pandas as pd


def may_avalanche(table: pd.DataFrame) -> np.ndarray:
    """The rows with a high drain bias and a channel current. In the others, junction and gate
    leakage make up the substrate current."""
    vds = (table["vd"] - table["vs"]).abs().to_numpy(float)
    squares = (table["m"] * table["w"] / table["l"]).to_numpy(float)
    current = table["id"].abs().to_numpy(float)
    return (vds > 0.3 * vds.max()) & (current > 1e-8 * squares) & (current > 1e-9)


def avalanche_rows(table: pd.DataFrame) -> pd.Series:
    """Of those, the ones at the least body bias. The models miss the change with body bias, and
    would bend the drain current to it."""
    high, body = may_avalanche(table) & table["ib"].notna(), (table["vb"] - table["vs"]).abs()
    return high & (body < body[high].min() + 0.02)


def shows_avalanche(table: pd.DataFrame) -> bool:
    """Whether some of those rows stand well above the substrate current of the rest."""
    if "ib" not in table or table["ib"].isna().all():
        return False
    outward = np.where(table["type"] == "p", 1, -1) * table["ib"].to_numpy(float)
    known, high = np.isfinite(outward), may_avalanche(table)
    rest = np.abs(outward[known & ~high])
    floor = 10 * np.quantile(rest, 0.9) if len(rest) else 0.0
    return bool(np.count_nonzero(outward[known & high] > floor) >= max(10, 0.02 * high.sum()))
