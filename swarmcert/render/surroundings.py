"""A run's obstacles, sorted by how they are drawn: the ground, solids, and curtains such as fences."""

from collections.abc import Sequence

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.games.obstacles import FAR, Obstacle
from swarmcert.render.raster import rays

MOST_SIGHTED = 200
STEEPEST_GROUND = 0.7
"""The least upward part of its normal."""


def _part(obstacle: Obstacle) -> tuple[Array, Array]:
    """Its row for `rays`, and the corners of a box around its basic shape."""
    axes, box, row = list(obstacle.spans), np.outer([-1, 1], np.full(3, np.inf)), np.zeros(9)
    row[1], sizes = -1 if obstacle.fence else 1, row[2:]
    if obstacle.shape == "ball":
        row[0] = rays.BALL
        sizes[axes] = obstacle.centre
        sizes[3:6] = np.isin(range(3), axes)
        sizes[6] = obstacle.radius
        box[:, axes] = sizes[axes] + np.array([[-1], [1]]) * sizes[6]
    elif obstacle.shape == "box":
        box[:, axes] = obstacle.lower, obstacle.upper
        box[np.abs(box) >= FAR] *= np.inf
        row[0], sizes[:6] = rays.BOX, box.ravel()
    else:
        level = obstacle.shape == "ground"
        sizes[axes], sizes[3] = (1.0, obstacle.height) if level else (obstacle.normal, obstacle.offset)
        sizes *= row[1] / np.linalg.norm(sizes[:3])
        row[:2] = rays.PLANE, 1
        for axis in np.flatnonzero(np.abs(sizes[:3]) == 1):
            box[int(sizes[axis] > 0), axis] = sizes[3] * sizes[axis]
    return row, box


class Surroundings:
    """`low` and `high` are the heights between which things happen. What has no top or bottom gets them."""

    def __init__(self, obstacles: Sequence[Obstacle], low: float, high: float) -> None:
        self.obstacles = tuple(obstacles)
        shapes = [[_part(part) for part in obstacle.parts] for obstacle in obstacles]
        self.boxes = np.array([_box_around(parts) for parts in shapes]).reshape(-1, 2, 3)
        """Around each obstacle; infinite where it has no end."""
        self.materials = np.array(
            [_material(*pair) for pair in zip(shapes, self.boxes, strict=True)], np.int64
        )
        self.grounded = bool((self.materials == rays.GROUND).any())
        levels = self.boxes[self.materials == rays.GROUND, 1, 2]
        self.ground = float(max(levels[np.isfinite(levels)], default=np.nan))
        """The height of the level ground; NaN without one."""
        self.floor = low if np.isnan(self.ground) else self.ground
        self.top = max(high, self.floor + (high - low))
        self.sections = np.array([_widest_height(parts, (low + high) / 2) for parts in shapes])
        """The height at which a map cuts each."""

        rows = []
        for parts, box, material in zip(shapes, self.boxes, self.materials, strict=True):
            rows.append([row for row, _ in parts])
            if material != rays.GROUND and np.isinf(heights := box[:, 2]).any():
                own = [height for _, inner in parts for height in inner[:, 2] if np.isfinite(height)]
                slack = 1e-3 * (self.top - self.floor)
                ends = min([self.floor, *own]) - slack, max([self.top, *own]) + slack
                box[:, 2] = np.where(np.isinf(heights), ends, heights)
                rows[-1].append(
                    np.array([rays.TRIM, 1, -np.inf, -np.inf, box[0, 2], np.inf, np.inf, box[1, 2], 0])
                )
        self.parts = np.reshape([row for parts in rows for row in parts], (-1, 9))
        self.starts = np.cumsum([0, *map(len, rows)])
        self.solid = self.materials == rays.SOLID
        plain_box = np.array([len(parts) == 1 and parts[0][0] == rays.BOX for parts in rows], bool)
        self.materials[self.solid & plain_box & (self.boxes[:, 0, 2] <= self.ground)] = rays.BUILDING

    @property
    def bare(self) -> bool:
        """Whether there is nothing but level ground, if that."""
        return bool(((self.materials == rays.GROUND) & np.isfinite(self.boxes[:, 1, 2])).all())

    def clearest_azimuth(self, points: Array, broadside: float, slope: float) -> float:
        """Where to look, down `slope`, so that solids hide the fewest of `points`; in doubt, `broadside`."""
        points = points[np.isfinite(points).all(axis=1)]
        if not (len(points) and self.solid.any()):
            return broadside
        points, boxes = points[:: len(points) // MOST_SIGHTED + 1], self.boxes[self.solid]
        nearest = np.argsort(np.linalg.norm(boxes.mean(axis=1) - points.mean(axis=0), axis=1))
        offsets = boxes[nearest[:MOST_SIGHTED], None] - points[:, None]

        def cost(turn: float) -> float:
            to_the_eye = np.array([-np.cos(broadside + turn), -np.sin(broadside + turn), slope]) + 1e-9
            crossings = offsets / to_the_eye
            enter, leave = crossings.min(axis=2).max(axis=2), crossings.max(axis=2).min(axis=2)
            return (np.maximum(enter, 0) < leave).any(axis=0).mean() + 0.02 * (1 - np.cos(turn))

        return broadside + min(np.radians(np.arange(0, 360, 10)), key=cost)

    def corners(self, which: Array) -> Array:
        """(obstacle, 8, 3)"""
        sides = np.array([(x, y, z) for x in (0, 1) for y in (0, 1) for z in (0, 1)])
        return self.boxes[which][:, sides, np.arange(3)]


def _box_around(parts: Sequence[tuple[Array, Array]]) -> Array:
    boxes = np.array([np.outer([-1, 1], np.full(3, np.inf)), *(box for row, box in parts if row[1] > 0)])
    return np.array([boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)])


def _material(parts: Sequence[tuple[Array, Array]], box: Array) -> int:
    (row, _), *others = parts
    if not others and row[0] == rays.PLANE and row[4] > STEEPEST_GROUND:
        return rays.GROUND
    return rays.SOLID if np.isfinite(box[:, :2]).all() else rays.CURTAIN


def _widest_height(parts: Sequence[tuple[Array, Array]], usual: float) -> float:
    """The middle of its first part that has a top and a bottom, brought within the obstacle."""
    middle = next((box[:, 2].mean() for _, box in parts if np.isfinite(box[:, 2]).all()), usual)
    low, high = _box_around(parts)[:, 2]
    inset = min((high - low) / 2, abs(middle - np.clip(middle, low, high)))
    return float(np.clip(middle, low + inset, high - inset))
