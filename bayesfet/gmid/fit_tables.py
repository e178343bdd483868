"""gm/ID tables from an EKV or MOS Model 9 fit, with bands from its posterior."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from bayesfet.devices.evaluator import provides
from bayesfet.errors import InputError
from bayesfet.gmid.cards import gate_sweep
from bayesfet.gmid.curves import Curve, Site, curves_from
from bayesfet.gmid.lookup import LookupTable, grid_for, lookup_table
from bayesfet.gmid.sources import Size, sites_for
from bayesfet.gmid.tables import Tables, model_rows, positive
from bayesfet.measurements.table import COLUMNS, ROOM_TEMPERATURE
from bayesfet.results.estimate import Estimate
from bayesfet.results.stored_fit import read_fit

NAME = "nominal"


def tables_from_fit(
    fit: Estimate | str | Path,
    *,
    w: Size | None = None,
    lengths: Sequence[Size] | None = None,
    vdd: float | None = None,
    vds: float | None = None,
    temp: float | None = None,
) -> Tables:
    """Make gm/ID tables from a DC fit, with 90 % bands from its posterior.

    Parameters
    ----------
    fit : Result or path
        A result of `fit`, or its folder. It gives fT only with EKV and a known `cox`.
    w : float or str, optional
        The width in metres, or as in `"10u"`; by default the commonest of those fitted.
    lengths : list of float or str, optional
        By default those fitted.
    vdd : float, optional
        The supply in volts. By default the highest gate voltage of the fit, and a note says so.
    vds : float, optional
        |Vds| in volts; by default half the supply.
    temp : float, optional
        In °C; by default the fitted temperature nearest to 27.

    Returns
    -------
    Tables
        With the source `fit`. The bands do not cover the model's own misfit.

    Examples
    --------
    >>> import bayesfet as bf
    >>> from bayesfet import gmid
    >>> table = bf.read("data/simulated_bsim_wafer.csv").table
    >>> fit = bf.describe(table[table["die"] == table["die"].iloc[0]]).fit(method="map")
    >>> sizing = gmid.tables_from_fit(fit, vdd=1.8).size(gm="100u", gm_id=10)
    >>> print(f"{sizing.w * 1e6:.0f} µm {sizing.basis}")
    5 µm at 90 %
    """
    result = read_fit(fit, Estimate) if isinstance(fit, str | Path) else fit
    if not isinstance(result, Estimate):
        raise InputError("gm/ID tables need a result of bayesfet fit")
    fitted = result.fit_errors
    highest = round(result.diagnostics["largest_vgs"], 2)
    notes = [] if vdd else [f"the supply is taken as {highest:g} V, the highest gate voltage"]
    vdd = positive(vdd or highest, "vdd")
    if temp is None:
        temp = float(min(fitted["temp"], key=lambda t: abs(t - ROOM_TEMPERATURE)))
    w = w or float(fitted["w"].mode().max())
    own_lengths = sorted(set(fitted["l"]))
    sites = sites_for(result.polarity, w, lengths or own_lengths, vds or vdd / 2, temp)
    notes.append(f"the tables are taken at |Vds| = {sites[0].vds:g} V and {temp:g} °C")
    if any(not 0.999 * own_lengths[0] <= site.l <= 1.001 * own_lengths[-1] for site in sites):
        notes.append("some lengths lie outside those that were fitted; their bands are too narrow")
    if result.wafer:
        notes.append("the bands are those of a new die, and so include the spread between dies")
    notes.append("the bands are those of the parameters; the model's own misfit adds to them")
    charged = provides(result.model, result.space.fixed, "cgg")
    if not charged:
        notes.append(f"fT is left out: {result.model.title} has no capacitance here")
    elif "cox" in result.card and "cox" not in {*result.priors, *result.recipe.get("fix", ())}:
        charged = False
        notes.append("fT is left out: cox was neither fitted nor given (fit with --fix cox=...)")
    else:
        notes.append("fT counts the intrinsic gate capacitance only, with no overlap")
    vgs = gate_sweep(0, vdd)
    rows = [model_rows("fit", NAME, *_curves(result, site, vgs, charged)) for site in sites]
    frame = pd.concat(rows, ignore_index=True)
    name = f"{result.polarity}ch_{NAME}"
    return Tables(frame, tuple(notes), lambda: {name: _lookup(result, sites, vdd, charged)})


def _points(site: Site, biases: np.ndarray) -> pd.DataFrame:
    """A tidy table from magnitudes of Vgs, Vds and Vsb, (points, 3)."""
    vg, vd, vsb = (1 if site.type == "n" else -1) * biases.T
    device = {"type": site.type, "w": site.w, "l": site.l, "m": 1.0, "temp": site.temp}
    voltages = {"vg": vg, "vd": vd, "vs": 0.0, "vb": -vsb}
    return pd.DataFrame(voltages | device).reindex(columns=COLUMNS)


def _curves(
    result: Estimate, site: Site, vgs: np.ndarray, charged: bool
) -> tuple[Curve, list[Curve]]:
    """The card's curve, and those of the posterior draws."""
    points = _points(site, np.array([(gate, site.vds, 0.0) for gate in vgs]))
    ways = (result.predictor.of_card, result.predictor.of_draws)
    arrays = [
        np.abs(np.vstack([evaluate(points, name) for evaluate in ways])).T
        for name in ("id", "gds", "cgg")[: 2 + charged]
    ]
    sound = np.isfinite(arrays).all(axis=(0, 1))
    if not sound[0]:
        raise InputError(f"the fitted model gives no current for {site}")
    card, *draws = curves_from([site] * sound.sum(), vgs, *(array[:, sound] for array in arrays))
    if card.span[1] - card.span[0] < 1:
        raise InputError(f"{site} does not turn on below {vgs[-1]:g} V; give a higher --vdd")
    return card, draws


def _lookup(result: Estimate, sites: Sequence[Site], vdd: float, charged: bool) -> LookupTable:
    # pygmid needs two points on every axis.
    sites = sites if len(sites) > 1 else [sites[0], replace(sites[0], l=1.1 * sites[0].l)]
    grid = grid_for(vdd, sites)
    biases = np.array(list(product(grid.vgs, grid.vds, grid.vsb)))
    points = pd.concat([_points(site, biases) for site in sites], ignore_index=True)
    shape = (len(sites), len(grid.vgs), len(grid.vds), len(grid.vsb))
    arrays = {
        name.upper(): np.abs(result.predictor.of_card(points, name)).reshape(shape)
        for name in ("id", "gm", "gds", "gmb", "cgg")[: 4 + charged]
    }
    return lookup_table(sites, grid, arrays, f"{result.model.title}, fitted by bayesfet", NAME)
