"""Sets as functions that are at most zero inside: balls, boxes, half-spaces and their algebra.

`a | b` is the union (the lesser function), `a & b` the intersection, `~a` the complement and
`a - b` the difference. The basic shapes are signed distances; a combination has the right sign
and never overstates the distance. Balls and boxes also serve as the sets that inputs lie in.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError

Periods = Mapping[int, float]
Terms: TypeAlias = "list[list[tuple[int, Ball | Box | HalfSpace]]]"

MOST_PARTS = 10_000
MOST_NESTED = 100
# Up to this many axes are taken one by one, which vectorises better over states. More compile slowly so.
_FEW_AXES = 16


def _vector(given: ArrayLike, name: str, *, endless: bool = False) -> Array:
    try:
        vector = np.atleast_1d(np.array(given, dtype=float))
    except (TypeError, ValueError):
        vector = np.array([np.nan])
    if vector.ndim != 1 or (np.isnan(vector) if endless else ~np.isfinite(vector)).any():
        raise InputError(
            f"{name} is {given!r}; give a {'' if endless else 'finite '}number, or a list of them"
        )
    return vector


def _number(given: float, name: str) -> float:
    vector = _vector(given, name)
    if len(vector) != 1:
        raise InputError(f"{name} is {given!r}; give one number")
    return float(vector[0])


def _root(square: jax.Array) -> jax.Array:
    """The square root, with a gradient of zero instead of NaN at zero."""
    return jnp.where(square == 0, 0.0, jnp.sqrt(jnp.where(square == 0, 1.0, square)))


def _length(parts: Sequence[jax.Array]) -> jax.Array:
    return _root(jnp.asarray(sum(part * part for part in parts), dtype=float))


class Shape(ABC):
    """A set of states. Calling it on states of shape (..., dimensions) gives a number for each."""

    axes: tuple[int, ...]

    @abstractmethod
    def level(self, state: jax.Array, periods: Periods) -> jax.Array:
        """The function, with offsets along the axes in `periods` taken the short way round."""

    def __call__(self, states: ArrayLike) -> jax.Array:
        states = jnp.asarray(states, dtype=float)
        needed = max(self.axes, default=0) + 1
        if states.ndim == 0 or states.shape[-1] < needed:
            raise InputError(f"states has shape {states.shape}; give at least {needed} columns")
        return self.level(states, {})

    def terms(self) -> Terms:
        """The shape as a union of intersections: its level is the min of the max of sign · part's level."""
        return _terms(self, 1)

    def __or__(self, other: Shape) -> Shape:
        return _Combined(jnp.minimum, self, other)

    def __and__(self, other: Shape) -> Shape:
        return _Combined(jnp.maximum, self, other)

    def __invert__(self) -> Shape:
        return _Combined(jnp.negative, self)

    def __sub__(self, other: Shape) -> Shape:
        return _Combined(jnp.maximum, self, _Combined(jnp.negative, other))

    def __bool__(self) -> bool:
        raise InputError("`and`, `or` and `not` do not combine shapes; use &, | and ~")


class _Combined(Shape):
    def __init__(self, operation: Callable[..., jax.Array], *parts: Shape) -> None:
        for part in parts:
            if not isinstance(part, Shape):
                raise InputError(f"cannot combine a shape with {part!r}; give a Ball, a Box or a HalfSpace")
        # Kept flat, so that a union of a thousand obstacles does not recurse a thousand deep.
        self.operation: Callable[..., jax.Array] = operation
        self.parts: tuple[Shape, ...] = ()
        self.depth: int = 1
        for part in parts:
            if isinstance(part, _Combined) and part.operation is operation and len(parts) > 1:
                self.parts, self.depth = self.parts + part.parts, max(self.depth, part.depth)
            else:
                self.parts, self.depth = (*self.parts, part), max(self.depth, getattr(part, "depth", 0) + 1)
        if self.depth > MOST_NESTED:
            raise InputError(
                f"|, &, - and ~ are nested over {MOST_NESTED} deep; join like parts first, as in a - (b | c)"
            )
        self.axes = tuple(sorted({axis for part in parts for axis in part.axes}))

    def level(self, state: jax.Array, periods: Periods) -> jax.Array:
        levels = [part.level(state, periods) for part in self.parts]
        return self.operation(levels[0]) if len(levels) == 1 else reduce(self.operation, levels)


