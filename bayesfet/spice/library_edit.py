"""Changing parameters of `.model` statements, and nothing else."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from bayesfet.spice.library import Library, Statement
from bayesfet.units import spice_number

BINNING_PREFIXES = ("l", "w", "p")
# BSIM gives these, when unstated, the value of another parameter.
_FOLLOWS = {"dsub": "drout", "dlc": "lint", "dwc": "wint"}


@dataclass(frozen=True)
class Change:
    """A parameter's new value is `factor` × old + `offset`, in every bin and corner."""

    name: str
    factor: float = 1.0
    offset: float = 0.0
    default: float | None = None
    """The simulator's value where the card states none."""

    def __str__(self) -> str:
        scaled = f" * {self.factor:.6g}" if self.factor != 1 else ""
        moved = f" {'-' if self.offset < 0 else '+'} {abs(self.offset):.6g}" if self.offset else ""
        return self.name + scaled + moved

    def applied_to(self, text: str) -> str:
        """The new value of one that is written as a number or as an expression."""
        try:
            return f"{self.factor * spice_number(text) + self.offset:.10g}"
        except ValueError:
            expression = "(" + " ".join(text.strip("{}'\"").split()) + ")"
        scaled = f"*({self.factor:.10g})" if self.factor != 1 else ""
        moved = f"+({self.offset:.10g})" if self.offset else ""
        return "{" + expression + scaled + moved + "}"


def new_values(model: Statement, changes: Iterable[Change]) -> dict[str, str]:
    """What `changes` make of a model's parameters; those that stay as they are are left out."""
    values = {}
    for change in changes:
        old = model.values.get(change.name) or model.values.get(_FOLLOWS.get(change.name, ""))
        if old is not None or change.default is not None:
            values[change.name] = change.applied_to(old or repr(change.default))
        if change.factor != 1:
            # A bin's value is p + lp/L + wp/W + pp/(W L), so a factor scales all four.
            for name in (prefix + change.name for prefix in BINNING_PREFIXES):
                if name in model.values:
                    values[name] = Change(name, change.factor).applied_to(model.values[name])
    return values


def rewritten(model: Statement, values: Mapping[str, str]) -> str:
    """A model's text with new values in place, its layout and comments kept."""
    text = model.raw
    added = " ".join(f"{name}={text}" for name, text in values.items() if name not in model.values)
    last = model.assignments[-1][2] if model.assignments else len(model.code.rstrip(" ()"))
    if added:
        text = f"{text[:last]}\n+ {added}{text[last:]}"
    for name, start, end in reversed(model.assignments):
        if name in values:
            text = text[:start] + values[name] + text[end:]
    return text


def library_text(
    corners: Mapping[str, Library],
    edits: Mapping[Statement, Sequence[Change]],
    heading: Sequence[str],
) -> str:
    """One self-contained library with a `.lib` section for each corner."""
    lines = [f"* {line}" for line in heading]
    for name, library in corners.items():
        body = [
            rewritten(s, new_values(s, edits[s])) if edits.get(s) else s.raw
            for s in library.statements
        ]
        lines += ["", f".lib {name}", *body, f".endl {name}"]
    return "\n".join(lines) + "\n"
