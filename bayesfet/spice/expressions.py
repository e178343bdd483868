"""The value of a number or of an expression in a library. Nothing is ever executed."""

import functools
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bayesfet.units import spice_number

type Tree = Any
"""A number, a name, or `(operator or function, *operands)`."""

_TOKEN = re.compile(
    r"(?P<digits>(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?)(?P<letters>[a-zµμ]*)"
    r"|[a-z_]\w*|[<>=!]=|<>|&&|\|\||\*\*|[^\s'\"]",
    re.IGNORECASE,
)
_BINARY: dict[str, tuple[int, Callable[..., Any]]] = {
    "||": (1, lambda a, b: bool(a or b)), "&&": (2, lambda a, b: bool(a and b)),
    "==": (3, operator.eq), "=": (3, operator.eq), "!=": (3, operator.ne), "<>": (3, operator.ne),
    "<": (4, operator.lt), "<=": (4, operator.le), ">": (4, operator.gt), ">=": (4, operator.ge),
    "+": (5, operator.add), "-": (5, operator.sub),
    "*": (6, operator.mul), "/": (6, operator.truediv), "%": (6, math.fmod),
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "floor", "ceil")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")},
    "ln": math.log, "pow": math.pow, "abs": abs, "min": min, "max": max, "int": math.trunc,
    "nint": round, "sgn": lambda x: (x > 0) - (x < 0), "negative": operator.neg,
    "!": operator.not_,
    **{symbol: function for symbol, (_, function) in _BINARY.items()},
}  # fmt: skip
_RANDOM = ("agauss", "gauss", "aunif", "unif")
"""Each stands for its first argument, the nominal value."""
_MILS = 25.4e-6
_NOT_ARITHMETIC = "it is neither a number nor simple arithmetic"


def _number(digits: str, letters: str, spectre: bool, alone: bool) -> float:
    """Letters after the scale factor are a unit, which simulators skip."""
    if "d" in digits.lower():
        raise ValueError("simulators disagree on an exponent with 'd'; write it with 'e'")
    if letters.lower().startswith("mil") and alone:
        return float(digits) * _MILS
    if letters == "a" and spectre:
        return float(digits) * 1e-18
    if (letters.lower() in ("a", "x") and not spectre) or letters.lower().startswith("mil"):
        raise ValueError(f"simulators disagree on the suffix '{letters}'; write the exponent")
    scale = re.match(r"meg|[tgkmuµμnpf]|", letters, re.IGNORECASE)
    factor = scale[0] if scale else ""
    return spice_number(digits + ("meg" if spectre and factor == "M" else factor))


@functools.lru_cache(maxsize=50_000)
def parsed(text: str, spectre: bool = False) -> Tree:
    """In Spectre, M is mega. Raises ValueError."""
    text = text.replace("\N{MINUS SIGN}", "-").replace("{", "(").replace("}", ")").strip(" ,")
    tokens: list[Any] = [
        _number(m["digits"], m["letters"], spectre, m[0] == text.lstrip("+-"))
        if m["digits"]
        else m[0].lower()
        for m in _TOKEN.finditer(text)
    ]
    tokens = [None, *reversed(tokens)]

    def take(*wanted: str) -> str | None:
        return tokens.pop() if tokens[-1] in wanted else None

    def closed(end: str) -> Tree:
        tree = choice()
        if not take(end):
            raise ValueError(_NOT_ARITHMETIC)
        return tree

    def choice() -> Tree:
        test = binary(1)
        return ("?", test, closed(":"), choice()) if take("?") else test

    def binary(least: int) -> Tree:
        left = signed()
        while (strength := _BINARY.get(tokens[-1], (0,))[0]) >= least:
            left = (tokens.pop(), left, binary(strength + 1))
        return left

    def signed(in_exponent: bool = False) -> Tree:
        if sign := take("-", "+", "!"):
            tree = signed(in_exponent)
            return tree if sign == "+" else ("negative" if sign == "-" else sign, tree)
        base = operand()
        if not take("^", "**"):
            return base
        if in_exponent:
            raise ValueError("simulators disagree on the order of a^b^c; add parentheses")
        return ("^", base, signed(True))

    def operand() -> Tree:
        if take("("):
            return closed(")")
        if not isinstance(tokens[-1], float) and not (tokens[-1] or "").isidentifier():
            raise ValueError(_NOT_ARITHMETIC)
        word = tokens.pop()
        if isinstance(word, float) or not take("("):
            return word
        args = [choice()]
        while take(","):
            args.append(choice())
        if not take(")"):
            raise ValueError(_NOT_ARITHMETIC)
        return (word, *args)

    try:
        tree = choice()
    except RecursionError:
        raise ValueError(_NOT_ARITHMETIC) from None
    if len(tokens) > 1:
        raise ValueError(_NOT_ARITHMETIC)
    return tree


def evaluated(tree: Tree, lookup: Callable[[str, Sequence[float]], float]) -> float:
    """`lookup` gives a parameter, or the library's own function of some arguments."""

    def value(tree: Tree) -> float:
        match tree:
            case float():
                return tree
            case str():
                return lookup(tree, ())
            case ("?" | "if" | "ternary_fcn", test, then, other):
                return value(then if value(test) else other)
            case ("*" | "/" as symbol, a, b):
                # A mismatch term that is switched off needs no size.
                return (left := value(a)) and _FUNCTIONS[symbol](left, value(b))
            case ("^" | "pwr", a, b):
                if (base := value(a)) < 0 and value(b) % 2:
                    raise ValueError("simulators disagree on a power of a negative number")
                return math.pow(base, value(b))
            case (name, nominal, *_) if name in _RANDOM:
                return value(nominal)
        args = [value(arg) for arg in tree[1:]]
        return float(_FUNCTIONS[tree[0]](*args)) if tree[0] in _FUNCTIONS else lookup(tree[0], args)

    try:
        result = value(tree)
    except (TypeError, ArithmeticError, RecursionError):
        result = math.nan
    if not math.isfinite(result):
        raise ValueError(_NOT_ARITHMETIC)
    return result


def value_of(text: str, definitions: Mapping[str, str], spectre: bool = False) -> float:
    """`definitions` are the `.param`s. Raises ValueError."""

    @functools.cache
    def defined(name: str) -> float:
        if name not in definitions:
            raise ValueError(f"'{name}' is not defined")
        return evaluated(parsed(definitions[name], spectre), lookup)

    def lookup(name: str, args: Sequence[float]) -> float:
        if args:
            raise ValueError(_NOT_ARITHMETIC)
        return defined(name)

    return evaluated(parsed(text, spectre), lookup)
