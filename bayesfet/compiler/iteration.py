"""Loops whose length depends on the values, and copying expressions that may hold them.

A `loop` node's arguments are its states' start values, then all else that its body reads. An `exit`
node is one state at the end. The first state says whether to go on.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_

from bayesfet.compiler.graph import TESTS, Graph, Node, Plate, ordered

MOST_ITERATIONS = 20_000
"""Of a loop and those inside it together. What has not ended by then is NaN."""

type Arguments = Callable[[Node], Sequence[Node]]


@dataclass(frozen=True, eq=False)
class Loop:
    states: tuple[Node, ...]
    """Leaves."""
    nexts: tuple[Node, ...]
    inputs: tuple[Node, ...]
    body: tuple[Node, ...]
    """The nodes that depend on the states, in order."""

    @cached_property
    def needs(self) -> list[list[int]]:
        """For each state, the positions of the arguments that its end value needs."""
        return self._closure(needed_by, 1)

    @cached_property
    def follows(self) -> list[list[int]]:
        """Of those, the ones along which it has a slope."""
        return self._closure(smooth_in, 0)

    def _closure(self, arguments: Arguments, always: int) -> list[list[int]]:
        leaves, count = (*self.states, *self.inputs), len(self.states)
        bits = {leaf: 1 << k for k, leaf in enumerate(leaves)}
        for node in self.body:
            bits[node] = reduce(or_, (bits[arg] for arg in arguments(node)), 0)
        reach = [bits[node] | 1 << k | always for k, node in enumerate(self.nexts)]
        for k in range(count):
            reach = [own | reach[k] if own >> k & 1 else own for own in reach]
        return [[k for k in range(len(leaves)) if own >> k & 1] for own in reach]


def needed_by(node: Node) -> Sequence[Node]:
    """Its arguments; for an `exit`, only those of the loop that it needs."""
    if node.op != "exit":
        return node.args
    return [node.args[0].args[k] for k in node.args[0].detail.needs[node.detail]]


def smooth_in(node: Node) -> Sequence[Node]:
    """The arguments along which it has a slope."""
    if node.op == "exit":
        return [node.args[0].args[k] for k in node.args[0].detail.follows[node.detail]]
    if node.op in TESTS or node.op == "floor":
        return ()
    return node.args[1:] if node.op in ("select", "known") else node.args


def value_in(node: Node) -> Sequence[Node]:
    """The arguments that its value needs."""
    return node.args[:1] if node.op == "known" else needed_by(node)


def reached(
    outputs: Iterable[Node], arguments: Arguments, ends: Container[Node] = ()
) -> list[Node]:
    """The outputs and what `arguments` lead to, but not past `ends`; each after its arguments."""
    seen = set(outputs)
    pending = list(seen)
    while pending:
        if (node := pending.pop()) not in ends:
            for arg in arguments(node):
                if arg not in seen:
                    seen.add(arg)
                    pending.append(arg)
    return sorted(seen, key=lambda node: node.number)


def new_state(graph: Graph, plate: Plate) -> Node:
    return graph.node("state", (), len(graph.nodes), plate)


def iterate(states: Sequence[Node], starts: Sequence[Node], nexts: Sequence[Node]) -> list[Node]:
    """The states at the end of `while states[0]: states = nexts`."""
    if starts[0].equals(0):
        return list(starts)
    graph, first = states[0].graph, min(state.number for state in states)
    inside, body = set(states), []
    for node in ordered(nexts, lambda node: node.number > first):
        if not inside.isdisjoint(node.args):
            inside.add(node)
            body.append(node)
    read = (*nexts, *(arg for node in body for arg in node.args))
    inputs = tuple(dict.fromkeys(node for node in read if node not in inside))
    detail = Loop(tuple(states), tuple(nexts), inputs, tuple(body))
    loop = graph.node("loop", (*starts, *inputs), detail, states[0].plate)
    return [graph.node("exit", (loop,), k, loop.plate) for k in range(len(states))]


def exits_by_loop(nodes: Iterable[Node]) -> dict[Node, list[int]]:
    exits = defaultdict(list)
    for node in nodes:
        if node.op == "exit":
            exits[node.args[0]].append(node.detail)
    return exits


def rebuilt(
    outputs: Sequence[Node], replaced: Mapping[Node, Node], graph: Graph | None = None
) -> list[Node]:
    """The outputs with some nodes replaced, and simplified anew.

    A copy into another `graph` has values alone: it loses known slopes, and states not needed.
    """
    done = dict(replaced)
    nodes = reached(outputs, value_in if graph else needed_by, done)
    exits = exits_by_loop(node for node in nodes if node not in done)
    for node in nodes:
        if node in done:
            continue
        if graph is None and all(done[arg] is arg for arg in needed_by(node)):
            done[node] = node
        elif node.op == "exit":
            done |= _rebuilt_loop(node.args[0], exits[node.args[0]], done, graph)
        elif graph and node.op in ("constant", "known"):
            done[node] = done[node.args[0]] if node.args else graph.constant(node.detail)
        else:
            args = (done[arg] for arg in node.args)
            done[node] = (graph or node.graph).apply(node.op, *args, detail=node.detail)
    return [done[node] for node in outputs]


def _rebuilt_loop(
    node: Node, exits: Sequence[int], done: dict[Node, Node], graph: Graph | None
) -> dict[Node, Node]:
    loop: Loop = node.detail
    positions = sorted({k for end in exits for k in loop.needs[end]})
    kept = [k for k in positions if k < len(loop.states)]
    plates = (done[node.args[k]].plate for k in positions)
    plate = next((plate for plate in plates if plate is not None), None) if graph else node.plate
    states = [new_state(graph or node.graph, plate) for _ in kept]
    inner = {node.args[k]: done[node.args[k]] for k in positions[len(kept) :]}
    inner |= {loop.states[k]: state for k, state in zip(kept, states, strict=True)}
    nexts = rebuilt([loop.nexts[k] for k in kept], inner, graph)
    ends = iterate(states, [done[node.args[k]] for k in kept], nexts)
    return {node.graph.node("exit", (node,), k, node.plate): ends[kept.index(k)] for k in exits}
