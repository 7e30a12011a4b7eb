"""A problem's functions rewritten entry by entry, which makes the search several times faster.

XLA vectorises along an array's last axis, and a short state is a poor one. With each entry in an array of its
own, that axis runs over the plans instead. Only the search uses these: values come from the user's functions.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

MOST_ENTRIES = 20
"""Longer vectors stay whole: they vectorise well enough, and would compile slowly."""
_MOST_PRODUCTS = 200

# fmt: off
_ENTRYWISE = {
    "abs", "acos", "add", "add_any", "and", "asin", "atan", "atan2", "ceil", "clamp", "convert_element_type",
    "cos", "div", "eq", "exp", "floor", "ge", "gt", "integer_pow", "le", "log", "log1p", "logistic", "lt",
    "max", "min", "mul", "ne", "neg", "not", "or", "pow", "rem", "round", "rsqrt", "select_n", "sign", "sin",
    "sqrt", "square", "sub", "tan", "tanh",
}
# fmt: on
_FOLDS: dict[str, Any] = {"reduce_sum": jax.lax.add, "reduce_min": jax.lax.min, "reduce_max": jax.lax.max}
# sin(2πt) / t as a polynomial in t², for |t| ≤ 1/2.
_SINE = np.polynomial.Chebyshev.interpolate(lambda s: 2 * np.pi * np.sinc(2 * np.sqrt(s)), 6, [0, 0.25])
_SINE_TERMS = _SINE.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()


@jax.tree_util.register_pytree_node_class
class Entries:
    """A vector as separate numbers, with the arithmetic that a Runge-Kutta step needs."""

    def __init__(self, parts: Any) -> None:
        self.parts = tuple(parts)

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return self.parts, None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Any) -> Entries:
        return cls(parts)

    def __add__(self, other: Entries) -> Entries:
        return Entries(map(operator.add, self.parts, other.parts))

    def __sub__(self, other: Entries) -> Entries:
        return Entries(map(operator.sub, self.parts, other.parts))

    def __mul__(self, factor: Any) -> Entries:
        return Entries(part * factor for part in self.parts)


def taken_apart(array: jax.Array) -> Any:
    """Along its last axis, if that is short."""
    size = array.shape[-1]
    return Entries(array[..., axis] for axis in range(size)) if 0 < size <= MOST_ENTRIES else array


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _wave(phase: float, angle: jax.Array) -> jax.Array:
    """sin(angle + 2π phase), to single precision. XLA's own sine takes one number at a time."""
    turns = angle * (0.5 / math.pi) + phase
    turns -= jnp.floor(turns + 0.5)
    square = turns * turns
    return turns * reduce(lambda total, term: total * square + term, _SINE_TERMS)


@_wave.defjvp
def _wave_slope(phase: float, angles: Any, changes: Any) -> tuple[jax.Array, jax.Array]:
    other = _wave(0.25 - phase, *angles)
    return _wave(phase, *angles), changes[0] * (-other if phase else other)


def _boxed(parts: Any, shape: Sequence[int]) -> np.ndarray:
    return np.fromiter(parts, object, math.prod(shape)).reshape(shape)


