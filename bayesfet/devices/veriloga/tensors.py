"""A device's outputs as PyTensor operations, with their gradients.

Written out, a compact model is thousands of operations, with loops, and PyTensor would take minutes
to rewrite it. So it is one operation, which PyTensor runs as native code, and which bayesfet's own
compiler opens up and fuses with the likelihood around it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply, Constant

from bayesfet.compiler.branched_slopes import following, frozen
from bayesfet.compiler.evaluate import evaluate
from bayesfet.compiler.graph import Node
from bayesfet.compiler.iteration import reached, rebuilt, value_in
from bayesfet.compiler.lowering import Unsupported
from bayesfet.compiler.ops import SelfLowering, Tensor
from bayesfet.devices.biases import SIZES, VOLTAGES, Biases
from bayesfet.devices.meter import METER
from bayesfet.devices.model import Bias
from bayesfet.devices.quantities import CAPACITANCE, is_metered, quantity_named
from bayesfet.devices.veriloga.device import Device, building, rows_of
from bayesfet.devices.veriloga.kernel import Kernel


def output_tensors(
    device: Device, names: Sequence[str], values: Mapping[str, Any], bias: Bias
) -> dict[str, Tensor]:
    """Parameters that come as numbers are folded in, and those left out are as on the card."""
    values = {device.names.get(name.lower(), name).lower(): v for name, v in values.items()}
    tensors = {
        name: pt.as_tensor(v) for name, v in values.items() if not isinstance(v, float | int)
    }
    free = {n: v for n, v in tensors.items() if not isinstance(v, Constant) or v.ndim}
    fixed = {
        n: float(tensors[n].data) if n in tensors else v for n, v in values.items() if n not in free
    }
    free = {name: free[name] for name in device.ordered(free)}
    sizes = {name: getattr(bias, name) for name in (*SIZES, "sign")} | dict(bias.layout)
    inputs = [*free.values(), *(getattr(bias, name) for name in VOLTAGES), *sizes.values()]
    call = _Call(device, device.moved(fixed), tuple(free), tuple(sizes), "")
    found = {name: DeviceOp(replace(call, quantity=name))(*inputs) for name in names}
    if bias.meter:
        name = CAPACITANCE.name
        found[name] = DeviceOp(replace(call, quantity=name))(*inputs, *bias.meter)
    return found


@dataclass(frozen=True)
class _Call:
    device: Device
    moved: tuple[tuple[str, float], ...]
    free: tuple[str, ...]
    sizes: tuple[str, ...]
    quantity: str
    slopes: bool = False
    """Whether the outputs are its slopes along the free parameters and voltages."""

    @property
    def along(self) -> tuple[str, ...]:
        return (*self.free, *VOLTAGES)

    @property
    def meter(self) -> tuple[str, ...]:
        return METER * is_metered([self.quantity])


class DeviceOp(SelfLowering):
    """Elementwise in the free parameters, the voltages, the sizes and any meter: its inputs."""

    __props__ = ("call",)

    def __init__(self, call: _Call):
        self.call = call

    def __str__(self) -> str:
        return (
            f"{self.call.device.module.name}{{{self.call.quantity}{' slopes' * self.call.slopes}}}"
        )

    def make_node(self, *inputs: Any) -> Any:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        rank = max(tensor.ndim for tensor in tensors)
        shapes = ((1,) * (rank - tensor.ndim) + tensor.type.shape for tensor in tensors)
        shape = [
            max({*sizes} - {None, 1}, default=None if None in sizes else 1)
            for sizes in zip(*shapes, strict=True)
        ]
        count = len(self.call.along) if self.call.slopes else 1
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for _ in range(count)])

    def perform(self, node: Any, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        call, shape = self.call, np.broadcast_shapes(*map(np.shape, inputs))
        names = (*call.along, *call.sizes, *call.meter)
        columns = {n: np.broadcast_to(v, shape).ravel() for n, v in zip(names, inputs, strict=True)}
        voltages = np.array([columns.pop(name) for name in VOLTAGES])
        meter = np.array([columns.pop(name) for name in METER]) if call.meter else None
        # Neighbours with the same parameters and size are one group, which shares its work.
        starts = np.any([np.diff(v, prepend=np.nan) != 0 for v in columns.values()], axis=0)
        groups = {name: values[starts] for name, values in columns.items()}
        if np.ptp(groups["sign"]):
            raise ValueError("all points must be of one polarity")
        sizes, layout = (
            [groups[n] for n in SIZES],
            {n: groups[n] for n in call.sizes[len(SIZES) + 1 :]},
        )
        group = np.cumsum(starts) - 1
        biases = Biases(voltages, group, np.array(sizes), groups["sign"][0], layout, meter)
        along = call.along if call.slopes else ()
        kernel = Kernel(call.device, dict(call.moved), call.free, biases, [call.quantity], along)
        for output, row in zip(outputs, kernel(groups)[call.slopes :], strict=True):
            output[0] = row.reshape(shape)

    def pullback(self, inputs: Sequence[Tensor], outputs: Any, seeds: Sequence[Tensor]) -> Any:
        call = self.call
        parts = [grad_not_implemented(self, k, value) for k, value in enumerate(inputs)]
        if call.slopes:
            return parts
        slopes = DeviceOp(replace(call, slopes=True))(*inputs)
        for k, (name, value) in enumerate(zip(call.along, inputs, strict=False)):
            slope = slopes[k]
            if name in VOLTAGES and not (quantity_named(call.quantity).along or call.meter):
                # A conductance is a quantity of its own, which can be differentiated again.
                slope = DeviceOp(replace(call, quantity=f"{call.quantity}/{name}"))(*inputs)
            part = (seeds[0] * slope).sum(axis=tuple(range(slope.ndim - value.ndim)))
            axes = [axis for axis, spread in enumerate(value.type.broadcastable) if spread]
            parts[k] = part.sum(axis=axes, keepdims=True) if axes else part
        return parts

    def lowered(self, args: Sequence[Node]) -> list[Node]:
        call, graph = self.call, args[0].graph
        graph.has_long_branches = True
        inputs, rest = dict(zip(call.along, args, strict=False)), args[len(call.along) :]
        sizes, meter = rest[: len(call.sizes)], rest[len(call.sizes) :]
        vectors = [node for node in sizes if node.plate is not None]
        index = vectors[0].args[1] if vectors and vectors[0].op == "gather" else None
        if any(node.op != "gather" or node.args[1] is not index for node in vectors):
            index = None
        if call.slopes or any(node.varies for node in sizes):
            raise Unsupported("a gradient as a value, or a size that is not fixed")
        known = evaluate([n.args[0] if index and n.plate else n for n in sizes], {})
        rows, which = rows_of(dict(zip(call.sizes, known, strict=True)))
        along = [name for name, node in inputs.items() if node.varies]
        with building():
            special = call.device.specialised(call.moved, call.free, rows)
            outputs = special.expressions([call.quantity], along)
            leaves = {special.leaves[name]: node for name, node in inputs.items()}
            leaves |= {special.leaves[n]: node for n, node in zip(call.meter, meter, strict=True)}
            place = np.array([special.rows[row] for row in rows])[which]
            for leaf in reached(outputs, value_in):
                if leaf in special.tables:
                    table = graph.array(special.tables[leaf][place if vectors else place[0]])
                    leaves[leaf] = graph.gather(table, index) if index else table
            value, *slopes = rebuilt(outputs, leaves, graph)
        terms = (frozen(slope) * inputs[name] for name, slope in zip(along, slopes, strict=True))
        return [following(value, sum(terms, graph.constant(0)))]
