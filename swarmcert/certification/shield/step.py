"""`Step`: what the shield answers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.certification.shield.tracking import trace
from swarmcert.core.arrays import Array, as_rows
from swarmcert.core.errors import InputError
from swarmcert.vehicles.motion import PIECE

MAX_PLACES = 100_000_000
"""Agents times the times of one backup, which is 2.4 GB."""


class _Backed:
    # No field of the dataclass, whose fields are all arrays with a row for each agent.
    __slots__ = ("_paths",)
    _paths: tuple[Array, Array, bytes, int, float]

    def backup(self, times: ArrayLike) -> Array:
        """Where each agent is to be if this command is the last that reaches it: (n, len(times), 3).

        `times` count from the call of `step`. The backups are clear of each other, wherever `guaranteed`.
        """
        models, ends, paths, pieces, time_step = self._paths
        given: Any = [[time] for time in times] if np.iterable(times) else [[times]]
        moments = as_rows(given, "times", ("time",))[:, 0].copy()
        if ((moments < 0) | (moments > 1e30)).any() or len(ends) * len(moments) > MAX_PLACES:
            raise InputError(
                f"times is {times!r:.80}; give times from the call, of 0 or more, and at most "
                f"{MAX_PLACES // max(len(ends), 1):,} of them"
            )
        places = np.full((len(ends), len(moments), 3), np.nan)
        trace(models, ends, np.frombuffer(paths, PIECE).reshape(-1, pieces), time_step, moments, places)
        return places


@dataclass(slots=True)
class Step(_Backed):
    """What each agent is to fly for one time step, which begins after its delay."""

    acceleration: Array
    """(n, 3), to hold over the step. A `Vehicle` flies `controls` instead, and this is its mean."""
    position: Array
    """(n, 3): the setpoint at the end of the step. NaN for an agent that has never been seen."""
    velocity: Array
    """(n, 3): the setpoint at the end of the step."""
    controls: Array
    """(n, 3): a `Vehicle`'s turn rate, climb rate and speed, or a `PointMass`'s acceleration."""
    heading: Array
    """A `Vehicle`'s at the end of the step. NaN for a `PointMass`."""
    guaranteed: Array
    """Clear of teammates and obstacles for all time."""
    changed: Array
    """Its controls are not those that it would have flown alone."""
    stuck: Array
    """It has been denied most of the progress that it wants, for a while. Give it another route."""
    has_escape: Array
    """No pursuer can capture it within the horizon, if it keeps to the path that the shield holds for it."""
    standing: Array
    """A `Standing`: why it is not guaranteed."""
