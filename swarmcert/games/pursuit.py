"""The pursuit game: two vehicles, of any models, and a capture cylinder."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from swarmcert.core.arrays import LARGEST
from swarmcert.core.settings import Settings
from swarmcert.vehicles import VehicleModel
from swarmcert.vehicles.kinds import model_for

GAME_VERSION = 2
"""The format of game files."""


def motion_of(given: Any) -> Any:
    """A scenario's flock or pursuer may be given for the model that it flies."""
    own = getattr(given, "vehicle", None)
    return own if isinstance(own, VehicleModel) else given


def _chosen(given: Any) -> VehicleModel:
    if isinstance(model := motion_of(given), VehicleModel):
        return model
    return model_for(given if isinstance(given, Mapping) else ()).model_validate(given)


if TYPE_CHECKING:
    # Code written for one model reads that model's own fields from a game.
    Model = Any
else:
    # Any model, or a table of a built-in one's limits.
    Model = Annotated[
        VehicleModel,
        PlainValidator(_chosen),
        PlainSerializer(lambda model: {name: getattr(model, name) for name in model.kind.model_fields}),
    ]


class Game(Settings):
    """One pursuer against one evader, in any consistent units; angles are radians.

    The evader is captured within `capture_radius` horizontally and, if it is given, within
    `capture_height` above or below.
    """

    evader: Model
    pursuer: Model
    capture_radius: float = Field(gt=0)
    horizon: float = Field(gt=0)
    capture_height: float | None = Field(default=None, gt=0)
    gust: float = Field(default=0.0, ge=0)
    """The fastest that the air may carry either player, horizontally and vertically, each in its own way."""

    @model_validator(mode="after")
    def _height_needs_climb_rates(self) -> Self:
        if self.capture_height is not None:
            for role, vehicle in (("evader", self.evader), ("pursuer", self.pursuer)):
                # Assuming 0 for a pursuer that can dive would give a wrong SAFE.
                if not vehicle.climb_is_given:
                    raise ValueError(
                        f"capture_height needs the {role}'s climb_rate; give it (0 for level flight)"
                    )
        return self

    @model_validator(mode="after")
    def _sizes_are_workable(self) -> Self:
        sizes = {"capture_radius": self.capture_radius, "horizon": self.horizon}
        sizes |= {"capture_height": self.capture_height or 1.0, "the distance that can be closed": self.reach}
        for role, model in (("evader", self.evader), ("pursuer", self.pursuer)):
            limits = model.max_speed, model.bend, model.climb_limits[0], *model.control_limits.ravel()
            sizes[f"the sum of the {role}'s limits"] = 1 + sum(map(abs, limits))
        for name, size in sizes.items():
            if not 1 / LARGEST <= size <= LARGEST:
                raise ValueError(f"{name} is {size:g}; use units that bring it within {LARGEST:g} times of 1")
        return self

    def check_built_in(self, job: str) -> None:
        """Refuse a model of the user's own, for a `job` that would read it back as another."""
        for model in (self.evader, self.pursuer):
            model.drive_for(job)

    @property
    def ideal(self) -> Self:
        """The game with no delay, no errors and no gust."""
        return self.model_copy(
            update={"evader": self.evader.ideal, "pursuer": self.pursuer.ideal, "gust": 0.0}
        )

    @property
    def errorless(self) -> Self:
        """`ideal`, but with the evader's delay. Value functions are those of this one."""
        evader = self.evader.ideal.model_copy(update={"delay": min(self.evader.delay, self.horizon)})
        return self.ideal.model_copy(update={"evader": evader})

    def after(self, delay: float) -> Self:
        """The ideal game that is left for an evader `delay` ahead: the pursuer has that long to climb."""
        height = self.capture_height and self.capture_height + self.pursuer.climb_limits[0] * delay
        horizon = max(self.horizon - delay, 1e-6 * self.horizon)
        return self.ideal.model_copy(update={"horizon": horizon, "capture_height": height})

    @property
    def radii(self) -> float:
        """What the players' bodies add to the capture radius and height."""
        return self.evader.body + self.pursuer.body

    def _closing(self, speed: float) -> float:
        return (speed + 2 * self.gust) * self.horizon + self.evader.extent + self.pursuer.extent

    @property
    def reach(self) -> float:
        """The horizontal distance beyond which no motion of either player leads to capture in time."""
        return self.capture_radius + self._closing(self.evader.max_speed + self.pursuer.max_speed)

    @property
    def vertical_reach(self) -> float:
        """The same for the difference in altitude; infinite for an unbounded cylinder."""
        if self.capture_height is None:
            return math.inf
        return self.capture_height + self._closing(self.evader.climb_limits[0] + self.pursuer.climb_limits[0])
