"""What a column's name says: the quantity, its unit, and the curve that it belongs to."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from bayesfet.measurements import markup, meter_names, vectors
from bayesfet.measurements.quantities import (
    BIASES,
    CURRENTS,
    KINDS,
    SPELLINGS,
    TERMINALS,
    squeeze,
    terminal,
)
from bayesfet.units import is_unit, measure, measures, per_width

_VALUE = r"[+-]?(?:\d+(?:[.,p]\d+)?|\.\d+)(?:e[+-]?\d+)?"
VOLTAGE = r"[vu]_?(?:gate|drain|bulk|body|subs?|[gdb]s?|s[gdb]?)"
_CONDITION = re.compile(
    rf"(?<![a-z])(?:({VOLTAGE}|(?:gate|drain|bulk) ?v|temp|t|w|l) *(?:[(\[](\w+)[)\]])? *[=:] *"
    rf"|(?<=.)({VOLTAGE})[ _]?)({_VALUE}) ?(m? ?v|[uμn]m?|°?c|k|m)?(?![a-z\d])"
)
_FOLLOWS = re.compile(rf"(?<![a-z])({VOLTAGE}) *= *(trailing|{VOLTAGE})(?! *[-+*/=\w])")
_BRACKET = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]")
_SUFFIX = re.compile(r"(.+?)(?: in |[ _/,.:-]+)([a-zμ°]+(?:/[a-zμ]+)?)")
_PER = re.compile(r"(?<=[a-zμ])[ _]per[ _]|(?<=[ _][mμun][as])_(?=[mμu]m$)")
_ABSOLUTE = re.compile(r"abs[ _(]*([a-z_]+)\)?|\|([^|]+)\||([a-z_]+?)[ _]?abs")
_DENSITIES = dict.fromkeys(("idw", "idsw", "jd", "jds", "j", "draincurrentdensity"), "id") | {
    "currentdensity": "id", "igw": "ig", "jg": "ig", "gmw": "gm", "gdsw": "gds",
}  # fmt: skip
_BESIDE_ID = ("c", "cp", "cs", "g", "gp", "rs", "rp", "freq")
_NEGATED = {"id": "isd", "isd": "id", "vg": "vsg", "vgs": "vsg", "vd": "vsd", "vds": "vsd"}

type Conditions = tuple[tuple[str, float | str], ...]
"""Values by quantity. In place of a voltage may stand the name of the one that it follows."""


@dataclass(frozen=True)
class Heading:
    name: str
    stem: str = ""
    """The name without unit, conditions and punctuation."""
    quantity: str | None = None
    unit: str = ""
    conditions: Conditions = ()
    """Values that hold for this column alone, as in `Id (Vd=50mV)`."""
    number: int | None = None
    """The curve's number, as in `DrainI(2)`."""
    rank: int = 0
    """Of two columns for one quantity the lower rank is taken. The user's choice has -1."""
    absolute: bool = False
    sides: meter_names.Sides | None = None
    """The terminals that a capacitance or the meter's voltage is named after, as in `Cgd`."""

    @property
    def tag(self) -> object:
        """What the columns of one curve share in a wide table."""
        return self.conditions or self.number or (self.sides if self.quantity == "c" else None)

    @property
    def readable(self) -> bool:
        return self.quantity not in KINDS or measures(self.unit, KINDS[self.quantity])


def headings(names: list[str], columns: Mapping[str, str]) -> list[Heading]:
    """Read a row of names. `columns` is the user's choice: a name or number for each quantity."""
    found = [heading(name) for name in names]
    for quantity, theirs in columns.items():
        wanted = theirs.strip().lower()
        places = (
            [i for i, name in enumerate(names) if name.strip() == theirs.strip()]
            or [i for i, name in enumerate(names) if name.strip().lower() == wanted]
            or [i for i, item in enumerate(found) if item.stem and item.stem == squeeze(wanted)]
            or [i for i in range(len(names)) if wanted == str(i + 1)]
        )
        for place in _with_family(places, found):
            found[place] = _chosen(found[place], quantity)
    return _with_meter(found)


def _with_family(places: list[int], found: list[Heading]) -> list[int]:
    """Unknown columns that differ only in their bias are one quantity's curves, and go together."""
    stems = {found[at].stem for at in places if found[at].conditions and not found[at].quantity}
    family = (at for at, item in enumerate(found) if item.stem in stems and item.conditions)
    return sorted({*places, *(at for at in family if not found[at].quantity)})


def leading(found: Iterable[Heading]) -> str:
    """What a table is a sweep of: `id`, else a capacitance `c`, else a junction's `ib`."""
    held = {terminal(item.quantity) for item in found if item.quantity}
    return next((name for name in ("id", "c", "ib") if name in held), "id")


def _with_meter(found: list[Heading]) -> list[Heading]:
    """Beside a drain current, `C` is a meter's only with its terminals or frequency."""
    held = {item.quantity for item in found}
    beside = bool(held & {"id", "isd"})
    if beside and not held & {"c", "cs", "c_high"} and all(h.stem != "freq" for h in found):
        return found
    metered = []
    for item in found:
        other = _as_meter(item.name)
        if item.rank < 0:
            own = terminal(str(item.quantity)) == "c" and other.quantity in ("c", "cs")
            item = replace(other, quantity=item.quantity, rank=-1) if own else item
        elif item.quantity in (None, "cgg") and other.quantity:
            item = item if beside and item.stem not in _BESIDE_ID else other
        metered.append(item)
    return metered if any(item.quantity in ("c", "cs") for item in metered) else found


