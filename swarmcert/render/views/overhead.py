"""What every view from above shows: a grid, the danger sets, pursuers, and where things happen."""

import math
from abc import ABC, abstractmethod

import numpy as np

from swarmcert.certification import Verdict
from swarmcert.core.arrays import Array
from swarmcert.render import theme
from swarmcert.render.captions import within
from swarmcert.render.charts import round_length
from swarmcert.render.film import Film
from swarmcert.render.raster import kernels
from swarmcert.render.raster.canvas import Canvas
from swarmcert.render.scenes import Scene
from swarmcert.render.survey import trails
from swarmcert.render.views.marks import PING_SECONDS, draw_mishaps
from swarmcert.render.views.obstacles import Footprints

MOST_ARROWS = 6000


class Plan(ABC):
    """A map with the direction `up` at its top. Subclasses choose where it looks and how agents are drawn."""

    def __init__(self, canvas: Canvas, film: Film, up: float) -> None:
        self.canvas, self.film = canvas, film
        self._turn = math.pi / 2 - up
        self.axes = np.array([(math.sin(up), -math.cos(up)), (-math.cos(up), -math.sin(up))])
        """World x and y, multiplied by this, run right and down. It is its own inverse."""
        self.origin, self.scale = np.zeros(2), 1.0
        self._blank = np.full_like(canvas.image, theme.GROUND if film.surroundings.grounded else theme.PANEL)
        self._footprints = None if film.surroundings.bare else Footprints(film.surroundings, canvas.unit)
        playback, roster = film.playback, film.survey.roster
        self.trail = playback.speed * (1.5 if roster.agent_count > 20 else 2.5)
        if film.duel:
            self.trail = 1.6 * (playback.end - playback.start) or 1.0
        self.least_pitch = 0.0
        """Of the grid, in the world."""
        self._radii = [
            max(game.capture_radius for game in games) for games in zip(*roster.games, strict=True)
        ]

    @abstractmethod
    def look(self, time: float) -> tuple[Array, float]:
        """The middle of the panel along `axes`, and pixels per unit length."""

    @abstractmethod
    def draw_agents(self, scene: Scene) -> None: ...

    def pixels(self, points: Array) -> Array:
        return (points[:, :2] - self.origin) @ (self.scale * self.axes)

    def corners(self) -> Array:
        """The edge of the last picture, as a closed line in the world."""
        box = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) * (self.canvas.width, self.canvas.height)
        return self.origin + box @ self.axes / self.scale

    def draw(self, scene: Scene) -> None:
        canvas = self.canvas
        middle, self.scale = self.look(scene.frame.time)
        corner = middle - np.array([canvas.width, canvas.height]) / 2 / self.scale
        self.origin = corner @ self.axes
        np.copyto(canvas.image, self._blank)
        step = round_length(130 * canvas.unit / self.scale)
        pitch = max(step, self.least_pitch)
        self._draw_grid(-corner % pitch * self.scale, pitch * self.scale)
        if self._footprints:
            self._footprints.draw(canvas, self.origin, self.axes, self.scale)
        outline = self.pixels(scene.outline)
        canvas.fill(outline, theme.DANGER, 0.17)
        self.draw_agents(scene)
        canvas.lines(outline, theme.DANGER, 1.6)
        self._draw_pursuers(scene)
        self._draw_pings(scene.frame.time)
        self._draw_scale_bar(step)

    def draw_arrows(
        self, scene: Scene, rows: Array, verdict: Verdict, radius: float, alpha: float = 1.0
    ) -> None:
        """Opaque arrows get a dark edge, which lifts them from the crowd."""
        canvas, colour = self.canvas, self.film.colours[verdict]
        places, angle = self.pixels(scene.frame.position[rows]), scene.frame.heading[rows] + self._turn
        if len(rows) > MOST_ARROWS:
            canvas.markers(places, kernels.DISC, radius / 3, colour, alpha=alpha)
            return
        self._draw_movers(places, angle, self.film.rotors[rows], radius, colour, alpha)

    def _draw_movers(
        self,
        places: Array,
        angle: Array,
        rotors: Array,
        radius: float,
        colour: theme.Colour,
        alpha: float = 1.0,
    ) -> None:
        canvas = self.canvas
        small = (kernels.DISC, 0.45 * radius) if radius < 4.4 * canvas.unit else (kernels.ROTORS, radius)
        for (shape, size), which in ((kernels.ARROW, radius), ~rotors), (small, rotors):
            if which.any():
                marks, turn = (places[which], shape, size), angle[which]
                if alpha == 1:
                    canvas.markers(*marks, theme.PANEL, angle=turn, grow=1.1 * canvas.unit, alpha=0.85)
                canvas.markers(*marks, colour, angle=turn, alpha=alpha)

    def splat_safe(self, position: Array, weight: float) -> None:
        kernels.splat_plan(self.canvas.layer, position, self.origin, self.scale * self.axes, weight)
        self.canvas.shade(self.film.colours[Verdict.SAFE])

    def mark_leavers(self, places: Array, colour: theme.Colour) -> None:
        """Half a disc on the edge for each of `places` that has left the picture."""
        canvas = self.canvas
        inside = np.clip(places, 0, (canvas.width, canvas.height))
        canvas.markers(inside[(inside != places).any(axis=1)], kernels.DISC, 4.5 * canvas.unit, colour)

    def _draw_grid(self, first: Array, pitch: float) -> None:
        """Lines fixed to the ground, which show the camera's motion."""
        canvas = self.canvas
        for x in np.arange(first[0], canvas.width, pitch):
            canvas.lines([(x, -1), (x, canvas.height)], theme.GRID)
        for y in np.arange(first[1], canvas.height, pitch):
            canvas.lines([(-1, y), (canvas.width, y)], theme.GRID)

    def _draw_scale_bar(self, step: float) -> None:
        canvas, unit = self.canvas, self.canvas.unit
        right, y = canvas.width - 14 * unit, canvas.height - 12 * unit
        length, name = step * self.scale, self.film.settings.length_unit
        canvas.box(right - length - 8 * unit, y - 20 * unit, length + 16 * unit, 27 * unit, theme.PANEL, 0.8)
        canvas.box(right - length, y, length, 2 * unit, theme.MUTED, 1.0)
        label = f"{theme.plain_number(step)} {'unit' if (step, name) == (1, 'units') else name}"
        canvas.text(label, right, y - 10 * unit, 11, theme.MUTED, align=1)

    def _draw_pursuers(self, scene: Scene) -> None:
        canvas, frame, unit, survey = self.canvas, scene.frame, self.canvas.unit, self.film.survey
        path, fresh = trails(survey.times, survey.pursuers, frame.pursuer_position, frame.time, self.trail)
        canvas.lines(self.pixels(path), theme.PURSUER, 1.3, 0.5 * fresh)
        places, angle = self.pixels(frame.pursuer_position), frame.pursuer_heading + self._turn
        for place, radius in zip(places, self._radii, strict=False):
            if radius * self.scale > 9 * unit:
                canvas.markers(place, kernels.RING, radius * self.scale, theme.PURSUER, alpha=0.45)
        radius = (9 if canvas.height > 400 * unit else 7.5) * unit
        rotors = self.film.pursuer_rotors
        self._draw_movers(places, angle, rotors, radius * (1.2 if rotors.any() else 1), theme.PURSUER)
        self.mark_leavers(places, theme.PURSUER)

    def _draw_pings(self, time: float) -> None:
        canvas, unit, story = self.canvas, self.canvas.unit, self.film.story
        span = PING_SECONDS * self.film.playback.speed
        for event in within(story.events, time, span)[-3:]:
            age = (time - event.time) / span
            place = self.pixels(np.array([[event.x, event.y]]))
            canvas.markers(
                place, kernels.RING, (8 + 16 * age**0.5) * unit, event.colour, alpha=0.8 * (1 - age)
            )
        draw_mishaps(canvas, self.film, time, self.pixels)
