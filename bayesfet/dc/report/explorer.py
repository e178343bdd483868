"""Every measured curve with the model's, as the data of `report/explorer.js`.

`columns` are in the signs of an NMOS, curve after curve: `x`, the swept voltage; `id` and the
`others` as measured; and each of those with `_model`. Id may have `_lower`, `_upper`, `_before` and
`_own`. A device has sweeps, and a sweep has curves, each a run of the columns.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfet.devices.biases import VOLTAGES
from bayesfet.report.charts import packed
from bayesfet.report.page import Explorer
from bayesfet.results.grade import rounded
from bayesfet.results.overlay import Overlay, device_names
from bayesfet.statistics.fit_errors import CLEAR_OF_NOISE, least_current, noise_floor

MOST_POINTS = 130_000
"""Of about 50 bytes each. Devices beyond that are left out, so that the page stays light."""
OTHERS = {
    "ib": ("Ib", "A"), "ig": ("Ig", "A"), "gm": ("gm, as in the files", "S"),
    "gds": ("gds, as in the files", "S"), "gmb": ("gmb, as in the files", "S"),
}  # fmt: skip
_ERRORS = [f"{of}_{kind}" for of in ("strong", "weak", "gm", "gds") for kind in ("rms", "largest")]

type Modelled = Callable[[np.ndarray, list[str]], Mapping[str, np.ndarray]]
"""Further columns, at some of an overlay's points, given the `OTHERS` that were measured."""


def explorer(overlay: Overlay, modelled: Modelled, card: str, about: str = "") -> Explorer:
    """`card` is what the solid lines are called."""
    currents, members, sign = overlay.currents, overlay.members, overlay.currents.biases.sign
    shown = _shown(overlay)
    points = np.flatnonzero(np.isin(overlay.member, shown))
    rows = overlay.table.iloc[currents.rows[points]]
    others = [name for name in OTHERS if rows[name].fillna(0).any()]
    columns = {name: rows[name].to_numpy(float) for name in ("id", *others)}
    columns |= {"id_model": overlay.modelled[points], **modelled(points, others)}
    columns = {name: (1 if name[0] == "g" else sign) * own for name, own in columns.items()}
    if sign < 0 and "id_lower" in columns:
        columns["id_lower"], columns["id_upper"] = columns["id_upper"], columns["id_lower"]

    curves = overlay.curves[overlay.curves["member"].isin(shown)]
    source = currents.biases.voltages[VOLTAGES.index("vs"), points]
    sweeps_source = np.repeat(curves["swept"].to_numpy() == "vs", curves["count"])
    columns["x"] = sign * (currents.position[points] - np.where(sweeps_source, 0, source))
    curves = curves.assign(start=np.searchsorted(points, curves["start"]))
    errors = overlay.sweep_errors()[["sweep", "points", *_ERRORS]].to_numpy()
    devices: dict[int, list[dict[str, Any]]] = {member: [] for member in shown}
    for number, own in curves.groupby("sweep"):
        devices[own["member"].iloc[0]].append(_sweep(own, errors[number], sign))
    names = device_names(members.loc[shown])
    names += [f", left out: {flag}" * bool(flag) for flag in members["flag"][shown]]
    data = {
        "sign": sign,
        "floor": CLEAR_OF_NOISE * noise_floor(currents),
        "least": least_current(currents),
        "card": card,
        "first": _middling(members.loc[shown]),
        "others": {name: _titles(name, sign) for name in others},
        "devices": [{"name": names[member], "sweeps": own} for member, own in devices.items()],
        "columns": {name: packed(values) for name, values in columns.items()},
    }
    count = f"All {len(curves)} curves are here."
    if len(shown) < len(members):
        count = (
            f"Of {len(members)} devices and temperatures, {len(shown)} are here with all their "
            "curves: some that were left out, and others from the best fitted to the worst."
        )
    caption = (
        f"{count} Dots are measured, and solid lines are the {card}.{about} Slopes are differences "
        "along the sweep. Drag to zoom, double-click to return, and click a legend to hide a curve."
    )
    return Explorer(data, caption)


def _titles(name: str, sign: float) -> tuple[str, str]:
    words, unit = OTHERS[name]
    return words, f"{'−' * (sign < 0 and unit == 'A')}{words.split(',')[0]} ({unit})"


def _shown(overlay: Overlay) -> np.ndarray:
    members = overlay.members
    most = max(int(len(members) * MOST_POINTS / len(overlay.currents)), 1)
    most = min(most, 300)
    if len(members) <= most:
        return members.index.to_numpy()
    flagged = members.index[members["flag"] != ""][: most // 4]
    ranked = members.drop(flagged).sort_values(["strong", "weak"]).index
    places = np.linspace(len(ranked) - 1, 0, most - len(flagged)).round().astype(int)
    return np.union1d(flagged, ranked[places])


def _middling(members: pd.DataFrame) -> int:
    ranked = members.reset_index(drop=True).sort_values(["flag", "strong", "weak"])
    return int(ranked.index[max((ranked["flag"] == "").sum() - 1, 0) // 2])


def _sweep(curves: pd.DataFrame, errors: np.ndarray, sign: float) -> dict[str, Any]:
    swept = curves["swept"].iloc[0]
    stepped = "vbs" if swept == "vg" else "vgs"
    records = curves.sort_values(stepped, key=np.abs, kind="stable")[["start", "count", stepped]]
    name, points, *sizes = errors
    return {
        "name": name,
        "swept": swept,
        "along": "Vs" if swept == "vs" else f"V{swept[1]}s",
        "errors": [points, *map(_percent, sizes, _ERRORS)],
        "curves": [
            {"start": start, "count": count, "name": f"{stepped.title()} = {sign * v:z.3g} V"}
            for start, count, v in records.round(3).itertuples(index=False)
        ],
    }


def _percent(value: float, name: str) -> str:
    if np.isnan(value):
        return ""
    sign = ("+" if value > 0 else "−") * name.endswith("largest")
    return sign + (rounded(abs(value)) if 1e-3 < abs(value) < 1e6 else f"{abs(value):.1g}")
