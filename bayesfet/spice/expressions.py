"""The value of a number or of simple arithmetic on a card. Nothing is ever executed."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping

from bayesfet.units import spice_number

_TOKEN = re.compile(
    r"(?P<digits>(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?)(?P<letters>[a-zµμ]*)|(?P<name>[a-z_]\w*)",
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
_RANDOM = ("agauss", "gauss", "aunif", "unif")
"""Each stands for its first argument, the nominal value."""
_MILS = 25.4e-6


def _number(digits: str, letters: str, spectre: bool) -> float:
    """Letters after the scale factor are a unit, which simulators skip."""
    digits = digits.lower().replace("d", "e")
    if letters.lower().startswith("mil"):
        return float(digits) * _MILS
    if letters == "a" and spectre:
        return float(digits) * 1e-18
    if letters.lower() in ("a", "x") and not spectre:
        raise ValueError(f"simulators disagree on the suffix '{letters}'; write the exponent")
    scale = re.match(r"meg|[tgkmuµμnpf]|", letters, re.IGNORECASE)
    factor = scale[0] if scale else ""
    return spice_number(digits + ("meg" if spectre and factor == "M" else factor))


def value_of(text: str, definitions: Mapping[str, str], spectre: bool = False) -> float:
    """`definitions` are the `.param`s. In Spectre, M is mega. Raises ValueError."""
    known: dict[str, float] = {}

    def token(match: re.Match[str]) -> str:
        if match["name"]:
            return "_" + match["name"].lower()
        return repr(_number(match["digits"], match["letters"], spectre))

    def parsed(source: str) -> float:
        source = " ".join(source.replace("\N{MINUS SIGN}", "-").split()).strip("{}'\"")
        code = _TOKEN.sub(token, source).replace("^", "**")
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
                left = evaluated(a)
                # A mismatch term that is switched off needs no size.
                if left == 0 and isinstance(op, ast.Mult | ast.Div):
                    return 0.0
                return _OPERATORS[type(op)](left, evaluated(b))
            case ast.UnaryOp(op, a) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](evaluated(a))
            case ast.Call(ast.Name(name), [nominal, *_], []) if name[1:] in _RANDOM:
                return evaluated(nominal)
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
