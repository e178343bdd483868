"""What a module asks of its simulator, answered for an operating point. No file is ever touched."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from bayesfet.compiler.graph import Node
from bayesfet.devices.veriloga.arithmetic import FUNCTIONS, Arithmetic, Value
from bayesfet.devices.veriloga.preprocessor import PHYSICAL, Place
from bayesfet.devices.veriloga.syntax import GROUND
from bayesfet.errors import InputError

POINTS = "points"
RATE = "d/dt"
"""`ddt(q)` is q times the leaf of this name, so charges are the slopes along it."""

type Branch = tuple[str, str, str]
"""Its name, if it has one, and its nodes."""

_SIMULATOR = {
    "gmin": 0.0, "gdev": 0.0, "tnom": 27.0, "scale": 1.0, "shrink": 0.0, "sourceScaleFactor": 1.0,
    "iteration": 10.0, "minr": 1e-3, "imax": 1.0,
}  # fmt: skip
"""For a `$simparam` that gives no default of its own."""
_ZERO = ("white_noise", "flicker_noise", "noise_table", "noise_table_log", "ac_stim", "$abstime",
         "$realtime", "$fopen")  # fmt: skip
_UNCHANGED_AT_DC = ("absdelay", "transition", "slew")
_MESSAGES = ("$strobe", "$display", "$write", "$warning", "$info", "$debug", "$monitor")
_STOPS = ("$finish", "$stop", "$fatal", "$error")
_IDLE = ("$fdisplay", "$fwrite", "$fstrobe", "$fmonitor", "$fdebug", "$fclose", "$fflush", "$fopen",
         "$bound_step", "$discontinuity")  # fmt: skip
_FORMAT = re.compile(r"%[-\d.]*([a-zA-Z%])")


@dataclass
class System:
    arithmetic: Arithmetic
    terminals: Sequence[str]
    temperature: Value
    """In kelvin."""
    multiplier: Value
    options: Mapping[str, float]
    """Those of the library, which `$simparam` sees."""
    flows: dict[Node, tuple[str, Branch, Place]] = field(default_factory=dict)
    """The leaves that stand for the flows which were asked for."""
    rates: dict[Node, Place] = field(default_factory=dict)
    """Each `ddt`."""
    said: str = ""
    """The model's last message."""

    def potential(self, node: str) -> Node:
        graph = self.arithmetic.graph
        return graph.constant(0) if node == GROUND else graph.argument(f"V({node})", POINTS)

    def probe(self, place: Place, kind: str, branch: Branch, sign: float) -> Value:
        if kind == "potential":
            high, low = branch[1:] if sign > 0 else branch[:0:-1]
            return self.arithmetic.apply("-", self.potential(high), self.potential(low))
        leaf = self.arithmetic.graph.argument(f"{kind}{branch}", POINTS)
        self.flows.setdefault(leaf, (kind, branch, place))
        return sign * leaf

    def call(self, place: Place, name: str, args: list[Value]) -> Value:
        arithmetic, graph = self.arithmetic, self.arithmetic.graph
        match name, args:
            case _ if (plain := name.removeprefix("$")) in FUNCTIONS:
                if len(args) != (count := FUNCTIONS[plain][0].nin):
                    raise InputError(f"{name} takes {count} argument(s), not {len(args)}", *place)
                return arithmetic.apply(plain, *args)
            case _ if name in _ZERO:
                return 0.0
            case _, [value, *_] if name in _UNCHANGED_AT_DC:
                return value
            case "ddt", [charge, *_]:
                rate = arithmetic.node(arithmetic.apply("*", graph.argument(RATE, POINTS), charge))
                if not rate.equals(0):
                    self.rates[rate] = place
                return rate
            case "idt", [_, start, *_]:
                return start
            case "ddx", [value, Node(op="argument") as along]:
                # Most are only printed, so they are worked out once it is known which matter.
                return graph.node("ddx", (arithmetic.node(value), along), None, POINTS)
            case "ddx", [_, _]:
                return graph.node("unsupported", (), ("ddx along a difference", place), POINTS)
            case "$temperature", []:
                return self.temperature
            case "$vt", [] | [_]:
                kelvin = args[0] if args else self.temperature
                return arithmetic.apply("*", PHYSICAL["K"] / PHYSICAL["Q"], kelvin)
            case "$mfactor", []:
                return self.multiplier
            case "analysis", _:
                return float(any(kind in ("dc", "static") for kind in args))
            case "$simparam", [str(key), *default] if default or key in _SIMULATOR:
                return self.options.get(key, default[0] if default else _SIMULATOR[key])
        about = f'("{args[0]}")' if args and isinstance(args[0], str) else ""
        about = " without an initial value" if name == "idt" else about
        raise InputError(f"{name}{about} is not declared, or not supported", *place)

    def stops(self, place: Place, name: str, args: Callable[[], list[Value]]) -> bool:
        """Run a system task, and say whether it ends the simulation."""
        if name not in (*_MESSAGES, *_STOPS, *_IDLE):
            raise InputError(f"{name} is not supported", *place)
        values = [] if name in _IDLE else args()
        if texts := [k for k, value in enumerate(values) if isinstance(value, str)]:
            rest = iter(values[texts[0] + 1 :])

            def shown(match: re.Match[str]) -> str:
                if match[1] in "mM%":
                    return "%" * (match[1] == "%")
                value = next(rest, None)
                return (
                    f"{value:g}"
                    if isinstance(value, float)
                    else value
                    if isinstance(value, str)
                    else "…"
                )

            self.said = " ".join(_FORMAT.sub(shown, values[texts[0]]).replace("\\n", " ").split())
        return name in _STOPS
