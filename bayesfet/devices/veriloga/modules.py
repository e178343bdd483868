"""A Verilog-A file's modules: their nodes, parameters, functions and behaviour."""

from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

from bayesfet.devices.veriloga.preprocessor import Place, Tokens
from bayesfet.devices.veriloga.syntax import GROUND, Parser, Symbol, Tree, converted
from bayesfet.errors import InputError

_DIRECTIONS = ("input", "output", "inout")


class Declaration(NamedTuple):
    """Of a parameter."""

    name: str
    place: Place
    kind: str
    """`real`, `integer` or `string`."""
    is_local: bool
    default: Tree
    ranges: list[tuple[bool, str, Tree, Tree, str]]
    """Whether each is excluded; then its bracket, ends and other bracket."""
    unit: str
    meaning: str


class Module(NamedTuple):
    """Plain data throughout, so that it can be kept on disk."""

    name: str
    place: Place
    ports: list[str]
    nodes: dict[str, str]
    """The discipline of each."""
    parameters: list[Declaration]
    aliases: dict[str, str]
    functions: dict[str, tuple[str, list[tuple[str, str, bool]], Tree]]
    """Each one's result variable, arguments (variable, direction, is it an integer) and body."""
    behaviour: Tree
    shorts: list[tuple[str, str]]


def parse(tokens: Tokens, file: str) -> list[Module]:
    parser = _ModuleParser(tokens, file)
    try:
        return parser.modules()
    except RecursionError:
        raise parser.error("expressions or statements nest too deeply") from None


