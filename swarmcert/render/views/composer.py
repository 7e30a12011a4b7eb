"""One picture from its panels, and where each of them goes."""

from typing import Protocol

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.render import theme
from swarmcert.render.film import Film
from swarmcert.render.raster.canvas import Canvas
from swarmcert.render.scenes import Scene
from swarmcert.render.time_series import TOPOLOGY_TITLES
from swarmcert.render.views import overlays
from swarmcert.render.views.chart_panel import ChartPanel
from swarmcert.render.views.night_view import NightView
from swarmcert.render.views.route import Route, travels
from swarmcert.render.views.sky_view import SkyView
from swarmcert.render.views.top_view import CloseUp, Overview

# In pixels of a 1280 × 720 picture.
GUTTER, CHART_ROW = 3, 160
MAIN_SHARE = 0.655


class Panel(Protocol):
    canvas: Canvas

    def draw(self, scene: Scene) -> None: ...


def _chart_names(film: Film) -> list[str]:
    """What was asked for takes the place of the last counts of parts and holes."""
    names = "time_to_act", "shield", "separation", "plan speed", "plan acceleration", *TOPOLOGY_TITLES
    return [name for name in names if name in film.charts][:3]


class Composer:
    """`composer(scene)` gives an RGB array, which the next call overwrites."""

    def __init__(self, film: Film) -> None:
        self._film = film
        self._width, self._height = film.settings.size
        self._unit = min(self._width / 1280, self._height / 720)
        self._image = np.full((self._height, self._width, 3), theme.BACKGROUND, np.uint8)
        self._places: list[tuple[Canvas, int, int]] = []
        self._panels: list[Panel] = []
        self._beside_sky: Overview | None = None
        self._close_up: CloseUp | None = None
        self._sky_view = NightView if film.settings.scenery == "night" else SkyView
        if film.view == "sky":
            self._panels.append(self._sky_view(self._canvas(0, 0, 1, 1), film))
            return
        below_legend = overlays.legend_height(film) * self._unit / self._height
        (self._lay_out_both if film.view == "both" else self._lay_out_top)(below_legend)
        self._panels.append(overlays.Legend(self._canvas(MAIN_SHARE, 0, 1, below_legend), film))

    def _lay_out_both(self, top: float) -> None:
        """The maps are turned to face as the sky camera does, so that left and right agree."""
        film, floor = self._film, 1 - CHART_ROW * self._unit / self._height
        middle = (1 + top) / 2 if film.survey.reach and not film.duel else 1
        self._beside_sky = Overview(self._canvas(MAIN_SHARE, top, 1, middle), film, film.azimuth)
        self._panels += [self._sky_view(self._canvas(0, 0, MAIN_SHARE, floor), film), self._beside_sky]
        if middle < 1:
            self._close_up = CloseUp(self._canvas(MAIN_SHARE, middle, 1, 1), film, film.azimuth)
            self._panels.append(self._close_up)
        charts = [film.charts[name] for name in ("bounds", *_chart_names(film)) if name in film.charts]
        edges = np.linspace(0, MAIN_SHARE, len(charts) + 1)
        for chart, left, right in zip(charts, edges, edges[1:], strict=False):
            self._panels.append(ChartPanel(self._canvas(left, floor, right, 1), chart))

    def _lay_out_top(self, top: float) -> None:
        film = self._film
        self._panels.append(Overview(self._canvas(0, 0, MAIN_SHARE, 1), film))
        if "bounds" in film.charts:
            first = {"bounds": 2.0}
        elif film.certified:
            first = {"verdicts": 1.0}
        else:
            first = {"route": 2.2} if travels(film.survey) else {"polarisation": 1.0}
        heights = first | dict.fromkeys(_chart_names(film), 1.0)
        edges = top + (1 - top) * np.cumsum([0, *heights.values()]) / sum(heights.values())
        for name, upper, lower in zip(heights, edges, edges[1:], strict=False):
            canvas = self._canvas(MAIN_SHARE, upper, 1, lower)
            self._panels.append(
                Route(canvas, film) if name == "route" else ChartPanel(canvas, film.charts[name])
            )

    def _canvas(self, left: float, top: float, right: float, bottom: float) -> Canvas:
        """A panel between these shares of the picture, with a gutter on its inner left and top edges."""
        gutter = max(1, round(GUTTER * self._unit))
        x, y = round(left * self._width) + gutter * bool(left), round(top * self._height) + gutter * bool(top)
        canvas = Canvas(round(right * self._width) - x, round(bottom * self._height) - y, self._unit)
        self._places.append((canvas, x, y))
        return canvas

    def __call__(self, scene: Scene) -> Array:
        for panel in self._panels:
            panel.draw(scene)
        overlays.draw_title(self._panels[0].canvas, self._film, scene.frame.time)
        overlays.draw_captions(self._panels[0].canvas, self._film, scene.frame.time)
        if len(self._places) == 1:
            overlays.draw_tally(self._panels[0].canvas, self._film, scene)
            return self._places[0][0].image
        if overview := self._beside_sky:
            if self._close_up:
                overview.canvas.lines(overview.pixels(self._close_up.corners()), theme.MUTED, 1.0, 0.8)
            overview.canvas.label("From above", "")
        for canvas, x, y in self._places:
            self._image[y : y + canvas.height, x : x + canvas.width] = canvas.image
        return self._image