def _is_apart(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _apart(value: Any) -> np.ndarray:
    if _is_apart(value):
        return value
    return _boxed((value[place] if place else value for place in np.ndindex(value.shape)), value.shape)


def _whole(value: Any, like: Any) -> Any:
    if not _is_apart(value):
        return value
    return jnp.array(value.tolist(), like.dtype).reshape(like.shape) if value.ndim else value.item()


def _applied(step: JaxprEqn, *values: Any) -> Any:
    if step.primitive.name in ("sin", "cos") and values[0].dtype == np.float32:
        return _wave(0.25 * (step.primitive.name == "cos"), *values)
    bound: Any = step.primitive.get_bind_params(step.params)
    # Older versions of JAX give the inner functions apart from the parameters.
    inner, parameters = bound if isinstance(bound, tuple) else ((), bound)
    return step.primitive.bind(*inner, *values, **parameters)


def _by_entry(step: Any, values: list[Any]) -> np.ndarray | None:
    """The step's one result, or None if it has no rule here."""
    name, given, shape = step.primitive.name, step.params, step.outvars[0].aval.shape
    parts: Any = map(_apart, values)
    if name in _ENTRYWISE:
        each = zip(*(np.broadcast_to(part, shape).flat for part in parts), strict=True)
        return _boxed((_applied(step, *entries) for entries in each), shape)
    if name == "squeeze" or (name == "reshape" and given["dimensions"] is None):
        return next(parts).reshape(shape)
    if name == "slice":
        strides = given["strides"] or [1] * len(shape)
        return next(parts)[(*map(slice, given["start_indices"], given["limit_indices"], strides), ...)]
    if name == "concatenate":
        return np.concatenate(list(parts), given["dimension"])
    if name == "stack":
        return np.stack(list(parts), given["axis"])
    if name == "transpose":
        return next(parts).transpose(given["permutation"])
    if name == "broadcast_in_dim":
        added = [axis for axis in range(len(shape)) if axis not in given["broadcast_dimensions"]]
        return np.broadcast_to(np.expand_dims(next(parts), added), shape)
    if name in _FOLDS:
        rows = np.moveaxis(next(parts), given["axes"], range(-len(given["axes"]), 0))
        return _boxed((reduce(_FOLDS[name], row) for row in rows.reshape(math.prod(shape), -1)), shape)
    if name == "dot_general" and not given["dimension_numbers"][1][0]:
        alike = len({one.aval.dtype for one in (*step.invars, *step.outvars)}) == 1
        return np.tensordot(next(parts), next(parts), given["dimension_numbers"][0]) if alike else None
    return None


def _evaluated(program: ClosedJaxpr, arguments: Sequence[Any]) -> list[Any]:
    """Each value is an array, or an array of objects that holds its entries."""
    jaxpr = program.jaxpr
    known = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*program.consts, *arguments), strict=True))

    def read(name: Any) -> Any:
        return np.asarray(name.val, name.aval.dtype) if isinstance(name, Literal) else known[name]  # type: ignore[attr-defined]

    for step in jaxpr.eqns:
        values, found = [read(name) for name in step.invars], None
        if step.primitive.name in ("jit", "pjit"):
            known.update(zip(step.outvars, _evaluated(step.params["jaxpr"], values), strict=True))
            continue
        sizes = [getattr(name.aval, "size", 0) for name in (*step.invars, *step.outvars)]
        most = _MOST_PRODUCTS if step.primitive.name == "dot_general" else MOST_ENTRIES
        short = len(step.outvars) == 1 and 0 < min(sizes) <= max(sizes) <= most
        if short and any(map(_is_apart, values)):
            found = _by_entry(step, values)
        if found is None:
            found = _applied(step, *map(_whole, values, (name.aval for name in step.invars)))
        known.update(zip(step.outvars, found if step.primitive.multiple_results else [found], strict=True))
    return [read(name) for name in jaxpr.outvars]


def by_entries(program: ClosedJaxpr) -> Callable[..., Any]:
    """The same function of vectors and the time. If the first comes as `Entries`, so does a vector result."""

    def function(*arguments: Any) -> Any:
        typed = [
            jax.tree.map(partial(jnp.asarray, dtype=like.dtype), one)
            for one, like in zip(arguments, program.in_avals, strict=True)
        ]
        boxed = [_boxed(one.parts, [len(one.parts)]) if isinstance(one, Entries) else one for one in typed]
        (found,), (like,) = _evaluated(program, boxed), program.out_avals
        if not (isinstance(arguments[0], Entries) and like.shape):
            return jnp.asarray(_whole(found, like), float)
        # XLA keeps a quotient, but redoes cheaper work for each use, which multiplies over a step's stages.
        one = 1 + 0 * typed[-1]
        return Entries(jnp.asarray(part, float) / one for part in _apart(found))

    return function
