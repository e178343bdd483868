"""Slopes of expressions with branches and loops, which take no NaN from a branch not taken.

The expressions are those of one point. Nodes without a plate depend on its device alone.
"""

from collections import Counter, defaultdict
from collections.abc import Container, Mapping, Sequence

from bayesfet.compiler.derivatives import pull_back
from bayesfet.compiler.graph import Node
from bayesfet.compiler.guards import Guard, outcomes
from bayesfet.compiler.iteration import exits_by_loop, iterate, new_state, reached, smooth_in


def frozen(node: Node) -> Node:
    """Its value, with no slope."""
    return node.graph.apply("known", node, 0.0)


def following(value: Node, other: Node) -> Node:
    """The value of the first, with the slopes of the second."""
    return value.graph.apply("known", value, other, detail=_one)


def _one(x: Node, _: Node) -> Node:
    return x.graph.constant(1)


def tangents(
    outputs: Sequence[Node], seeds: Mapping[Node, Node], ends: Container[Node] = ()
) -> list[Node]:
    """The outputs' change along one direction, in forward mode. Nothing past `ends` changes."""
    return _tangents(outputs, reached(outputs, smooth_in, ends), seeds, ends)


def _tangents(
    outputs: Sequence[Node], nodes: list[Node], seeds: Mapping[Node, Node], ends: Container[Node]
) -> list[Node]:
    graph = outputs[0].graph
    zero, found = graph.constant(0), {n: t for n, t in seeds.items() if not t.equals(0)}
    exits = exits_by_loop(node for node in nodes if node not in ends)
    for node in nodes:
        if node.op == "exit" and node.args[0] in exits:
            found |= _loop_tangents(node.args[0], exits.pop(node.args[0]), found)
        elif not found.keys().isdisjoint(node.args) and node not in ends:
            if node.op == "select":
                total = graph.select(node.args[0], *(found.get(a, zero) for a in node.args[1:]))
            else:
                parts = (
                    pull_back(node, k, found[a]) for k, a in enumerate(node.args) if a in found
                )
                total = sum(parts, zero)
            if total is not zero:
                found[node] = total
    return [found.get(node, zero) for node in outputs]


def _loop_tangents(node: Node, exits: list[int], found: Mapping[Node, Node]) -> dict[Node, Node]:
    """From a second loop, which carries each state's tangent beside it."""
    graph, loop = node.graph, node.detail
    used = sorted({k for end in exits for k in loop.follows[end] if k < len(loop.states)})
    moving = [k for k in used if any(node.args[j] in found for j in loop.follows[k])]
    if not moving:
        return {}
    states = [new_state(graph, node.plate) for _ in moving]
    seeds = {arg: found[arg] for arg in loop.inputs if arg in found}
    seeds |= {loop.states[k]: state for k, state in zip(moving, states, strict=True)}
    nexts = tangents([loop.nexts[k] for k in moving], seeds, set(loop.inputs))
    starts = [
        *node.args[: len(loop.states)],
        *(found.get(node.args[k], graph.constant(0)) for k in moving),
    ]
    ends = iterate([*loop.states, *states], starts, [*loop.nexts, *nexts])[len(loop.states) :]
    return {
        graph.node("exit", (node,), k, node.plate): t for k, t in zip(moving, ends, strict=True)
    }


def slopes(output: Node, inputs: Sequence[Node]) -> list[Node]:
    """Along each of some leaves.

    The point's own work is differentiated once, in reverse mode, as far as the values that it takes
    from its device. Their slopes are found in forward mode, which is done once for each device.
    """
    graph, active = output.graph, set(inputs)
    nodes = reached([output], smooth_in)
    for node in nodes:
        if not active.isdisjoint(smooth_in(node)):
            active.add(node)
    nodes = [node for node in nodes if node in active]
    if any(node.op == "exit" for node in nodes):
        return _one_by_one(output, inputs)
    adjoints = _adjoints(output, nodes, active)
    shared = [node for node in adjoints if node.plate is None]
    of_device, totals = [node for node in nodes if node.plate is None], []
    for leaf in inputs:
        total = graph.constant(0)
        if leaf.plate is not None:
            total = adjoints.get(leaf, total)
        elif shared:
            changes = _tangents(shared, of_device, {leaf: graph.constant(1)}, ())
            for node, change in zip(shared, changes, strict=True):
                # A value that no point uses may be NaN, and its adjoint of zero would not hide it.
                finite = graph.apply("lt", graph.apply("abs", change), float("inf"))
                total += adjoints[node] * graph.select(finite, change, 0)
        totals.append(total)
    return totals


def _one_by_one(output: Node, inputs: Sequence[Node]) -> list[Node]:
    """Through loops, which reverse mode would have to record: one tangent, run for each input."""
    graph = output.graph
    go, count, *totals = states = [new_state(graph, output.plate) for _ in range(len(inputs) + 2)]
    chosen = [graph.apply("eq", count, k) for k in range(len(inputs))]
    (change,) = tangents([output], dict(zip(inputs, chosen, strict=True)))
    nexts = [graph.select(own, change, total) for own, total in zip(chosen, totals, strict=True)]
    starts = [graph.constant(state is go) for state in states]
    return iterate(states, starts, [graph.apply("lt", count + 1, len(inputs)), count + 1, *nexts])[
        2:
    ]


def _adjoints(output: Node, nodes: list[Node], active: set[Node]) -> dict[Node, Node]:
    """An adjoint is masked where it leaves a guarded region, not at each operation inside it."""
    received: dict[Node, list[tuple[Node, Guard]]] = defaultdict(list)
    received[output].append((output.graph.constant(1), frozenset()))
    edge = {}
    for node in reversed(nodes):
        if not (parts := received.pop(node, None)):
            continue
        if node.plate is None or not node.args:
            edge[node] = _masked_sum(parts)[0]
            continue
        guard = frozenset.intersection(*(own for _, own in parts))
        seed, used = _masked_sum([(part, own - guard) for part, own in parts])
        guard = guard if used.equals(1) else guard | outcomes(used, True)
        for position, arg in enumerate(node.args):
            if arg not in active or (node.op == "select" and not position):
                continue
            if node.op != "select":
                if not (part := pull_back(node, position, seed)).equals(0):
                    received[arg].append((part, guard))
            elif (node.args[0], position != 1) not in guard:
                received[arg].append((seed, guard | outcomes(node.args[0], position == 1)))
    return edge


def _masked_sum(parts: Sequence[tuple[Node, Guard]]) -> tuple[Node, Node]:
    """The sum of the parts whose guards hold, and whether any does."""
    graph = parts[0][0].graph
    plain, parts = [p for p, guard in parts if not guard], [pair for pair in parts if pair[1]]
    total, used = sum(plain, graph.constant(0)), graph.constant(bool(plain))
    while parts:
        counts = Counter(test for _, guard in parts for test, _ in guard)
        test = max(counts, key=lambda test: (counts[test], -test.number))
        sides = []
        for outcome in ((test, True), (test, False)):
            own = [(part, guard - {outcome}) for part, guard in parts if outcome in guard]
            parts = [pair for pair in parts if outcome not in pair[1]]
            sides.append(_masked_sum(own) if own else (graph.constant(0), graph.constant(0)))
        (then, then_used), (other, other_used) = sides
        total += graph.select(test, then, other)
        if then_used is other_used:
            used = graph.apply("or", used, then_used)
        else:
            used = graph.apply("or", used, graph.apply("and", test, then_used))
            used = graph.apply("or", used, graph.apply("and", graph.apply("not", test), other_used))
    return total, used
