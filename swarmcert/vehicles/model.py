"""The interface of every vehicle model. docs/extending.md adds one.

A state is a row of `STATE`, and controls are a row of three numbers. A plan is a row of seven: controls, the
time of a switch, and the controls after it. Arguments broadcast against each other, all but that last axis.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cache
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.settings import Settings

Numbers: TypeAlias = Array | float

STATE = ("x", "y", "z", "heading", "vx", "vy", "vz")
POSE = STATE[:4]
FIRST, SWITCH, THEN = slice(0, 3), 3, slice(4, 7)
"""The parts of a plan."""
MOST_WINDOW = 200

MOTION = (
    *(
        "advance",
        "fly",
        "rates",
        "steady",
        "backup",
        "support",
        "progress",
        "rise",
        "doubt",
        "excess",
        "bend",
    ),
    *("nearest_possible", "within_limits", "control_limits", "climb_limits", "min_speed", "max_speed"),
)
"""The members that say how a model moves."""


class Drive(NamedTuple):
    """A built-in model as plain numbers, from which `motion` flies it in compiled code."""

    steers: bool
    """Its controls are a turn rate, a climb rate and a speed. Otherwise they are accelerations."""
    min_speed: float
    speed: float
    climb_rate: float
    turn_rate: float = 0.0
    acceleration: float = 0.0
    """For one that steers, 0 means that it takes up any speed at once."""
    climb_acceleration: float = 0.0
    heading_error: float = 0.0
    velocity_error: float = 0.0
    radius: float = 0.0
    jerk: float = 0.0
    """0 means that its acceleration may jump. `motion` flies plans, which leave this limit to their user."""

    @property
    def has_momentum(self) -> bool:
        return not self.steers or self.acceleration > 0

    def window(self, time_step: float) -> int:
        """Over how many steps any planned accelerations must be averaged, for the mean to keep to `jerk`."""
        reversal = 2 * math.hypot(self.acceleration, self.climb_acceleration) / (self.jerk or math.inf)
        if reversal > MOST_WINDOW * time_step:
            raise InputError(
                f"with a jerk of {self.jerk:g} it takes over {MOST_WINDOW} steps of {time_step:g} to reverse "
                "its thrust; give a longer time_step, or a lower acceleration"
            )
        return max(math.ceil(reversal / time_step), 1)


@cache
def _defined_by(model: type, name: str) -> type:
    return next((kind for kind in model.__mro__ if name in vars(kind)), object)


@cache
def changed_motion(model: type, base: type) -> str | None:
    """The first member of `MOTION` that `model` has from somewhere other than `base`, if there is one."""
    return next((name for name in MOTION if not issubclass(base, _defined_by(model, name))), None)


class Doubt(NamedTuple):
    """How far a true path may lie from the one computed from the measured state."""

    across: Any
    upward: Any
    twist: Any = 0.0
    """A further horizontal distance, as a share of the path's distance from its start."""


def plans_of(first: ArrayLike, switch: ArrayLike, then: ArrayLike) -> Array:
    """Plans, from controls (..., 3), switch times (...) and controls (..., 3) that broadcast."""
    first, switch, then = np.broadcast_arrays(first, np.asarray(switch, float)[..., None], then)
    return np.concatenate([first, switch[..., :1], then], axis=-1) + 0.0


def travel(velocity: Any, acceleration: float, limit: float, time: Any) -> Array:
    """∫₀ᵗ min(velocity + acceleration · s, limit) ds. An unknown velocity counts as the limit."""
    lacking = np.fmax(limit - velocity, 0.0)
    speeding = np.minimum(time, lacking / acceleration) if acceleration else time
    return limit * time - speeding * (
        lacking - (acceleration * speeding / 2 if acceleration < math.inf else 0)
    )


