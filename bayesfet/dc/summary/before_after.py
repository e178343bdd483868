"""A refitted card beside the one that the user gave: its errors, and what it has made worse."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfet.dc.result import Result
from bayesfet.devices.biases import SIZES, Biases
from bayesfet.devices.evaluator import values_of
from bayesfet.errors import shortened
from bayesfet.statistics.fit_errors import REGIONS, fit_errors

_WORSE = 1.1
_BEYOND, _STEPS = 1.2, 25
"""How far past the largest measured biases the cards are probed, and in how many steps."""
_FALL = 1e-3
"""The share by which a current must fall in one step to count."""


def with_comparison(result: Result) -> Result:
    if not (result.evidence and result.source and result.source["card"]):
        return result
    model, currents = result.model, result.evidence.currents
    given = {p.name: p.default for p in model.parameters}
    by_size, overall = fit_errors(currents, values_of(model, given, currents.biases, ["id"])[0])
    names = {region: f"{region}_before" for region in REGIONS}
    before = by_size[[*SIZES, *REGIONS]].rename(columns=names)
    table = result.fit_errors.merge(before, "left", list(SIZES))
    parts = [f"{value:.3g} % in {name} inversion" for name, value in overall.items()]
    findings = [f"Before the fit, the card's error was {' and '.join(parts)}."] if parts else []
    for region, column in names.items():
        if len(worse := table[table[region] > _WORSE * table[column]]):
            findings.append(f"The new card is worse in {region} inversion at {_listed(worse)}.")
    grid = _grid(result)
    old, new = (_falling(result, card, grid) for card in (given, result.card))
    for slope in old:
        if len(sizes := result.fit_errors[new[slope] & ~old[slope]]):
            findings.append(
                f"Within {_BEYOND:g} times the measured biases, the new card has a negative "
                f"{slope} or no value at {_listed(sizes)}, where the old one had not."
            )
    return replace(
        result,
        fit_errors=table,
        diagnostics=result.diagnostics | {"fit_error_before": overall},
        findings=(*result.findings[:1], *findings, *result.findings[1:]),
    )


def _listed(sizes: pd.DataFrame) -> str:
    rows = sizes[["w", "l", "temp"]].itertuples(index=False)
    return shortened([f"{w * 1e6:g}/{l * 1e6:g} µm ({temp:g} °C)" for w, l, temp in rows])


def _grid(result: Result) -> Biases:
    """By size, then gate voltage, then drain voltage."""
    sign = 1.0 if result.polarity == "n" else -1.0
    table = result.fit_errors[list(SIZES)]
    for name in ("vg", "vd"):
        end = sign * _BEYOND * result.diagnostics[f"largest_{name}s"]
        table = table.merge(pd.DataFrame({name: np.linspace(0, end, _STEPS + 1)[1:]}), "cross")
    return Biases.of(table.assign(vs=0.0, vb=0.0), sign)


def _falling(result: Result, card: Mapping[str, float], grid: Biases) -> dict[str, np.ndarray]:
    """For each size. Currents far below its largest are leakage, which may fall with the gate."""
    current = grid.sign * values_of(result.model, card, grid, ["id"]).reshape(-1, _STEPS, _STEPS)
    on = ~(current < 1e-3 * np.nan_to_num(current).max(axis=(1, 2), keepdims=True))
    return {
        slope: (on & ~(np.diff(current, axis=axis, append=np.inf) > -_FALL * current)).any((1, 2))
        for slope, axis in (("gm", 1), ("gds", 2))
    }
