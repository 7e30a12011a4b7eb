"""`Unicycle`: a ground robot, a car or a fixed wing, which needs time to change its speed."""

from __future__ import annotations

import math
from types import ModuleType
from typing import Any

import numpy as np
from pydantic import Field

from swarmcert.core.arrays import Array
from swarmcert.core.geometry import wrap
from swarmcert.vehicles.dubins import Vehicle
from swarmcert.vehicles.model import Drive, Numbers

# A solver needs a slope, so in `rates` the acceleration fades over this share of the range of speeds.
_EASING = 0.05


class Unicycle(Vehicle):
    """A `Vehicle` whose speed moves toward the one that it asks for at `acceleration`, and then stays there.

    It moves forward along its heading, and its state must give its speed.
    """

    steers_by_pose = False

    acceleration: float = Field(gt=0)
    """How fast it speeds up, and how fast it brakes."""

    @property
    def _drive(self) -> Drive:
        return super()._drive._replace(acceleration=self.acceleration)

    @property
    def bend(self) -> float:
        return math.hypot(self.acceleration, self.max_speed * self.turn_rate)

    def rates(self, state: Any, controls: Any, xp: ModuleType = np) -> tuple[Any, ...]:  # type: ignore[override]
        (turn_rate, climb_rate, asked), cos, sin = controls, xp.cos(state[3]), xp.sin(state[3])
        speed, easing = state[4] * cos + state[5] * sin, _EASING * (self.max_speed - self.min_speed) or 1.0
        ahead, left = self.acceleration * xp.clip((asked - speed) / easing, -1, 1), speed * turn_rate
        moving = speed * cos, speed * sin, climb_rate, turn_rate
        return *moving, ahead * cos - left * sin, ahead * sin + left * cos, 0.0

    def support(self, states: Array, time: Numbers, direction: Numbers) -> Array:
        """It turns toward `direction`: braking while it faces away, and then as fast as it could be by then.

        No one path is both that slow and that fast, so this is more than it can reach.
        """
        # An unknown heading leaves no angle to turn through.
        angle = np.fmax(np.abs(wrap(direction - states[..., 3])) - self.heading_error, 0)
        speed = np.hypot(states[..., 4], states[..., 5]).clip(self.min_speed, self.max_speed)
        abeam, aligned = (self._turning_time(angle - left, time) for left in (np.pi / 2, 0.0))

        def gain(start: Numbers, end: Numbers, turn_rate: float, present: Array, asked: float) -> Array:
            present, heading = np.broadcast_arrays(present, self.turn_rate * start - angle)
            rows = np.zeros((*heading.shape, 7))
            rows[..., 3], rows[..., 4] = heading, present
            return Vehicle.advance(self, rows, np.array([turn_rate, 0.0, asked]), end - start)[..., 0]

        def quickest(by: Array) -> Array:
            return np.fmin(speed + self.acceleration * by, self.max_speed)

        return (
            gain(0.0, abeam, self.turn_rate, np.fmax(speed, self.min_speed), self.min_speed)
            + gain(abeam, aligned, self.turn_rate, quickest(abeam), self.max_speed)
            + gain(aligned, time, 0.0, quickest(aligned), self.max_speed)
        )

    def excess(self, states: Array) -> tuple[Array, Array]:
        """It cannot reverse, so any speed backward is beyond its limits."""
        across, upward = super().excess(states)
        return np.fmax(
            across, -states[..., 4] * np.cos(states[..., 3]) - states[..., 5] * np.sin(states[..., 3])
        ), upward
