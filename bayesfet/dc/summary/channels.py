"""A fitted card beside the other measured quantities, whether or not they were fitted."""

from dataclasses import replace

import pandas as pd

from bayesfet.dc.outputs import modelled_columns
from bayesfet.dc.result import Result
from bayesfet.errors import InputError
from bayesfet.measurements.table import without_current
from bayesfet.results.channels import NAMES, Channels


def with_channels(result: Result, read: pd.DataFrame) -> Result:
    """`read` is the table before any row was left out. Devices with a flag do not count."""
    evidence = result.evidence
    assert evidence is not None and evidence.overlay is not None
    overlay = evidence.overlay
    sound = (overlay.members["flag"] == "").to_numpy()[overlay.member]
    alone = read[without_current(read) & (read["type"] == result.polarity)]
    parts, notes = [], []
    for rows in (overlay.table.iloc[overlay.currents.rows[sound]], alone.dropna(subset=["w", "l"])):
        if not (names := tuple(n for n in NAMES if n in rows and rows[n].fillna(0).any())):
            continue
        try:
            for suffix, card in (("_before", evidence.given), ("_model", result.card)):
                if card:
                    columns, said = modelled_columns(result.model, card, rows, names)
                    rows = rows.assign(**{n.replace("_model", suffix): columns[n] for n in columns})
        except InputError as error:
            # A structure that the card cannot describe must not cost the fit.
            said = [f"{' and '.join(names)} could not be compared with the card: {error}"]
        else:
            parts.append(rows)
        notes += said
    result = replace(result, notes=(*result.notes, *notes))
    if not parts or (channels := Channels(pd.concat(parts, ignore_index=True))).errors is None:
        return result
    return replace(
        result,
        assessment=(*result.assessment, *channels.in_words()),
        tables=result.tables | {"channel_errors": channels.errors},
        evidence=replace(evidence, channels=channels),
    )
