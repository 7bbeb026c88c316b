"""One float64 for each of LANES paths, as an explicit LLVM vector.

The top levels have as few as ten paths. A loop over so few is never vectorised by the compiler's
own choice, so the kernels are written on whole vectors. Arithmetic on `Lanes` emits instructions,
with no fast-math flags: each lane rounds as NumPy does, and a NaN stays a NaN.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

LANES = 16

DOUBLE = ir.DoubleType()
INTEGER = ir.IntType(64)
DOUBLES = ir.VectorType(DOUBLE, LANES)
INTEGERS = ir.VectorType(INTEGER, LANES)


def splat(builder: Any, scalar: Any, lanes: int = LANES) -> Any:
    """Copy an LLVM scalar into every lane."""
    lane = ir.IntType(32)
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    one = builder.insert_element(empty, scalar, lane(0))
    return builder.shuffle_vector(one, empty, ir.Constant(ir.VectorType(lane, lanes), None))


def vector_at(builder: Any, pointer: Any, index: Any, kind: Any = DOUBLES) -> Any:
    """Point at the `index`-th vector of an array of scalars."""
    index = INTEGER(index) if isinstance(index, int) else index
    return builder.gep(builder.bitcast(pointer, kind.as_pointer()), [index])


class Lanes:
    """A vector of floats in the function that `builder` is building."""

    def __init__(self, builder: Any, value: Any) -> None:
        """Wrap a vector; an LLVM scalar or a Python float goes into every lane."""
        if isinstance(value, int | float):
            value = DOUBLE(float(value))
        self.builder = builder
        self.value = splat(builder, value) if value.type == DOUBLE else value

    @classmethod
    def load(cls, builder: Any, pointer: Any) -> "Lanes":
        """Read a vector from memory."""
        return cls(builder, builder.load(pointer, align=8))

    def store(self, pointer: Any) -> None:
        """Write the vector to memory."""
        self.builder.store(self.value, pointer, align=8)

    def _raw(self, other: "Lanes | float") -> Any:
        return (other if isinstance(other, Lanes) else Lanes(self.builder, other)).value

    def __add__(self, other: "Lanes | float") -> "Lanes":
        return Lanes(self.builder, self.builder.fadd(self.value, self._raw(other)))

    def __sub__(self, other: "Lanes | float") -> "Lanes":
        return Lanes(self.builder, self.builder.fsub(self.value, self._raw(other)))

    def __mul__(self, other: "Lanes | float") -> "Lanes":
        return Lanes(self.builder, self.builder.fmul(self.value, self._raw(other)))

    def __truediv__(self, other: "Lanes | float") -> "Lanes":
        return Lanes(self.builder, self.builder.fdiv(self.value, self._raw(other)))

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def compare(self, comparison: str, other: "Lanes | float") -> Any:
        """Return a mask of the lanes where the comparison holds; never where there is a NaN."""
        return self.builder.fcmp_ordered(comparison, self.value, self._raw(other))

    def either_nan(self, other: "Lanes") -> Any:
        """Return a mask of the lanes where this or the other is NaN."""
        return self.builder.fcmp_unordered("uno", self.value, other.value)

    def unless(self, mask: Any, other: "Lanes | float") -> "Lanes":
        """Take `other` in the lanes of the mask."""
        return Lanes(self.builder, self.builder.select(mask, self._raw(other), self.value))

    def intrinsic(self, name: str, *others: "Lanes | float") -> "Lanes":
        """Apply an LLVM intrinsic that works on whole vectors."""
        arguments = [self.value, *map(self._raw, others)]
        kind = ir.FunctionType(DOUBLES, [DOUBLES] * len(arguments))
        function = cgutils.get_or_insert_function(
            self.builder.module, kind, f"llvm.{name}.v{LANES}f64"
        )
        return Lanes(self.builder, self.builder.call(function, arguments))

    def polynomial(self, coefficients: tuple[float, ...]) -> "Lanes":
        """Evaluate by Horner's rule, lowest power first, with fused steps where they exist."""
        total = Lanes(self.builder, coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total = total.intrinsic("fmuladd", self, coefficient)
        return total

    def split_polynomial(self, coefficients: tuple[float, ...]) -> "Lanes":
        """Evaluate the even and the odd powers apart, which halves the chain of dependent steps."""
        square = self * self
        even, odd = (square.polynomial(coefficients[parity::2]) for parity in (0, 1))
        return odd.intrinsic("fmuladd", self, even)
