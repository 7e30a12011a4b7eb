"""Paths of a system whose inputs are held over each step, and what they are worth.

With g the target's cost and a the intrusion into the set to avoid, a path x(t) is worth

    min_t max(g(x(t)), max_(s ≤ t) a(x(s))),

where a reachable set takes only the last t.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from swarmcert.games.systems import Problem, System

Look = tuple[jax.Array, ...]
"""A share of a step, the level there, and its slope."""


class Step(NamedTuple):
    """The path x + a s + b s² + c s³, for s from 0 to 1: RK4 with its dense output."""

    start: jax.Array
    a: jax.Array
    b: jax.Array
    c: jax.Array

    def at(self, share: Any) -> jax.Array:
        return self.start + (self.a + (self.b + self.c * share) * share) * share


def take_step(system: System, state: jax.Array, control: Any, reply: Any, time: Any, length: Any) -> Step:
    def move(state: jax.Array, share: float) -> jax.Array:
        return system.velocity(state, control, reply, time + share * length) * length

    first = move(state, 0.0)
    second = move(state + first * 0.5, 0.5)
    third = move(state + second * 0.5, 0.5)
    fourth = move(state + third, 1.0)
    bend = second + third - first * 1.5 - fourth * 0.5
    return Step(state, first, bend, (first - second - third + fourth) * (2 / 3))


def lowest_share(level: Callable[[Any], jax.Array], zooms: int, *, rounded: bool = False) -> jax.Array:
    """Where in (0, 1] `level` is least. If it falls and then rises, look where its tangents meet.

    The distance to a wall is V-shaped along a path that crosses it, so one look finds the thinnest wall. The
    distance to a ball or a corner is a hyperbola: with `rounded`, looks 1, 3 and so on fit one.
    """

    def look(share: jax.Array) -> Look:
        return share, *jax.jvp(level, (share,), (jnp.ones_like(share),))

    def either(which: jax.Array, this: Look, that: Look) -> Look:
        return jax.tree.map(partial(jnp.where, which), this, that)

    def guess(done: Any, left: Look, right: Look) -> jax.Array:
        width = right[0] - left[0]
        chord = (right[1] - left[1]) / width
        before, after = right[2] - chord, chord - left[2]
        if rounded:
            before, after = either(done % 2 == 0, (-left[2] * before, right[2] * after), (before, after))
        along = before / (before + after)
        inside = left[0] + width * jnp.where((along > 0) & (along < 1), along, 0.5)
        return jnp.where((left[2] < 0) & (right[2] > 0), inside, right[0])

    def zoom(done: Any, ends: tuple[Look, ...]) -> tuple[Look, ...]:
        left, right, best = ends
        middle = look(guess(done, left, right))
        falling = (middle[2] < 0) & (middle[0] < right[0])
        best = either(middle[1] < best[1], middle, best)
        return either(falling, middle, left), either(falling, right, middle), best

    left, right = look(jnp.zeros(())), look(jnp.ones(()))
    if zooms == 1:
        return guess(0, left, right)
    return jax.lax.fori_loop(0, zooms, zoom, (left, right, right))[2][0]


def least_along(level: Callable[..., jax.Array], step: Step, time: Any, length: Any, zooms: int) -> jax.Array:
    """The least of `level(state, time)` over the step, but for its start. The path attains it."""
    held, start, span = jax.lax.stop_gradient((step, time, length))
    share = lowest_share(lambda share: level(held.at(share), start + share * span), zooms, rounded=True)
    share = jax.lax.stop_gradient(share)
    return level(step.at(share), time + share * length)


class Flight(NamedTuple):
    """An entry for the start, and one for each step."""

    states: jax.Array
    costs: jax.Array
    intrusions: jax.Array


def fly(problem: Problem, state: jax.Array, horizon: Any, plans: Any, substeps: int, zooms: int) -> Flight:
    """`plans` is the control's and the disturbance's, each (spans, inputs)."""
    held = jax.tree.map(lambda plan: jnp.repeat(plan, substeps, axis=0), plans)
    count = len(jax.tree.leaves(held)[0])
    length = horizon / count

    def advance(state: jax.Array, now: Any) -> tuple[jax.Array, Flight]:
        time, control, reply = now
        step = take_step(problem.system, state, control, reply, time, length)
        end = step.at(1.0)
        if problem.kind == "tube":
            cost = least_along(problem.cost, step, time, length, zooms)
        else:
            cost = problem.cost(end, time + length)
        intrusion = jnp.array(-jnp.inf)
        if problem.avoid is not None:
            intrusion = -least_along(lambda *at: -problem.intrusion(*at), step, time, length, zooms)
        return end, Flight(end, cost, intrusion)

    later = jax.lax.scan(advance, state, (length * jnp.arange(count) - horizon, *held))[1]
    first = state, problem.cost(state, -horizon), problem.intrusion(state, -horizon)
    return jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), Flight(*first), later)


def worth(problem: Problem, flight: Flight) -> jax.Array:
    levels = flight.costs
    if problem.avoid is not None:
        levels = jnp.maximum(levels, jax.lax.associative_scan(jnp.maximum, flight.intrusions))
    return levels.min() if problem.kind == "tube" else levels[-1]


def soft_worth(problem: Problem, flight: Flight, softness: Any, since: Any) -> jax.Array:
    """With log-sum-exp for each min and max, so that every moment that nearly decides has a gradient.

    `softness` is a share of how much the cost varies along the path, so it has no unit. A tube counts
    arrival only after the share `since` of the horizon.
    """
    levels = flight.costs
    heat = jax.lax.stop_gradient(softness * (jnp.std(levels) + 1e-6 * abs(levels).max()) + 1e-15)
    scaled = levels / heat
    if problem.avoid is not None:
        scaled = jnp.logaddexp(scaled, jax.lax.associative_scan(jnp.logaddexp, flight.intrusions / heat))
    if problem.kind == "set":
        return heat * scaled[-1]
    # The start never counts: no plan changes it, so it would only hide the rest.
    counted = jnp.arange(len(levels)) > since * (len(levels) - 1)
    return -heat * jax.nn.logsumexp(jnp.where(counted, -scaled, -jnp.inf))
