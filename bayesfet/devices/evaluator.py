"""A device model as native code: a quantity at many points, with its slopes."""

import functools
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Protocol, runtime_checkable

import numpy as np

from bayesfet.compiler.derivatives import jacobian
from bayesfet.compiler.graph import Graph, Node
from bayesfet.compiler.program import Program
from bayesfet.devices.biases import SIZES, VOLTAGES, Biases
from bayesfet.devices.meter import METER, reading, require_charges, required
from bayesfet.devices.model import Bias, DeviceModel, Scaling, Tensor
from bayesfet.devices.quantities import Quantity, quantity_named

_SMALL = 32
"""Parameters up to which one program serves every fit of a model."""
_STEP = 1e-60


@runtime_checkable
class SelfCompiling(Protocol):
    """A model that is specialised to its fixed values and sizes, which must reach it as numbers."""

    outputs: tuple[str, ...]

    def kernel(
        self,
        fixed: Mapping[str, float],
        biases: Biases,
        quantities: Sequence[str],
        along: Sequence[str],
    ) -> Callable[[Mapping[str, np.ndarray | float]], np.ndarray]:
        """Gives a row for each quantity, then the first one's slopes."""


@functools.cache
def symbolic(
    model: DeviceModel, off: frozenset[str]
) -> tuple[dict[str, Tensor], dict[str, Tensor], dict[str, Tensor]]:
    """The equations on scalars: the parameters not switched off, the bias, and the outputs."""
    import pytensor.tensor as pt

    parameters = {name: pt.dscalar(name) for name in model.names if name not in off}
    bias = {name: pt.dscalar(name) for name in (*VOLTAGES, *SIZES, "sign")}
    outputs = model.equations({**dict.fromkeys(off, 0.0), **parameters}, Bias(**bias))
    return parameters, bias, {name: pt.as_tensor(value) for name, value in outputs.items()}


@functools.cache
def _program(
    model: DeviceModel, folded: tuple[tuple[str, float], ...], name: str, along: tuple[str, ...]
) -> tuple[Program, list[Node]]:
    """The program, and its data: the fields of `Bias`, each point's group, and any meter."""
    from bayesfet.compiler.lowering import lower

    graph = Graph()
    parameters, bias, outputs = symbolic(model, model.switched_off(constants := dict(folded)))
    plates = {**dict.fromkeys(VOLTAGES, "points"), **dict.fromkeys(SIZES, "groups"), "sign": None}
    data = {name: graph.data(name, plate) for name, plate in plates.items()}
    arguments = {n: graph.argument(n, "groups") for n in parameters if n not in constants}
    group = graph.data("group", "points")
    nodes, symbols = {**data, **arguments}, {**bias, **parameters}
    inputs = {
        symbols[name]: graph.gather(node, group) if node.plate == "groups" else node
        for name, node in nodes.items()
    }
    inputs |= {parameters[n]: graph.constant(v) for n, v in folded if n in parameters}
    quantity = quantity_named(name)
    meter = [graph.data(name, "points") for name in METER * quantity.metered]
    if quantity.metered:
        charges = {name: value for name, value in outputs.items() if name.startswith("q")}
        lowered = dict(zip(charges, lower(graph, inputs, [*charges.values()]), strict=True))
        value = reading(lowered, meter, lambda q: jacobian(q, [data[v] for v in VOLTAGES]))
    else:
        (value,) = lower(graph, inputs, [outputs[quantity.output]])
    if quantity.along:
        (value,) = jacobian(value, [data[quantity.along]])
    results = [value, *jacobian(value, [nodes[name] for name in along])]
    program = Program(list(arguments.values()), [graph.spread(r, "points") for r in results])
    return program, [*data.values(), group, *meter]


def provides(model: DeviceModel, fixed: Mapping[str, float], quantity: str) -> bool:
    if isinstance(model, SelfCompiling):
        return quantity_named(quantity).output in model.outputs
    return quantity_named(quantity).output in symbolic(model, model.switched_off(fixed))[2]


def tensor_of(
    model: DeviceModel, parameters: Mapping[str, Tensor], bias: Bias, quantity: Quantity
) -> Tensor:
    """A quantity in PyTensor. The voltages must be tensors, with an element for each point."""
    import pytensor.tensor as pt

    outputs, voltages = model.equations(parameters, bias), [getattr(bias, v) for v in VOLTAGES]
    if quantity.metered and isinstance(model, SelfCompiling):
        return outputs[quantity.name]
    if quantity.metered:
        unused = {"disconnected_inputs": "ignore"}
        return reading(outputs, bias.meter, lambda q: pt.grad(q.sum(), voltages, **unused))
    value = outputs[quantity.output]
    return pt.grad(value.sum(), getattr(bias, quantity.along)) if quantity.along else value


