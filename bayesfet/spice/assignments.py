"""A device model's graph as a list of named assignments, for printing in any language.

The names and comments are those of the Python function: they are read from its frames as it runs.
"""

import linecache
import re
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from types import FrameType
from typing import Any

import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayesfet.compiler.graph import Graph, Node, ordered
from bayesfet.compiler.lowering import lower
from bayesfet.devices.model import Bias, DeviceModel, is_off

OUTPUTS = ("id", "ib", "qg", "qd", "qs")
_LIBRARIES = ("pytensor", "numpy", "scipy", "bayesfet.compiler")
_MOST_SWITCHES = 5
"""Every combination of the switches that stay open is traced."""

type Guard = frozenset[tuple[str, bool]]
"""When a step is needed: switches, each with whether it is off."""


@dataclass
class Equations:
    """Leaves are `argument`s, which are parameters, and `data`, the fields of `Bias`."""

    outputs: dict[str, Node]
    named: dict[str, Node]
    """In the order of the source."""
    comments: dict[str, str]
    """By the name of the step that follows."""
    frozen: dict[str, bool] = field(default_factory=dict)
    """Switches for which only one form was traced, and whether that is the off form."""


@dataclass(frozen=True)
class Step:
    name: str
    node: Node
    guard: Guard
    comment: str


def equations_of(model: DeviceModel, off: frozenset[str], open_switches: bool) -> Equations:
    """With `open_switches`, one graph holds both forms of each, chosen by the parameter's value."""
    graph = Graph(reciprocals=False)

    def explore(decided: Mapping[str, bool], depth: int) -> Equations:
        traced, tested = _trace(graph, model, {name for name, zero in decided.items() if zero})
        # A switch that is on no card serves only the fit, so it stays off.
        if closed := [name for name in tested if name in off and not model[name].on_card]:
            return explore({**decided, **dict.fromkeys(closed, True)}, depth)
        return branch(traced, tested, decided, depth)

    def branch(
        traced: Equations, tested: list[str], decided: Mapping[str, bool], depth: int
    ) -> Equations:
        undecided = [name for name in tested if name not in decided]
        if not undecided:
            return traced
        if depth == _MOST_SWITCHES:
            frozen = {name: name in off for name in undecided}
            traced = explore({**decided, **frozen}, depth)
            traced.frozen |= frozen
            return traced
        name = undecided[0]
        on = branch(traced, tested, {**decided, name: False}, depth + 1)
        test = graph.apply("eq", graph.argument(name), 0)
        return _merged(test, explore({**decided, name: True}, depth + 1), on)

    if open_switches:
        return explore({}, 0)
    return _trace(graph, model, off)[0]


class _Watcher:
    """A trace function that notes the local variables of a model's own functions."""

    def __init__(self) -> None:
        self.tested: list[str] = []
        self.calls: Counter[Any] = Counter()
        self.values: dict[tuple[Any, str], Any] = {}
        self.numbers: dict[tuple[Any, str], float] = {}
        self.comments: dict[tuple[Any, str], str] = {}
        self.frames: list[FrameType] = []
        self.pending: dict[Any, str] = {}

    def __call__(self, frame: FrameType, event: str, _: Any) -> Callable[..., Any] | None:
        if self.frames and frame.f_back is not self.frames[-1]:
            return None
        if frame.f_code is is_off.__code__:
            self.tested.append(getattr(frame.f_locals["value"], "name", None) or "")
            return None
        if frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
            return None
        self.frames.append(frame)
        self.calls[frame.f_code] += 1
        return self._within

    def _within(self, frame: FrameType, event: str, _: Any) -> Callable[..., Any]:
        code = frame.f_code
        for name, value in frame.f_locals.items():
            if isinstance(value, float):
                self.numbers[code, name] = value
            for label, item in value.items() if isinstance(value, dict) else [(name, value)]:
                if getattr(item, "owner", None) is not None and getattr(item, "ndim", 1) == 0:
                    if (code, label) not in self.values and code in self.pending:
                        self.comments[code, label] = self.pending.pop(code)
                    self.values[code, label] = item
        if event == "return":
            self.frames.pop()
        elif event == "line":
            above: list[str] = []
            number = frame.f_lineno - 1
            while (line := linecache.getline(code.co_filename, number).strip()).startswith("#"):
                above.insert(0, line.lstrip("# "))
                number -= 1
            if above:
                self.pending[code] = " ".join(above)
        return self._within


def _trace(graph: Graph, model: DeviceModel, off: Collection[str]) -> tuple[Equations, list[str]]:
    """The equations in one form, and the switches that they tested and found on."""
    parameters = {name: pt.dscalar(name) for name in model.names if name not in off}
    symbols = {entry.name: pt.dscalar(entry.name) for entry in fields(Bias)}
    values, bias = {**dict.fromkeys(off, 0.0), **parameters}, Bias(**symbols)
    watcher, earlier = _Watcher(), sys.gettrace()
    sys.settrace(watcher)
    try:
        results = model.equations(values, bias)
    finally:
        sys.settrace(earlier)
    outputs = {name: pt.as_tensor(results[name]) for name in OUTPUTS if name in results}

    # A function that is called many times has no one value for a name.
    labels: dict[Any, str] = {}
    comments: dict[str, str] = {}
    for (code, name), variable in watcher.values.items():
        if watcher.calls[code] == 1 and variable not in labels:
            plain = re.sub(r"[^a-z0-9_]", "", str(name).lower()).lstrip("0123456789_") or "step"
            labels[variable] = unused(plain, set(labels.values()))
            if (code, name) in watcher.comments:
                comments[labels[variable]] = watcher.comments[code, name]
    inputs = {symbol: graph.argument(name) for name, symbol in parameters.items()}
    inputs |= {symbol: graph.data(name) for name, symbol in symbols.items()}
    needed = set(ancestors(outputs.values()))
    labels = {variable: label for variable, label in labels.items() if variable in needed}
    nodes = lower(graph, inputs, [*outputs.values(), *labels])
    named = dict(zip(labels.values(), nodes[len(outputs) :], strict=True))
    for (code, name), value in watcher.numbers.items():
        if watcher.calls[code] == 1:
            named.setdefault(name, graph.constant(value))
    tested = [name for name in watcher.tested if name in parameters and model[name].switch]
    return Equations(dict(zip(outputs, nodes, strict=False)), named, comments), tested


