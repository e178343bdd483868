"""Test structures for capacitance and junction current, and which of them a model can describe."""

import re
from collections.abc import Mapping
from pathlib import PurePath

import numpy as np
import pandas as pd

from bayesfet.dc.outputs import modelled_columns
from bayesfet.dc.recipe import Recipe
from bayesfet.devices.biases import VOLTAGES
from bayesfet.devices.meter import METER_SIDES, NoCharges
from bayesfet.devices.model import DeviceModel
from bayesfet.devices.quantities import CAPACITANCE, CHANNELS, channel_of
from bayesfet.errors import InputError
from bayesfet.measurements.curves import IDENTITY, group_numbers
from bayesfet.measurements.table import without_current

OPEN = "an open structure, which gives the strays"
_OPEN = re.compile(r"(?<![a-z])open(?![a-z])", re.IGNORECASE)
_UNLIKE = {"c": 1.4, "cj": 3.0}
"""The factor on a curve's peak that no process and no stray explains."""
_NEXT_TO_NONE = 1e-2
_REMEDY = "Correct its size in a --manifest"


def among(read: pd.DataFrame, polarity: str, notes: list[str]) -> pd.DataFrame:
    """The rows without a drain current, each with its `channel`, and its `structure` from 1."""
    rows = read[without_current(read)]
    if rows.empty:
        return rows
    rows = rows.reindex(columns=list(dict.fromkeys([*rows, "c", "ib", *METER_SIDES])))
    value = rows["c"].where(rows["c_high"].notna(), rows["ib"])
    for why, out in {
        "of the other polarity": (rows["type"] != polarity) & ~_is_open(rows),
        "at compliance": rows["compliance"],
        "without a value or a voltage": value.isna() | rows[list(VOLTAGES)].isna().any(axis=1),
    }.items():
        if count := out[rows.index].sum():
            notes.append(f"{count} points of test structures {why} were left out")
            rows = rows[~out[rows.index]]
    if rows.empty:
        return rows
    keys = [*(key for key in IDENTITY if key != "temp"), *METER_SIDES]
    return rows.assign(channel=channel_of(rows, "c"), structure=1 + group_numbers(rows, keys))


def _is_open(rows: pd.DataFrame) -> pd.Series:
    """By its label or its file's name."""
    names = rows["device"].fillna("").astype(str) + " " + rows["source"].astype(str)
    said = {n: bool(_OPEN.search(" ".join(PurePath(p).name for p in n.split()))) for n in {*names}}
    return names.map(said) & rows["c"].notna()


def flags(
    rows: pd.DataFrame, model: DeviceModel, card: Mapping[str, float], recipe: Recipe
) -> pd.Series:
    """For each row, why its structure is not fitted, or nothing."""
    flag = pd.Series("", rows.index, object)
    flag[rows[["w", "l"]].isna().any(axis=1)] = "w and l are not stated"
    # With no source to supply it, its channel does not follow the gate as a transistor's does.
    bare = (rows.reindex(columns=["ad", "as"]) == 0).all(axis=1)
    flag[bare & (rows["c_high"].fillna("") + rows["c_low"].fillna("")).isin(["bg", "gb"])] = (
        "it is a capacitor without source and drain, which a transistor's model does not describe"
    )
    flag[_is_open(rows)] = OPEN
    for channel, own in rows[flag == ""].groupby("channel"):
        flag[own.index] = _against_card(own, str(channel), model, card, recipe)
    return flag


def _against_card(
    rows: pd.DataFrame, channel: str, model: DeviceModel, card: Mapping[str, float], recipe: Recipe
) -> pd.Series | str:
    quantity = CHANNELS[channel]
    lacks = f"{model.title} has no {quantity.words}"
    try:
        columns = modelled_columns(model, card, rows, (quantity.name,))[0]
    except NoCharges as error:
        return error.cause
    except InputError as error:
        return f"the card does not cover it: {error.cause}"
    if columns.empty or not columns.fillna(0).any(axis=None):
        return lacks
    if channel not in _UNLIKE:
        return ""
    both = pd.DataFrame({"measured": rows["c"], "model": columns["c_model"]}).abs()
    peaks = both.groupby(rows["structure"]).max()
    if (peaks["model"] < _NEXT_TO_NONE * peaks["measured"]).all() and quantity != CAPACITANCE:
        return lacks
    if not recipe.screen:
        return ""
    trusted = bool(recipe.card)
    ratio, limit = peaks["measured"] / peaks["model"], _UNLIKE[channel]
    # A stray adds to the peak, but not to the swing.
    swings = peaks - both.groupby(rows["structure"]).min()
    ratios = [
        _relative(one, trusted, limit) for one in (ratio, swings["measured"] / swings["model"])
    ]
    odd = np.all([np.abs(np.log(one)) > np.log(limit) for one in ratios], axis=0)
    reasons = {
        number: f"its size cannot give {peaks['measured'][number]:.3g} F, which is "
        f"{factor:.2g} times what it should be. {_REMEDY}"
        for number, factor in ratios[0][odd].items()
    }
    return rows["structure"].map(lambda number: reasons.get(number, ""))


def _relative(ratio: pd.Series, trusted: bool, limit: float) -> pd.Series:
    """To the card if it is trusted and any structure bears it out; else to most of them."""
    if trusted and (np.abs(np.log(ratio)) < np.log(limit)).any():
        return ratio
    if len(ratio) >= 3:
        return ratio / ratio.median()
    # Too few to outvote one: only what no oxide gives is wrong.
    return ratio.where(np.abs(np.log10(ratio)) > (0.7 if trusted else 1.5), 1.0)