class _ModuleParser(Parser):
    _discipline: str | None = None

    def modules(self) -> list[Module]:
        modules, natures = [], {}
        self.disciplines = {"electrical", "thermal", "voltage", "current"}
        while self.word:
            self.attributes()
            if self.take("module") or self.take("macromodule"):
                modules.append(self._module())
            elif (kind := self.word) in ("nature", "discipline"):
                start = self.at + 1
                self.skip_to(f"end{kind}")
                name, *words = (word for word in self.words[start : self.at] if word != "=")
                stated = dict(pairwise(words))
                if kind == "nature":
                    natures[name] = stated.get("access", "")
                    continue
                self.disciplines.add(name)
                for role in ("potential", "flow"):
                    self.access.setdefault(natures.get(stated.get(role, ""), "V"), role)
            elif not self.take(";"):
                raise self.unexpected("a module")
        return modules

    def _module(self) -> Module:
        self.scopes, self.shorts, self.initial, self._discipline = [{}], [], [], None
        module = Module(self.name(), self.place, [], {}, [], {}, {}, [self.initial], self.shorts)
        if self.take("("):
            module.ports.extend(self.listed(lambda: self._port(module), ")"))
        self.expect(";")
        self._announce_functions()
        while not self.take("endmodule"):
            attributes = self.attributes()
            if self.word in ("parameter", "localparam"):
                self._parameters(module, attributes)
            elif self.take("analog"):
                if self.take("function"):
                    self._function(module)
                else:
                    self.take("initial")
                    module.behaviour.append(self.statement())
            elif not self.variables() and not self.take(";"):
                self._item(module)
        if bare := [port for port in module.ports if port not in module.nodes]:
            raise InputError(
                f"the port {bare[0]} has no discipline, such as electrical", *module.place
            )
        return module

    def _announce_functions(self) -> None:
        """One function may call another that is declared after it."""
        words, at = self.words, self.at
        end = words.index("endmodule", at) if "endmodule" in words[at:] else len(words)
        with suppress(ValueError):
            while at := words.index("function", at, end) + 1:
                name = words[at + (words[at] in ("real", "integer"))]
                self.scopes[0][name] = Symbol("function", name, words[at] == "integer")

    def _port(self, module: Module) -> str:
        if self.word in _DIRECTIONS:
            self.at, self._discipline = self.at + 1, None
        if self.word in self.disciplines:
            self._discipline = self.name()
        name = self.name()
        if self.word == "[" or self.word == ":":
            raise self.error("vectors of nodes are not supported")
        if self._discipline:
            module.nodes[name], self.scopes[0][name] = self._discipline, Symbol("node", name)
        return name

    def _item(self, module: Module) -> None:
        scope = self.scopes[0]
        if self.word in _DIRECTIONS or self.word in self.disciplines:
            self.listed(lambda: self._port(module), ";")
        elif self.take("ground"):
            self.at += self.word in self.disciplines
            for name in self.listed(self.name, ";"):
                scope[name] = Symbol("node", GROUND)
                module.nodes.pop(name, None)
        elif self.take("branch"):
            self.expect("(")
            ends = [node.key for node in self.listed(lambda: self.symbol("node"), ")")]
            for name in self.listed(self.name, ";"):
                scope[name] = Symbol("branch", (name, *[*ends, GROUND, GROUND][:2]))
        elif self.take("aliasparam"):
            alias = self.name()
            self.expect("=")
            if not self.take("$mfactor"):
                scope[alias] = self.symbol("parameter")
                module.aliases[alias] = scope[alias].key
            self.expect(";")
        elif self.word and (self.words[self.at + 1] == "#" or self.words[self.at + 2] == "("):
            raise self.error(f"'{self.word}': instances of other modules are not supported")
        else:
            raise self.unexpected("a supported declaration, 'analog' or 'endmodule'")

    def _parameters(self, module: Module, attributes: dict[str, Any]) -> None:
        is_local = self.name() == "localparam"
        stated = self.name() if self.word in ("real", "integer", "string") else None

        def declare() -> None:
            place, name = self.place, self.name()
            if self.word == "[":
                raise self.error("arrays of parameters are not supported")
            if self.lookup(name):
                raise self.error(f"'{name}' is declared twice")
            self.expect("=")
            value = self.typed()
            kind = stated or (
                "string" if isinstance(value[0], str) else "integer" if value[1] else "real"
            )
            ranges = []
            while self.word in ("from", "exclude"):
                ranges += self._range()
            said = attributes | self.attributes()
            texts = (
                str(said.get(key) or said.get(other) or "").strip()
                for key, other in (("units", "unit"), ("desc", "info"))
            )
            default = converted(value, kind == "integer")
            module.parameters.append(
                Declaration(name, place, kind, is_local, default, ranges, *texts)
            )
            self.scopes[0][name] = Symbol("parameter", name, kind == "integer")

        self.listed(declare, ";")

    def _range(self) -> list[tuple[bool, str, Tree, Tree, str]]:
        excluded, start = self.name() == "exclude", self.at
        if self.take("'") or self.word == "{":
            self.expect("{")
            return [(excluded, "[", one, one, "]") for one in self.listed(self.value, "}")]
        if self.take("[") or self.take("("):
            low = self.value()
            if self.take(":"):
                high, closing = self.value(), self.word
                if not self.take("]"):
                    self.expect(")")
                return [(excluded, self.words[start], low, high, closing)]
        self.at = start
        value = self.value()
        return [(excluded, "[", value, value, "]")]

    def _function(self, module: Module) -> None:
        is_integer = self.take("integer")
        self.take("real")
        name = self.name()
        directions: dict[str, str] = {}
        self.expect(";")
        self.scopes.append(scope := {name: Symbol("variable", f"{name}@", is_integer)})
        start = len(self.initial)
        while self.word in _DIRECTIONS or self.variables():
            if self.word in _DIRECTIONS:
                direction, first = self.name(), self.at
                if not self.variables():
                    self.listed(self.name, ";")
                names = (
                    w for w in self.words[first : self.at] if w not in ("real", "integer", ",", ";")
                )
                directions |= dict.fromkeys(names, direction)
        for argument in directions:
            if scope.setdefault(argument, Symbol("variable", f"{argument}@")).kind != "variable":
                raise self.error("arrays as arguments of a function are not supported")
        body = []
        while not self.take("endfunction"):
            body.append(self.statement())
        body, self.initial[start:] = [*self.initial[start:], *body], []
        self.scopes.pop()
        arguments = [(scope[a].key, way, scope[a].is_integer) for a, way in directions.items()]
        module.functions[name] = (f"{name}@", arguments, body)
