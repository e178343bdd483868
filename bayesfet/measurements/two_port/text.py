"""What Touchstone, MDIF and CITI files share: comments, numbers and the option line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError
from bayesfet.measurements.files import finite_number
from bayesfet.measurements.two_port.sweep import Z0

PORTS = ("11", "12", "21", "22")
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")


@dataclass(frozen=True)
class OptionLine:
    """`# GHz S MA R 50`, which are also the defaults."""

    hertz: float = 1e9
    kind: str = "s"
    form: str = "ma"
    resistance: tuple[float, ...] = (50.0,)

    @classmethod
    def parse(cls, text: str, path: str | Path, line: int) -> "OptionLine":
        words = re.sub(r"(?<!\d),|,(?!\d)|[#;()]", " ", text.lower()).split()
        found: dict = {}
        if "fc" in words:
            # MDIF's frequency conversion, f_out = m f + b. A transistor converts none.
            at = words.index("fc")
            if numbers(" ".join(words[at + 1 : at + 3]), path, line) != [1, 0]:
                raise InputError(
                    "FC is not 1 0, so the data are of a frequency converter", path, line
                )
            del words[at : at + 3]
        for place, word in enumerate(words):
            if word in HERTZ:
                found["hertz"] = HERTZ[word]
            elif word in ("s", "y", "z", "h", "g"):
                found["kind"] = word
            elif word in ("ri", "ma", "db"):
                found["form"] = word
            elif word == "r":
                ohms = [w for w in words[place + 1 : place + 3] if w[0] in "0123456789.+-"]
                if not ohms:
                    raise InputError("R is not followed by the reference impedance", path, line)
                found["resistance"] = tuple(numbers(" ".join(ohms) + " 0", path, line)[:-1])
            elif word != "ac" and not (word[0] in "0123456789.+-" and "resistance" in found):
                cause = f"cannot read '{word[:20]}' in the option line (as in # GHz S MA R 50)"
                raise InputError(cause, path, line)
        return cls(**found)

    def complex_values(self, pairs: np.ndarray) -> np.ndarray:
        """(F, 2 n) numbers as (F, n)."""
        first, second = pairs[:, ::2], pairs[:, 1::2]
        if self.form == "ri":
            return first + 1j * second
        with np.errstate(all="ignore"):
            size = 10 ** (first / 20) if self.form == "db" else first
            return size * np.exp(1j * np.radians(second))

    def in_si(self, matrices: np.ndarray) -> np.ndarray:
        """Version 1 divides every impedance by the reference."""
        powers = {"s": 0, "z": 1, "y": -1, "h": [[1, 0], [0, -1]], "g": [[-1, 0], [0, 1]]}
        return matrices * self.resistance[0] ** np.array(powers[self.kind], float)


def lines(text: str, path: str | Path) -> Iterator[tuple[int, str, str]]:
    """Each line's number, content and comment, less a spreadsheet's quotes and empty cells."""
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError("the file is damaged: it holds bytes that are not text", path, line)
    for number, line_text in enumerate(text.replace("−", "-").split("\n"), 1):
        content, _, comment = line_text.partition("!")
        if content.count('"') > 3 and "," in content and '","' in content:
            content = content.replace('","', ";")
        yield number, content.replace('"', " ").strip().strip(",; \t"), comment.strip('",; \t')


def numbers(content: str, path: str | Path, line: int) -> list[float]:
    """Separated by spaces, semicolons or commas; between the former two, commas are decimal."""
    if re.search(r";\s*;|,\s*,", content):
        raise InputError("a value is missing", path, line)
    words = content.replace(";", " ").split()
    if "," in content:
        if len(words) > 1 and all(map(_DECIMAL_COMMA.fullmatch, words)):
            words = [word.replace(",", ".") for word in words]
        elif len(words) > 1 and any("," in word.strip(",") for word in words):
            cause = "commas and points are mixed in the numbers; save it without digit grouping"
            raise InputError(cause, path, line)
        else:
            words = content.replace(",", " ").split()
    return [finite_number(word, path, line, exponent="D") for word in words]


def reference(values: dict[str, str], path: Path, notes: list[str]) -> np.ndarray:
    for name in ("z0", "twoport_z0"):
        if name in values:
            return np.array(numbers(values[name].split()[0] + " 0", path, 1)[0])
    notes.append("no reference impedance is stated: assumed 50 ohms")
    return np.array(Z0)
