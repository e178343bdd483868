"""A library on the bench: its curves in every corner, as tables and as pygmid files."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesfet.errors import InputError
from bayesfet.gmid.bsim_parameters import PARAMETERS
from bayesfet.gmid.cards import Bench, Cards, Changes, gate_sweep
from bayesfet.gmid.curves import Curve, Site
from bayesfet.gmid.lookup import LookupTable, card_arrays, grid_for, lookup_table
from bayesfet.gmid.tables import model_rows
from bayesfet.spice.library_netlist import Transistor

_HEADROOM = 0.3
"""Volts swept beyond the supply, so that a slow corner reaches the measured overdrive."""


@dataclass(frozen=True, eq=False)
class Setup:
    """One polarity's sites in every corner."""

    cards: Cards
    benches: dict[str, Bench]
    vdd: float

    @classmethod
    def of(
        cls, cards: Cards, sites: Sequence[Site], vdd: float, time_limit: float, lowest: float = 0
    ) -> Self:
        sweep = gate_sweep(max(min(lowest, 0), -vdd), vdd + _HEADROOM)
        benches = {}
        for corner in cards.libraries:
            transistors = tuple(cards.transistor(corner, site, list(PARAMETERS)) for site in sites)
            benches[corner] = Bench(tuple(sites), transistors, sweep, time_limit)
        return cls(cards, benches, vdd)

    @property
    def typical(self) -> Bench:
        return self.benches[self.cards.typical]

    @property
    def polarity(self) -> str:
        return self.typical.sites[0].type

    @property
    def name(self) -> str:
        return self.cards.devices[self.polarity][self.cards.typical].name

    def curves(self, changes: Changes = ()) -> dict[str, list[Curve]]:
        found = {corner: bench.curves(changes) for corner, bench in self.benches.items()}
        for corner, curves in found.items():
            for curve in curves:
                on = curve.id_w[curve.vgs > 0.25 * self.vdd]
                if np.any(on < 1e-3 * np.maximum.accumulate(on)) and on.min() < 1e-20:
                    raise InputError(
                        f"corner {corner}: ngspice gives {curve.site} a drain current that "
                        "reverses as the gate rises. ngspice 39 does so for BSIM 4.8 with igcmod=1"
                    )
                if curve.span[1] < 1.5 * curve.site.lowest_gm_id:
                    cause = f"the gate of {self.name} hardly controls its current in {corner}"
                    raise InputError(f"{cause}; are its pins drain, gate, source, bulk?")
        return found

    def lookups(self, changes: Changes) -> dict[str, LookupTable]:
        """A table a corner, at the commonest width and every length."""
        sites = self.typical.sites
        [(width, _)] = Counter(sorted((s.w for s in sites), reverse=True)).most_common(1)
        own = [replace(site, threshold_current=None) for site in sites if site.w == width]
        if len(own) == 1:
            own = sorted([*own, self._second_length(own[0])])
        grid, bench, tables = grid_for(self.vdd, own), self.typical, {}
        for corner in self.benches:
            transistors = [self._transistor(corner, site) for site in own]
            arrays = card_arrays(transistors, changes, grid, own[0].temp, bench.time_limit)
            info = f"{self.name}, by bayesfet and ngspice" + "".join(f"; {c}" for c in changes)
            tables[f"{self.name}_{corner}"] = lookup_table(own, grid, arrays, info, corner)
        return tables

    def _transistor(self, corner: str, site: Site) -> Transistor:
        known = (t for t in self.benches[corner].transistors if (t.w, t.l) == (site.w, site.l))
        return next(known, None) or self.cards.transistor(corner, site)

    def _second_length(self, site: Site) -> Site:
        """pygmid needs two points on every axis."""
        for factor in (2.0, 1.1, 0.9):
            other = replace(site, l=float(f"{site.l * factor:.4g}"))
            with suppress(InputError):
                self.cards.transistor(self.cards.typical, other)
                return other
        return replace(site, l=site.l * 1.001)


def lookups_of(changed: Mapping[Setup, Changes]) -> dict[str, LookupTable]:
    return {n: t for setup, changes in changed.items() for n, t in setup.lookups(changes).items()}


def corner_rows(
    source: str, curves: Mapping[str, Sequence[Curve]], draws: Sequence[Sequence[Curve]] = ()
) -> list[pd.DataFrame]:
    """`draws`, each with a curve a site, give the typical corner its bands."""
    return [
        model_rows(source, corner, curve, [draw[k] for draw in draws if number == 0])
        for number, (corner, found) in enumerate(curves.items())
        for k, curve in enumerate(found)
    ]


def reach(setup: Setup, changes: Changes) -> tuple[list[str], list[str]]:
    """What `changes` do to the bins that were not measured: notes, and problems."""
    device, bench = setup.cards.devices[setup.polarity][setup.cards.typical], setup.typical
    bins = device.bins()
    if len(bins) < 2 or not changes:
        by_width = [change.name for change in changes if PARAMETERS[change.name].per_size[1]]
        narrowest = min(site.w for site in bench.sites) * 1e6
        note = f"acts more strongly on devices narrower than the {narrowest:g} µm measured"
        return [f"{name} of {device.name} {note}" for name in by_width], []
    sites = tuple(replace(bench.sites[0], w=w, l=l, vds=setup.vdd) for _, w, l in bins)
    transistors = tuple(replace(bench.transistors[0], device=d, w=w, l=l) for d, w, l in bins)
    sweep = setup.vdd + np.array([-0.05, -0.025, 0])
    every_bin = Bench(sites, transistors, sweep, bench.time_limit)
    moved, broken = [], []
    for part in np.array_split(np.arange(len(bins)), -(-len(bins) // 45)):
        for before, after in _both(every_bin, changes, part):
            if after is None:
                broken.append(before.site)
            else:
                moved.append((100 * (after.id_w[-1] / before.id_w[-1] - 1), before.site))
    notes, problems = [], []
    if moved:
        (least, low), (most, high) = min(moved), max(moved)
        notes.append(
            f"the change applies to all {len(bins)} bins of {device.name}, measured or not; their "
            f"on-current moves by {least:+.1f} % ({low}) to {most:+.1f} % ({high})"
        )
    if broken:
        problems.append(
            f"ngspice refuses the tuned {device.name} in {len(broken)} unmeasured bin(s), such as "
            f"{broken[0]}. Keep one of its parameters with --fix and tune again."
        )
    return notes, problems


def _both(bench: Bench, changes: Changes, part: np.ndarray) -> list[tuple[Curve, Curve | None]]:
    """Curves before and after, for the bins in `part` that ngspice accepts as they were."""
    chosen = tuple(bench.sites[k] for k in part), tuple(bench.transistors[k] for k in part)
    before, after = Bench(*chosen, bench.vgs, bench.time_limit).variants([(), changes], False)
    if before and after:
        return list(zip(before, after, strict=True))
    if len(part) == 1:
        return [(before[0], None)] if before else []
    return [row for half in np.split(part, [len(part) // 2]) for row in _both(bench, changes, half)]
