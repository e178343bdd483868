"""A device model as a Verilog-A module, printed from the graph that is fitted."""

import re
from itertools import groupby

from bayesfet.devices.model import DeviceModel
from bayesfet.devices.reserved import KEYWORDS
from bayesfet.spice.assignments import Guard, equations_of, in_sequence, steps_of, unused
from bayesfet.spice.cards import Card, module_name
from bayesfet.spice.equation_cache import cached_text
from bayesfet.spice.text import Printer, comment, continued, number, plain

_FUNCTIONS = {name: f"{name}({{0}})" for name in ("abs", "sqrt", "exp", "sin", "cos")} | {
    "log": "ln({0})",
    "log1p": "ln_1_plus({0})",
    "expm1": "exp_minus_1({0})",
}
_HELPERS = {
    "log1p": ("ln_1_plus", "x * (1.0 - x * (0.5 - x / 3.0)) : ln(1.0 + x)"),
    "expm1": ("exp_minus_1", "x * (1.0 + x * (0.5 + x / 6.0)) : exp(x) - 1.0"),
}
_CONTRIBUTIONS = {
    "id": ("d", "{}"), "ib": ("b", "{}"), "qg": ("g", "ddt({})"), "qd": ("d", "ddt({})"),
    "qs": ("s", "ddt({})"),
}  # fmt: skip


def verilog_a(card: Card) -> str:
    """The module, with the card's values as the defaults of its parameters."""
    model = card.model
    terminals = ", ".join(_terminals(model).values())
    behaviour = cached_text(_behaviour, model, card.off)
    idle = card.off - set(re.findall(r"\w+", behaviour))
    lines = [
        *comment("//", *card.heading, "Generated from the equations that were fitted."),
        "",
        '`include "disciplines.vams"',
        "",
        f"module {module_name(model)}({terminals});",
        f"    inout {terminals};",
        f"    electrical {terminals};",
        "",
        _declared("w", card.w, "m", "drawn width of one unit", True, " from (0:inf)"),
        _declared("l", card.l, "m", "drawn length", True, " from (0:inf)"),
        "    // Define SIMULATOR_OWNS_M if the simulator keeps the name m for its own multiplier.",
        "`ifdef SIMULATOR_OWNS_M",
        "    localparam real m = 1.0;",
        "`else",
        _declared("m", 1.0, "", "units in parallel", True, " from (0:inf)"),
        "`endif",
        '    (* desc = "1 for n-channel, -1 for p-channel" *)',
        f"    parameter integer type = {card.sign} from [-1:1] exclude 0;",
        "",
        *(
            _declared(p.name, card.values[p.name], p.unit, p.meaning, not p.on_card)
            for p in model.parameters
            if p.on_card or p.name not in idle
        ),
        "",
        behaviour,
        "endmodule",
    ]
    return "\n".join(lines) + "\n"


def _terminals(model: DeviceModel) -> dict[str, str]:
    return {name: unused(name, model.names) for name in "dgsb"}


def _declared(
    name: str, value: float, unit: str, meaning: str, instance: bool, limits: str = ""
) -> str:
    attributes = [f'desc = "{plain(meaning)}"']
    attributes += [f'units = "{plain(unit)}"'] if unit not in ("", "1") else []
    attributes += ['type = "instance"'] if instance else []
    return (
        f"    (* {', '.join(attributes)} *)\n    parameter real {name} = {number(value)}{limits};"
    )


def _behaviour(model: DeviceModel, off: frozenset[str]) -> str:
    """All that follows the parameters."""
    equations, pins = equations_of(model, off, open_switches=True), _terminals(model)
    outputs = {name: node for name, node in equations.outputs.items() if not node.equals(0)}
    taken = {*KEYWORDS, *model.names, *pins.values(), "w", "l", "m", "type", "temp", "sign"}
    steps = steps_of(equations, outputs, taken | {name for name, _ in _HELPERS.values()})
    nodes = in_sequence(outputs.values())
    inputs = {f"v{name}": f"V({pin})" for name, pin in pins.items()} | {"sign": "sign"}
    names = {n: n.detail for n in nodes if n.op == "argument"}
    names |= {n: inputs.get(n.detail, n.detail) for n in nodes if n.op == "data"}
    printer = Printer(_FUNCTIONS, names | {step.node: step.name for step in steps})

    lines = []
    for op, (name, forms) in _HELPERS.items():
        if any(node.op == op for node in nodes):
            lines += [f"    analog function real {name};", "        input x;", "        real x;"]
            lines += [f"        {name} = (abs(x) < 1e-4) ? {forms};", "    endfunction", ""]
    variables = ", ".join(["sign", "temp", *(step.name for step in steps)]) + ";"
    lines += [*continued("    real", variables.split(), " " * 8), "", "    analog begin"]
    for name, zero in equations.frozen.items():
        wrong = f"{name} {'!=' if zero else '=='} 0.0"
        lines.append(f'        if ({wrong}) $fatal(1, "{name} is not exported in that form");')
    lines += ["        sign = type;", "        temp = $temperature - 273.15;"]
    for guard, run in groupby(steps, lambda step: step.guard):
        indent = " " * (12 if guard else 8)
        block: list[str] = []
        for step in run:
            if step.comment:
                (block if block else lines).extend(["", *comment(" " * 8 + "//", step.comment)])
            words = f"{printer.definition(step.node)};".split()
            block += continued(f"{indent}{step.name} =", words, indent + "   ")
        lines += (
            [f"        if ({_condition(guard)}) begin", *block, "        end"] if guard else block
        )
    lines.append("")
    for name, node in outputs.items():
        pin, form = _CONTRIBUTIONS[name]
        back = pins["s" if name.startswith("i") else "b"]
        lines.append(f"        I({pins[pin]}, {back}) <+ {form.format(printer(node))};")
    return "\n".join([*lines, "    end"])


def _condition(guard: Guard) -> str:
    return " && ".join(f"{name} {'==' if off else '!='} 0.0" for name, off in sorted(guard))