@functools.lru_cache(maxsize=4096)
def _as_meter(name: str) -> Heading:
    text = _normal(name[:120])
    conditions: Conditions = ()
    if frequency := meter_names.FREQUENCY.search(text):
        text, conditions = text.replace(frequency[0], ""), (("freq", meter_names.hertz(frequency)),)
    item = heading(text)
    bare, unit = _bare(take_conditions(text)[0]), item.unit
    quantity, sides = meter_names.reading(bare)
    if not quantity and not unit and (match := _SUFFIX.fullmatch(bare)):
        quantity, sides = meter_names.reading(match[1])
        unit = match[2]
        if quantity and not measures(unit, KINDS[quantity]) and "/" not in unit:
            quantity = None
    # Cp is preferred to Cs, and either to a Cox that was worked out from it.
    rank = int(quantity == "cs" or bare == "cox")
    conditions = (*item.conditions, *conditions)
    return Heading(name, item.stem, quantity, unit, conditions, item.number, rank, sides=sides)


def _chosen(item: Heading, quantity: str) -> Heading:
    if item.rank < 0 and item.quantity in BIASES and quantity in BIASES:
        # One column for two voltages: they are tied.
        return replace(item, conditions=(*item.conditions, (quantity, str(item.quantity))))
    unit = item.unit
    if not unit and not item.quantity and KINDS.get(quantity):
        # Only now is it known that the end of a name such as `I_mA` is a unit.
        text = _normal(item.name)
        end = match[2] if (match := _SUFFIX.fullmatch(text)) else text
        unit = end if len(end) > 1 and measures(end, KINDS[quantity]) else ""
    return replace(item, quantity=quantity, rank=-1, unit=unit)


def _normal(name: str) -> str:
    text = unicodedata.normalize("NFKC", markup.plain(name)).lower()
    return _PER.sub("/", text.replace("−", "-").strip(" \t#!%'\""))


@functools.lru_cache(maxsize=4096)
def heading(name: str) -> Heading:
    if len(name) > 120:
        return Heading(name)
    text = _normal(name)
    if (inner := re.fullmatch(r"abs\((.+\))\)", text)) and vectors.renamed(inner[1]) != inner[1]:
        text = f"|{vectors.renamed(inner[1])}|"
    if (tied := _FOLLOWS.match(text)) and re.match(VOLTAGE, tied[2]):
        # A column `Vg=Vd` holds both.
        text = f"{tied[1]} {text[tied.end() :]} {tied[2]}={tied[1]}"
    text, conditions = take_conditions(vectors.renamed(text))
    rank = 0
    if (match := _ABSOLUTE.match(text)) and squeeze(match[match.lastindex or 0]) in SPELLINGS:
        text, rank = match[match.lastindex or 0] + text[match.end() :], 1
    absolute = rank == 1
    inside = [part.strip(" ,;@") for part in _BRACKET.findall(text)]
    number = next((int(part) for part in inside if part.isdecimal()), None)
    unit = " ".join(part for part in inside if part and not part.isdecimal())
    text = _bare(text)
    if not unit and squeeze(text) not in SPELLINGS and (match := _SUFFIX.fullmatch(text)):
        kind = KINDS.get(_quantity(squeeze(match[1]), match[2]) or "")
        if kind is not None and (is_unit(match[2], kind) or "/" in match[2]):
            text, unit = match.groups()
    stem = squeeze(text)
    quantity = _quantity(stem, unit)
    if quantity is None and (match := re.fullmatch(r"(\D+)(\d{1,4})", stem)):
        numbered = SPELLINGS.get(match[1])
        if numbered in (*BIASES, *CURRENTS):
            quantity, number, rank = numbered, int(match[2]), 2
    if conditions and not stem:
        quantity = "id"
    if text.startswith("-") and quantity in KINDS:
        quantity, rank = _NEGATED.get(quantity), 1
    return Heading(name, stem, quantity, unit, conditions, number, rank, absolute)


def _bare(text: str) -> str:
    return re.sub(r"(?:^|[ _])(?:at|for|bei)[ _]*$", "", _BRACKET.sub("", text)).strip(" _,;@:")


def _quantity(stem: str, unit: str) -> str | None:
    if unit and stem == "t" and is_unit(unit, "C"):
        return "temp"
    if stem in _DENSITIES and per_width(unit)[1]:
        return _DENSITIES[stem]
    if unit and len(stem) > 1 and stem in TERMINALS:
        symbol = {"v": "v", "a": "i"}.get(unit[-1])
        return symbol and symbol + TERMINALS[stem]
    return SPELLINGS.get(stem)


def take_conditions(text: str) -> tuple[str, Conditions]:
    """Lower-case text without its values such as `vd=50mv`, and those values."""
    found: dict[str, float | str] = {}

    def take(match: re.Match[str]) -> str:
        key = squeeze(match[1] or match[3])
        unit = match[5] or match[2] or ""
        quantity = _quantity(key, unit)
        if quantity is None or (quantity in ("w", "l") and not unit):
            return match[0]
        try:
            found[quantity] = measure(match[4].replace("p", "."), KINDS[quantity], unit)
        except ValueError:
            return match[0]
        return ""

    def follow(match: re.Match[str]) -> str:
        quantity = SPELLINGS.get(squeeze(match[1]), "")
        if not (master := leader(quantity, match[2])):
            return match[0]
        found[quantity] = master
        return ""

    return _FOLLOWS.sub(follow, _CONDITION.sub(take, text)), tuple(sorted(found.items()))


def leader(quantity: str, text: str) -> str | None:
    """The voltage that `quantity` follows, if `text` names one. `trailing` is the gate's."""
    name = squeeze(text) if re.fullmatch(r"\w+", text.strip()) else ""
    master = "vg" if name == "trailing" else SPELLINGS.get(name)
    fits = quantity in BIASES and master in BIASES and terminal(master) != terminal(quantity)
    return master if fits else None
