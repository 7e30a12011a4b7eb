"""A player's plans: which to draw, and how to move one without leaving the set of inputs."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.games.shapes import Ball, Box
from swarmcert.games.systems import Hull, InputSet, Problem

_CANDIDATES = 16
"""For each plan that is kept."""
_MOST_SPARE, _MOST_SPREAD = 2048, 256


class Player(NamedTuple):
    """Sets of inputs that serve one aim. A plan has a row for each span, and their columns side by side."""

    sets: tuple[InputSet, ...]
    sign: float
    """1 if it minimises, and -1 if it maximises."""
    seeks: int = 0
    """What it needs to happen just once: 1 for arrival, -1 for an intrusion, and 0 for neither."""

    def split(self, plan: Any) -> list[Any]:
        ends = np.cumsum([0, *(len(one.axes) for one in self.sets)])
        return [plan[..., start:end] for start, end in itertools.pairwise(ends)]

    def furthest(self, directions: jax.Array) -> jax.Array:
        """The extreme input along each row."""
        parts = zip(self.sets, self.split(directions), strict=True)
        return jnp.concatenate([jax.vmap(one.extreme_point)(part) for one, part in parts], axis=-1)

    def draw(self, count: int, spans: int, random: np.random.Generator, *, bold: bool = False) -> Array:
        """Plans that hold one input and then another, the middle of the set first.

        Each is the Gaussian draw whose running integral is furthest from those before it, so that a few
        cover what the player can do. `bold` puts those with only extreme or middle inputs before the rest.
        """
        centre = np.concatenate([one.centre for one in self.sets])
        if not len(centre):
            return np.zeros((count, spans, 0))
        many = count + min(_CANDIDATES * count, _MOST_SPARE)
        aims = random.normal(size=(2 * many, len(centre)))
        reach = np.asarray(jax.jit(lambda aims: self.furthest(aims))(aims), float) - centre
        depth: Array = random.choice(np.array([1, 0, np.nan]), (2 * many, 1), p=[0.6, 0.15, 0.25])
        first: Array
        first, then = np.split(np.where(np.isnan(depth), random.random(depth.shape), depth) * reach, 2)
        switch = np.where(random.random(many) < 0.25, spans, random.integers(1, spans + 1, many))
        first[0] = then[0] = 0
        shares = np.array([[0.25], [0.5], [1]])
        when = np.minimum(switch[:, None, None], spans * shares)
        totals = when * first[:, None] + (spans * shares - when) * then[:, None]
        marks = (totals / np.sqrt(shares) / abs(reach).max(axis=0).clip(1e-30)).reshape(many, -1)
        chosen, apart = [0], np.full(many, np.inf)
        weight = np.where(bold & np.isnan(depth).reshape(2, many).any(axis=0), 1e-6, 1)
        for _ in range(min(count, _MOST_SPREAD) - 1):
            apart = np.minimum(apart, ((marks - marks[chosen[-1]]) ** 2).sum(axis=1))
            chosen.append(int((weight * apart).argmax()))
        chosen += range(many - count + len(chosen), many)
        early = np.arange(spans)[:, None] < switch[chosen, None, None]
        return centre + np.where(early, first[chosen, None], then[chosen, None])

    # Slopes and steps are measured in half-widths of the sets. A ball or a hull couples its inputs.

    @property
    def half_widths(self) -> Array:
        return np.concatenate([_half_widths(one) for one in self.sets])

    def _by_set(self, rule: Callable[..., Any], *arrays: jax.Array) -> jax.Array:
        parts = zip(self.sets, *map(self.split, arrays), strict=True)
        return jnp.concatenate([rule(*each) for each in parts if each[0].axes], axis=-1)

    def offsets(self, plan: jax.Array) -> jax.Array:
        return self._by_set(_offsets, plan)

    def pooled(self, numbers: jax.Array) -> jax.Array:
        """Summed over the inputs that are coupled."""
        return self._by_set(lambda one, part: part if isinstance(one, Box) else _row_sums(part), numbers)

    def along_rim(self, plan: jax.Array, slope: jax.Array) -> jax.Array:
        """The slope, less any part that only presses on a ball's rim."""
        return self._by_set(
            lambda one, at, part: _free(one, at, part, part) if isinstance(one, Ball) else part, plan, slope
        )

    def free_moves(self, plan: jax.Array, slope: jax.Array) -> Callable[[jax.Array], jax.Array]:
        """The projection onto the moves that no bound blocks, on the way down this slope."""
        return partial(self._by_set, _free, plan, slope)

    def moved(self, plan: jax.Array, step: jax.Array, slope: jax.Array) -> jax.Array:
        """The plan less the step, brought back into the sets."""
        return self._by_set(_moved, plan, step, slope)


def has_choice(inputs: InputSet) -> bool:
    return bool(inputs.axes) and bool(np.ptp(inputs.outline(), axis=0).any())


def players_of(problem: Problem) -> tuple[Player, ...]:
    """The control and the disturbance if they are opposed, and otherwise one player with both."""
    system = problem.system
    sets = system.control, system.disturbance
    signs = [-1.0 if aim else 1.0 for aim in (system.control_maximises, system.disturbance_maximises)]
    free = list(map(has_choice, sets))

    def player(own: tuple[InputSet, ...], sign: float) -> Player:
        return Player(own, sign, 1 if sign > 0 else -(problem.avoid is not None))

    if all(free) and signs[0] != signs[1]:
        return player(sets[:1], signs[0]), player(sets[1:], signs[1])
    return (player(sets, signs[free[1]]),)


def _row_sums(numbers: jax.Array) -> jax.Array:
    return jnp.broadcast_to(numbers.sum(-1, keepdims=True), numbers.shape)


def _half_widths(inputs: InputSet) -> Array:
    if isinstance(inputs, Ball):
        return np.full(len(inputs.axes), inputs.radius)
    return inputs.upper - inputs.centre if isinstance(inputs, Box) else np.ptp(inputs.outline(), axis=0) / 2


def _offsets(inputs: InputSet, plan: jax.Array) -> jax.Array:
    sizes = _half_widths(inputs)
    return (plan - inputs.centre) * (1 / np.where(sizes > 0, sizes, 1))


def _free(inputs: InputSet, plan: jax.Array, slope: jax.Array, move: jax.Array) -> jax.Array:
    outward = _offsets(inputs, plan)
    if isinstance(inputs, Box):
        return jnp.where((abs(outward) > 0.9999) & (outward * slope < 0), 0, move)
    if isinstance(inputs, Hull):
        return move
    pressed = (_row_sums(outward**2) > 0.998) & (_row_sums(outward * slope) < 0)
    return move - jnp.where(pressed, outward * _row_sums(outward * move), 0)


def _moved(inputs: InputSet, plan: jax.Array, step: jax.Array, slope: jax.Array) -> jax.Array:
    sizes = _half_widths(inputs)
    if isinstance(inputs, Box):
        return jnp.clip(plan - step * sizes, inputs.lower, inputs.upper)
    if isinstance(inputs, Ball):
        outward = _offsets(inputs, plan) - step
        return inputs.centre + sizes * outward / jnp.sqrt(_row_sums(outward**2)).clip(1)
    # Nothing projects onto a hull, so go part of the way to its best extreme point.
    best = jax.vmap(inputs.extreme_point)(-slope / np.where(sizes > 0, sizes, 1))
    return plan + abs(step).max(-1, keepdims=True).clip(max=1) * (best - plan)
