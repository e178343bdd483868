"""The statements that can give a device its values, whichever way its conditions go."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from bayesfet.errors import InputError
from bayesfet.spice.library import Statement
from bayesfet.spice.library_card import SIGNS, SIZE_NAMES, LibraryCard
from bayesfet.spice.scopes import Block, Scope, model_name
from bayesfet.spice.transistors import Elements

type Branches = tuple[tuple[Statement, Statement], ...]
"""From the outside in, each `.if` and the head of the branch that is taken there."""


class Level:
    """What a library or a subcircuit defines in all of its branches."""

    def __init__(
        self,
        block: Block,
        outer: "Level | None" = None,
        call: Statement | None = None,
        arguments: Mapping[str, float] | None = None,
    ):
        self.block, self.outer, self.call, self.arguments = block, outer, call, arguments or {}
        self.models: dict[str, list[Statement]] = defaultdict(list)
        self.subcircuits: dict[str, list[Block]] = defaultdict(list)
        self.elements: list[tuple[Statement, Branches]] = []
        self._add(block, ())

    def _add(self, block: Block, branches: Branches) -> None:
        opening = None
        for item in block.items:
            if isinstance(item, Statement):
                if item.keyword == ".model":
                    self.models[model_name(item)].append(item)
                elif item.keyword[0] in "mnx":
                    self.elements.append((item, branches))
            elif item.head and item.head.keyword == ".subckt":
                self.subcircuits[item.head.words[1]].append(item)
            elif item.head:
                opening = item.head if item.head.keyword == ".if" or not opening else opening
                self._add(item, (*branches, (opening, item.head)))

    def chain(self) -> Iterator["Level"]:
        yield self
        yield from self.outer.chain() if self.outer else ()

    @cached_property
    def _scope(self) -> Scope | None:
        outer, given = self.outer, dict(self.arguments)
        withheld = {*SIZE_NAMES} - given.keys() if outer else {"temper"}
        if outer and self.call:
            passed = {name: outer.value(self.call, name) for name in self.call.values}
            given = {name: value for name, value in passed.items() if not math.isnan(value)}
            withheld |= passed.keys() - given.keys()
        with suppress(InputError):
            scope = Scope(self.block, outer._scope if outer else None, {"temper": 27.0} | given)
            scope.withhold(withheld | {"temper"})
            return scope
        return None

    def value(self, statement: Statement, name: str) -> float:
        """NaN if it depends on the size or the temperature, or cannot be worked out."""
        with suppress(InputError):
            return (self._scope or Scope(Block(None), None, {})).stated(statement, name)
        return math.nan


@dataclass(frozen=True)
class Use:
    """A transistor and its bins."""

    element: Statement | None
    """None for a bare model."""
    level: Level
    models: list[Statement]
    home: Level
    """Where its models stand."""
    has_gate: bool = True
    """Whether its gate is the subcircuit's."""
    branches: Branches = ()


def uses_of(card: LibraryCard, top: Level, sign: float) -> list[Use]:
    """The device's own transistor in each variant, and none that is only there beside it."""
    if card.name not in top.subcircuits:
        return [Use(None, top, top.models[card.name], top)] if card.name in top.models else []
    kinds, found = Elements(card.module.name.lower(), card.names), []
    for block in top.subcircuits[card.name]:
        own = [
            use
            for use in transistors_in(Level(block, top, arguments=card.arguments))
            if use.element
            and kinds.suits(_used(use.element)[1], use.models)
            and not any(_polarity(model, use.home) == -sign for model in use.models[:1])
        ]
        found += [
            use
            for k, use in enumerate(own)
            if not any(_outranks(other, use, j < k) for j, other in enumerate(own))
        ]
    return found


def transistors_in(
    level: Level, gates: list[str] | None = None, around: Branches = ()
) -> Iterator[Use]:
    """At any depth. `gates` are this level's names for the outermost gate."""
    if gates is None:
        gates = level.block.head.words[3:4] if level.block.head else []
    for element, branches in level.elements:
        nodes, used = _used(element)
        blocks = next((s.subcircuits[used] for s in level.chain() if used in s.subcircuits), [])
        if element.keyword[0] == "x" and blocks:
            for block in blocks:
                if block.head and all(block is not s.block for s in level.chain()):
                    pins = zip(block.head.words[2:], nodes, strict=False)
                    inner = [pin for pin, node in pins if node in gates]
                    yield from transistors_in(
                        Level(block, level, element), inner, around + branches
                    )
        elif len(nodes) > 2:
            home = next((s for s in level.chain() if used in s.models), level)
            models = home.models.get(used, [])
            yield Use(element, level, models, home, nodes[1] in gates, around + branches)


def _used(element: Statement) -> tuple[list[str], str]:
    """Its nodes, and its model or subcircuit."""
    *nodes, used = element.words[1 : 6 if element.keyword[0] == "m" else None] or [""]
    return nodes, used


def _polarity(model: Statement, home: Level) -> float:
    if "type" not in model.values:
        return SIGNS.get(model.words[2], math.nan)
    return SIGNS.get(model.values["type"].strip("\"' ,").lower()) or home.value(model, "type")


def _outranks(one: Use, other: Use, is_earlier: bool) -> bool:
    """Of two that exist together, a fit takes the first that has the subcircuit's gate."""
    assert one.element and other.element
    if one.level is other.level and one.element.keyword == other.element.keyword:
        return False
    fork = next(
        ((a, b) for a, b in zip(one.branches, other.branches, strict=False) if a != b), None
    )
    if one.has_gate != other.has_gate:
        return one.has_gate and not (fork and fork[0][0] is fork[1][0])
    return not fork and (len(one.branches), not is_earlier) < (len(other.branches), True)
