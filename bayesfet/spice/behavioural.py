"""A device model as an ngspice subcircuit of behavioural sources, printed from its graph.

Written out in full, the current would take millions of operations, so a few steps become internal
nodes. Newton's method starts every node at 0 V and extrapolates it linearly, which needs care:

- A node holds its step's distance from the value in a conducting device, so that the search starts
  from a sound state.
- No function can be led out of its domain by an extrapolated node.
"""

from collections import Counter
from collections.abc import Collection

from bayesfet.compiler.graph import Node
from bayesfet.devices.model import DeviceModel
from bayesfet.spice.assignments import (
    equations_of,
    in_sequence,
    operands,
    steps_of,
    substituted,
    unused,
)
from bayesfet.spice.cards import Card, as_file
from bayesfet.spice.equation_cache import cached_text
from bayesfet.spice.text import Form, Printer, comment, continued, number

_VARIABLES = {f"v{pin}": f"v({pin})" for pin in "dgsb"} | {"temp": "temper"}
_PLAIN = {name: f"{name}({{0}})" for name in ("abs", "sqrt", "exp", "sin", "cos")}
_FOR_NUMBERS = _PLAIN | {"log": "ln({0})", "log1p": "ln(1 + ({0}))", "expm1": "(exp({0}) - 1)"}
_FOR_SOURCES = _PLAIN | {
    "max": "max({0}, {1})",
    "min": "min({0}, {1})",
    "square": "pow({0}, 2)",
    "sqrt": "sqrt(abs({0}) + 1e-60)",
    "exp": "exp(min({0}, 80))",
    "log": "ln(abs({0}) + 1e-60)",
    "log1p": "ln(abs(1 + ({0})) + 1e-60)",
    "expm1": "(exp(min({0}, 80)) - 1)",
}
_REPEATED = 100
"""Operations that may be repeated to spare a node. Fewer nodes converge better but run slower."""
_NODES = (*"dgsb", "gnd", "vg", "vd", "drain_ua", "settled_1", "settled_2")
_SETTLING = [
    "* These two turn so fast with the current that it settles far more closely than reltol.",
    "bsettled_1 settled_1 0 v = 2 + sin(300 * asinh(1e3 * v(drain_ua)))",
    "bsettled_2 settled_2 0 v = 2 + cos(300 * asinh(1e3 * v(drain_ua)))",
]
_OTHER_SOURCES = {"ib": "b_bulk b s i ="}


def subcircuit(card: Card, name: str) -> list[str]:
    """With the terminals d g s b, and the parameters w, l, m, type and those of the card."""
    values = {"w": card.w, "l": card.l, "m": 1, "type": card.sign}
    values |= {"start_bias": round(0.6 * card.supply, 3)}
    values |= {name: value for name, value in card.values.items() if name not in card.off}
    defaults = [f"{name}={number(value)}" for name, value in values.items()]
    body = cached_text(_body, card.model, card.off)
    return [*continued(f".subckt {name} d g s b", defaults), body, f".ends {name}"]


def behavioural_card(card: Card) -> str:
    use = (
        "The DC currents as a subcircuit for any ngspice; it has no charges. Use it as "
        f"X1 d g s b {card.name} w={card.w:g} l={card.l:g}"
    )
    return as_file([*comment("*", *card.heading, use), *subcircuit(card, card.name)])


