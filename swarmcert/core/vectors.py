"""Vectors as tuples of three floats, which compiled code keeps in registers."""

import math
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils

from swarmcert.core.compiling import instead_of, step

Vector: TypeAlias = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)


@instead_of(lambda array: None)
def prefetch(_: Any, array: Any) -> Any:
    """Ask for a contiguous array to be brought into the cache, without waiting for it."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        parts, word = context.make_array(array)(context, builder, arguments[0]), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        start = builder.bitcast(parts.data, cgutils.voidptr_t)
        size = builder.mul(parts.nitems, parts.itemsize)
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(64)) as (offset, _):
            builder.call(hint, [builder.gep(start, [offset]), word(0), word(2), word(1)])

    return types.void(array), build


@step(inline=False)
def plus(a: Vector, b: Vector, times: float) -> Vector:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@step(inline=False)
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@step(inline=False)
def scaled(a: Vector, times: float) -> Vector:
    return times * a[0], times * a[1], times * a[2]


@step(inline=False)
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@step(inline=False)
def length(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@step(inline=False)
def level_length(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1])


@step(inline=False)
def turned(a: Vector, cos: float, sin: float) -> Vector:
    """To the left, about the vertical."""
    return cos * a[0] - sin * a[1], sin * a[0] + cos * a[1], a[2]


@step(inline=False)
def rightward(a: Vector) -> Vector:
    """A unit vector across `a`, which is reversed when `a` is."""
    level = level_length(a)
    if level > 0:
        return a[1] / level, -a[0] / level, 0.0
    return math.copysign(1.0, a[2]), 0.0, 0.0


@step(inline=False)
def clipped(a: Vector, across: float, upward: float) -> Vector:
    """The nearest point of an upright cylinder."""
    level = level_length(a)
    share = across / level if level > across else 1.0
    return share * a[0], share * a[1], min(max(a[2], -upward), upward)
