"""Finding a sweep's bias in the variables and comments of its file, or in the file's name."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from bayesfet.errors import InputError
from bayesfet.measurements.two_port.sweep import TwoPort
from bayesfet.units import measure

_SPELLINGS = {
    "vgs": ("vgs", "vg", "vgate", "gatevoltage", "gatebias", "gate", "ugs", "ug", "vgg", "v1"),
    "vds": ("vds", "vd", "vdrain", "drainvoltage", "drainbias", "drain", "uds", "ud", "vdd", "v2"),
}
_VALUE = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)\.?(?:e[-+]?\d+)?"
_ASSIGNMENT = re.compile(
    rf"(?<![a-z\d])((?:gate|drain)[ _](?:voltage|bias)|[a-z][\w.]{{0,40}})"
    rf"\s*(?:[(\[](\w*)[)\]])?\s*[=:]\s*({_VALUE})\s?([a-zµ°]{{1,3}}\b(?!\s*[=:]))?"
    rf"|(?<![a-z\d])(v_?[gd]s?)[\s,;]+({_VALUE})\s?(m?v\b)?"
)
_IN_NAME = re.compile(
    r"v_?([gd])s?[_= ]?(-|\+|m|n|neg|minus|p)?_?(\d+(?:[.,p]\d+|v\d+(?![\d.]*v(?![gd])))?)"
    r"(mv|m(?![a-z]))?"
)


def assignments(comments: Iterable[str]) -> dict[str, str]:
    """`Vgs = -0.5 V, Id: 12 mA` as names and values. Two values of one name are both kept."""
    found: dict[str, list[str]] = {}
    for comment in comments:
        for match in _ASSIGNMENT.finditer(comment[:2000].lower()):
            unit = match[4] or match[7] or (match[2] if match[2] in ("v", "mv") else "")
            value = f"{match[3] or match[6]} {unit}".strip()
            found.setdefault(match[1] or match[5], []).append(value)
    return {name: " or ".join(dict.fromkeys(values)) for name, values in found.items()}


def labelled(sweep: TwoPort, path: str | Path, line: int | None = None) -> TwoPort:
    """With the voltages that its `values` state."""
    plain = {re.sub(r"[\W_]|set$", "", name): name for name in reversed(sweep.values)}
    volts = {}
    for voltage, spellings in {**_SPELLINGS, "vs": ("vs",)}.items():
        spelling = next((spelling for spelling in spellings if spelling in plain), None)
        if spelling is None:
            continue
        text = sweep.values[plain[spelling]]
        try:
            # A word after the number, as in "Vgs=0 run", is not its unit.
            bare = (re.sub(r" (?!m?v$)[a-z]{2,}$", "", part) for part in text.split(" or "))
            (value,) = {measure(re.sub(r" m$", " mv", part), "V") for part in bare}
        except ValueError:
            if spelling in ("gate", "drain", "v1", "v2", "vs"):
                continue
            cause = f"{plain[spelling]} is stated as '{text[:40]}', which is not one voltage"
            raise InputError(cause, path, line) from None
        volts[voltage] = (value, spelling.endswith("s"))
    source = volts.pop("vs", (0.0, True))[0]
    bias = {
        name: value - (0 if to_source else source) for name, (value, to_source) in volts.items()
    }
    return replace(sweep, vgs=bias.get("vgs", math.nan), vds=bias.get("vds", math.nan))


def in_name(name: str) -> dict[str, float]:
    """The voltages in a name such as `fet_Vgs-0.5_Vds3`, `vg_m0p5V_vd_3V` or `VG500mV_VD1V2`."""
    found = {}
    for terminal, sign, digits, milli in _IN_NAME.findall(name.lower().replace("−", "-")):
        size = float(re.sub("[,pv]", ".", digits) + ("e-3" if milli else ""))
        found[f"v{terminal}s"] = size if sign in ("", "+", "p") else 0.0 - size
    return found
