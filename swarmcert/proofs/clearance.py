"""The compiled search for a plan that clears every threat. docs/proofs.md has the proof.

For each plan, pursuer and interval of time, look for a direction along which the evader stays beyond all
that the pursuer can reach. Sampling costs tightness, never soundness. Points are complex, x + iy.

It fails closed: a number that is not finite spoils the plan that it belongs to.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array, Record, record
from swarmcert.core.compiling import FINITE, kernel, step, unsigned
from swarmcert.core.threads import in_ranges
from swarmcert.proofs.obstacles import CYLINDER, ObstacleField, clearance_along, nearby

DIRECTIONS = np.linspace(0, 2 * np.pi, 128, endpoint=False)
AXES = np.stack([np.cos(DIRECTIONS), np.sin(DIRECTIONS)])
# Relative to the lengths involved, and a million times the rounding of float64.
ROUNDING = 1e-9
# An agent whose first few options fail is likely to need many, and sifting them first pays.
_OPTIONS_BEFORE_SIFTING = 6
# Threads are dealt out by the number of birds to simulate. Searching this many plans takes as long as one.
_PLANS_WORTH_A_BIRD = 10

KINK = record("depth interval")
"""How far a jump of the velocity takes a path from its chord, and in which interval of the plan."""
SIZES = record("radius reach height")
"""A pursuer's capture radius, `Game.reach` and capture height."""
ELLIPSE = record("middle per_length per_width")
"""On the pursuer's line: how far ahead its middle lies, and one over each of its semi-axes."""
_WINDOW = record("start end")
"""From and until when, counted in intervals, a pursuer may be level with the agent."""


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
    """(agents, plans) of `KINK`."""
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
    """(tables, times, directions from the pursuer's heading), all finite."""
    rise: Array
    """(tables, 2, times): upward, and downward."""
    core: Array
    """(tables, times): an `ELLIPSE` in which no path can be proved."""
    sizes: Array
    """`SIZES`, for each pursuer."""


class Goal(NamedTuple):
    """Bounds over `above` are sought, the first over `stop_at` ends the search, and none passes `cap`."""

    above: float = -math.inf
    stop_at: float = math.inf
    cap: float = math.inf
    leeway: float = 0.0
    """Added to each clearance from an obstacle, for a caller that wants more room from pursuers."""


class _Work(NamedTuple):
    """What one thread has worked out about the agent in hand."""

    origins: Array
    """The agent's place in each pursuer's frame."""
    far: Array
    """How far it is beyond each pursuer's reach, which no clearance from that one can be less than."""
    order: Array
    """The pursuers, with the one that spoiled the last plan first."""
    suspects: Array
    """For each pursuer, the interval in which it last came closest."""
    heights: Array
    """(climbs, times)"""
    windows: Array
    """(climbs, pursuers) of `_WINDOW`."""
    obstacles: Array
    """Those within the agent's range."""
    tube: Array
    """A `CYLINDER` around the path at each time."""
    doomed: Array
    """For each plan, a bit for each climb with which it must fail."""
    xs: Array
    """(times, plans): the paths in 32 bits, for sifting. Empty unless all agents share them."""
    ys: Array


class _Chord(NamedTuple):
    """A path over one interval, in a pursuer's frame."""

    here: complex
    there: complex
    thickness_here: float
    thickness_there: float
    early: float
    """From and until which shares of the interval a capture would count."""
    late: float


@step()
def own_row(rows: Array, i: int) -> int:
    return i if len(rows) > 1 else 0


@step()
def likely_direction(support: Array, table: int, k: int, point: complex) -> int:
    """From the middle of the pursuer's reach to `point`, within a tenth of a radian: a quick guess."""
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
            if not math.isfinite(before + after):
                continue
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
    kink = evaders.kinks[own, plan]
    if not abs(k - held - kink.interval - 0.5) > 0.5:
        across += kink.depth
    if evaders.twist[i]:
        across += evaders.twist[i] * math.sqrt(offset.real**2 + offset.imag**2)
    return offset, across


