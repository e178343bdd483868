"""From source files to tokens, with includes, macros and conditions resolved."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from bayesfet.errors import InputError

MOST_INCLUDES, MOST_MACROS = 32, 64
"""Inside each other."""
MOST_BYTES = 20_000_000
"""Of one file."""
MOST_TOKENS = 2_000_000
"""Read in all, with macros expanded."""

type Place = tuple[str, int]
"""A file and a line."""
type Reader = Callable[[str], str | None]
"""Gives a file's text, or None if there is no such file."""

_TOKEN = re.compile(
    r"""[ \t\r\f\v]*(\n|\\[ \t\r]*\n|//.*|/\*(?s:.*?)\*/|"(?:[^"\\\n]|\\(?s:.))*"
    |`define[ \t]+[A-Za-z_][\w$]*\(?|[`$]?[A-Za-z_][\w$]*|\\\S+
    |(?:\d[\d_]*\.?[\d_]*|\.\d+)(?:[eE][-+]?\d+|[TGMKkmunpfa](?!\w))?
    |<\+|[<>=!]=|&&|\|\||\*\*|<<|>>|\(\*(?!\))|\*\)|/\*|\S)""",
    re.VERBOSE | re.ASCII,
)
_MATHEMATICAL = {
    "E": math.e, "LOG2E": 1 / math.log(2), "LOG10E": 1 / math.log(10), "LN2": math.log(2),
    "LN10": math.log(10), "PI": math.pi, "TWO_PI": math.tau, "PI_2": math.pi / 2,
    "PI_4": math.pi / 4, "1_PI": 1 / math.pi, "2_PI": 2 / math.pi,
    "2_SQRTPI": 2 / math.sqrt(math.pi), "SQRT2": math.sqrt(2), "SQRT1_2": math.sqrt(0.5),
}  # fmt: skip
PHYSICAL = {
    "Q": 1.602176462e-19, "K": 1.3806503e-23, "H": 6.62606876e-34, "EPS0": 8.854187817e-12,
    "C": 2.99792458e8, "U0": 4e-7 * math.pi, "CELSIUS0": 273.15,
}  # fmt: skip
"""NIST's values of 1998, which are the language's defaults."""
_CONSTANTS = "".join(
    f"`define {prefix}_{name} {value!r}\n"
    for prefix, table in (("M", _MATHEMATICAL), ("P", PHYSICAL))
    for name, value in table.items()
)
_STANDARD = re.compile(r"(?:(constants?)|disciplines?)\.(?:vams|h|va)")
_IGNORED_LINES = (
    "`timescale",
    "`default_discipline",
    "`default_transition",
    "`resetall",
    "`pragma",
)
_CONDITIONS = ("`ifdef", "`ifndef", "`elsif", "`else", "`endif")


@dataclass
class Tokens:
    words: list[str] = field(default_factory=list)
    places: list[Place] = field(default_factory=list)
    """Of each word; for one from a macro, where that was used."""


def preprocess(file: str, read: Reader) -> Tokens:
    preprocessor, text = _Preprocessor(read), read(file)
    if text is None:
        raise InputError("no such file", file)
    preprocessor.expand(_split(text, file), 0, 0)
    return preprocessor.result


def _split(text: str, file: str) -> Tokens:
    """Line ends are kept only where they end a directive."""
    tokens, place = Tokens(), (file, 1)
    in_directive: bool | None = False
    for match in _TOKEN.finditer(text + "\n"):
        word = match[1]
        if word == "/*":
            raise InputError("a comment opens here and never closes", *place)
        if word == "\n" and in_directive is None:
            in_directive = True
        elif word.startswith("//"):
            # A backslash continues a macro even from the end of a comment.
            in_directive = None if in_directive and word.rstrip().endswith("\\") else in_directive
        elif not word.startswith("/*") and (in_directive if word == "\n" else word[-1] != "\n"):
            tokens.words.append(word)
            tokens.places.append(place)
            if len(tokens.words) > MOST_TOKENS:
                raise InputError(f"the file has over {MOST_TOKENS:,} tokens", *place)
            if word == "\n" or word.startswith(("`define", *_IGNORED_LINES)):
                in_directive = word != "\n"
        if "\n" in word:
            place = (file, place[1] + word.count("\n"))
    return tokens


