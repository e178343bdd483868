"""What a card gives a module at one size, and the checks that its source asks for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from bayesfet.compiler.graph import Graph
from bayesfet.devices.veriloga.arithmetic import Arithmetic
from bayesfet.devices.veriloga.interpreter import Interpreter
from bayesfet.devices.veriloga.modules import Declaration, Module
from bayesfet.devices.veriloga.preprocessor import Place
from bayesfet.devices.veriloga.system import System
from bayesfet.errors import InputError

type Size = Mapping[str, float]
"""w, l, m, temp and sign, and those of nf, ad, as, pd and ps that are known."""


@dataclass(frozen=True)
class Instance:
    values: dict[str, float | str]
    """By the module's own names."""
    multiplier: float = 1.0
    places: Mapping[str, Place] = field(default_factory=dict)
    """Where a library states each."""
    options: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Card(Protocol):
    @property
    def binned(self) -> frozenset[str]:
        """The parameters, in lower case, to which some bin adds terms in 1/L, 1/W or 1/(W L)."""

    def instance(self, size: Size) -> Instance: ...


@dataclass(frozen=True)
class NoCard:
    """The module's defaults. It takes the parts of the size that it has parameters for."""

    module: Module
    binned: frozenset[str] = frozenset()

    def instance(self, size: Size) -> Instance:
        names, stated = names_of(self.module), {"type": size["sign"], **size}
        del stated["temp"], stated["sign"]
        # A `type` in words takes no sign.
        texts = {p.name for p in self.module.parameters if p.kind == "string"}
        names = {key: name for key, name in names.items() if name not in texts}
        if "m" not in size_names(self.module):
            names.pop("m", None)
        values: dict[str, float | str] = {names[k]: v for k, v in stated.items() if k in names}
        notes = [
            f"{self.module.name} has no parameter {k}, so that size is not used"
            for k in "wl"
            if k not in names
        ]
        return Instance(values, 1.0 if "m" in names else size["m"], notes=tuple(notes))


def names_of(module: Module) -> dict[str, str]:
    """The parameters that can be set, by their names and aliases in lower case."""
    own = [parameter.name for parameter in module.parameters if not parameter.is_local]
    return {
        alias.lower(): name
        for alias, name in (*module.aliases.items(), *zip(own, own, strict=True))
    }


def size_names(module: Module) -> set[str]:
    """An `m` that is not 1 by default is no multiplier, but a parameter like any other."""
    ordinary = any(p.name.lower() == "m" and p.default != 1 for p in module.parameters)
    return {"w", "l"} if ordinary else {"w", "l", "m"}


def interpreter(module: Module, temp: float | np.ndarray, instance: Instance) -> Interpreter:
    """For an instance whose numbers may be arrays over several sizes."""
    arithmetic = Arithmetic(Graph())
    system = System(
        arithmetic, terminals_of(module), temp + 273.15, instance.multiplier, instance.options
    )
    return Interpreter(module, arithmetic, system)


def terminals_of(module: Module) -> list[str]:
    """Drain, gate, source and bulk: by those names, or else the first electrical ports in order.
    Any other port is left open."""
    ports = [port for port in module.ports if module.nodes[port] != "thermal"]
    if len(ports) < 3:
        cause = f"{module.name} has {len(ports)} electrical ports; a transistor needs d, g and s"
        raise InputError(cause, *module.place)
    initials = ["b" if port.lower().startswith("sub") else port[0].lower() for port in ports[:4]]
    if sorted(initials) in (sorted("dgsb"), sorted("dgs")):
        return [ports[initials.index(letter)] for letter in "dgsb" if letter in initials]
    if sorted(initials[:3]) == sorted("dgs"):
        return [*(ports[initials.index(letter)] for letter in "dgs"), *ports[3:4]]
    return ports[:4]


def resolved(module: Module, instance: Instance) -> Interpreter:
    """With every parameter's value. Those that the instance gives must lie in their ranges."""
    run = interpreter(module, 27.0, instance)
    run.run(instance.values, behaviour=False)
    for parameter in module.parameters:
        if parameter.name in instance.values:
            value, place = instance.values[parameter.name], instance.places.get(parameter.name)
            if fault := _fault(run, parameter, value):
                declared = " ({}, line {})".format(*parameter.place) if place else ""
                shown = value if isinstance(value, str) else f"{value:g}"
                cause = f"{parameter.name.lower()} = {shown} {fault}{declared}"
                raise InputError(cause, *(place or parameter.place))
    return run


def _fault(run: Interpreter, parameter: Declaration, value: float | str) -> str | None:
    if parameter.kind == "integer" and value != round(float(value)):
        return "must be a whole number"
    allowed = []
    for excluded, opening, *ends, closing in parameter.ranges:
        low, high = map(run.value, ends)
        above = low <= value if opening == "[" else low < value
        inside = above and (value <= high if closing == "]" else value < high)
        if inside and excluded:
            return "is excluded from its range"
        if not excluded:
            allowed.append((inside, f"{opening}{low}, {high}{closing}"))
    if allowed and not any(inside for inside, _ in allowed):
        return f"is outside its range, {' or '.join(text for _, text in allowed)}"
    return None


def limits(run: Interpreter, parameter: Declaration) -> tuple[float, float]:
    """The ends of its range."""
    ends = [
        run.value(end) for excluded, _, *both, _ in parameter.ranges if not excluded for end in both
    ]
    return min(ends, default=-np.inf), max(ends, default=np.inf)
