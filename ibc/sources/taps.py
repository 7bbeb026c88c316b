"""Machine code that stands between NumPy's distributions and a bit generator.

NumPy draws each word through a C struct of function pointers, `bitgen_t`. A tap is such a struct.
It hands out the bits of a window in memory, and past that window's end it counts the bits and asks
an inner generator. Either takes nanoseconds, where a call of Python's takes a microsecond.
"""

import ctypes
import functools
import sys
from typing import Any

from ibc.sources.drawing_methods import DOUBLE_BITS

# The bytes that a tap may read beyond the end of its window.
SPARE_BYTES = 9

# The fields of bitgen_t: the state, next_uint64, next_uint32, next_double and next_raw.
Bitgen = ctypes.c_void_p * 5
_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)

# One function of a tap, in LLVM's language. Its argument is a `Tap`, read as 64-bit fields.
_FUNCTION = """
define {result} @{name}(i64* %tap) {{
  %at.position = getelementptr i64, i64* %tap, i64 7
  %at.end = getelementptr i64, i64* %tap, i64 8
  %position = load i64, i64* %at.position
  %end = load i64, i64* %at.end
  %next = add i64 %position, {bits}
  %fits = icmp sle i64 %next, %end
  br i1 %fits, label %window, label %inner
window:
  store i64 %next, i64* %at.position
  %at.data = getelementptr i64, i64* %tap, i64 6
  %data = load i64, i64* %at.data
  %bytes = lshr i64 %position, 3
  %skipped = and i64 %position, 7
  %first = add i64 %data, %bytes
  %ninth = add i64 %first, 8
  %at.first = inttoptr i64 %first to i64*
  %at.ninth = inttoptr i64 %ninth to i8*
  %stored = load i64, i64* %at.first, align 1
  %eight = {big_endian}
  %last = load i8, i8* %at.ninth
  %wide = zext i8 %last to i64
  %rest = sub i64 8, %skipped
  %high = shl i64 %eight, %skipped
  %low = lshr i64 %wide, %rest
  %joined = or i64 %high, %low
  %word = lshr i64 %joined, {unused}
  {of_the_word}
  ret {result} %value
inner:
  %at.count = getelementptr i64, i64* %tap, i64 5
  %count = load i64, i64* %at.count
  %more = add i64 %count, {bits}
  store i64 %more, i64* %at.count
  %state = load i64, i64* %tap
  %at.function = getelementptr i64, i64* %tap, i64 {slot}
  %address = load i64, i64* %at.function
  %function = inttoptr i64 %address to {inner} (i64)*
  %drawn = tail call {inner} %function(i64 %state)
  %returned = {widened} {inner} %drawn to {result}
  ret {result} %returned
}}
"""
_OF_THE_WORD = {
    "i64": "%value = add i64 %word, 0",
    "i32": "%value = trunc i64 %word to i32",
    "double": f"%whole = sitofp i64 %word to double\n%value = fmul double %whole, {2.0**-53!r}",
}
# Each function has its slot in the inner bitgen_t, its bits, that slot's type, and its own.
_FUNCTIONS = {
    "uint64": (1, 64, "i64", "i64"),
    "uint32": (2, 32, "i32", "i32"),
    "double": (3, DOUBLE_BITS, "double", "double"),
    "raw64": (4, 64, "i64", "i64"),
    "raw32": (2, 32, "i32", "i64"),
}


@functools.cache
def _compiled() -> tuple[Any, list[int]]:
    """Return the owner of the machine code, and the addresses of the functions."""
    import llvmlite.binding as llvm

    swapped = "call i64 @llvm.bswap.i64(i64 %stored)"
    text = "declare i64 @llvm.bswap.i64(i64)" + "".join(
        _FUNCTION.format(
            name=name,
            slot=slot,
            bits=bits,
            unused=64 - bits,
            inner=inner,
            result=result,
            widened="bitcast" if inner == result else "zext",
            of_the_word=_OF_THE_WORD[result],
            big_endian=swapped if sys.byteorder == "little" else "add i64 %stored, 0",
        )
        for name, (slot, bits, inner, result) in _FUNCTIONS.items()
    )
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
    engine.finalize_object()
    return engine, [*map(engine.get_function_address, _FUNCTIONS)]


def bitgen_in(capsule: object) -> Any:
    """Return the struct that a bit generator draws through, given its capsule."""
    return Bitgen.from_address(_pointer_in(capsule, b"BitGenerator"))


class Tap(ctypes.Structure):
    """`count` are the bits that `inner` gave. `position` and `end` count bits from `data` on."""

    _fields_ = (
        ("inner", Bitgen),
        ("count", ctypes.c_int64),
        ("data", ctypes.c_void_p),
        ("position", ctypes.c_int64),
        ("end", ctypes.c_int64),
    )

    def bitgen(self, raw_bits: int = 64) -> Any:
        """Return a struct that draws through this tap, which must outlive all its copies."""
        *typed, raw64, raw32 = _compiled()[1]
        return Bitgen(ctypes.addressof(self), *typed, raw64 if raw_bits == 64 else raw32)
