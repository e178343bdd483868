"""PyTensor's scalar operations in terms of the few that `graph` has."""

import functools
import math
import operator
from collections.abc import Callable

from bayesfet.compiler.graph import Node


def _primitive(op: str) -> Callable[..., Node]:
    return lambda *args: args[0].graph.apply(op, *args)


exp, expm1, log, log1p = map(_primitive, ("exp", "expm1", "log", "log1p"))
sqrt, absolute, select = map(_primitive, ("sqrt", "abs", "select"))
less, at_most, equal = map(_primitive, ("lt", "le", "eq"))


def maximum(a: Node, b: Node | float) -> Node:
    return select(less(a, b), b, a)


def power(base: Node, exponent: Node) -> Node:
    if exponent.op == "constant" and abs(exponent.detail) <= 8 and exponent.detail % 0.5 == 0:
        whole, half = divmod(abs(exponent.detail), 1)
        result = sqrt(base) if half else base.graph.constant(1)
        for _ in range(int(whole)):
            result = result * base
        return result if exponent.detail >= 0 else 1 / result
    return exp(exponent * log(base))


def _sigmoid_and_tail(x: Node) -> tuple[Node, Node]:
    tail = exp(-absolute(x))
    return select(less(x, 0), tail, 1) / (1 + tail), tail


def softplus(x: Node) -> Node:
    return maximum(x, 0) + log1p(_sigmoid_and_tail(x)[1])


def arcsinh(x: Node) -> Node:
    size, root = absolute(x), sqrt(1 + x * x)
    value = log1p(size + x * x / (1 + root))
    return x.graph.apply("known", select(less(x, 0), -value, value), x, detail=_arcsinh_slope)


def _arcsinh_slope(x: Node, _: Node) -> Node:
    return 1 / sqrt(1 + x * x)


def tanh(x: Node) -> Node:
    step = expm1(-2 * absolute(x))
    return select(less(x, 0), step, -step) / (2 + step)


def log_gamma(x: Node) -> Node:
    """Stirling's series, after ten steps of the recurrence. For positive x."""
    if x.op == "constant" and x.detail > 0:
        return x.graph.constant(math.lgamma(x.detail))
    z = x + 10
    series = x.graph.constant(0)
    for coefficient in (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
        series = coefficient + series / (z * z)
    steps = functools.reduce(operator.mul, (x + k for k in range(10)))
    return (z - 0.5) * log(z) - z + 0.5 * math.log(2 * math.pi) + series / z - log(steps)


RULES: dict[str, Callable[..., Node]] = {
    "Add": lambda *args: functools.reduce(operator.add, args),
    "Mul": lambda *args: functools.reduce(operator.mul, args),
    "Sub": operator.sub,
    "TrueDiv": operator.truediv,
    "Neg": operator.neg,
    "Identity": lambda x: x,
    "Reciprocal": lambda x: 1 / x,
    "Sqr": lambda x: x * x,
    "Sqrt": sqrt,
    "Pow": power,
    "Abs": absolute,
    "Sign": lambda x: less(x.graph.constant(0), x) - less(x, 0),
    "Maximum": maximum,
    "Minimum": lambda a, b: select(less(b, a), b, a),
    "Clip": lambda x, low, high: select(less(high, x), high, maximum(x, low)),
    "Exp": exp,
    "Expm1": expm1,
    "Log": log,
    "Log10": lambda x: log(x) / math.log(10),
    "Log1p": log1p,
    "Log1mexp": lambda x: select(less(x, -math.log(2)), log1p(-exp(x)), log(-expm1(x))),
    "Softplus": softplus,
    "Sigmoid": lambda x: _sigmoid_and_tail(x)[0],
    "Sin": _primitive("sin"),
    "Cos": _primitive("cos"),
    "Sinh": lambda x: 0.5 * (expm1(x) - expm1(-x)),
    "Cosh": lambda x: 0.5 * (exp(x) + exp(-x)),
    "Tanh": tanh,
    "ArcSinh": arcsinh,
    "GammaLn": log_gamma,
    "Switch": select,
    "LT": less,
    "LE": at_most,
    "GT": lambda a, b: less(b, a),
    "GE": lambda a, b: at_most(b, a),
    "EQ": equal,
    "NEQ": lambda a, b: 1 - equal(a, b),
    "AND": operator.mul,
    "OR": maximum,
    "Invert": lambda x: 1 - x,
    "IsNan": lambda x: 1 - equal(x, x),
    "IsInf": lambda x: equal(absolute(x), math.inf),
}
