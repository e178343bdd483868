"""What a fit has found of the bench, and what it says of that."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesfet.dc.bench import WIRING, on_resistance
from bayesfet.dc.problem import Problem
from bayesfet.devices.biases import VOLTAGES
from bayesfet.statistics.bench import Bench
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.space import Space

_FELT = 0.02
"""The change in a current, for an ohm in each lead, from which the wiring is worth a word."""


def at_device(
    space: Space, values: Mapping[str, float], table: pd.DataFrame, points: Observations
) -> tuple[pd.DataFrame, np.ndarray]:
    """The table with the voltages that reached the device, and what the bench added to each row."""
    bench, added = Bench(space.bench, points), np.zeros(len(table))
    added[points.rows] = bench.addition(values)
    if not bench.shifts:
        return table, added
    voltages = table[list(VOLTAGES)].to_numpy(float, copy=True)
    voltages[points.rows] = bench.biases(values).voltages.T
    return table.assign(**dict(zip(VOLTAGES, voltages.T, strict=True))), added


def bench_findings(problem: Problem, space: Space, values: dict[str, float]) -> list[str]:
    currents, findings = problem.observed[0], []
    own = Bench(space.bench, currents)
    if own.names:
        said = (
            f"{name} {(values | own.known)[name]:.3g} {space.bench[name].unit}"
            for name in own.names
        )
        findings.append(
            f"The bench is allowed for, and kept out of the card and its predictions: "
            f"{', '.join(said)}. --bench none ignores it."
        )
    w, _, m, _ = currents.biases.sizes
    one_width = (w * m).max() < 1.5 * (w * m).min()
    change = 2 / on_resistance(currents)
    alike = "With one width, wiring cannot be told from the device's own series resistance"
    if one_width and WIRING in space.priors:
        findings.append(f"{alike}; what the model lacks of that is counted as wiring.")
    elif WIRING not in own.names and change > _FELT and problem.recipe.on_bench(WIRING) == "auto":
        findings.append(
            f"{alike if one_width else 'No wiring was found'}, so any is part of the card. An "
            f"ohm in each lead is worth up to {100 * change:.0f} % of the current: if you know "
            "yours, give it with --bench wiring=OHMS."
        )
    return findings
