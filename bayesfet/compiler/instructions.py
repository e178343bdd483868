"""LLVM instructions for elementwise operations, on scalars or on SIMD vectors.

LLVM calls the C library once for each lane of exp, log and their kin, so they are written out.
"""

import math
import struct
from collections.abc import Iterator, Sequence
from itertools import count

_ROUNDER = 1.5 * 2**52
"""Adding this rounds to a whole number, which then stands in the low bits."""
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_PI_HIGH, _PI_LOW = 3.14159265346825122833e00, 1.21542010130123844986e-10
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq"}


class Listing:
    """The body of one LLVM function, as text."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self._numbers: Iterator[int] = count()

    def name(self) -> str:
        return f"v{next(self._numbers)}"

    def let(self, instruction: str) -> str:
        name = f"%{self.name()}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def call(self, result: str, function: str, *args: tuple[str, str]) -> str:
        self.declarations[f"declare {result} @{function}({', '.join(k for k, _ in args)})"] = None
        text = f"call {result} @{function}({', '.join(f'{kind} {v}' for kind, v in args)})"
        if result != "void":
            return self.let(text)
        self.do(text)
        return ""


class Arithmetic:
    """Writes operations on `lanes` doubles at once; one lane means plain scalars."""

    def __init__(self, listing: Listing, lanes: int):
        self.listing, self.lanes, self.let = listing, lanes, listing.let
        self.real, self.whole, self.flag = (
            kind if lanes == 1 else f"<{lanes} x {kind}>" for kind in ("double", "i64", "i1")
        )
        self._flags: dict[str, str] = {}

    def number(self, value: float) -> str:
        text = f"0x{struct.unpack('<Q', struct.pack('<d', value))[0]:016X}"
        return text if self.lanes == 1 else f"splat (double {text})"

    def splat(self, scalar: str, kind: str = "double") -> str:
        vector = f"<{self.lanes} x {kind}>"
        first = self.let(f"insertelement {vector} poison, {kind} {scalar}, i32 0")
        return self.let(
            f"shufflevector {vector} {first}, {vector} poison, <{self.lanes} x i32> zeroinitializer"
        )

    def apply(self, op: str, args: Sequence[str]) -> str:
        a = args[0]
        if op in ("add", "sub", "mul", "div"):
            return self.let(f"f{op} contract {self.real} {a}, {args[1]}")
        if op in _COMPARISONS:
            return self._truth(self._compare(_COMPARISONS[op], a, args[1]))
        if op in ("and", "or"):
            return self._truth(self.let(f"{op} {self.flag} {self.test(a)}, {self.test(args[1])}"))
        if op == "not":
            true = "true" if self.lanes == 1 else "splat (i1 1)"
            return self._truth(self.let(f"xor {self.flag} {self.test(a)}, {true}"))
        if op == "select":
            return self.choose(self.test(a), *args[1:])
        if op == "neg":
            return self.let(f"fneg {self.real} {a}")
        if op in ("known", "spread"):
            return a
        if op in ("abs", "sqrt", "floor"):
            suffix = "f64" if self.lanes == 1 else f"v{self.lanes}f64"
            name = f"llvm.{'fabs' if op == 'abs' else op}.{suffix}"
            return self.listing.call(self.real, name, (self.real, a))
        if self.lanes == 1:
            return self.listing.call("double", op, ("double", a))
        return getattr(self, f"_{op}")(a)

    def test(self, value: str) -> str:
        """The flag for a value that is not zero."""
        return self._flags.get(value) or self._compare("une", value, 0.0)

    def any(self, flag: str) -> str:
        name = f"llvm.vector.reduce.or.v{self.lanes}i1"
        return self.listing.call("i1", name, (self.flag, flag)) if self.lanes > 1 else flag

    def _truth(self, flag: str) -> str:
        value = self.let(f"uitofp {self.flag} {flag} to {self.real}")
        self._flags[value] = flag
        return value

    def choose(self, flag: str, a: str | float, b: str | float) -> str:
        a, b = self._text(a), self._text(b)
        return self.let(f"select {self.flag} {flag}, {self.real} {a}, {self.real} {b}")

    def _text(self, value: str | float) -> str:
        return value if isinstance(value, str) else self.number(value)

    def _real(self, op: str, a: str | float, b: str | float) -> str:
        return self.let(f"f{op} contract {self.real} {self._text(a)}, {self._text(b)}")

    def _compare(self, how: str, a: str, b: str | float) -> str:
        return self.let(f"fcmp {how} {self.real} {a}, {self._text(b)}")

    def _bits(self, op: str, a: str, b: str | int) -> str:
        return self.let(f"{op} {self.whole} {a}, {b if isinstance(b, str) else f'splat (i64 {b})'}")

    def _as_bits(self, value: str) -> str:
        return self.let(f"bitcast {self.real} {value} to {self.whole}")

    def _as_real(self, bits: str) -> str:
        return self.let(f"bitcast {self.whole} {bits} to {self.real}")

    def _polynomial(self, x: str, coefficients: Sequence[float]) -> str:
        """By Estrin's scheme, whose chain of dependent steps is shorter than Horner's."""
        terms = [self.number(coefficient) for coefficient in coefficients]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            odd = terms[-1:] if len(terms) % 2 else []
            terms = [
                self._real("add", low, self._real("mul", high, x)) for low, high in pairs
            ] + odd
            x = self._real("mul", x, x)
        return terms[0]

    def _reduce(self, x: str, high: float, low: float) -> tuple[str, str]:
        """x = k (high + low) + r. Returns bits that end in k, and r."""
        rounded = self._real("add", self._real("mul", x, 1 / (high + low)), _ROUNDER)
        k = self._real("sub", rounded, _ROUNDER)
        rest = self._real("sub", x, self._real("mul", k, high))
        return self._as_bits(rounded), self._real("sub", rest, self._real("mul", k, low))

    def _exp_parts(self, x: str) -> tuple[str, str]:
        """exp(x) = scale × (1 + excess). Results below 1e-307 are 0, and above 8e307 infinite."""
        tiny, huge = self._compare("olt", x, -707.0), self._compare("ogt", x, 709.0)
        k, r = self._reduce(self.choose(self.let(f"or {self.flag} {tiny}, {huge}"), 0.5, x),
                            _LN2_HIGH, _LN2_LOW)  # fmt: skip
        series = self._polynomial(r, [1 / math.factorial(n) for n in range(1, 14)])
        scale = self._as_real(self._bits("shl", self._bits("add", k, 1023), 52))
        return self.choose(tiny, 0.0, scale), self.choose(
            huge, math.inf, self._real("mul", r, series)
        )

    def _exp(self, x: str) -> str:
        scale, excess = self._exp_parts(x)
        return self._real("add", self._real("mul", scale, excess), scale)

    def _expm1(self, x: str) -> str:
        scale, excess = self._exp_parts(x)
        return self._real("add", self._real("mul", scale, excess), self._real("sub", scale, 1.0))

    def _log(self, x: str) -> str:
        """x = 2^k m with m near 1, and ln m = 2 atanh((m - 1) / (m + 1))."""
        root_half = 0x3FE6A09E667F3BCD
        moved = self._bits("add", self._as_bits(x), 0x3FF0000000000000 - root_half)
        exponent = self._as_real(self._bits("or", self._bits("lshr", moved, 52), 0x433 << 52))
        k = self._real("sub", exponent, 2.0**52 + 1023)
        m = self._as_real(self._bits("add", self._bits("and", moved, 2**52 - 1), root_half))
        s = self._real("div", self._real("sub", m, 1.0), self._real("add", m, 1.0))
        series = self._polynomial(self._real("mul", s, s), [2 / (2 * n + 1) for n in range(10)])
        value = self._real("add", self._real("mul", k, math.log(2)), self._real("mul", s, series))
        value = self.choose(self._compare("olt", x, math.inf), value, x)
        special = self.choose(self._compare("oeq", x, 0.0), -math.inf, math.nan)
        return self.choose(self._compare("ogt", x, 0.0), value, special)

    def _log1p(self, x: str) -> str:
        u = self._real("add", x, 1.0)
        lost = self._real("sub", x, self._real("sub", u, 1.0))
        # ln(u + lost) = ln u + lost / u, and 1 / u is near enough to 2 - u where it matters.
        near = self._compare("olt", self.apply("abs", [x]), 0.5)
        correction = self._real("mul", lost, self._real("sub", 2.0, u))
        return self._real("add", self._log(u), self.choose(near, correction, 0.0))

    def _atan(self, x: str) -> str:
        """atan |x| = π/4 + atan t, and two halvings of that angle leave a short series."""
        size = self.apply("abs", [x])
        size = self.choose(self._compare("ogt", size, 1e300), 1e300, size)
        small = self._compare("olt", size, 1.0)
        turned = self._real("div", self._real("sub", size, 1.0), self._real("add", size, 1.0))
        t = self.choose(small, size, turned)
        for _ in range(2):
            root = self.apply("sqrt", [self._real("add", self._real("mul", t, t), 1.0)])
            t = self._real("div", t, self._real("add", root, 1.0))
        terms = [4 * (-1) ** n / (2 * n + 1) for n in range(12)]
        angle = self._real("mul", t, self._polynomial(self._real("mul", t, t), terms))
        angle = self._real("add", angle, self.choose(small, 0.0, math.pi / 4))
        return self.choose(self._compare("olt", x, 0.0), self.apply("neg", [angle]), angle)

    def _wave(self, x: str, first_power: int) -> str:
        k, r = self._reduce(x, _PI_HIGH, _PI_LOW)
        terms = [(-1) ** n / math.factorial(2 * n + first_power) for n in range(11)]
        value = self._polynomial(self._real("mul", r, r), terms)
        value = self._real("mul", r, value) if first_power else value
        return self._as_real(self._bits("xor", self._as_bits(value), self._bits("shl", k, 63)))

    def _sin(self, x: str) -> str:
        return self._wave(x, 1)

    def _cos(self, x: str) -> str:
        return self._wave(x, 0)
