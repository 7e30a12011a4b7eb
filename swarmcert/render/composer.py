"""One picture from its panels: which views a run gets, and where they go."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import numpy as np

from swarmcert.arrays import Array
from swarmcert.render import overlays, theme
from swarmcert.render.canvas import Canvas
from swarmcert.render.chart_panel import ChartPanel
from swarmcert.render.charts import TOPOLOGY_TITLES, Chart, charts_of
from swarmcert.render.options import RenderSettings
from swarmcert.render.playback import Playback
from swarmcert.render.scenes import Scene
from swarmcert.render.sky_view import SkyView
from swarmcert.render.story import Story
from swarmcert.render.survey import survey_run
from swarmcert.render.top_view import FEW, CloseUp, Overview

if TYPE_CHECKING:
    from swarmcert.io import Run

# In pixels of a 1280 × 720 picture.
GUTTER, LEGEND, CHART_ROW = 3, 74, 166


class Panel(Protocol):
    canvas: Canvas

    def draw(self, scene: Scene) -> None: ...


class Composer:
    """`composer(scene)` gives an RGB array, which the next call overwrites."""

    def __init__(self, run: Run, settings: RenderSettings, playback: Playback) -> None:
        self.story, self._playback = Story(run), playback
        self._width, self._height = settings.size
        self._unit = min(self._width / 1280, self._height / 720)
        self._image = np.full((self._height, self._width, 3), theme.BACKGROUND, np.uint8)
        self._places: list[tuple[Canvas, int, int]] = []
        self._panels: list[Panel] = []
        self._legend: Canvas | None = None
        self._name_flocks = len(run.roster.flocks) > 1

        survey = survey_run(run, playback)
        crowd = run.roster.agent_count > FEW
        self.view = settings.view
        if self.view == "auto":
            self.view = "both" if crowd and not survey.planar else "top"
        if self.view == "sky":
            self._panels = [SkyView(self._canvas(0, 0, 1, 1), survey, playback, settings)]
            return

        charts = charts_of(run, playback.start, playback.end)
        cast = self.story, survey, playback, settings
        close_up = crowd and bool(run.roster.pursuers) and survey.reach > 0
        legend = LEGEND * self._unit / self._height
        if self.view == "both":
            split, floor = 0.655, 1 - CHART_ROW * self._unit / self._height
            self._panels.append(SkyView(self._canvas(0, 0, split, floor), survey, playback, settings))
            middle = (1 + legend) / 2 if close_up else 1
            self._panels.append(Overview(self._canvas(split, legend, 1, middle), *cast))
            if close_up:
                self._panels.append(CloseUp(self._canvas(split, middle, 1, 1), *cast))
            self._legend = self._canvas(split, 0, 1, legend)
            shown = [charts[name] for name in ("bounds", *TOPOLOGY_TITLES) if name in charts]
            for index, chart in enumerate(shown):
                self._chart(chart, split * index / len(shown), floor, split * (index + 1) / len(shown), 1)
        else:
            split = 0.655
            self._panels.append(Overview(self._canvas(0, 0, split, 1), *cast))
            self._legend = self._canvas(split, 0, 1, legend)
            lead = "bounds" if "bounds" in charts else "verdicts"
            heights = np.cumsum([0, 1.9 if lead == "bounds" else 1, 1, 1, 1])
            edges = legend + (1 - legend) * heights / heights[-1]
            for index, name in enumerate((lead, *TOPOLOGY_TITLES)):
                self._chart(charts[name], split, edges[index], 1, edges[index + 1])

    def _canvas(self, left: float, top: float, right: float, bottom: float) -> Canvas:
        """A panel between these shares of the picture, with a gutter on its inner left and top edges."""
        gutter = max(1, round(GUTTER * self._unit))
        x, y = round(left * self._width) + gutter * bool(left), round(top * self._height) + gutter * bool(top)
        canvas = Canvas(round(right * self._width) - x, round(bottom * self._height) - y, self._unit)
        self._places.append((canvas, x, y))
        return canvas

    def _chart(self, chart: Chart, *edges: float) -> None:
        self._panels.append(ChartPanel(self._canvas(*edges), chart))

    def __call__(self, scene: Scene) -> Array:
        for panel in self._panels:
            panel.draw(scene)
        main, time = self._panels[0].canvas, scene.frame.time
        overlays.draw_title(main, self.story, self._playback, time)
        overlays.draw_captions(main, self.story, self._playback, time, name_flocks=self._name_flocks)
        if self.view == "both":
            self._panels[1].canvas.label("From above", "")
        if self._legend:
            overlays.draw_legend(self._legend, self.story, scene.stored_time)
        for canvas, x, y in self._places:
            self._image[y : y + canvas.height, x : x + canvas.width] = canvas.image
        return self._image
