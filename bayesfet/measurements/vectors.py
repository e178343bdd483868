"""A simulator's names for its vectors, such as `Id(M1)`, `@m1[gm]`, `V(g,s)` and `vd#branch`."""

import re

from bayesfet.measurements.quantities import SPELLINGS, TERMINALS, squeeze, terminal
from bayesfet.units import measures

_PARAMETER = re.compile(r"(?:[vi]\()?@[^\[\]]+\[(\w+)\]\)?")
_CALL = re.compile(r"(v|i[xdgsb]?|vgs|vds|vbs)\(([\w.:#$+-]+)(?:,([\w.:]+))?\)(.*)")
_INSTANCE = re.compile(r"[mjzxq].*|.*:.*")


def renamed(name: str) -> str:
    """A lower-case name as a person would write it, with no bracket left to pass for a unit."""
    sign, text = ("-", name[1:]) if name.startswith("-") else ("", name)
    if match := _PARAMETER.fullmatch(text):
        # A device's `w`, `cgg` or `gd` need not mean what a measurement's does.
        known = re.fullmatch(r"i[dgsb]|ids|v[gdb]s|vs[gdb]|gm|gmbs?|gds", match[1])
        return sign + match[1] if known else squeeze(text)
    call = _CALL.fullmatch(re.sub(r"^(\w+)#branch$", r"i(\1)", text))
    if call is None:
        return name
    symbol, first, second, rest = call.groups()
    if symbol in ("v", "i") and first in TERMINALS and not second:
        return sign + symbol + first + rest
    if not second and (first.isdecimal() or any(measures(first, kind) for kind in "VA")):
        return name
    unknown = f"{sign}vector {squeeze(text.removesuffix(rest))}{rest}"
    if symbol == "v":
        nodes = [_terminal_of(node) for node in (first, second) if node not in (None, "0")]
        return f"{sign}v{''.join(map(str, nodes))}{rest}" if all(nodes) else unknown
    if symbol == "i":
        # A source's current is counted into it, and so out of the drain.
        feeds_drain = first.startswith("v") and _terminal_of(first) == "d"
        return f"{sign}isd{rest}" if feeds_drain else unknown
    if symbol == "ix":
        pin = TERMINALS.get(first.rpartition(":")[2])
        return f"{sign}i{pin}{rest}" if pin else unknown
    return sign + symbol + rest if _INSTANCE.fullmatch(first) else name


def _terminal_of(node: str) -> str | None:
    """Of a node or source called `g`, `gate`, `vg` or `vgs`."""
    quantity = SPELLINGS.get(squeeze(node), "")
    voltage = quantity.startswith("v") and not quantity.startswith(("vsg", "vsd", "vsb"))
    return terminal(quantity)[1] if voltage else TERMINALS.get(node)