class _Preprocessor:
    def __init__(self, read: Reader):
        self.read, self.result, self.work = read, Tokens(), 0
        self.macros: dict[str, tuple[list[str] | None, list[str]]] = {
            name: (None, ["1"]) for name in ("__VAMS_ENABLE__", "__VAMS_COMPACT_MODELING__")
        }

    def expand(self, tokens: Tokens, includes: int, macros: int) -> None:
        words, places, at = tokens.words, tokens.places, 0
        # For each open one: whether its present branch is taken, and whether any has been.
        conditions: list[tuple[Place, bool, bool]] = []
        for start in [k for k, word in enumerate(words) if word[0] == "`"]:
            if start < at:
                continue
            if taken := all(condition[1] for condition in conditions):
                self.result.words += words[at:start]
                self.result.places += places[at:start]
            word, place, at = words[start], places[start], start + 1
            following = words[at] if at < len(words) else ""
            if word in _CONDITIONS:
                self._condition(word, following in self.macros, place, conditions)
                at += word not in ("`else", "`endif")
            elif re.match(r"`define\s", word) or word in _IGNORED_LINES:
                end = next((k for k in range(at, len(words)) if words[k] == "\n"), len(words))
                if taken and word not in _IGNORED_LINES:
                    self._define(word.split()[1], words[at:end], place)
                at = end + 1
            elif taken and word == "`undef":
                self.macros.pop(following, None)
                at += 1
            elif taken and word == "`include":
                self._include(following, place, includes)
                at += 1
            elif taken:
                body, at = self._substituted(word[1:], words, at, place)
                if macros >= MOST_MACROS:
                    cause = f"macros nest over {MOST_MACROS} deep at {word}; does it use itself?"
                    raise InputError(cause, *place)
                self._count(len(body), place)
                self.expand(Tokens(body, [place] * len(body)), includes, macros + 1)
        if conditions:
            raise InputError("this `ifdef has no `endif", *conditions[-1][0])
        self.result.words += words[at:]
        self.result.places += places[at:]

    def _count(self, tokens: int, place: Place) -> None:
        # An expansion costs the time of several tokens, even if it is empty.
        self.work += tokens + 10
        if self.work > MOST_TOKENS:
            raise InputError(f"macros and includes expand to over {MOST_TOKENS:,} tokens", *place)

    def _condition(
        self, word: str, defined: bool, place: Place, conditions: list[tuple[Place, bool, bool]]
    ) -> None:
        if word in ("`ifdef", "`ifndef"):
            conditions.append((place, defined == (word == "`ifdef"), defined == (word == "`ifdef")))
        elif not conditions:
            raise InputError(f"{word} has no `ifdef", *place)
        else:
            opened, _, before = conditions.pop()
            holds = not before and (defined or word == "`else")
            conditions += [(opened, holds, before or holds)] * (word != "`endif")

    def _define(self, head: str, words: list[str], place: Place) -> None:
        if not head.endswith("("):
            self.macros[head] = (None, words)
        elif ")" in words:
            end = words.index(")")
            self.macros[head[:-1]] = (words[:end:2], words[end + 1 :])
        else:
            raise InputError(f"the arguments of the macro {head[:-1]} have no ')'", *place)

    def _include(self, quoted: str, place: Place, depth: int) -> None:
        if len(quoted) < 3 or quoted[0] != '"':
            raise InputError("`include needs a file's name in quotation marks", *place)
        if depth >= MOST_INCLUDES:
            cause = f"includes nest over {MOST_INCLUDES} deep; does {quoted} include itself?"
            raise InputError(cause, *place)
        file = os.path.normpath(os.path.join(os.path.dirname(place[0]), quoted[1:-1]))
        if (text := self.read(file)) is None:
            if not (standard := _STANDARD.fullmatch(os.path.basename(file))):
                raise InputError(f"cannot find the included file {quoted}", *place)
            text = _CONSTANTS if standard[1] else ""
        tokens = _split(text, file)
        self._count(len(tokens.words) + len(text) // 20, place)
        self.expand(tokens, depth + 1, 0)

    def _substituted(
        self, name: str, words: list[str], at: int, place: Place
    ) -> tuple[list[str], int]:
        """The macro's text with its arguments in place, and where its use ends."""
        if name not in self.macros:
            raise InputError(f"the macro `{name} is not defined", *place)
        formals, body = self.macros[name]
        if formals is None:
            return body, at
        actuals: list[list[str]] = [[]]
        depth = 0
        for end in range(at, len(words) if words[at : at + 1] == ["("] else at):
            word = words[end]
            depth += (word in ("(", "(*", "{")) - (word in (")", "*)", "}"))
            if not depth:
                break
            if word == "," and depth == 1:
                actuals.append([])
            elif end > at:
                actuals[-1].append(word)
        else:
            actuals = []
        if len(actuals) != max(len(formals), 1):
            raise InputError(f"the macro `{name} takes {len(formals)} argument(s)", *place)
        given = dict(zip(formals, actuals, strict=False))
        self._count(sum(len(given[word]) for word in body if word in given) // 2, place)
        return [part for word in body for part in given.get(word, (word,))], end + 1
