"""gm/ID tables on their own: from a card, or from measurements."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesfet.errors import InputError
from bayesfet.gmid.card_tables import Setup, corner_rows, lookups_of
from bayesfet.gmid.cards import Card, read_cards
from bayesfet.gmid.curves import Site
from bayesfet.gmid.inputs import read_silicon
from bayesfet.gmid.tables import Tables, measured_rows, positive
from bayesfet.measurements import Measurements, Source
from bayesfet.measurements.table import ROOM_TEMPERATURE
from bayesfet.spice import ngspice

type Size = float | str

MOST_LENGTHS = 200


def tables_from_card(
    corners: Mapping[str, Card],
    device: str | Sequence[str] = (),
    *,
    w: Size,
    lengths: Sequence[Size],
    vdd: float,
    vds: float | None = None,
    temp: float = ROOM_TEMPERATURE,
) -> Tables:
    """Simulate a library's gm/ID tables in ngspice, for each length and corner.

    Parameters
    ----------
    corners : mapping
        Each corner's name, and its `FILE`, `FILE:SECTION` or list of these.
    device : str or list of str, optional
        A model or subcircuit, or one of each polarity. Not needed if the card has no choice.
    w : float or str
        The width in metres, or as in `"10u"`.
    lengths : list of float or str
        The channel lengths, likewise.
    vdd : float
        The supply, in volts.
    vds : float, optional
        |Vds| in volts; by default half the supply.
    temp : float, default 27
        In °C.

    Returns
    -------
    Tables
        With the source `card`.

    Examples
    --------
    >>> from bayesfet import gmid
    >>> corners = dict.fromkeys(["tt", "ss", "ff"], "models/generic180.lib")
    >>> gmid.tables_from_card(corners, "nch", w="10u", lengths=["0.18u", "1u"], vdd=1.8)
    card: nMOS, L = 0.18 µm, 3 curve(s)
    card: nMOS, L = 1 µm, 3 curve(s)
    """
    cards = read_cards(corners, device)
    vdd = positive(vdd, "vdd")
    setups = [
        Setup.of(cards, sites_for(kind, w, lengths, vds or vdd / 2, temp), vdd, ngspice.TIME_LIMIT)
        for kind in cards.devices
    ]
    rows = [part for setup in setups for part in corner_rows("card", setup.curves())]
    frame = pd.concat(rows, ignore_index=True)
    lacking = ["fT is left out: the card has no capacitance"] * bool(frame["ft"].isna().any())
    return Tables(frame, (*cards.notes, *lacking), lambda: lookups_of(dict.fromkeys(setups, ())))


def tables_from_measurements(
    measurements: Source | Measurements, *, vds: float | None = None, **data: Any
) -> Tables:
    """Make gm/ID tables for each measured device, with bands from the noise.

    Parameters
    ----------
    measurements : path, DataFrame, list of these, or Measurements
        A gate sweep in saturation for each size. Files of Cgg or S-parameters give fT.
    vds : float, optional
        |Vds| of the gate sweep to use; by default the one nearest to half the supply.
    **data
        Reading options, as for `bayesfet.read`.

    Returns
    -------
    Tables
        With the source `measured`. A metric that the data cannot give is empty.

    Examples
    --------
    >>> from bayesfet import gmid
    >>> tables = gmid.tables_from_measurements("data/gmid/simulated_180nm.csv")
    >>> sizing = tables.size(gm="2m", gm_id=15, l="0.28u", type="n")
    >>> print(f"{sizing.w * 1e6:.0f} µm")
    31 µm
    """
    silicon, _, warnings = read_silicon(measurements, vds, ("n", "p"), data)
    rows = [measured_rows(site, d) for site, found in silicon.devices.items() for d in found]
    return Tables(pd.concat(rows, ignore_index=True), (*silicon.notes, *warnings))


def sites_for(
    polarity: str, w: Size, lengths: Sequence[Size], vds: float, temp: float
) -> list[Site]:
    if not len(lengths):
        raise InputError("give at least one length")
    listed = lengths.split(",") if isinstance(lengths, str) else lengths
    width, bias = positive(w, "w"), positive(abs(vds), "vds")
    sizes = sorted({positive(length, "length") for length in listed})
    if len(sizes) > MOST_LENGTHS:
        raise InputError(f"{len(sizes)} lengths are above the limit of {MOST_LENGTHS}")
    if max(width, sizes[-1]) > 0.1:
        raise InputError("sizes are in metres: write 10u for 10 µm")
    return [Site(polarity, length, width, bias, 0.0, temp) for length in sizes]
