"""The analytic view, from above: agents by verdict, pursuers, and the outline of the danger sets."""

import math
from abc import ABC, abstractmethod

import numpy as np

from swarmcert.arrays import Array
from swarmcert.certification import Basis, Verdict
from swarmcert.render import camera, kernels, theme
from swarmcert.render.canvas import Canvas
from swarmcert.render.options import RenderSettings
from swarmcert.render.playback import Playback
from swarmcert.render.scenes import Scene, nearest_index
from swarmcert.render.story import Story
from swarmcert.render.survey import Survey, trails

FEW = 150
"""Up to this many agents are arrows with trails; more are a crowd."""
MOST_ARROWS = 4000
PING_SECONDS = 1.0


def round_length(most: float) -> float:
    """The greatest of 1, 2 or 5 times a power of ten that does not exceed `most`."""
    decade = 10.0 ** math.floor(math.log10(most))
    return decade * max(digit for digit in (1, 2, 5) if digit == 1 or digit * decade <= most)


class Plan(ABC):
    """A map. Subclasses choose where it looks."""

    def __init__(
        self, canvas: Canvas, story: Story, survey: Survey, playback: Playback, settings: RenderSettings
    ) -> None:
        self.canvas, self._story, self._survey, self._playback = canvas, story, survey, playback
        self._length_unit = settings.length_unit
        self._blank = np.full_like(canvas.image, theme.PANEL)
        self._few = survey.roster.agent_count <= min(FEW, survey.agents.shape[1])
        self._trail = playback.speed * (1.5 if survey.roster.agent_count > 20 else 2.5)
        if story.duel:
            self._trail = 1.6 * (playback.end - playback.start) or 1.0
        games = survey.roster.games
        self._radii = [max(game.capture_radius for game in column) for column in zip(*games, strict=True)]
        self._corner, self._scale = np.zeros(2), 1.0

    @abstractmethod
    def look(self, time: float) -> tuple[Array, float]:
        """The world point in the middle of the panel, and pixels per unit length."""

    @abstractmethod
    def _draw_agents(self, scene: Scene) -> None: ...

    def pixels(self, points: Array) -> Array:
        return (points[:, :2] - self._corner) * (self._scale, -self._scale)

    def draw(self, scene: Scene) -> None:
        canvas = self.canvas
        middle, self._scale = self.look(scene.frame.time)
        self._corner = middle + np.array([-canvas.width, canvas.height]) / 2 / self._scale
        np.copyto(canvas.image, self._blank)
        step = self._draw_grid()
        outline = self.pixels(scene.outline)
        canvas.fill(outline, theme.DANGER, 0.22)
        self._draw_agents(scene)
        canvas.lines(outline, theme.DANGER, 1.6)
        self._draw_pursuers(scene)
        self._draw_pings(scene.frame.time)
        self._draw_scale_bar(step)

    def _draw_grid(self) -> float:
        """Lines fixed to the ground, which show the camera's motion. Returns their spacing."""
        canvas = self.canvas
        step = round_length(130 * canvas.unit / self._scale)
        pitch = step * self._scale
        for x in np.arange(-self._corner[0] % step * self._scale, canvas.width, pitch):
            canvas.lines([(x, -1), (x, canvas.height)], theme.GRID)
        for y in np.arange(self._corner[1] % step * self._scale, canvas.height, pitch):
            canvas.lines([(-1, y), (canvas.width, y)], theme.GRID)
        return step

    def _draw_scale_bar(self, step: float) -> None:
        canvas, unit = self.canvas, self.canvas.unit
        right, y = canvas.width - 14 * unit, canvas.height - 12 * unit
        canvas.box(right - step * self._scale, y, step * self._scale, 2 * unit, theme.MUTED, 1.0)
        label = f"{theme.plain_number(step)} {self._length_unit}"
        canvas.text(label, right, y - 10 * unit, 11, theme.MUTED, align=1)

    def _draw_arrows(
        self, scene: Scene, rows: Array, verdict: Verdict, radius: float, alpha: float = 1.0
    ) -> None:
        places, angle = self.pixels(scene.frame.position[rows]), scene.frame.heading[rows]
        if len(rows) > MOST_ARROWS:
            self.canvas.markers(places, kernels.DISC, radius / 4, theme.VERDICTS[verdict], alpha=alpha)
            return
        if verdict != Verdict.SAFE or self._few:
            halo = 1.2 * self.canvas.unit
            self.canvas.markers(
                places, kernels.ARROW, radius, theme.PANEL, angle=angle, grow=halo, alpha=0.85
            )
        self.canvas.markers(places, kernels.ARROW, radius, theme.VERDICTS[verdict], angle=angle, alpha=alpha)

    def _draw_few(self, scene: Scene) -> None:
        frame, survey = scene.frame, self._survey
        path, fresh = trails(survey.times, survey.agents, frame.position, frame.time, self._trail)
        strength = 1.0 if self._story.duel else 0.45
        self.canvas.lines(
            self.pixels(path), theme.VERDICTS[Verdict.SAFE], 1.2 + strength, 0.8 * strength * fresh
        )
        radius = self.canvas.unit * (
            11 if len(frame.position) <= 3 else 9 if len(frame.position) <= 30 else 7
        )
        for verdict in theme.VERDICTS:
            self._draw_arrows(scene, np.flatnonzero(scene.verdict == verdict), verdict, radius)

    def _draw_pursuers(self, scene: Scene) -> None:
        canvas, frame, unit = self.canvas, scene.frame, self.canvas.unit
        path, fresh = trails(
            self._survey.times, self._survey.pursuers, frame.pursuer_position, frame.time, self._trail
        )
        canvas.lines(self.pixels(path), theme.PURSUER, 1.3, 0.5 * fresh)
        places, angle = self.pixels(frame.pursuer_position), frame.pursuer_heading
        for place, radius in zip(places, self._radii, strict=False):
            if radius * self._scale > 7 * unit:
                canvas.markers(place, kernels.RING, radius * self._scale, theme.PURSUER, alpha=0.45)
        inside = np.clip(places, 0, (canvas.width, canvas.height))
        away = (inside != places).any(axis=1)
        canvas.markers(places, kernels.ARROW, 9 * unit, theme.PANEL, angle=angle, grow=1.4 * unit)
        canvas.markers(places, kernels.ARROW, 9 * unit, theme.PURSUER, angle=angle)
        # Half a disc on the edge marks where a pursuer has left the picture.
        canvas.markers(inside[away], kernels.DISC, 4 * unit, theme.PURSUER, alpha=0.7)

    def _draw_pings(self, time: float) -> None:
        canvas, unit, span = self.canvas, self.canvas.unit, PING_SECONDS * self._playback.speed
        for event in self._story.events_within(time, span)[-3:]:
            age = (time - event.time) / span
            place = self.pixels(np.array([[event.x, event.y]]))
            canvas.markers(
                place, kernels.RING, (10 + 26 * age**0.5) * unit, event.colour, alpha=1 - age, grow=0.3
            )
        captures = self._story.captures_within(time, math.inf if self._story.duel else span)
        places = self.pixels(captures[-200:, 1:])
        canvas.markers(places, kernels.CROSS, 7 * unit, theme.PANEL, grow=1.2 * unit)
        canvas.markers(places, kernels.CROSS, 7 * unit, theme.VERDICTS[Verdict.UNSAFE])


