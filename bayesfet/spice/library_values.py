"""Writing a new value over a statement's old one, in the file's own style."""

import math
import re
from contextlib import suppress

from bayesfet.spice.expressions import parsed
from bayesfet.spice.library import Statement
from bayesfet.spice.library_edit import Change
from bayesfet.spice.verbatim import Verbatim

_QUOTES = {"{": "}", "'": "'", '"': '"'}


def number_in(text: str) -> float:
    """NaN for an expression."""
    with suppress(ValueError):
        match parsed(text):
            case float(value):
                return value
            case ("negative", float(value)):
                return -value
    return math.nan


def write_value(
    file: Verbatim, statement: Statement, key: str, change: Change
) -> tuple[int, str] | None:
    """The edit's ticket and the new text, or None if the value stays. A factor of 0 replaces it."""
    done = None
    for name, start, end in statement.assignments:
        if name != key:
            continue
        text = statement.code[start:end].rstrip(", ")
        is_quoted = _QUOTES.get(text[0]) == text[-1]
        first, last = start + is_quoted, start + len(text) - is_quoted
        inner, old = statement.code[first:last], number_in(text)
        if math.isnan(old) and change.factor:
            if (change.factor, change.offset) == (1, 0):
                continue
            # The expression is only enclosed, so line breaks and comments within it stay.
            opening, closing = ("", "") if is_quoted else _usual_quotes(file)
            before = opening + "("
            after = ")" + f"*{change.factor:.10g}" * (change.factor != 1)
            after += f"{change.offset:+.10g}" * bool(change.offset) + closing
            file.replace(statement, first, first, before)
            ticket, inner = file.replace(statement, last, last, after), before + inner + after
        else:
            new = f"{change.offset + (change.factor and change.factor * old):.10g}"
            if new == f"{old:.10g}":
                continue
            # Line by line, for the same reason.
            marks = zip(statement.raw[first:last], inner, strict=True)
            lines = "".join(own if raw == own else "\n" for raw, own in marks)
            (head, *rest), inner = re.finditer(r"\S(?:.*\S)?", lines), new
            ticket = file.replace(statement, first + head.start(), first + head.end(), new)
            for part in rest:
                file.replace(statement, first + part.start(), first + part.end(), "")
        done = ticket, " ".join((text[0] + inner + text[-1] if is_quoted else inner).split())
    return done


def _usual_quotes(file: Verbatim) -> tuple[str, str]:
    found = re.search(r"^[^*\n]*=[ \t]*(['{])", file.text, re.MULTILINE)
    return (found[1], _QUOTES[found[1]]) if found else ("{", "}")
