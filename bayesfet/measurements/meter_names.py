"""What people call a capacitance meter's readings, and the terminals on its two sides."""

import re

from bayesfet.measurements.quantities import TERMINALS, squeeze

type Sides = tuple[str, str]
"""The terminals on the high side and on the low one, such as `g` and `dsb`."""

_NAMES = {
    "c": "c cp cm cap cmeas cpar capacitance parallelcapacitance kapazität cox",
    "cs": "cs cser seriescapacitance",
    "gp": "g gp conductance", "rp": "rp", "rs": "rs r esr",
    "loss": "d df tand tandelta tanδ loss dissipation dissipationfactor",
    "freq": "f freq frequency frequenz",
    "vbias": "v u dcv vdc bias vbias biasv dcbias voltage biasvoltage dcvoltage spannung vr vj",
}  # fmt: skip
_QUANTITIES = {name: quantity for quantity, names in _NAMES.items() for name in names.split()}
_USUAL = (
    dict.fromkeys(("cgg", "cg", "cgate", "gatecapacitance"), ("g", "dsb"))
    | {"cgc": ("g", "ds"), "cjs": ("b", "s")}
    | dict.fromkeys(("cj", "cjd", "junctioncapacitance"), ("b", "d"))
)
# A Keithley 4200 ends each name with the two terminals' letters, which are A and B by default.
_KEITHLEY = re.compile(r"(cp|cs|gp|rp|rs|d|dcv|f)_([abcdgs])([abcdgs])")
_SPELT = re.compile(r"c_?([gdsb]{1,3})_([gdsb]{1,3})|c_?([gdsb])([gdsb]{1,3})")
_IN_TITLE = re.compile(r"(?<![a-z])c(?:_?[gdsb]{1,3}_[gdsb]{1,3}|_?[gdsbj][gdsbc]{1,3})(?![a-z])")
_SIDE = re.compile(r"([a-z/+& ]+?)[ :=-]+(high|low)\b")
FREQUENCY = re.compile(
    r"(?:(?<![a-z])f(?:req\w*)? *[=:] *)?(\d+(?:[.p]\d+)?(?:e\+?\d)?) ?([kmg]?hz)(?![a-z])"
)


def terminals(text: str) -> str | None:
    """`S/D+B`, `sdb` or `source, drain and bulk` as `dsb`."""
    words = [word for word in re.split(r"[\W_]+", text.lower()) if word not in ("", "and")]
    letters = "".join(TERMINALS.get(word, word) for word in words)
    return "".join(t for t in "gdsb" if t in letters) if re.fullmatch("[gdsb]+", letters) else None


def sides(high: str, low: str) -> Sides | None:
    one, other = terminals(high), terminals(low)
    return (one, other) if one and other and not {*one} & {*other} else None


def reading(name: str) -> tuple[str | None, Sides | None]:
    """The quantity of a lower-case name without its unit, and the sides that it spells."""
    if match := _KEITHLEY.fullmatch(name):
        return _QUANTITIES[match[1]], sides(match[2], match[3])
    stem = squeeze(name)
    if stem in _USUAL:
        return "c", _USUAL[stem]
    if match := _SPELT.fullmatch(name) or _SPELT.fullmatch(stem):
        spelt = sides(*filter(None, match.groups()))
        return spelt and "c", spelt
    if match := re.fullmatch("v(g[bdc]|bd|d[bg])", stem):
        return "vbias", sides(match[1][0], match[1][1].replace("c", "ds"))
    return _QUANTITIES.get(stem), None


def in_title(text: str) -> dict[str, str | float]:
    """The sides and the frequency that a file's or a test's name gives: `M1_Cgd_100kHz`."""
    found: dict[str, str | float] = {}
    spelt = {pair for name in _IN_TITLE.findall(text.lower()) if (pair := reading(name)[1])}
    if len(spelt) == 1:
        found["c_high"], found["c_low"] = spelt.pop()
    if match := FREQUENCY.search(text.lower()):
        found["freq"] = hertz(match)
    return found


def hertz(match: re.Match[str]) -> float:
    return float(match[1].replace("p", ".")) * {"k": 1e3, "m": 1e6, "g": 1e9}.get(match[2][0], 1)


def in_comment(text: str) -> Sides | None:
    """From a remark such as `G-High, S/D+B-Low`."""
    said = {side: names for names, side in _SIDE.findall(text[:200].lower())}
    return sides(said.get("high", ""), said.get("low", ""))
