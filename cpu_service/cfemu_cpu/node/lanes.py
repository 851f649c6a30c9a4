"""`Lanes`: a complex number for compiled code that holds four samples, so that each operation is a SIMD instruction.

It has +, − and ·, and can fill an array. Plain loops over samples take half as long again, as their sums stay in
memory. Naming `cfemu_cpu.node.compiled` here adds this file to those whose change renews the cached machine code.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types

LANES = 4
_PART = ir.VectorType(ir.DoubleType(), LANES)
_extending: Any = extending
_intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic


class _Type(types.Type):
    """A vector of real parts, and one of imaginary parts."""


Lanes: Any = _Type("Lanes")
extending.register_model(_Type)(partial(extending.models.PrimitiveModel, be_type=ir.ArrayType(_PART, 2)))


def _by_parts(part: Any) -> Any:
    """The code for a complex result. `part` gives its part p, 0 or 1, from LLVM's builder, p and the operands."""
    return lambda context, b, kind, given: context.make_tuple(b, kind.return_type, [part(b, p, *given) for p in (0, 1)])


@_intrinsic
def lanes(typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    def part(b: Any, p: int, *samples: Any) -> Any:
        vector = _PART(None)
        for place, sample in enumerate(samples):
            vector = b.insert_element(vector, b.extract_value(sample, p), ir.IntType(32)(place))
        return vector

    return Lanes(*[types.complex128] * LANES), _by_parts(part)


@_intrinsic
def lane(typing: Any, value: Any, place: Any) -> Any:
    return types.complex128(Lanes, place), _by_parts(lambda b, p, x, i: b.extract_element(b.extract_value(x, p), i))


@_intrinsic
def conj(typing: Any, value: Any) -> Any:
    return Lanes(Lanes), _by_parts(lambda b, p, x: b.fneg(b.extract_value(x, p)) if p else b.extract_value(x, p))


def _define(formula: Any, *operators: Any) -> None:
    """`formula` gives the parts of the result from the real +, − and ·, for the operands a + jb and x + jy."""

    def part(b: Any, p: int, *operands: Any) -> Any:
        real = [partial(each, flags=("reassoc", "contract")) for each in (b.fadd, b.fsub, b.fmul)]
        return formula(*real, *[b.extract_value(each, q) for each in operands for q in (0, 1)])[p]

    for each in operators:
        _extending.type_callable(each)(lambda _: lambda left, right: Lanes if left == right == Lanes else None)
        _extending.lower_builtin(each, _Type, _Type)(_by_parts(part))


_define(lambda add, sub, mul, a, b, x, y: (add(a, x), add(b, y)), operator.add)
_define(lambda add, sub, mul, a, b, x, y: (sub(a, x), sub(b, y)), operator.sub, operator.isub)
_define(lambda add, sub, mul, a, b, x, y: (sub(mul(a, x), mul(b, y)), add(mul(a, y), mul(b, x))), operator.mul)
