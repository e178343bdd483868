"""Helpers for writing PyTensor graphs that compile well."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.op import Op

from bayesfet.compiler.graph import Node

type Tensor = Any
"""A PyTensor variable. Its operators are added at run time, so no annotation shows them."""


class KnownSlope(OpFromGraph):
    """An elementwise function whose derivative is given, not traced through its steps."""

    slope: Callable[[Any, Any], Any]


def known_slope(
    slope: Callable[[Any, Any], Any],
) -> Callable[[Callable[[Tensor], Tensor]], Callable[[Tensor], Tensor]]:
    """Decorate y = f(x) with dy/dx = `slope(x, y)`, which may use only + - × and /."""

    def decorate(function: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
        @functools.cache
        def op_for(kind: Any) -> KnownSlope:
            x = kind()

            def pullback(inputs: list[Tensor], outputs: list[Tensor], seeds: list[Tensor]) -> Any:
                return [seeds[0] * slope(inputs[0], op(inputs[0]))]

            op = KnownSlope([x], [function(x)], pullback=pullback, inline=True)
            op.slope = slope
            return op

        @functools.wraps(function)
        def call(x: Tensor) -> Tensor:
            x = pt.as_tensor(x).astype("float64")
            return op_for(x.type)(x)

        return call

    return decorate


class SelfLowering(Op):
    """An elementwise operation that writes its own expressions."""

    def lowered(self, args: Sequence[Node]) -> list[Node]:
        raise NotImplementedError


def lagged(values: Tensor, lag: int) -> Tensor:
    """A vector moved `lag` places later, led by zeros. It must be longer than `lag`."""
    return pt.concatenate([pt.constant(np.zeros(lag)), values[:-lag]])
