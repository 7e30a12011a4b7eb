"""Collisions that no plan can avoid: at some time, all that an agent can reach lies inside one obstacle."""

from __future__ import annotations

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.proofs.obstacles import CYLINDER, ObstacleField, engulfed
from swarmcert.vehicles import VehicleModel

_TIMES = 49
_SIDES = np.arange(4) * np.pi / 2


def unavoidable(
    evader: VehicleModel, agents: Array, field: ObstacleField, horizon: float, gust: float
) -> Array:
    """At most 0 for each agent that hits an obstacle, from every true state and in any allowed wind."""
    if not field.count:
        return np.full(len(agents), np.inf)
    states, times = agents[:, None, None], np.linspace(0, horizon, _TIMES)[:, None]
    heading = np.nan_to_num(states[..., 3])
    ahead, left, behind, right = np.moveaxis(evader.support(states, times, heading + _SIDES), -1, 0)
    up, down = np.moveaxis(evader.rise(states, times, np.array([1, -1])), -1, 0)
    middle = np.exp(1j * heading[..., 0]) * (ahead - behind + 1j * (left - right)) / 2
    doubt, bodies = evader.position_error + gust * times[:, 0], np.empty(middle.shape, CYLINDER)
    bodies["x"], bodies["y"] = agents[:, 0:1] + middle.real, agents[:, 1:2] + middle.imag
    bodies["z"] = agents[:, 2:3] + (up - down) / 2
    bodies["across"] = np.hypot(ahead + behind, left + right) / 2 + doubt + field.rounding
    bodies["upward"] = (up + down) / 2 + doubt
    return engulfed(field, bodies.ravel()).reshape(bodies.shape).min(axis=1)
