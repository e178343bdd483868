"""Which measurements would identify the parameters that the data leave open."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from bayesfet.devices.model import DeviceModel, distinct
from bayesfet.results.overlay import Overlay

type Curves = pd.DataFrame

_KINDS: dict[str, Callable[[Curves], pd.Series]] = {
    "Id-Vg": lambda curves: curves["swept"] == "vg",
    "Id-Vd": lambda curves: curves["swept"] == "vd",
    "linear": lambda curves: curves["vds"] < curves["vgs"].max() / 4,
    "subthreshold": lambda curves: curves["weak"] > 1,
    "into saturation": lambda curves: curves["vds"] > curves["vgs"].max() / 2,
    "high Vgs": lambda curves: (curves["vgs"] > 0.8 * curves["vgs"].max()) & (curves["strong"] > 0),
    "substrate current": lambda curves: curves["has_ib"],
    "over Vgs": lambda curves: curves["swept"] == "vg",
    "several high Vds": lambda curves: curves["vds"] > curves["vds"].max() / 3,
}
"""The words by which `Parameter.shown_by` describes curves, and the curves that are such."""
_COUNTS = {
    "five or more body": ("vb", 5),
    "several .*body": ("vb", 3),
    "several drain|several high Vds|a low and a high Vds": ("vd", 2),
}
"""How many biases its words ask for."""


def advice(model: DeviceModel, names: Iterable[str], overlay: Overlay) -> list[str]:
    """A sentence, or none. Sweeps that the files hold are not asked for; more devices may be."""
    if not (names := [name for name in names if model[name].shown_by]):
        return []
    curves = overlay.curves.copy()
    has_ib = overlay.table["ib"].fillna(0).to_numpy(float)[overlay.currents.rows] != 0
    curves["has_ib"] = np.logical_or.reduceat(has_ib, curves["start"].to_numpy())
    wanted: dict[str, list[str]] = {}
    for name in names:
        sweeps, _, devices = (whole := model[name].shown_by).partition(", with ")
        if missing := devices if _are_held(sweeps, curves) else whole:
            wanted.setdefault(missing, []).append(name)
    parts = [f"{measurement} ({', '.join(own)})" for measurement, own in wanted.items()]
    return [f"Measurements that would help: {'; '.join(parts)}."] if parts else []


def _are_held(sweeps: str, curves: Curves) -> bool:
    if not (tests := [test(curves) for words, test in _KINDS.items() if words in sweeps]):
        return False
    such = curves[np.all(tests, axis=0)]
    biases = pd.DataFrame({"vd": such["vds"], "vb": such["vbs"], "vs": 0.0})
    counts = (count for words, count in _COUNTS.items() if re.search(words, sweeps))
    return len(such) > 0 and all(distinct(biases, name) >= least for name, least in counts)