@step()
def _lead(support: Array, table: int, k: int, direction: int, chord: _Chord) -> float:
    """The least by which a chord in interval k stays beyond the pursuer's reach along one direction."""
    cos, sin = AXES[0, direction], AXES[1, direction]
    first = (
        chord.here.real * cos + chord.here.imag * sin - support[table, k, direction] - chord.thickness_here
    )
    last = chord.there.real * cos + chord.there.imag * sin - support[table, k + 1, direction]
    change = last - chord.thickness_there - first
    return first + min(chord.early * change, chord.late * change)


@step(*FINITE, inline=False)
def _widest_lead(support: Array, table: int, k: int, chord: _Chord) -> float:
    widest = -1e300
    for direction in range(AXES.shape[1]):
        widest = max(widest, _lead(support, table, k, unsigned(direction), chord))
    return widest


@step()
def _locate(evaders: Evaders, threats: Threats, i: int, work: _Work) -> None:
    """Fill in `origins` and `far`."""
    scene = own_row(threats.start, i)
    for j in range(len(work.far)):
        x, y, z = threats.start[scene, j, 0], threats.start[scene, j, 1], threats.start[scene, j, 2]
        offset = complex(evaders.start[i, 0] - x, evaders.start[i, 1] - y)
        work.origins[j] = threats.into_frame[scene, j] * offset
        distance = math.sqrt(offset.real**2 + offset.imag**2)
        work.far[j] = np.inf if math.isnan(x + y + z) else distance * (1 - ROUNDING) - threats.sizes[j].reach


@step(inline=False)
def _trace_climbs(evaders: Evaders, threats: Threats, i: int, cap: float, work: _Work) -> None:
    """Fill in `heights` and `windows`."""
    held, scene, times = evaders.lead.shape[1] - 1, own_row(threats.start, i), work.heights.shape[1]
    for climb in range(len(work.heights)):
        for k in range(times):
            rest = evaders.heights[own_row(evaders.heights, i), climb, max(k - held, 0)]
            work.heights[climb, k] = evaders.lead_heights[i, min(k, held)] + rest
        for j in range(len(work.far)):
            window, height = work.windows[climb, j], threats.sizes[j].height
            window.start, window.end = 0.0, times - 1.0
            if work.far[j] < cap and height < np.inf:
                upward, rise = (
                    evaders.upward[own_row(evaders.upward, i)],
                    threats.rise[threats.table[scene, j]],
                )
                above = threats.start[scene, j, 2] - evaders.start[i, 2]
                window.start, window.end = _window(work.heights[climb], upward, rise, above, height)


@step(inline=False)
def _climbs_worth_trying(windows: Array) -> int:
    """A bit for each climb, unless another has no longer a window with any pursuer. The first wins a tie."""
    worth = 0
    for climb in range(len(windows)):
        beaten = False
        for other in range(len(windows)):
            as_good, better = True, other < climb
            for j in range(windows.shape[1]):
                own, theirs = windows[climb, j], windows[other, j]
                as_good &= theirs.start >= own.start and theirs.end <= own.end
                better |= theirs.start > own.start or theirs.end < own.end
            beaten |= as_good and better
        worth |= (not beaten) << climb
    return worth


@step("contract")
def _mark_within(work: _Work, k: int, start: complex, facing: complex, core: Record, climbs: int) -> None:
    """Doom those `climbs` of each plan whose k-th point, turned by `facing` from `start`, is in `core`."""
    length, width, single = core.per_length, core.per_width, np.float32
    u0, ux, uy = (
        single((start.real - core.middle) * length),
        single(facing.real * length),
        single(-facing.imag * length),
    )
    v0, vx, vy = single(start.imag * width), single(facing.imag * width), single(facing.real * width)
    for plan in range(len(work.doomed)):
        x, y = work.xs[k, plan], work.ys[k, plan]
        u, v = u0 + ux * x + uy * y, v0 + vx * x + vy * y
        work.doomed[plan] |= np.int32(climbs) if u * u + v * v < np.float32(1) else np.int32(0)


