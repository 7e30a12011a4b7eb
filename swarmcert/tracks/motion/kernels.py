"""The passes over every fix, compiled so that they need no temporary arrays."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.core.geometry import wrap

LINKED, GAP, JUMP, BLANKED = 0, 1, 2, 3
"""What lies between a fix and the next. An animal's last fix is followed by a GAP."""
JUMP_RATIO = 5.0
_NEIGHBOURS = 3
_LONGEST_STRAY = 3
_SIGNIFICANCE = 4.0


class Motion(NamedTuple):
    """One entry a fix. The derivatives are in single precision, far finer than measured positions allow."""

    time: Array
    position: Array
    links: Array
    velocity: Array
    heading: Array
    turn_rate: Array


@kernel
def _step_speed(time: Array, position: Array, fix: int) -> float:
    total = 0.0
    for axis in range(position.shape[1]):
        total += (position[fix + 1, axis] - position[fix, axis]) ** 2
    return float(math.sqrt(total) / (time[fix + 1] - time[fix]))


@kernel
def link_fixes(motion: Motion, starts: Array, max_gaps: Array, too_fast: float, in_context: bool) -> None:
    """Mark gaps and jumps. With `in_context`, a jump must also be far faster than most steps around it."""
    time, position, links = motion.time, motion.position, motion.links
    for animal in range(len(starts) - 1):
        first, last = starts[animal], starts[animal + 1] - 1
        for fix in range(first, last):
            if time[fix + 1] - time[fix] > max_gaps[animal]:
                continue
            links[fix] = LINKED
            speed = _step_speed(time, position, fix)
            if speed > too_fast:
                votes = 0
                for other in range(max(first, fix - _NEIGHBOURS), min(last, fix + _NEIGHBOURS + 1)):
                    if other != fix:
                        votes += 1 if speed > JUMP_RATIO * _step_speed(time, position, other) else -1
                if votes > 0 or not in_context:
                    links[fix] = JUMP


@kernel
def blank_strays(time: Array, position: Array, links: Array) -> int:
    """Blank the tracker's mistakes, which could put a pursuer out of reach when it is not.

    They are a few fixes between two jumps; a stretch beside a jump that never moves, as when -1 stands for no
    fix; and the repeats of a position before a jump, as when a tracker holds the last one that it saw.
    """
    first, strays = 0, 0
    for last in range(len(links)):
        if links[last] == LINKED:
            continue
        jumps = int(links[last] == JUMP) + int(first > 0 and links[first - 1] == JUMP)
        still_from = last
        while jumps and still_from > first and _step_speed(time, position, still_from - 1) == 0:
            still_from -= 1
        blank_from = last + 1
        if (jumps == 2 and last - first < _LONGEST_STRAY) or (jumps and still_from == first):
            blank_from = first
        elif links[last] == JUMP:
            blank_from = still_from + 1
        for fix in range(blank_from, last + 1):
            strays += 1
            for axis in range(position.shape[1]):
                position[fix, axis] = np.nan
        if first < blank_from <= last:
            links[blank_from - 1] = BLANKED
        first = last + 1
    return strays


@kernel
def _fit(time: Array, position: Array, fix: int, low: int, high: int, velocity: Array) -> float:
    """Fit a parabola to fixes `low` to `high`, and store its slope at `fix`.

    Returns the slope's standard error per unit of noise: infinite if it opposes the straight line's, as it
    does when a parabola overshoots a start or a stop.
    """
    stride = (high - low) // 64 + 1
    count, mean = 0, 0.0
    for row in range(low, high + 1, stride):
        count += 1
        mean += time[row] - time[fix]
    mean /= count
    second, third, fourth = 0.0, 0.0, 0.0
    for row in range(low, high + 1, stride):
        u = time[row] - time[fix] - mean
        second, third, fourth = second + u * u, third + u * u * u, fourth + u * u * u * u
    # u and u² - skew u - spread are orthogonal over the window, so their coefficients separate.
    skew, spread = third / second, second / count
    norm = fourth - skew * third - spread * second
    lever = (-2 * mean - skew) / norm if count > 2 and norm > 1e-9 * fourth else 0.0
    agreement = 0.0
    for axis in range(position.shape[1]):
        line, bend = 0.0, 0.0
        for row in range(low, high + 1, stride):
            u, shift = time[row] - time[fix] - mean, position[row, axis] - position[fix, axis]
            line, bend = line + u * shift, bend + (u * u - skew * u - spread) * shift
        slope = line / second + lever * bend
        velocity[fix, axis] = slope
        agreement += slope * line if axis < 2 else 0.0
    return math.sqrt(1 / second + lever * lever * norm) if agreement > 0 else math.inf


@kernel
def fit_motion(motion: Motion, starts: Array, half_widths: Array, noise: Array, min_speed: float) -> None:
    """Fill in each fix's velocity, and its heading where the motion stands clear of the noise."""
    time, position, links, velocity, heading, _ = motion
    for animal in range(len(starts) - 1):
        first, half = starts[animal], half_widths[animal]
        for last in range(starts[animal], starts[animal + 1]):
            if links[last] == LINKED:
                continue
            if last > first and not math.isnan(position[first, 0]):
                for fix in range(first, last + 1):
                    low = max(first, min(fix - half, last - 2 * half))
                    error = _fit(time, position, fix, low, min(last, low + 2 * half), velocity)
                    east, north = velocity[fix, 0], velocity[fix, 1]
                    floor = max(min_speed, _SIGNIFICANCE * noise[animal] * error)
                    if error < math.inf and math.hypot(east, north) > floor:
                        heading[fix] = math.atan2(north, east)
            first = last + 1


@kernel
def turn_rates(time: Array, heading: Array, links: Array, turn_rate: Array) -> None:
    for fix in range(len(time)):
        turned, elapsed = 0.0, 0.0
        for step in range(max(fix - 1, 0), fix + 1):
            if links[step] == LINKED and not math.isnan(heading[step + 1] - heading[step]):
                turned += wrap(float(heading[step + 1]) - heading[step])
                elapsed += time[step + 1] - time[step]
        turn_rate[fix] = turned / elapsed if elapsed > 0 else np.nan


@kernel
def sample(
    motion: Motion, times: Array, tolerance: float, cursors: Array, ends: Array, states: Array
) -> None:
    """Fill `states` (times, animals, 8) with position, velocity, heading and turn rate; cursors move on."""
    time, position, links, velocity, heading, turn_rate = motion
    for frame, animal in np.ndindex(len(times), len(cursors)):
        now, state, fix = times[frame], states[frame], cursors[animal]
        while fix + 1 < ends[animal] and time[fix + 1] <= now + tolerance:
            fix += 1
        cursors[animal] = fix
        if fix >= ends[animal] or time[fix] > now + tolerance:
            continue
        after, share = fix, 0.0
        if time[fix] < now - tolerance:
            if links[fix] != LINKED:
                continue
            after, share = fix + 1, (now - time[fix]) / (time[fix + 1] - time[fix])
        if math.isnan(position[fix, 0]):
            continue
        state[animal, 2], state[animal, 5] = 0.0, 0.0 * velocity[fix, 0] + 0.0
        for axis in range(position.shape[1]):
            state[animal, axis] = position[fix, axis] + share * (position[after, axis] - position[fix, axis])
            change = velocity[after, axis] - velocity[fix, axis]
            state[animal, 3 + axis] = velocity[fix, axis] + share * change
        state[animal, 6] = wrap(heading[fix] + share * wrap(float(heading[after]) - heading[fix]))
        state[animal, 7] = turn_rate[fix] + share * (turn_rate[after] - turn_rate[fix])
