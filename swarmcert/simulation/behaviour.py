"""How the animals of a flock steer."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from pydantic import Field, model_validator

from swarmcert.simulation.workable import OfWorkableSize

MOST_NEIGHBOURS = 64


class Behaviour(OfWorkableSize):
    """How the birds of a flock steer. docs/simulation.md gives the rule that each option enters."""

    neighbours: int = Field(default=7, ge=1, le=MOST_NEIGHBOURS)
    neighbour_distance: float | None = Field(default=None, gt=0)
    blind_angle: float = Field(default=0.8, ge=0, le=2 * math.pi)
    reaction_time: float = Field(default=0.05, gt=0)
    spacing: float = Field(default=1.5, gt=0)
    alignment: float = Field(default=560.0, ge=0)
    inertia: float = Field(default=0.7, gt=0)
    separation: float = Field(default=1.2, ge=0)
    cohesion: float = Field(default=0.38, ge=0)
    regrouping: float = Field(default=1.0, ge=0)
    levelling: float = Field(default=0.13, ge=0)
    sink: float = Field(default=0.5, ge=0)
    noise: float = Field(default=0.14, ge=0)
    noise_time: float = Field(default=20.0, gt=0)
    speed_variation: float = Field(default=0.05, ge=0, le=1)
    flee_distance: float = Field(default=11.0, ge=0)
    flee: float = Field(default=0.6, ge=0)
    alarm_spread: float = Field(default=0.9, ge=0, le=1)
    alarm_time: float = Field(default=0.7, gt=0)
    escape_turn: float = Field(default=0.5, ge=0)
    dive: float = Field(default=0.5, ge=0)
    scatter: float = Field(default=0.2, ge=0)
    zig: float = Field(default=0.65, ge=0, le=1)
    zig_time: float = Field(default=0.7, gt=0)
    burst: float = Field(default=0.48, ge=0)
    burst_onset: float = Field(default=2.7, ge=0)
    escape_rest: float = Field(default=0.9, gt=0)
    time_scale: float = Field(default=1.0, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _a_distance_replaces_the_count(cls, table: Any) -> Any:
        by_distance = isinstance(table, Mapping) and table.get("neighbour_distance") is not None
        return {"neighbours": MOST_NEIGHBOURS, **table} if by_distance else table