class _Basic(Shape):
    def __init__(self, centre: Array, axes: Sequence[int] | None) -> None:
        chosen = np.atleast_1d(np.arange(len(centre)) if axes is None else np.array(axes))
        whole = chosen.dtype.kind in "iu" and chosen.shape == centre.shape
        if not whole or (chosen < 0).any() or len(set(chosen)) < len(chosen):
            raise InputError(f"axes is {axes!r}; give {len(centre)} different axes, counted from 0")
        self.centre = centre
        self.axes = tuple(chosen.tolist())

    def _offsets(self, state: jax.Array, periods: Periods) -> list[jax.Array]:
        offsets = []
        for axis, middle in zip(self.axes, self.centre.tolist(), strict=True):
            offset = state[..., axis] - middle
            if axis in periods:
                offset = offset - periods[axis] * jnp.round(offset / periods[axis])
            offsets.append(offset)
        return offsets

    def _offset_vector(self, state: jax.Array, periods: Periods) -> jax.Array:
        offsets = state[..., np.array(self.axes)] - self.centre
        period = np.array([periods.get(axis, 0.0) for axis in self.axes])
        return (
            offsets - period * jnp.round(offsets / np.where(period, period, 1)) if period.any() else offsets
        )


class Ball(_Basic):
    """An interval, disc or ball in `axes` (by default the first ones), unbounded along the rest."""

    def __init__(self, centre: ArrayLike, radius: float, *, axes: Sequence[int] | None = None) -> None:
        super().__init__(_vector(centre, "a Ball's centre"), axes)
        self.radius = _number(radius, "a Ball's radius")
        if self.radius < 0:
            raise InputError(f"a Ball's radius is {radius}; give 0 or more")

    def __repr__(self) -> str:
        return f"Ball({self.centre.tolist()}, {self.radius}, axes={self.axes})"

    def level(self, state: jax.Array, periods: Periods) -> jax.Array:
        if len(self.axes) > _FEW_AXES:
            return _root((self._offset_vector(state, periods) ** 2).sum(-1)) - self.radius
        return _length(self._offsets(state, periods)) - self.radius

    def extreme_point(self, direction: jax.Array) -> jax.Array:
        """The point furthest along `direction`; the centre if that is zero."""
        length = _root((direction**2).sum())
        return self.radius * direction / jnp.where(length > 0, length, 1.0) + self.centre

    def outline(self) -> Array:
        """The centre and a few points spread over the boundary."""
        size = len(self.centre)
        angles = np.arange(12) * np.pi / 6
        around = np.c_[np.cos(angles), np.sin(angles)] if size == 2 else np.r_[np.eye(size), -np.eye(size)]
        return self.centre + self.radius * np.r_[np.zeros((1, size)), around]


