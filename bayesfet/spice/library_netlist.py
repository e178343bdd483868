"""A library's device at one size, and netlists that hold many changed copies of it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bayesfet.errors import InputError
from bayesfet.spice import ngspice
from bayesfet.spice.library_device import Device
from bayesfet.spice.library_edit import Change

# Derivatives are taken from terminal currents, so these must be far better than ngspice's default.
ACCURATE = ".option reltol=1e-7 abstol=1e-14 vntol=1e-9"


@dataclass(frozen=True, eq=False)
class Transistor:
    """A device at a size that ngspice has accepted."""

    device: Device
    w: float
    l: float
    unit: float
    """Metres per unit of the `w` and `l` that an instance is given."""
    values: dict[str, float]
    """The model parameters that were asked for, as ngspice evaluated them for this size."""

    @property
    def sign(self) -> int:
        """+1 for an n-channel device, -1 for a p-channel one."""
        return 1 if (self.device.polarity == "n") != self.device.is_mirror else -1

    def mirrored(self) -> "Transistor":
        return replace(self, device=self.device.mirrored())


class Netlist:
    """Collects instances from one corner, and defines each variant of a device once."""

    def __init__(self, temp: float):
        self._lines = [f".option temp={temp:.10g}"]
        self._shared: set[tuple[int, str]] = set()
        self._suffixes: dict[tuple[Device, tuple[Change, ...]], str] = {}

    def add(self, *lines: str) -> None:
        self._lines += lines

    def transistor(
        self, transistor: Transistor, nodes: Sequence[str], changes: Sequence[Change] = ()
    ) -> None:
        """Add an instance between the drain, gate, source and bulk `nodes`."""
        device, key = transistor.device, (transistor.device, tuple(changes))
        if key not in self._suffixes:
            self._suffixes[key] = f"_v{len(self._suffixes)}x"
            self._shared.update(device.shared)
            self._lines.append(device.definition(self._suffixes[key], changes))
        count = device.pins or 4
        # Pins after the fourth are wells and substrate.
        pins = [*nodes, *[nodes[3]] * (count - 4)][:count]
        size = f"w={transistor.w / transistor.unit:.10g} l={transistor.l / transistor.unit:.10g}"
        label = f"{'x' if device.pins else 'm'}{len(self._lines)}"
        self._lines.append(f"{label} {' '.join(pins)} {device.name}{self._suffixes[key]} {size}")

    def __str__(self) -> str:
        return "\n".join([*(line for _, line in sorted(self._shared)), *self._lines])


def plain_cause(log: str) -> str:
    """ngspice's complaint, with the names that the user's card has."""
    return re.sub(r"_v\d+x\b", "", ngspice.cause_of(log))


def sized(device: Device, w: float, l: float, ask: Sequence[str] = ()) -> Transistor:
    """Check that ngspice can simulate this size, find its bin, and read the parameters `ask`."""
    near = device.bins_near(w, l)
    size = f"W = {w * 1e6:g} µm, L = {l * 1e6:g} µm"
    cause = None
    # A subcircuit may take micrometres and convert them, or alter the size before it is binned.
    units = (device.scale, device.scale * 1e-6) if device.pins else (device.scale,)
    for part in dict.fromkeys([near, device] if device.pins else [near]):
        for unit in units if part.models else ():
            try:
                return _probe(Transistor(part, w, l, unit, {}), ask)
            except ngspice.SimulatorError as error:
                if not error.log:
                    raise
                cause = cause or error.cause
        if cause and "modelname" not in cause:
            break
    if not near.models and (span := device.size_range()):
        low_w, high_w, low_l, high_l = (1e6 * span[k] for k in ("wmin", "wmax", "lmin", "lmax"))
        covered = f"W = {low_w:g} to {high_w:g} µm and L = {low_l:g} to {high_l:g} µm"
        raise InputError(f"{device.name} has no bin for {size}; its bins lie within {covered}")
    if cause and "modelname" in cause:
        level = device.models[0].values.get("level", "1")
        cause += f". Does this ngspice have MOS level {level}?"
    raise ngspice.SimulatorError(f"ngspice cannot simulate {device.name} at {size}: {cause}")


def _probe(transistor: Transistor, ask: Sequence[str]) -> Transistor:
    netlist = Netlist(27.0)
    netlist.add(f"vd d 0 {0.5 * transistor.sign}")
    netlist.transistor(transistor, ["d", "d", "0", "0"])
    names = [ngspice.checked_name(name, "parameter") for name in ("wmin", "lmin", *ask)]
    [done], log = ngspice.attempt(
        str(netlist), [f"op\nshow m : l\nshowmod m : {' '.join(dict.fromkeys(names))}"]
    )
    if done is None:
        raise ngspice.SimulatorError(plain_cause(log), log)
    shown: dict[str, list[float]] = {}
    for name, numbers in re.findall(r"^ +(\w+)((?: +-?\d[\d.e+-]*)+) *$", log, re.MULTILINE):
        shown.setdefault(name, []).extend(float(number) for number in numbers.split())
    lengths = shown.get("l", [])
    if not any(0.3 < length / transistor.l < 3 for length in lengths):
        cause = "the subcircuit does not pass its parameters w and l on to a transistor"
        raise ngspice.SimulatorError(cause, log)
    device = transistor.device
    if len(lengths) == 1 and "wmin" in shown and "lmin" in shown:
        device = device.bin_from(shown["wmin"][0], shown["lmin"][0])
    return replace(transistor, device=device, values={n: shown[n][0] for n in ask if n in shown})
