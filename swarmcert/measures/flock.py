"""The measures that field studies take of a flock, from one instant's positions and velocities."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array, as_rows
from swarmcert.core.compiling import kernel
from swarmcert.core.errors import InputError
from swarmcert.measures.components import components
from swarmcert.measures.neighbours import (
    NEIGHBOURS,
    build_tree,
    median,
    nearest_within,
    neighbour_graph,
    own_neighbours,
)

MEASURES = (
    *("count", "polarisation", "speed", "nearest_neighbour"),
    *("thickness", "width", "length", "tilt", "correlation_length", "groups", "largest_group"),
)
SLOW_MEASURES = ("nearest_neighbour", "correlation_length", "groups", "largest_group")
AGENTS_A_FRAME = 1000  # by default the slow measures cost a flock about as much as this many agents would
LONGEST_WAIT = 20  # frames
LONGEST_LINK = 3.0  # times the median distance to the furthest of an agent's neighbours
CORRELATION_SAMPLE = 600
CORRELATION_BINS = 40
LARGEST = 1e100  # beyond it, sums of squares could overflow


def flock_measures(position: ArrayLike, velocity: ArrayLike) -> dict[str, float]:
    """Measures of (n, 3) or (n, 2) arrays, defined in docs/simulation.md. Rows with NaN are left out.

    The keys never change; a measure that the data cannot give is NaN.
    """
    points, motion = in_space(position, "position"), in_space(velocity, "velocity")
    if len(points) != len(motion):
        raise InputError(
            f"position has {len(points)} rows and velocity {len(motion)}; give one each an agent"
        )
    measures = quick_measures(points, motion)
    return measures | _slow_measures(points, motion, measures)


class Measurer:
    """The measures of each flock, frame after frame.

    `SLOW_MEASURES` are taken on every `every`th frame and held between; `measured_at` is their time.
    With a `link_distance`, a group is all agents joined by steps no longer than that.
    """

    def __init__(
        self, flock_sizes: Sequence[int], every: int | None = None, link_distance: float | None = None
    ) -> None:
        self._link = link_distance
        usual = [min(max(1, math.ceil(size / AGENTS_A_FRAME)), LONGEST_WAIT) for size in flock_sizes]
        self._every = [every or each for each in usual]
        # For each flock: the frames still to wait, the time, and the slow measures.
        self._held = [[0.0] * (2 + len(SLOW_MEASURES)) for _ in flock_sizes]
        self._were_several = [True] * len(flock_sizes)

    def __call__(self, flock: int, time: float, position: Array, velocity: Array) -> dict[str, float]:
        """Call it once a frame for each flock, with (n, 3) arrays that hold no infinity."""
        quick = quick_measures(position, velocity)
        due = self.due(flock, quick["count"])
        return self.hold(flock, time, quick, self.slow(position, velocity, quick) if due else None)

    def due(self, flock: int, count: float) -> bool:
        """Whether the flock's next frame is measured in full. One that appears or vanishes is, at once."""
        held = self._held[flock]
        due = held[0] <= 0 or (count > 1) != self._were_several[flock]
        held[0], self._were_several[flock] = (self._every[flock] if due else held[0]) - 1, count > 1
        return due

    def slow(self, position: Array, velocity: Array, quick: dict[str, float]) -> dict[str, float]:
        """`SLOW_MEASURES`, given the `quick_measures`. It remembers nothing."""
        return _slow_measures(_floats(position), _floats(velocity), quick, self._link)

    def hold(
        self, flock: int, time: float, quick: dict[str, float], slow: dict[str, float] | None
    ) -> dict[str, float]:
        """`quick`, completed by the latest `slow`."""
        held = self._held[flock]
        if slow:
            held[1:] = time, *slow.values()
        quick.update(zip(SLOW_MEASURES, held[2:], strict=True), measured_at=held[1])
        quick["largest_group"] = min(quick["largest_group"], quick["count"])
        return quick

    def state(self) -> dict[str, Array]:
        return {"held": np.array(self._held)}

    def restore(self, state: Mapping[str, Array]) -> None:
        """A checkpoint from before measures were held has none, and the next frame is measured in full."""
        if "held" in state:
            self._held = state["held"].tolist()
            self._were_several = [not math.isnan(held[2]) for held in self._held]


