"""Velocities and headings from positions alone.

A parabola is fitted around each fix, never across a gap or a jump, over as few fixes as the noise allows.
Positions stay as recorded. A heading is left unknown unless the motion stands clear of the noise: an animal
at rest can face any way, and a guess could make a wrong SAFE.
"""

from __future__ import annotations

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.wording import counted, option
from swarmcert.tracks.motion import kernels
from swarmcert.tracks.motion.clock import Clock
from swarmcert.tracks.motion.fixes import Fixes
from swarmcert.tracks.motion.kernels import Motion
from swarmcert.tracks.motion.typical import Typical, middle
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.table import BLOCK_ROWS

_HEADING_NOISE = 0.05
"""Radians; what smoothing aims for."""
_LONGEST_WINDOW = 1.0
"""Seconds; a longer one would smooth away the turns that verdicts depend on."""
_COARSE_STEP, _WALK = 5.0, 3.0
"""Seconds, and metres a second."""
_MAP_GRID = 1e5
"""Coordinates this large are metres on a map."""
_LARGEST_SLIP = 20.0
"""Degrees between a heading and the direction of travel."""


def _half_widths(typical: Typical, noise: Array, intervals: Array, smoothing: float | None) -> Array:
    if smoothing is not None:
        return np.clip(np.round(smoothing / 2 / intervals), 1, 1e9).astype(np.int64)
    # Noise alone makes a median step of 1.665 standard deviations.
    step = np.sqrt(np.fmax((typical.speed * intervals) ** 2 - (1.665 * noise) ** 2, (noise / 4) ** 2))
    ratio = np.divide(noise, _HEADING_NOISE * step, out=np.zeros(len(noise)), where=step > 0)
    # A slope over m fixes each way has the variance 3 / (m (m + 1) (2m + 1)), about 1.5 / (m + 1/2)³.
    needed = np.ceil(np.cbrt(1.5 * ratio**2) - 0.5)
    return np.maximum(np.minimum(needed, _LONGEST_WINDOW / 2 / intervals + 1e-6), 1).astype(np.int64)


def _too_fast(fixes: Fixes, typical: Typical, clock: Clock) -> float:
    """The speed above which a step may be the tracker's mistake."""
    usual = kernels.JUMP_RATIO * middle(typical.speed, np.inf)
    if clock.step < _COARSE_STEP:
        return usual
    # Between fixes so far apart, an animal that mostly rests can get up, walk and lie down again.
    in_metres = fixes.unit == "m" or (fixes.unit is None and np.abs(fixes.position[0]).max() > _MAP_GRID)
    return max(usual, kernels.JUMP_RATIO * middle(typical.top_speed, 0.0), _WALK * in_metres)


def heading_doubts(fixes: Fixes, motion: Motion) -> list[str]:
    """A warning if the file's headings are not where the animals go, as with the wrong unit."""
    if fixes.heading is None:
        return []
    some = slice(None, None, len(fixes.time) // BLOCK_ROWS + 1)
    travel = motion.velocity[some, 0] + 1j * motion.velocity[some, 1]
    brisk = np.abs(travel) >= middle(np.abs(travel[travel != 0]), np.inf)
    angle = middle(np.abs(np.angle(travel * np.exp(-1j * motion.heading[some]), deg=True))[brisk], 0.0)
    if angle < _LARGEST_SLIP:
        return []
    return [
        f"The file's headings are a median of {angle:.0f} degrees off the direction of travel, but verdicts "
        f"assume that animals go where they head; check {option('heading_unit')}, or leave the column out"
    ]


def derive_motion(
    fixes: Fixes, typical: Typical, clock: Clock, options: TrackOptions
) -> tuple[Motion, Array, list[str]]:
    """The motion at every fix, each animal's error of velocity per unit of noise, and what was done.

    Stray fixes are blanked in `fixes`.
    """
    time, position, starts, count = fixes.time, fixes.position, fixes.starts, len(fixes.time)
    links, velocity = np.full(count, kernels.GAP, np.int8), np.full(position.shape, np.nan, np.float32)
    heading, turn_rate = np.full(count, np.nan, np.float32), np.empty(count, np.float32)
    motion = Motion(time, position, links, velocity, heading, turn_rate)
    too_fast = options.max_speed or _too_fast(fixes, typical, clock)
    kernels.link_fixes(motion, starts, clock.max_gaps, too_fast, not options.max_speed)
    strays = kernels.blank_strays(time, position, links)

    noise = np.where(np.isnan(typical.noise), middle(typical.noise, 0.0), typical.noise)
    half_widths = _half_widths(typical, noise, clock.intervals, options.smoothing)
    doubted = noise if options.min_speed is None else np.zeros(len(noise))
    kernels.fit_motion(motion, starts, half_widths, doubted, options.min_speed or 0.0)
    if fixes.heading is not None:
        heading[:] = np.where(np.isfinite(fixes.heading) & ~np.isnan(position[:, 0]), fixes.heading, np.nan)
    kernels.turn_rates(time, heading, links, turn_rate)

    notes = []
    if gaps := int((links == kernels.GAP).sum() - np.count_nonzero(np.diff(starts))):
        longest = middle(clock.max_gaps - clock.tolerance, 0.0)
        notes.append(
            f"Gaps of over {longest:.3g} s, left missing: {gaps:,} ({option('max_gap')} changes this)"
        )
    if jumps := int((links == kernels.JUMP).sum()):
        row = int(np.argmax(links == kernels.JUMP))
        who = fixes.ids[np.searchsorted(starts, row, "right") - 1]
        notes.append(
            f"Jumps, not bridged: {jumps:,}, the first by {who} at {time[row]:.10g} s; "
            f"{counted(strays, 'stray or frozen fix')} left out ({option('max_speed')} changes this)"
        )
    window = middle(2 * half_widths * clock.intervals, 0.0)
    source, why = "from the file", "left blank"
    if fixes.heading is None:
        source = f"fitted over {window:.3g} s ({option('smoothing')} changes this)"
        why = "where no motion stands clear of the noise"
    unknown = int(np.isnan(heading).sum()) - strays
    notes.append(f"Headings {source}" + f"; unknown at {unknown / count:.1%} of fixes, {why}" * bool(unknown))
    slope_error = np.sqrt(3 / (half_widths * (half_widths + 1.0) * (2 * half_widths + 1))) / clock.intervals
    return motion, slope_error, notes