@step(inline=False)
def _sift(evaders: Evaders, threats: Threats, i: int, work: _Work) -> None:
    """Fill in `doomed`: a plan that enters a pursuer's core must fail.

    This tests all plans at once, in 32 bits. A mistake could only lose a proof.
    """
    held, scene = evaders.lead.shape[1] - 1, own_row(threats.start, i)
    for j in range(len(work.far)):
        if work.far[j] > 0:
            continue
        turn, core = threats.into_frame[scene, j], threats.core[threats.table[scene, j]]
        start, facing = work.origins[j] + turn * evaders.lead[i, held], turn * evaders.facing[i]
        for k in range(held, len(core)):
            climbs = 0
            for climb in range(len(work.windows)):
                climbs |= (work.windows[climb, j].start <= k <= work.windows[climb, j].end) << climb
            if climbs:
                _mark_within(work, k - held, start, facing, core[k], climbs)


@step()
def _least_distance(
    evaders: Evaders, threats: Threats, i: int, plan: int, j: int, window: Record, work: _Work,
    enough: float, useless: float,
) -> float:  # fmt: skip
    """A lower bound on the distance from pursuer j, capped at `enough`. Work stops at `useless`."""
    scene, support, least = own_row(threats.start, i), threats.support, enough
    origin, turn, table = work.origins[j], threats.into_frame[scene, j], threats.table[scene, j]
    last = min(int(window.end), support.shape[1] - 2)
    first = min(int(window.start), last)
    # The interval that spoiled the last plan is the likeliest to spoil this one, and then its neighbours.
    suspect = min(max(work.suspects[j], first), last)
    for tried in range(2 * max(suspect - first, last - suspect) + 1):
        k = suspect + (tried + 1) // 2 * (1 if tried % 2 else -1)
        if k < first or k > last:
            continue
        (here, thick), (there, thicker) = _node(evaders, i, plan, k), _node(evaders, i, plan, k + 1)
        here, there = origin + turn * here, origin + turn * there
        if not math.isfinite(here.real + here.imag + there.real + there.imag + thick + thicker):
            return -np.inf
        chord = _Chord(here, there, thick, thicker, max(window.start - k, 0.0), min(window.end - k, 1.0))
        if _lead(support, table, k, likely_direction(support, table, k, here), chord) >= least:
            continue
        widest = _widest_lead(support, table, k, chord)
        if widest < least:
            least, work.suspects[j] = widest, k
            if least <= useless:
                break
    return least


@step()
def _from_pursuers(
    evaders: Evaders, threats: Threats, i: int, plan: int, climb: int, work: _Work, cap: float, best: float
) -> float:
    """A plan's clearance from all pursuers, up to `cap`. Minus infinity if it is no better than `best`."""
    bound = cap
    for rank in range(len(work.order)):
        j = work.order[rank]
        window, sizes, far = work.windows[climb, j], threats.sizes[j], work.far[j]
        if far >= bound or window.start > window.end:
            continue
        slack = sizes.radius + ROUNDING * (far + 2 * sizes.reach)
        least = _least_distance(evaders, threats, i, plan, j, window, work, bound + slack, best + slack)
        if not least >= bound + slack:
            bound = min(bound, max(least - slack, far, -sizes.radius))
        if not (math.isfinite(slack) and bound > best + ROUNDING * sizes.radius):
            work.order[0], work.order[rank] = j, work.order[0]
            return -np.inf
    return bound


@step()
def _from_obstacles(
    evaders: Evaders, field: ObstacleField, i: int, plan: int, climb: int, work: _Work, near: int,
    leeway: float, enough: float, useless: float,
) -> float:  # fmt: skip
    """A plan's clearance from the first `near` of `work.obstacles`, plus `leeway`."""
    x, y, z = evaders.start[i, 0], evaders.start[i, 1], evaders.start[i, 2]
    for k in range(len(work.tube)):
        body = work.tube[k]
        offset, body.across = _node(evaders, i, plan, k)
        body.x, body.y, body.z = x + offset.real, y + offset.imag, z + work.heights[climb, k]
        body.upward = evaders.upward[own_row(evaders.upward, i), k]
    shift = leeway - ROUNDING * (evaders.range + 1e-5 * (abs(x) + abs(y) + abs(z)))
    if not math.isfinite(shift):
        return -np.inf
    return clearance_along(field, work.obstacles, near, work.tube, enough - shift, useless - shift) + shift


