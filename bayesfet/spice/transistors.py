"""Finding a device in a library, the transistor in its subcircuit, and that one's bin."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from bayesfet.errors import InputError, unknown_name
from bayesfet.spice.library import Statement
from bayesfet.spice.scopes import Block, Scope, model_name

EDGES = ("lmin", "lmax", "wmin", "wmax")
_MOST_LEVELS, _MOST_ELEMENTS = 20, 2000


def chosen_device(
    top: Scope, name: str | None, module: str, statements: Sequence[Statement]
) -> str:
    """The subcircuit or model of that name; with none, the only transistor that the library has."""
    models = [s for s in statements if s.keyword == ".model"]
    suited = [model for model in models if model.words[2] in ("nmos", "pmos", module)] or models
    found = {module, *map(model_name, suited)}
    uses = {
        key: {word for s in block.statements() if s.keyword[0] in "mnx" for word in s.words[1:]}
        for key, block in top.subcircuits.items()
    }
    while fresh := {key for key, used in uses.items() if used & found} - found:
        found |= fresh
    devices, wrapped = (
        [key for key in (*uses, *top.models) if key in found],
        set().union(*uses.values()),
    )
    offered = [key for key in devices if key in uses or key not in wrapped]
    if name in (*uses, *top.models) or (name is None and len(offered) == 1):
        return name or offered[0]
    cause = f"it holds several devices. Add @NAME, with one of: {', '.join(offered)}"
    if not devices:
        cause = "it defines no transistor: no .model, in a subcircuit or outside"
    elif name:
        cause = unknown_name("device", name, devices).cause
    raise InputError(cause, statements[0].file if statements else None)


def needed_for(name: str, library: Block, top: Scope) -> list[Statement]:
    """A library without its comments, nor the subcircuits and models that a device never uses."""
    wanted: set[str] = set()
    waiting = {name}
    while waiting:
        wanted |= waiting
        blocks = [top.subcircuits[key] for key in waiting & top.subcircuits.keys()]
        elements = (s for block in blocks for s in block.statements() if s.keyword[0] != ".")
        waiting = {word for element in elements for word in element.words} - wanted
    unused = {block.head for key, block in top.subcircuits.items() if key not in wanted}
    unused |= {s for key, bins in top.models.items() if key not in wanted for s in bins}
    items = [i for i in library.items if (i.head if isinstance(i, Block) else i) not in unused]
    return list(Block(None, items).statements())


@dataclass(frozen=True)
class Transistor:
    element: Statement | None
    """None for a bare model."""
    scope: Scope
    models: list[Statement]
    """Its bins; none if the element names the module itself."""
    multiplier: float
    nodes: tuple[str, ...] = ()
    """By their outermost names."""

    def bin(self, l: float, w: float) -> Statement | None:
        """On an edge, the one that starts there."""
        if not self.models or self.models[0].words[1] == model_name(self.models[0]):
            return next(iter(self.models), None)
        edges = {model: self._edges(model) for model in self.models}
        for up_l, up_w in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            for model, (l_min, l_max, w_min, w_max) in edges.items():
                if l_min < l * (1 + 1e-9 * up_l) < l_max and w_min < w * (1 + 1e-9 * up_w) < w_max:
                    return model
        ends = [1e6 * pick(e[k] for e in edges.values()) for k, pick in enumerate((min, max) * 2)]
        covered = "L = {:g} to {:g} µm and W = {:g} to {:g} µm".format(*ends)
        cause = f"there is no bin for L = {l * 1e6:g} µm, W = {w * 1e6:g} µm"
        raise self.models[0].error(f"{cause}; the bins lie within {covered}")

    def _edges(self, model: Statement) -> list[float]:
        pairs = zip(EDGES, (0, math.inf) * 2, strict=True)
        return [self.scope.stated(model, key) if key in model.values else far for key, far in pairs]

    def home_of(self, model: Statement) -> Scope:
        """A model's expressions see the subcircuit in which it stands."""
        return next(s for s in self.scope.chain() if model in s.models.get(model_name(model), ()))


@dataclass
class Elements:
    """Those of a subcircuit, at any depth."""

    module: str
    parameters: Collection[str]
    """Of the module, by which a model of another type is still known for one of its cards."""
    transistors: list[Transistor] = field(default_factory=list)
    others: list[Statement] = field(default_factory=list)

    def add(self, scope: Scope, multiplier: float, pins: Mapping[str, str], depth: int = 0) -> None:
        for element in scope.elements:
            if depth > _MOST_LEVELS or len(self.others) + len(self.transistors) > _MOST_ELEMENTS:
                raise element.error("subcircuits call each other without end")
            letter = element.keyword[0]
            *nodes, used = element.words[1 : 6 if letter == "m" else None] or [""]
            nodes = [pins.get(node, node) for node in nodes]
            models = next((s.models[used] for s in scope.chain() if used in s.models), [])
            block = next(
                (s.subcircuits[used] for s in scope.chain() if used in s.subcircuits), None
            )
            if letter == "x" and block and block.head:
                given = {key: scope.stated(element, key) for key in element.values}
                inner = Scope(block, scope, given)
                times = 1.0 if "m" in inner.parameters else given.get("m", 1.0)
                names = dict(zip(block.head.words[2:], nodes, strict=False))
                self.add(inner, multiplier * times, names, depth + 1)
            elif letter in "mnx" and len(nodes) > 2 and self.suits(used, models):
                self.transistors.append(Transistor(element, scope, models, multiplier, (*nodes,)))
            else:
                self.others.append(element)

    def suits(self, used: str, models: list[Statement]) -> bool:
        kind = models[0].words[2] if models else used
        own = [key in self.parameters for key in models[0].values] if models else []
        return kind in ("nmos", "pmos", self.module) or sum(own) > 0.75 * len(own)
