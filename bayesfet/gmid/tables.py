"""gm/ID tables as one DataFrame, and sizing from them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

from bayesfet.errors import InputError
from bayesfet.gmid.cards import MOST_VOLTS
from bayesfet.gmid.curves import Curve, Site
from bayesfet.gmid.lookup import LookupTable, read_lookup
from bayesfet.gmid.traces import MeasuredDevice
from bayesfet.inference.posterior import INTERVAL
from bayesfet.results.atomic import replacing
from bayesfet.units import spice_number

AGAINST_GM_ID = ("vov", "ft", "gm_gds", "id_w")
COLUMNS = [
    "source", "name", "type", "l", "w", "vds", "vsb", "gm_id", "vgs",
    *(metric + end for metric in AGAINST_GM_ID for end in ("", "_lower", "_upper")),
]  # fmt: skip
MEASURED = "measured"
_STEP = 0.25
_PREFERENCE = ("tuned", "card", "fit", MEASURED)


@dataclass(frozen=True)
class Sizing:
    """The width that gives a wanted gm at a wanted gm/ID, and its operating point.

    Attributes
    ----------
    w, lower, upper : float
        The width and its interval, in metres.
    basis : str
        What the interval covers, such as the corners or the posterior's 90 %.
    id, vgs : float
        The magnitudes of the drain current and gate voltage, in amperes and volts.
    gm_gds, ft : float
        The intrinsic gain, and fT in hertz. NaN where the tables lack them.

    Examples
    --------
    >>> from bayesfet import gmid
    >>> corners = dict.fromkeys(["tt", "ss", "ff"], "models/generic180.lib")
    >>> tables = gmid.tables_from_card(corners, "nch", w="10u", lengths=["0.28u"], vdd=1.8)
    >>> print(tables.size(gm="2m", gm_id=15))
    W = 22.25 µm (20.14 to 24.6 µm over 3 corners)
    ID = 133.3 µA, |Vgs| = 0.556 V, gm/gds = 83.1, fT = 6.16 GHz
    """

    w: float
    lower: float
    upper: float
    basis: str
    id: float
    vgs: float
    gm_gds: float
    ft: float

    def __str__(self) -> str:
        known = [f"ID = {self.id * 1e6:.4g} µA", f"|Vgs| = {self.vgs:.3f} V"]
        known += [f"gm/gds = {self.gm_gds:.3g}"] * bool(np.isfinite(self.gm_gds))
        known += [f"fT = {self.ft / 1e9:.3g} GHz"] * bool(np.isfinite(self.ft))
        span = f"{self.lower * 1e6:.4g} to {self.upper * 1e6:.4g} µm {self.basis}"
        return f"W = {self.w * 1e6:.4g} µm ({span})\n{', '.join(known)}"


@dataclass(frozen=True, eq=False)
class Tables:
    """Overdrive, fT, gm/gds and ID/W against gm/ID, in SI units.

    Attributes
    ----------
    frame : pandas.DataFrame
        `source` is `card`, `tuned`, `fit` or `measured`, and `name` is the corner (the typical
        one first) or the measured device. `_lower` and `_upper` columns are 90 % bands.
    notes : tuple of str
        What was assumed or left out.

    Examples
    --------
    >>> from bayesfet import gmid
    >>> corners = dict.fromkeys(["tt", "ss", "ff"], "models/generic180.lib")
    >>> tables = gmid.tables_from_card(corners, "nch", w="10u", lengths=["0.28u"], vdd=1.8)
    >>> tables.frame.query("gm_id == 15")[["name", "vov", "gm_gds"]].round(2)
        name   vov  gm_gds
    57    tt  0.09   83.07
    171   ss  0.09   86.16
    284   ff  0.10   80.03
    """

    frame: pd.DataFrame
    notes: tuple[str, ...] = ()
    _export: Callable[[], Mapping[str, LookupTable]] = field(default=dict, repr=False)

    def __repr__(self) -> str:
        sizes = self.frame.groupby(["source", "type", "l"], sort=False)["name"].nunique()
        lines = [f"{s}: {t}MOS, L = {l * 1e6:g} µm, {n} curve(s)" for (s, t, l), n in sizes.items()]
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    @cached_property
    def lookups(self) -> Mapping[str, LookupTable]:
        """The pygmid tables by `DEVICE_CORNER`, simulated on first use. Empty for measurements."""
        return self._export()

    def save_mat(self, folder: str | Path) -> list[Path]:
        """Write `DEVICE_CORNER.mat` for each of `lookups`, for pygmid.

        Parameters
        ----------
        folder : path
            Of the files already in it, only bayesfet's own tables are replaced.

        Returns
        -------
        list of Path
            The files written.
        """
        if not self.lookups:
            raise InputError("only tables from a card or a fit can be written as .mat files")
        path = Path(folder)
        with replacing(folder, lambda new: [n for n in new if _is_ours(path / n)]) as scratch:
            for name, lookup in self.lookups.items():
                lookup.save(scratch / f"{name}.mat")
        return [path / f"{name}.mat" for name in self.lookups]

    def size(
        self, gm: float | str, gm_id: float, l: float | str | None = None, type: str | None = None
    ) -> Sizing:
        """Find the width for a transconductance, taking the current as proportional to it.

        Parameters
        ----------
        gm : float or str
            In siemens, or as in `"2m"`.
        gm_id : float
            In 1/V, within the tables' range.
        l : float or str, optional
            One of the tables' lengths. Needed if they have several.
        type : {"n", "p"}, optional
            Needed if the tables have both.

        Returns
        -------
        Sizing
            From the tuned card, if there is one.
        """
        gm = positive(gm, "gm")
        source = next(name for name in _PREFERENCE if (self.frame["source"] == name).any())
        rows = _one_size(self.frame[self.frame["source"] == source], l, type)
        curves = [curve.sort_values("gm_id") for _, curve in rows.groupby("name", sort=False)]
        low, high = max(c["gm_id"].min() for c in curves), min(c["gm_id"].max() for c in curves)
        if not low <= gm_id <= high:
            raise InputError(f"gm/ID = {gm_id:g} is outside this table's {low:.3g} to {high:.3g}")
        values = pd.DataFrame([_interpolated(curve, gm_id) for curve in curves])
        centre = values.median() if source == MEASURED else values.iloc[0]
        below, above = np.nan_to_num(centre[["id_w_lower", "id_w_upper"]] / centre["id_w"], nan=1)
        covers = [f"over {len(curves)} {'devices' if source == MEASURED else 'corners'}"]
        covers = covers * (len(curves) > 1) + ["at 90 %"] * bool(above > below)
        current = gm / gm_id
        return Sizing(
            w=float(current / centre["id_w"]),
            lower=float(current / (values["id_w"].max() * above)),
            upper=float(current / (values["id_w"].min() * below)),
            basis=", ".join(covers) or "in the one corner given",
            id=current,
            **{name: float(centre[name]) for name in ("vgs", "gm_gds", "ft")},
        )


def _is_ours(path: Path) -> bool:
    with suppress(InputError):
        return "bayesfet" in str(read_lookup(path).fields.get("INFO"))
    return False


def positive(value: float | str, name: str) -> float:
    try:
        number = spice_number(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if number <= 0:
        raise InputError(f"{name} must be positive")
    if name in ("vdd", "vds") and number > MOST_VOLTS:
        raise InputError(f"{name} = {number:g} V is above the limit of {MOST_VOLTS:g} V")
    return number


def _one_size(rows: pd.DataFrame, l: float | str | None, polarity: str | None) -> pd.DataFrame:
    types = sorted(set(rows["type"]))
    if polarity not in types and (polarity or len(types) > 1):
        raise InputError(f"give the type: these tables have {' and '.join(types)}")
    rows = rows[rows["type"] == (polarity or types[0])]
    lengths = ", ".join(f"{length * 1e6:g}u" for length in sorted(set(rows["l"])))
    if l is not None:
        rows = rows[np.isclose(rows["l"], positive(l, "l"), rtol=1e-4, atol=0)]
    if rows["l"].nunique() != 1:
        raise InputError(f"give one of the lengths that these tables have: {lengths}")
    return rows[rows["w"] == rows["w"].max()]


def _interpolated(curve: pd.DataFrame, gm_id: float) -> dict[str, float]:
    values = {}
    for name in ("vgs", "id_w", "id_w_lower", "id_w_upper", "gm_gds", "ft"):
        known = curve.dropna(subset=name)
        forward, back = (np.asarray, np.asarray) if name == "vgs" else (np.log, np.exp)
        axis, level = np.log(known["gm_id"]), forward(known[name])
        found = np.interp(np.log(gm_id), axis, level, np.nan, np.nan) if len(known) else np.nan
        values[name] = float(back(found))
    return values


def _heading(source: str, name: str, site: Site) -> dict[str, object]:
    size = {key: getattr(site, key) for key in ("type", "l", "w", "vds", "vsb")}
    return {"source": source, "name": name, **size}


def model_rows(source: str, name: str, curve: Curve, draws: Sequence[Curve] = ()) -> pd.DataFrame:
    """A curve at every `_STEP` of gm/ID, with bands from posterior `draws` of it."""
    low, high = curve.span
    gm_id = _STEP * np.arange(np.ceil(low / _STEP), np.floor(0.99 * high / _STEP) + 1)

    def column(one: Curve, metric: str) -> np.ndarray:
        return one.vgs_at(gm_id) - one.vth if metric == "vov" else one.at(metric, gm_id)

    columns = {"gm_id": gm_id, "vgs": curve.vgs_at(gm_id)}
    for metric in AGAINST_GM_ID:
        if metric == "ft" and curve.ft is None:
            continue
        columns[metric] = column(curve, metric)
        if draws:
            band = np.quantile([column(draw, metric) for draw in draws], INTERVAL, axis=0)
            columns[f"{metric}_lower"], columns[f"{metric}_upper"] = band
    return pd.DataFrame(_heading(source, name, curve.site) | columns).reindex(columns=COLUMNS)


def measured_rows(site: Site, device: MeasuredDevice) -> pd.DataFrame:
    """A device's traces, with bands from the noise. A metric is empty where it was not resolved."""
    parts, reach = [], norm.ppf(INTERVAL[1])
    for metric, trace in device.traces.items():
        columns = {"gm_id": trace.gm_id.round(6), "vov": trace.vov, "vgs": trace.vov + device.vth}
        if metric != "gm_id":
            spread = np.exp(reach * trace.sd)
            lower, upper = trace.value / spread, trace.value * spread
            columns |= {metric: trace.value, f"{metric}_lower": lower, f"{metric}_upper": upper}
        parts.append(pd.DataFrame(columns))
    rows = pd.concat(parts).groupby("gm_id", as_index=False).first()
    return rows.assign(**_heading(MEASURED, device.name, site)).reindex(columns=COLUMNS)
