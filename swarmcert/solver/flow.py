"""Paths of a system whose inputs are held over each step, and what they are worth.

With g the target's cost and a the intrusion into the set to avoid, a path x(t) is worth

    min_t max(g(x(t)), max_(s ≤ t) a(x(s))),

where a reachable set takes only the last t.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from swarmcert.games.systems import System
from swarmcert.solver.snapshot import Level, Snapshot

_ZOOMS = 4
_LEAST_STRIDE = 1e-3
"""Of a step. Only two dips of one part that lie closer than this can hide a crossing."""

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


def step_end(system: System, *step: Any) -> jax.Array:
    return take_step(system, *step).at(1.0)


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


def _felt_share(level: Callable[[Any], jax.Array], fastest: jax.Array) -> jax.Array:
    """Where `level` is least, by strides too short for it to change sign if it changes at most so fast."""

    def stride(carried: Any) -> Any:
        share, before, lowest = carried
        here = level(share)
        after = jnp.minimum(share + jnp.fmax(abs(here) / fastest, _LEAST_STRIDE), 1)
        lowest = jax.tree.map(partial(jnp.where, here < lowest[0]), (here, before, share, after), lowest)
        return after, share, lowest

    zero, one = jnp.zeros(()), jnp.ones(())
    start = zero, zero, (one * jnp.inf, zero, zero, one)
    least, before, share, after = jax.lax.while_loop(lambda carried: carried[0] < 1, stride, start)[2]
    width = after - before
    closer = before + width * lowest_share(lambda part: level(before + width * part), _ZOOMS, rounded=True)
    return jnp.where((least < level(closer)) & (share > 0), share, closer)


def least_along(level: Level, step: Step, time: Any, length: Any, *, check: bool) -> jax.Array:
    """The least of a set's level over the step, but for its start. The path attains it.

    Each part of a union is looked at by itself, since a near one would hide a thin one. A `check` looks
    closer, and also feels its way along the step, which finds a crossing of any set.
    """
    held, start, span = jax.lax.stop_gradient((step, time, length))

    def least(part: Callable[..., jax.Array], locate: Callable[[Any], jax.Array]) -> jax.Array:
        share = jax.lax.stop_gradient(locate(lambda share: part(held.at(share), start + share * span)))
        return part(step.at(share), time + share * length)

    dip = partial(lowest_share, zooms=_ZOOMS if check else 1, rounded=True)
    found = [] if check and len(level.parts) == 1 else [least(part, dip) for part in level.parts]
    if check:
        speed = jnp.linalg.norm(abs(held.a) + 2 * abs(held.b) + 3 * abs(held.c))
        by_state, by_time = level.steepest()
        felt = partial(_felt_share, fastest=by_state * speed + by_time * span)
        found += [least(level.whole, felt), level.whole(step.at(1.0), time + length)]
    return reduce(jnp.minimum, found)


class Flight(NamedTuple):
    """An entry for the start, and one for each step."""

    states: jax.Array
    costs: jax.Array
    intrusions: jax.Array


def fly_step(problem: Snapshot, state: Any, u: Any, d: Any, time: Any, length: Any, *, check: bool) -> Flight:
    """Where one step ends, with the least cost and the greatest intrusion along it."""
    step = take_step(problem.system, state, u, d, time, length)
    end, intrusion = step.at(1.0), jnp.array(-jnp.inf)
    if problem.kind == "tube":
        cost = least_along(problem.levels[0], step, time, length, check=check)
    else:
        cost = problem.cost(end, time + length)
    if problem.avoid is not None:
        intrusion = -least_along(problem.levels[1], step, time, length, check=check)
    return Flight(end, cost, intrusion)


def followed_by(problem: Snapshot, step: Flight, later: Any, xp: Any = jnp) -> Any:
    """What a step is worth, if what comes after it is worth `later`."""
    return xp.maximum(step.intrusions, xp.minimum(step.costs, later) if problem.kind == "tube" else later)


def _as_planned(state: jax.Array, horizon: Any, planned: Any) -> Any:
    return planned


def fly(
    problem: Snapshot, state: Any, horizon: Any, plans: Any, policy: Any = _as_planned, *, check: bool
) -> tuple[Flight, Any]:
    """A step for each row of `plans`, and both players' inputs, which `policy(state, horizon, row)` gives."""
    count = len(jax.tree.leaves(plans)[0])
    length = horizon / count

    def advance(state: jax.Array, now: Any) -> Any:
        left, row = now
        u, d = policy(state, left, row)
        flown = fly_step(problem, state, u, d, -left, length, check=check)
        return flown.states, (flown, (u, d))

    later, inputs = jax.lax.scan(advance, state, (horizon - length * jnp.arange(count), plans))[1]
    first = Flight(state, problem.cost(state, -horizon), problem.intrusion(state, -horizon))
    return jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), first, later), inputs


def worth(problem: Snapshot, flight: Flight) -> jax.Array:
    levels = flight.costs
    if problem.avoid is not None:
        levels = jnp.maximum(levels, jax.lax.associative_scan(jnp.maximum, flight.intrusions))
    return levels.min() if problem.kind == "tube" else levels[-1]


def soft_worth(problem: Snapshot, flight: Flight, softness: Any, since: Any) -> jax.Array:
    """With log-sum-exp for each min and max, so that every moment that nearly decides has a gradient.

    `softness` is a share of how much the cost varies along the path, so it has no unit. A tube counts
    arrival only after the share `since` of the horizon; if that is negative, intrusion only after minus it.
    """
    levels = flight.costs
    heat = jax.lax.stop_gradient(softness * (jnp.std(levels) + 1e-6 * abs(levels).max()) + 1e-15)
    scaled, shares = levels / heat, jnp.arange(len(levels)) / (len(levels) - 1)
    if problem.avoid is not None:
        intrusions = jnp.where(shares >= -since, flight.intrusions / heat, -1e30)
        scaled = jnp.logaddexp(scaled, jax.lax.associative_scan(jnp.logaddexp, intrusions))
    if problem.kind == "set":
        return heat * scaled[-1]
    # The start never counts: no plan changes it, so it would only hide the rest.
    counted = shares > jnp.maximum(since, 0)
    return -heat * jax.nn.logsumexp(jnp.where(counted, -scaled, -jnp.inf))
