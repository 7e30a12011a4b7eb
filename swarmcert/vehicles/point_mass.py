"""`PointMass`: a multirotor, or an animal, that accelerates in any direction."""

from __future__ import annotations

from types import ModuleType
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from swarmcert.core.arrays import Array
from swarmcert.vehicles.model import Doubt, Drive, Numbers, VehicleModel, plans_of, travel

# Relative to the heading, coarse before fine.
_THRUSTS = np.array([8, -8, 16, 12, -12, 4, -4, 0, *(s * n for n in (10, 14, 6, 2) for s in (1, -1))]) / 16
_THRUSTS = np.pi * np.append(_THRUSTS, np.arange(-15, 16, 2) / 16)


def _horizontal(rows: Array, first: int) -> Array:
    return rows[..., first] + 1j * rows[..., first + 1]


def _level(thrust: Array) -> Array:
    return np.stack([thrust.real, thrust.imag, np.zeros(thrust.shape)], axis=-1)


def _share_within(size: Array, limit: float) -> Array:
    """What scales a vector of this size down to `limit`, if it is longer."""
    return np.divide(limit, size, where=~(size <= limit), out=np.ones(np.shape(size)))


class PointMass(VehicleModel):
    """Limits on motion. `speed` and `acceleration` are horizontal; with no climb limits it stays level.

    Its controls are accelerations along x, y and z. One that reaches a top speed stops there.
    """

    control_names = ("ax", "ay", "az")
    vertical = 2
    _as_a_point: ClassVar = {"radius": 0.0, "jerk": None}

    speed: float = Field(ge=0)
    acceleration: float = Field(ge=0)
    climb_rate: float | None = Field(default=None, ge=0)
    climb_acceleration: float | None = Field(default=None, ge=0)
    velocity_error: float = Field(default=0.0, ge=0)
    """The most by which a measured velocity is wrong, horizontally and vertically."""
    jerk: float | None = Field(default=None, gt=0)
    """The fastest that its acceleration can change, horizontally and vertically."""
    radius: float = Field(default=0.0, ge=0)
    """Of a ball that holds its body. It adds to separations, clearances and capture sizes."""

    @model_validator(mode="after")
    def _both_climb_limits(self) -> Self:
        if (self.climb_rate and self.climb_acceleration is None) or (
            self.climb_acceleration and self.climb_rate is None
        ):
            raise ValueError("give both climb_rate and climb_acceleration, or neither for level motion")
        return self

    @property
    def max_speed(self) -> float:
        return self.speed

    @property
    def min_speed(self) -> float:
        return 0.0

    @property
    def _drive(self) -> Drive:
        rate, lift = self.climb_limits
        drive = Drive(False, 0.0, self.speed, rate, 0.0, self.acceleration, lift, 0.0, self.velocity_error)
        return drive._replace(radius=self.radius, jerk=self.jerk or 0.0)

    @property
    def bend(self) -> float:
        return self.acceleration

    @property
    def climb_limits(self) -> tuple[float, float]:
        return self.climb_rate or 0.0, self.climb_acceleration or 0.0

    @property
    def control_limits(self) -> Array:
        return np.outer([-1.0, 1.0], [self.acceleration, self.acceleration, self.climb_limits[1]])

    def within_limits(self, controls: Array) -> Array:
        size = np.hypot(controls[..., :1], controls[..., 1:2])
        share = _share_within(size, self.acceleration)
        return super().within_limits(np.concatenate([share * controls[..., :2], controls[..., 2:]], axis=-1))

    def advance(self, states: Array, controls: Array, time: Numbers) -> Array:
        from swarmcert.vehicles.motion import advanced  # Numba is slow to import.

        return advanced(self._drive, states, controls, time)

    def steady(self, states: Array) -> Array:
        return np.zeros((*states.shape[:-1], 3))

    def rates(self, state: Any, controls: Any, xp: ModuleType = np) -> tuple[Any, ...]:
        """Controls are cut to the disc, and at a top speed they lose the part that would pass it."""
        vx, vy, vz, (ax, ay, az) = state[4], state[5], state[6], controls
        share = self.acceleration / xp.sqrt(xp.maximum(ax * ax + ay * ay, self.acceleration**2) + 1e-30)
        ax, ay, square = share * ax, share * ay, vx * vx + vy * vy
        outward = xp.where(square >= self.speed**2, xp.maximum(ax * vx + ay * vy, 0) / (square + 1e-30), 0)
        az = xp.where((abs(vz) >= self.climb_limits[0]) & (az * vz >= 0), 0, az)
        return vx, vy, vz, 0.0, ax - outward * vx, ay - outward * vy, az

    def plans(self, states: Array, duration: float, thorough: bool = False) -> Array:
        """Coast, stop, or thrust one way; the thorough ones then thrust another way."""
        heading = np.nan_to_num(states[:, 3:4])
        if not thorough:
            thrust = _level(self.acceleration * np.exp(1j * (heading + _THRUSTS)))
            coast, stop = np.zeros((len(states), 1, 7)), self.backup(states)[:, None]
            stop[..., 2] = stop[..., 6] = 0
            return np.concatenate([coast, plans_of(thrust, duration, thrust), stop], axis=1)
        # After twice this, a thrust has met the top speed.
        span = min(duration, self.speed / self.acceleration) if self.acceleration else duration
        turns = np.array([1, -1, 2, -2, 3, -3, 4]) * np.pi / 4
        first, turn, switch = (part.ravel() for part in np.meshgrid(_THRUSTS, turns, [0.25, 0.5, 0.75]))
        thrust = self.acceleration * np.exp(1j * (heading + first))
        return plans_of(_level(thrust), switch * span, _level(thrust * np.exp(1j * turn)))

    def support(self, states: Array, time: Numbers, direction: Numbers) -> Array:
        along = states[..., 4] * np.cos(direction) + states[..., 5] * np.sin(direction)
        return travel(along + self.velocity_error, self.acceleration, self.speed, time)

    def rise(self, states: Array, time: Numbers, side: Numbers) -> Array:
        rate, acceleration = self.climb_limits
        return travel(side * states[..., 6] + self.velocity_error, acceleration, rate, time)

    def backup(self, states: Array) -> Array:
        """It brakes along a straight line, and then stays at rest."""
        limits = np.array([self.acceleration, self.climb_limits[1]])
        speeds = np.stack([np.abs(_horizontal(states, 4)), np.abs(states[..., 6])], axis=-1)
        time = np.divide(speeds, limits, where=limits > 0, out=np.zeros(speeds.shape)).max(axis=-1)
        time = time[..., None]
        braking = np.divide(-states[..., 4:], time, where=time != 0, out=np.zeros(states[..., 4:].shape))
        return plans_of(self.within_limits(braking), time[..., 0], [0, 0, 0])

    def nearest_possible(self, states: Array) -> Array:
        """Cutting a measured velocity to the limits only brings it nearer to the true one."""
        states, climb = states.copy(), self.climb_limits[0]
        states[..., 4:6] *= _share_within(np.abs(_horizontal(states, 4)), self.speed)[..., None]
        states[..., 6] = np.clip(states[..., 6], -climb, climb) if climb else 0.0
        return states

    def excess(self, states: Array) -> tuple[Array, Array]:
        across, upward = super().excess(states)
        return across - self.velocity_error, upward - self.velocity_error

    def doubt(self, states: Array, holding: Array | None, held: float, time: Array) -> Doubt:
        across: Numbers = self.velocity_error
        upward = across if self.climb_limits[0] else 0.0
        if holding is not None and held:
            # A held thrust may slide along the top speed, where a planned one stops.
            unchecked = _horizontal(states, 4) + _horizontal(holding, 0) * held
            across = across + np.abs(unchecked - _horizontal(self.advance(states, holding, held), 4))
        if self.jerk:
            # Its present thrust may be the opposite of the plan's. Reversing it loses this much velocity.
            across = across + 2 * self.acceleration**2 / self.jerk
            upward = upward + 2 * self.climb_limits[1] ** 2 / self.jerk
        return Doubt(self.extent + across * time, self.extent + upward * time)
