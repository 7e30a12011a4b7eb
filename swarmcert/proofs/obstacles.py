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

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.games.obstacles import Obstacle

_BALL, _BOX, _PLANE = 0.0, 1.0, 2.0
_GROUP = 64
_PIECES = 32


class ObstacleField(NamedTuple):
    parts: Array
    """Rows of kind, sign, the weights of a horizontal and a vertical thickness, and seven sizes."""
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
        return bool(self.parts[:, 3].any())

    def distance(self, points: ArrayLike, within: float = math.inf) -> Array:
        """The signed distance at points (..., 3), hit at 0 or less.

        It is capped at `within`, which is quicker.
        """
        rows = np.ascontiguousarray(points, np.float64)
        if not self.count:
            return np.full(rows.shape[:-1], within)
        return _distances(self, rows.reshape(-1, 3), float(within)).reshape(rows.shape[:-1])


def _part(obstacle: Obstacle) -> tuple[list[float], Array]:
    """Its row, and a box around it."""
    axes, box = list(obstacle.spans), np.outer([-1, 1], np.full(3, np.inf))
    used, sizes = np.isin(range(3), axes) + 0.0, np.zeros(7)
    weights = used[:2].max(), used[2]
    if obstacle.shape == "ball":
        kind, sizes[axes], sizes[3:6], sizes[6] = _BALL, obstacle.centre, used, obstacle.radius
        box[:, axes] = sizes[axes] + np.array([[-1], [1]]) * sizes[6]
    elif obstacle.shape == "box":
        box[:, axes] = obstacle.lower, obstacle.upper
        kind, sizes[:6] = _BOX, box.ravel()
    else:
        ground = obstacle.shape == "ground"
        sizes[axes], sizes[3] = (1.0, obstacle.height) if ground else (obstacle.normal, obstacle.offset)
        kind, sizes = _PLANE, sizes / np.linalg.norm(sizes[:3])
        weights = math.hypot(*sizes[:2]), abs(sizes[2])
    row = [kind, -1.0 if obstacle.fence else 1.0, *weights, *sizes]
    return row, np.outer([-1, 1], np.full(3, np.inf)) if obstacle.fence else box


@lru_cache(maxsize=8)
def obstacle_field(obstacles: tuple[Obstacle, ...]) -> ObstacleField:
    compiled = [[_part(part) for part in obstacle.parts] for obstacle in obstacles]
    # The tightest part's box, not their overlap: the distance must be at least the distance to the box.
    tightest = [min((box for _, box in parts), key=lambda box: np.sum(box[1] - box[0])) for parts in compiled]
    boxes = np.reshape(tightest, (-1, 2, 3))
    corner = boxes[:, 0].clip(-1e30)
    strip = _GROUP * max(1, round(math.sqrt(len(boxes) / _GROUP)))
    order = np.lexsort((corner[:, 1], corner[:, 0].argsort().argsort() // strip))
    boxes = boxes[order]
    runs = [boxes[start : start + _GROUP] for start in range(0, len(boxes), _GROUP)]
    return ObstacleField(
        np.reshape([row for place in order for row, _ in compiled[place]], (-1, 11)),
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


@kernel
def _level(
    field: ObstacleField, obstacle: int, x: float, y: float, z: float, across: float, upward: float
) -> float:
    """The signed distance, less what a body of these half-sizes takes off it. Negative sizes add to it."""
    most, p = -np.inf, field.parts
    for i in range(field.starts[obstacle], field.starts[obstacle + 1]):
        wide, tall = p[i, 2] * across, p[i, 3] * upward
        size = math.copysign(math.sqrt(wide * wide + tall * tall), across + upward)
        if p[i, 0] == _BALL:
            dx, dy, dz = (x - p[i, 4]) * p[i, 7], (y - p[i, 5]) * p[i, 8], (z - p[i, 6]) * p[i, 9]
            level = math.sqrt(dx * dx + dy * dy + dz * dz) - p[i, 10]
        elif p[i, 0] == _BOX:
            dx, dy = max(p[i, 4] - x, x - p[i, 7]), max(p[i, 5] - y, y - p[i, 8])
            dz = max(p[i, 6] - z, z - p[i, 9])
            level = max(dx, dy, dz)
            if level > 0:
                level = math.sqrt(max(dx, 0.0) ** 2 + max(dy, 0.0) ** 2 + max(dz, 0.0) ** 2)
        else:
            level, size = p[i, 4] * x + p[i, 5] * y + p[i, 6] * z - p[i, 7], wide + tall
        most = max(most, p[i, 1] * level - size)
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
    """Which of `bodies`, rows of x, y, z and two half-sizes, lie wholly inside one obstacle."""
    found, inside = np.empty(len(field.boxes), np.int64), np.zeros(len(bodies), np.bool_)
    for i in range(len(bodies)):
        x, y, z, across, upward = bodies[i, 0], bodies[i, 1], bodies[i, 2], bodies[i, 3], bodies[i, 4]
        count = nearby(field, x, y, z, 0.0, found)
        inside[i] = clearance_among(field, found, count, x, y, z, -across, -upward) <= 0
    return inside


@kernel
def clearance_along(
    field: ObstacleField, found: Array, count: int, tube: Array, enough: float, useless: float
) -> float:
    """A lower bound on the clearance of a cylinder that moves along chords between the rows of `tube`.

    Rows are x, y, z and two half-sizes. Work stops at `useless`; no chord with `enough` is divided.
    """
    least = np.inf
    for i in range(len(tube) - 1):
        x, y, z = tube[i, 0], tube[i, 1], tube[i, 2]
        dx, dy, dz = tube[i + 1, 0] - x, tube[i + 1, 1] - y, tube[i + 1, 2] - z
        across, upward = max(tube[i, 3], tube[i + 1, 3]), max(tube[i, 4], tube[i + 1, 4])
        length = math.sqrt(dx * dx + dy * dy + dz * dz)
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