def _body(model: DeviceModel, off: frozenset[str]) -> str:
    equations = equations_of(model, off, open_switches=False)
    currents = {n: v for n, v in equations.outputs.items() if n[0] == "i" and not v.equals(0)}
    graph, nodes = currents["id"].graph, in_sequence(currents.values())
    biased = _depending(nodes, [name for name in _VARIABLES if name != "temp"])
    moving = _depending(nodes, _VARIABLES)
    forms = _forms(nodes)
    internal = _internal_nodes(forms, [*currents.values()], moving, biased)
    nets = steps_of(equations, currents, _NODES, internal)

    on, zero = graph.data("sign") * graph.argument("start_bias"), graph.constant(0)
    start = {"vg": on, "vd": on, "vs": zero, "vb": zero, "temp": graph.constant(27)}
    replaced = {graph.data(name): value for name, value in start.items()}
    sources = {graph.data(name): name for name in ("vg", "vd")} | {n.node: n.name for n in nets}
    at_start = {node: substituted(node, replaced) for node in sources}
    fixed = [arg for n in nodes if n in moving for arg in operands(n) if arg not in moving]
    labels, lines = _parameters([*fixed, *currents.values(), *at_start.values()], moving, model)

    names = {node: f"{{{label}}}" for node, label in labels.items()}
    names |= {graph.data(name): text for name, text in _VARIABLES.items()}
    printer = Printer(_FOR_SOURCES, names, forms)
    for node, name in sources.items():
        offset = printer(at_start[node], 3)
        words = f"({printer.definition(node)}) - {offset}".split()
        lines += continued(f"b{name} {name} 0 v =", words)
        names[node] = f"(v({name}) + {offset})"
    words = f"1e6 * ({printer(currents['id'])})".split()
    lines += [*continued("bdrain_ua drain_ua 0 v =", words), "gdrain d s drain_ua 0 1e-6"]
    for name in currents.keys() & _OTHER_SOURCES.keys():
        lines += continued(_OTHER_SOURCES[name], printer(currents[name]).split())
    return "\n".join([*lines, *_SETTLING])


def _depending(nodes: list[Node], inputs: Collection[str]) -> set[Node]:
    found = {node for node in nodes if node.op == "data" and node.detail in inputs}
    for node in nodes:
        if not found.isdisjoint(operands(node)):
            found.add(node)
    return found


def _parameters(
    wanted: list[Node], moving: set[Node], model: DeviceModel
) -> tuple[dict[Node, str], list[str]]:
    """Names and `.param` lines for what does not change during a simulation."""
    wanted = [node for node in wanted if node not in moving]
    nodes = in_sequence(wanted)
    uses = Counter([*wanted, *wanted, *(arg for node in nodes for arg in operands(node))])
    labels = {n: n.detail for n in nodes if n.op in ("argument", "data")}
    labels |= {n: "type" for n in labels if n.op == "data" and n.detail == "sign"}
    printer = Printer(_FOR_NUMBERS, labels)
    lines: list[str] = []
    for node in nodes:
        if node.args and uses[node] > 1:
            labels[node] = unused(f"const{len(lines)}", model.names)
            lines.append(f".param {labels[node]}={{{printer.definition(node)}}}")
    return labels, lines


def _forms(nodes: list[Node]) -> dict[Node, Form]:
    """Ways to write a node that repeat less, since ngspice shares no part of an expression."""
    forms: dict[Node, Form] = {}
    for node in nodes:
        op, args = node.op, operands(node)
        if op == "mul" and args[0] is args[1]:
            op, args = "square", args[:1]
        elif op == "select" and args[0].op == "lt" and {*args[1:]} == {*args[0].args}:
            op, args = "min" if args[1:] == args[0].args else "max", args[0].args
        forms[node] = op, args
    return forms


def _internal_nodes(
    forms: dict[Node, Form], roots: Collection[Node], moving: set[Node], biased: set[Node]
) -> set[Node]:
    """The steps that would cost too much to repeat. Those of temperature alone do no harm."""
    uses = Counter(roots)
    for node, (_, args) in reversed(forms.items()):
        uses.update(args if uses[node] else ())
    sizes: dict[Node, int] = {}
    chosen = set()
    for node, (_, args) in forms.items():
        sizes[node] = 1 + sum(sizes[arg] for arg in args) if node in moving and args else 0
        if sizes[node] * (uses[node] - 1) > (_REPEATED if node in biased else 20):
            chosen.add(node)
            sizes[node] = 0
    return chosen
