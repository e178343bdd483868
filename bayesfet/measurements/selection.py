"""Which of a table's columns hold which quantity, and which belong to one curve."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from bayesfet.measurements.headings import Heading
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.quantities import BIASES, KINDS, RELATIVE, terminal
from bayesfet.measurements.record import Record
from bayesfet.measurements.table import NotASweep

_CURRENT = re.compile(r"i\d?|[a-z]i(\(\d+\))?|.*(smu|curr|[(\[].?a[)\]]).*", re.IGNORECASE)
_DISPENSABLE = ("ig", "ib", "is", "gm", "gds", "gmb", "cgg", "x", "y")


def select(found: list[Heading], record: Record, options: ReadOptions) -> list[Heading]:
    """Keep the best columns for each quantity. The others are carried along as they are."""

    def rank(item: Heading) -> tuple[bool, bool, int, bool]:
        return item.rank >= 0, not item.readable, item.rank % 2, item.quantity in RELATIVE

    best: dict[str, tuple[bool, bool, int, bool]] = {}
    for item in found:
        if item.quantity:
            key = terminal(item.quantity)
            best[key] = min(best.get(key, rank(item)), rank(item))
    selected = []
    for item in found:
        quantity = item.quantity
        if quantity == "id" and "=" in item.unit and best["id"][0]:
            cause = f"the bias in column '{item.name}' cannot be read"
            raise record.error(f"{cause}; write it as in Id (Vd=0.1)")
        if quantity and rank(item) != best[terminal(quantity)]:
            quantity = None
        elif quantity and not item.readable:
            if given_unit(quantity, options):
                item = replace(item, unit="")
            elif quantity in _DISPENSABLE and item.rank >= 0:
                quantity = None
            elif "id" in best:
                example = f"{terminal(quantity)}={KINDS[quantity] or '1'}"
                cause = f"column '{item.name}': '{item.unit}' is not a unit of {quantity}"
                raise record.error(f"{cause}. Say what it is in, as in --units {example}")
        selected.append(replace(item, quantity=quantity))
    if "id" not in best or not any(item.quantity in BIASES for item in selected):
        raise no_sweep(record.names, best, record.path)
    return selected


def no_sweep(names: list[str], known: Iterable[str], path: str | Path) -> NotASweep:
    missing = [name for name in ("vg", "vd", "id") if name not in known]
    other = any(re.match(r"(?i)c(ap|[a-z]{0,2}\b)|freq", name) for name in names)
    channels = any(_CURRENT.fullmatch(name) for name in names)
    return NotASweep(
        f"not a transistor sweep: no {' or '.join(missing)} among the columns "
        f"{', '.join(names)[:300]}. If they have other names, give them as in "
        "--columns vg=V1,vd=V2,id=I2, or describe the layout in a recipe",
        path,
        doubtful=(len(missing) < 3 or channels) and not other,
    )


def given_unit(quantity: str, options: ReadOptions) -> str:
    same = (unit for name, unit in options.units.items() if terminal(name) == terminal(quantity))
    return next(same, "")


def curve_groups(found: list[Heading], record: Record) -> list[list[int]]:
    """The columns of each curve in a wide table, or of the whole of a long one."""
    keys = [terminal(item.quantity) if item.quantity else None for item in found]
    drains = [place for place, key in enumerate(keys) if key == "id"]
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
        if groups and not found[drains[at]].conditions and not record.steps:
            twice += ["id"] * (biases == [p for p in groups[0] if keys[p] in BIASES])
        if tag_counts[tag] > 1 and tag is not None and len(members[tag]) > tag_counts[tag]:
            twice.append("id")
        if twice:
            rivals = [(p + 1, found[p].name) for p, key in enumerate(keys) if key == twice[0]]
            listed = ", ".join(f"'{name}' (column {number})" for number, name in rivals[:6])
            raise record.error(
                f"more than one column is {twice[0]}: {listed}. Choose one, as in --columns "
                f"{twice[0]}={rivals[-1][0]}, or put each one's bias in its name: Id (Vd=0.1)"
            )
        groups.append(sorted(places))
    return groups