class Overview(Plan):
    """Everyone. A duel gets a still camera, so that its trails can be read as paths."""

    def __init__(
        self, canvas: Canvas, story: Story, survey: Survey, playback: Playback, settings: RenderSettings
    ) -> None:
        super().__init__(canvas, story, survey, playback, settings)
        subjects, times = survey.subjects[..., :2], survey.times
        if story.duel:
            subjects, times = subjects.reshape(1, -1, 2), times[:1]
        self._aim = camera.pan(playback, times, camera.middles(subjects))
        room = np.array([canvas.width, canvas.height]) / 2 - np.array([24, 50]) * canvas.unit
        needed = camera.greatest((np.abs(subjects - self._aim(times)[:, None]) / room).max(axis=2))
        self._length_per_pixel = camera.zoom(playback, times, needed, survey.least_extent / room.min())
        self._zoom = settings.zoom

    def look(self, time: float) -> tuple[Array, float]:
        return self._aim(time), self._zoom / self._length_per_pixel(time)[0]

    def _draw_agents(self, scene: Scene) -> None:
        if self._few:
            return self._draw_few(scene)
        canvas, position = self.canvas, scene.frame.position
        spacing = self._survey.spacing * self._scale / canvas.unit
        radius = canvas.unit * min(max(0.5 * spacing, 3.5), 7.0)
        if spacing > 7 and len(position) <= MOST_ARROWS:
            self._draw_arrows(
                scene, np.flatnonzero(scene.verdict == Verdict.SAFE), Verdict.SAFE, radius, 0.85
            )
        else:
            weight = canvas.unit**2 * min(max(0.12 * spacing**2, 0.12), 2.5)
            kernels.splat_plan(canvas.layer, position, self._scale, *self._corner, weight)
            canvas.shade(theme.VERDICTS[Verdict.SAFE])
        # Painted over the crowd, so that none is hidden by a SAFE agent above it.
        for verdict in (Verdict.UNDETERMINED, Verdict.UNSAFE):
            self._draw_arrows(scene, np.flatnonzero(scene.verdict == verdict.value), verdict, radius)


