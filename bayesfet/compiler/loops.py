"""Expressions as one LLVM function: `void run(table, arguments, results)`.

The function knows no data and no sizes. It reads them from a table of 64-bit words, whose
meaning `Code.slots` gives, so that one compiled copy serves every data set.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from bayesfet.compiler.graph import Node, Plate, ordered
from bayesfet.compiler.guards import Skipping, operands_of
from bayesfet.compiler.instructions import Arithmetic, Listing
from bayesfet.compiler.statements import FUEL, written

_COLLECTING = ("sum", "scatter", "shift")
"""Their results are whole only when the loop over their argument has ended."""


@dataclass(frozen=True)
class Code:
    text: str
    slots: list[tuple[str, Any]]


@dataclass
class _Loop:
    nodes: list[Node] = field(default_factory=list)
    collecting: list[Node] = field(default_factory=list)
    results: list[int] = field(default_factory=list)


def generate(outputs: Sequence[Node], lanes: int) -> Code:
    return _Writer(outputs, lanes).write()


class _Writer:
    def __init__(self, outputs: Sequence[Node], lanes: int):
        self.outputs, self.lanes = outputs, lanes
        self.listing = Listing()
        self.let, self.do = self.listing.let, self.listing.do
        self.scalar, self.vector = Arithmetic(self.listing, 1), Arithmetic(self.listing, lanes)
        self.slots: dict[tuple[str, Any], int] = {}
        self.scalars: dict[Node, str] = {}
        self.stages: dict[Node, int] = {}
        self.loops: dict[tuple[int, Plate], _Loop] = defaultdict(_Loop)
        self.kept: set[Node] = set()
        self._schedule()

    def _schedule(self) -> None:
        """Put each node in the earliest loop that can have it; keep what other loops need."""
        for node in ordered(self.outputs, lambda n: n.varies):
            needs = [arg for arg in operands_of(node) if arg.varies] if node.varies else []
            stage = max((self.stages[arg] for arg in needs), default=0)
            if node.varies and node.op in _COLLECTING:
                self.loops[stage, node.args[0].plate].collecting.append(node)
            self.stages[node] = stage + (bool(needs) and node.op in (*_COLLECTING, "gather"))
            if needs and node.op not in (*_COLLECTING, "gather"):
                self.loops[stage, node.plate].nodes.append(node)
                self.kept.update(arg for arg in needs if self.stages[arg] < stage)
            elif needs and node.op == "gather":
                self.kept.add(node.args[0])
        for position, node in enumerate(self.outputs):
            self.loops[self.stages[node], node.plate].results.append(position)
        # A gather is repeated where it is used, unless it is itself gathered from.
        sources = {n.args[0] for n in self.stages if n.op == "gather" and n.varies}
        for node in sorted(sources, key=lambda n: n.number):
            if node.op == "gather":
                self.loops[self.stages[node], node.plate].nodes.insert(0, node)

    def write(self) -> Code:
        block = self.listing.call("ptr", "malloc", ("i64", self._word("workspace", None)))
        rounded = self.let(f"add i64 {self.let(f'ptrtoint ptr {block} to i64')}, 63")
        self.work = self.let(f"inttoptr i64 {self.let(f'and i64 {rounded}, -64')} to ptr")
        for stage, plate in sorted(self.loops, key=lambda key: (key[0], key[1] is not None)):
            if plate is None:
                self._write_scalars(self.loops[stage, plate])
            else:
                self._write_loop(self.loops[stage, plate], plate)
        self.listing.call("void", "free", ("ptr", block))
        lines = [
            *self.listing.declarations,
            "define void @run(ptr %table, ptr %arguments, ptr %results) #0 {",
            FUEL,
            *self.listing.lines,
            "ret void }",
            'attributes #0 = { nounwind "min-legal-vector-width"="512" }',
        ]
        return Code("\n".join(lines), list(self.slots))

    def _word(self, kind: str, subject: Any, llvm_type: str = "i64") -> str:
        position = self.slots.setdefault((kind, subject), len(self.slots))
        return self.let(f"load {llvm_type}, ptr {self._at('%table', position)}")

    def _at(self, base: str, offset: str | int) -> str:
        return self.let(f"getelementptr double, ptr {base}, i64 {offset}")

    def _memory(self, node: Node) -> str:
        if not node.varies:
            return self._word("data", node, "ptr")
        if node.op == "argument":
            return self._at("%arguments", self._word("argument", node))
        return self._at(self.work, self._word("buffer", node))

    def _scalar(self, node: Node) -> str:
        if node in self.scalars:
            return self.scalars[node]
        if node.op == "constant" and node.detail in (0, 1, 2, 0.5):
            return self.scalar.number(node.detail)
        if not node.varies:
            return self._word("number", node, "double")
        return self.let(f"load double, ptr {self._memory(node)}")

    def _write_scalars(self, loop: _Loop) -> None:
        for node in loop.nodes:
            self.scalars[node] = written(self.scalar, node, [*map(self._scalar, operands_of(node))])
        for position in loop.results:
            place = self._at("%results", self._word("result", position))
            self.do(f"store double {self._scalar(self.outputs[position])}, ptr {place}")

    def _count(self, length: str, step: int) -> tuple[str, str, str]:
        """Open a loop that runs at least once. Returns its counter, its end and a phi's edges."""
        entry, body = self.listing.name(), self.listing.name()
        self.do(f"br label %{entry}\n{entry}:\nbr label %{body}\n{body}:")
        counter = self.let(f"phi i64 [0, %{entry}], [%{body}.next, %{body}.end]")
        closing = (
            f"br label %{body}.end\n{body}.end:\n%{body}.next = add i64 {counter}, {step}\n"
            f"%{body}.more = icmp slt i64 %{body}.next, {length}\n"
            f"br i1 %{body}.more, label %{body}, label %{body}.done\n{body}.done:"
        )
        return counter, closing, f"%{entry}], [%{{}}, %{body}.end"

    def _load(self, place: str, kind: str | None = None) -> str:
        return self.let(f"load {kind or self.vector.real}, ptr {place}, align 8")

    def _store(self, value: str, place: str) -> None:
        self.do(f"store {self.vector.real} {value}, ptr {place}, align 8")

    def _across(self, value: str) -> str:
        """The sum of a vector's lanes."""
        real, name = self.vector.real, f"llvm.vector.reduce.fadd.v{self.lanes}f64"
        self.listing.declarations[f"declare double @{name}(double, {real})"] = None
        return self.let(f"call reassoc double @{name}(double -0.0, {real} {value})")

    def _branch(self, test: str, fast: Any, slow: Any) -> list[str]:
        """Run `fast()` if the test holds, else `slow()`; both return the same number of vectors."""
        label = self.listing.name()
        self.do(f"br i1 {test}, label %{label}.0, label %{label}.1")
        arms = []
        for side, arm in enumerate((fast, slow)):
            self.do(f"{label}.{side}:")
            arms.append(arm())
            self.do(f"br label %{label}")
        self.do(f"{label}:")
        return [
            self.let(f"phi {self.vector.real} [{a}, %{label}.0], [{b}, %{label}.1]")
            for a, b in zip(*arms, strict=True)
        ]

    def _lanes_of(self, index: Node, counter: str) -> tuple[str, str, str]:
        """The indices, the first of them, and whether all are that one (points of one device)."""
        whole, flag = self.vector.whole, self.vector.flag
        indices = self._load(self._at(self._word("index", index, "ptr"), counter), whole)
        first = self.let(f"extractelement {whole} {indices}, i32 0")
        same = self.let(f"icmp eq {whole} {indices}, {self.vector.splat(first, 'i64')}")
        name = f"llvm.vector.reduce.and.v{self.lanes}i1"
        return indices, first, self.listing.call("i1", name, (flag, same))

    def _places(self, base: str, indices: str) -> list[tuple[str, str]]:
        places = self.let(f"getelementptr double, ptr {base}, {self.vector.whole} {indices}")
        return [(f"<{self.lanes} x ptr>", f"align 8 {places}"), (self.vector.flag, "splat (i1 1)")]

    def _fetch(self, places: list[tuple[str, str]]) -> str:
        real, name = self.vector.real, f"llvm.masked.gather.v{self.lanes}f64.v{self.lanes}p0"
        return self.listing.call(real, name, *places, (real, "poison"))

    def _gather(self, nodes: list[Node], counter: str) -> list[str]:
        indices, first, same = self._lanes_of(nodes[0].args[1], counter)
        bases = [self._memory(node.args[0]) for node in nodes]
        return self._branch(
            same,
            lambda: [self.vector.splat(self._load(self._at(b, first), "double")) for b in bases],
            lambda: [self._fetch(self._places(base, indices)) for base in bases],
        )

    def _scatter(self, nodes: list[Node], values: list[str], counter: str, lane: str) -> None:
        """Each lane adds into a cell of its own, so that equal indices cannot collide."""
        indices, first, same = self._lanes_of(nodes[0].args[1], counter)
        bases = [self._at(self.work, self._word("cells", node)) for node in nodes]
        real, whole = self.vector.real, self.vector.whole

        def together() -> list[str]:
            offset = self.let(f"mul i64 {first}, {self.lanes}")
            for base, value in zip(bases, values, strict=True):
                place = self._at(base, offset)
                self._store(self.vector.apply("add", [self._load(place), value]), place)
            return []

        def apart() -> list[str]:
            starts = self.let(f"mul {whole} {indices}, splat (i64 {self.lanes})")
            offsets = self.let(f"add {whole} {starts}, {lane}")
            name = f"llvm.masked.scatter.v{self.lanes}f64.v{self.lanes}p0"
            for base, value in zip(bases, values, strict=True):
                places = self._places(base, offsets)
                total = self.vector.apply("add", [self._fetch(places), value])
                self.listing.call("void", name, (real, total), *places)
            return []

        self._branch(same, together, apart)

    def _clear(self, kind: str, node: Node) -> None:
        start = self._at(self.work, self._word(kind, node))
        size = self._word(f"{kind} bytes", node)
        self.listing.call("ptr", "memset", ("ptr", start), ("i32", "0"), ("i64", size))

    def _write_loop(self, loop: _Loop, plate: Plate) -> None:
        vector = self.vector
        sums, scatters, shifts = ([n for n in loop.collecting if n.op == op] for op in _COLLECTING)
        for node in scatters:
            self._clear("cells", node)
        for node in shifts:
            self._clear("margined", node)
        length = self._word("length", plate)
        counter, closing, edges = self._count(length, self.lanes)
        running = {node: self.listing.name() for node in sums}
        so_far = {
            node: self.let(f"phi {vector.real} [zeroinitializer, {edges.format(name)}]")
            for node, name in running.items()
        }
        lane = f"<{', '.join(f'i64 {lane}' for lane in range(self.lanes))}>"
        left = vector.splat(self.let(f"sub i64 {length}, {counter}"), "i64")
        real_lanes = self.let(f"icmp slt {vector.whole} {lane}, {left}")
        values = self._gathered(loop, counter)

        def value(node: Node) -> str:
            if node.plate is None:
                return vector.splat(self._scalar(node))
            return values.get(node) or self._load(self._at(self._memory(node), counter))

        def masked(node: Node) -> str:
            return vector.choose(real_lanes, value(node.args[0]), 0.0)

        def write(node: Node) -> None:
            if node.op != "gather":
                values[node] = written(vector, node, [*map(value, operands_of(node))])
            if node in self.kept:
                self._store(values[node], self._at(self._memory(node), counter))

        if self.outputs[0].graph.has_long_branches:
            results = [self.outputs[position] for position in loop.results]
            results += [node.args[0] for node in loop.collecting]
            results += [node for node in loop.nodes if node in self.kept]
            Skipping(vector, values, write, value).run(loop.nodes, results)
        else:
            for node in loop.nodes:
                write(node)
        for position in loop.results:
            start = self._at("%results", self._word("result", position))
            self._store(value(self.outputs[position]), self._at(start, counter))
        for node in shifts:
            self._store(masked(node), self._at(self._at(self._memory(node), counter), node.detail))
        for node in sums:
            self.do(f"%{running[node]} = fadd {vector.real} {so_far[node]}, {masked(node)}")
        for nodes in _by_index(scatters):
            self._scatter(nodes, [*map(masked, nodes)], counter, lane)
        self.do(closing)
        self.scalars.update({node: self._across(f"%{name}") for node, name in running.items()})
        for nodes in _by_index(scatters):
            counter, closing, _ = self._count(self._word("length", nodes[0].plate), 1)
            offset = self.let(f"mul i64 {counter}, {self.lanes}")
            for node in nodes:
                cells = self._load(self._at(self._at(self.work, self._word("cells", node)), offset))
                place = self._at(self._memory(node), counter)
                self.do(f"store double {self._across(cells)}, ptr {place}")
            self.do(closing)

    def _gathered(self, loop: _Loop, counter: str) -> dict[Node, str]:
        """All the gathers that a loop uses, under one test of each index."""
        used = [self.outputs[position] for position in loop.results]
        for node in (*loop.nodes, *loop.collecting):
            used += [node] if node.op == "gather" else operands_of(node)
        gathers = [node for node in dict.fromkeys(used) if node.op == "gather" and node.varies]
        values: dict[Node, str] = {}
        for nodes in _by_index(gathers):
            values.update(zip(nodes, self._gather(nodes, counter), strict=True))
        return values


def _by_index(nodes: list[Node]) -> list[list[Node]]:
    groups: dict[tuple[Node, Plate], list[Node]] = defaultdict(list)
    for node in nodes:
        groups[node.args[1], node.plate].append(node)
    return list(groups.values())
