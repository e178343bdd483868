"""What the lines around a table say of its device and bias, such as `W = 10 um`."""

import contextlib
import re
from dataclasses import replace

from bayesfet.measurements import markup, meter_names
from bayesfet.measurements.headings import Heading, heading, leader
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.quantities import BIASES, KINDS, METER, PROPERTIES, polarity
from bayesfet.measurements.selection import given_unit
from bayesfet.units import measure, split_unit

_KEY = (
    r"((?:[^\W\d]\w*[ .])?[^\W\d]\w*"
    r"(?: ?[(\[][^)\]]{1,8}[)\]]|(?: ?/ ?| in )(?i:[µμunmc]?m|m?V|°?C|K|microns?|[km]?Hz))?)"
)
_ASSIGNMENT = re.compile(r"(?<![\w/-])" + _KEY + r"\s*[=:][\s,;|]*")
_SIZE = r"(\d[\d.,]*(?:e-?\d+)?) ?([µμunm]m?\b)?"
_BOTH_SIZES = re.compile(
    rf"(?<!\w)W ?[/x] ?L ?(?:[(\[](\w+)[)\]])?\s*[=:][\s,;|]*{_SIZE} ?[/x×] ?{_SIZE}", re.IGNORECASE
)
# "NMOS W" and "Chuck temperature" describe the device; "Pulse width" and "Start Vd" do not.
_QUALIFIED = re.compile(
    r"(?!st(?:art|op|ep)|min|max|delta|end|final|pulse|hold)\w+[ .]((?:\w{1,3}|temp\w*)\b.*)",
    re.IGNORECASE,
)
_VALUE = re.compile(
    r"([+\-−]?[\d.]*\d(?:,\d+)?(?:[eE][+-]?\d+)?(?: ?[^\W\d]{1,7}| ?°[CK])??)(?:[\s,;|)]+|$)"
)
_RANGE = re.compile(r"[+\-−]?\.?\d|to\b|bis\b|\.\.|[-–:]")
_UNIT = re.compile(
    r"(?:m?V|[µμunmc]m?|microns?|°? ?[CK]|deg ?C|[km]?Hz)\b(?!\s*[=:])", re.IGNORECASE
)


def property_heading(name: str) -> Heading:
    """A key of a header or a manifest, where a frequency is the meter's."""
    item = heading(name)
    metered = re.fullmatch(r"(?:test|ac|meas\w*)?freq(?:uency|uenz)?|f", item.stem)
    return replace(item, quantity="freq") if metered else item


def value_of(
    quantity: str, text: str, unit: str, options: ReadOptions, notes: list[str]
) -> str | float:
    """One property or voltage from text, in SI units. Raises ValueError."""
    text = text.strip()
    if quantity == "type":
        if found := polarity(text):
            return found
        raise ValueError(f"'{text}' is neither n nor p")
    if quantity in ("c_high", "c_low"):
        if found := meter_names.terminals(text):
            return found
        raise ValueError(f"'{text}' must be terminals among g, d, s and b")
    if quantity not in KINDS:
        return text
    unit = unit or given_unit(quantity, options)
    digits, own = split_unit(text)
    if quantity in ("w", "l") and not unit and not own and float(digits) >= 0.01:
        notes.append(f"{quantity} has no unit: assumed µm; --units {quantity}=nm says otherwise")
        unit = "um"
    value = measure(text, KINDS[quantity], unit)
    if quantity in ("w", "l", "m", "freq") and value <= 0:
        raise ValueError(f"'{text}' must be positive")
    if quantity == "temp" and value <= -273.15:
        raise ValueError(f"'{text}' is below absolute zero")
    return value


def statements(
    cells: list[str], separator: str, options: ReadOptions, notes: list[str]
) -> dict[str, str | float]:
    """The values in one line: `key = value` or `key: value`, or a key and a value in two cells.

    A voltage that is set to something other than one number is returned as the name of the one
    that it follows, or else as empty text.
    """
    cells = [cell.strip() for cell in cells if cell.strip()]
    line = markup.plain(separator.join(cells)[:1000])
    if not re.search("[=:]", line) and len(cells) in (2, 3):
        line = f"{cells[0]} = {' '.join(cells[1:])}"
    found: dict[str, str | float] = {}
    if both := _BOTH_SIZES.search(line):
        unit, w, w_unit, l, l_unit = (text or "" for text in both.groups())
        with contextlib.suppress(ValueError):
            sizes = {"w": w + (w_unit or l_unit), "l": l.rstrip(",.") + l_unit}
            found = {q: value_of(q, text, unit, options, notes) for q, text in sizes.items()}
        line = line.replace(both[0], "")
    for match in _ASSIGNMENT.finditer(line):
        key = property_heading(match[1])
        if key.quantity is None and (tail := _QUALIFIED.fullmatch(match[1])):
            key = heading(tail[1])
        rest = line[match.end() :]
        quantity = key.quantity
        if key.stem == "t" and re.match(r"\S+ ?°?[CK]\b", rest):
            quantity = "temp"
        if quantity not in (*PROPERTIES, *BIASES, *METER) or quantity in ("x", "y") or key.number:
            continue
        if quantity in KINDS:
            text = _number(rest)
        else:
            text = re.split(rf"[,;\t|]|\s+{_KEY}\s*[=:]", rest)[0]
        if quantity in BIASES and re.search("[=:]", separator.join(cells)):
            found[quantity] = leader(quantity, re.split(r"[,;|\t)]", rest)[0]) or ""
        if text.strip():
            with contextlib.suppress(ValueError):  # Free text is no promise of a value.
                found[quantity] = value_of(quantity, text, key.unit, options, notes)
    return found


def _number(rest: str) -> str:
    """The single value with which `rest` starts; nothing if it is a list or a range."""
    value = _VALUE.match(rest)
    if value is None:
        return ""
    text, rest = value[1], rest[value.end() :]
    if text[-1].isdigit() and (unit := _UNIT.match(rest)):
        text, rest = text + unit[0], rest[unit.end() :].lstrip(" ,;\t")
    return "" if _RANGE.match(rest) else text
