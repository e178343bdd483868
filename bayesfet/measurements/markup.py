"""Names and units without the markup of plotting programs: Origin's escapes, and LaTeX."""

import re

_ORIGIN = re.compile(r"\\(g|[-+ibus]|a[bd]|[pc]\d+|f:[^()\\]*|x|)\(([^()]*)\)", re.IGNORECASE)
_TEX_GROUP = re.compile(r"(?:\\(?:math|text)[a-z]*|[_^])\{([^{}]*)\}")
_TEX_SIGNS = {"mu": "µ", "micro": "µ", "circ": "°", "degree": "°", "cdot": "·"}
_TEX_SIGN = re.compile(rf"\^?\\({'|'.join(_TEX_SIGNS)}) ?")


def plain(text: str) -> str:
    r"""`I\-(D) (\g(m)A)` and `$I_{D}$ ($\mu$A)` as `ID (µA)`."""
    if len(text) > 1000 or not re.search(r"[\\$^{]", text):
        return text
    text = _TEX_SIGN.sub(lambda sign: _TEX_SIGNS[sign[1]], text)
    before = None
    while text != before:
        before, text = text, _TEX_GROUP.sub(r"\1", _ORIGIN.sub(_escaped, text))
    return text.replace("$", "").replace("\\,", " ")


def _escaped(escape: re.Match[str]) -> str:
    command, text = escape[1].lower(), escape[2]
    if command in ("g", "f:symbol"):
        # Of the Greek letters, only mu is part of a unit.
        return text.replace("m", "µ").replace("M", "µ")
    code = re.fullmatch(r"\d{1,4}" if not command else r"[\da-fA-C]{1,4}", text)
    if command in ("", "x") and code and (value := int(text, 16 if command else 10)) < 0xD800:
        return chr(value)
    return text
