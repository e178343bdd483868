"""Expressions over scalars and vectors, each built once and simplified as it is built."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

type Plate = Hashable
"""What a vector runs over (points, dies): a name, or its length. A scalar's plate is None."""

ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
    "atan": np.arctan,
    "floor": np.floor,
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    # Of truth values, which are 0 or 1.
    "and": np.minimum,
    "or": np.maximum,
    "not": lambda a: 1.0 - a,
    "select": lambda test, a, b: np.where(test != 0, a, b),
    # The value of the first argument, with a closed-form slope along the second.
    "known": lambda value, _: value,
}
TESTS = frozenset({"lt", "le", "eq", "and", "or", "not"})


class Node:
    """One value. `args` always have smaller numbers, so sorting by number orders a computation."""

    __slots__ = ("args", "detail", "graph", "number", "op", "plate", "varies")

    def __init__(
        self, graph: "Graph", op: str, args: tuple["Node", ...], detail: Any, plate: Plate
    ):
        self.graph, self.op, self.args, self.detail, self.plate = graph, op, args, detail, plate
        self.number = len(graph.nodes)
        self.varies: bool = op == "argument" or any(arg.varies for arg in args)

    def equals(self, number: float) -> bool:
        return self.op == "constant" and self.detail == number

    def __add__(self, other: "Operand") -> "Node":
        return self.graph.apply("add", self, other)

    def __sub__(self, other: "Operand") -> "Node":
        return self.graph.apply("sub", self, other)

    def __mul__(self, other: "Operand") -> "Node":
        return self.graph.apply("mul", self, other)

    def __truediv__(self, other: "Operand") -> "Node":
        return self.graph.apply("div", self, other)

    def __rsub__(self, other: float) -> "Node":
        return self.graph.apply("sub", other, self)

    def __rtruediv__(self, other: float) -> "Node":
        return self.graph.apply("div", other, self)

    def __neg__(self) -> "Node":
        return self.graph.apply("neg", self)

    __radd__ = __add__
    __rmul__ = __mul__


type Operand = Node | float


class Graph:
    """A set of expressions in which equal ones are the same node.

    Leaves are constants, `data` (fixed when a program is bound) and `argument`s (new each call).
    With `reciprocals`, a / b is built as a × (1 / b), so that derivatives share the division.
    """

    def __init__(self, reciprocals: bool = True):
        self.reciprocals = reciprocals
        self.nodes: dict[Hashable, Node] = {}
        self.arrays: dict[Node, np.ndarray] = {}
        """The values of data that came with the graph."""
        self.names: dict[Node, str] = {}
        """The names of PyTensor variables, for code that people read."""
        self.has_long_branches = False
        """Whether compiled code should test if any point takes a branch, before working it out."""

    def node(self, op: str, args: tuple[Node, ...], detail: Any, plate: Plate) -> Node:
        key = (op, args, detail, plate)
        if key not in self.nodes:
            self.nodes[key] = Node(self, op, args, detail, plate)
        return self.nodes[key]

    def constant(self, value: Operand) -> Node:
        return value if isinstance(value, Node) else self.node("constant", (), float(value), None)

    def argument(self, name: str, plate: Plate = None) -> Node:
        return self.node("argument", (), name, plate)

    def data(self, name: Hashable, plate: Plate = None) -> Node:
        return self.node("data", (), name, plate)

    def array(self, values: np.ndarray) -> Node:
        """Data whose plate is its length."""
        node = self.data(len(self.arrays), len(values) if values.ndim else None)
        self.arrays[node] = values
        return node

    def apply(self, op: str, *operands: Operand, detail: Any = None) -> Node:
        """An elementwise operation."""
        args = tuple(self.constant(operand) for operand in operands)
        if all(arg.op == "constant" for arg in args):
            with np.errstate(all="ignore"):
                return self.constant(ELEMENTWISE[op](*(arg.detail for arg in args)))
        if (simpler := self._simplified(op, args)) is not None:
            return simpler
        vectors = [arg for arg in args if arg.plate is not None]
        if len({vector.plate for vector in vectors}) > 1:
            raise ValueError(f"'{op}' of vectors of different lengths")
        if vectors and all(v.op == "gather" for v in vectors):
            # Work on what each device shares before spreading it over that device's points.
            source, index = vectors[0].args
            if all(v.args[1] is index and v.args[0].plate == source.plate for v in vectors):
                sources = (arg if arg.plate is None else arg.args[0] for arg in args)
                return self.gather(self.apply(op, *sources, detail=detail), index)
        if op in ("add", "mul") and args[0].number > args[1].number:
            args = args[::-1]
        return self.node(op, args, detail, vectors[0].plate if vectors else None)

    def _simplified(self, op: str, args: tuple[Node, ...]) -> Node | None:
        a, b = args[0], args[-1]
        if op in ("add", "sub") and b.equals(0):
            return a
        if op in ("add", "sub") and a.equals(0):
            return b if op == "add" else -b
        if op == "mul":
            for number, other in ((a, b), (b, a)):
                if number.op == "constant" and number.detail in (0, 1, -1):
                    return number if number.equals(0) else other if number.equals(1) else -other
        if op == "div" and (a.equals(0) or b.equals(1)):
            return a
        if op == "div" and self.reciprocals and not a.equals(1):
            return a * (1 / b)
        if op == "sub" and a is b:
            return self.constant(0)
        if op in ("and", "or"):
            for one, other in ((a, b), (b, a)):
                if one.op == "constant" or one is other:
                    return other if one.equals(op == "and") else one
        if op == "select" and a.op == "not":
            return self.select(a.args[0], b, args[1])
        if op in ("neg", "not") and a.op == op:
            return a.args[0]
        if op == "select" and (a.op == "constant" or args[1] is b):
            return b if a.equals(0) else args[1]
        return None

    def select(self, test: Node, a: Operand, b: Operand) -> Node:
        return self.apply("select", test, a, b)

    def spread(self, value: Node, plate: Plate) -> Node:
        """A scalar repeated along a plate."""
        return value if value.plate == plate else self.node("spread", (value,), None, plate)

    def gather(self, source: Node, index: Node) -> Node:
        """`source[index]`. A scalar stays one."""
        if source.plate is None:
            return source
        return self.node("gather", (source, index), None, index.plate)

    def scatter(self, values: Node, index: Node, plate: Plate) -> Node:
        """The sums of `values` by `index`: the transpose of `gather`."""
        return self.node("scatter", (self.spread(values, index.plate), index), None, plate)

    def shift(self, values: Node, lag: int) -> Node:
        """Element i is `values[i - lag]`, or zero where there is none."""
        return self.node("shift", (values,), lag, values.plate)

    def total(self, values: Node, plate: Plate) -> Node:
        if plate is None or values.equals(0):
            return values
        return self.node("sum", (self.spread(values, plate),), None, None)


def ordered(outputs: Iterable[Node], descend: Callable[[Node], bool] | None = None) -> list[Node]:
    """The outputs and all that they need, each after its arguments."""
    seen = set(outputs)
    pending = list(seen)
    while pending:
        node = pending.pop()
        if descend is None or descend(node):
            fresh = set(node.args) - seen
            seen |= fresh
            pending += fresh
    return sorted(seen, key=lambda node: node.number)
