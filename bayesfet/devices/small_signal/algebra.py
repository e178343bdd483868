"""Complex numbers and 2 × 2 matrices over real PyTensor variables, which compile to SIMD code."""

from dataclasses import dataclass
from typing import Any

import pytensor.tensor as pt

from bayesfet.devices.model import Tensor
from bayesfet.measurements.two_port.sweep import Z0


@dataclass(frozen=True)
class Complex:
    """Takes + - × and / with its own kind, real tensors and Python numbers."""

    real: Tensor
    imag: Tensor

    # Makes `tensor * Complex` come here rather than try to build an array.
    __array_ufunc__ = None

    @classmethod
    def of(cls, value: Any) -> "Complex":
        if isinstance(value, Complex | complex):
            return cls(value.real, value.imag)
        return cls(value, 0.0)

    def __add__(self, other: Any) -> "Complex":
        other = Complex.of(other)
        return Complex(_sum(self.real, other.real), _sum(self.imag, other.imag))

    def __mul__(self, other: Any) -> "Complex":
        other = Complex.of(other)
        real = _sum(_product(self.real, other.real), -_product(self.imag, other.imag))
        return Complex(real, _sum(_product(self.real, other.imag), _product(self.imag, other.real)))

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __sub__(self, other: Any) -> "Complex":
        return self + -other

    def __rsub__(self, other: Any) -> "Complex":
        return -self + other

    def __truediv__(self, other: Any) -> "Complex":
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> "Complex":
        return Complex(self.real, -self.imag) * (1 / self.power) * other

    __radd__ = __add__
    __rmul__ = __mul__

    @property
    def power(self) -> Tensor:
        """The squared magnitude."""
        return _sum(_product(self.real, self.real), _product(self.imag, self.imag))

    def exp(self) -> "Complex":
        turn = Complex(pt.cos(self.imag), pt.sin(self.imag))
        return turn if _is(self.real, 0) else turn * pt.exp(self.real)


type Matrix = list[list[Complex]]


def _is(value: Tensor, number: float) -> bool:
    return isinstance(value, int | float) and value == number


def _sum(a: Tensor, b: Tensor) -> Tensor:
    return b if _is(a, 0) else a if _is(b, 0) else a + b


def _product(a: Tensor, b: Tensor) -> Tensor:
    if _is(a, 0) or _is(b, 0):
        return 0.0
    return b if _is(a, 1) else a if _is(b, 1) else a * b


def plus(a: Matrix, b: list[list[Any]]) -> Matrix:
    return [[a[i][j] + b[i][j] for j in (0, 1)] for i in (0, 1)]


def inverse(matrix: Matrix) -> Matrix:
    (a, b), (c, d) = matrix
    scale = 1 / (a * d - b * c)
    return [[d * scale, -b * scale], [-c * scale, a * scale]]


def s_from_y(y: Matrix) -> Matrix:
    """Convert admittances to S-parameters: (1 - z0 Y)(1 + z0 Y)⁻¹, as (1/2 + z0 Y/2)⁻¹ - 1.

    Parameters
    ----------
    y : 2 × 2 nested list
        In siemens: numbers, or expressions in a circuit's elements and s.

    Returns
    -------
    2 × 2 nested list
        The S-matrix at z0 = 50 Ω, as a `Circuit`'s function returns it.

    Examples
    --------
    S21 of 100 Ω in series:

    >>> from bayesfet.devices.small_signal import s_from_y
    >>> s_from_y([[0.01, -0.01], [-0.01, 0.01]])[1][0].real
    0.5
    """
    halved = [[Complex.of(entry) * (Z0 / 2) for entry in row] for row in y]
    return plus(inverse(plus(halved, [[0.5, 0], [0, 0.5]])), [[-1, 0], [0, -1]])


def s_from_z(z: Matrix) -> Matrix:
    """Convert impedances to S-parameters, for circuits that have no admittance matrix.

    Parameters
    ----------
    z : 2 × 2 nested list
        In ohms: numbers, or expressions in a circuit's elements and s.

    Returns
    -------
    2 × 2 nested list
        The S-matrix at z0 = 50 Ω, as a `Circuit`'s function returns it.

    Examples
    --------
    S21 of 25 Ω in shunt:

    >>> from bayesfet.devices.small_signal import s_from_z
    >>> s_from_z([[25, 25], [25, 25]])[1][0].real
    0.5
    """
    dual = s_from_y([[Complex.of(entry) / Z0**2 for entry in row] for row in z])
    return [[-entry for entry in row] for row in dual]
