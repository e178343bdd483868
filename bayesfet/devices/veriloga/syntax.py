"""Verilog-A's expressions and statements, parsed into plain tuples with their names resolved.

An expression is a number, or `(operator, *operands)`. A statement is `(keyword, place, *parts)`,
and a block is a list. Every number is a float: where integers behave differently, the tree says so.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from bayesfet.devices.veriloga.preprocessor import Place, Tokens
from bayesfet.errors import InputError

type Tree = Any
type Typed = tuple[Tree, bool]
"""An expression, and whether it is an integer."""

GROUND = ""
_BINARY = {
    symbol: strength
    for strength, symbols in enumerate(
        ("||", "&&", "|", "^", "&", "== !=", "< <= > >=", "<< >>", "+ -", "* / %", "**"), 1
    )
    for symbol in symbols.split()
}
_ARITHMETIC = ("+", "-", "*", "/", "%", "**")
_SCALES = dict(zip("TGMKkmunpfa", (12, 9, 6, 3, 3, -3, -6, -9, -12, -15, -18), strict=True))
_NAME = re.compile(r"[A-Za-z_][\w$]*|\\\S+")
_OF_A_NAME = ("$param_given", "$port_connected")
_WHOLE_IF_ARGUMENTS_ARE = ("abs", "min", "max")
_AT_THE_START = ("initial_step", "initial_model", "initial_instance")


@dataclass(frozen=True)
class Symbol:
    kind: Literal["variable", "parameter", "array", "node", "branch", "function"]
    key: Any
    """Unique in its module."""
    is_integer: bool = False


class Parser:
    """The part of the grammar inside `analog`."""

    def __init__(self, tokens: Tokens, file: str):
        self.words, self.at = [*tokens.words, "", ""], 0
        self.places = [*tokens.places, *[(tokens.places or [(file, 1)])[-1]] * 2]
        self.scopes: list[dict[str, Symbol]] = [{}]
        self.access = {"V": "potential", "Temp": "potential", "I": "flow", "Pwr": "flow"}
        self.shorts: list[tuple[str, str]] = []
        """The pairs of nodes whose potential difference is set anywhere."""
        self.initial: list[Tree] = []
        """The assignments that declarations make."""

    @property
    def word(self) -> str:
        return self.words[self.at]

    @property
    def place(self) -> Place:
        return self.places[self.at]

    def error(self, cause: str) -> InputError:
        return InputError(cause, *self.place)

    def unexpected(self, wanted: str) -> InputError:
        found = f"'{self.word[:40]}'" if self.word else "the end of the file"
        return self.error(f"expected {wanted}, found {found}")

    def take(self, word: str) -> bool:
        found = self.words[self.at] == word
        self.at += found
        return found

    def expect(self, word: str) -> None:
        if not self.take(word):
            raise self.unexpected(f"'{word}'")

    def name(self) -> str:
        if not _NAME.fullmatch(word := self.word):
            raise self.unexpected("a name")
        self.at += 1
        return word.removeprefix("\\")

    def listed[T](self, item: Callable[[], T], end: str) -> list[T]:
        items = [] if self.word == end else [item()]
        while self.take(","):
            items.append(item())
        self.expect(end)
        return items

    def lookup(self, name: str) -> Symbol | None:
        return next((scope[name] for scope in reversed(self.scopes) if name in scope), None)

    def symbol(self, *kinds: str) -> Symbol:
        symbol = self.lookup(name := self.name())
        if symbol is None or symbol.kind not in kinds:
            self.at -= 1
            raise self.error(f"'{name}' is " + (f"no {kinds[0]}" if symbol else "not declared"))
        return symbol

    def attributes(self) -> dict[str, Tree]:
        found: dict[str, Tree] = {}
        while self.take("(*"):
            found |= dict(self.listed(lambda: (self.name(), self.take("=") and self.value()), "*)"))
        return found

    def variables(self) -> bool:
        """Declare those of one statement, if that is what comes."""
        if self.word not in ("real", "integer", "genvar", "string"):
            return False
        is_integer, self.at = self.word in ("integer", "genvar"), self.at + 1

        def declare() -> None:
            name, scope = self.name(), self.scopes[-1]
            key = name if len(self.scopes) == 1 else f"{name}@{self.at}"
            if self.take("["):
                scope[name] = Symbol(
                    "array", (key, self.value_to(":"), self.value_to("]")), is_integer
                )
                return
            scope[name] = Symbol("variable", key, is_integer)
            if self.take("="):
                value = converted(self.typed(), is_integer)
                self.initial.append(("=", self.place, ("variable", key), value))

        self.listed(declare, ";")
        return True

    def value(self) -> Tree:
        return self.typed()[0]

    def value_to(self, end: str) -> Tree:
        value = self.value()
        self.expect(end)
        return value

    def typed(self) -> Typed:
        test = self._binary(1)
        if not self.take("?"):
            return test
        then = self.typed()
        self.expect(":")
        other = self.typed()
        return ("?", test[0], then[0], other[0]), then[1] and other[1]

    def _binary(self, least: int) -> Typed:
        left, whole = self._operand()
        while (strength := _BINARY.get(symbol := self.words[self.at], 0)) >= least:
            self.at += 1
            right, also_whole = self._binary(strength + 1)
            whole = (whole and also_whole) or symbol not in _ARITHMETIC
            left = (symbol, left, right)
            left = ("truncated", left) if whole and symbol in ("/", "**") else left
        return left, whole

    def _operand(self) -> Typed:
        word = self.words[self.at]
        if symbol := self.lookup(word.removeprefix("\\")):
            if symbol.kind in ("variable", "parameter") and self.words[self.at + 1] != "(":
                self.at += 1
                return (symbol.kind, symbol.key), symbol.is_integer
            if symbol.kind == "array":
                return self._target()
        if word[:1].isdigit() or (word[:1] == "." and len(word) > 1):
            self.at += 1
            text = word.replace("_", "")
            return float(
                f"{text[:-1]}e{_SCALES[text[-1]]}" if text[-1] in _SCALES else text
            ), text.isdigit()
        if word in ("-", "+", "!", "~"):
            self.at += 1
            operand, whole = self._operand()
            return operand if word == "+" else (f"{word}x", operand), whole or word == "!"
        if self.take("("):
            inner = self.typed()
            self.expect(")")
            return inner
        if word == "inf" or (word[:1] == '"' and len(word) > 1):
            self.at += 1
            return float(word) if word == "inf" else word[1:-1], False
        if word in self.access and self.words[self.at + 1] == "(":
            return ("probe", self.place, *self._access()), False
        if word[:1] != "$" and not _NAME.fullmatch(word):
            raise self.unexpected("a value")
        return self._call()

    def _call(self) -> Typed:
        place, name, symbol = self.place, self.word, self.lookup(self.word)
        if name[0] != "$" and self.words[self.at + 1] != "(":
            self.symbol("value")
        self.at += 1
        if name in _OF_A_NAME:
            self.expect("(")
            key = self.symbol("parameter", "node").key
            self.expect(")")
            return (name, key), True
        if name == "$limit":
            # Its other arguments only steer a simulator's iterations.
            self.expect("(")
            value = self.value()
            self.skip_to(")")
            return value, False
        args = self.listed(self.typed, ")") if self.take("(") else []
        if symbol and symbol.kind == "function":
            return ("function", place, name, *args), symbol.is_integer
        whole = name in _WHOLE_IF_ARGUMENTS_ARE and all(whole for _, whole in args)
        return ("call", place, name, *(tree for tree, _ in args)), whole or name == "$rtoi"

    def skip_to(self, end: str) -> None:
        depth = 0
        while depth or not self.take(end):
            if not self.word:
                raise self.unexpected(f"'{end}'")
            depth += (self.word == "(") - (self.word == ")")
            self.at += 1

    def _access(self) -> tuple[str, tuple[str, str, str], float]:
        """Potential or flow; of which branch, by its name and nodes; and in which direction."""
        kind, self.at = self.access[self.word], self.at + 2
        if self.take("<"):
            port = self.symbol("node").key
            self.skip_to(")")
            return "port", ("", port, GROUND), 1.0
        first = self.symbol("node", "branch")
        second = self.symbol("node").key if first.kind == "node" and self.take(",") else GROUND
        self.expect(")")
        if first.kind == "branch":
            return kind, first.key, 1.0
        return (
            (kind, ("", first.key, second), 1.0)
            if first.key > second
            else (kind, ("", second, first.key), -1.0)
        )

    def _target(self) -> Typed:
        place, symbol = self.place, self.symbol("variable", "array")
        if symbol.kind == "variable":
            return ("variable", symbol.key), symbol.is_integer
        self.expect("[")
        return ("element", place, *symbol.key, self.value_to("]")), symbol.is_integer

    def _assignment(self, end: str) -> Tree:
        place, (target, whole) = self.place, self._target()
        self.expect("=")
        value = converted(self.typed(), whole)
        self.expect(end)
        return ("=", place, target, value)

    def _enclosed(self) -> Tree:
        self.expect("(")
        return self.value_to(")")

    def statement(self) -> Tree:
        self.attributes()
        place = self.place
        if self.take(";"):
            return []
        if self.take("begin"):
            return self._block()
        if self.take("if"):
            test, then = self._enclosed(), self.statement()
            return ("if", place, test, then, self.statement() if self.take("else") else [])
        if self.take("while"):
            return ("while", place, self._enclosed(), self.statement())
        if self.take("for"):
            self.expect("(")
            start, test, step = self._assignment(";"), self.value_to(";"), self._assignment(")")
            return [start, ("while", place, test, [self.statement(), step])]
        if self.take("repeat"):
            left = ("variable", f"@{self.at}")
            start, step = (
                ("=", place, left, ("rounded", self._enclosed())),
                ("=", place, left, ("-", left, 1.0)),
            )
            return [start, ("while", place, (">", left, 0.0), [self.statement(), step])]
        if self.take("case"):
            return self._case(place)
        if self.take("@"):
            return self._event(place)
        if self.word[:1] == "$":
            found = ("task", *self._call()[0][1:])
        elif self.word in self.access and self.words[self.at + 1] == "(":
            kind, branch, sign = self._access()
            self.expect("<+")
            self.shorts += [branch[1:]] * (kind == "potential")
            found = ("<+", place, kind, branch, ("*", sign, self.value()))
        elif (symbol := self.lookup(self.word)) and symbol.kind == "function":
            found = ("=", place, ("variable", "@unused"), self._call()[0])
        elif self.lookup(self.word) or self.words[self.at + 1] in ("=", "["):
            return self._assignment(";")
        else:
            raise self.unexpected("a supported statement")
        self.expect(";")
        return found

    def _block(self) -> Tree:
        if self.take(":"):
            self.name()
        self.scopes.append({})
        statements = []
        while not self.take("end"):
            self.attributes()
            if not self.variables():
                statements.append(self.statement())
        self.scopes.pop()
        return statements

    def _case(self, place: Place) -> Tree:
        subject, value = ("variable", f"@{self.at}"), self._enclosed()
        branches = []
        chain: Tree = []
        while not self.take("endcase"):
            if self.take("default"):
                self.take(":")
                chain = self.statement()
            else:
                test: Tree = 0.0
                for label in self.listed(self.value, ":"):
                    test = ("||", test, ("==", subject, label))
                branches.append((test, self.statement()))
        for test, body in reversed(branches):
            chain = ("if", place, test, body, chain)
        return [("=", place, subject, value), chain]

    def _event(self, place: Place) -> Tree:
        """What runs when an analysis starts runs here too, and what runs at its end does not."""
        self.expect("(")
        start = self.at
        self.skip_to(")")
        event, body = self.words[start : self.at], self.statement()
        if not {*event}.isdisjoint(_AT_THE_START):
            analyses = {word.strip('"') for word in event if word.startswith('"')}
            return body if not analyses or analyses & {"dc", "static"} else []
        return [] if event[0] == "final_step" else ("task", place, f"the event {event[0]}")


def converted(value: Typed, to_integer: bool) -> Tree:
    return ("rounded", value[0]) if to_integer and not value[1] else value[0]
