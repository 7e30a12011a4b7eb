"""`picard` on the pursuit game, in units of the capture radius and the horizon.

With t the time to go, V_t = min(0, max min p·f), so the H of v_t + H = δ/2 Δv is its negative.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.games import Game
from swarmcert.games.shapes import Ball, Box
from swarmcert.games.systems import System
from swarmcert.solver.hj_gauss.estimate import picard
from swarmcert.solver.options import SolverSettings
from swarmcert.vehicles import Vehicle

_CAPTURE = Ball([0.0, 0.0], 1.0)
_OPTIONS: dict[str, Any] = {"iterations": 7, "tolerance": 1e-3, "warn": False}


def relative_velocity(state: jax.Array, evader: jax.Array, pursuer: jax.Array) -> jax.Array:
    """The rate of (x, y, θ), when each player's input is (speed, turn rate)."""
    x, y, theta = state
    own, other = (
        Vehicle.rates((0.0, 0.0, 0.0, heading), (turn_rate, 0.0, speed), jnp)
        for heading, (speed, turn_rate) in ((0.0, evader), (theta, pursuer))
    )
    # The evader's frame turns with it.
    return jnp.array([other[0] - own[0] + own[3] * y, other[1] - own[3] * x, other[3] - own[3]])


_UNIT_INPUTS = Box([-1.0, -1.0], [1.0, 1.0])


def _tube_hamiltonian(limits: jax.Array, state: jax.Array, costate: jax.Array) -> jax.Array:
    """`limits` is (player, middle or half-width, input): an argument, so all games share one compilation."""

    def dynamics(state: jax.Array, *inputs: jax.Array) -> jax.Array:
        return relative_velocity(state, *(limits[:, 0] + limits[:, 1] * jnp.stack(inputs)))

    system = System(dynamics, control=_UNIT_INPUTS, disturbance=_UNIT_INPUTS, minimiser="disturbance")
    return -jnp.minimum(0.0, system.hamiltonian(state, costate))


def _limits(vehicle: Vehicle, game: Game) -> Array:
    slowest, fastest = vehicle.min_speed / game.capture_radius, vehicle.max_speed / game.capture_radius
    return game.horizon * np.array(
        [[(fastest + slowest) / 2, 0], [(fastest - slowest) / 2, vehicle.turn_rate]]
    )


def default_viscosity(game: Game) -> float:
    """δ such that the draws' deviation is a seventh of the distance that the players can close.

    The estimate cannot fall further than its furthest draw, and more spread blurs the capture disc.
    For the unit Dubins game this is the paper's 0.08.
    """
    closing = max(game.reach - game.capture_radius, 1e-3 * game.capture_radius)
    return 0.02 * closing**2 / game.horizon


def picard_values(game: Game, relative: Array, horizons: ArrayLike, settings: SolverSettings) -> Array:
    """The estimate for (horizons, relative states), capped at g like any tube's value."""
    if settings.viscosity == 0:
        raise InputError("picard needs a viscosity above 0; give one, or leave it out for the default")
    radius = game.capture_radius
    viscosity = (settings.viscosity or default_viscosity(game)) * game.horizon / radius**2
    states = np.asarray(relative, float) / [radius, radius, 1.0]
    limits = np.stack([_limits(game.evader, game), _limits(game.pursuer, game)])
    hamiltonian, draws = Partial(_tube_hamiltonian, limits), (settings.samples, settings.seed)
    shares = np.atleast_1d(horizons) / game.horizon
    values = [
        picard(hamiltonian, _CAPTURE, states, one, viscosity, *draws, **_OPTIONS).value for one in shares
    ]
    return radius * np.minimum(values, np.hypot(states[:, 0], states[:, 1]) - 1)
