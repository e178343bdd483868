"""The priors of a circuit's elements in every sweep. A FET's are scaled to its data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesfet.devices.small_signal.circuit import ABSENT, FET, Circuit
from bayesfet.errors import InputError
from bayesfet.measurements.two_port.sweep import Z0, TwoPort
from bayesfet.statistics.priors import Prior

type PriorOrValue = Prior | float
"""A prior, or the value at which an element is fixed."""


@dataclass(frozen=True)
class Tie:
    """In sweeps of one state, `first - second` is normal about zero."""

    state: str
    first: str
    second: str
    sd: float


@dataclass(frozen=True)
class Priors:
    circuit: Circuit
    beliefs: tuple[Mapping[str, PriorOrValue], ...]
    """For each sweep, by element. Those of shared elements are the same in all."""
    states: tuple[str, ...]
    ties: tuple[Tie, ...] = ()
    tilt: np.ndarray | None = None
    """The slope of each sweep's log prior along the shared elements, (B, P)."""

    def only(self, sweeps: Sequence[int] | np.ndarray) -> "Priors":
        beliefs = tuple(self.beliefs[sweep] for sweep in sweeps)
        states = tuple(self.states[sweep] for sweep in sweeps)
        tilt = None if self.tilt is None else self.tilt[sweeps]
        return replace(self, beliefs=beliefs, states=states, tilt=tilt)

    def changed(self, changes: Mapping[str, PriorOrValue], state: str | None = None) -> "Priors":
        """In the sweeps of one state, or in all."""
        beliefs = tuple(
            {**by_element, **changes} if state in (None, own) else by_element
            for by_element, own in zip(self.beliefs, self.states, strict=True)
        )
        return replace(self, beliefs=beliefs)

    def table(self) -> "PriorTable":
        cells = [[_cell(row[name]) for name in self.circuit.names] for row in self.beliefs]
        free, logarithmic, centre, precision, lower, upper = np.moveaxis(np.array(cells), 2, 0)
        coupling = np.zeros((*free.shape, free.shape[1]))
        for tie in self.ties:
            pair = [self.circuit.names.index(name) for name in (tie.first, tie.second)]
            tied = (np.array(self.states) == tie.state) & free[:, pair].any(axis=1)
            direction = np.subtract(*np.eye(free.shape[1])[pair]) / tie.sd
            coupling[tied] += np.outer(direction, direction)
        shared = np.array([element.shared for element in self.circuit.elements])
        tilt = np.zeros(free.shape) if self.tilt is None else self.tilt
        return PriorTable(
            shared, free > 0, logarithmic > 0, centre, precision, lower, upper, coupling, tilt
        )


@dataclass(frozen=True)
class PriorTable:
    """`Priors` as arrays of (B, P), for B sweeps and P elements."""

    shared: np.ndarray
    """(P,)."""
    free: np.ndarray
    logarithmic: np.ndarray
    centre: np.ndarray
    """For a fixed element, its value."""
    precision: np.ndarray
    """Of the normal or lognormal prior; zero for a uniform one."""
    lower: np.ndarray
    upper: np.ndarray
    coupling: np.ndarray
    """The ties' precision matrices, (B, P, P)."""
    tilt: np.ndarray


def _cell(prior: PriorOrValue) -> tuple[float, ...]:
    if not isinstance(prior, Prior):
        return (False, False, prior, 0.0, -math.inf, math.inf)
    # A flat prior ends far out, so that an element that the data leave open cannot run away.
    precision = {"uniform": 0.0, "flat": 1e-4}.get(prior.kind, 1.0) / prior.spread**2
    return (True, prior.kind == "lognormal", prior.centre, precision, prior.lower, prior.upper)


def half_normal(scale: float) -> Prior:
    return Prior("normal", 0.0, float(f"{scale:.2g}"), 0.0)


def typical_priors(circuit: Circuit, count: int) -> Priors:
    """For a user's circuit: most likely within a factor of 20 of the typical value."""
    priors = {e.name: Prior("lognormal", e.typical, 1.5, 0.0) for e in circuit.elements}
    return Priors(circuit, (priors,) * count, ("active",) * count)


