"""Operations on what is known (a number, or one for each size) and on what is not (a node)."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesfet.compiler import scalar_rules as rules
from bayesfet.compiler.graph import TESTS, Graph, Node

type Value = Any
"""A float, a text, an array over the sizes, or a `Node`."""

_NEARLY = 1 + 1e-12
"""A quotient of whole numbers, taken by a reciprocal, can fall just short of a whole one."""


def _unary(op: str) -> Callable[[Node], Node]:
    return lambda x: x.graph.apply(op, x)


floor, atan, sin, cos, negation = map(_unary, ("floor", "atan", "sin", "cos", "not"))


def _root_slope(_: Node, root: Node) -> Node:
    return rules.select(rules.equal(root, 0), 0, 0.5 / root)


def root(x: Node) -> Node:
    """With a slope of 0 at 0, which models reach at zero bias or with a parameter at zero."""
    return x.graph.apply("known", rules.sqrt(x), x, detail=_root_slope)


def _power(base: Node, exponent: Node) -> Node:
    graph = base.graph
    if exponent.op == "constant" and abs(exponent.detail) <= 64 and exponent.detail % 0.5 == 0:
        whole, half = divmod(abs(exponent.detail), 1)
        result = root(base) if half else graph.constant(1)
        for bit in reversed(f"{int(whole):b}"):
            result, base = result * base if bit == "1" else result, base * base
        return result if exponent.detail >= 0 else 1 / result
    odd = exponent - 2 * floor(0.5 * exponent)
    sign = rules.select(rules.equal(floor(odd), odd), 1 - 2 * odd, math.nan)
    if sign.op == "constant" and math.isnan(sign.detail):
        value = rules.exp(exponent * rules.log(base))
    else:
        value = rules.exp(exponent * rules.log(rules.absolute(base)))
        value = rules.select(rules.less(base, 0), sign, 1) * value
    at_zero = rules.select(rules.less(exponent, 0), math.inf, rules.equal(exponent, 0))
    return rules.select(rules.equal(base, 0), at_zero, value)


def _truncated(x: Node) -> Node:
    return rules.select(rules.less(x, 0), -floor(-x * _NEARLY), floor(x * _NEARLY))


def _atan2(y: Node, x: Node) -> Node:
    half_turn = rules.select(rules.less(y, 0), -math.pi, math.pi)
    flat = atan(y / x) + rules.select(rules.less(x, 0), half_turn, 0)
    steep = rules.select(rules.equal(y, 0), 0, 0.5 * half_turn - atan(x / y))
    return rules.select(rules.less(rules.absolute(y), rules.absolute(x)), flat, steep)


FUNCTIONS: dict[str, tuple[Any, Callable[..., Node]]] = {
    "abs": (np.abs, rules.absolute),
    "sqrt": (np.sqrt, root),
    "exp": (np.exp, rules.exp),
    "limexp": (np.exp, rules.exp),
    "expm1": (np.expm1, rules.expm1),
    "ln": (np.log, rules.log),
    "ln1p": (np.log1p, rules.log1p),
    "log": (np.log10, rules.RULES["Log10"]),
    "log10": (np.log10, rules.RULES["Log10"]),
    "pow": (np.power, _power),
    "min": (np.minimum, rules.RULES["Minimum"]),
    "max": (np.maximum, rules.maximum),
    "hypot": (np.hypot, lambda x, y: root(x * x + y * y)),
    "floor": (np.floor, floor),
    "ceil": (np.ceil, lambda x: -floor(-x)),
    "rtoi": (np.trunc, _truncated),
    "itor": (np.positive, lambda x: x),
    "sin": (np.sin, sin),
    "cos": (np.cos, cos),
    "tan": (np.tan, lambda x: sin(x) / cos(x)),
    "asin": (np.arcsin, lambda x: _atan2(x, root((1 - x) * (1 + x)))),
    "acos": (np.arccos, lambda x: _atan2(root((1 - x) * (1 + x)), x)),
    "atan": (np.arctan, atan),
    "atan2": (np.arctan2, _atan2),
    "sinh": (np.sinh, rules.RULES["Sinh"]),
    "cosh": (np.cosh, rules.RULES["Cosh"]),
    "tanh": (np.tanh, rules.tanh),
    "asinh": (np.arcsinh, rules.arcsinh),
    "acosh": (np.arccosh, lambda x: rules.log(x + root((x - 1) * (x + 1)))),
    "atanh": (np.arctanh, lambda x: 0.5 * (rules.log1p(x) - rules.log1p(-x))),
}
"""Each for known values, and for nodes."""
_OPERATORS: dict[str, tuple[Any, Callable[..., Node]]] = {
    "+": (operator.add, operator.add),
    "-": (operator.sub, operator.sub),
    "*": (operator.mul, operator.mul),
    "/": (np.divide, operator.truediv),
    "%": (np.fmod, lambda a, b: a - b * _truncated(a / b)),
    "**": FUNCTIONS["pow"],
    "-x": (operator.neg, operator.neg),
    "<": (operator.lt, rules.less),
    "<=": (operator.le, rules.at_most),
    ">": (operator.gt, rules.RULES["GT"]),
    ">=": (operator.ge, rules.RULES["GE"]),
    "==": (operator.eq, rules.equal),
    "!=": (operator.ne, lambda a, b: negation(rules.equal(a, b))),
    "and": (np.minimum, lambda a, b: a.graph.apply("and", a, b)),
    "or": (np.maximum, lambda a, b: a.graph.apply("or", a, b)),
    "not": (lambda a: 1 - a, negation),
    "truncated": FUNCTIONS["rtoi"],
    "rounded": (
        lambda x: np.trunc(x + np.copysign(0.5, x)),
        lambda x: rules.select(rules.less(x, 0), -floor(0.5 - x), floor(x + 0.5)),
    ),
    **FUNCTIONS,
}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_OF_BITS: dict[str, Callable[..., int]] = {
    "&": operator.and_, "|": operator.or_, "^": operator.xor, "~x": operator.invert,
    "<<": lambda a, b: a << (b & 63), ">>": lambda a, b: a % 2**32 >> (b & 63),
}  # fmt: skip


class Arithmetic:
    def __init__(self, graph: Graph):
        self.graph = graph
        self.tables: dict[Node, np.ndarray] = {}
        """The leaves that stand for known values which differ between sizes."""

    def node(self, value: Value) -> Node:
        if isinstance(value, str):
            raise TypeError("a text is used as a number")
        if not isinstance(value, np.ndarray):
            return self.graph.constant(value)
        leaf = self.graph.data(value.tobytes())
        self.tables[leaf] = value
        return leaf

    def apply(self, op: str, *args: Value) -> Value:
        if op in _OF_BITS:
            return self._of_bits(op, args)
        known, symbolic = _OPERATORS[op]
        if type(args[0]) is not Node and type(args[-1]) is not Node:
            return settled(known(*args))
        nodes = [self.node(arg) for arg in args]
        if op in _COMPARISONS and nodes[0].op == "select" and nodes[1].op == "constant":
            # A flag that a branch has set tests as that branch's condition.
            test, *sides = nodes[0].args
            if all(side.op == "constant" for side in sides):
                then, other = (known(side.detail, nodes[1].detail) for side in sides)
                return float(then) if then == other else test if then else negation(test)
        return settled(symbolic(*nodes))

    def _of_bits(self, op: str, args: tuple[Value, ...]) -> Value:
        if all(type(arg) is float for arg in args):
            return float((_OF_BITS[op](*map(int, args)) + 2**31) % 2**32 - 2**31)
        if op in "&|" and all(self.truth(arg) is arg or arg in (0.0, 1.0) for arg in args):
            return self.apply("and" if op == "&" else "or", *args)
        raise TypeError(f"'{op[0]}' is supported only on fixed values")

    def truth(self, value: Value) -> Value:
        if type(value) is Node and value.op in TESTS:
            return value
        return self.apply("!=", value, 0.0)

    def select(self, test: Value, then: Value, other: Value) -> Value:
        """`test` is a truth value."""
        if then is other or type(test) is float:
            return then if then is other or test else other
        if Node in (type(test), type(then), type(other)):
            return settled(self.graph.select(*map(self.node, (test, then, other))))
        return settled(np.where(test, then, other))


def settled(value: Value) -> Value:
    """A float, if it is the same everywhere."""
    if type(value) is Node:
        return value.detail if value.op == "constant" else value
    if type(value) is not np.ndarray:
        return float(value)
    return float(value.flat[0]) if (value == value.flat[0]).all() else value.astype(float)


def same(a: Value, b: Value) -> bool:
    if type(a) is not type(b) or type(a) is Node:
        return a is b
    return a == b if type(a) is str else np.array_equal(a, b, equal_nan=True)
