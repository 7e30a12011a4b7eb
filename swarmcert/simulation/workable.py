"""The sizes of number that a simulation can work with."""

from __future__ import annotations

from typing import Self, TypeAlias

import numpy as np
from pydantic import model_validator

from swarmcert.core.settings import Settings

Point: TypeAlias = tuple[float, float, float]

LARGEST = 1e18
_TABLES = ("flocks", "pursuers", "obstacles", "formations")
_PLACES = ("heading", "position", "poses", "roost", "goals", "centre", "points", "spin", "floor", "outages")


class OfWorkableSize(Settings):
    """Refuses numbers whose squares and products would overflow into NaN positions."""

    @model_validator(mode="after")
    def _sizes_are_workable(self) -> Self:
        for key, entry in self:
            if isinstance(entry, float | tuple) and key not in _TABLES:
                size = float(np.abs(entry).max(initial=0))
                is_scale = key not in _PLACES
                if size > LARGEST or (is_scale and 0 < size < 1 / LARGEST):
                    raise ValueError(f"{key} has the size {size:g}; use units that bring it nearer to 1")
        return self
