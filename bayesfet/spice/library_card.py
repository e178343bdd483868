"""A library's transistor as the card of a Verilog-A module: its values at any size."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from bayesfet.devices.veriloga.cards import Instance, Size, names_of
from bayesfet.devices.veriloga.modules import Module
from bayesfet.errors import InputError, unknown_name
from bayesfet.spice.library import Statement
from bayesfet.spice.scopes import Block, Scope, blocks_of, model_name

_EDGES = ("lmin", "lmax", "wmin", "wmax")
_SELECTORS = ("level", "version", *_EDGES)
"""What chooses a model, and need not be its parameter."""
_POWERS = {"w": 1, "l": 1, "pd": 1, "ps": 1, "ad": 2, "as": 2, "sa": 1, "sb": 1, "sd": 1}
"""Of `.option scale`, in each parameter of an instance."""
_FINGERS = ("nf", "ng", "ngf", "nfing", "nfinger", "fingers")
_SIGNS = {"nmos": 1.0, "pmos": -1.0, "n": 1.0, "p": -1.0}
_MOST_LEVELS, _MOST_ELEMENTS = 20, 2000


@dataclass(frozen=True)
class _Transistor:
    element: Statement | None
    """None for a bare model."""
    scope: Scope
    models: list[Statement]
    """Its bins; none if the element names the module itself."""
    multiplier: float
    gate: str
    """The outermost name of its second node."""


class LibraryCard:
    """`arguments` are for the subcircuit. With `lenient`, unknown parameters only get a warning."""

    def __init__(
        self,
        module: Module,
        statements: Sequence[Statement],
        name: str | None,
        arguments: Mapping[str, float],
        lenient: bool = False,
    ):
        self.module, self.names, self.lenient = module, names_of(module), lenient
        self.texts = {p.name for p in module.parameters if p.kind == "string"}
        self.statements, self.library = statements, blocks_of(statements)
        top = Scope(self.library, None, {"temper": 27.0})
        self.name = self._chosen(top, name, statements)
        self.subcircuit = top.subcircuits.get(self.name)
        self.accepted = (
            set(Scope(self.subcircuit, top, {}).parameters) if self.subcircuit else set(self.names)
        )
        self.arguments = {
            key: value
            for key, value in arguments.items()
            if self.subcircuit and key in self.accepted - {"w", "l", "m"}
        }
        self.options = {
            key: top.value(statement.values[key].split()[0], statement, key)
            for key, statement in top.options.items()
            if key in ("scale", "scalm", "tnom", "gmin", "wnflag")
        }
        for key in ("scale", "scalm"):
            if (value := self.options.get(key, 1)) <= 0 or (key == "scalm" and value != 1):
                raise top.options[key].error(f"{key} = {value:g} is not supported")
        self.scale = self.options.pop("scale", 1.0)
        self._tops = {27.0: top}
        self.holders: set[Statement] = set()
        """The models and transistors that have given an instance its values."""

    def _chosen(self, top: Scope, name: str | None, statements: Sequence[Statement]) -> str:
        kinds = ("nmos", "pmos", self.module.name.lower())
        models = [s for s in statements if s.keyword == ".model"]
        suited = [model for model in models if model.words[2] in kinds] or models
        found = {self.module.name.lower(), *map(model_name, suited)}
        uses = {
            key: {word for s in block.statements() if s.keyword[0] in "mnx" for word in s.words[1:]}
            for key, block in top.subcircuits.items()
        }
        while fresh := {key for key, used in uses.items() if used & found} - found:
            found |= fresh
        wrapped = set().union(*uses.values())
        devices = [key for key in (*uses, *top.models) if key in found]
        offered = [key for key in devices if key in uses or key not in wrapped]
        file = statements[0].file if statements else None
        if name in (*uses, *top.models) or (name is None and len(offered) == 1):
            return name or offered[0]
        if not devices:
            raise InputError(
                "it defines no transistor: no .model, in a subcircuit or outside", file
            )
        if name:
            raise InputError(unknown_name("device", name, devices).cause, file)
        raise InputError(
            f"it holds several devices. Add @NAME, with one of: {', '.join(offered)}", file
        )

    def needed(self) -> list[Statement]:
        """Without comments, and without the subcircuits and models that this device never uses."""
        top, wanted, waiting = self._tops[27.0], set(), {self.name}
        while waiting:
            wanted |= waiting
            inside = (
                s
                for key in waiting & top.subcircuits.keys()
                for s in top.subcircuits[key].statements()
            )
            waiting = {word for s in inside if s.keyword[0] != "." for word in s.words} - wanted
        unused = {s for key, b in top.subcircuits.items() if key not in wanted for s in _whole(b)}
        unused |= {s for key, bins in top.models.items() if key not in wanted for s in bins}
        return [s for s in self.statements if s.keyword and s not in unused]

    def instance(self, size: Size) -> Instance:
        """A subcircuit may take micrometres and convert them itself."""
        first_error = None
        for unit in (self.scale, 1e-6 * self.scale)[: 1 + bool(self.subcircuit)]:
            try:
                return self._instance(size, unit)
            except InputError as error:
                first_error = (
                    error
                    if first_error is None or isinstance(first_error, _WrongUnit)
                    else first_error
                )
        assert first_error is not None
        raise first_error

    def _instance(self, size: Size, unit: float) -> Instance:
        if (temp := size["temp"]) not in self._tops:
            self._tops[temp] = Scope(self.library, None, {"temper": temp})
        top = self._tops[temp]
        others: list[Statement] = []
        fingers = (
            next((key for key in _FINGERS if key in self.accepted), "nf")
            if self.subcircuit
            else "nf"
        )
        passed = {
            fingers if key == "nf" else key: value / unit ** _POWERS.get(key, 0)
            for key, value in size.items()
        }
        lost = ["nf"] if size.get("nf", 1) != 1 and fingers not in self.accepted else []
        passed = {
            key: value
            for key, value in passed.items()
            if key in (self.accepted | {"w", "l"}) - {"temp", "sign"}
        }
        multiplier = 1.0 if "m" in passed else size["m"]
        if self.subcircuit and (head := self.subcircuit.head):
            scope = Scope(self.subcircuit, top, passed | self.arguments)
            found = list(self._transistors(scope, multiplier, {}, others, 0))
            if not found:
                raise head.error(
                    f"the subcircuit {self.name} holds no transistor of {self.module.name}"
                )
            main = max(found, key=lambda one: one.gate in head.words[3:4])
            others += [one.element for one in found if one is not main and one.element]
            assert main.element
            main.element.require_pairs()
            passed = {key: main.scope.stated(main.element, key) for key in main.element.values}
        else:
            main = _Transistor(None, top, top.models[self.name], multiplier, "")
        passed = {key: value * self.scale ** _POWERS.get(key, 0) for key, value in passed.items()}
        if main.element and not 0.3 < passed.get("l", 0) / size["l"] < 3:
            raise _WrongUnit(
                "the subcircuit does not pass its parameter l on to this transistor",
                main.element.file,
                main.element.line,
            )
        warnings = [
            f"{s.file}, line {s.line}: the element {s.keyword} of {self.name} is not modelled"
            for s in others
        ]
        warnings += [f"{self.name} takes no number of fingers, so nf is not used" for _ in lost]
        return self._filled(main, passed, size, warnings)

    def _transistors(
        self,
        scope: Scope,
        multiplier: float,
        pins: Mapping[str, str],
        others: list[Statement],
        depth: int,
    ) -> Iterator[_Transistor]:
        """All other elements go into `others`."""
        for element in scope.elements:
            if depth > _MOST_LEVELS or len(others) > _MOST_ELEMENTS:
                raise element.error("subcircuits call each other without end")
            *nodes, used = element.words[1 : 6 if element.keyword[0] == "m" else None] or [""]
            nodes = [pins.get(node, node) for node in nodes]
            models = next((s.models[used] for s in scope.chain() if used in s.models), [])
            block = next(
                (s.subcircuits[used] for s in scope.chain() if used in s.subcircuits), None
            )
            if element.keyword[0] == "x" and block and block.head:
                given = {key: scope.stated(element, key) for key in element.values}
                inner = Scope(block, scope, given)
                times = 1.0 if "m" in inner.parameters else given.get("m", 1.0)
                names = dict(zip(block.head.words[2:], nodes, strict=False))
                found = list(self._transistors(inner, multiplier * times, names, others, depth + 1))
                others += [one.element for one in found[1:] if one.element]
                yield from found[:1]
            elif (
                element.keyword[0] in "mnx"
                and len(nodes) > 2
                and self._suits(element, used, models)
            ):
                yield _Transistor(element, scope, models, multiplier, nodes[1])
            else:
                others.append(element)

    def _suits(self, element: Statement, used: str, models: list[Statement]) -> bool:
        kind = models[0].words[2] if models else used
        own = [key in self.names for key in models[0].values] if models else []
        return kind in ("nmos", "pmos", self.module.name.lower()) or sum(own) > 0.75 * len(own)

    def _filled(
        self, main: _Transistor, passed: dict[str, float], size: Size, warnings: list[str]
    ) -> Instance:
        model = self._bin(main, passed) if main.models else None
        self.holders |= {*main.models, *([main.element] if main.element else [])}
        multiplier = main.multiplier * (1.0 if "m" in self.names else passed.pop("m", 1.0))
        values: dict[str, float | str] = {}
        places, unknown = {}, []
        if model:
            model.require_pairs()
            if "type" in self.names and model.words[2] in _SIGNS:
                values[self.names["type"]] = _SIGNS[model.words[2]]
        # A model's expressions see the subcircuit in which it stands.
        home = next(
            (
                s
                for s in main.scope.chain()
                if model and model in s.models.get(model_name(model), ())
            ),
            main.scope,
        )
        stated = [(model, key) for key in model.values] if model else []
        for statement, key in (*stated, *((main.element, key) for key in passed)):
            is_model = statement is not None and statement is model
            if (name := self.names.get(key)) is None:
                idle = key in (*_SELECTORS, "w", "l", "type") or (
                    not is_model and passed[key] == (key == "nf")
                )
                unknown += [] if idle or statement is None else [(statement, key)]
                continue
            if statement and is_model:
                text = statement.values[key].strip("\"' ,")
                if key in ("level", "version") and name not in self.texts:
                    text = (
                        re.sub(r"^(\d+)\.[\d.]*$", r"\1", text)
                        if key == "level" or text.count(".") > 1
                        else text
                    )
                values[name] = (
                    text
                    if name in self.texts
                    else _SIGNS[text.lower()]
                    if key == "type" and text.lower() in _SIGNS
                    else home.value(text, statement, key)
                )
            else:
                values[name] = passed[key]
            if statement:
                places[name] = (str(statement.file), statement.line_of(key))
        warnings += self._unknown(unknown)
        if (own := self.names.get("type")) and values.setdefault(own, size["sign"]) == -size[
            "sign"
        ]:
            kinds = ("NMOS", "PMOS")[:: int(size["sign"])]
            cause = f"{self.name} is for {kinds[1]} devices, and the data are of {kinds[0]}"
            raise InputError(
                cause, *(places.get(own) or ((model.file, model.line) if model else ()))
            )
        return Instance(values, multiplier, places, self.options, warnings=tuple(warnings))

    def _unknown(self, unknown: list[tuple[Statement, str]]) -> list[str]:
        if not unknown:
            return []
        (statement, key), rest = unknown[0], [key for _, key in unknown[1:]]
        cause = unknown_name(f"{self.module.name} parameter", key, self.names).cause.split(
            " Known:"
        )[0]
        cause += (
            f" Nor does it have {', '.join(rest[:12])}{' and more' * (len(rest) > 12)}."
            * bool(rest)
        )
        error = InputError(
            cause + " (--checks warn goes on without.)" * (not self.lenient),
            statement.file,
            statement.line_of(key),
        )
        if not self.lenient:
            raise error
        return [str(error)]

    def _bin(self, main: _Transistor, passed: Mapping[str, float]) -> Statement:
        """Bins are by the width of one finger. On an edge, the one that starts there is taken."""
        if main.models[0].words[1] == model_name(main.models[0]):
            return main.models[0]
        fingers = passed.get("nf", 1.0) if self.options.get("wnflag", 1) else 1.0
        l, w = passed.get("l", math.nan), passed.get("w", math.nan) / fingers
        edges = {
            model: [
                main.scope.stated(model, key) if key in model.values else far
                for key, far in zip(_EDGES, (0, math.inf) * 2, strict=True)
            ]
            for model in main.models
        }
        for nudge_l, nudge_w in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            for model, (l_min, l_max, w_min, w_max) in edges.items():
                if (
                    l_min < l * (1 + 1e-9 * nudge_l) < l_max
                    and w_min < w * (1 + 1e-9 * nudge_w) < w_max
                ):
                    return model
        ends = [1e6 * pick(e[k] for e in edges.values()) for k, pick in enumerate((min, max) * 2)]
        covered = "L = {:g} to {:g} µm and W = {:g} to {:g} µm".format(*ends)
        cause = f"{self.name} has no bin for L = {l * 1e6:g} µm, W = {w * 1e6:g} µm"
        raise main.models[0].error(f"{cause}; its bins lie within {covered}")


class _WrongUnit(InputError):
    pass


def _whole(block: Block) -> Iterator[Statement]:
    yield from [block.head] if block.head else []
    for item in block.items:
        yield from _whole(item) if isinstance(item, Block) else (item,)
