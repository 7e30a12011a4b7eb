"""`Vehicle`: a Dubins car that may change its speed and climb."""

from __future__ import annotations

import math
from numbers import Real
from types import ModuleType
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from swarmcert.core.arrays import Array
from swarmcert.core.geometry import wrap
from swarmcert.vehicles.model import Doubt, Drive, Numbers, VehicleModel, plans_of

_SWITCHES = np.array([4, 8, 2, 6, 1, 3, 5, 7, 10]) / 12


class Controls(NamedTuple):
    """What steers vehicles, one entry each. A positive turn rate is to the left."""

    turn_rate: Array
    climb_rate: Array
    speed: Array


def _speed_or_range(given: Any) -> float | tuple[float, float]:
    ends = list(given) if isinstance(given, list | tuple | np.ndarray) else [given, given]
    if len(ends) != 2 or not all(isinstance(end, Real) and not isinstance(end, bool) for end in ends):
        raise ValueError(f"is {given!r}; give a number, or a pair [lowest, highest]")
    lowest, highest = map(float, ends)
    if not 0 <= lowest <= highest < math.inf:
        raise ValueError(f"is {given!r}; give finite speeds of 0 or more, the lowest first")
    return lowest if lowest == highest else (lowest, highest)


Speed = Annotated[float | tuple[float, float], BeforeValidator(_speed_or_range)]


