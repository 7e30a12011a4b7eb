"""The controls that the solver tries: stratified samples, always with the extremes and zero."""

from __future__ import annotations

import numpy as np

from swarmcert.arrays import Array
from swarmcert.games import Vehicle

# Too few samples make the evader timid, which is safe, and the pursuer clumsy, which is not.
EVADER_TURNS = 3
PURSUER_TURNS = 7


def stratified(lowest: float, highest: float, count: int) -> Array:
    """`count` evenly spread controls, with both extremes, and zero if it lies between them."""
    if lowest == highest:
        return np.array([lowest])
    samples = np.linspace(lowest, highest, count)
    if lowest < 0 < highest:
        samples = np.append(samples[np.abs(samples) > 1e-9 * (highest - lowest)], 0.0)
    return np.sort(samples)


def sampled_controls(vehicle: Vehicle, turns: int) -> tuple[Array, Array]:
    """Speeds and turn rates, pair by pair."""
    speed, turn_rate = np.meshgrid(
        stratified(vehicle.min_speed, vehicle.max_speed, 3),
        stratified(-vehicle.turn_rate, vehicle.turn_rate, turns),
    )
    return speed.ravel(), turn_rate.ravel()
