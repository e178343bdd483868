"""Numbers as SPICE writes them."""

import math
import re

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
