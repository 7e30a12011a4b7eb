"""Obstacles on a map, and in perspective."""

import math

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

from swarmcert.core.arrays import Array, record
from swarmcert.core.compiling import kernel
from swarmcert.core.threads import in_ranges
from swarmcert.proofs.obstacles import ObstacleField, distance_among, obstacle_field
from swarmcert.render import theme
from swarmcert.render.charts import round_length
from swarmcert.render.raster import rays
from swarmcert.render.raster.canvas import Canvas
from swarmcert.render.raster.kernels import blend, clipped
from swarmcert.render.surroundings import Surroundings
from swarmcert.render.views.lens import Lens

SUN_ASIDE, SUN_ELEVATION = math.radians(58), math.radians(27)
SHADOW_POINTS = 768
_NO_SHADOWS = rays.Shadows(np.ones((1, 1), np.float32), (0.0, 0.0, 0.0), 1.0)
_SECTION = record("height opacity pitch")
"""Where a map cuts an obstacle, how strongly it is painted, and the hatching's pitch, or 0 for a solid."""


def _extents(which: Array, pixels: Array) -> Array:
    """Records of `rays.EXTENT` around (obstacle, corner, 2) `pixels`."""
    whole = ~np.isfinite(pixels.sum(axis=(1, 2)))[:, None]
    low = np.where(whole, -np.inf, pixels.min(axis=1) - 2)
    high = np.where(whole, np.inf, pixels.max(axis=1) + 2)
    return unstructured_to_structured(np.column_stack([np.zeros(len(which)), low, high, which]), rays.EXTENT)


@kernel
def _paint_sections(
    image: Array, field: ObstacleField, extents: Array, looks: Array, origin: Array, axes: Array, scale: float
) -> None:
    found = np.empty(1, np.int64)
    for entry, extent in enumerate(extents):
        found[0] = extent.obstacle
        height, opacity, pitch = looks[entry].height, looks[entry].opacity, looks[entry].pitch
        fill, edge = (theme.FENCE, theme.FENCE) if pitch else (theme.OBSTACLE, theme.OBSTACLE_EDGE)
        first_row, end_row = clipped(extent.top, extent.bottom, image.shape[0])
        first, end = clipped(extent.left, extent.right, image.shape[1])
        for row in range(first_row, end_row):
            column = first
            while column < end:
                x = origin[0] + (column * axes[0, 0] + row * axes[1, 0]) / scale
                y = origin[1] + (column * axes[0, 1] + row * axes[1, 1]) / scale
                inside = -scale * distance_among(field, found, 1, x, y, height)
                # The distance says how many pixels are sure to be alike.
                stop = min(column + 1 + int(min(max(abs(inside) - 2.5, 0.0), 1e4)), end)
                for each in range(column, stop if inside > -0.5 else column):
                    faint = pitch > 0 and (each + row) % int(pitch) > 0
                    blend(image, row, each, fill, min(inside + 0.5, 1.0) * opacity * (0.2 if faint else 1.0))
                if abs(inside - 0.7) < 1.2:
                    blend(
                        image, row, column, edge, min(1.2 - abs(inside - 0.7), 1.0) * (0.45 + 0.55 * opacity)
                    )
                column = stop


class Footprints:
    """Each obstacle where it is widest. The taller it is, the brighter; the outside of a fence is hatched."""

    def __init__(self, surroundings: Surroundings, unit: float) -> None:
        self._field = obstacle_field(surroundings.obstacles)
        level = np.array(
            [obstacle.spans == (2,) and not obstacle.within for obstacle in surroundings.obstacles]
        )
        which = np.flatnonzero(~level & (surroundings.materials != rays.GROUND))
        which = which[np.argsort(surroundings.boxes[which, 1, 2], kind="stable")]
        self._corners, self._places = surroundings.corners(which), np.argsort(self._field.order)[which]
        tall = np.clip(
            (surroundings.boxes[which, 1, 2] - surroundings.floor) / (surroundings.top - surroundings.floor),
            0,
            1,
        )
        solid = surroundings.solid[which]
        opacity, pitch = np.where(solid, 0.35 + 0.6 * tall, 0.3), ~solid * max(round(9 * unit), 3)
        looks = np.column_stack([surroundings.sections[which], opacity, pitch])
        self._looks = unstructured_to_structured(looks, _SECTION)

    def draw(self, canvas: Canvas, origin: Array, axes: Array, scale: float) -> None:
        with np.errstate(invalid="ignore"):
            extents = _extents(self._places, (self._corners[..., :2] - origin) @ (scale * axes))
        _paint_sections(canvas.image, self._field, extents, self._looks, origin, axes, float(scale))