class Vehicle(VehicleModel):
    """Limits on motion. `speed` is horizontal: one number, or (lowest, highest)."""

    control_names = ("turn_rate", "climb_rate", "speed")
    vertical = 1
    steers = steers_by_pose = True
    _as_a_point: ClassVar = {"radius": 0.0}

    speed: Speed
    turn_rate: float = Field(ge=0)
    climb_rate: float | None = Field(default=None, ge=0)
    heading_error: float = Field(default=0.0, ge=0, le=math.pi)
    """The most by which a measured heading is wrong, in radians."""
    radius: float = Field(default=0.0, ge=0)
    """Of a ball that holds its body. It adds to separations, clearances and capture sizes."""

    @property
    def min_speed(self) -> float:
        return self.speed[0] if isinstance(self.speed, tuple) else self.speed

    @property
    def max_speed(self) -> float:
        return self.speed[1] if isinstance(self.speed, tuple) else self.speed

    @property
    def _drive(self) -> Drive:
        speeds = self.min_speed, self.max_speed, self.climb_rate or 0.0
        return Drive(True, *speeds, self.turn_rate, heading_error=self.heading_error, radius=self.radius)

    @property
    def climb_is_given(self) -> bool:
        return self.climb_rate is not None

    @property
    def bend(self) -> float:
        return self.max_speed * self.turn_rate

    @property
    def agility(self) -> float:
        return self.turn_rate

    @property
    def control_limits(self) -> Array:
        turn, climb = self.turn_rate, self.climb_rate or 0.0
        return np.array([(-turn, -climb, self.min_speed), (turn, climb, self.max_speed)])

    def advance(self, states: Array, controls: Array, time: Numbers) -> Array:
        from swarmcert.vehicles.motion import advanced  # Numba is slow to import.

        return advanced(self._drive, states, controls, time)

    @staticmethod
    def rates(state: Any, controls: Any, xp: ModuleType = np) -> tuple[Any, ...]:
        turn_rate, climb_rate, speed = controls
        return speed * xp.cos(state[3]), speed * xp.sin(state[3]), climb_rate, turn_rate, 0.0, 0.0, 0.0

    def plans(self, states: Array, duration: float, thorough: bool = False) -> Array:
        """Straight; a turn, then straight or a counter-turn; straight, then a turn. Each at three speeds.

        The thorough ones switch at more times, and may change their speed then.
        """
        rate, slowest, fastest = self.turn_rate, self.min_speed, self.max_speed
        about_face = min(duration, math.pi / rate) if rate else duration
        speeds = [(speed, speed) for speed in (fastest, slowest, (slowest + fastest) / 2)]
        if thorough:
            switches = np.append(np.arange(1, 24) / 24 * about_face, np.arange(1, 8) / 8 * duration).tolist()
            turns = [(a, switch, b) for switch in switches for a in (rate, 0.0) for b in (rate, 0.0, -rate)]
            speeds = [(slowest, fastest), (fastest, slowest), (fastest, fastest)]
        else:
            turns = [(0.0, duration, 0.0), (rate, about_face, 0.0)]
            turns += [(rate, share * about_face, then) for then in (0.0, -rate) for share in _SWITCHES]
            turns += [(0.0, share * duration, rate) for share in _SWITCHES] + [(rate, duration, rate)]
        plans = (
            (side * first, 0.0, speed, duration if steady else switch, side * then, 0.0, then_speed)
            for speed, then_speed in speeds
            for first, switch, then in turns
            for side in (1, -1)
            for steady in [(first, speed) == (then, then_speed)]
        )
        return np.array([list(dict.fromkeys(plans))]) + 0.0

    def support(self, states: Array, time: Numbers, direction: Numbers) -> Array:
        # An unknown heading leaves no angle to turn through.
        return self.progress(time, np.fmax(np.abs(wrap(direction - states[..., 3])) - self.heading_error, 0))

    def progress(self, time: Numbers, direction: Numbers) -> Array:
        """h(t, φ), the furthest that it gets by time t along a direction φ from its heading.

        h = ∫₀ᵗ max(v_max cos a, v_min cos a) ds with a = max(0, |φ| - w s): it turns toward φ, slowly
        while it faces away.
        """
        time, angle = np.asarray(time, float), np.abs(wrap(np.asarray(direction, float)))
        rate = self.turn_rate

        def turning(start: ArrayLike, end: Array) -> Array:
            # The integral of cos a, in a form that stays exact as the turn rate goes to zero.
            span = end - start
            return span * np.sinc(rate * span / (2 * np.pi)) * np.cos(angle - rate * (end - span / 2))

        abeam, aligned = (self._turning_time(angle - left, time) for left in (np.pi / 2, 0.0))
        return self.min_speed * turning(0.0, abeam) + self.max_speed * (
            turning(abeam, aligned) + time - aligned
        )

    def _turning_time(self, angle: Array, at_most: Numbers) -> Array:
        angle = np.maximum(angle, 0)
        return np.minimum(
            at_most, angle / self.turn_rate if self.turn_rate else np.where(angle > 0, np.inf, 0)
        )

    def backup(self, states: Array) -> Array:
        """It stops if it can, and otherwise circles to the left as tightly as it can."""
        turn = self.turn_rate if self.min_speed else 0.0
        controls = np.broadcast_to((turn, 0.0, self.min_speed), (*states.shape[:-1], 3))
        return plans_of(controls, 0.0, controls)

    def steady(self, states: Array) -> Array:
        """An unknown speed is taken as the middle one, and an unknown climb as level; `doubt` covers both."""
        speed, controls = (
            np.sqrt(states[..., 4] ** 2 + states[..., 5] ** 2),
            np.zeros((*states.shape[:-1], 3)),
        )
        speed = np.where(np.isnan(speed), (self.min_speed + self.max_speed) / 2, speed)
        controls[..., 1] = np.where(np.isnan(states[..., 6]), 0.0, states[..., 6])
        controls[..., 2] = speed.clip(self.min_speed, self.max_speed)
        return controls

    def excess(self, states: Array) -> tuple[Array, Array]:
        """Too slow is as bad as too fast: the proofs count on it not to linger."""
        across, upward = super().excess(states)
        return np.maximum(across, self.min_speed - self.max_speed - across), upward

    def doubt(self, states: Array, holding: Array | None, held: float, time: Array) -> Doubt:
        across: Numbers = self.extent
        upward = across
        if holding is None and held:
            wrong = np.isnan(states[..., 4] + states[..., 5]) * (self.max_speed - self.min_speed) / 2
            across = across + wrong * np.minimum(time, held)
            upward = upward + np.isnan(states[..., 6]) * (self.climb_rate or 0.0) * np.minimum(time, held)
        # The true path is the computed one, turned about its start.
        twist, unknown = 2 * math.sin(self.heading_error / 2), np.isnan(states[..., 3])
        return Doubt(across, upward, np.where(unknown, 2.0, twist) if unknown.any() else twist)