class Box(_Basic):
    """lower ≤ x ≤ upper in `axes` (by default the first ones), unbounded along the rest.

    A bound may be infinite, except in a window or a set of inputs.
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, *, axes: Sequence[int] | None = None) -> None:
        self.lower = _vector(lower, "a Box's lower", endless=True)
        self.upper = _vector(upper, "a Box's upper", endless=True)
        if self.lower.shape != self.upper.shape or (self.lower > self.upper).any():
            raise InputError(
                f"a Box runs from {self.lower.tolist()} to {self.upper.tolist()}; give two corners "
                "of the same length, the lower first"
            )
        ends = np.array([self.lower, self.upper])
        finite = np.isfinite(ends)
        if np.isposinf(self.lower).any() or np.isneginf(self.upper).any() or (ends.size and not finite.any()):
            raise InputError(
                f"a Box from {self.lower.tolist()} to {self.upper.tolist()} holds everything or nothing; "
                "give a finite bound, and use -inf only in lower and inf only in upper"
            )
        self.bounded = bool(finite.all())
        super().__init__(np.where(finite, ends, 0).sum(axis=0) / finite.sum(axis=0).clip(1), axes)

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()}, axes={self.axes})"

    def level(self, state: jax.Array, periods: Periods) -> jax.Array:
        below, above = self.lower - self.centre, self.upper - self.centre
        for axis, one_sided in zip(self.axes, np.isinf(above) != np.isinf(below), strict=True):
            if one_sided and axis in periods:
                raise InputError(f"axis {axis} is periodic, so give the Box both bounds along it, or neither")
        if len(self.axes) > _FEW_AXES:
            offsets = self._offset_vector(state, periods)
            beyond = jnp.maximum(offsets - above, below - offsets)
            return jnp.where(beyond.max(-1) > 0, _root((jnp.maximum(beyond, 0) ** 2).sum(-1)), beyond.max(-1))
        sides = zip(self._offsets(state, periods), below.tolist(), above.tolist(), strict=True)
        excess = [jnp.maximum(offset - high, low - offset) for offset, low, high in sides]
        deepest = reduce(jnp.maximum, excess)
        return jnp.where(deepest > 0, _length([jnp.maximum(part, 0) for part in excess]), deepest)

    def extreme_point(self, direction: jax.Array) -> jax.Array:
        """The point furthest along `direction`; central in the axes where that is zero."""
        return self.centre + (self.upper - self.centre) * jnp.sign(direction)

    def outline(self) -> Array:
        """The centre, the middles of the faces and, in up to four dimensions, the corners."""
        size = len(self.centre)
        corners: list[Any] = list(itertools.product((-1, 1), repeat=size)) if size <= 4 else []
        offsets = np.array([np.zeros(size), *np.eye(size), *-np.eye(size), *corners])
        return self.centre + (self.upper - self.centre) * offsets


class HalfSpace(_Basic):
    """normal · x ≤ offset, where x holds the `axes` (by default the first ones)."""

    def __init__(self, normal: ArrayLike, offset: float, *, axes: Sequence[int] | None = None) -> None:
        normal = _vector(normal, "a HalfSpace's normal")
        if not normal.any():
            raise InputError("a HalfSpace's normal is zero; give the direction that points out of it")
        self.normal = normal / np.linalg.norm(normal)
        self.offset = _number(offset, "a HalfSpace's offset") / float(np.linalg.norm(normal))
        super().__init__(self.normal * self.offset, axes)

    def __repr__(self) -> str:
        return f"HalfSpace({self.normal.tolist()}, {self.offset}, axes={self.axes})"

    def level(self, state: jax.Array, periods: Periods) -> jax.Array:
        parts = [
            (axis, weight) for axis, weight in zip(self.axes, self.normal.tolist(), strict=True) if weight
        ]
        for axis, _ in parts:
            if axis in periods:
                raise InputError(f"axis {axis} is periodic, so no HalfSpace divides it; use a Box")
        return jnp.asarray(sum(weight * state[..., axis] for axis, weight in parts)) - self.offset


def _terms(shape: Shape, sign: int) -> Terms:
    if isinstance(shape, Ball | Box | HalfSpace) and type(shape) in (Ball, Box, HalfSpace):
        return [[(sign, shape)]]
    if not isinstance(shape, _Combined):
        raise InputError(f"{shape!r} is a shape of your own; build it from Ball, Box and HalfSpace")
    if shape.operation is jnp.negative:
        return _terms(shape.parts[0], -sign)
    union = (shape.operation is jnp.minimum) == (sign > 0)
    groups, count, size = [], int(not union), 0
    for part in shape.parts:
        groups.append(group := _terms(part, sign))
        added = sum(map(len, group))
        count, size = (0, size + added) if union else (count * len(group), size * len(group) + count * added)
        if size > MOST_PARTS:
            raise InputError(f"multiplied out, the shape has over {MOST_PARTS:,} parts; use a simpler one")
    if union:
        return list(itertools.chain(*groups))
    return [list(itertools.chain(*chosen)) for chosen in itertools.product(*groups)]
