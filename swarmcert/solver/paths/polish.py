"""Improving one plan by its gradient, without leaving the set of inputs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from swarmcert.solver.paths.players import Player

_MEMORY = 3
_FIRST_REACH, _MOST_REACH = 0.3, 1.5
"""How far an input may move in one step, as a share of its set's half-width."""
_TINY = 1e-18


class Polished(NamedTuple):
    loss: jax.Array
    """The least true loss on the way."""
    plan: jax.Array
    soft: jax.Array
    """The soft loss at the end."""
    gain: jax.Array
    """How much that fell over the last steps."""


class _Point(NamedTuple):
    plan: jax.Array
    soft: jax.Array
    slope: jax.Array
    """Per half-width, so that inputs in different units compare."""


def _direction(slope: jax.Array, free: Any, scale: jax.Array, reach: jax.Array, history: Any) -> jax.Array:
    """The L-BFGS step, within the moves that `free` leaves, and no longer than `reach`."""
    rest, terms = slope, []
    for pair in history:
        move, change = map(free, pair)
        curvature = (move * change).sum()
        convex = curvature > 1e-4 * jnp.sqrt((move**2).sum() * (change**2).sum()) + _TINY
        weight = jnp.where(convex, 1 / curvature, 0)
        share = weight * (move * rest).sum()
        rest -= share * change
        terms.append((move, change, weight, share))
    # Where no curvature is known, go as far as is allowed: the best input is usually an extreme one.
    step = scale * rest
    step *= reach / (jnp.maximum(abs(step).max(), abs(scale * slope).max() / 30) + _TINY)
    for move, change, weight, share in reversed(terms):
        step += move * (share - weight * (change * step).sum())
    return step * jnp.minimum(1, reach / (abs(step).max() + _TINY))


def polish(losses: Callable[[jax.Array], Any], player: Player, steps: Any, plan: jax.Array) -> Polished:
    """Projected L-BFGS in a trust region. `losses` gives a plan's soft loss and its true one."""

    def improve(done: Any, carried: Any) -> Any:
        trial, here, reach, power, history, unit, found = carried
        (soft, loss), slope = jax.value_and_grad(losses, has_aux=True)(trial)
        slope = jnp.nan_to_num(slope) * player.half_widths
        # In units of the first slope, so that no square underflows.
        unit = jnp.where(done == 0, abs(slope).max() + 1e-30, unit)
        there = _Point(trial, soft, slope / unit)
        change = player.along_rim(trial, there.slope) - player.along_rim(here.plan, here.slope)
        history = [(player.offsets(trial) - player.offsets(here.plan), change), *history[:-1]]
        better = (soft <= here.soft) | (done == 0)
        here = jax.tree.map(lambda new, old: jnp.where(better, new, old), there, here)
        reach = jnp.minimum(reach * jnp.where(better, 2, 0.4), _MOST_REACH)
        # Early inputs have far more leverage than late ones, so each is scaled by its own slopes.
        power = 0.9 * power + player.pooled(here.slope**2)
        scale = jax.lax.rsqrt(power / (power.max() + _TINY) + 1e-6)
        free = player.free_moves(here.plan, here.slope)
        step = _direction(free(here.slope), free, scale, reach, history)
        found = Polished(
            jnp.fmin(loss, found.loss),
            jnp.where(loss < found.loss, trial, found.plan),
            here.soft,
            jnp.where((done > 0) & (done >= 0.6 * steps), found.gain + found.soft - here.soft, 0),
        )
        return player.moved(here.plan, step, here.slope), here, reach, power, history, unit, found

    zero, nothing, endless = jnp.zeros(()), jnp.zeros_like(plan), jnp.array(jnp.inf, float)
    here, found = _Point(plan, endless, nothing), Polished(endless, plan, endless, zero)
    start = plan, here, zero + _FIRST_REACH / 2, nothing, [(nothing, nothing)] * _MEMORY, zero, found
    return jax.lax.fori_loop(0, steps, improve, start)[-1]


class Descent(NamedTuple):
    """A plan on its way downhill by the signs of its gradient (Rprop), for a loss that keeps changing.

    Each input has its own stride, a share of its set's size, which grows while the sign holds and shrinks
    when it turns.
    """

    plan: jax.Array
    stride: jax.Array
    slope: jax.Array

    @classmethod
    def starting(cls, plan: jax.Array, stride: float) -> Descent:
        return cls(plan, jnp.full_like(plan, stride), jnp.zeros_like(plan))

    def step(self, player: Player, slope: jax.Array) -> Descent:
        slope = jnp.nan_to_num(player.sign * slope) * player.half_widths
        slope = player.along_rim(self.plan, slope / (abs(slope).max() + 1e-30))
        agreement = player.pooled(slope * self.slope)
        growth = jnp.where(agreement > 0, 1.4, jnp.where(agreement < 0, 0.5, 1.0))
        stride = jnp.minimum(self.stride * growth, 1)
        step = stride * slope / (jnp.sqrt(player.pooled(slope**2)) + _TINY)
        return Descent(player.moved(self.plan, step, slope), stride, slope)
