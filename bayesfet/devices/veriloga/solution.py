"""Newton's method on internal nodes, with slopes by the implicit function theorem."""

import math
from collections.abc import Sequence
from functools import reduce

from bayesfet.compiler.branched_slopes import following, frozen, tangents
from bayesfet.compiler.graph import Node
from bayesfet.compiler.iteration import iterate, needed_by, new_state, reached, rebuilt
from bayesfet.compiler.scalar_rules import absolute, less, maximum, select
from bayesfet.devices.veriloga.network import Network, Unknown
from bayesfet.devices.veriloga.system import POINTS
from bayesfet.errors import InputError

TOLERANCE = 1e-8
"""Of the last step, in volts. That step is still applied, which leaves an error of its square."""
MOST_STEPS, _MOST_HALVINGS = 300, 8
_APART = 1e-3
"""Volts between the nodes at a later start: some models have no value with none across a branch."""

type Matrix = list[list[Node]]


def solved(network: Network, outputs: Sequence[Node], twice: bool = False) -> list[Node]:
    """The outputs where the internal nodes balance; NaN where they do not converge.

    Their slopes are exact, and with `twice` so are the slopes of those.
    """
    unknowns = needed(network.unknowns, outputs)
    if not unknowns:
        return list(outputs)
    graph, count = outputs[0].graph, len(unknowns)
    both = [*(unknown.residual for unknown in unknowns), *outputs]
    columns = [tangents(both, {unknown.leaf: graph.constant(1)}) for unknown in unknowns]
    rows = [list(row) for row in zip(*columns, strict=True)]
    step, pivots = eliminated(rows[:count], both[:count], unknowns)
    values = [y - dot(row, step) for y, row in zip(outputs, rows[count:], strict=True)]
    wanted = [*values, *(entry for row in rows for entry in row)]
    x, ends = newton(network, unknowns, pivots, step, wanted)

    # y(x, p) - y_x J⁻¹ F(x, p), with x, y_x and J held, has the solution's slopes along p.
    held = [[frozen(ends[entry]) for entry in row] for row in rows]
    at = {unknown.leaf: frozen(value) for unknown, value in zip(unknowns, x, strict=True)}
    again = rebuilt(both, at)
    step = eliminated(held[:count], again[:count], unknowns)[0]
    if twice:
        # It is stationary in x, so an x that is right to first order makes it right to second.
        again = rebuilt(
            both, {leaf: following(at[leaf], -s) for leaf, s in zip(at, step, strict=True)}
        )
        step = eliminated(held[:count], again[:count], unknowns)[0]
    triples = zip(values, again[count:], held[count:], strict=True)
    return [following(ends[value], y - dot(row, step)) for value, y, row in triples]


def needed(
    unknowns: list[Unknown], outputs: Sequence[Node], charges: bool = False
) -> list[Unknown]:
    by_leaf = {one.leaf: [one.residual, *[one.charge] * charges] for one in unknowns}
    used = set(reached(outputs, lambda node: by_leaf.get(node) or needed_by(node)))
    return [unknown for unknown in unknowns if unknown.leaf in used]


def dot(row: Sequence[Node], vector: Sequence[Node]) -> Node:
    return sum((a * b for a, b in zip(row, vector, strict=True)), row[0].graph.constant(0))


def eliminated(
    matrix: Matrix, right: Sequence[Node], unknowns: Sequence[Unknown]
) -> tuple[list[Node], list[Node]]:
    """The solution and the pivots, by Gauss's elimination, in which known zeros cost nothing.

    Conductances need no search for pivots."""
    rows, count = [[*row, b] for row, b in zip(matrix, right, strict=True)], len(right)
    for k in range(count):
        pivot = next((j for j in range(k, count) if not rows[j][k].equals(0)), None)
        if pivot is None:
            raise InputError(f"nothing in the module determines {unknowns[k].name} at DC")
        rows[k], rows[pivot] = rows[pivot], rows[k]
        for row in rows[k + 1 :]:
            factor = row[k] / rows[k][k]
            row[k + 1 :] = [
                a - factor * b for a, b in zip(row[k + 1 :], rows[k][k + 1 :], strict=True)
            ]
    x: list[Node] = []
    for k in reversed(range(count)):
        known = dot(rows[k][k + 1 : count], x) if x else 0.0
        x.insert(0, (rows[k][count] - known) / rows[k][k])
    return x, [rows[k][k] for k in range(count)]


