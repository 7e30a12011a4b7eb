"""Obstacles as arrays for compiled code: which are near a point, and how far a body is from them.

An obstacle is an intersection of parts, each a basic shape or its complement. The greatest of their signed
distances has the right sign and changes no faster than the point moves, so it never overstates a distance.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array, Record, record
from swarmcert.core.compiling import kernel, step
from swarmcert.games.obstacles import FAR, Obstacle

BALL, BOX, PLANE = 0.0, 1.0, 2.0
_GROUP = 64
_PIECES = 32

PART = record(
    "kind sign"  # the sign is -1 for a fence
    " wide tall"  # how much of a body's horizontal and vertical half-size counts against it
    " x y z"  # a ball's centre, a box's lower corner, or a plane's unit normal
    " upper_x upper_y upper_z"  # a box's upper corner
    " use_x use_y use_z"  # 1 along the axes in which it has bounds, and 0 along the others
    " offset"  # how far its surface lies from a ball's centre, or along a plane's normal
)
CYLINDER = record("x y z across upward")
"""An upright cylinder: its middle, its radius and half of its height."""


class ObstacleField(NamedTuple):
    parts: Array
    """Records of `PART`."""
    starts: Array
    """Each obstacle's first part, and then the count of all."""
    boxes: Array
    """(obstacles, 2, 3): a box around each, which may be infinite."""
    groups: Array
    """The same around each run of `_GROUP` obstacles, which lie near each other."""
    order: Array
    """Each obstacle's place in the list that was given."""

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.boxes)

    @property
    def has_heights(self) -> bool:
        return bool(self.parts["tall"].any())

    @property
    def is_level(self) -> bool:
        """Whether there are obstacles, and the distance from them depends on the height alone."""
        return self.has_heights and not self.parts["wide"].any()

    @property
    def rounding(self) -> float:
        """The most that rounding adds to a distance from a vast ball: two large numbers are subtracted."""
        balls = self.parts[self.parts["kind"] == BALL]
        return 1e-15 * float(balls["offset"].max(initial=0))

    def distance(self, points: ArrayLike, within: float = math.inf) -> Array:
        """The signed distance at points (..., 3), hit at 0 or less.

        It is capped at `within`, which is quicker.
        """
        rows = np.ascontiguousarray(points, np.float64)
        if not self.count:
            return np.full(rows.shape[:-1], within)
        return _distances(self, rows.reshape(-1, 3), float(within)).reshape(rows.shape[:-1])


def _part(obstacle: Obstacle) -> tuple[tuple[float, ...], Array]:
    """Its `PART`, and a box around it."""
    axes, everywhere = list(obstacle.spans), np.outer([-1, 1], np.full(3, np.inf))
    used, box = np.isin(range(3), axes) + 0.0, everywhere.copy()
    weights, point, upper, size = (used[:2].max(), used[2]), np.zeros(3), np.zeros(3), 0.0
    if obstacle.shape == "ball":
        kind, point[axes], size = BALL, obstacle.centre, obstacle.radius or 0.0
        box[:, axes] = point[axes] - size, point[axes] + size
    elif obstacle.shape == "box":
        box[:, axes] = obstacle.lower, obstacle.upper
        kind, (point, upper) = BOX, box
    else:
        point[axes], offset = (
            (1.0, obstacle.height) if obstacle.shape == "ground" else (obstacle.normal, obstacle.offset)
        )
        kind, point, size = (
            PLANE,
            point / np.linalg.norm(point),
            float(np.divide(offset or 0.0, np.linalg.norm(point))),
        )
        weights = math.hypot(*point[:2]), abs(point[2])
    part = (kind, -1.0 if obstacle.fence else 1.0, *weights, *point, *upper, *used, size)
    return part, everywhere if obstacle.fence else box