def _shadows(surroundings: Surroundings, lens: Lens, sun: Array) -> rays.Shadows:
    """The light on the ground about the action: long shadows, and gloom at the foot of each solid."""
    solids = np.flatnonzero(surroundings.solid)
    corners = surroundings.corners(solids)

    def on_the_ground(toward: Array) -> Array:
        return (corners - toward * (corners[..., 2:] - surroundings.floor) / toward[2])[..., :2]

    reached = np.concatenate([corners[..., :2], on_the_ground(sun)]).reshape(-1, 2)
    middle, most = lens.usual_aim[:2], 4 * lens.usual_distance
    low, high = np.clip([reached.min(axis=0), reached.max(axis=0)], middle - most, middle + most)
    pitch = (1.2 * (high - low).max() or 1.0) / SHADOW_POINTS
    x, y = (low + high - pitch * SHADOW_POINTS) / 2
    light = []
    for toward, blur in (sun, 1.5), (np.array([0.0, 0.0, 1.0]), 10.0):
        shadows = rays.Shadows(
            np.ones((SHADOW_POINTS,) * 2, np.float32), (x, y, float(surroundings.floor)), pitch
        )
        extents = _extents(solids, (on_the_ground(toward) - (x, y)) / pitch)
        rays.darken(shadows, toward, surroundings.shapes, extents)
        light.append(gaussian_filter(shadows.daylight, blur))
    return shadows._replace(daylight=(0.4 + 0.6 * light[0]) * light[1])


class Perspective:
    """Lit by a low sun. `hidden` then tells which points lie behind a solid."""

    def __init__(
        self, canvas: Canvas, surroundings: Surroundings, lens: Lens, palette: ArrayLike, *, ground: bool
    ) -> None:
        self._canvas, self._shapes, self._lens = canvas, surroundings.shapes, lens
        self._which = np.flatnonzero(ground | (surroundings.materials != rays.GROUND))
        self._corners = surroundings.corners(self._which)
        self._depths = np.empty((canvas.height, canvas.width))
        bearing, level = lens.azimuth - SUN_ASIDE, math.cos(SUN_ELEVATION)
        sun = level * math.cos(bearing), level * math.sin(bearing), math.sin(SUN_ELEVATION)
        heights = surroundings.boxes[surroundings.materials == rays.BUILDING, 1, 2] - surroundings.floor
        shaded = ground and surroundings.solid.any()
        self._look = rays.Look(
            np.array(palette, float),
            sun,
            _shadows(surroundings, lens, np.array(sun)) if shaded else _NO_SHADOWS,
            pitch=float(round_length(lens.usual_distance / 9)),
            storey=(np.median(heights) / 9 if len(heights) else 0.0) or 1.0,
            haze=6 * lens.usual_distance,
            floor=float(surroundings.floor),
            top=float(surroundings.top),
        )

    def _camera(self) -> rays.Camera:
        lens, (height, width) = self._lens, self._depths.shape
        right, down, ahead = np.linalg.inv(lens.axes).T / [[lens.focal], [lens.focal], [1]]
        # The nudge keeps a ray from running exactly along a box's face.
        corner = ahead - (width - 1) / 2 * right - (height - 1) / 2 * down + 1e-12
        return rays.Camera(tuple(lens.eye), tuple(corner), tuple(right), tuple(down), lens.focal)

    def draw(self) -> None:
        lens, image, depths = self._lens, self._canvas.image, self._depths
        with np.errstate(invalid="ignore"):
            depth = lens.depth(self._corners)
            extents = _extents(self._which, lens.project(self._corners))
        extents["nearest"] = np.where(np.isfinite(depth).all(axis=1), depth.min(axis=1), 0)
        extents = np.sort(extents[~(depth < 0).all(axis=1)], order="nearest")
        depths[:] = np.inf
        picture = rays.Picture(image, image.copy(), depths, np.zeros(depths.shape, np.int32))
        strips, scene = -(-len(image) // rays.TILE), (self._camera(), self._shapes, extents, self._look)
        for smooth in False, True:
            in_ranges(rays.cast, strips, depths.size, picture, *scene, smooth)

    def hidden(self, points: Array) -> Array:
        places = np.nan_to_num(self._lens.project(points)).clip(0, np.subtract(self._depths.shape[::-1], 1))
        column, row = np.rint(places).astype(int).T
        return self._depths[row, column] < 0.99 * self._lens.depth(points)
