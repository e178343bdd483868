"""Integrating nested normal effects out of Gaussian summaries, from the units up to the top.

The same code serves PyTensor graphs and NumPy arrays. Small matrices are lists of lists, whose
entries run over a level's members; None stands for an entry that is known to be zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

type Vector = list[Any]
type Matrix = list[list[Any]]


@dataclass(frozen=True)
class Backend:
    xp: Any
    data: Callable[[np.ndarray], Any]
    """An array over members, made ready to meet the variables."""
    collect: Callable[[Any, np.ndarray], Any]
    """The sums of a level's values by parent."""


def _collect_tensor(values: Any, parent: np.ndarray) -> Any:
    if not parent.any():
        return values.sum()
    return pt.constant(np.zeros(parent.max() + 1))[parent].inc(values)


def _collect_array(values: np.ndarray, parent: np.ndarray) -> np.ndarray:
    sums = np.add.reduceat(values, np.flatnonzero(np.diff(parent, prepend=-1)), axis=0)
    return sums if parent.any() else sums[0]


GRAPH = Backend(pt, lambda values: pt.constant(np.array(values, float)), _collect_tensor)
DRAWS = Backend(np, lambda values: values[:, None], _collect_array)
"""Variables are arrays over draws, and values over members have the shape (members, draws)."""


def dot(a: Sequence[Any], b: Sequence[Any]) -> Any:
    """Over the length of the shorter."""
    return plus(*(x * y for x, y in zip(a, b, strict=False) if x is not None and y is not None))


def plus(*terms: Any) -> Any:
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0]) if present else None


def minus(a: Any, b: Any) -> Any:
    return a if b is None else -b if a is None else a - b


def column(matrix: Matrix, k: int) -> Vector:
    return [row[k] for row in matrix]


@dataclass(frozen=True)
class Message:
    """What the data below say about a sum of effects e: the log density pull · e - e · P e / 2."""

    pull: Vector
    precision: Matrix


@dataclass(frozen=True)
class Conditional:
    """A level's effects are C b. Given its parents' e, Rᵀ b - w + Q e is standard normal."""

    factor: Matrix
    root: Matrix
    inverse_diagonal: Vector
    centre: Vector
    coupling: Matrix

    def log_volume(self, xp: Any) -> Any:
        """ln |db/dz|, for each member."""
        return plus(*(xp.log(entry) for entry in self.inverse_diagonal))

    def evidence(self, xp: Any) -> Any:
        """What integrating b out adds to the log density, for each member."""
        return 0.5 * dot(self.centre, self.centre) + self.log_volume(xp)

    def standard_effects(self, above: Vector, z: Vector) -> Vector:
        """b, for standard normal z."""
        b: Vector = [None] * len(z)
        for k in reversed(range(len(z))):
            target = minus(plus(self.centre[k], z[k]), dot(self.coupling[k], above))
            rest = minus(target, dot(column(self.root, k), b))
            b[k] = None if rest is None else rest * self.inverse_diagonal[k]
        return b

    def effects(self, b: Vector) -> Vector:
        return [dot(row, b) for row in self.factor]


def integrate(message: Message, factor: Matrix, xp: Any) -> tuple[Conditional, Message]:
    """Take out an effect of covariance C Cᵀ, for C = `factor`; the parent gets the message."""
    size = len(factor)
    places = range(size)
    reach = [[dot(column(factor, i), message.precision[j]) for j in places] for i in places]
    root: Matrix = [[None] * size for _ in places]
    inverse: Vector = []
    centre: Vector = []
    coupling: Matrix = []
    for i in places:
        # Row i of the Cholesky factor of I + Cᵀ P C, and of the two solves with it.
        for j in range(i):
            entry = minus(dot(reach[i], column(factor, j)), dot(root[i], root[j][:j]))
            root[i][j] = None if entry is None else entry * inverse[j]
        square = minus(plus(dot(reach[i], column(factor, i)), np.float64(1)), dot(root[i], root[i]))
        inverse.append(1 / xp.sqrt(square))

        def solved(target: Any, earlier: Vector, i: int = i) -> Any:
            rest = minus(target, dot(root[i], earlier))
            return None if rest is None else rest * inverse[i]

        centre.append(solved(dot(column(factor, i), message.pull), centre))
        coupling.append([solved(reach[i][j], column(coupling, j)) for j in places])
    pull = [minus(message.pull[i], dot(column(coupling, i), centre)) for i in places]
    lower = [
        [
            minus(message.precision[i][j], dot(column(coupling, i), column(coupling, j)))
            for j in range(i + 1)
        ]
        for i in places
    ]
    precision = [[lower[max(i, j)][min(i, j)] for j in places] for i in places]
    return Conditional(factor, root, inverse, centre, coupling), Message(pull, precision)


def ascend(
    message: Message, factors: Sequence[Matrix], parents: Sequence[np.ndarray], backend: Backend
) -> tuple[list[Conditional], Message]:
    """Integrate out each level, given from the top down. The message left is to the nominal."""
    conditionals = []
    for factor, parent in zip(reversed(factors), reversed(parents), strict=True):
        conditional, message = integrate(message, factor, backend.xp)
        conditionals.append(conditional)
        places = range(len(factor))
        lower = [
            [backend.collect(message.precision[i][j], parent) for j in range(i + 1)] for i in places
        ]
        message = Message(
            [backend.collect(entry, parent) for entry in message.pull],
            [[lower[max(i, j)][min(i, j)] for j in places] for i in places],
        )
    return conditionals[::-1], message


def descend(
    conditionals: Sequence[Conditional],
    parents: Sequence[np.ndarray],
    top: Vector,
    z: Sequence[Vector],
) -> tuple[list[Vector], Vector]:
    """Each level's b for standard normal z, and the units' sums of all effects and `top`."""
    standard, total = [], top
    for conditional, parent, own in zip(conditionals, parents, z, strict=True):
        above = [entry[parent] for entry in total] if parent.any() else total
        standard.append(conditional.standard_effects(above, own))
        total = [plus(a, e) for a, e in zip(above, conditional.effects(standard[-1]), strict=True)]
    return standard, total
