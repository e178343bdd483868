"""LLVM instructions for one node, which may be a loop that each lane leaves in its own time."""

import math
from collections.abc import Sequence
from typing import Any

from bayesfet.compiler.graph import Node
from bayesfet.compiler.guards import Skipping, operands_of
from bayesfet.compiler.instructions import Arithmetic
from bayesfet.compiler.iteration import MOST_ITERATIONS, Loop

FUEL = "%fuel = alloca i64"
"""Opens a function that has loops: the iterations that the outermost one has left."""


def written(arithmetic: Arithmetic, node: Node, args: Sequence[Any], nested: bool = False) -> Any:
    """The name of the node's value; for a loop, those of its states."""
    if node.op == "exit":
        return args[0][node.detail]
    if node.op != "loop":
        return arithmetic.apply(node.op, args)
    if not nested:
        arithmetic.listing.do(f"store i64 {MOST_ITERATIONS}, ptr %fuel")
    return _loop(arithmetic, node.detail, args)


def _loop(arithmetic: Arithmetic, loop: Loop, args: Sequence[str]) -> list[str]:
    listing, real, count = arithmetic.listing, arithmetic.real, len(loop.states)
    label = listing.name()
    listing.do(f"br label %{label}.in\n{label}.in:\nbr label %{label}\n{label}:")
    states = [
        listing.let(f"phi {real} [{start}, %{label}.in], [%{label}.{k}, %{label}.end]")
        for k, start in enumerate(args[:count])
    ]
    some = arithmetic.any(going := arithmetic.test(states[0]))
    left = listing.let(f"sub i64 {listing.let('load i64, ptr %fuel')}, 1")
    listing.do(f"store i64 {left}, ptr %fuel")
    more = listing.let(f"and i1 {some}, {listing.let(f'icmp sgt i64 {left}, 0')}")
    listing.do(f"br i1 {more}, label %{label}.body, label %{label}.out\n{label}.body:")
    values = dict(zip((*loop.states, *loop.inputs), (*states, *args[count:]), strict=True))

    def write(node: Node) -> None:
        operands = [values[arg] for arg in operands_of(node)]
        values[node] = written(arithmetic, node, operands, nested=True)

    Skipping(arithmetic, values, write, values.__getitem__).run(loop.body, loop.nexts)
    for k, (new, old) in enumerate(zip(loop.nexts, states, strict=True)):
        choice = f"select {arithmetic.flag} {going}, {real} {values[new]}, {real} {old}"
        listing.do(f"%{label}.{k} = {choice}")
    listing.do(f"br label %{label}.end\n{label}.end:\nbr label %{label}\n{label}.out:")
    return [arithmetic.choose(going, math.nan, state) for state in states]
