"""A run's obstacles, sorted by how they are drawn: the ground, solids, and curtains such as fences."""

from collections.abc import Sequence

import numpy as np

from swarmcert.core.arrays import Array, Record
from swarmcert.games.obstacles import Obstacle
from swarmcert.proofs.obstacles import BALL, BOX, PART, PLANE, obstacle_field
from swarmcert.render.raster import rays

ENDLESS = 1e15
"""A side of a box this far away is open. Older run folders hold this number for infinity."""
MOST_SIGHTED = 200
STEEPEST_GROUND = 0.7
"""The least upward part of its normal."""


_LOWER, _UPPER = ("x", "y", "z"), ("upper_x", "upper_y", "upper_z")


def _endless() -> Array:
    return np.outer([-1, 1], np.full(3, np.inf))


def _box_of(part: Record) -> Array:
    """The corners of a box around a ball or a box, even one that is a fence, or around a half-space."""
    point, box = np.array([part.x, part.y, part.z]), _endless()
    if part.kind == BALL:
        return np.where([part.use_x, part.use_y, part.use_z], [point - part.offset, point + part.offset], box)
    if part.kind == BOX:
        return np.array([point, (part.upper_x, part.upper_y, part.upper_z)])
    for axis in np.flatnonzero(np.abs(point) == 1):
        box[int(part.sign * point[axis] > 0), axis] = part.offset * point[axis]
    return box


def _parts_of(obstacles: tuple[Obstacle, ...]) -> list[Array]:
    """The proofs' records for each obstacle, with a box's open sides made infinite."""
    field = obstacle_field(obstacles)
    parts = field.parts.copy()
    for name in _LOWER + _UPPER:
        parts[name][np.abs(parts[name]) >= ENDLESS] *= np.inf
    return [parts[field.starts[place] : field.starts[place + 1]] for place in np.argsort(field.order)]


class Surroundings:
    """`low` and `high` are the heights between which things happen. What has no top or bottom gets them."""

    def __init__(self, obstacles: Sequence[Obstacle], low: float, high: float) -> None:
        self.obstacles = tuple(obstacles)
        shapes = _parts_of(self.obstacles)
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

        self.solid = self.materials == rays.SOLID
        for index in np.flatnonzero(
            (self.materials != rays.GROUND) & np.isinf(self.boxes[..., 2]).any(axis=1)
        ):
            shapes[index] = self._trimmed(shapes[index], self.boxes[index])
        plain_box = np.array([len(parts) == 1 and parts[0].kind == BOX for parts in shapes], bool)
        self.materials[self.solid & plain_box & (self.boxes[:, 0, 2] <= self.ground)] = rays.BUILDING
        parts = np.array([part for parts in shapes for part in parts], PART)
        self.shapes = rays.Shapes(parts, np.cumsum([0, *map(len, shapes)]), self.materials)

    def _trimmed(self, parts: Array, box: Array) -> Array:
        """`parts` and one more, which gives a top and a bottom to them and to their `box`."""
        own = [height for part in parts for height in _box_of(part)[:, 2] if np.isfinite(height)]
        slack = 1e-3 * (self.top - self.floor)
        ends = min([self.floor, *own]) - slack, max([self.top, *own]) + slack
        box[:, 2] = np.where(np.isinf(box[:, 2]), ends, box[:, 2])
        trim = np.zeros(1, PART)
        trim[["kind", "sign", *_LOWER, *_UPPER]] = (
            rays.TRIM,
            1,
            -np.inf,
            -np.inf,
            box[0, 2],
            np.inf,
            np.inf,
            box[1, 2],
        )
        return np.array([*parts, *trim], PART)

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


def _box_around(parts: Array) -> Array:
    boxes = np.array([_endless(), *(_box_of(part) for part in parts if part.sign > 0 or part.kind == PLANE)])
    return np.array([boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)])


def _material(parts: Array, box: Array) -> int:
    if len(parts) == 1 and parts[0].kind == PLANE and parts[0].sign * parts[0].z > STEEPEST_GROUND:
        return rays.GROUND
    return rays.SOLID if np.isfinite(box[:, :2]).all() else rays.CURTAIN


def _widest_height(parts: Array, usual: float) -> float:
    """The middle of its first part that has a top and a bottom, brought within the obstacle."""
    middle = next((box[:, 2].mean() for box in map(_box_of, parts) if np.isfinite(box[:, 2]).all()), usual)
    low, high = _box_around(parts)[:, 2]
    inset = min((high - low) / 2, abs(middle - np.clip(middle, low, high)))
    return float(np.clip(middle, low + inset, high - inset))
