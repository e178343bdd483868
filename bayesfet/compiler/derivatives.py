"""Reverse-mode differentiation."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from bayesfet.compiler.graph import ELEMENTWISE, Node, Plate, ordered


def pull_back(node: Node, position: int, seed: Node) -> Node:
    """`seed` times the slope of an elementwise node along one of its arguments."""
    graph, x = node.graph, node.args[position]
    match node.op, position:
        case ("add", _) | ("sub", 0) | ("spread", 0):
            return seed
        case ("sub", 1) | ("neg", 0):
            return -seed
        case "mul", _:
            return seed * node.args[1 - position]
        case "div", 0:
            return seed / node.args[1]
        case "div", 1:
            return -(seed * node) / x
        case "abs", 0:
            return graph.select(graph.apply("lt", x, 0), -seed, seed)
        case "sqrt", 0:
            return 0.5 * seed / node
        case "exp", 0:
            return seed * node
        case "expm1", 0:
            return seed * (node + 1)
        case "log", 0:
            return seed / x
        case "log1p", 0:
            return seed / (x + 1)
        case "sin", 0:
            return seed * graph.apply("cos", x)
        case "cos", 0:
            return -seed * graph.apply("sin", x)
        case "atan", 0:
            return seed / (1 + x * x)
        case "select", 1:
            return graph.select(node.args[0], seed, 0)
        case "select", 2:
            return graph.select(node.args[0], 0, seed)
        case "known", 1:
            return seed * node.detail(x, node)
    return graph.constant(0)


def _needing(outputs: Sequence[Node], inputs: Sequence[Node]) -> set[Node]:
    """The nodes between the inputs and the outputs."""
    active = set(inputs)
    for node in ordered(outputs):
        if not active.isdisjoint(node.args):
            active.add(node)
    return active


def _pointwise(output: Node, active: set[Node], inside: Callable[[Node], bool]) -> dict[Node, Node]:
    """Each element's slope along every node at which `inside` ends the descent."""
    graph = output.graph
    slopes = {output: graph.constant(1)}
    edge = {}
    indices: dict[Plate, Node] = {}
    for node in reversed(ordered([output], lambda n: n in active and inside(n))):
        seed = slopes.get(node)
        if seed is None or seed.equals(0):
            continue
        if not inside(node):
            edge[node] = seed
            continue
        if node.op == "gather":
            indices[node.args[0].plate] = node.args[1]
        for position, arg in enumerate(node.args):
            if arg not in active:
                continue
            if node.op == "gather":
                part = seed
            elif node.plate in (None, output.plate):
                part = pull_back(node, position, seed)
            else:
                # A slope found once for each device is spread over its points.
                slope = pull_back(node, position, graph.constant(1))
                part = seed * graph.gather(slope, indices[node.plate])
            slopes[arg] = slopes[arg] + part if arg in slopes else part
    return edge


def jacobian(output: Node, inputs: Sequence[Node]) -> list[Node]:
    """The slope of each element of a vector along the one element of each input that it uses."""
    stops = set(inputs)
    slopes = _pointwise(output, _needing([output], inputs), lambda node: node not in stops)
    return [slopes.get(node, output.graph.constant(0)) for node in inputs]


def gradient(output: Node, inputs: Sequence[Node]) -> list[Node]:
    """The gradient of a scalar."""
    graph = output.graph
    active = _needing([output], inputs)
    nodes = [node for node in ordered([output]) if node in active]
    shifted = {node.args[0] for node in nodes if node.op == "shift"}
    if len(shifted) > 6:
        # The slopes of so many vectors cost more than keeping the values that they share.
        shifted = set()
    # What reaches a scalar from one plate is added up point by point, and summed once.
    parts: dict[Node, dict[Plate, Node]] = defaultdict(dict)

    def send(target: Node, part: Node, plate: Plate) -> None:
        if target in active and not part.equals(0):
            received = parts[target]
            received[plate] = received[plate] + part if plate in received else part

    def seed_of(node: Node) -> Node:
        seed = graph.constant(0)
        for plate, part in parts[node].items():
            seed = seed + (part if plate == node.plate else graph.total(part, plate))
        return seed

    send(output, graph.constant(1), None)
    for node in reversed(nodes):
        if not node.args or (seed := seed_of(node)).equals(0):
            continue
        first, plate = node.args[0], node.plate
        if node.op == "sum":
            send(first, seed, first.plate)
        elif node.op == "gather":
            send(first, graph.scatter(seed, node.args[1], first.plate), first.plate)
        elif node.op == "scatter":
            send(first, graph.gather(seed, node.args[1]), first.plate)
        elif node.op == "shift":
            send(first, graph.shift(graph.spread(seed, plate), -node.detail), plate)
        elif node in shifted and node.op in ELEMENTWISE:
            # Its seed needs neighbouring points and so a later loop. Taking the slopes in the
            # first loop leaves a few vectors to keep, instead of every intermediate value.
            def inside(n: Node, plate: Plate = plate) -> bool:
                return n.plate == plate and n.op in ELEMENTWISE

            for source, slope in _pointwise(node, active, inside).items():
                send(source, seed * slope, plate)
        else:
            for position, arg in enumerate(node.args):
                if arg in active:
                    send(arg, pull_back(node, position, seed), plate)
    return [graph.spread(seed_of(node), node.plate) for node in inputs]
