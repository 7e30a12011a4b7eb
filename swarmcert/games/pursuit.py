"""The pursuit game: two vehicles with bounded speed, turn and climb, and a capture cylinder."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from swarmcert.arrays import Array
from swarmcert.settings import Settings


class Controls(NamedTuple):
    """What steers vehicles, one entry each. A positive turn rate is to the left."""

    turn_rate: Array
    climb_rate: Array
    speed: Array


class Vehicle(Settings):
    """Limits on motion. `speed` is horizontal: one number, or (lowest, highest)."""

    speed: float | tuple[float, float]
    turn_rate: float = Field(ge=0)
    climb_rate: float | None = Field(default=None, ge=0)

    @field_validator("speed", mode="before")
    @classmethod
    def _speed_or_range(cls, given: Any) -> float | tuple[float, float]:
        ends = list(given) if isinstance(given, list | tuple | np.ndarray) else [given, given]
        if len(ends) != 2 or not all(isinstance(end, Real) and not isinstance(end, bool) for end in ends):
            raise ValueError(f"is {given!r}; give a number, or a pair [lowest, highest]")
        lowest, highest = map(float, ends)
        if not 0 <= lowest <= highest < math.inf:
            raise ValueError(f"is {given!r}; give finite speeds of 0 or more, the lowest first")
        return lowest if lowest == highest else (lowest, highest)

    @property
    def min_speed(self) -> float:
        return self.speed[0] if isinstance(self.speed, tuple) else self.speed

    @property
    def max_speed(self) -> float:
        return self.speed[1] if isinstance(self.speed, tuple) else self.speed


class Game(Settings):
    """One pursuer against one evader, in any consistent units; angles are radians.

    The evader is captured within `capture_radius` horizontally and, if it is given, within
    `capture_height` above or below.
    """

    evader: Vehicle
    pursuer: Vehicle
    capture_radius: float = Field(gt=0)
    horizon: float = Field(gt=0)
    capture_height: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _height_needs_climb_rates(self) -> Self:
        if self.capture_height is not None:
            for role, vehicle in (("evader", self.evader), ("pursuer", self.pursuer)):
                # Assuming 0 for a pursuer that can dive would give a wrong SAFE.
                if vehicle.climb_rate is None:
                    raise ValueError(
                        f"capture_height needs the {role}'s climb_rate; give it (0 for level flight)"
                    )
        return self

    @property
    def reach(self) -> float:
        """The horizontal distance beyond which no motion of either player leads to capture in time."""
        return self.capture_radius + (self.evader.max_speed + self.pursuer.max_speed) * self.horizon

    @property
    def vertical_reach(self) -> float:
        """The same for the difference in altitude; infinite for an unbounded cylinder."""
        if self.capture_height is None:
            return math.inf
        closing = (self.evader.climb_rate or 0.0) + (self.pursuer.climb_rate or 0.0)
        return self.capture_height + closing * self.horizon