@lru_cache(maxsize=8)
def obstacle_field(obstacles: tuple[Obstacle, ...]) -> ObstacleField:
    compiled = [[_part(part) for part in obstacle.parts] for obstacle in obstacles]
    # The tightest part's box, not their overlap: the distance must be at least the distance to the box.
    tightest = [min((box for _, box in parts), key=lambda box: np.sum(box[1] - box[0])) for parts in compiled]
    boxes = np.reshape(tightest, (-1, 2, 3))
    corner = boxes[:, 0].clip(-2 * FAR)
    strip = _GROUP * max(1, round(math.sqrt(len(boxes) / _GROUP)))
    order = np.lexsort((corner[:, 1], corner[:, 0].argsort().argsort() // strip))
    boxes = boxes[order]
    runs = [boxes[start : start + _GROUP] for start in range(0, len(boxes), _GROUP)]
    return ObstacleField(
        np.array([part for place in order for part, _ in compiled[place]], PART),
        np.cumsum([0] + [len(compiled[place]) for place in order]),
        boxes,
        np.reshape([(run[:, 0].min(axis=0), run[:, 1].max(axis=0)) for run in runs], (-1, 2, 3)),
        order,
    )


@kernel
def _touches(boxes: Array, i: int, x: float, y: float, z: float, radius: float) -> bool:
    dx = max(boxes[i, 0, 0] - x, x - boxes[i, 1, 0], 0.0)
    dy = max(boxes[i, 0, 1] - y, y - boxes[i, 1, 1], 0.0)
    dz = max(boxes[i, 0, 2] - z, z - boxes[i, 1, 2], 0.0)
    return dx * dx + dy * dy + dz * dz <= radius * radius


@step()
def _signed_distance(part: Record, x: float, y: float, z: float) -> float:
    if part.kind == PLANE:
        return part.x * x + part.y * y + part.z * z - part.offset
    if part.kind == BALL:
        dx, dy, dz = (x - part.x) * part.use_x, (y - part.y) * part.use_y, (z - part.z) * part.use_z
        return math.sqrt(dx * dx + dy * dy + dz * dz) - part.offset
    dx, dy = max(part.x - x, x - part.upper_x), max(part.y - y, y - part.upper_y)
    dz = max(part.z - z, z - part.upper_z)
    if max(dx, dy, dz) <= 0:
        return max(dx, dy, dz)
    return math.sqrt(max(dx, 0.0) ** 2 + max(dy, 0.0) ** 2 + max(dz, 0.0) ** 2)


@kernel
def _level(
    field: ObstacleField, obstacle: int, x: float, y: float, z: float, across: float, upward: float
) -> float:
    """The signed distance, less what a body of these half-sizes takes off it. Negative sizes add to it.

    A NaN is passed over by `max`, and so gives minus infinity: a place that is not known is not clear.
    """
    most = -np.inf
    for i in range(field.starts[obstacle], field.starts[obstacle + 1]):
        part = field.parts[i]
        wide, tall = part.wide * across, part.tall * upward
        size = math.copysign(math.sqrt(wide * wide + tall * tall), across + upward)
        most = max(
            most, part.sign * _signed_distance(part, x, y, z) - (wide + tall if part.kind == PLANE else size)
        )
    return most


@kernel
def nearby(field: ObstacleField, x: float, y: float, z: float, radius: float, found: Array) -> int:
    """Fill `found`, which has room for all, with the obstacles within `radius`, and count them."""
    count = 0
    for group in range(len(field.groups)):
        if _touches(field.groups, group, x, y, z, radius):
            for i in range(group * _GROUP, min((group + 1) * _GROUP, len(field.boxes))):
                if (
                    _touches(field.boxes, i, x, y, z, radius)
                    and _level(field, i, x, y, z, 0.0, 0.0) <= radius
                ):
                    found[count] = i
                    count += 1
    return count


@kernel
def clearance_among(
    field: ObstacleField, found: Array, count: int, x: float, y: float, z: float, across: float, upward: float
) -> float:
    """The least distance from the first `count` of `found` to an upright cylinder of these half-sizes."""
    least = np.inf
    for k in range(count):
        least = min(least, _level(field, found[k], x, y, z, across, upward))
    return least


@kernel
def distance_among(field: ObstacleField, found: Array, count: int, x: float, y: float, z: float) -> float:
    return clearance_among(field, found, count, x, y, z, 0.0, 0.0)


@kernel
def _distances(field: ObstacleField, points: Array, within: float) -> Array:
    found, distances = np.empty(len(field.boxes), np.int64), np.full(len(points), np.nan)
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        if not math.isnan(x + y + z):
            count = nearby(field, x, y, z, within, found)
            distances[i] = min(distance_among(field, found, count, x, y, z), within)
    return distances


@kernel
def engulfed(field: ObstacleField, bodies: Array) -> Array:
    """For each `CYLINDER` that lies wholly inside one obstacle, minus how deep. Otherwise above 0."""
    found, levels = np.empty(len(field.boxes), np.int64), np.full(len(bodies), np.inf)
    for i, body in enumerate(bodies):
        if math.isfinite(body.x + body.y + body.z + body.across + body.upward):
            count = nearby(field, body.x, body.y, body.z, 0.0, found)
            levels[i] = clearance_among(
                field, found, count, body.x, body.y, body.z, -body.across, -body.upward
            )
    return levels


@kernel
def clearance_along(
    field: ObstacleField, found: Array, count: int, tube: Array, enough: float, useless: float
) -> float:
    """A lower bound on the clearance of a body that moves along chords between the `CYLINDER`s of `tube`.

    Work stops at `useless`; no chord with `enough` is divided.
    """
    least = np.inf
    for i in range(len(tube) - 1):
        start, end = tube[i], tube[i + 1]
        x, y, z, dx, dy, dz = start.x, start.y, start.z, end.x - start.x, end.y - start.y, end.z - start.z
        across, upward = max(start.across, end.across), max(start.upward, end.upward)
        length = math.sqrt(dx * dx + dy * dy + dz * dz)
        if not math.isfinite(length + start.across + end.across + start.upward + end.upward):
            return -np.inf
        for pieces in (1, _PIECES):
            before, bound = clearance_among(field, found, count, x, y, z, across, upward), np.inf
            for piece in range(1, pieces + 1):
                s = piece / pieces
                now = clearance_among(field, found, count, x + s * dx, y + s * dy, z + s * dz, across, upward)
                if now <= useless:
                    return now
                before, bound = now, min(bound, (before + now - length / pieces) / 2)
            if bound > min(enough, least):
                break
        least = min(least, bound)
    return least
