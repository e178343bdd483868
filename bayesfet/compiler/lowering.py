"""From a PyTensor graph of scalars and vectors to `graph` expressions."""

import functools
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.subtensor import indices_from_subtensor

from bayesfet.compiler.evaluate import evaluate
from bayesfet.compiler.graph import Graph, Node
from bayesfet.compiler.ops import KnownSlope, SelfLowering, Tensor
from bayesfet.compiler.scalar_rules import RULES, maximum

_UNCHANGED = {"ScalarFromTensor", "TensorFromScalar", "SpecifyShape", "ViewOp", "DeepCopyOp"}

type _Value = Node | np.ndarray | list[Node]
"""An expression, a known array, or a short vector of scalars."""


class Unsupported(NotImplementedError):
    """The graph has a matrix or an operation that only PyTensor's own compiler handles."""


def lower(graph: Graph, inputs: Mapping[Tensor, Node], outputs: list[Tensor]) -> list[Node]:
    """The outputs as expressions of the nodes that stand for the inputs."""
    lowering = _Lowering(graph)
    return [lowering.node(value) for value in lowering.run(dict(inputs), outputs)]


class _Lowering:
    def __init__(self, graph: Graph):
        self.graph = graph
        self.arrays: dict[tuple[Any, ...], Node] = {}

    def run(self, values: dict[Tensor, _Value], outputs: list[Tensor]) -> list[_Value]:
        def value_of(variable: Tensor) -> _Value:
            if variable not in values:
                if isinstance(variable, SharedVariable):
                    value = np.asarray(variable.get_value())
                    # Shared numbers are data: no value of theirs changes the code.
                    is_number = value.ndim == 0 and value.dtype == float
                    values[variable] = self.graph.array(value) if is_number else value
                elif isinstance(variable, Constant):
                    values[variable] = np.asarray(variable.data)
                else:
                    raise Unsupported(f"the graph needs {variable}, which is not an input")
            return values[variable]

        for step in toposort(outputs, blockers=list(values)):
            args = [value_of(variable) for variable in step.inputs]
            try:
                results = self.step(step, args, values)
            except Unsupported:
                results = self.perform(step, args)
            for variable, result in zip(step.outputs, results, strict=True):
                values[variable] = result
                if variable.name and isinstance(result, Node):
                    self.graph.names.setdefault(result, variable.name)
        return [value_of(variable) for variable in outputs]

    def node(self, value: _Value) -> Node:
        if isinstance(value, Node):
            return value
        if isinstance(value, list):
            stacked = self.graph.constant(0)
            for place, item in zip(np.eye(len(value)), value, strict=True):
                stacked = self.graph.select(self.node(place), item, stacked)
            return stacked
        if value.ndim > 1 or value.size == 0 or value.dtype.kind not in "biuf":
            raise Unsupported(f"an array of shape {value.shape} and type {value.dtype}")
        if value.size == 1:
            return self.graph.constant(value.item())
        return self.graph.array(value.astype(float))

    def index(self, value: _Value, length: int) -> Node:
        """Equal indices become one node, so that work can move ahead of the indexing."""
        positions = np.arange(length)[self.known(value)]
        key = (length, positions.tobytes())
        if key not in self.arrays:
            self.arrays[key] = self.graph.array(positions)
        return self.arrays[key]

    def known(self, value: _Value) -> np.ndarray:
        if isinstance(value, np.ndarray):
            return value
        if isinstance(value, list):
            return np.array([self.known(item) for item in value])
        if value.varies:
            raise Unsupported("an index, shape or special function of the parameters")
        try:
            result = np.asarray(evaluate([value], {})[0])
        except KeyError:
            raise Unsupported("an index, shape or special function of the data") from None
        return result.astype(int) if np.all(result == np.round(result.clip(-1e9, 1e9))) else result

    def perform(self, step: Any, args: list[_Value]) -> list[_Value]:
        """Any other operation is fine where its inputs are known."""
        try:
            inputs = [
                value.item() if value.dtype == object else value.astype(variable.type.dtype)
                for value, variable in zip(map(self.known, args), step.inputs, strict=True)
            ]
        except Unsupported:
            raise Unsupported(f"the operation {step.op}") from None
        for position, variable in enumerate(step.inputs):
            if np.ndim(inputs[position]) < getattr(variable, "ndim", 0):
                inputs[position] = np.reshape(inputs[position], (1,) * variable.ndim)
        if hasattr(step.op, "scalar_op") and type(step.op).__name__ == "Elemwise":
            with np.errstate(all="ignore"):
                return [np.vectorize(step.op.scalar_op.impl)(*inputs)]
        storage: list[list[Any]] = [[None] for _ in step.outputs]
        step.op.perform(step, inputs, storage)
        return [np.asarray(cell[0]) for cell in storage]

    def step(self, step: Any, args: list[_Value], values: dict[Tensor, _Value]) -> list[_Value]:
        graph, op, kind = self.graph, step.op, type(step.op).__name__
        if isinstance(op, OpFromGraph):
            results = self.run(dict(zip(op.inner_inputs, args, strict=True)), op.inner_outputs)
            if isinstance(op, KnownSlope):
                value, x = self.node(results[0]), self.node(args[0])
                return [graph.apply("known", value, x, detail=op.slope)]
            return results
        if any(getattr(variable, "ndim", 0) > 1 for variable in (*step.inputs, *step.outputs)):
            raise Unsupported("a matrix")
        if isinstance(op, SelfLowering):
            return [*op.lowered([self.node(arg) for arg in args])]
        if kind == "Elemwise" or type(op).__module__.startswith("pytensor.scalar"):
            for variable, arg in zip(step.inputs, args, strict=True):
                values[variable] = self.node(arg)
            nodes = [self.node(values[variable]) for variable in step.inputs]
            return [self.elementwise(getattr(op, "scalar_op", op), step, nodes)]
        if kind in _UNCHANGED or (kind == "DimShuffle" and not isinstance(args[0], list)):
            return [args[0]]
        if kind == "CheckParameterValue":
            valid = self.every([*map(self.node, args[1:])])
            return [graph.select(valid, self.node(args[0]), -np.inf)]
        if kind in ("Assert", "CheckAndRaise"):
            return [args[0]]
        if kind == "MakeVector":
            return [[self.node(arg) for arg in args]]
        if kind in ("Sum", "All", "Any"):
            return [self.reduction(kind, step, args[0])]
        if kind in ("Shape", "Shape_i"):
            shape = np.array([self.length(step.inputs[0], args[0])] * step.inputs[0].ndim, int)
            return [shape if kind == "Shape" else shape[0, ...]]
        if kind == "Alloc" and len(args) == 2 and (length := int(self.known(args[1]))) > 1:
            return [graph.spread(self.node(args[0]), length)]
        if kind == "Alloc":
            return [args[0]]
        if kind == "Join":
            return [self.lag(step, values)]
        if kind in ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"):
            return [self.indexed(step, args)]
        if kind.startswith("AdvancedIncSubtensor") and not op.set_instead_of_inc:
            length = self.length(step.inputs[0], args[0])
            added = graph.scatter(self.node(args[1]), self.index(args[2], length), length)
            return [self.node(args[0]) + added]
        raise Unsupported(f"the operation {op}")

    def length(self, variable: Tensor, value: _Value) -> int:
        if not isinstance(value, Node):
            return np.size(value) if isinstance(value, np.ndarray) else len(value)
        if isinstance(value.plate, int):
            return value.plate
        if value.plate is None and variable.type.shape != (None,):
            return variable.type.shape[0] if variable.ndim else 1
        raise Unsupported("the length of a vector that is not yet known")

    def elementwise(self, op: Any, step: Any, args: list[Node]) -> Node:
        name = type(op).__name__
        if name == "Cast" and (step.outputs[0].dtype[0] == "f" or step.inputs[0].dtype[0] != "f"):
            return 1 - RULES["EQ"](args[0], 0) if step.outputs[0].dtype == "bool" else args[0]
        if name == "Second":
            result = args[1]
        elif name in RULES:
            result = RULES[name](*args)
        else:
            raise Unsupported(f"the function {op}")
        # Simplifying may leave a scalar; a later sum must still know how many there are.
        plate = next((arg.plate for arg in args if arg.plate is not None), None)
        if (
            result.plate is None
            and isinstance(plate, int)
            and step.outputs[0].type.shape == (None,)
        ):
            return self.graph.spread(result, plate)
        return result

    def every(self, tests: list[Node]) -> Node:
        return functools.reduce(operator.mul, tests, self.graph.constant(1))

    def reduction(self, kind: str, step: Any, value: _Value) -> Node:
        graph = self.graph
        if isinstance(value, list):
            if kind == "All":
                return self.every(value)
            return functools.reduce(operator.add if kind == "Sum" else maximum, value)
        node = self.node(value)
        if node.plate is None:
            return node * self.length(step.inputs[0], node) if kind == "Sum" else node
        if kind == "All":
            return graph.apply("eq", graph.total(1 - node, node.plate), 0)
        total = graph.total(node, node.plate)
        return total if kind == "Sum" else graph.apply("lt", 0, total)

    def lag(self, step: Any, values: dict[Tensor, _Value]) -> Node:
        """The concatenation that `ops.lagged` builds."""
        head, tail = step.inputs[-2:]
        if isinstance(head, Constant) and not np.any(head.data) and tail.owner is not None:
            source, *bounds = tail.owner.inputs
            parts = [variable for variable in step.inputs if variable.ndim]
            if type(tail.owner.op).__name__ == "Subtensor" and len(parts) == 2:
                key = self.key(tail.owner, [values[bound] for bound in bounds])
                node = self.node(values[source])
                if isinstance(key, slice) and key == slice(None, -len(head.data)):
                    plate = node.plate or self.length(source, node)
                    return self.graph.shift(self.graph.spread(node, plate), len(head.data))
        raise Unsupported("a concatenation")

    def key(self, step: Any, bounds: list[_Value]) -> Any:
        known = [self.known(bound) for bound in bounds]
        if type(step.op).__name__ != "Subtensor":
            return known[0]
        return indices_from_subtensor([int(bound) for bound in known], step.op.idx_list)[0]

    def indexed(self, step: Any, args: list[_Value]) -> _Value:
        graph, source = self.graph, args[0]
        if isinstance(args[-1], Node) and isinstance(args[-1].plate, str):
            return graph.gather(self.node(source), args[-1])
        key = self.key(step, args[1:])
        if isinstance(source, list) and not isinstance(key, np.ndarray):
            return source[key]
        if isinstance(source, np.ndarray) and not isinstance(key, np.ndarray):
            return np.asarray(source[key])
        node = self.node(source)
        length = self.length(step.inputs[0], source if isinstance(source, list) else node)
        positions = np.arange(length)[key]
        if node.plate is None:
            unknown = step.outputs[0].type.shape == (None,) and positions.size > 1
            return graph.spread(node, positions.size) if unknown else node
        if positions.size == 1:
            chosen = self.node(np.arange(length) == positions.item())
            return graph.total(graph.select(chosen, node, 0), length)
        return graph.gather(node, self.index(positions, length))
