"""Reading a foundry's SPICE library into one flat list of statements."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from bayesfet.errors import InputError
from bayesfet.measurements.files import decode, read_bytes

_COMMENT = re.compile(r"(?:;|(?<!\S)\$|(?<!\S)//).*")
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")
_NEXT_NAME = r"[\s,]+[A-Za-z_]\w*(?:\([\w\s,]*\))?\s*=(?!=)"
_ASSIGNMENT = re.compile(
    rf"""(?<![\w.])([A-Za-z_]\w*(?:\([\w\s,]*\))?)\s*=\s*
         (\{{[^}}]*\}}|'[^']*'|"[^"]*"|\S.*?(?={_NEXT_NAME}|\s*$))""",
    re.VERBOSE | re.DOTALL,
)
MOST_STATEMENTS, MOST_INCLUDES = 1_000_000, 50
_COST_OF_A_CALL = 100
_DEFINITIONS = (".model", ".subckt")


@dataclass(frozen=True, eq=False)
class Statement:
    """One SPICE statement with its continuation lines, or one line of comment."""

    raw: str
    """As the file has it."""
    code: str
    """`raw` with comments, line ends and `+` marks blanked, so that positions agree."""
    file: Path
    line: int

    @cached_property
    def words(self) -> list[str]:
        """The lower-case words before the first `name=value`."""
        head, equals, _ = self.code.partition("=")
        words = head.lower().replace("(", " ").replace(")", " ").split()
        return [word for word in (words[:-1] if equals else words) if word != "params:"]

    @property
    def keyword(self) -> str:
        return self.words[0] if self.words else ""

    @cached_property
    def assignments(self) -> list[tuple[str, int, int]]:
        """Each lower-case name, with the start and end of its value."""
        end = len(self.code.rstrip())
        if self.keyword == ".model" and "(" in self.code.partition("=")[0]:
            end -= self.code[end - 1] == ")"
        return [(m[1].lower(), *m.span(2)) for m in _ASSIGNMENT.finditer(self.code, 0, end)]

    @cached_property
    def values(self) -> dict[str, str]:
        return {name: self.code[start:end] for name, start, end in self.assignments}

    def line_of(self, name: str) -> int:
        """Where a parameter's value stands; for another name, where the statement starts."""
        return self._lines.get(name, self.line)

    @cached_property
    def _lines(self) -> dict[str, int]:
        lines, line, position = {}, self.line, 0
        for name, start, _ in self.assignments:
            line, position = line + self.raw.count("\n", position, start), start
            lines[name] = line
        return lines

    def require_pairs(self) -> None:
        """Refuse words that are no `name=value`, such as the `name value` that ngspice reads."""
        position = self.assignments[0][1] if self.assignments else 0
        strays = [" ".join(self.words[3:])] if self.keyword in (".model", "model") else []
        for _, start, end in self.assignments:
            strays.append(" ".join(self.code[position:start].replace("=", " ").split()[:-1]))
            position = end
        for stray in (*strays, self.code[position:] if self.assignments else ""):
            if stray := " ".join(stray.split()).strip(",() "):
                raise self.error(f"cannot read '{stray[:40]}': write name=value")

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.file, self.line)


@dataclass(frozen=True, eq=False)
class Library:
    """One corner of a library, with every `.include` and `.lib` call expanded."""

    statements: tuple[Statement, ...]
    hashes: dict[str, str]
    """SHA-256 of each file read."""
    notes: tuple[str, ...]
    roots: tuple[tuple[Path, str | None], ...] = ()
    """The files that were named, each with the section that was read."""


def read_library(cards: str | Path | Sequence[str | Path], corner: str = "tt") -> Library:
    """Read `FILE` or `FILE:SECTION`, or several, in a list or joined by commas.

    Of a file that is divided into `.lib` sections, the default is the one named `corner`.
    """
    reader = _Reader()
    statements: list[Statement] = []
    roots = []
    for card in _separate(cards):
        path, section = _split_section(card)
        roots.append((path, section or reader.default_section(path, corner)))
        statements += reader.expand(*roots[-1], ())
    return Library(tuple(statements), reader.hashes, tuple(reader.notes), tuple(roots))


def split_device(card: str | Path) -> tuple[str, str | None]:
    """`LIBRARY@NAME`."""
    place = os.path.expanduser(card)
    if not os.path.exists(place) and (match := re.fullmatch(r"(.+)@([\w.+-]+)", place)):
        return match[1], match[2].lower()
    return place, None


def _separate(cards: str | Path | Sequence[str | Path]) -> list[str]:
    listed = [str(cards)] if isinstance(cards, str | Path) else [str(card) for card in cards]
    return [
        part.strip()
        for card in listed
        for part in ([card] if os.path.isfile(_split_section(card)[0]) else card.split(","))
    ]


def _split_section(card: str) -> tuple[Path, str | None]:
    match = re.fullmatch(r"(.+)[:# ]([\w.+-]+)", card)
    if match and not os.path.exists(card) and os.path.isfile(os.path.expanduser(match[1])):
        return Path(match[1]).expanduser(), match[2].lower()
    return Path(card).expanduser(), None


