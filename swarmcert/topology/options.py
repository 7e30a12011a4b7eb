"""The `[topology]` table. Lengths and times default to scales of the data or of the game."""

from __future__ import annotations

from typing import Self

from pydantic import Field, model_validator

from swarmcert.core.settings import Settings


class TopologySettings(Settings):
    """How sets are drawn, and what counts as an event."""

    resolution: float = Field(default=2.0, ge=1, le=8)
    """Cells per smoothing length, and per half capture radius in the danger set."""
    smoothing: float | None = Field(default=None, ge=1e-18, le=1e18)
    """The width of each agent's Gaussian. By default it follows the spacing of the agents."""
    volume: bool = True
    """Whether to follow flocks in three dimensions too, if their agents differ in height."""
    volume_smoothing: float | None = Field(default=None, ge=1e-18, le=1e18)
    """The same as `smoothing`, for the set `volume`."""
    level: float = Field(default=0.25, gt=0, lt=1)
    """The edge of a flock, as a share of its typical density."""
    margin: float = Field(default=0.1, ge=0)
    """Parts and holes must last from `level + margin` down to `level - margin`."""
    hold: float | None = Field(default=None, ge=0)
    """How long a change must last to be an event. By default a quarter of the horizon; with no
    pursuer, the time in which the agents travel three spacings."""
    link_distance: float | None = Field(default=None, ge=1e-18, le=1e18)
    """Agents this near are in one group. It sets `groups`, departures and the default smoothings."""
    least_part: float = Field(default=0.05, gt=0, le=0.5)
    """The share of a flock that makes a part worth an event."""
    flash_growth: float = Field(default=0.25, gt=0)
    """The share by which a burst must widen a flock to be a flash expansion."""
    departure_gap: float = Field(default=12.0, gt=1)
    """The gap, in nearest-neighbour distances, at which an agent has left its flock."""
    departures: bool | None = None
    """Whether to log single agents that leave. By default, while at most 200 of a flock are present."""
    measure_every: int | None = Field(default=None, ge=1)
    """Frames between the slow flock measures. By default one per 1,000 agents, and at most 20."""

    @model_validator(mode="after")
    def _margin_below_level(self) -> Self:
        if self.margin >= self.level:
            raise ValueError(
                f"margin is {self.margin}, so empty space would count as flock; "
                f"give less than level ({self.level})"
            )
        return self