def values_of(
    model: DeviceModel, card: Mapping[str, float], biases: Biases, quantities: Sequence[str]
) -> np.ndarray:
    """(quantities, points)."""
    if isinstance(model, SelfCompiling):
        return model.kernel(card, biases, quantities, ())({})
    return np.array([Evaluator(model, card, biases, name)({})[0] for name in quantities])


class Evaluator:
    """One quantity (`id`, `ib`, `gm`, `qg`, `c`, ...) at given points, for any values of the
    parameters that are not `fixed`. A large model is compiled with those folded in."""

    def __init__(
        self,
        model: DeviceModel,
        fixed: Mapping[str, float],
        biases: Biases,
        quantity: str = "id",
        along: Sequence[str] = (),
    ):
        """`along` names the parameters and voltages whose slopes are wanted."""
        self._chained: Callable[..., np.ndarray] | None = None
        self._fixed = fixed
        if isinstance(model, SelfCompiling):
            self._chained = model.kernel(fixed, biases, [quantity], along)
            return
        meter: Sequence[np.ndarray] = ()
        if quantity_named(quantity).metered:
            outputs = symbolic(model, model.switched_off(fixed))[2]
            require_charges(model.title, outputs, biases.meter)
            meter = [*required(biases.meter)]
        if along and model.scaling:
            self._chained = _ThroughMiniset(model.scaling, biases, quantity, along)
            return
        folded, offered = model.switched_off(fixed), tuple(along)
        fitted = [p.name for p in model.parameters if p.spread is not None and p.name not in folded]
        if len(fitted) > _SMALL and not model.scaling:
            folded = frozenset(fixed)
        elif along:
            offered = (*fitted, "vg", "vd", "vb")
        constants = tuple((name, float(fixed[name])) for name in sorted(folded))
        program, leaves = _program(model, constants, quantity, offered)
        self._names = [node.detail for node in program.arguments]
        self._rows = [0, *(1 + offered.index(name) for name in along)]
        self._points, self._groups = len(biases.group), biases.sizes.shape[1]
        values = (*biases.voltages, *biases.sizes, np.array(biases.sign), biases.group, *meter)
        data = dict(zip(leaves, values, strict=True))
        self._kernel = program.bind(data, {"points": self._points, "groups": self._groups})

    def __call__(self, values: Mapping[str, np.ndarray | float]) -> np.ndarray:
        """Each value is a number or one per group. Row 0 is the quantity, the rest its slopes."""
        values = {**self._fixed, **values}
        if self._chained:
            return self._chained(values)
        arguments = np.empty((len(self._names), self._groups))
        for row, name in zip(arguments, self._names, strict=True):
            row[:] = values[name]
        result = self._kernel(arguments.ravel()).reshape(len(self._kernel.program.outputs), -1)
        return result[self._rows, : self._points]


class _ThroughMiniset:
    """Slopes by the chain rule: one small program serves every choice of a large card's."""

    def __init__(self, scaling: Scaling, biases: Biases, quantity: str, along: Sequence[str]):
        self.rules, self.sizes, self.names = scaling.rules, biases.sizes, scaling.miniset.names
        self.along = list(along)
        self.voltages = [name for name in along if name in VOLTAGES]
        self.parameters = [name for name in along if name not in VOLTAGES]
        local = [*(self.names if self.parameters else ()), *self.voltages]
        self.response = Evaluator(scaling.miniset, {}, biases, quantity, local)
        edges = np.flatnonzero(np.diff(biases.group, prepend=-1, append=-1))
        self.runs = [(biases.group[a], slice(a, b)) for a, b in pairwise(edges)]

    def __call__(self, values: Mapping[str, np.ndarray | float]) -> np.ndarray:
        w, l, _, temp = self.sizes
        if not self.parameters:
            return self.response(self.rules(values, w, l, temp))
        # An imaginary step gives the rules' slopes to rounding, whatever the units.
        steps = 1j * _STEP * np.eye(len(self.parameters))[:, :, None]
        moved = {name: values[name] + s for name, s in zip(self.parameters, steps, strict=True)}
        ruled = self.rules({**values, **moved}, w, l, temp)
        minisets = np.empty((len(self.names), len(steps), len(w)), complex)
        for row, name in zip(minisets, self.names, strict=True):
            row[:] = ruled[name]
        local = self.response(dict(zip(self.names, minisets.real[:, 0], strict=True)))
        chain = np.zeros((len(w), 1 + len(self.along), len(local)))
        chain[:, 0, 0] = 1
        rows = [1 + self.along.index(name) for name in self.parameters]
        chain[:, rows, 1 : 1 + len(self.names)] = minisets.imag.T / _STEP
        for k, name in enumerate(self.voltages):
            chain[:, 1 + self.along.index(name), 1 + len(self.names) + k] = 1
        result = np.empty((chain.shape[1], local.shape[1]))
        for group, run in self.runs:
            np.matmul(chain[group], local[:, run], out=result[:, run])
        return result
