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
    """Tables for each length and corner, at |Vds| = `vds` (default: half the supply)."""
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
    """Tables for each measured device, with bands from the noise. `data` are reading options."""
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
    if max(width, sizes[-1]) > 0.1:
        raise InputError("sizes are in metres: write 10u for 10 µm")
    return [Site(polarity, length, width, bias, 0.0, temp) for length in sizes]