class CloseUp(Plan):
    """The pursuer that matters most, with a cut when another takes over. Agents out of reach are dim."""

    def __init__(
        self, canvas: Canvas, story: Story, survey: Survey, playback: Playback, settings: RenderSettings
    ) -> None:
        super().__init__(canvas, story, survey, playback, settings)
        apart = (playback.end - playback.start) / playback.speed / len(survey.times)
        self._watched = camera.cut_between(survey.interest, apart)
        headings = survey.pursuer_headings
        ahead = survey.pursuers[..., :2] + 0.2 * survey.reach * np.stack(
            [np.cos(headings), np.sin(headings)], -1
        )
        self._aims = {
            pursuer: camera.pan(playback, survey.times, ahead[:, pursuer], 0.3)
            for pursuer in set(self._watched)
        }

    def watched(self, time: float) -> int:
        return int(self._watched[nearest_index(self._survey.times, time)])

    def look(self, time: float) -> tuple[Array, float]:
        scale = min(self.canvas.width, self.canvas.height) / (0.9 * self._survey.reach)
        return self._aims[self.watched(time)](time), scale

    def _draw_agents(self, scene: Scene) -> None:
        if self._few:
            return self._draw_few(scene)
        canvas, position = self.canvas, scene.frame.position
        left, top = self._corner
        rows = np.flatnonzero((position[:, 0] > left) & (position[:, 0] < left + canvas.width / self._scale))
        rows = rows[(position[rows, 1] < top) & (position[rows, 1] > top - canvas.height / self._scale)]
        verdict, far = scene.verdict[rows], scene.basis[rows] == Basis.OUT_OF_REACH.code
        radius = min(max(0.25 * self._survey.spacing * self._scale, 2.5 * canvas.unit), 6 * canvas.unit)
        self._draw_arrows(scene, rows[far], Verdict.SAFE, radius, 0.22)
        self._draw_arrows(scene, rows[~far & (verdict == Verdict.SAFE)], Verdict.SAFE, radius, 0.7)
        for kind in (Verdict.UNDETERMINED, Verdict.UNSAFE):
            self._draw_arrows(scene, rows[verdict == kind], kind, max(1.5 * radius, 5 * canvas.unit))

    def draw(self, scene: Scene) -> None:
        super().draw(scene)
        name = self._survey.roster.pursuers[self.watched(scene.frame.time)]
        self.canvas.label("Close-up", name)
