"""The value of a number or of simple arithmetic on a card. Nothing is ever executed."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping

from bayesfet.units import spice_number

_TOKEN = re.compile(
    r"(?P<digits>(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)(?P<letters>[a-zµμ]*)|(?P<name>[a-z_]\w*)",
    re.IGNORECASE,
)
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Pow: math.pow,
    ast.Div: operator.truediv, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "sqrt": math.sqrt, "exp": math.exp, "ln": math.log, "log": math.log, "abs": abs,
    "pow": math.pow, "min": min, "max": max,
}  # fmt: skip


def value_of(text: str, definitions: Mapping[str, str], spectre: bool = False) -> float:
    """`definitions` are the `.param`s. In Spectre, M is mega. Raises ValueError."""
    known: dict[str, float] = {}

    def token(match: re.Match[str]) -> str:
        if match["name"]:
            return "_" + match["name"].lower()
        if match["letters"].lower().startswith("mil"):
            return repr(float(match["digits"]) * 25.4e-6)
        # Letters after the scale factor are a unit, which simulators skip.
        scale = re.match(r"meg|[tgkmuµμnpf]|", match["letters"], re.IGNORECASE)
        factor = scale[0] if scale else ""
        return repr(
            spice_number(match["digits"] + ("meg" if spectre and factor == "M" else factor))
        )

    def parsed(source: str) -> float:
        code = _TOKEN.sub(token, source.strip().strip("{}'\"")).replace("^", "**")
        return evaluated(ast.parse(code.strip(), mode="eval").body)

    def evaluated(node: ast.expr) -> float:
        match node:
            case ast.Constant(float(number)):
                return number
            case ast.Name(name):
                if name[1:] not in definitions:
                    raise ValueError(f"'{name[1:]}' is not defined")
                if name not in known:
                    known[name] = parsed(definitions[name[1:]])
                return known[name]
            case ast.BinOp(a, op, b) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](evaluated(a), evaluated(b))
            case ast.UnaryOp(op, a) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](evaluated(a))
            case ast.Call(ast.Name(name), arguments, []) if name[1:] in _FUNCTIONS:
                return _FUNCTIONS[name[1:]](*map(evaluated, arguments))
        raise SyntaxError

    try:
        value = parsed(text)
    except (SyntaxError, TypeError, ArithmeticError, RecursionError, MemoryError):
        value = math.nan
    if not math.isfinite(value):
        raise ValueError("it is neither a number nor simple arithmetic")
    return value