def split_statements(text: str, path: Path) -> list[Statement]:
    """Join continuation lines, across any comments between them."""
    groups: list[tuple[int, list[str], list[str]]] = []
    last, broken = None, False
    for number, raw in enumerate(text.splitlines(), 1):
        code = "" if raw.lstrip().startswith("*") else _COMMENT.sub("", raw)
        marked = code.lstrip().startswith("+")
        continues, broken = marked or broken, code.rstrip().endswith("\\\\")
        code = code.rstrip()[:-2] if broken else code
        if continues and last is None:
            raise InputError("a line starts with + but continues nothing", path, number)
        code = (code.replace("+", " ", 1) if marked else code).ljust(len(raw))
        groups.append((number, [raw], [code]))
        if continues and last is not None:
            for _, raws, codes in groups[last + 1 :]:
                groups[last][1].extend(raws)
                groups[last][2].extend(codes)
            del groups[last + 1 :]
        elif code.strip():
            last = len(groups) - 1
    return [Statement("\n".join(raws), " ".join(codes), path, n) for n, raws, codes in groups]


def arguments_of(statement: Statement) -> list[str]:
    return ["".join(groups) for groups in _WORD.findall(statement.code)[1:]]


def file_span(call: Statement) -> tuple[int, int]:
    """Where a call's file name stands, with its quotes."""
    return list(_WORD.finditer(call.code))[1].span()


def is_call(statement: Statement) -> bool:
    """`.include FILE` or `.lib FILE SECTION`, as against the `.lib SECTION` that opens one."""
    if statement.keyword == ".lib":
        return len(arguments_of(statement)) > 1
    return statement.keyword.startswith(".inc")


def included(written: str, by: Path) -> Path | None:
    """The file that a call names: beside the calling file, or else in the working folder."""
    name = Path(os.path.expanduser(os.path.expandvars(written)))
    return next((path for path in (by.parent / name, name) if os.path.isfile(path)), None)


def sections_of(text: str, path: Path, notes: list[str]) -> dict[str | None, list[Statement]]:
    """A file's statements by section; None holds those outside any."""
    sections: dict[str | None, list[Statement]] = {None: []}
    current, in_control = None, False
    for statement in split_statements(text, path):
        keyword = statement.keyword
        if keyword == "simulator" and "spectre" in statement.code.lower():
            raise statement.error("this is Spectre syntax; give the library's SPICE version")
        if in_control or keyword == ".control" or statement.raw.lstrip().startswith("*#"):
            if not in_control:
                notes.append(f"{path}, line {statement.line}: control lines are ignored")
            in_control = (in_control or keyword == ".control") and keyword != ".endc"
        elif keyword == ".lib" and not is_call(statement):
            if not arguments_of(statement):
                raise statement.error(".lib names no section")
            current = arguments_of(statement)[0].lower()
            sections.setdefault(current, [])
        elif keyword == ".endl":
            current = None
        elif keyword in _DEFINITIONS and len(statement.words) < 3:
            raise statement.error(f"{keyword} is incomplete")
        elif keyword != ".end":
            sections[current].append(statement)
    if current is not None:
        raise InputError(f"the section '{current}' has no .endl; is the file truncated?", path)
    return sections


@dataclass
class _Reader:
    hashes: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: dict[Path, dict[str | None, list[Statement]]] = field(default_factory=dict)
    count: int = 0

    def sections(self, path: Path) -> dict[str | None, list[Statement]]:
        if path.resolve() in self.files:
            return self.files[path.resolve()]
        content = read_bytes(path)
        text = decode(content)
        if "\0" in text or not text.strip():
            raise InputError("not a SPICE card: the file is empty or is not text", path)
        self.hashes[str(path)] = hashlib.sha256(content).hexdigest()
        self.files[path.resolve()] = sections_of(text, path, self.notes)
        return self.files[path.resolve()]

    def default_section(self, path: Path, corner: str) -> str | None:
        sections = self.sections(path)
        named = [name for name in sections if name]
        if corner.lower() in named:
            return corner.lower()
        if not named or any(s.keyword in _DEFINITIONS or is_call(s) for s in sections[None]):
            return None
        alike = [name for name in named if corner.lower() in name.split("_")]
        if len(alike) == 1 or len(named) == 1:
            self.notes.append(f"the corner {corner} is the section {(alike or named)[0]} of {path}")
            return (alike or named)[0]
        cause = f"has no section '{corner}'; write {path}:SECTION with one of {', '.join(named)}"
        raise InputError(cause, path)

    def expand(
        self, path: Path, section: str | None, callers: tuple[tuple[Path, str | None], ...]
    ) -> Iterator[Statement]:
        sections = self.sections(path)
        if section not in sections:
            known = ", ".join(name for name in sections if name) or "none"
            raise InputError(f"has no section '{section}' (its sections: {known})", path)
        self.count += len(sections[section]) + _COST_OF_A_CALL
        if self.count > MOST_STATEMENTS or len(callers) > MOST_INCLUDES:
            limits = f"{MOST_STATEMENTS:,} statements, or nest over {MOST_INCLUDES} deep"
            raise InputError(f"the library's includes expand to over {limits}", path)
        chain = (*callers, (path.resolve(), section))
        if section is not None and all(file != chain[-1][0] for file, _ in callers):
            # The heading holds the library's notice, which a tuned copy must keep.
            for statement in sections[None]:
                if statement.keyword or not statement.raw.strip():
                    break
                yield statement
        for statement in sections[section]:
            if not is_call(statement):
                yield statement
                continue
            arguments = arguments_of(statement)
            if not arguments:
                raise statement.error(f"{statement.keyword} names no file")
            target = included(arguments[0], path)
            if target is None:
                raise statement.error(f"cannot find the included file '{arguments[0]}'")
            wanted = arguments[1].lower() if statement.keyword == ".lib" else None
            if (target.resolve(), wanted) in chain:
                raise statement.error(f"'{arguments[0]}' includes itself")
            yield from self.expand(target, wanted, chain)
