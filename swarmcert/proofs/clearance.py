"""The compiled search for a plan that clears every threat. docs/proofs.md has the proof.

For each plan, pursuer and interval of time, look for a direction along which the evader stays beyond all
that the pursuer can reach. Sampling costs tightness, never soundness. Points are complex, x + iy.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import FINITE, kernel, step
from swarmcert.core.threads import in_ranges
from swarmcert.proofs.obstacles import ObstacleField, clearance_along, nearby

DIRECTIONS = np.linspace(0, 2 * np.pi, 128, endpoint=False)
AXES = np.stack([np.cos(DIRECTIONS), np.sin(DIRECTIONS)])
# Relative to the lengths involved, and a million times the rounding of float64.
ROUNDING = 1e-9
# An agent whose first few options fail is likely to need many, and sifting them first pays.
_OPTIONS_BEFORE_SIFTING = 6
_PLANS_WORTH_A_BIRD = 10
"""Searching so many costs about as much as a bird's step, by which threads are dealt out."""


class Evaders(NamedTuple):
    """Where each agent may be at the times of the proof. An array with one row serves all agents."""

    start: Array
    lead: Array
    """(agents, times): offsets from the start while it holds its controls."""
    lead_heights: Array
    facing: Array
    """What turns `paths` into the world's frame."""
    paths: Array
    """(agents, plans, times): offsets from the end of the lead."""
    kinks: Array
    """(agents, plans, 2): how far a jump of the velocity takes a path from a chord, and in which interval."""
    heights: Array
    """(agents, climbs, times): the same in z. Any plan can be flown with any climb."""
    across: Array
    """(agents, times): how far the true path may lie from these, or from the chords between them."""
    upward: Array
    twist: Array
    range: float
    """The furthest that any of them gets from its start."""


class Threats(NamedTuple):
    """Where the pursuers may be. All agents share one scene, or each has its own."""

    start: Array
    """(scenes, pursuers, 3). A pursuer at NaN is left out."""
    into_frame: Array
    table: Array
    """(scenes, pursuers): the row of `support` and `rise`."""
    support: Array
    """(tables, times, directions from the pursuer's heading)"""
    rise: Array
    """(tables, 2, times): upward, and downward."""
    core: Array
    """(tables, times, 3): an ellipse in which no path is proved. Its middle, and its inverse semi-axes."""
    sizes: Array
    """(pursuers, 3): capture radius, reach and capture height."""


class Goal(NamedTuple):
    """Bounds over `above` are sought, the first over `stop_at` ends the search, and none passes `cap`."""

    above: float = -math.inf
    stop_at: float = math.inf
    cap: float = math.inf
    leeway: float = 0.0
    """Added to each clearance from an obstacle, for a caller that wants more room from pursuers."""


@step()
def own_row(rows: Array, i: int) -> int:
    return i if len(rows) > 1 else 0


