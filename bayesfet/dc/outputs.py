"""What a card gives besides the drain current: gate and bulk currents, and capacitances."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesfet.devices.biases import Biases
from bayesfet.devices.evaluator import Evaluator, provides, values_of
from bayesfet.devices.meter import NoCharges, metered_rows
from bayesfet.devices.model import DeviceModel
from bayesfet.devices.quantities import channel_of
from bayesfet.inference.posterior import INTERVAL
from bayesfet.statistics.errors import ErrorSizes
from bayesfet.statistics.prediction import Predictor

_DRAWS, _ROWS_AT_ONCE = 100, 20_000


def modelled_columns(
    model: DeviceModel, card: Mapping[str, float], rows: pd.DataFrame, names: tuple[str, ...]
) -> tuple[pd.DataFrame, list[str]]:
    """`id_model` and its like, for those `names` that the model and the rows have, and notes.

    A model without charges is an error only if every row asks for a capacitance."""
    sign, columns = -1.0 if rows["type"].iloc[0] == "p" else 1.0, pd.DataFrame(index=rows.index)
    if currents := [name for name in names if name != "c" and provides(model, card, name)]:
        values = values_of(model, card, Biases.of(rows, sign), currents)
        columns[[f"{name}_model" for name in currents]] = values.T
    if "c" in names and (metered := metered_rows(rows)).any():
        try:
            (values,) = values_of(model, card, Biases.of(rows[metered], sign), ["c"])
        except NoCharges as error:
            if metered.all():
                raise
            return columns, [error.cause]
        columns.loc[metered, "c_model"] = values
    return columns, []


def with_intervals(
    columns: pd.DataFrame, rows: pd.DataFrame, predictor: Predictor, laws: Mapping[str, ErrorSizes]
) -> pd.DataFrame:
    """Each of `modelled_columns`, then its `_lower` and `_upper`: from the posterior's draws, and
    from the error model in `laws` if its channel was fitted."""
    found: dict[str, pd.Series | np.ndarray] = {}
    for column, values in columns.items():
        name, ends = str(column).removesuffix("_model"), np.full((2, len(rows)), np.nan)
        known = np.flatnonzero(values.notna())
        for start in range(0, len(known), _ROWS_AT_ONCE):
            own = known[start : start + _ROWS_AT_ONCE]
            draws = predictor.of_draws(rows.iloc[own], name, _DRAWS)
            # A draw that has no value counts as the card's.
            draws = np.where(np.isnan(draws), values.to_numpy()[own], draws)
            ends[:, own] = np.quantile(draws, INTERVAL, axis=0)
            channels = channel_of(rows.iloc[own], name)
            for channel in laws.keys() & {*channels}:
                part = own[channels == channel]
                ends[:, part] = _with_error(
                    ends[:, part], rows.iloc[part], name, predictor, laws[channel]
                )
        found |= {column: values, f"{name}_lower": ends[0], f"{name}_upper": ends[1]}
    return pd.DataFrame(found, rows.index)


def _with_error(
    ends: np.ndarray, rows: pd.DataFrame, name: str, predictor: Predictor, law: ErrorSizes
) -> np.ndarray:
    """The two add in squares, on the scale on which errors are symmetric."""
    space, biases = predictor.space, Biases.of(rows, predictor.sign)
    response = Evaluator(space.model, space.fixed, biases, name, ("vg", "vd", "vb"))(predictor.card)
    knee, half = law.half_width(biases, response)
    centre = np.arcsinh(response[0] / knee)
    reach = np.hypot(half, np.arcsinh(ends / knee) - centre)
    return knee * np.sinh((centre + np.array([[-1], [1]]) * reach).clip(-200, 200))


def unsolved_rows(columns: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """For `unsolved`: a row that asks for no capacitance lacks none."""
    lacking = columns.isna() | columns.abs().eq(np.inf)
    if "c_model" in lacking:
        lacking["c_model"] &= metered_rows(rows)
    return np.where(lacking.any(axis=1), np.nan, 0.0)
