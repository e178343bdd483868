"""What a library, or one instance of a subcircuit, defines once its conditions are decided."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from bayesfet.errors import InputError
from bayesfet.spice.expressions import evaluated, parsed
from bayesfet.spice.library import Statement

_FUNCTION = re.compile(r"\s*\S+\s+(\w+)\s*\(([\w\s,]*)\)\s*=?(.*)", re.DOTALL)
_MOST_CALLS = 100_000


@dataclass
class Block:
    """A subcircuit, one branch of a condition, or a whole library."""

    head: Statement | None
    items: list["Statement | Block"] = field(default_factory=list)

    def statements(self) -> Iterator[Statement]:
        """With its head, all branches and the subcircuits inside it."""
        yield from [self.head] if self.head else []
        for item in self.items:
            yield from item.statements() if isinstance(item, Block) else (item,)


def blocks_of(statements: Iterable[Statement]) -> Block:
    opened = [Block(None)]
    for statement in statements:
        keyword, head = statement.keyword, opened[-1].head
        if not keyword and statement.code.strip() and statement.assignments:
            raise statement.error("this line has values but no statement; is a + missing?")
        if keyword in (".ends", ".endif", ".else", ".elseif"):
            if head is None or (head.keyword == ".subckt") != (keyword == ".ends"):
                raise statement.error(
                    f"{keyword} has no {'.subckt' if keyword == '.ends' else '.if'}"
                )
            opened.pop().items += [statement] * keyword.startswith(".end")
        if keyword in (".subckt", ".if", ".else", ".elseif"):
            opened[-1].items.append(block := Block(statement))
            opened.append(block)
            if len(opened) > 100:
                raise statement.error("subcircuits and conditions nest over 100 deep")
        elif keyword not in ("", ".ends", ".endif"):
            opened[-1].items.append(statement)
    if head := opened[-1].head:
        raise head.error(f"{head.keyword} is never closed; is the file truncated?")
    return opened[0]


def model_name(model: Statement) -> str:
    """The name that instances use: a bin's number is no part of it."""
    return re.sub(r"\.\d+$", "", model.words[1])


class Scope:
    """Parameters are worked out when they are asked for, so their order does not matter."""

    def __init__(self, block: Block, outer: "Scope | None", given: Mapping[str, float]):
        self.outer, self._known = outer, dict(given)
        self._work: list[int] = outer._work if outer else [0]
        self._busy: set[str] = set()
        self._given = dict(given)
        self._withheld: set[str] = set()
        self.parameters: dict[str, Statement] = {}
        self.options: dict[str, Statement] = {}
        self.models: dict[str, list[Statement]] = defaultdict(list)
        self.subcircuits: dict[str, Block] = {}
        self.elements: list[Statement] = []
        self._functions: dict[str, tuple[list[str], str]] = {}
        if block.head:
            self.parameters |= dict.fromkeys(block.head.values, block.head)
        self._add(block)

    def _add(self, block: Block) -> None:
        branches = []
        for item in block.items:
            if isinstance(item, Statement):
                self._define(item)
            elif item.head and item.head.keyword == ".subckt":
                self.subcircuits.setdefault(item.head.words[1], item)
            else:
                branches.append(item)
        done = False
        for branch in branches:
            head = branch.head
            assert head
            done = done and head.keyword != ".if"
            condition = head.code.strip()[len(head.keyword) :]
            if not done and (done := head.keyword == ".else" or bool(self.value(condition, head))):
                self._add(branch)

    def _define(self, statement: Statement) -> None:
        keyword = statement.keyword
        if keyword.startswith(".par"):
            for name, text in statement.values.items():
                if "(" in name:
                    name, *formals = re.findall(r"\w+", name)
                    self._functions[name] = (formals, text)
                else:
                    self.parameters[name] = statement
        elif keyword == ".func" and (match := _FUNCTION.match(statement.code.lower())):
            self._functions[match[1]] = (re.findall(r"\w+", match[2]), match[3])
        elif keyword.startswith(".opt"):
            self.options |= dict.fromkeys(statement.values, statement)
        elif keyword == ".model":
            self.models[model_name(statement)].append(statement)
        elif keyword[0] != ".":
            self.elements.append(statement)

    def withhold(self, names: Iterable[str]) -> None:
        """From now on, an expression that needs one of these has no value."""
        self._known, self._withheld = dict(self._given), set(names)

    def chain(self) -> Iterator["Scope"]:
        yield self
        yield from self.outer.chain() if self.outer else ()

    def value(self, text: str, statement: Statement, name: str = "") -> float:
        """Of an expression in a statement, which is that of its parameter `name`, if given."""
        try:
            return evaluated(parsed(text), self._lookup)
        except InputError:
            raise
        except ValueError as error:
            shown = f"{name} = " * bool(name) + " ".join(text.split())[:60]
            raise InputError(f"{shown}: {error}", statement.file, statement.line_of(name)) from None

    def stated(self, statement: Statement, name: str) -> float:
        return self.value(statement.values[name], statement, name)

    def _lookup(self, name: str, args: Sequence[float]) -> float:
        for scope in self.chain():
            if args and name in scope._functions:
                return self._call(*scope._functions[name], args)
            if not args and name in scope._withheld:
                raise ValueError(f"'{name}' differs between instances")
            if not args and name in scope._known:
                return scope._known[name]
            # In `x={2*x}` the second x is an outer one.
            if not args and name in scope.parameters and name not in scope._busy:
                scope._busy.add(name)
                try:
                    scope._known[name] = scope.stated(scope.parameters[name], name)
                finally:
                    scope._busy.remove(name)
                return scope._known[name]
        circular = any(name in scope._busy for scope in self.chain())
        raise ValueError(f"'{name}' " + ("depends on itself" if circular else "is not defined"))

    def _call(self, formals: list[str], text: str, args: Sequence[float]) -> float:
        self._work[0] += 1
        if len(formals) != len(args) or self._work[0] > _MOST_CALLS:
            raise ValueError("a function gets the wrong number of arguments, or calls itself")
        own = dict(zip(formals, args, strict=True))
        return evaluated(
            parsed(text), lambda n, a: own[n] if n in own and not a else self._lookup(n, a)
        )
