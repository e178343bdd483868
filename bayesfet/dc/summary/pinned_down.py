"""What C-V and the other channels add to what the drain currents say of each parameter."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfet.dc.result import Result
from bayesfet.devices.quantities import CAPACITANCE, CHANNELS
from bayesfet.errors import shortened
from bayesfet.results.provenance import oxide_of
from bayesfet.statistics.likelihood import Misfit
from bayesfet.statistics.pilot import Pilot, inverse

_NARROWER = 2.0
"""The factor on a standard deviation that counts as pinning a parameter down."""


def with_pinned_down(result: Result, pilot: Pilot) -> Result:
    """`pinned_down.csv`: each parameter's standard deviation with a channel and without it."""
    channels, findings = [c for c in pilot.channels if c.name in CHANNELS], []
    if (oxide := oxide_of(result)) and CAPACITANCE.channel not in (c.name for c in channels):
        findings.append(
            f"Currents give only the product of the mobility and the oxide's capacitance. C-V "
            f"sweeps in the same fit would tell them apart, and check {oxide}."
        )
    if not any(channel.observations.quantity.of_structures for channel in channels):
        return replace(result, findings=(*result.findings, *findings))
    space, (design, precision) = pilot.space, pilot.linearised()
    flat, slopes = design.reshape(-1, len(precision)), np.abs(space.slopes(pilot.nominal))

    def sd(matrix: np.ndarray) -> np.ndarray:
        return slopes * np.sqrt(np.abs(np.diag(inverse(matrix)))[: len(slopes)])

    rows, known = [], sd(precision)
    for channel in channels:
        own = flat.T @ (Misfit(space, [channel])(pilot.u)[2] @ design).reshape(flat.shape)
        found = [
            (name, channel.observations.quantity.words, without, with_it, space.model[name].unit)
            for name, without, with_it in zip(space.names, sd(precision - own), known, strict=True)
            if name not in (*space.bench, *space.pinned) and without > _NARROWER * with_it
        ]
        rows += sorted(found, key=lambda row: row[3] / row[2])
    table = pd.DataFrame(rows, columns=["parameter", "by", "sd_without", "sd", "unit"])
    findings += [
        f"The {by} pinned down {shortened(list(names))}."
        for by, names in table.groupby("by", sort=False)["parameter"]
    ]
    tables = result.tables | {"pinned_down": table}
    return replace(result, tables=tables, findings=(*result.findings, *findings))
