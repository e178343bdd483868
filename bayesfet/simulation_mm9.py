"""Simulated L- and W-arrays of an invented process, for MOS Model 9's tests, study and notebook."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesfet.simulation import simulate, sweeps

# fmt: off
CARD = {
    "ler": 1.5e-6, "wer": 1e-5, "tr": 25.0, "lvar": -1.5e-7, "wvar": -1e-7, "phibr": 0.65,
    "vtor": 0.82, "stvto": -1.5e-3, "slvto": 9e-8, "sl2vto": -6e-14, "swvto": 7e-8,
    "kor": 0.72, "slko": -8e-8, "swko": 6e-8, "kr": 0.35, "slk": -1.2e-7, "swk": 1e-7,
    "vsbxr": 1.1, "slvsbx": 1e-7, "swvsbx": -2e-7, "betsq": 1.1e-4, "etabet": 1.8,
    "the1r": 0.16, "stthe1r": -3e-4, "slthe1r": 1.1e-7, "stlthe1": -1e-10, "swthe1": -4e-8,
    "the2r": 0.08, "stthe2r": -1e-4, "slthe2r": -4e-8, "stlthe2": 0.0, "swthe2": 3e-8,
    "the3r": 0.15, "stthe3r": -4e-4, "slthe3r": 1.9e-7, "stlthe3": -5e-10, "swthe3": 1e-8,
    "gam1r": 0.07, "slgam1": 8e-8, "swgam1": -5e-9, "etadsr": 0.6,
    "alpr": 0.015, "etaalp": 1.0, "slalp": 1.2e-8, "swalp": 2e-9, "vpr": 0.45,
    "gamoor": 0.009, "slgamoo": 1.4e-14, "etagamr": 1.6, "mor": 0.42, "stmo": 2e-4, "slmo": 1e-4,
    "etamr": 1.4, "zet1r": 1.1, "etazet": 0.5, "slzet1": -4e-4, "vsbtr": 2.0, "slvsbt": -6e-7,
    "a1r": 9.0, "sta1": -0.01, "sla1": 2e-6, "swa1": 2e-6, "a2r": 30.0, "sla2": -1.5e-6,
    "swa2": 1e-6, "a3r": 0.75, "sla3": -2e-7, "swa3": 3e-8,
}
# fmt: on
CHOSEN = {name: CARD[name] for name in ("ler", "wer", "tr", "etaalp", "etazet")}
"""What is chosen and not fitted: fix these to compare a fit with `CARD`."""
DEPARTURES = {"dvto": 0.01, "dbet": 0.02, "dthe1": 0.005, "dko": 0.01, "dmo": 0.01}
"""Standard deviations by which sizes might depart from the rules."""
SIZES = ((10, 10), (10, 5), (10, 2.5), (10, 1.6), (10, 1.2), (10, 1), (4, 10), (2, 10), (1.2, 10))
"""W and L in µm."""


def arrays(
    sizes: Sequence[tuple[float, float]] = SIZES,
    temperatures: Sequence[float] = (25, -20, 100),
    card: Mapping[str, float] = CARD,
    departures: Mapping[str, float] | None = None,
    supply: float = 5.0,
    points: int = 41,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulated drain and substrate currents, with 0.5 % and 2 % of noise over a floor of 1 pA.

    Parameters
    ----------
    sizes : list of (W, L)
        In µm.
    temperatures : list of float
    card : dict
    departures : dict, optional
        Standard deviations, such as `{"dvto": 0.01}`, with which each size gets its own.
    supply : float
        A negative one makes them PMOS.
    points, seed : int

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> from bayesfet.simulation_mm9 import arrays
    >>> arrays([(10, 10), (10, 1)], [25], points=11)["device"].unique().tolist()
    ['simulated 10/10', 'simulated 10/1']
    """
    rng = np.random.default_rng(seed)
    sweep = sweeps(supply, points)
    # A fourth body bias, between the lowest two, shows where one body factor gives way.
    between = sweep[(sweep["curve"] == 0) | (sweep["curve"] == 3)]
    sweep = pd.concat([sweep, between.assign(vb=-0.15 * supply, curve=between["curve"] + 10)])
    parts = [
        sweep.assign(w=w * 1e-6, l=l * 1e-6, temp=float(temp), device=f"simulated {w:g}/{l:g}")
        for w, l in sizes
        for temp in temperatures
    ]
    table = pd.concat(parts, ignore_index=True)
    size = pd.factorize(table["device"])[0]
    own = {n: sd * rng.standard_normal(len(sizes))[size] for n, sd in (departures or {}).items()}
    for quantity, noise in (("id", 0.005), ("ib", 0.02)):
        table = simulate(
            table, {**card, **own}, "mm9", floor=1e-12, relative=noise, seed=rng, quantity=quantity
        )
    return table