@step()
def likely_direction(support: Array, table: int, k: int, point: complex) -> int:
    """From the middle of the pursuer's reach to `point`, within a tenth of a radian, and with no
    arctangent.
    """
    count = AXES.shape[1]
    ahead = point.real - (support[table, k, 0] - support[table, k, count // 2]) / 2
    quarters = math.copysign(1 - ahead / (abs(ahead) + abs(point.imag) + 1e-300), point.imag)
    return int((quarters / 4 + 1) * count + 0.5) % count


@step(inline=False)
def _window(heights: Array, upward: Array, rise: Array, above: float, height: float) -> tuple[float, float]:
    """From and until when, counted in intervals, the pursuer may be within `height` of the evader."""
    start, end = np.inf, -1.0
    room = height + ROUNDING * (abs(above) + height)
    for i in range(len(heights) - 1):
        early, late = 0.0, 1.0
        for side in range(2):
            sign = 1.0 - 2 * side
            before = sign * (heights[i] - above) - upward[i] - rise[side, i] - room
            after = sign * (heights[i + 1] - above) - upward[i + 1] - rise[side, i + 1] - room
            if before > 0:
                early = max(early, before / (before - after) if after <= 0 else 2.0)
            elif after > 0:
                late = min(late, before / (before - after))
        if early <= late:
            start, end = min(start, i + early), i + late
    return start, end


@step()
def _node(evaders: Evaders, i: int, plan: int, k: int) -> tuple[complex, float]:
    """An agent's offset at the k-th time, and how far from it the true one may be."""
    held, own = evaders.lead.shape[1] - 1, own_row(evaders.paths, i)
    offset = evaders.lead[i, min(k, held)] + evaders.facing[i] * evaders.paths[own, plan, max(k - held, 0)]
    across = evaders.across[own_row(evaders.across, i), k]
    if 0 <= k - held - evaders.kinks[own, plan, 1] <= 1:
        across += evaders.kinks[own, plan, 0]
    if evaders.twist[i]:
        across += evaders.twist[i] * math.sqrt(offset.real**2 + offset.imag**2)
    return offset, across


@step()
def _gap(support: Array, table: int, i: int, k: int, ends: tuple) -> float:
    """The least lead along direction k over a part of interval i."""
    here, there, thick, thicker, early, late = ends
    first = here.real * AXES[0, k] + here.imag * AXES[1, k] - support[table, i, k] - thick
    change = there.real * AXES[0, k] + there.imag * AXES[1, k] - support[table, i + 1, k] - thicker - first
    return first + min(early * change, late * change)


@step(*FINITE, inline=False)
def _widest(support: Array, table: int, i: int, ends: tuple) -> float:
    widest = -1e300
    for k in range(AXES.shape[1]):
        widest = max(widest, _gap(support, table, i, np.uint64(k), ends))
    return widest


@step(inline=False)
def _climbs_worth_trying(
    evaders: Evaders, threats: Threats, i: int, far: Array, cap: float, heights: Array, windows: Array
) -> int:
    """Fill in each climb's heights and windows. A bit is set for each that no earlier one does as well as."""
    held, scene, worth = evaders.lead.shape[1] - 1, own_row(threats.start, i), 0
    for climb in range(len(heights)):
        for k in range(heights.shape[1]):
            rest = evaders.heights[own_row(evaders.heights, i), climb, max(k - held, 0)]
            heights[climb, k] = evaders.lead_heights[i, min(k, held)] + rest
        for j in range(len(far)):
            windows[climb, j, 0], windows[climb, j, 1] = 0.0, heights.shape[1] - 1.0
            if far[j] < cap and threats.sizes[j, 2] < np.inf:
                upward, rise = (
                    evaders.upward[own_row(evaders.upward, i)],
                    threats.rise[threats.table[scene, j]],
                )
                above = threats.start[scene, j, 2] - evaders.start[i, 2]
                windows[climb, j, 0], windows[climb, j, 1] = _window(
                    heights[climb], upward, rise, above, threats.sizes[j, 2]
                )
    for climb in range(len(heights)):
        beaten = False
        for other in range(len(heights)):
            as_good, better = True, other < climb
            for j in range(len(far)):
                start, end, other_start, other_end = (
                    windows[climb, j, 0],
                    windows[climb, j, 1],
                    windows[other, j, 0],
                    windows[other, j, 1],
                )
                as_good &= other_start >= start and other_end <= end
                better |= other_start > start or other_end < end
            beaten |= as_good and better
        worth |= (not beaten) << climb
    return worth


@step("contract")
def _mark_within(
    xs: Array, ys: Array, k: int, across: tuple, along: tuple, climbs: int, doomed: Array
) -> None:
    a, b, c = np.float32(along[0]), np.float32(along[1]), np.float32(along[2])
    d, e, f = np.float32(across[0]), np.float32(across[1]), np.float32(across[2])
    for plan in range(len(doomed)):
        u, v = a + b * xs[k, plan] + c * ys[k, plan], d + e * xs[k, plan] + f * ys[k, plan]
        doomed[plan] |= np.int32(climbs) if u * u + v * v < np.float32(1) else np.int32(0)


@step(inline=False)
def _sift(evaders: Evaders, threats: Threats, i: int, scratch: tuple) -> None:
    """For each plan, set the bit of each climb with which it enters a pursuer's core, and so must fail.

    This tests all plans at once, in 32 bits. A mistake could only lose a proof.
    """
    origins, far, _, _, windows, _, _, _, xs, ys, doomed = scratch
    held, scene = evaders.lead.shape[1] - 1, own_row(threats.start, i)
    for j in range(len(far)):
        if far[j] > 0:
            continue
        turn, core = threats.into_frame[scene, j], threats.core[threats.table[scene, j]]
        start, facing = origins[j] + turn * evaders.lead[i, held], turn * evaders.facing[i]
        for k in range(held, len(core)):
            climbs = 0
            for climb in range(len(windows)):
                climbs |= (windows[climb, j, 0] <= k <= windows[climb, j, 1]) << climb
            if climbs:
                middle, long, wide = core[k, 0], core[k, 1], core[k, 2]
                along = (start.real - middle) * long, facing.real * long, -facing.imag * long
                across = start.imag * wide, facing.imag * wide, facing.real * wide
                _mark_within(xs, ys, k - held, across, along, climbs, doomed)


def search(
    evaders: Evaders, threats: Threats, field: ObstacleField, goal: Goal, floors: Array
) -> tuple[Array, Array]:
    """Each agent's best bound over its entry of `floors`, or NaN, and the plan and the climb that give it."""
    climbs, times, count = evaders.heights.shape[1], evaders.across.shape[1], len(threats.sizes)
    plans = evaders.paths.shape[1]
    bounds, choices = np.full(len(floors), np.nan), np.zeros((2, len(floors)), np.int64)
    # Sifting needs paths that all agents share, by time and then by plan.
    shared = evaders.paths[0].T if len(evaders.paths) == 1 else np.empty((0, 0))
    xs, ys = (np.ascontiguousarray(part, np.float32) for part in (shared.real, shared.imag))
    # With None, the code for obstacles is not even compiled.
    task = evaders, threats, field if field.count else None, Goal(*map(float, goal)), floors, bounds, choices

    def search_some(start: int, stop: int) -> None:
        pursuers = np.empty(count, complex), np.empty(count), np.arange(count), np.full(count, times)
        heights = np.empty((climbs, count, 2)), np.empty((climbs, times))
        walls = np.empty(field.count, np.int64), np.empty((times, 5))
        _search(start, stop, *task, (*pursuers, *heights, *walls, xs, ys, np.empty(plans, np.int32)))

    in_ranges(search_some, len(floors), len(floors) * plans // _PLANS_WORTH_A_BIRD)
    return bounds, choices


@kernel(allocates=False)
def _search(
    first_agent: int, agents: int, evaders: Evaders, threats: Threats, field: ObstacleField | None,
    goal: Goal, floors: Array, bounds: Array, choices: Array, scratch: tuple,
) -> None:  # fmt: skip
    origins, far, order, suspects, windows, heights, found, tube, xs, _, doomed = scratch
    (climbs, times), count, support, near = heights.shape, len(far), threats.support, 0
    for i in range(first_agent, agents):
        x, y, z, scene = (
            evaders.start[i, 0],
            evaders.start[i, 1],
            evaders.start[i, 2],
            own_row(threats.start, i),
        )
        for j in range(count):
            offset = complex(x - threats.start[scene, j, 0], y - threats.start[scene, j, 1])
            origins[j] = threats.into_frame[scene, j] * offset
            far[j] = math.sqrt(offset.real**2 + offset.imag**2) * (1 - ROUNDING) - threats.sizes[j, 1]
            if math.isnan(far[j] + threats.start[scene, j, 2]):
                far[j] = np.inf
        worth, best = _climbs_worth_trying(evaders, threats, i, far, goal.cap, heights, windows), floors[i]
        if field is not None:
            near = nearby(field, x, y, z, evaders.range + goal.cap, found)
        plan, climb, failures = 0, -1, 0
        for _ in range(len(doomed) * climbs):
            plan, climb = (plan, climb + 1) if climb + 1 < climbs else (plan + 1, 0)
            if not (near or worth >> climb & 1):
                continue
            if failures == _OPTIONS_BEFORE_SIFTING:
                doomed[:] = 0
                if len(xs) and best >= 0:
                    _sift(evaders, threats, i, scratch)
            failures, bound = failures + 1, goal.cap
            if failures > _OPTIONS_BEFORE_SIFTING and doomed[plan] >> climb & 1:
                continue
            for rank in range(count):
                j = order[rank]
                start, end, radius = windows[climb, j, 0], windows[climb, j, 1], threats.sizes[j, 0]
                if far[j] >= bound or start > end:
                    continue
                turn, table = threats.into_frame[scene, j], threats.table[scene, j]
                slack = radius + ROUNDING * (far[j] + 2 * threats.sizes[j, 1])
                last = min(int(end), times - 2)
                first = min(int(start), last)
                # The interval that spoiled the last plan is the likeliest to spoil this one, then its
                # neighbours.
                suspect, least = min(max(suspects[j], first), last), bound + slack
                for tried in range(2 * max(suspect - first, last - suspect) + 1):
                    k = suspect + (tried + 1) // 2 * (1 if tried % 2 else -1)
                    if k < first or k > last:
                        continue
                    here, thick = _node(evaders, i, plan, k)
                    there, thicker = _node(evaders, i, plan, k + 1)
                    here, there = origins[j] + turn * here, origins[j] + turn * there
                    ends = here, there, thick, thicker, max(start - k, 0.0), min(end - k, 1.0)
                    if _gap(support, table, k, likely_direction(support, table, k, here), ends) < least:
                        widest = _widest(support, table, k, ends)
                        if widest < least:
                            least, suspects[j] = widest, k
                            if least <= best + slack:
                                break
                if least < bound + slack:
                    bound = min(bound, max(least - slack, far[j], -radius))
                if bound <= best + ROUNDING * radius:
                    order[0], order[rank], bound = j, order[0], -np.inf
                    break
            if field is not None and near and bound > best:
                for k in range(times):
                    offset, tube[k, 3] = _node(evaders, i, plan, k)
                    tube[k, 0], tube[k, 1], tube[k, 2] = (
                        x + offset.real,
                        y + offset.imag,
                        z + heights[climb, k],
                    )
                    tube[k, 4] = evaders.upward[own_row(evaders.upward, i), k]
                shift = goal.leeway - ROUNDING * (evaders.range + 1e-5 * (abs(x) + abs(y) + abs(z)))
                enough = min(bound, max(goal.stop_at, best)) - shift
                bound = min(bound, clearance_along(field, found, near, tube, enough, best - shift) + shift)
            if bound > best:
                best = bounds[i] = bound
                choices[0, i], choices[1, i] = plan, climb
                if bound > goal.stop_at or bound >= goal.cap:
                    break
