"""What a file's name says about its device."""

import re
from pathlib import Path

_EDGE = r"(?<![a-z0-9])"
_END = r"(?![a-z0-9])"
_SWEEP_WORDS = r"dc|id_?v[gd]s?|vth|vbmin|transfer|output|input|lin|sat|-?\d+[kc]"


def from_name(path: Path) -> dict[str, str | float]:
    """Size (`w0p42u`, `W10u0`, `L1.2um`), `m4`, `300K` or `85C`, polarity and a device label."""
    stem = path.stem.lower()
    found: dict[str, str | float] = {}
    for quantity in ("w", "l"):
        size = rf"{_EDGE}{quantity}=?(\d+)(?:[p.](\d+))?([un])m?(\d*){_END}"
        if match := re.search(size, stem):
            whole, fraction, unit, trailing = match.groups()
            exponent = -6 if unit == "u" else -9
            found[quantity] = float(f"{whole}.{fraction or trailing or 0}e{exponent}")
    if "w" in found and (match := re.search(rf"{_EDGE}m(\d+){_END}", stem)):
        found["m"] = float(match[1])
    if match := re.search(rf"{_EDGE}(\d{{2,3}})k{_END}", stem):
        found["temp"] = round(float(match[1]) - 273.15, 2)
    elif match := re.search(rf"{_EDGE}((?<=_)-\d{{1,3}}|\d{{1,3}})c{_END}", stem):
        found["temp"] = float(match[1])
    if match := re.search(r"(?<![a-z])([np])(?:mos|fet)", stem):
        found["type"] = match[1]
    label = re.sub(rf"(?:^|[_~ -])(?:{_SWEEP_WORDS}){_END}", "", path.stem, flags=re.IGNORECASE)
    if label := label.strip("_~ -"):
        found["device"] = label
    return found
