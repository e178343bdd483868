"""Expressions in NumPy: for work done once, and as the reference for compiled code."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesfet.compiler.graph import ELEMENTWISE, Node, Plate, ordered


def evaluate(
    outputs: Sequence[Node],
    leaves: Mapping[Node, np.ndarray],
    lengths: Mapping[Plate, int] | None = None,
) -> list[np.ndarray]:
    """Plates are the last axis. With leading axes (draws), a scalar has a last axis of 1."""

    def length(plate: Plate) -> int:
        return plate if isinstance(plate, int) else (lengths or {})[plate]

    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in ordered(outputs):
            args = [values[arg] for arg in node.args]
            if node.op in ELEMENTWISE:
                value = ELEMENTWISE[node.op](*args)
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