@dataclass(frozen=True)
class Sizes:
    """What can be read off the admittances of some sweeps without a fit: the largest of each."""

    c_in: float
    c_feedback: float
    c_out: float
    g_in: float
    gm: float
    r_out: float
    g_out: float
    r_in: float

    @classmethod
    def of(cls, sweeps: Sequence[TwoPort]) -> "Sizes":
        return cls(*np.max([cls._read(sweep) for sweep in sweeps], axis=0).tolist())

    @staticmethod
    def _read(sweep: TwoPort) -> list[float]:
        y, omega = sweep.y, 2 * np.pi * sweep.frequency
        capacitance = np.abs(capacitances(sweep))
        first = y[: max(low_band(sweep).sum() // 3, 1)].mean(axis=0)
        top = omega >= 0.7 * omega[-1]
        r_in = abs(np.median(y[top, 0, 0].real / (np.abs(y[top, 0, 0]) ** 2 + 1e-30)))
        gm, g_out = abs(first[1, 0] - first[0, 1]), abs(first[1, 1].real) + 1e-9
        c_in, c_feedback, c_out = capacitance[0, 0], capacitance[0, 1], capacitance[1, 1]
        return [c_in, c_feedback, c_out, abs(first[0, 0].real), gm, 1 / g_out, g_out, r_in]


def low_band(sweep: TwoPort) -> np.ndarray:
    """The lowest quarter of the band, or less if the gate's phase shows the leads before that."""
    frequency, y11 = sweep.frequency, sweep.y[:, 0, 0]
    limit = frequency[0] + (frequency[-1] - frequency[0]) / 4
    if (inductive := (y11.imag < 0) & (np.abs(y11) > 0.3 * np.abs(y11).max())).any():
        limit = min(limit, frequency[inductive][0] / 3)
    return (frequency <= limit) | (np.arange(len(frequency)) < 3)


def capacitances(sweep: TwoPort) -> np.ndarray:
    """Im(Y) / ω over the low band, (2, 2)."""
    low = low_band(sweep)
    omega = 2 * np.pi * sweep.frequency[low]
    return np.tensordot(omega, sweep.y[low].imag, 1) / np.sum(omega**2)


def fet_priors(sweeps: Sequence[TwoPort]) -> Priors:
    """Half-normal priors a few times wider than the data allow, and ties in the cold states."""
    states = tuple(str(sweep.state) for sweep in sweeps)
    sizes = {
        state: Sizes.of([sweep for sweep in sweeps if sweep.state == state])
        for state in dict.fromkeys(states)
    }
    for state, size in sizes.items():
        if not min(size.c_in, size.c_feedback) > 1e-21:
            name = next(sweep.name for sweep in sweeps if sweep.state == state)
            raise InputError("the gate shows no capacitance, so this is not a FET", name)
    omega = 2 * np.pi * max(sweep.frequency[-1] for sweep in sweeps)
    c_gate = min(size.c_in for size in sizes.values())
    g_most = max(max(size.gm, size.g_out) for size in sizes.values())
    r = max(min(size.r_in for size in sizes.values()), min(0.5 / g_most, 10 * Z0))
    l = max(Z0, r) / omega
    c_drain = min([s.c_out for state, s in sizes.items() if state != "open"] or [c_gate])
    shared = {"rg": 2 * r, "rs": 2 * r, "rd": 2 * r, "lg": 2 * l, "ld": 2 * l, "ls": l / 2}
    shared |= {"cpg": c_gate / 2, "cpd": max(c_drain, c_gate / 4)}
    scales, ties = {}, []
    for state, size in sizes.items():
        c, leak = size.c_in, size.g_in + 0.01 * omega * size.c_in
        own = {"cgs": 3 * c, "cgd": 3 * c, "ggs": 3 * leak, "ggd": 3 * leak}
        if state == "active":
            own |= {"ri": 3 * r, "rj": 5 * r, "cds": max(3 * size.c_out, c / 2), "tau": 2 / omega}
            own |= {"gm": 3 * size.gm + leak, "gds": 3 * size.g_out + leak}
        elif state == "pinched":
            own |= {"ri": r / 2, "rj": r / 2, "cds": size.c_feedback / 2}
            own |= {"gds": 3 * size.g_out + leak}
            ties.append(Tie(state, "cgs", "cgd", 0.2 * size.c_feedback))
        else:
            own |= {"ri": size.r_out / 4, "rj": size.r_out / 4, "cds": c / 8, "rch": size.r_out}
            ties += [Tie(state, "cgs", "cgd", 0.05 * c), Tie(state, "ggs", "ggd", 0.2 * leak)]
        scales[state] = {name: half_normal(scale) for name, scale in (shared | own).items()}
    return Priors(FET, tuple({**ABSENT, **scales[state]} for state in states), states, tuple(ties))


def with_channel_law(priors: Priors, sweeps: Sequence[TwoPort], threshold: float) -> Priors:
    """Centre each `rch` on k / (Vgs - threshold), with k from the fall of the total resistance."""
    places = [place for place, state in enumerate(priors.states) if state == "open"]
    reach = np.array([1 / abs(sweeps[place].vgs - threshold) for place in places])
    total = np.array([Sizes.of([sweeps[place]]).r_out for place in places])
    slope = max(np.polyfit(reach, total, 1)[0], 1e-3 * total.min() / reach.max())
    beliefs = list(priors.beliefs)
    for place, rch in zip(places, slope * reach, strict=True):
        # The errors of the centres are one and the same, so together they must say no more.
        spread = 0.1 * rch * math.sqrt(len(places))
        beliefs[place] = {**beliefs[place], "rch": Prior("normal", rch, spread, 0.0)}
    return replace(priors, beliefs=tuple(beliefs))
