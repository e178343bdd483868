"""The quantities of the tidy table, and what people call them."""

import re
import unicodedata

COLUMNS = (
    "lot", "wafer", "die", "x", "y", "device", "type", "w", "l", "m", "temp", "curve",
    "vg", "vd", "vs", "vb", "id", "ig", "ib", "gm", "gds", "gmb",
)  # fmt: skip
LAYOUT = ("nf", "ad", "as", "pd", "ps")
"""Fingers, and the junctions' areas and perimeters: columns only where the data state them."""
METER = ("c_high", "c_low", "freq")
"""How a capacitance was measured. These, `c` and `gp` are columns only where there is one."""
METER_KINDS = {
    "c": "F", "cs": "F", "gp": "S", "rp": "ohm", "rs": "ohm", "loss": "", "freq": "Hz",
    "vbias": "V",
}  # fmt: skip
"""A capacitance meter's columns. Their short names mean this only in a table of capacitance."""
LABELS = ("lot", "wafer", "die", "device", "type", "curve")
PROPERTIES = ("lot", "wafer", "die", "x", "y", "device", "type", "w", "l", "m", "temp")

RELATIVE = {
    "vgs": ("vg", 1), "vds": ("vd", 1), "vbs": ("vb", 1),
    "vsg": ("vg", -1), "vsd": ("vd", -1), "vsb": ("vb", -1),
}  # fmt: skip
"""Voltages against the source: the terminal, and the sign with which they add to vs."""
BIASES = ("vg", "vd", "vs", "vb", *RELATIVE)
CURRENTS = ("id", "isd", "ig", "ib", "is")

KINDS = (
    dict.fromkeys(BIASES, "V")
    | dict.fromkeys(CURRENTS, "A")
    | dict.fromkeys(("gm", "gds", "gmb"), "S")
    | dict.fromkeys(("w", "l", "x", "y"), "m")
    | {"m": "", "temp": "C", "cgg": "F"}
    | METER_KINDS
)
"""The SI unit of each numeric quantity."""

_TERMINALS = {
    "g": ("g", "gate"),
    "d": ("d", "drain"),
    "s": ("s", "source", "src"),
    "b": ("b", "bulk", "body", "sub", "subs", "substrate", "well"),
}
TERMINALS = {word: letter for letter, words in _TERMINALS.items() for word in words}

_OTHER_NAMES = {
    "vg": "vbg vtg vgg", "vgs": "ugs gatesourcevoltage gatetosourcevoltage",
    "vds": "uds drainsourcevoltage draintosourcevoltage",
    "vbs": "ubs bulksourcevoltage bodysourcevoltage bodybias", "vb": "vbb vnw vpw",
    "vsb": "usb sourcebulkvoltage sourcebodyvoltage", "vsg": "usg", "vsd": "usd",
    "id": "ids drainsourcecurrent draintosourcecurrent drainstrom", "isd": "",
    "ig": "igs ibg itg gateleakage gatestrom", "ib": "ibs",
    "gm": "transconductance", "gds": "gd", "gmb": "gmbs", "cgg": "",
    "w": "width wg wdrawn gatewidth channelwidth chwidth",
    "l": "length lg ldrawn gatelength channellength chlength",
    "m": "mult multiplier multiplicity", "temp": "temperature temperatur",
    "lot": "lotid", "wafer": "waferid waferno", "die": "dieid dieno chip chipid",
    "x": "diex", "y": "diey", "device": "deviceid devicename dut", "type": "polarity",
    "curve": "", "compliance": "", "source": "", "status": "",
    "c_high": "chigh", "c_low": "clow",
}  # fmt: skip
SPELLINGS = {
    spelling: quantity
    for quantity, others in _OTHER_NAMES.items()
    for spelling in (quantity, *others.split())
}
_NOUNS = {"v": ("v", "u", "voltage", "bias", "volts"), "i": ("i", "current", "amps")}
for _word, _letter in TERMINALS.items():
    for _symbol, _nouns in _NOUNS.items():
        for _noun in _nouns:
            SPELLINGS[_noun + _word] = _symbol + _letter
            if len(_word) > 1:
                SPELLINGS[_word + _noun] = _symbol + _letter

_POLARITY = re.compile(r"([np])(?:mos|mosfet|fet|ch|channel|type)?")


def squeeze(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).lower())


def terminal(quantity: str) -> str:
    """The column of the tidy table that a quantity ends up in."""
    if quantity in RELATIVE:
        return RELATIVE[quantity][0]
    return {"isd": "id", "cs": "c"}.get(quantity, quantity)


def polarity(text: str) -> str | None:
    """`n` or `p` from NMOS, p-channel, 1, -1 and the like."""
    if match := _POLARITY.fullmatch(squeeze(text)):
        return match[1]
    return {"1": "n", "+1": "n", "-1": "p"}.get(text.strip())
