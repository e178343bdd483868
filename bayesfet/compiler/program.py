"""Compiled expressions, and their binding to one data set."""

import ctypes
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesfet.compiler import loops, machine
from bayesfet.compiler.evaluate import evaluate
from bayesfet.compiler.graph import Node, Plate

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_LARGE = 20_000
"""Nodes beyond which one register's worth of lanes is used, which compiles in half the time."""


class Program:
    """Native code for `outputs` as functions of `arguments`, for data of any size."""

    def __init__(self, arguments: Sequence[Node], outputs: Sequence[Node]):
        self.arguments, self.outputs, self.lanes = list(arguments), list(outputs), machine.lanes()
        graph = self.outputs[0].graph
        if graph.has_long_branches and len(graph.nodes) > _LARGE:
            self.lanes //= 2
        self.code = loops.generate(self.outputs, self.lanes)
        self.address = machine.address(self.code.text, "run")

    def bind(
        self,
        data: Mapping[Node, np.ndarray] | None = None,
        lengths: Mapping[Plate, int] | None = None,
    ) -> "Kernel":
        return Kernel(self, data or {}, lengths or {})


class Kernel:
    """A program with its data. Calls release the GIL, and may run side by side.

    The arguments lie end to end in one vector. Output k starts at `starts[k]` of the result, where
    each vector is padded to a whole number of SIMD lanes.
    """

    def __init__(
        self, program: Program, data: Mapping[Node, np.ndarray], lengths: Mapping[Plate, int]
    ):
        self.program, self._lengths = program, lengths
        self._run = _SIGNATURE(program.address)
        ends = np.cumsum([0, *(self.length(node.plate) for node in program.arguments)])
        self.size = int(ends[-1])
        self.starts = np.cumsum([0, *(self._padded(node.plate) for node in program.outputs)])
        slots = program.code.slots
        fixed = [node for kind, node in slots if kind in ("data", "index", "number")]
        self._values = dict(zip(fixed, evaluate(fixed, data, lengths), strict=True))
        self._offsets = dict(zip(program.arguments, ends, strict=False))
        self._arrays: list[np.ndarray] = []
        self._places: dict[tuple[bool, Node], int] = {}
        self._workspace = 0
        self.table = np.array([self._word(*slot) for slot in slots], np.int64)
        self.table[slots.index(("workspace", None))] = 8 * self._workspace + 64
        self._table_address = self.table.ctypes.data
        del self._values

    def length(self, plate: Plate) -> int:
        return 1 if plate is None else plate if isinstance(plate, int) else self._lengths[plate]

    def _padded(self, plate: Plate) -> int:
        lanes = self.program.lanes
        return 1 if plate is None else -(-self.length(plate) // lanes) * lanes

    def _margin(self, node: Node) -> int:
        lanes = self.program.lanes
        return -(-abs(node.detail) // lanes) * lanes if node.op == "shift" else 0

    def _extent(self, cells: bool, node: Node) -> int:
        if cells:
            return self.length(node.plate) * self.program.lanes
        return self._padded(node.plate) + 2 * self._margin(node)

    def _place(self, cells: bool, node: Node) -> int:
        if (cells, node) not in self._places:
            self._places[cells, node] = self._workspace
            self._workspace += self._extent(cells, node)
        return self._places[cells, node]

    def _word(self, kind: str, subject: Any) -> int:
        match kind:
            case "length":
                return self.length(subject)
            case "argument":
                return self._offsets[subject]
            case "result":
                return self.starts[subject]
            case "number":
                return np.asarray(self._values[subject], float).view(np.int64).item()
            case "data" | "index":
                values = self._values[subject]
                padded = np.empty(
                    self._padded(subject.plate), float if kind == "data" else np.int64
                )
                padded[: len(values)], padded[len(values) :] = values, values[-1]
                self._arrays.append(padded)
                return padded.ctypes.data
            case "buffer":
                return self._place(False, subject) + self._margin(subject)
            case "margined" | "cells":
                return self._place(kind == "cells", subject)
            case "margined bytes" | "cells bytes":
                return 8 * self._extent(kind == "cells bytes", subject)
        return 0

    def positions(self) -> np.ndarray:
        """Where the outputs' elements lie in a result, padding left out."""
        sizes = (self.length(node.plate) for node in self.program.outputs)
        return np.concatenate([s + np.arange(n) for s, n in zip(self.starts, sizes, strict=False)])

    def __call__(self, arguments: np.ndarray) -> np.ndarray:
        padded = np.ones(self.size + self.program.lanes)
        padded[: self.size] = arguments
        result = np.empty(self.starts[-1])
        self._run(self._table_address, padded.ctypes.data, result.ctypes.data)
        return result