@step()
def _best_option(
    evaders: Evaders,
    threats: Threats,
    field: ObstacleField | None,
    goal: Goal,
    i: int,
    best: float,
    work: _Work,
) -> tuple[float, int, int]:
    """Agent i's best bound over `best`, with its plan and its climb. The bound is NaN if there is none."""
    worth, near, found, tried = _climbs_worth_trying(work.windows), 0, (np.nan, 0, 0), 0
    if field is not None:
        x, y, z = evaders.start[i, 0], evaders.start[i, 1], evaders.start[i, 2]
        near = nearby(field, x, y, z, evaders.range + goal.cap, work.obstacles)
    for plan in range(len(work.doomed)):
        for climb in range(len(work.heights)):
            # Obstacles may block the climb that is best against the pursuers.
            if not (near or worth >> climb & 1):
                continue
            if tried == _OPTIONS_BEFORE_SIFTING:
                work.doomed[:] = 0
                if len(work.xs) and best >= 0:
                    _sift(evaders, threats, i, work)
            tried += 1
            if tried > _OPTIONS_BEFORE_SIFTING and work.doomed[plan] >> climb & 1:
                continue
            bound = _from_pursuers(evaders, threats, i, plan, climb, work, goal.cap, best)
            if field is not None and near and bound > best:
                enough = min(bound, max(goal.stop_at, best))
                room = _from_obstacles(evaders, field, i, plan, climb, work, near, goal.leeway, enough, best)
                bound = min(bound, room)
            if bound > best and _ends_somewhere(evaders, i, plan, work.heights[climb]):
                best, found = bound, (bound, plan, climb)
                if bound > goal.stop_at or bound >= goal.cap:
                    return found
    return found


@step()
def _ends_somewhere(evaders: Evaders, i: int, plan: int, heights: Array) -> bool:
    """A plan that no threat comes near has not been looked at, and must still be one that can be flown."""
    end, thickness = _node(evaders, i, plan, len(heights) - 1)
    return math.isfinite(end.real + end.imag + thickness + heights[-1])


@kernel(allocates=False)
def _search(
    start: int, stop: int, evaders: Evaders, threats: Threats, field: ObstacleField | None, goal: Goal,
    floors: Array, bounds: Array, choices: Array, work: _Work,
) -> None:  # fmt: skip
    for i in range(start, stop):
        _locate(evaders, threats, i, work)
        _trace_climbs(evaders, threats, i, goal.cap, work)
        bounds[i], choices[0, i], choices[1, i] = _best_option(
            evaders, threats, field, goal, i, floors[i], work
        )


def search(
    evaders: Evaders, threats: Threats, field: ObstacleField, goal: Goal, floors: Array
) -> tuple[Array, Array]:
    """Each agent's best bound over its entry of `floors`, or NaN, and the plan and the climb that give it."""
    climbs, times, count = evaders.heights.shape[1], evaders.across.shape[1], len(threats.sizes)
    plans = evaders.paths.shape[1]
    bounds, choices = np.empty(len(floors)), np.empty((2, len(floors)), np.int64)
    shared = evaders.paths[0].T if len(evaders.paths) == 1 else np.empty((0, 0))
    xs, ys = (np.ascontiguousarray(part, np.float32) for part in (shared.real, shared.imag))
    goal = Goal(*map(float, goal._replace(leeway=goal.leeway - field.rounding)))
    # With None, the code for obstacles is not even compiled.
    task = evaders, threats, field if field.count else None, goal, floors, bounds, choices

    def search_some(start: int, stop: int) -> None:
        work = _Work(
            origins=np.empty(count, complex),
            far=np.empty(count),
            order=np.arange(count),
            suspects=np.full(count, times),
            heights=np.empty((climbs, times)),
            windows=np.empty((climbs, count), _WINDOW),
            obstacles=np.empty(field.count, np.int64),
            tube=np.empty(times, CYLINDER),
            doomed=np.empty(plans, np.int32),
            xs=xs,
            ys=ys,
        )
        _search(start, stop, *task, work)

    in_ranges(search_some, len(floors), len(floors) * plans // _PLANS_WORTH_A_BIRD)
    return bounds, choices
