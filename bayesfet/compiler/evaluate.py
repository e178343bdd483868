"""Expressions in NumPy: for work done once, and as the reference for compiled code."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayesfet.compiler.graph import ELEMENTWISE, Node, Plate, ordered
from bayesfet.compiler.iteration import MOST_ITERATIONS


def evaluate(
    outputs: Sequence[Node],
    leaves: Mapping[Node, np.ndarray],
    lengths: Mapping[Plate, int] | None = None,
) -> list[np.ndarray]:
    """Plates are the last axis. With leading axes (draws), a scalar has a last axis of 1."""

    def length(plate: Plate) -> int:
        return plate if isinstance(plate, int) else (lengths or {})[plate]

    values: dict[Node, Any] = {}
    nodes = ordered(outputs)
    last_use = {arg: node for node in nodes for arg in node.args} | dict.fromkeys(outputs)
    with np.errstate(all="ignore"):
        for node in nodes:
            args = [values[arg] for arg in node.args]
            for arg in node.args:
                if last_use[arg] is node:
                    values.pop(arg, None)
            if node.op in ELEMENTWISE or node.op in ("loop", "exit"):
                value = _elementwise(node, args, iter(range(MOST_ITERATIONS)))
            elif node.op == "constant":
                value = np.float64(node.detail)
            elif not args:
                value = leaves[node] if node in leaves else node.graph.arrays[node]
            elif node.op == "spread":
                value = args[0] * np.ones(length(node.plate))
            elif node.op == "gather":
                value = args[0][..., args[1].astype(np.int64, copy=False)]
            elif node.op == "sum":
                value = args[0].sum(axis=-1, keepdims=args[0].ndim > 1)
            elif node.op == "scatter":
                value = np.zeros((*args[0].shape[:-1], length(node.plate)))
                np.add.at(value.T, args[1].astype(np.int64), args[0].T)
            else:
                value = np.roll(args[0], node.detail, axis=-1)
                value[..., slice(node.detail) if node.detail > 0 else slice(node.detail, None)] = 0
            values[node] = value
    return [values[node] for node in outputs]


def _elementwise(node: Node, args: list[Any], fuel: Iterator[int]) -> Any:
    if node.op != "loop":
        return args[0][node.detail] if node.op == "exit" else ELEMENTWISE[node.op](*args)
    loop = node.detail
    values = dict(zip((*loop.states, *loop.inputs), args, strict=True))
    while np.any(going := values[loop.states[0]] != 0) and next(fuel, None) is not None:
        for step in loop.body:
            values[step] = _elementwise(step, [values[arg] for arg in step.args], fuel)
        pairs = zip(loop.states, loop.nexts, strict=True)
        values |= {old: np.where(going, values[new], values[old]) for old, new in pairs}
    return [np.where(going, np.nan, values[state]) for state in loop.states]
