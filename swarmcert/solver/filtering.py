"""The safety filter: the control nearest to the wanted one that can be held for a step without losing.

By dynamic programming, a whole step is judged by the sets along it and by the value at its end.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from swarmcert.games.shapes import Ball, Box
from swarmcert.games.systems import Hull, InputSet
from swarmcert.solver.batching import is_traced, over_rows
from swarmcert.solver.flow import Flight, fly_step, followed_by
from swarmcert.solver.snapshot import Snapshot

_SUBSTEPS, _HALVINGS, _HULL_STEPS = 4, 12, 200


def _into_hull(hull: Hull, _: None, wanted: jax.Array) -> jax.Array:
    """Gilbert's method: again and again, the nearest point on the way to an extreme one."""

    def nearer(_: Any, point: jax.Array) -> jax.Array:
        way = hull.extreme_point(wanted - point) - point
        return point + way * jnp.clip((wanted - point) @ way / (way @ way + 1e-30), 0, 1)

    return jax.lax.fori_loop(0, _HULL_STEPS, nearer, jnp.asarray(hull.centre, float))


def _within(inputs: InputSet, wanted: Any) -> Any:
    """The nearest inputs of the set."""
    xp: Any = jnp if is_traced(wanted) else np
    if isinstance(inputs, Box):
        return xp.clip(wanted, inputs.lower, inputs.upper)
    if isinstance(inputs, Ball):
        length = xp.sqrt(((wanted - inputs.centre) ** 2).sum(axis=1, keepdims=True) + 1e-30)
        rim = inputs.centre + (wanted - inputs.centre) * (inputs.radius / length)
        return xp.where(length > inputs.radius, rim, wanted)
    return over_rows(_into_hull, inputs, None, wanted)


def _held(problem: Snapshot, length: Any, state: jax.Array, horizon: Any, u: Any, d: Any) -> Flight:
    """Where the step ends, with the least cost and the greatest intrusion on the way."""

    def advance(state: jax.Array, time: Any) -> tuple[jax.Array, Flight]:
        flown = fly_step(problem, state, u, d, time, length / _SUBSTEPS, check=True)
        return flown.states, flown

    end, flown = jax.lax.scan(advance, state, length * jnp.arange(_SUBSTEPS) / _SUBSTEPS - horizon)
    return Flight(end, flown.costs.min(), flown.intrusions.max())


def _leaning(
    problem: Snapshot, length: Any, state: Any, horizon: Any, u: Any, d: Any, value: Any, gradient: Any
) -> Any:
    """The change of control that helps most, and the worst disturbance at the end, where `value` holds."""

    def outcome(u: jax.Array) -> tuple[jax.Array, jax.Array]:
        flown = _held(problem, length, state, horizon, u, d)
        change = gradient @ (flown.states - jax.lax.stop_gradient(flown.states))
        return followed_by(problem, flown, value + change), flown.states

    slope, end = jax.grad(outcome, has_aux=True)(u)
    slope = jnp.nan_to_num(slope) * (1 if problem.system.control_maximises else -1)
    return slope / (abs(slope).max() + 1e-30), problem.system.best_inputs(end, gradient, length - horizon)[1]


@dataclass(frozen=True)
class Filter:
    """The functions are a solution's. Arrays are NumPy's, or JAX's tracers."""

    problem: Snapshot
    values: Callable[[Any, Any], Any]
    gradients: Callable[[Any, Any], Any]
    outside: Callable[[Any], Any]
    time_step: float
    buffer: float

    def _ahead(self, states: Any, horizons: Any, controls: Any, replies: Any) -> tuple[Flight, Any]:
        """The held step, and the horizon after it."""
        flown = over_rows(_held, self.problem, self.time_step, states, horizons, controls, replies)
        # An evader keeps looking as far ahead; a deadline, or a clock, draws nearer.
        recedes = self.problem.system.control_maximises and not self.problem.moves
        return flown, horizons if recedes else (horizons - self.time_step).clip(0)

    def _passes(self, states: Any, horizons: Any, controls: Any, replies: list[Any]) -> Any:
        """Whether each control wins by the buffer against every one of its replies."""
        xp: Any = jnp if is_traced(states, horizons, controls) else np
        states, horizons, controls = (
            xp.concatenate([one] * len(replies)) for one in (states, horizons, controls)
        )
        flown, left = self._ahead(states, horizons, controls, xp.concatenate(replies))
        worth = followed_by(self.problem, flown, self.values(flown.states, left), xp)
        lead = worth if self.problem.system.control_maximises else -worth
        passes = (lead > self.buffer) & ~self.outside(flown.states).any(axis=1)
        return passes.reshape(len(replies), -1).all(axis=0)

    def __call__(self, states: Any, horizons: Any, wanted: Any, best: Any, worst: Any) -> Any:
        """`best` and `worst` are the control and the disturbance that the solution would play now."""
        wanted, best = (_within(self.problem.system.control, one) for one in (wanted, best))
        fixed = jax.lax.stop_gradient if is_traced(states, horizons, wanted) else np.asarray
        states, horizons, tried, worst = map(fixed, (states, horizons, wanted, worst))
        flown, left = self._ahead(states, horizons, tried, worst)
        later = self.values(flown.states, left), self.gradients(flown.states, left)
        lean, then = over_rows(_leaning, self.problem, self.time_step, states, horizons, tried, worst, *later)
        fails = ~self._passes(states, horizons, tried, [worst, then])
        rows = states, horizons, wanted, best, lean, worst, then
        if is_traced(fails):
            return jnp.where(fails[:, None], self._corrected(*rows), wanted)
        if fails.any():
            wanted[fails] = self._corrected(*(one[fails] for one in rows))
        return wanted

    def _corrected(self, states: Any, horizons: Any, wanted: Any, best: Any, lean: Any, *replies: Any) -> Any:
        """Bisect two ways out: straight to the best control, and along `lean`, sliding on the limits."""
        xp: Any = jnp if is_traced(states, horizons, wanted) else np
        inputs = self.problem.system.control
        across = np.linalg.norm(np.ptp(inputs.outline(), axis=0))

        def halve(_: Any, search: Any) -> Any:
            low, high, nearest, least = search
            share = (low + high) / 2
            straight, leaning = share[..., None]
            moves = straight * (best - wanted), across * lean * leaning / (1 - leaning)
            ways = [_within(inputs, wanted + move) for move in moves]
            both = [xp.concatenate([one, one]) for one in (states, horizons, *replies)]
            passes = self._passes(both[0], both[1], xp.concatenate(ways), both[2:]).reshape(2, -1)
            for control, passed in zip(ways, passes, strict=True):
                change = xp.where(passed, ((control - wanted) ** 2).sum(axis=1), np.inf)
                nearest, least = xp.where((change < least)[:, None], control, nearest), xp.fmin(change, least)
            return xp.where(passes, low, share), xp.where(passes, share, high), nearest, least

        search = xp.zeros((2, len(states))), xp.ones((2, len(states))), best, xp.full(len(states), np.inf)
        if xp is jnp:
            return jax.lax.fori_loop(0, _HALVINGS, halve, search)[2]
        for done in range(_HALVINGS):
            search = halve(done, search)
        return search[2]
