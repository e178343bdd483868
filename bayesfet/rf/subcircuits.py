"""The FET's equivalent circuit as SPICE subcircuits, of elements that every simulator has."""

from collections.abc import Mapping, Sequence

from bayesfet.measurements.two_port.sweep import TwoPort
from bayesfet.version import __version__

_SMALLEST_RESISTOR = 1e-3
"""ngspice raises a smaller resistor to this."""


def subcircuit_name(number: int) -> str:
    return f"bias_{number:03d}"


def library(sweeps: Sequence[TwoPort], values: Sequence[Mapping[str, float]]) -> str:
    lines = [
        f"* Small-signal circuits by bayesfet {__version__}, one for each bias.",
        "* Pins: gate, drain, source. Use: x1 g d 0 bias_001",
    ]
    for number, (sweep, elements) in enumerate(zip(sweeps, values, strict=True), 1):
        lines += ["", f"* {sweep.state}, Vgs = {sweep.vgs:g} V, Vds = {sweep.vds:g} V"]
        lines += subcircuit(subcircuit_name(number), elements)
    return "\n".join([*lines, ""])


def subcircuit(name: str, e: Mapping[str, float]) -> list[str]:
    """Nodes gi, di and si are the intrinsic terminals, and c is the top of cgs."""
    lines = [f".subckt {name} g d s", f"cpg g s {e['cpg']:.10g}", f"cpd d s {e['cpd']:.10g}"]
    for pin in "gds":
        lines.append(f"l{pin} {pin} {pin}1 {e[f'l{pin}']:.10g}")
        lines += _resistor(f"r{pin}", f"{pin}1", f"{pin}i", e[f"r{pin}"])
    lines += [*_resistor("ri", "gi", "c", e["ri"]), f"cgs c si {e['cgs']:.10g}"]
    lines += [*_resistor("rj", "gi", "j", e["rj"]), f"cgd j di {e['cgd']:.10g}"]
    lines += [f"cds di si {e['cds']:.10g}", f"gds di si di si {e['gds'] + 1 / e['rch']:.10g}"]
    for leak, nodes in (("ggs", "gi si"), ("ggd", "gi di")):
        lines += [f"{leak} {nodes} {nodes} {e[leak]:.10g}"] if e[leak] else []
    if e["gm"] and e["tau"] > 0:
        # A matched line delays the voltage across cgs by tau.
        lines += ["etau t1 s c si 1", f"ttau t1 s t2 s z0=1 td={e['tau']:.10g}", "rtau t2 s 1"]
        lines.append(f"gm di si t2 s {e['gm']:.10g}")
    elif e["gm"]:
        lines += [f"* tau = {e['tau']:.4g} s is left out: no line can advance"] if e["tau"] else []
        lines.append(f"gm di si c si {e['gm']:.10g}")
    return [*lines, f".ends {name}"]


def _resistor(name: str, first: str, second: str, ohms: float) -> list[str]:
    if ohms >= _SMALLEST_RESISTOR:
        return [f"{name} {first} {second} {ohms:.10g}"]
    return [f"v{name} {first} n{name} 0", f"h{name} n{name} {second} v{name} {ohms:.10g}"]
