"""Which branches a value belongs to, and skipping those that no lane takes."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from bayesfet.compiler.graph import Node
from bayesfet.compiler.instructions import Arithmetic

type Guard = frozenset[tuple[Node, bool]]
"""The outcomes of tests under which a value is used. Otherwise it may be anything."""

_COSTS = {"div": 6, "sqrt": 8, "exp": 25, "expm1": 25, "log": 30, "log1p": 35, "sin": 25, "cos": 25,
          "atan": 60, "loop": 1000}  # fmt: skip
"""In additions."""
_WORTH_A_BRANCH = 40


def outcomes(test: Node, holds: bool) -> Guard:
    """What is known of the tests that make up `test`."""
    if test.op == "not":
        return outcomes(test.args[0], not holds)
    if test.op == ("and" if holds else "or"):
        return outcomes(test.args[0], holds) | outcomes(test.args[1], holds)
    return frozenset({(test, holds)})


def operands_of(node: Node) -> Sequence[Node]:
    return node.args[:1] if node.op == "known" else node.args


class Skipping:
    """Writes nodes in blocks, each of which runs only if some lane will use its results.

    `write` writes one node into `values`, and `read` gives any that has been written.
    """

    def __init__(
        self,
        arithmetic: Arithmetic,
        values: dict[Node, Any],
        write: Callable[[Node], None],
        read: Callable[[Node], str],
    ):
        self.arithmetic, self.values, self.write, self.read = arithmetic, values, write, read
        self.guards: dict[Node, Guard] = {}
        self.users: dict[Node, list[Node]] = defaultdict(list)
        self.pending: set[Node] = set()

    def run(self, nodes: Sequence[Node], results: Iterable[Node]) -> None:
        guards = self.guards
        guards |= dict.fromkeys(results, frozenset())
        for node in reversed(nodes):
            for position, arg in enumerate(operands_of(node) if node in guards else ()):
                own = guards[node]
                if node.op == "select" and position:
                    own |= outcomes(node.args[0], position == 1)
                guards[arg] = guards[arg] & own if arg in guards else own
                self.users[arg].append(node)
        self.pending = {node for node in nodes if node in guards}
        self._block([node for node in nodes if node in guards], frozenset())

    def _block(self, nodes: list[Node], known: Guard) -> None:
        refused: set[tuple[Node, tuple[Node, bool]]] = set()
        for start, node in enumerate(nodes):
            if node not in self.pending:
                continue
            for outcome in sorted(
                self.guards[node] - known, key=lambda pair: (pair[0].number, pair[1])
            ):
                if outcome[0] in self.pending or (node, outcome) in refused:
                    continue
                inner = self._ready(nodes[start:], outcome)
                if sum(_COSTS.get(own.op, 1) for own in inner) >= _WORTH_A_BRANCH:
                    self._skipped_unless(outcome, inner, known)
                    break
                refused |= {(own, outcome) for own in inner}
            else:
                self.write(node)
                self.pending.remove(node)

    def _ready(self, nodes: list[Node], outcome: tuple[Node, bool]) -> list[Node]:
        """Those under an outcome that need nothing unwritten from outside it."""
        inside: dict[Node, None] = {}
        for node in nodes:
            waiting = outcome in self.guards[node] and node in self.pending
            if waiting and all(a in inside or a not in self.pending for a in operands_of(node)):
                inside[node] = None
        return list(inside)

    def _skipped_unless(self, outcome: tuple[Node, bool], inner: list[Node], known: Guard) -> None:
        arithmetic, listing = self.arithmetic, self.arithmetic.listing
        test, label = self.read(outcome[0]), listing.name()
        wanted = arithmetic.any(
            arithmetic.test(test if outcome[1] else arithmetic.apply("not", [test]))
        )
        listing.do(f"br label %{label}.in\n{label}.in:")
        listing.do(f"br i1 {wanted}, label %{label}, label %{label}.out\n{label}:")
        self._block(inner, known | {outcome})
        listing.do(f"br label %{label}.end\n{label}.end:\nbr label %{label}.out\n{label}.out:")
        for node in inner:
            if not self.pending.isdisjoint(self.users[node]):
                edges = (
                    f"[{self.values[node]}, %{label}.end], [{arithmetic.number(0)}, %{label}.in]"
                )
                self.values[node] = listing.let(f"phi {arithmetic.real} {edges}")
