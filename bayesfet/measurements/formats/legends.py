"""Comments that describe unnamed columns, such as `% Column 2: drain current (mA)`."""

import re

from bayesfet.measurements.cells import looks_numeric
from bayesfet.measurements.formats.grid import HeaderTest, Row, trimmed
from bayesfet.measurements.options import ReadOptions
from bayesfet.units import measures

_ENTRY = re.compile(
    r"(?:\W*(?:field|col(?:umn)?|spalte)[\s.#,;|]*|[#%!/*;][\s#%!/*(\[,;|]*)"
    r"(\d{1,3})\s*[:=.)\]-]+(?!\d)(.+)",
    re.IGNORECASE,
)
_SCALED = re.compile(r"(?:[(\[/]|\bin )([mµμunp][AV])\b|\b((?:milli|micro|nano)(?:amp|volt)\w*)")
_SPELT = {"milli": "m", "micro": "u", "nano": "n", "pico": "p"}


def applied(rows: list[Row], separator: str, is_header: HeaderTest) -> list[Row]:
    """The rows with a row of names in place of a legend that has an entry for every column."""
    legend: dict[int, str] = {}
    others: list[Row] = []
    for at, (line, cells) in enumerate(rows[:200]):
        if entry := _ENTRY.match(separator.join(trimmed(cells))[:300]):
            legend[int(entry[1])] = _name(entry[2].replace(separator, " "))
        elif len(cells) > 1 and all(map(looks_numeric, trimmed(cells))):
            numbers = range(1, len(trimmed(cells)) + 1)
            if sorted(legend) == list(numbers):
                return [*others, (line - 1, [legend[number] for number in numbers]), *rows[at:]]
            if any(len(trimmed(c)) == len(numbers) and is_header(c) for _, c in others):
                break
            for place, (number, comment) in enumerate(rows[:at]):
                for names in _lists(separator.join(trimmed(comment))[:1000]):
                    if len(names) == len(numbers) and is_header(names):
                        return [*rows[:place], (number, names), *rows[place + 1 :]]
            break
        else:
            others.append((line, cells))
    return rows


def _lists(comment: str) -> list[list[str]]:
    """The ways to take a comment such as `# Columns: Vg (V), Id (mA)` for a list of names."""
    if not (lead := re.match(r"[#%!/*;]+\s*(?:[a-zA-Z ]+:\s*)?", comment)):
        return []
    text = comment[lead.end() :]
    return [trimmed(re.split(mark, text)) for mark in ("[,;|\t]", r"\s+(?![(\[])")]


def _name(description: str) -> str:
    """Without remarks in brackets, which would be taken for units."""
    text = re.sub(r"(?i)(milli|micro|nano|pico)-?(?=amp|volt)", _prefix, description)

    def kept(bracket: re.Match[str]) -> str:
        unit = bracket[1].removeprefix("in ")
        return f"({unit})" if "=" in unit or any(measures(unit, kind) for kind in "VAF") else ""

    return " ".join(re.sub(r"[(\[]([^)\]]*)[)\]]", kept, text).split()).rstrip(".")[:120]


def _prefix(word: re.Match[str]) -> str:
    return _SPELT[word[1].lower()]


def unit_doubts(above: list[Row], options: ReadOptions) -> list[str]:
    """Unnamed columns are read in V and A, so text above them that names another unit matters."""
    for line, cells in above if not options.units else ():
        if match := _SCALED.search(" ".join(cells)):
            return [
                f"line {line} mentions {match[1] or match[2]}, but the columns have no names and "
                "are read in V and A; if that is wrong, give --units"
            ]
    return []
