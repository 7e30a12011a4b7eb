"""The times of a recording's frames.

Animals that share a clock keep it, so nothing is interpolated and a missing fix stays missing. Unequal clocks
are resampled to even steps. Either way, each animal has a longest gap that may be bridged.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.tracks.motion.fixes import Fixes
from swarmcert.tracks.motion.typical import Typical, middle
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.table import BLOCK_ROWS
from swarmcert.tracks.sizes import check_frames

_SAME_INSTANT = 1e-3
"""As a share of the interval between fixes."""
_GAP_IF_SHARED, _GAP_IF_UNEQUAL = 1.5, 3.0
_SLOWEST_CLOCK = 10.0


class Clock(NamedTuple):
    times: Array
    step: float
    resampled: bool
    tolerance: float
    """A fix this near a frame is at that frame."""
    intervals: Array
    """Each animal's usual time between fixes."""
    max_gaps: Array


def _shared_times(fixes: Fixes, step: float) -> Array | None:
    """The distinct times of the fixes, unless some are too close together to be ticks of one clock.

    Rows without a position are ticks too, if they are on that clock and carry it on without a break.
    """
    time, size = fixes.time, 4 * BLOCK_ROWS
    found = [np.unique(time[start : start + size]) for start in range(0, len(time), size)]
    for blanks in (fixes.blank_times, ()):
        times = np.unique(np.concatenate([*found, blanks]))
        times = times[np.diff(times, prepend=-np.inf) > _SAME_INSTANT * step]
        stretch = np.cumsum(np.diff(times, prepend=times[0]) > _GAP_IF_SHARED * step)
        first, last = stretch[np.searchsorted(times, [time.min(), time.max()], "right") - 1]
        times = times[(first <= stretch) & (stretch <= last)]
        if (np.diff(times) > 0.6 * step).all():
            return times
    return None


def find_clock(fixes: Fixes, typical: Typical, options: TrackOptions) -> Clock:
    # Two or three fixes far apart do not make a slow clock: they are gaps in the others'.
    settled = np.diff(fixes.starts) > 4
    fallback = middle(typical.interval, middle(np.diff(np.unique(fixes.time[:1000])), 1.0))
    usual = middle(typical.interval[settled], fallback)
    intervals = np.fmin(typical.interval, np.where(settled, _SLOWEST_CLOCK * usual, usual))
    step = float(intervals[settled].min(initial=usual))
    ticks = _shared_times(fixes, step)
    if ticks is not None and len(ticks) > 1:
        step = min(step, middle(np.diff(ticks), step))
    factor = _GAP_IF_UNEQUAL if ticks is None else _GAP_IF_SHARED
    max_gaps = factor * intervals if options.max_gap is None else np.full(len(intervals), options.max_gap)
    tolerance = _SAME_INSTANT * step
    first, last = map(float, (fixes.time.min(), fixes.time.max()) if ticks is None else ticks[[0, -1]])

    if ticks is None or options.time_step:
        step = options.time_step or float(f"{usual:.3g}")
        tolerance = min(tolerance, _SAME_INSTANT * step)
        count = np.floor((last - first + tolerance) / step) + 1
        check_frames(count, len(fixes.ids), first, last, step)
        times = np.round(first + step * np.arange(count), 9)
        return Clock(times, step, True, tolerance, intervals, max_gaps + tolerance)

    spacing = np.diff(ticks)
    if (single := spacing < 1.5 * step).any():
        step = float(spacing[single].mean())  # Rounded times, like 0.033 and 0.034, average out.
    numbers = np.concatenate([[0], np.cumsum(np.maximum(np.round(spacing / step), 1))])
    check_frames(numbers[-1] + 1, len(fixes.ids), first, last, step)
    times = np.round(np.interp(np.arange(numbers[-1] + 1), numbers, ticks), 9)
    return Clock(times, float(f"{step:.9g}"), False, tolerance, intervals, max_gaps + tolerance)