def interaction_groups(
    position: ArrayLike, *, neighbours: int = NEIGHBOURS, max_distance: float | None = None
) -> Array:
    """Label the connected groups of the graph that links each agent to its nearest `neighbours`.

    Links longer than `max_distance` are cut, or a lone agent would never be apart. It defaults to three
    times the median distance to the furthest neighbour, or to a nearer one among few agents. The
    largest group is 0; NaN rows get -1.
    """
    points = in_space(position, "position")
    if not isinstance(neighbours, int | np.integer) or neighbours < 1:
        raise InputError(f"neighbours is {neighbours!r}; give a whole number of 1 or more")
    if max_distance is not None and not max_distance >= 0:
        raise InputError(f"max_distance is {max_distance!r}; give a distance of 0 or more")
    rows = np.flatnonzero(_complete(points))
    labels = np.full(len(points), -1, np.int64)
    labels[rows] = 0
    if len(rows) > 1:
        labels[rows] = _by_size(_groups(*neighbour_graph(points[rows], neighbours), max_distance))
    return labels


def subgroups(points: Array, link: float | None) -> Array:
    """The groups that a `Measurer` counts among (n, 3) `points` with no NaN. The largest is 0."""
    labels = interaction_groups(points, max_distance=link)
    return _by_size(_chained(points, labels, link)) if link else labels


def _by_size(labels: Array) -> Array:
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def in_space(given: ArrayLike, name: str) -> Array:
    try:
        planar = np.shape(given)[1:] == (2,)
    except ValueError:  # ragged rows, which as_rows explains
        planar = False
    rows = as_rows(given, name, ("x", "y") if planar else ("x", "y", "z"), allow_nan=True)
    if (np.abs(rows) > LARGEST).any():
        row = np.argwhere(np.abs(rows) > LARGEST)[0, 0]
        raise InputError(
            f"{name}, row {row} is {rows[row].tolist()}; use larger units, or NaN if it is missing"
        )
    return np.pad(rows, ((0, 0), (0, 1))) if planar else rows


def _floats(rows: Array) -> Array:
    return np.ascontiguousarray(rows, np.float64)


def _complete(rows: Array) -> Array:
    return ~np.isnan(rows[:, 0] + rows[:, 1] + rows[:, 2])


def quick_measures(points: Array, motion: Array) -> dict[str, float]:
    """Those that need no neighbours. The axes are those of the uniform ellipsoid, or ellipse, like it."""
    measures, spread = dict.fromkeys(MEASURES, math.nan), np.zeros((3, 3))
    count, measures["speed"], measures["polarisation"] = _moments(_floats(points), _floats(motion), spread)
    measures["count"] = float(count)
    if count > 1:
        (xx, _, _), (xy, yy, _), (_, _, zz) = spread.tolist()
        if zz:
            variances, axes = np.linalg.eigh(spread)
            sides = [2 * math.sqrt(5 * max(variance, 0)) for variance in variances.tolist()]
            measures["tilt"] = math.acos(min(abs(axes[2, 0]), 1.0))
        else:
            mean, half = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
            sides, measures["tilt"] = (
                [0.0, 4 * math.sqrt(max(mean - half, 0)), 4 * math.sqrt(mean + half)],
                0.0,
            )
        measures["thickness"], measures["width"], measures["length"] = sides
    return measures


def _slow_measures(
    points: Array, motion: Array, quick: dict[str, float], link: float | None = None
) -> dict[str, float]:
    nearest = correlation = math.nan
    groups = largest = min(quick["count"], 1.0)
    if quick["count"] < len(points):
        present = _complete(points)
        points, motion = points[present], motion[present]
    if len(points) > 1:
        neighbours, squared = neighbour_graph(points)
        labels = _groups(neighbours, squared, link)
        sizes = np.bincount(_chained(points, labels, link) if link else labels).tolist()
        groups, largest = float(len(sizes)), float(max(sizes))
        nearest = float(np.add.reduce(np.sqrt(squared[:, 0]))) / len(points)
    if math.isnan(motion.sum()):
        known = _complete(motion)
        points, motion = points[known], motion[known]
    if len(points):
        chosen = correlation_sample(len(points))
        correlation = _correlation_length(points[chosen], motion[chosen], np.zeros((CORRELATION_BINS + 1, 3)))
    return dict(zip(SLOW_MEASURES, (nearest, correlation, groups, largest), strict=True))


@lru_cache(maxsize=16)
def correlation_sample(count: int) -> Array:
    if count <= CORRELATION_SAMPLE:
        return np.arange(count)
    return np.random.default_rng(0).choice(count, CORRELATION_SAMPLE, replace=False)


def _groups(neighbours: Array, squared: Array, max_distance: float | None) -> Array:
    if max_distance is None:
        # Half of a small group has too few agents to supply all the neighbours, so a nearer one stands in.
        rank = own_neighbours(len(squared), squared.shape[1])
        furthest = squared[:, rank - 1] * (squared.shape[1] / rank)
        # Agents piled on one spot say nothing of the usual distance.
        furthest = furthest[furthest > 0]
        max_distance = LONGEST_LINK * math.sqrt(median(furthest)) if len(furthest) else 0.0
    return components(neighbours, squared <= float(max_distance) * float(max_distance))


