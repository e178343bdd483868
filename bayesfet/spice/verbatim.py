"""Editing a file's statements so that every other byte stays as it is."""

import codecs
import re
from bisect import bisect_right
from functools import cached_property
from itertools import accumulate

from bayesfet.measurements.files import find_encoding
from bayesfet.spice.library import Statement

_UNSEEN = re.compile("[\ufeff\x1a\udc80-\udcff]")
_LINE_END = re.compile(r"\r*\n|\r")


class Verbatim:
    """`text` is for parsing. It has a character for each of the file's, so that positions agree."""

    def __init__(self, content: bytes):
        codec = find_encoding(content)
        if codec in ("utf-16", "utf-32"):
            codec += "-le" if content.startswith(codecs.BOM_UTF16_LE) else "-be"
        is_wide = codec.startswith(("utf-16", "utf-32"))
        self._codec = (codec, "surrogatepass") if is_wide else ("utf-8", "surrogateescape")
        try:
            self._exact, self._tail = content.decode(*self._codec), b""
        except UnicodeDecodeError as error:
            self._exact = content[: error.start].decode(*self._codec)
            self._tail = content[error.start :]
        text = self._exact.replace("\r\r\n", " \r\n")
        self.text = _UNSEEN.sub(_seen, re.sub("\r(?!\n)", "\n", text))
        self._edits: list[tuple[int, int, str]] = []
        self._additions: set[int] = set()

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *accumulate(map(len, self.text.splitlines(keepends=True)))]

    def _place(self, statement: Statement, position: int) -> int:
        line = statement.line + statement.raw.count("\n", 0, position)
        return self._starts[line - 1] + position - statement.raw.rfind("\n", 0, position) - 1

    def replace(self, statement: Statement, start: int, end: int, text: str) -> int:
        """Positions are the statement's own. Returns a ticket for `lines`."""
        self._edits.append((self._place(statement, start), self._place(statement, end), text))
        return len(self._edits) - 1

    def add(self, statement: Statement, assignment: str) -> int:
        """On a line of its own, unless the statement's closing bracket is in the way."""
        self._additions.add(len(self._edits))
        last = len(statement.code.rstrip(" \t)"))
        last = statement.assignments[-1][2] if statement.assignments else last
        rest = statement.raw[last:].partition("\n")[0]
        if statement.code[last : last + len(rest)].strip() or "\\\\" in rest:
            return self.replace(statement, last, last, f" {assignment}")
        place = self._place(statement, last)
        own = _LINE_END.search(self._exact, place)
        end = own.start() if own else len(self._exact.rstrip("\x1a"))
        usual = own or _LINE_END.search(self._exact)
        self._edits.append((end, end, (usual[0] if usual else "\n") + f"+ {assignment}"))
        return len(self._edits) - 1

    def _in_order(self) -> list[tuple[int, tuple[int, int, str]]]:
        """An addition follows what closes the value before it."""
        return sorted(enumerate(self._edits), key=lambda e: (e[1][0], e[0] in self._additions))

    def lines(self) -> dict[int, int]:
        """By ticket, the line of the edited file on which each edit stands."""
        lines, added = {}, 0
        for ticket, (start, _, text) in self._in_order():
            added += bool(_LINE_END.match(text))
            lines[ticket] = min(bisect_right(self._starts, start), len(self._starts) - 1) + added
        return lines

    def edited(self) -> bytes:
        parts, position = [], 0
        for _, (start, end, text) in self._in_order():
            parts += [self._exact[position:start], text]
            position = end
        return "".join([*parts, self._exact[position:]]).encode(*self._codec) + self._tail


def _seen(match: re.Match[str]) -> str:
    """A byte that is not UTF-8 is read as Windows-1252; a mark, as a space."""
    if match[0] in "\ufeff\x1a":
        return " "
    return bytes([ord(match[0]) & 255]).decode("cp1252", "replace")
