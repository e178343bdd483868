"""The part of a library that one device needs: ngspice loads it in milliseconds."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from bayesfet.errors import InputError, unknown_name
from bayesfet.spice.expressions import value_of
from bayesfet.spice.library import Library, Statement
from bayesfet.spice.library_edit import BINNING_PREFIXES, Change, new_values
from bayesfet.spice.ngspice import checked_name
from bayesfet.spice.scopes import model_name
from bayesfet.units import spice_number

POLARITIES = {"nmos": "n", "pmos": "p"}
BIN_TOLERANCE = 2e-9
_OPTIONS = ("scale", "scalm", "tnom", "wnflag")
_CONDITIONS = (".if", ".elseif", ".else", ".endif")
_IDENTIFIER = re.compile(r"(?<![\w.])[a-z_]\w*")
_RANDOM = re.compile(r"\b(?:a?gauss|a?unif)\s*\(", re.IGNORECASE)
_THRESHOLDS = [p + name for name in ("vth0", "vtho", "vto", "vt0") for p in ("", *BINNING_PREFIXES)]


@dataclass(frozen=True, eq=False)
class Device:
    """A MOS model, a family of bins, or a subcircuit around either."""

    name: str
    polarity: str
    pins: int | None
    """The number of a subcircuit's pins; None for a bare model."""
    scale: float
    """The library's `.option scale`."""
    shared: tuple[tuple[int, str], ...]
    """The global parameters, functions and options that it uses, each with its place."""
    body: tuple[Statement, ...]
    """Its models and subcircuits."""
    is_mirror: bool = False

    @cached_property
    def models(self) -> list[Statement]:
        """The MOS models of its own polarity: those that tuning changes."""
        return [s for s in self.body if _polarity(s) == self.polarity]

    @cached_property
    def _defined(self) -> set[str]:
        return {_defined_name(s) for s in self.body if s.keyword in (".model", ".subckt")}

    def mirrored(self) -> "Device":
        """The same device with the opposite polarity, to make an inverter with."""
        return replace(self, is_mirror=True)

    def bins_near(self, w: float, l: float) -> "Device":
        """Without the bins that cannot hold this size."""
        return self._without(s for s in self.models if not _holds(s, w, l))

    def bin_from(self, wmin: float, lmin: float) -> "Device":
        """With only the bin that starts at these edges, if there is one."""
        edges = {s: _edges(s) for s in self.models}
        others = [
            s
            for s, edge in edges.items()
            if edge and abs(edge["wmin"] - wmin) + abs(edge["lmin"] - lmin) > 2e-5 * (wmin + lmin)
        ]
        return self._without(others) if len(others) < len(edges) else self

    def _without(self, models: Iterable[Statement]) -> "Device":
        dropped = set(models)
        if not dropped:
            return self
        return replace(self, body=tuple(s for s in self.body if s not in dropped))

    def bins(self) -> list[tuple["Device", float, float]]:
        """Each bin alone, with a width and a length just inside its lower edges."""
        found = []
        for model in self.models:
            if edge := _edges(model):
                alone = self._without(other for other in self.models if other is not model)
                w, l = (
                    min(1.05 * edge[f"{k}min"] or 1e-6, (edge[f"{k}min"] + edge[f"{k}max"]) / 2)
                    for k in "wl"
                )
                found.append((alone, float(f"{w:.3g}"), float(f"{l:.3g}")))
        return found

    def size_range(self) -> dict[str, float] | None:
        """The `wmin`, `wmax`, `lmin` and `lmax` that its bins cover together, if it is binned."""
        edges = [edge for s in self.models if (edge := _edges(s))]
        if not edges:
            return None
        return {key: (min if "min" in key else max)(e[key] for e in edges) for key in edges[0]}

    def definition(self, suffix: str, changes: Sequence[Change] = ()) -> str:
        """Its models and subcircuits, with `suffix` on their names so that copies can coexist."""
        lines = []
        for statement in self.body:
            words, values = list(statement.words), statement.values
            if statement.keyword in _CONDITIONS or statement.keyword == ".func":
                lines.append(statement.code)
                continue
            if statement.keyword == ".model":
                name = _defined_name(statement)
                words[1] = name + suffix + words[1].removeprefix(name)
                if _polarity(statement) == self.polarity:
                    values = {**values, **new_values(statement, changes)}
                if self.is_mirror and _polarity(statement):
                    words[2] = "pmos" if words[2] == "nmos" else "nmos"
                    flipped = [name for name in _THRESHOLDS if name in values]
                    values = values | {n: Change(n, -1).applied_to(values[n]) for n in flipped}
                lines.append(" ".join([*words[:3], *(f"{k}={v}" for k, v in values.items())]))
            elif statement.keyword == ".ends":
                lines.append(".ends")
            else:
                lines.append(self._renamed(statement, suffix))
        return without_chance("\n".join(lines))

    def _renamed(self, statement: Statement, suffix: str) -> str:
        name = statement.words[1] if statement.keyword == ".subckt" else _used_name(statement)
        code = " ".join(statement.code.split())
        if name not in self._defined:
            return code
        pattern = rf"(?<!\S){re.escape(name)}(?!\S)(?!\s*=)"
        places = list(re.finditer(pattern, code, re.IGNORECASE))
        if not places:
            return code
        end = places[0 if statement.keyword == ".subckt" else -1].end()
        return code[:end] + suffix + code[end:]