def _chained(points: Array, labels: Array, link: float) -> Array:
    """Join the groups that come within `link`, which their agents' few nearest neighbours may not show."""
    while labels.any():
        # Any two groups differ in some bit of their labels, so a search for each bit tries all pairs.
        reached = np.repeat(
            np.unique(labels, return_index=True)[1][labels, None], 1 + int(labels.max()).bit_length(), 1
        )
        for bit in range(reached.shape[1] - 1):
            one, other = (np.flatnonzero(labels >> bit & 1 == side) for side in (0, 1))
            own, searched = build_tree(points[one]), build_tree(points[other])
            found = nearest_within(own, searched, link * (1 + 1e-7))
            reached[one[own.order[found >= 0]], 1 + bit] = other[searched.order[found[found >= 0]]]
        before, labels = labels.max(), components(reached.astype(np.int32), reached >= 0)
        if labels.max() == before:
            break
    return labels


@kernel
def _moments(points: Array, motion: Array, spread: Array) -> tuple[int, float, float]:
    """The count, the speed and the polarisation. The covariance goes to the lower half of `spread`."""
    count = known = moving = first = 0
    sx = sy = sz = xx = xy = xz = yy = yz = zz = speed = east = north = up = 0.0
    for i in range(len(points)):
        if math.isnan(points[i, 0] + points[i, 1] + points[i, 2]):
            continue
        # From one of the agents, so that map coordinates lose no digits.
        first = first if count else i
        x, y, z = (
            points[i, 0] - points[first, 0],
            points[i, 1] - points[first, 1],
            points[i, 2] - points[first, 2],
        )
        count, sx, sy, sz = count + 1, sx + x, sy + y, sz + z
        xx, xy, xz, yy, yz, zz = xx + x * x, xy + x * y, xz + x * z, yy + y * y, yz + y * z, zz + z * z
        u, v, w = motion[i, 0], motion[i, 1], motion[i, 2]
        own = math.sqrt(u * u + v * v + w * w)
        if own >= 0:
            known, speed = known + 1, speed + own
        if own > 0:
            unit = 1 / own
            moving, east, north, up = moving + 1, east + u * unit, north + v * unit, up + w * unit
    n = float(count)
    sx, sy, sz = sx / n, sy / n, sz / n
    spread[0, 0], spread[1, 1], spread[2, 2] = xx / n - sx * sx, yy / n - sy * sy, zz / n - sz * sz
    spread[1, 0], spread[2, 0], spread[2, 1] = xy / n - sx * sy, xz / n - sx * sz, yz / n - sy * sz
    order = math.sqrt(east * east + north * north + up * up) / moving
    return count, speed / known, 1.0 if order > 1 else order


@kernel
def _correlation_length(points: Array, u: Array, bins: Array) -> float:
    """The distance at which the correlation of velocity fluctuations first falls to zero.

    `u` holds the velocities, and is overwritten. `bins`, all zero, gets for each distance the number
    of pairs, their summed distance, and their summed product.
    """
    count, diagonal, variance, energy = len(points), 0.0, 0.0, 0.0
    for axis in range(3):
        low, high, mean = points[0, axis], points[0, axis], 0.0
        for i in range(count):
            low = points[i, axis] if points[i, axis] < low else low
            high = points[i, axis] if points[i, axis] > high else high
            mean, energy = mean + u[i, axis] / count, energy + u[i, axis] * u[i, axis] / count
        diagonal += (high - low) * (high - low)
        for i in range(count):
            u[i, axis] -= mean
            variance += u[i, axis] * u[i, axis] / count
    if not diagonal or variance <= 1e-24 * energy:
        return math.nan
    per_length, fullest = CORRELATION_BINS / math.sqrt(diagonal), 0.0
    for i in range(count):
        for j in range(i):
            x, y, z = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1], points[i, 2] - points[j, 2]
            distance = math.sqrt(x * x + y * y + z * z)
            place = np.uint64(
                distance * per_length if distance * per_length < CORRELATION_BINS else CORRELATION_BINS
            )
            bins[place, 0] += 1
            bins[place, 1] += distance
            bins[place, 2] += u[i, 0] * u[j, 0] + u[i, 1] * u[j, 1] + u[i, 2] * u[j, 2]
            fullest = bins[place, 0] if bins[place, 0] > fullest else fullest
    distance, correlation = 0.0, variance
    for each in range(len(bins)):
        pairs = bins[each, 0]
        # A bin with a handful of pairs would cross zero by chance.
        if pairs >= 20 or pairs >= fullest / 4:
            further, less = bins[each, 1] / pairs, bins[each, 2] / pairs
            if less <= 0:
                return distance + (further - distance) * correlation / (correlation - less)
            distance, correlation = further, less
    return math.nan
