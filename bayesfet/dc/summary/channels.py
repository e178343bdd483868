"""A fitted card beside the other measured quantities, whether or not they were fitted."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath

import pandas as pd

from bayesfet.dc.channels import Others
from bayesfet.dc.outputs import modelled_columns
from bayesfet.dc.result import Result
from bayesfet.dc.structures import OPEN
from bayesfet.dc.summary.bench import at_device
from bayesfet.devices.meter import METER_SIDES
from bayesfet.devices.quantities import CHANNELS, Quantity
from bayesfet.errors import InputError
from bayesfet.results.channels import Channels
from bayesfet.results.overlay import die_labels
from bayesfet.results.provenance import few
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.space import Space


def with_channels(
    result: Result, others: Others, space: Space, values: Mapping[str, float]
) -> Result:
    """`values` has the bench's too. Devices and structures with a flag do not count."""
    evidence = result.evidence
    assert evidence is not None and evidence.overlay is not None
    overlay = evidence.overlay
    sound = (overlay.members["flag"] == "").to_numpy()[overlay.member]
    beside = overlay.table.iloc[overlay.currents.rows[sound]]
    sets = [(beside, [CHANNELS["ig"], CHANNELS["ib"]])]
    if len(others.structures):
        result = _with_structures(result, others.structures, space)
        usable = others.structures[others.structures["flag"] == ""]
        sets += [(rows, [CHANNELS[str(name)]]) for name, rows in usable.groupby("channel")]
    parts, notes = [], []
    for rows, offered in sets:
        if quantities := [q for q in offered if q.name in rows and rows[q.name].fillna(0).any()]:
            try:
                parts.append(_beside(result, rows, quantities, space, values))
            except InputError as error:
                # What the card cannot describe must not cost the fit.
                names = " and ".join(quantity.name for quantity in quantities)
                notes.append(f"{names} could not be compared with the card: {error}")
    result = replace(result, notes=(*result.notes, *notes))
    if not parts or (channels := Channels(pd.concat(parts, ignore_index=True))).errors is None:
        return result
    return replace(
        result,
        assessment=(*result.assessment, *channels.in_words()),
        tables=result.tables | {"channel_errors": channels.errors},
        evidence=replace(evidence, channels=channels),
    )


def _beside(
    result: Result,
    rows: pd.DataFrame,
    quantities: list[Quantity],
    space: Space,
    values: Mapping[str, float],
) -> pd.DataFrame:
    """With `_model` columns through the bench, and `_before` ones of the given card as it is."""
    assert result.evidence is not None
    names, inside, added = tuple(quantity.name for quantity in quantities), rows, {}
    for quantity in quantities if space.bench else ():
        points = Observations.from_table(rows, quantity=quantity)
        inside, added[f"{quantity.name}_model"] = at_device(space, values, rows, points)
    columns = modelled_columns(result.model, result.card, inside, names)[0]
    rows = rows.assign(**{name: own + added.get(name, 0.0) for name, own in columns.items()})
    if given := result.evidence.given:
        columns = modelled_columns(result.model, given, rows, names)[0]
        rows = rows.assign(**{n.replace("_model", "_before"): columns[n] for n in columns})
    return rows


def _with_structures(result: Result, rows: pd.DataFrame, space: Space) -> Result:
    """`structures.csv`, and what the verdict says of those that were left out."""
    table = rows.drop_duplicates("structure").sort_values("structure")
    own = {term.structure: name for name, term in space.bench.items()}
    shown = [*die_labels(table), "device", "w", "l", "m", "channel", *METER_SIDES]
    table = table[[*shown, "source", "flag"]].assign(bench=table["structure"].map(own))
    findings = [
        f"Not fitted: {few([PurePath(name).name for name in out['source'].unique()])}: {why}."
        for why, out in table[~table["flag"].isin(["", OPEN])].groupby("flag", sort=False)
    ]
    if (table["flag"] == OPEN).any():
        findings.append("The strays' priors come from the open structures.")
    tables = result.tables | {"structures": table.reset_index(drop=True)}
    return replace(result, tables=tables, findings=(*result.findings, *findings))
