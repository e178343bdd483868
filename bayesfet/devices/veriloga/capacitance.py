"""What a capacitance meter reads at low frequency, through the internal nodes.

With F the nodes' balances, q their charges, J the slopes of F along the nodes, and S and Q the
current and charge of the low side, a volt on the high side
- moves the nodes by x' = -J⁻¹ F_v,
- and their charging current moves them by a further -jω y, where y = J⁻¹ dq.
So the low side takes jω (dQ - S_x y). The second term is a resistance's delay times gm.
"""

import math
from collections.abc import Mapping, Sequence

from bayesfet.compiler.branched_slopes import following, frozen, tangents
from bayesfet.compiler.graph import Node
from bayesfet.compiler.iteration import rebuilt
from bayesfet.compiler.scalar_rules import absolute, less, maximum, select
from bayesfet.devices.veriloga.network import Network, Unknown
from bayesfet.devices.veriloga.solution import Matrix, dot, eliminated, needed, newton

_NEGLIGIBLE = 1e-7
"""The share of the second term below which its slopes are left out."""


def capacitance(network: Network, meter: Mapping[str, Node]) -> Node:
    """`meter` is, by each terminal's voltage, 1 on the high side and -1 on the low."""
    high = {network.voltages[name]: maximum(side, 0) for name, side in meter.items()}
    low = [maximum(-side, 0) for side in meter.values()]
    current, charge = (dot(low, [network.outputs[k + name[1]] for name in meter]) for k in "iq")
    if unknowns := needed(network.unknowns, [current, charge], charges=True):
        return -_through_nodes(network, unknowns, high, current, charge)
    # A model that stops itself has no value, though that has a slope of zero.
    return select(less(absolute(charge), math.inf), -tangents([charge], high)[0], math.nan)


def _through_nodes(
    network: Network, unknowns: list[Unknown], high: dict[Node, Node], current: Node, charge: Node
) -> Node:
    n, one = len(unknowns), charge.graph.constant(1)
    parts = [*(u.residual for u in unknowns), *(u.charge for u in unknowns), current, charge]
    columns = [tangents(parts, {u.leaf: one}) for u in unknowns]
    rows: Matrix = [list(row) for row in zip(*columns, strict=True)]

    def solve(matrix: Matrix, right: Sequence[Node]) -> list[Node]:
        return eliminated(matrix[:n], right, unknowns)[0]

    direct = tangents(parts, high)
    moved = [-shift for shift in solve(rows, direct[:n])]
    total = [own + dot(row, moved) for own, row in zip(direct, rows, strict=True)]
    lag = solve(rows, total[n:-2])
    value = select(less(absolute(charge), math.inf), total[-1] - dot(rows[-2], lag), math.nan)
    step, pivots = eliminated(rows[:n], parts[:n], unknowns)
    wanted = [value, *moved, *lag, *(entry for row in rows for entry in row)]
    x, ends = newton(network, unknowns, pivots, step, wanted)

    # For the slopes: the same sum, with x', y and J held, and with terms that are zero but say how
    # x' and y would change. The nodes themselves follow to first order.
    held = [[frozen(ends[entry]) for entry in row] for row in rows]
    at = {u.leaf: frozen(own) for u, own in zip(unknowns, x, strict=True)}
    shifts = solve(held, rebuilt(parts[:n], at))
    nodes = [following(own, -shift) for own, shift in zip(at.values(), shifts, strict=True)]
    parts = rebuilt(parts, dict(zip(at, nodes, strict=True)))

    def along(changes: list[Node], others: dict[Node, Node]) -> list[Node]:
        seeds = {node: frozen(ends[c]) for node, c in zip(nodes, changes, strict=True)}
        return tangents(parts, others | seeds, set(nodes))

    first, lagged = along(moved, high), along(lag, {})
    excess = solve(held, first[:n])
    unbalanced = [first[n + k] - dot(held[n + k], excess) for k in range(n)]
    taken = first[-1] - dot(held[-1], excess) - dot(held[-2], solve(held, unbalanced))
    delay = lagged[-2] - dot(held[-2], solve(held, lagged[:n]))
    # A third of the work, which most C-V sweeps are spared: they have no gain to be delayed.
    size = dot([*map(absolute, held[-2])], [absolute(frozen(ends[y])) for y in lag])
    felt = less(_NEGLIGIBLE * absolute(frozen(ends[value])), size)
    return following(ends[value], taken - select(felt, delay, 0))
