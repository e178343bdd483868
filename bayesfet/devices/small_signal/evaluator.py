"""A circuit as native code: S-parameters of many sweeps, with their slopes."""

import functools
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesfet.compiler.derivatives import jacobian
from bayesfet.compiler.graph import Graph, Node
from bayesfet.compiler.lowering import Unsupported, lower
from bayesfet.compiler.program import Program
from bayesfet.devices.model import Tensor
from bayesfet.devices.small_signal.algebra import Complex
from bayesfet.devices.small_signal.circuit import Circuit
from bayesfet.errors import InputError


def parts(circuit: Circuit, elements: dict[str, Tensor], omega: Tensor) -> list[Tensor]:
    """The real and imaginary parts of S11, S12, S21 and S22, in that order."""
    try:
        matrix = circuit.function(elements, Complex(0.0, omega))
    except KeyError as error:
        raise InputError(f"the circuit uses {error}, which is not among its elements") from None
    entries = [Complex.of(entry) for row in matrix for entry in row]
    return [pt.as_tensor(part) for entry in entries for part in (entry.real, entry.imag)]


@functools.lru_cache(maxsize=16)
def _lowered(circuit: Circuit) -> tuple[list[Node], list[Node], Node, Node]:
    graph = Graph()
    symbols, omega = {name: pt.dscalar(name) for name in circuit.names}, pt.dscalar("omega")
    arguments = [graph.argument(name, "sweeps") for name in symbols]
    frequency, sweep = graph.data("omega", "points"), graph.data("sweep", "points")
    inputs = {symbols[node.detail]: graph.gather(node, sweep) for node in arguments}
    try:
        outputs = lower(graph, {**inputs, omega: frequency}, parts(circuit, symbols, omega))
    except Unsupported as error:
        raise InputError(f"a circuit cannot use {error}") from None
    return arguments, outputs, frequency, sweep


@functools.lru_cache(maxsize=16)
def _program(circuit: Circuit, slopes: bool) -> Program:
    arguments, outputs, frequency, _ = _lowered(circuit)
    rows = [[value, *(jacobian(value, arguments) if slopes else ())] for value in outputs]
    return Program(arguments, [frequency.graph.spread(n, "points") for row in rows for n in row])


class CircuitEvaluator:
    """A circuit at fixed frequencies, (B, F), for any values of its P elements, (B, P)."""

    def __init__(self, circuit: Circuit, frequency: np.ndarray):
        self.circuit, self.frequency = circuit, frequency
        self._kernels: dict[bool, Any] = {}

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The `parts`, (B, F, 8)."""
        return self._run(values, False)[..., 0]

    def matrices(self, values: np.ndarray) -> np.ndarray:
        """Complex, (B, F, 2, 2)."""
        return np.ascontiguousarray(self(values)).view(complex).reshape(len(values), -1, 2, 2)

    def with_slopes(self, values: np.ndarray) -> np.ndarray:
        """Each part and then its slope along each element, (B, F, 8, 1 + P)."""
        return self._run(values, True)

    def _run(self, values: np.ndarray, slopes: bool) -> np.ndarray:
        sweeps, points = self.frequency.shape
        if slopes not in self._kernels:
            _, _, omega, sweep = _lowered(self.circuit)
            owner = np.repeat(np.arange(sweeps), points)
            data = {omega: 2 * np.pi * self.frequency.ravel(), sweep: owner}
            lengths: dict[Any, int] = {"sweeps": sweeps, "points": sweeps * points}
            self._kernels[slopes] = _program(self.circuit, slopes).bind(data, lengths)
        kernel = self._kernels[slopes]
        rows = kernel(values.T.ravel()).reshape(len(kernel.program.outputs), -1)
        width = 1 + values.shape[1] * slopes
        return rows[:, : sweeps * points].T.reshape(sweeps, points, -1, width)