def _merged(test: Node, off: Equations, on: Equations) -> Equations:
    """One graph for two forms. They part at the first named step that differs, and join after."""
    graph = test.graph
    replaced: tuple[dict[Node, Node], dict[Node, Node]] = ({}, {})
    when_off = {test: graph.constant(1)}

    def rebuilt(node: Node, side: int) -> Node:
        return substituted(node, replaced[side])

    def joined(off_form: Node, on_form: Node) -> Node:
        a, b = rebuilt(off_form, 0), rebuilt(on_form, 1)
        # The on form serves for both if earlier steps already reduce it to the off form.
        direct = test.args[0] in ordered([b], lambda node: test not in node.args)
        if not direct and substituted(a, when_off) is substituted(b, when_off):
            return b
        return graph.select(test, a, b)

    named = {}
    for name in sorted(on.named.keys() & off.named.keys(), key=lambda n: (on.named[n].number, n)):
        named[name] = joined(off.named[name], on.named[name])
        for side, form in enumerate((off, on)):
            if form.named[name].args:
                replaced[side][form.named[name]] = named[name]
    zero = graph.constant(0)
    outputs = {
        name: joined(off.outputs.get(name, zero), on.outputs.get(name, zero))
        for name in {**on.outputs, **off.outputs}
    }
    in_order = {name: named.get(name) or rebuilt(node, 1) for name, node in on.named.items()}
    in_order |= {name: rebuilt(node, 0) for name, node in off.named.items() if name not in on.named}
    return Equations(outputs, in_order, on.comments, off.frozen | on.frozen)


def substituted(node: Node, done: dict[Node, Node]) -> Node:
    """The node with the replacements in `done`, to which all that is rebuilt is added."""
    for part in ordered([node], lambda n: n not in done):
        if part not in done:
            args = [done[arg] for arg in part.args]
            done[part] = node.graph.apply(part.op, *args, detail=part.detail) if args else part
    return done[node]


def unused(name: str, taken: Collection[str]) -> str:
    """The name, or else the first of name_1, name_2, ... that is free."""
    number, candidate = 0, name
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def operands(node: Node) -> tuple[Node, ...]:
    """The arguments that a value is computed from. A simulator takes its own slopes."""
    return node.args[:1] if node.op == "known" else node.args


def in_sequence(roots: Iterable[Node]) -> list[Node]:
    """Every node that the roots need, each as late as it can be."""
    done: dict[Node, None] = {}
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, ready = pending.pop()
        if ready:
            done.setdefault(node)
        elif node not in done:
            pending += [(node, True), *((arg, False) for arg in reversed(operands(node)))]
    return list(done)


def _switch_of(node: Node) -> str | None:
    """The parameter whose being zero a `select` tests."""
    if node.op == "select" and node.args[0].op == "eq":
        value, zero = node.args[0].args
        if value.op == "argument" and zero.equals(0):
            return value.detail
    return None


def steps_of(
    equations: Equations,
    outputs: Mapping[str, Node],
    taken: Collection[str],
    kept: Collection[Node] | None = None,
) -> list[Step]:
    """Assignments for `outputs`, under names that are not `taken`.

    A node gets a step if it is in `kept`, or by default if it is named or used twice. One with no
    name of its own is called after the step that it leads to.
    """
    guards: dict[Node, Guard] = dict.fromkeys(outputs.values(), frozenset())
    uses: Counter[tuple[Node, Guard]] = Counter()
    for node in reversed(in_sequence(outputs.values())):
        switch = _switch_of(node)
        for place, arg in enumerate(operands(node)):
            guard = guards[node] | {(switch, place == 1)} if switch and place else guards[node]
            guards[arg] = guards.get(arg, guard) & guard
            uses[arg, guard] += 1
    names: dict[Node, str] = {}
    for name, node in (*equations.named.items(), *outputs.items()):
        if node in guards and node.args:
            names.setdefault(node, name)
    if kept is None:
        # What only a switched part uses again is repeated there, to keep the main path short.
        shared = {node for node in guards if node.args and uses[node, guards[node]] > 1}
        kept = {*names, *shared} - {node.args[0] for node in guards if _switch_of(node)}

    sequence = in_sequence([*(node for node in names if not guards[node]), *outputs.values()])
    owners = {node: node for node in names}
    for node in reversed(sequence):
        owners |= {arg: owners[node] for arg in operands(node) if arg not in names}
    used, own = set(taken), {}
    for node in (*names, *sequence):
        if node in kept and node not in own:
            name = names[owners[node]]
            own[node] = unused(name + "_" * (node in names and name in taken), used)
            used.add(own[node])
    comments = dict(equations.comments)
    return [
        Step(own[node], node, guards[node], comments.pop(names[owners[node]], ""))
        for node in sequence
        if node in kept
    ]
