"""Which of a table's columns hold which quantity, and which belong to one curve."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayesfet.measurements.cells import as_numbers, as_words, decimal_marks
from bayesfet.measurements.headings import Heading, heading, leading
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.quantities import BIASES, KINDS, RELATIVE, terminal
from bayesfet.measurements.record import Record
from bayesfet.measurements.table import NotASweep
from bayesfet.units import per_width

_CURRENT = re.compile(
    r"-?i\w?(\(.*\))?|[a-z]i(\(\d+\))?|.*(smu|curr|#branch|untitled|[(\[].?a[)\]]).*", re.IGNORECASE
)
_DISPENSABLE = ("ig", "ib", "is", "gm", "gds", "gmb", "cgg", "x", "y", "gp", "rp", "rs", "loss")


def select(found: list[Heading], record: Record, options: ReadOptions) -> list[Heading]:
    """Keep the best columns for each quantity. The others are carried along as they are."""

    def rank(item: Heading) -> tuple[int, ...]:
        worse = item.stem in record.derived, bool(per_width(item.unit)[1]), item.rank % 2
        opposed = item.quantity == "isd"
        return item.rank >= 0, not item.readable, *worse, opposed, item.quantity in RELATIVE

    set_up = {*map(terminal, [*record.stated, *record.steps])}
    found = [
        replace(item, quantity=None)
        if item.stem in record.derived
        and item.rank >= 0
        and terminal(item.quantity or "") in set_up
        else item
        for item in found
    ]
    best: dict[str, tuple[int, ...]] = {}
    for item in found:
        if item.quantity:
            key = terminal(item.quantity)
            best[key] = min(best.get(key, rank(item)), rank(item))
    selected, lead = [], leading(found)
    for item in found:
        quantity = item.quantity
        if quantity == "id" and "=" in item.unit and best["id"][0]:
            cause = f"the bias in column '{item.name}' cannot be read"
            raise record.error(f"{cause}; write it as in Id (Vd=0.1) or Id (Vd=Vg)")
        if quantity and rank(item) != best[terminal(quantity)]:
            quantity = None
        elif quantity and not item.readable:
            if given_unit(quantity, options):
                item = replace(item, unit="")
            elif quantity in _DISPENSABLE and item.rank >= 0:
                quantity = None
            elif lead in best:
                raise record.error(_unknown_unit(item, quantity))
        selected.append(replace(item, quantity=quantity))
    biased = any(item.quantity in (*BIASES, "vbias") for item in selected)
    if lead not in best or not biased or (lead == "ib" and not _is_junction(selected, record)):
        raise no_sweep(record.names, best, record.path)
    selected = _without_copies(selected, record)
    _remark(found, selected, record)
    return selected


def _is_junction(found: list[Heading], record: Record) -> bool:
    """With a moving gate, or a current of no known name, it is a transistor that lacks its id."""
    for item, column in zip(found, record.columns, strict=True):
        if terminal(item.quantity or "") == "vg" and len(as_words(column).distinct) > 1:
            return False
        if not item.quantity and _CURRENT.fullmatch(item.name):
            return False
    return any(item.quantity == "ib" for item in found) and "vg" not in record.steps


def _unknown_unit(item: Heading, quantity: str) -> str:
    """No unit is proposed: a wrong one would be read without complaint."""
    cause = f"column '{item.name}': '{item.unit}' is not a unit of {quantity}"
    if re.search(r"m(?:\^?-?2|−2)$", item.unit):
        return f"{cause}. Multiply the column by the area, and name its new unit"
    base = KINDS[quantity]
    usual = {"C": "C or K", "": "1", "F": "F, pF or fF", "Hz": "Hz, kHz or MHz"}
    choices = usual.get(base) or f"{base}, m{base} or u{base}"
    choices = choices.replace(" or ", ", ") + f" or m{base}/mm" if base in ("A", "S") else choices
    return f"{cause}. Say what it is in with --units {terminal(quantity)}=UNIT, such as {choices}"


def _without_copies(found: list[Heading], record: Record) -> list[Heading]:
    """A column that repeats another under another name adds nothing, nor do its magnitudes."""
    first: dict[tuple[str, object], int] = {}
    for place, item in enumerate(found):
        if item.quantity not in KINDS:
            continue
        twin = first.setdefault((str(item.quantity), item.tag), place)
        if found[twin].name == item.name or found[twin].unit != item.unit:
            continue
        marks = decimal_marks([record.columns[twin], record.columns[place]])
        a, b = (as_numbers(record.columns[at], marks) for at in (twin, place))
        if a is not None and b is not None:
            # A simulator may keep one of the two in single precision.
            for copy, values, original in ((place, b, a), (place, b, abs(a)), (twin, a, abs(b))):
                if np.allclose(values, original, rtol=1e-6, atol=1e-30, equal_nan=True):
                    first[str(item.quantity), item.tag] = twin + place - copy
                    found[copy] = replace(found[copy], quantity=None)
                    break
    return found


def _remark(found: list[Heading], selected: list[Heading], record: Record) -> None:
    drains = [item for item in selected if item.quantity in ("id", "isd")]
    if any(item.absolute for item in drains):
        record.notes.append("id is read from a column of magnitudes, so noise has lost its sign")
    if any(item.stem in record.derived for item in drains):
        record.notes.append("id is read from a formula's column")
    stems, tags = {item.stem for item in drains}, {item.tag for item in drains}
    others = [h.name for h in found if h.stem in stems and h.tag not in tags and h.quantity == "id"]
    if others and drains[0].rank < 0:
        record.warnings.append(
            f"--columns leaves out the curve(s) in {', '.join(others)[:200]}; without its id, or "
            "with the name that the columns share, all are read"
        )


def no_sweep(names: list[str], known: Iterable[str], path: str | Path) -> NotASweep:
    if "c" in known:
        return NotASweep(
            f"not a C-V sweep: no voltage among the columns {', '.join(names)[:300]}. Give the "
            "meter's, by name or number, with --columns vbias=NAME",
            path,
            doubtful=not any(re.match("(?i)freq|time", name) for name in names),
        )
    known = {*known, *(terminal(key) for name in names for key, _ in heading(name).conditions)}
    missing = [name for name in ("vg", "vd", "id") if name not in known]
    other = any(re.match(r"(?i)c(ap|[a-z]{0,2}\b)|freq", name) for name in names)
    channels = any(_CURRENT.fullmatch(name) for name in names)
    wanted = ",".join(f"{name}=NAME" for name in missing or ["id"])
    return NotASweep(
        f"not a transistor sweep: no {' or '.join(missing)} among the columns "
        f"{', '.join(names)[:300]}. If they have other names, give those or their numbers with "
        f"--columns {wanted}; give a constant voltage with --bias, or describe the layout in a "
        "recipe",
        path,
        doubtful=(len(missing) < 3 or channels) and not other,
    )


def given_unit(quantity: str, options: ReadOptions) -> str:
    same = (unit for name, unit in options.units.items() if terminal(name) == terminal(quantity))
    return next(same, options.units.get("cgg", "") if quantity == "c" else "")


def curve_groups(found: list[Heading], record: Record) -> list[list[int]]:
    """The columns of each curve in a wide table, or of the whole of a long one."""
    keys = [terminal(item.quantity) if item.quantity else None for item in found]
    lead = leading(found)
    drains = [place for place, key in enumerate(keys) if key == lead]
    tags = [found[place].tag for place in drains]
    counts = Counter(keys)
    tag_counts = Counter(tags)
    members: dict[object, list[int]] = {tag: [] for tag in tags}
    shared: dict[object, list[int]] = {}
    for place, item in enumerate(found):
        if item.tag is not None and item.tag in members:
            members[item.tag].append(place)
        elif item.tag is None or not item.quantity or counts[keys[place]] == 1:
            shared.setdefault(keys[place] or item.name, []).append(place)
        else:
            found[place], keys[place] = replace(item, quantity=None, number=None), None
            shared.setdefault(item.name, []).append(place)
    groups: list[list[int]] = []
    for at, tag in enumerate(tags):
        places = list(members[tag])
        if tag_counts[tag] > 1 and tag is not None:
            places = [drains[at]]
        own = {keys[place] for place in places} - {None}
        for key, candidates in shared.items():
            if len(drains) > 1 and len(candidates) == len(drains):
                places.append(candidates[at])
            elif key not in own:
                places += candidates
        twice = [k for k, n in Counter(keys[p] for p in places).items() if k and n > 1]
        biases = [p for p in places if keys[p] in BIASES]
        apart = found[drains[at]].conditions or found[drains[at]].sides != found[drains[0]].sides
        if groups and not apart and not record.steps:
            twice += [lead] * (biases == [p for p in groups[0] if keys[p] in BIASES])
        if tag_counts[tag] > 1 and tag is not None and len(members[tag]) > tag_counts[tag]:
            twice.append(lead)
        if twice:
            rivals = {p + 1: found[p] for p, key in enumerate(keys) if key == twice[0]}
            raise record.error(_rivalry(twice[0], rivals))
        groups.append(sorted(places))
    return groups


def _rivalry(quantity: str, rivals: dict[int, Heading]) -> str:
    """A choice is proposed only where it leaves no curve out."""
    listed = ", ".join([f"'{item.name}' (column {n})" for n, item in rivals.items()][:6])
    cause = f"more than one column is {quantity}: {listed}"
    families: dict[str, list[Heading]] = {}
    for item in rivals.values():
        families.setdefault(item.stem, []).append(item)
    tags = {item.tag for item in rivals.values()}
    whole = [
        members[0].name if len(members) == 1 else re.split(r"\s*[(\[]", members[0].name)[0]
        for members in families.values()
        if len(families) > 1 and len(members) == len(tags) == len({item.tag for item in members})
    ]
    if whole:
        choices = " or ".join(f"--columns {shlex.quote(f'{quantity}={name}')}" for name in whole)
        return f"{cause}. Choose with {choices}"
    example = "C (Vd=0.1) or C (1 MHz)" if quantity == "c" else "Id (Vd=0.1)"
    return (
        f"{cause}. If they are curves, put each one's bias in its name: {example}. "
        f"--columns {quantity}=NUMBER reads one column and leaves out the others"
    )
