"""A still map of the whole journey, for a few agents that travel much further than they spread."""

import numpy as np

from swarmcert.render import theme
from swarmcert.render.camera import greatest, middles
from swarmcert.render.film import Film
from swarmcert.render.raster import kernels
from swarmcert.render.raster.canvas import Canvas
from swarmcert.render.scenes import Scene
from swarmcert.render.survey import Survey

JOURNEY_PER_SPREAD = 8


def _extents(points: np.ndarray) -> np.ndarray:
    """The width and height of each row of (time, point, axis)."""
    return greatest(points[..., :2]) + greatest(-points[..., :2])


def travels(survey: Survey) -> bool:
    journey = _extents(survey.agents.reshape(1, -1, 3)).max()
    if not journey > 0:
        return False
    spread = np.nanmedian(_extents(survey.subjects).max(axis=1))
    return bool(journey > JOURNEY_PER_SPREAD * max(spread, survey.least_extent))


class Route:
    def __init__(self, canvas: Canvas, film: Film) -> None:
        self.canvas, unit = canvas, canvas.unit
        paths = film.survey.agents[..., :2]
        everywhere = paths.reshape(1, -1, 2)
        extent = _extents(everywhere)[0]
        room = np.array([canvas.width - 30 * unit, canvas.height - 46 * unit])
        self._scale = np.array([1, -1]) / (extent / room).max()
        middle = middles(everywhere)[0]
        self._offset = (canvas.width / 2, canvas.height / 2 + 12 * unit) - middle * self._scale
        canvas.image[:] = theme.PANEL
        for path in paths.swapaxes(0, 1):
            canvas.lines(path * self._scale + self._offset, theme.MUTED, 1.2, 0.35)
        canvas.label(
            "Route", "{} × {} {}".format(*map(theme.plain_number, extent), film.settings.length_unit)
        )
        self._map = canvas.image.copy()

    def draw(self, scene: Scene) -> None:
        canvas = self.canvas
        np.copyto(canvas.image, self._map)
        places = scene.frame.position[:, :2] * self._scale + self._offset
        canvas.markers(places, kernels.DISC, 5 * canvas.unit, theme.PANEL)
        canvas.markers(places, kernels.DISC, 3.5 * canvas.unit, theme.INK)