class VehicleModel(Settings):
    """Limits on motion, and the closed forms that follow from them. Any model can chase any other."""

    control_names: ClassVar[tuple[str, str, str]]
    vertical: ClassVar[int]
    """The place of the control that moves it up and down, and does nothing else."""
    steers: ClassVar[bool] = False
    """Whether its controls are a turn rate, a climb rate and a speed."""
    steers_by_pose: ClassVar[bool] = False
    """Whether its motion ignores its present velocity, so that a row of x, y, z, heading is enough."""
    _as_a_point: ClassVar[dict[str, Any]] = {}

    delay: float = Field(default=0.0, ge=0)
    """How long an evader holds its controls before a new plan begins. A pursuer's is never counted on."""
    position_error: float = Field(default=0.0, ge=0)
    """The most by which a measured position is wrong, horizontally and vertically."""

    @property
    @abstractmethod
    def max_speed(self) -> float:
        """Horizontally."""

    @property
    @abstractmethod
    def bend(self) -> float:
        """A bound on the horizontal acceleration within either leg of a plan.

        At the switch, the velocity may jump.
        """

    @property
    @abstractmethod
    def control_limits(self) -> Array:
        """The lowest and the highest of each control: (2, 3)."""

    @abstractmethod
    def advance(self, states: Array, controls: Array, time: Numbers) -> Array:
        """The exact states after holding `controls` for `time`."""

    @abstractmethod
    def steady(self, states: Array) -> Array:
        """The controls that hold its velocity, so that it moves along a straight line."""

    @abstractmethod
    def rates(self, state: Any, controls: Any, xp: ModuleType = np) -> tuple[Any, ...]:
        """The same motion as the rate of each entry of one state, in the array library `xp`."""

    @abstractmethod
    def plans(self, states: Array, duration: float, thorough: bool = False) -> Array:
        """Level plans worth trying, the likeliest first: (1, m, 7) for all states, or (n, m, 7).

        `thorough` asks for many others, which are tried only where these fail.
        """

    @abstractmethod
    def support(self, states: Array, time: Numbers, direction: Numbers) -> Array:
        """A bound, convex in `time`, on how far it can move along the angle `direction` from the x axis.

        It covers the errors of the heading and the velocity, and entries of them that are NaN.
        """

    @abstractmethod
    def backup(self, states: Array) -> Array:
        """A plan that keeps it in a bounded place for ever."""

    @property
    def _drive(self) -> Drive | None:
        return None

    @property
    def kind(self) -> type[VehicleModel]:
        """The built-in model that moves just as this one does, or else its own class."""
        built_in = _defined_by(type(self), "_drive")
        return type(self) if built_in is VehicleModel or changed_motion(type(self), built_in) else built_in

    @property
    def drive(self) -> Drive | None:
        """None for a model of your own, and for a subclass that changes the motion of a built-in one."""
        return self._drive if "_drive" in vars(self.kind) else None

    def drive_for(self, job: str) -> Drive:
        """`drive`, for a `job` that cannot do without it and so must refuse any other model."""
        if (drive := self.drive) is None:
            raise InputError(
                f"{type(self).__name__} has a motion of its own, which {job} cannot take; "
                "give a Vehicle, a Unicycle or a PointMass"
            )
        return drive

    def check_rates_match(self, used: str) -> None:
        """`advance` and `rates` are one motion. Refuse to use one if a subclass changed only the other."""
        other = "advance" if used == "rates" else "rates"
        used_is_built_in, other_is_built_in = (
            "_drive" in vars(_defined_by(type(self), name)) for name in (used, other)
        )
        if used_is_built_in and not other_is_built_in:
            raise InputError(
                f"{type(self).__name__} overrides {other} but not {used}; give the motion in both"
            )

    @property
    def has_heading(self) -> bool:
        """Whether it matters which way it faces when it is at rest."""
        return self.steers or self.steers_by_pose

    @property
    def climb_is_given(self) -> bool:
        return True

    @property
    def climb_limits(self) -> tuple[float, float]:
        """The greatest vertical speed and acceleration.

        An infinite one means that a control sets the speed.
        """
        return float(self.control_limits[1, self.vertical]), math.inf

    @property
    def agility(self) -> float:
        """How fast its course changes at top speed, in radians per unit of time. It sets time steps."""
        return self.bend / self.max_speed if self.max_speed else 0.0

    @property
    def ideal(self) -> Self:
        """The same limits, for a point with no delay, no errors and no limit on its jerk."""
        flaws = [name for name in type(self).model_fields if name == "delay" or name.endswith("_error")]
        return self.model_copy(update=dict.fromkeys(flaws, 0.0) | self._as_a_point)

    @property
    def body(self) -> float:
        """The radius of a ball that holds it."""
        return drive.radius if (drive := self._drive) else 0.0

    @property
    def extent(self) -> float:
        """How far any part of it may be from its measured position, horizontally and vertically."""
        return self.position_error + self.body

    def within_limits(self, controls: Array) -> Array:
        return np.clip(controls, *self.control_limits)

    def doubt(self, states: Array, holding: Array | None, held: float, time: Array) -> Doubt:
        """For a path that holds `holding`, or else its velocity, until `held`, and then flies any plan.

        Each distance is linear in `time`, except that it may grow more slowly after `held`.
        """
        return Doubt(self.extent, self.extent)

    def nearest_possible(self, states: Array) -> Array:
        """Measured states as its motion starts from them."""
        return states

    def excess(self, states: Array) -> tuple[Array, Array]:
        """How far beyond its limits, errors aside, its horizontal and its vertical speed are."""
        speed = np.hypot(states[..., 4], states[..., 5])
        return speed - self.max_speed, np.abs(states[..., 6]) - self.climb_limits[0]

    def rise(self, states: Array, time: Numbers, side: Numbers) -> Array:
        """`support` for the vertical: upward where `side` is 1, and downward where it is -1."""
        rate, acceleration = self.climb_limits
        return travel(side * states[..., 6], acceleration, rate, time)

    def fly(self, states: Array, plans: Array, time: Numbers) -> Array:
        """The exact states at `time` into the plans."""
        first, switch = plans[..., FIRST], plans[..., SWITCH]
        flown, early = self.advance(states, first, time), np.asarray(time <= switch)
        if early.all():
            return flown
        later = self.advance(
            self.advance(states, first, switch), plans[..., THEN], np.maximum(time - switch, 0)
        )
        return np.where(early[..., None], flown, later)