def _restart(network: Network, unknown: Unknown, failures: Node) -> Node:
    """Behind a field plate that is pinched off, the drain's voltage is no guide to a node's. So the
    channel's nodes start at its lower end, then at its upper end, then between them."""
    vd, vs = network.voltages["vd"], network.voltages["vs"]
    if unknown.start not in (vd, vs):
        return unknown.start
    high = maximum(vd, vs)
    return select(less(failures, 1), vd + vs - high, select(less(failures, 2), high, (vd + vs) / 2))


def newton(
    network: Network,
    unknowns: list[Unknown],
    pivots: list[Node],
    step: list[Node],
    wanted: list[Node],
) -> tuple[list[Node], dict[Node, Node]]:
    """The solution, and each of `wanted` at the last iterate.

    A step is at most half of the applied voltages, and is halved while it raises both the
    residuals and the next step. A search that fails begins again from other starts.
    """
    graph, x = step[0].graph, [unknown.leaf for unknown in unknowns]
    zero = graph.constant(0)
    go, steps, halvings, last_merit, last_size, failures = (
        new_state(graph, POINTS) for _ in range(6)
    )
    last_x, last_weights = ([new_state(graph, POINTS) for _ in x] for _ in range(2))
    size = dot([unknown.weight for unknown in unknowns], [*map(absolute, step)])
    residuals = [absolute(unknown.residual) for unknown in unknowns]
    weights = [u.weight / (absolute(d) + 1e-30) for u, d in zip(unknowns, pivots, strict=True)]

    def either(*tests: Node) -> Node:
        return reduce(lambda a, b: graph.apply("or", a, b), tests)

    converged, exhausted = less(size, TOLERANCE), less(graph.constant(_MOST_HALVINGS), halvings)
    lower = either(less(dot(last_weights, residuals), last_merit), less(size, last_size))
    accepted = graph.apply("and", less(size, math.inf), either(lower, converged, exhausted))
    hopeless = graph.apply("and", graph.apply("not", accepted), either(exhausted, less(steps, 1)))
    failed = either(hopeless, less(graph.constant(MOST_STEPS), steps))
    ended = either(converged, graph.apply("and", failed, less(graph.constant(2), failures)))
    span = sum((absolute(v - network.voltages["vs"]) for v in network.voltages.values()), zero)
    damping = 1 / maximum(size / maximum(0.5 * span, 0.5), 1)

    moves = {
        go: (graph.constant(1), going_on := graph.apply("not", ended)),
        steps: (zero, steps + 1),
        last_size: (graph.constant(math.inf), select(accepted, size, last_size)),
        halvings: (zero, select(accepted, 0, halvings + 1)),
        last_merit: (zero, select(accepted, dot(weights, residuals), last_merit)),
    }
    for k, unknown in enumerate(unknowns):
        back = 0.5 * (x[k] + last_x[k])
        moves[x[k]] = (unknown.start, select(accepted, x[k] - damping * step[k], back))
        moves[last_x[k]] = (unknown.start, select(accepted, x[k], last_x[k]))
        moves[last_weights[k]] = (zero, select(accepted, weights[k], last_weights[k]))
    moves = {
        state: (start, select(failed, start, after)) if state is not go else (start, after)
        for state, (start, after) in moves.items()
    }
    moves[failures] = (zero, failures + failed)
    for k, unknown in enumerate(unknowns):
        start, after = moves[x[k]]
        again = _restart(network, unknown, failures) + _APART * (k + 1)
        moves[x[k]] = (start, select(graph.apply("and", failed, going_on), again, after))
    holders = {node: new_state(graph, POINTS) for node in wanted if node.plate or node is wanted[0]}
    moves |= {state: (zero, select(converged, node, math.nan)) for node, state in holders.items()}
    starts, nexts = zip(*moves.values(), strict=True)
    ends = dict(zip(moves, iterate(list(moves), starts, nexts), strict=True))
    return [ends[leaf] for leaf in x], {n: ends[holders[n]] if n in holders else n for n in wanted}
