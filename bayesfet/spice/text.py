"""Numbers, comments and expressions as the text of a netlist or of Verilog-A."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from bayesfet.compiler.graph import Node

WIDTH = 100
_SUM, _PRODUCT, _ATOM = 1, 2, 3
_ARITHMETIC = {
    "add": (" + ", _SUM), "sub": (" - ", _SUM), "mul": (" * ", _PRODUCT), "div": (" / ", _PRODUCT),
}  # fmt: skip
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "=="}
_SPELT = str.maketrans({"µ": "u", "μ": "u", "°": "deg", "×": "x", "Ω": "Ohm", "√": "sqrt"})

type Form = tuple[str, tuple[Node, ...]]
"""A function and its arguments."""


def number(value: float) -> str:
    """The shortest text that reads back as the same double."""
    return repr(math.copysign(1e300, value) if math.isinf(value) else float(value) + 0.0)


def plain(text: str) -> str:
    """One line of ASCII that can neither end a comment or a string nor continue it."""
    spelt = unicodedata.normalize("NFKD", text.translate(_SPELT)).encode("ascii", "ignore").decode()
    return " ".join(re.sub(r'[^ -~]|[\\`"]', " ", spelt).replace("*/", "* /").split())


def comment(mark: str, *paragraphs: str) -> list[str]:
    return [
        f"{mark} {line}"
        for paragraph in paragraphs
        for line in textwrap.wrap(plain(paragraph), WIDTH - len(mark) - 1, break_on_hyphens=False)
    ]


def continued(head: str, words: Iterable[str], lead: str = "+") -> list[str]:
    """A statement broken between words, with each later line begun by `lead`."""
    lines = [head]
    for word in words:
        if len(lines[-1]) + len(word) >= WIDTH:
            lines.append(lead)
        lines[-1] += f" {word}"
    return lines


@dataclass(frozen=True)
class Printer:
    """Expressions in the infix notation that Verilog-A and SPICE share."""

    functions: Mapping[str, str]
    """A template for each function, such as `ln({0})`."""
    names: Mapping[Node, str]
    """What stands for each leaf and each step."""
    forms: Mapping[Node, Form] = field(default_factory=dict)
    """Nodes that are printed as another function than their own."""

    def definition(self, node: Node) -> str:
        """The node in terms of others, even if it has a name."""
        return self._expanded(node)[0]

    def __call__(self, node: Node, binding: int = 0) -> str:
        if node in self.names:
            return self.names[node]
        text, own = self._expanded(node)
        return text if own >= binding else f"({text})"

    def _expanded(self, node: Node) -> tuple[str, int]:
        op, args = self.forms.get(node, (node.op, node.args))
        if op == "constant":
            return number(node.detail), _ATOM if node.detail >= 0 else 0
        if not args:
            return self.names[node], _ATOM
        if op == "known":
            return self(args[0]), _ATOM if args[0] in self.names else 0
        if op in self.functions:
            return self.functions[op].format(*map(self, args)), _ATOM
        if op in _ARITHMETIC:
            sign, binding = _ARITHMETIC[op]
            a, b = args
            # The graph orders the terms of a sum or a product by age, which reads badly.
            factor = op == "mul" and b.op == "constant" and b.detail > 0
            chain = b.op == op and b not in self.names and a.op != "constant"
            if factor or (chain and op in ("add", "mul")):
                a, b = b, a
            return self(a, binding) + sign + self(b, binding + 1), binding
        if op == "neg":
            return f"-{self(args[0], _ATOM)}", 0
        if op in _COMPARISONS:
            return f"{self._comparison(node)} ? 1.0 : 0.0", 0
        test, yes, no = args
        inline = test.op in _COMPARISONS and test not in self.names
        condition = self._comparison(test) if inline else f"({self(test, _SUM)} != 0.0)"
        return f"{condition} ? {self(yes, _SUM)} : {self(no, _SUM)}", 0

    def _comparison(self, node: Node) -> str:
        return f"({self(node.args[0], _SUM)} {_COMPARISONS[node.op]} {self(node.args[1], _SUM)})"
