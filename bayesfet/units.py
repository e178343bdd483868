"""Numbers as SPICE writes them, and as instruments do, with units."""

import functools
import math
import re
import unicodedata

_EXPONENTS = {
    "t": 12, "g": 9, "meg": 6, "k": 3, "": 0, "m": -3,
    "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12, "f": -15, "a": -18,
}  # fmt: skip
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d+))?\s*(?:(meg|[tgkmuµμnpfa])m?)?", re.IGNORECASE
)


def spice_number(text: str | float) -> float:
    """Read `10u`, `10um`, `1.5meg` or `2e-6`. As in SPICE, `m` is milli. Raises ValueError."""
    if isinstance(text, str):
        match = _NUMBER.fullmatch(text.strip())
        if match is None:
            raise ValueError(f"'{text}' is not a number (examples: 2e-6, 0.5, 10u)")
        digits, exponent, suffix = match.groups()
        value = float(f"{digits}e{int(exponent or 0) + _EXPONENTS[(suffix or '').lower()]}")
    else:
        value = float(text)
    if not math.isfinite(value):
        raise ValueError(f"'{text}' is not a finite number")
    return value


_NAMES = {
    "V": ("v", "volt", "volts"), "A": ("a", "amp", "amps", "ampere", "amperes"),
    "S": ("s", "a/v", "siemens", "mho"), "F": ("f", "farad"),
    "m": ("m", "meter", "meters", "metre", "metres"), "": ("-", "1"),
}  # fmt: skip
_PREFIXES = {"": 0, "k": 3, "m": -3, "u": -6, "μ": -6, "n": -9, "p": -12, "f": -15, "a": -18}
# No transistor is measured in megavolts or petaamperes, so letter case carries nothing.
_POWERS = {
    kind: {prefix: power for prefix, power in _PREFIXES.items() if kind or not prefix}
    | {prefix + name: power for prefix, power in _PREFIXES.items() for name in names if kind}
    | dict.fromkeys(names, 0)
    for kind, names in _NAMES.items()
}
_POWERS["m"] |= {"cm": -2, "micron": -6, "microns": -6}
_POWERS["C"] = dict.fromkeys(("", "c", "°c", "oc", "degc", "celsius", "k", "°k", "kelvin"), 0)
# A meter runs at megahertz, and never at millihertz.
_POWERS["Hz"] = {
    prefix + name: power
    for prefix, power in {"": 0, "k": 3, "m": 6, "meg": 6, "g": 9}.items()
    for name in ("", "hz")
}
_POWERS["ohm"] = {
    prefix + name: power
    for prefix, power in {"": 0, "k": 3}.items()
    for name in ("", "ohm", "ohms", "ω")
}
_LENGTH = "([cmuμn]?m|micron)"
_PER_WIDTH = re.compile(rf"(\w?[asf]|\w?amps?)(?:(?:/|per){_LENGTH}|[·⋅*.]?{_LENGTH}\^?[-−]1)")
_MEASURE = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,4})?)\s*(\D*)")


@functools.lru_cache(maxsize=1024)
def _plain(unit: str) -> str:
    return unicodedata.normalize("NFKC", unit).lower().replace(" ", "")


def is_unit(unit: str, kind: str) -> bool:
    """Whether `unit` measures the `kind`: V, A, S, F, Hz, ohm, m, C (degrees) or "" (a count)."""
    return _plain(unit) in _POWERS[kind]


def per_width(unit: str) -> tuple[str, float]:
    """`mA/mm` as `ma` and the metres that it is per; any other unit as it is, with 0."""
    match = _PER_WIDTH.fullmatch(_plain(unit))
    return (match[1], to_si("1", match[2] or match[3], "m")) if match else (unit, 0.0)


def measures(unit: str, kind: str) -> bool:
    """As `is_unit`, but currents, conductances and capacitances may be per width."""
    return is_unit(per_width(unit)[0] if kind in ("A", "S", "F") else unit, kind)


def same_unit(one: str, other: str) -> bool:
    (a, per_a), (b, per_b) = per_width(one), per_width(other)
    kinds = (kind for kind in _POWERS if is_unit(a, kind) and is_unit(b, kind))
    return per_a == per_b and any(to_si("1", a, kind) == to_si("1", b, kind) for kind in kinds)


def to_si(digits: str, unit: str, kind: str) -> float:
    """The number in SI units or °C. The exponent is shifted, so 3.25 µA is exactly 3.25e-6."""
    unit = _plain(unit)
    if unit not in _POWERS[kind]:
        raise ValueError(f"'{unit}' is not a unit of this quantity")
    if kind == "C" and "k" in unit:
        return round(float(digits) - 273.15, 10)
    mantissa, _, exponent = digits.lower().partition("e")
    return float(f"{mantissa}e{int(exponent or 0) + _POWERS[kind][unit]}")


def split_unit(text: str) -> tuple[str, str]:
    """`0,5 mV` as `0.5` and `mV`. Raises ValueError."""
    match = _MEASURE.fullmatch(text.strip().replace("−", "-"))
    if match is None:
        raise ValueError(f"'{text}' is not a number")
    return match[1].replace(",", "."), match[2]


def measure(text: str, kind: str, unit: str = "") -> float:
    """Read `50 mV`, `300K` or `1e-3`; `unit` stands in where there is none. Raises ValueError."""
    digits, own = split_unit(text)
    value = to_si(digits, own or unit, kind)
    if not abs(value) < 1e20:
        raise ValueError(f"'{text}' is too large to be a measurement")
    return value