def without_chance(text: str) -> str:
    """Monte Carlo functions, such as `agauss(nominal, ...)`, replaced by their nominal value."""
    while match := _RANDOM.search(text):
        depth, comma, end = 1, None, match.end()
        while depth and end < len(text):
            depth += (text[end] == "(") - (text[end] == ")")
            if text[end] == "," and depth == 1 and comma is None:
                comma = end
            end += 1
        text = f"{text[: match.start()]}({text[match.end() : comma or end - 1]}){text[end:]}"
    return text


class Catalogue:
    """A library's definitions by name."""

    def __init__(self, library: Library):
        self._statements = [s for s in library.statements if s.keyword]
        self._blocks: dict[str, list[Statement]] = defaultdict(list)
        self._globals: dict[str, list[tuple[int, str]]] = defaultdict(list)
        self._conditions: list[Statement] = []
        self._options: dict[str, tuple[Statement, str]] = {}
        self._nodes: set[str] = set()
        self._places = 0
        opened: list[Statement] = []
        for statement in self._statements:
            keyword = statement.keyword
            if keyword == ".subckt":
                opened.append(statement)
            if opened or keyword == ".model":
                self._blocks[_defined_name(opened[0] if opened else statement)].append(statement)
                if keyword == ".ends":
                    opened.pop()
            elif keyword in _CONDITIONS:
                self._conditions.append(statement)
            else:
                self._add_global(statement)
        if opened:
            raise opened[-1].error(".subckt has no .ends; is the file truncated?")

    def _add_global(self, statement: Statement) -> None:
        lines = []
        if statement.keyword.startswith(".par"):
            pairs = statement.values.items()
            lines = [(name.partition("(")[0], f".param {name}={text}") for name, text in pairs]
        elif statement.keyword == ".func" and (
            names := _IDENTIFIER.findall(statement.code.lower())
        ):
            lines = [(names[0], statement.code)]
        elif statement.keyword == ".global":
            self._nodes |= {*statement.words[1:]} - {"0", "gnd"}
        elif statement.keyword.startswith(".opt"):
            stated = {k: v.split()[0] for k, v in statement.values.items() if k in _OPTIONS}
            self._options |= {name: (statement, text) for name, text in stated.items()}
        for name, line in lines:
            self._places += 1
            self._globals[name].append((self._places, " ".join(line.split())))

    def polarities(self) -> dict[str, str]:
        """Every name that is a MOS transistor, with its polarity."""
        found = {name: self._polarity_of(name, ()) for name in self._blocks}
        return {name: polarity for name, polarity in found.items() if polarity}

    @cached_property
    def sizeless(self) -> set[str]:
        """Subcircuits that take no `w` and `l`, such as a vendor's model of a packaged part."""
        found = set()
        for name, block in self._blocks.items():
            declared = (key for s in block if s.keyword[:4] in (".sub", ".par") for key in s.values)
            used = " ".join(text for s in block for text in s.values.values()).lower()
            known = (
                {*declared, *_IDENTIFIER.findall(used)} if block[0].keyword == ".subckt" else None
            )
            if known is not None and not {"w", "l"} <= known:
                found.add(name)
        return found

    def nothing_to_offer(self) -> InputError:
        if parts := list(self.polarities()):
            return self._without_size(parts[0])
        return InputError("the card defines no MOS transistor (.model NAME nmos or pmos)")

    def _without_size(self, name: str) -> InputError:
        return self._blocks[name][0].error(
            f"the subcircuit {name} has a fixed size, as a packaged part has. Tables by width and "
            "length need a .model, or a subcircuit with the pins d, g, s, b and the parameters "
            "w and l"
        )

    def _polarity_of(self, name: str, callers: tuple[str, ...]) -> str | None:
        block = self._blocks.get(name, []) if name not in callers else []
        local = {_defined_name(s): _polarity(s) for s in block if s.keyword == ".model"}
        if block and block[0].keyword == ".model":
            return local[name]
        used = [_used_name(s) for s in block if s.keyword[0] in "mx"]
        found = (local.get(n) or self._polarity_of(n, (*callers, name)) for n in used)
        return next((polarity for polarity in found if polarity), None)

    def device(self, name: str) -> Device:
        name = checked_name(name, "device").lower()
        polarity = self._polarity_of(name, ())
        if polarity is None:
            if name in self._blocks and "vdmos" in self._blocks[name][0].words[2:3]:
                raise self._blocks[name][0].error(f"{name} is a VDMOS model, which has no w and l")
            if known := [other for other in self.polarities() if other not in self.sizeless]:
                raise unknown_name("device", name, known[:30])
            raise self.nothing_to_offer()
        if name in self.sizeless:
            raise self._without_size(name)
        needed, waiting = set(self._conditions), [name]
        while waiting:
            fresh = [s for s in self._blocks.get(waiting.pop(), []) if s not in needed]
            needed.update(fresh)
            waiting += [_used_name(s) for s in fresh if s.keyword[0] != "."]
        body = tuple(s for s in self._statements if s in needed)
        for statement in body:
            if statement.keyword == ".model":
                statement.require_pairs()
            elif statement.keyword[0] != "." and (nodes := self._nodes & {*statement.words[1:]}):
                cause = f"it uses the global node {min(nodes)}, whose sources are not simulated"
                raise statement.error(f"{cause}. Make that a pin of the subcircuit")
        first = self._blocks[name][0]
        pins = len(first.words) - 2 if first.keyword == ".subckt" else None
        if pins is not None and pins < 3:
            raise first.error(f"the subcircuit {name} needs the pins drain, gate, source and bulk")
        return Device(name, polarity, pins, self._scale(), self._shared(body), body)

    def _scale(self) -> float:
        if "scale" not in self._options:
            return 1.0
        statement, text = self._options["scale"]
        try:
            scale = value_of(
                text, {n: found[-1][1].partition("=")[2] for n, found in self._globals.items()}
            )
        except ValueError as error:
            raise statement.error(f"scale: {error}") from None
        if scale <= 0:
            raise statement.error("scale must be positive")
        return scale

    def _shared(self, body: Sequence[Statement]) -> tuple[tuple[int, str], ...]:
        lines: dict[int, str] = {}
        texts = (*(s.code for s in body), *(text for _, text in self._options.values()))
        waiting = set(_IDENTIFIER.findall(" ".join(texts).lower()))
        while waiting:
            for place, line in self._globals.get(waiting.pop(), []):
                if place not in lines:
                    lines[place] = without_chance(line)
                    waiting.update(_IDENTIFIER.findall(line.lower()))
        options = [(0, f".option {name}={text}") for name, (_, text) in self._options.items()]
        return (*options, *sorted(lines.items()))


def _defined_name(statement: Statement) -> str:
    return model_name(statement) if statement.keyword == ".model" else statement.words[1]


def _used_name(element: Statement) -> str:
    """The model or subcircuit of an element line."""
    if element.keyword[0] == "m" and len(element.words) > 5:
        return element.words[5]
    return element.words[-1]


def _polarity(statement: Statement) -> str | None:
    return POLARITIES.get(statement.words[2]) if statement.keyword == ".model" else None


def _edges(model: Statement) -> dict[str, float] | None:
    """A bin's limits; None for a model that is no bin, or whose limits are expressions."""
    if _defined_name(model) == model.words[1]:
        return None
    try:
        return {key: spice_number(model.values[key]) for key in ("wmin", "wmax", "lmin", "lmax")}
    except (KeyError, ValueError):
        return None


def _holds(model: Statement, w: float, l: float) -> bool:
    edge = _edges(model)
    return edge is None or all(
        edge[f"{key}min"] - BIN_TOLERANCE <= size <= edge[f"{key}max"] + BIN_TOLERANCE
        for key, size in (("w", w), ("l", l))
    )
