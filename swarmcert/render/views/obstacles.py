"""Obstacles on a map, and in perspective."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

from swarmcert.core.arrays import Array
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
_CENTRE, _AROUND = np.zeros((1, 2)), np.array([(-1, -3), (3, -1), (1, 3), (-3, 1)]) / 8


def _extents(which: Array, pixels: Array) -> Array:
    """Rows of the obstacle, 0, and the left, top, right and bottom of its (obstacle, corner, 2) `pixels`."""
    whole = ~np.isfinite(pixels.sum(axis=(1, 2)))[:, None]
    low = np.where(whole, -np.inf, pixels.min(axis=1) - 2)
    high = np.where(whole, np.inf, pixels.max(axis=1) + 2)
    return np.column_stack([which, np.zeros(len(which)), low, high])


@kernel
def _paint_sections(
    image: Array, field: ObstacleField, extents: Array, looks: Array, origin: Array, axes: Array, scale: float
) -> None:
    """A row of `looks` is the height of the cut, the opacity, and the hatching's pitch, or 0 for a solid."""
    found = np.empty(1, np.int64)
    for entry in range(len(extents)):
        found[0] = extents[entry, 0]
        height = looks[entry, 0]
        opacity = looks[entry, 1]
        pitch = looks[entry, 2]
        fill, edge = (theme.FENCE, theme.FENCE) if pitch else (theme.OBSTACLE, theme.OBSTACLE_EDGE)
        first_row, end_row = clipped(extents[entry, 3], extents[entry, 5], image.shape[0])
        first, end = clipped(extents[entry, 2], extents[entry, 4], image.shape[1])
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
        self._looks = np.column_stack(
            [
                surroundings.sections[which],
                np.where(solid, 0.35 + 0.6 * tall, 0.3),
                ~solid * max(round(9 * unit), 3),
            ]
        )

    def draw(self, canvas: Canvas, origin: Array, axes: Array, scale: float) -> None:
        with np.errstate(invalid="ignore"):
            extents = _extents(self._places, (self._corners[..., :2] - origin) @ (scale * axes))
        _paint_sections(canvas.image, self._field, extents, self._looks, origin, axes, float(scale))


class Perspective:
    """Lit by a low sun. `hidden` then tells which points lie behind a solid."""

    def __init__(
        self, canvas: Canvas, surroundings: Surroundings, lens: Lens, palette: ArrayLike, *, ground: bool
    ) -> None:
        self._canvas, self._surroundings, self._lens, self._palette = (
            canvas,
            surroundings,
            lens,
            np.array(palette, float),
        )
        self._which = np.flatnonzero(ground | (surroundings.materials != rays.GROUND))
        self._corners = surroundings.corners(self._which)
        self._depths = np.empty((canvas.height, canvas.width))
        self._faces = np.empty((canvas.height, canvas.width), np.int32)
        bearing, level = lens.azimuth - SUN_ASIDE, math.cos(SUN_ELEVATION)
        self._setting = np.zeros((4, 3))
        self._setting[0] = level * math.cos(bearing), level * math.sin(bearing), math.sin(SUN_ELEVATION)
        heights = surroundings.boxes[surroundings.materials == rays.BUILDING, 1, 2] - surroundings.floor
        storey = np.median(heights) / 9 if len(heights) else 0.0
        self._setting[1] = round_length(lens.usual_distance / 9), storey or 1.0, 6 * lens.usual_distance
        self._setting[2:] = (0, 0, 1), (surroundings.floor, surroundings.top, 0)
        self._shadows = (
            self._cast_shadows() if ground and surroundings.solid.any() else np.ones((1, 1), np.float32)
        )

    def _cast_shadows(self) -> Array:
        """The light on the ground about the action: long shadows, and gloom at the foot of each solid."""
        surroundings, sun, solids = (
            self._surroundings,
            self._setting[0],
            np.flatnonzero(self._surroundings.solid),
        )
        corners = surroundings.corners(solids)

        def on_the_ground(toward: Array) -> Array:
            return (corners - toward * (corners[..., 2:] - surroundings.floor) / toward[2])[..., :2]

        reached = np.concatenate([corners[..., :2], on_the_ground(sun)]).reshape(-1, 2)
        middle, most = self._lens.usual_aim[:2], 4 * self._lens.usual_distance
        low, high = np.clip([reached.min(axis=0), reached.max(axis=0)], middle - most, middle + most)
        pitch = (1.2 * (high - low).max() or 1.0) / SHADOW_POINTS
        corner = np.append((low + high - pitch * SHADOW_POINTS) / 2, surroundings.floor)
        self._setting[2] = *corner[:2], pitch
        light = []
        for toward, blur in (sun, 1.5), (np.array([0.0, 0.0, 1.0]), 10.0):
            lit = np.ones((SHADOW_POINTS, SHADOW_POINTS), np.float32)
            extents = _extents(solids, (on_the_ground(toward) - corner[:2]) / pitch)
            rays.darken(lit, corner, pitch, toward, surroundings.parts, surroundings.starts, extents)
            light.append(gaussian_filter(lit, blur))
        return (0.4 + 0.6 * light[0]) * light[1]

    def draw(self) -> None:
        surroundings, lens, canvas = self._surroundings, self._lens, self._canvas
        with np.errstate(invalid="ignore"):
            depth = lens.depth(self._corners)
            extents = _extents(self._which, lens.project(self._corners))
        extents[:, 1] = np.where(np.isfinite(depth).all(axis=1), depth.min(axis=1), 0)
        extents = extents[~(depth < 0).all(axis=1)]
        extents = extents[np.argsort(extents[:, 1])]
        self._depths[:], self._faces[:] = np.inf, 0
        camera = np.vstack([lens.eye, np.linalg.inv(lens.axes).T])
        seen = surroundings.parts, surroundings.starts, surroundings.materials, extents
        backdrop = canvas.image.copy()
        for offsets in _CENTRE, _AROUND:
            looks = self._setting, self._palette, self._shadows, offsets
            pictures = canvas.image, backdrop, self._depths, self._faces
            strips = -(-canvas.height // rays.TILE)
            in_ranges(rays.cast, strips, self._depths.size, *pictures, camera, lens.focal, *seen, *looks)

    def hidden(self, points: Array) -> Array:
        places = np.nan_to_num(self._lens.project(points)).clip(0, np.subtract(self._depths.shape[::-1], 1))
        column, row = np.rint(places).astype(int).T
        return self._depths[row, column] < 0.99 * self._lens.depth(points)
