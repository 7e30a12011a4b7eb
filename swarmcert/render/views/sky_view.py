"""The view in perspective: silhouettes from below, or, among obstacles, the scene from the air."""

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.frames import Frame
from swarmcert.core.geometry import wrap
from swarmcert.render import theme
from swarmcert.render.film import Film
from swarmcert.render.raster import kernels, scenery
from swarmcert.render.raster.birds import splat_birds
from swarmcert.render.raster.canvas import Canvas
from swarmcert.render.scenes import Scene
from swarmcert.render.survey import trails
from swarmcert.render.views.lens import HORIZONS, Lens
from swarmcert.render.views.marks import draw_escapes, draw_mishaps
from swarmcert.render.views.obstacles import Perspective

WINGBEATS_PER_SECOND = 5.0
BIRD_PIXELS, PURSUER_PIXELS, MULTIROTOR_PIXELS = 4.4, 28.0, 19.0
DARKNESS = 2.8
HALO, HALO_RADII = (255, 246, 232), (0.4, 0.49, 0.58, 0.67, 0.76)
# A starling's 0.39 m span beside the 0.7 to 1.5 m between neighbours, a little enlarged.
SPAN_PER_SPACING = 0.5
FORESHORTENING = 0.55
PLAIN_SKY, PLAIN_HAZE = np.array([(112, 130, 160), (70, 78, 96)], np.uint8)
PLAIN_PALETTE = ((70, 78, 96), (40, 46, 62), (190, 190, 190), (84, 90, 108), (150, 158, 176), (214, 200, 170))
"""As `scenery.DUSK_PALETTE`, in greys."""
GHOST = 0.45
"""The opacity of whoever is behind an obstacle."""


class SkyView:
    def __init__(self, canvas: Canvas, film: Film) -> None:
        survey, settings, surroundings, size = (
            film.survey,
            film.settings,
            film.surroundings,
            (canvas.width, canvas.height),
        )
        self.canvas, self._film, self._obstacles = canvas, film, None
        self._lens = Lens(film, *size, "below")
        plain = settings.scenery == "plain" or (settings.scenery == "auto" and film.recorded)
        # The painted trees serve for a level ground, as long as the camera can stand on it.
        if surroundings.bare and not self._lens.lowest < surroundings.ground:
            self._backdrop, self._ink = (
                PLAIN_SKY if plain else scenery.paint_dusk(*size),
                theme.BIRD,
            )
        else:
            self._lens = Lens(film, *size, "above")
            self._backdrop = PLAIN_HAZE if plain else scenery.paint_haze(*size, HORIZONS["above"])
            self._ink, palette = theme.INK, PLAIN_PALETTE if plain else scenery.DUSK_PALETTE
            self._obstacles = Perspective(canvas, surroundings, self._lens, palette, ground=True)
            if self._lens.still:
                np.copyto(canvas.image, self._backdrop)
                self._obstacles.draw()
                self._backdrop = canvas.image.copy()
        self._wingspan = settings.wingspan or SPAN_PER_SPACING * survey.spacing or survey.least_extent / 10
        self._shaped_from = 5.0 if film.multitude else 3.0
        # Alone, the sky has no legend to explain a colour.
        self._coloured = film.view == "both" and film.certified
        # Unless their size is given, far birds are enlarged, or a thin flock would vanish.
        crowding = max(survey.roster.agent_count / 3000, 1) ** 0.33
        self._least_pixels = 0 if settings.wingspan else BIRD_PIXELS * canvas.unit / crowding
        self._pursuer_pixels = PURSUER_PIXELS * canvas.unit / crowding**0.3
        self._rotor_pixels = MULTIROTOR_PIXELS * canvas.unit / max(survey.roster.agent_count / 100, 1) ** 0.4
        if survey.spacing:
            apart = survey.spacing * self._lens.focal / self._lens.usual_distance
            self._rotor_pixels = min(max(0.85 * apart, 0.6 * self._rotor_pixels), 1.3 * self._rotor_pixels)

    def draw(self, scene: Scene) -> None:
        canvas, film, frame, lens, unit = self.canvas, self._film, scene.frame, self._lens, self.canvas.unit
        lens.move(frame.time)
        np.copyto(canvas.image, self._backdrop)
        if self._obstacles and not lens.still:
            self._obstacles.draw()
        self._draw_shadows(np.concatenate([frame.position, frame.pursuer_position]))
        beats = WINGBEATS_PER_SECOND * (frame.time - film.playback.start) / film.playback.speed
        if not film.rotors.all():
            self._draw_birds(frame, beats)
        if self._coloured:
            draw_escapes(canvas, scene, lens.project)
        if film.rotors.any():
            self._draw_multirotors(scene)
        if len(frame.pursuer_position):
            self._draw_pursuers(frame, beats / 2)
        for verdict in theme.AT_RISK if self._coloured else ():
            places = lens.project(
                frame.position[np.flatnonzero((scene.verdict == verdict.value) & ~film.rotors)]
            )
            canvas.markers(places, kernels.DISC, 2.1 * unit, theme.BIRD, alpha=0.6)
            canvas.markers(places, kernels.DISC, 1.4 * unit, theme.VERDICTS[verdict])
        if self._obstacles or not film.crowd:
            draw_mishaps(canvas, film, frame.time, lens.project)

    def _opacity(self, points: Array) -> Array:
        return (
            np.where(self._obstacles.hidden(points), GHOST, 1.0) if self._obstacles else np.ones(len(points))
        )

    def _splat(
        self,
        position: Array,
        velocity: Array,
        turn_rate: Array,
        wingspan: float,
        beats: float,
        darkness: float,
    ) -> None:
        lens, shaped_from = self._lens, self._shaped_from if len(turn_rate) > 1 else 0.0
        birds, view = (position.ravel(), velocity.ravel(), turn_rate), np.vstack([lens.eye, lens.axes])
        looks = wingspan, self._film.settings.gravity, beats, darkness, shaped_from
        splat_birds(self.canvas.layer, *birds, view, lens.focal, *looks)

    def _draw_birds(self, frame: Frame, beats: float) -> None:
        wingspan = max(self._wingspan, self._least_pixels * self._lens.distance / self._lens.focal)
        birds = frame.position, frame.velocity, frame.turn_rate
        if self._obstacles or self._film.rotors.any():
            opacity = np.where(self._film.rotors, 0, self._opacity(frame.position))
            for level in (GHOST, 1.0):
                position, velocity, turn_rate = (column[opacity == level] for column in birds)
                self._splat(position, velocity, turn_rate, wingspan, beats, DARKNESS * level**2)
        else:
            self._splat(*birds, wingspan, beats, DARKNESS)
        self.canvas.shade(self._ink)

    def _draw_shadows(self, points: Array) -> None:
        """Straight below each, which shows where it is and how high."""
        if (
            self._obstacles
            and np.isfinite(ground := self._film.surroundings.ground)
            and not self._film.multitude
        ):
            below = points * (1, 1, 0) + (0, 0, ground)
            below = below[~self._obstacles.hidden(below)]
            radius = self._radii(below, self._rotor_pixels) * 0.6
            self.canvas.markers(
                self._lens.project(below), kernels.DISC, radius, theme.BIRD, alpha=0.3, squash=0.45
            )

    def _radii(self, points: Array, pixels: float) -> Array:
        """Of multirotors that are `pixels` wide at the camera's aim, unless their span is given."""
        lens, given = self._lens, self._film.settings.wingspan
        widths = given * lens.focal if given else pixels * lens.distance
        return widths / 2 / np.maximum(lens.depth(points), lens.distance / 3)

    def _stamp_multirotors(
        self, points: Array, velocity: Array, heading: Array, radius: Array, colour: theme.Colour
    ) -> None:
        """They lean the way that they fly."""
        lens, canvas, opacity = self._lens, self.canvas, self._opacity(points)
        sideways = velocity @ lens.axes[0] / (self._film.survey.top_speed or 1.0)
        looks = {"angle": heading - lens.azimuth, "roll": -0.35 * np.nan_to_num(sideways).clip(-1, 1)}
        shape, places = kernels.ROTORS, lens.project(points)
        if len(points) and np.nanmax(radius, initial=0) < 4:
            shape, radius = kernels.DISC, 0.7 * radius
        if colour != theme.BIRD:
            edge = {"grow": 1.1 * canvas.unit, "alpha": 0.6 * opacity**2}
            canvas.markers(places, shape, radius, theme.BIRD, squash=FORESHORTENING, **looks, **edge)
        canvas.markers(
            places, shape, radius, colour, squash=FORESHORTENING, grow=0.15, alpha=opacity, **looks
        )

    def _draw_multirotors(self, scene: Scene) -> None:
        film, frame, survey = self._film, scene.frame, self._film.survey
        if not film.crowd:
            path, fresh = trails(survey.times, survey.agents, frame.position, frame.time, film.playback.speed)
            seen = self._opacity(path) == 1
            self.canvas.lines(self._lens.project(path), self._ink, 1.1, 0.25 * fresh * seen)
        for verdict, colour in theme.VERDICTS.items():
            rows = np.flatnonzero(film.rotors & (scene.verdict == verdict.value))
            plain = not self._coloured or (verdict not in theme.AT_RISK and not self._obstacles)
            points = frame.position[rows]
            motion = frame.velocity[rows], frame.heading[rows], self._radii(points, self._rotor_pixels)
            self._stamp_multirotors(points, *motion, self._ink if plain else colour)

    def _draw_pursuers(self, frame: Frame, beats: float) -> None:
        """Each at one size on a pale disc, or it would be lost among its prey."""
        canvas, survey, lens, points = self.canvas, self._film.survey, self._lens, frame.pursuer_position
        path, fresh = trails(
            survey.times, survey.pursuers, points, frame.time, 1.5 * self._film.playback.speed
        )
        canvas.lines(lens.project(path), theme.PURSUER, 1.6, 0.75 * fresh * self._opacity(path))
        places, opacity, rotors = lens.project(points), self._opacity(points), self._film.pursuer_rotors
        for share in HALO_RADII:
            alpha = np.where(rotors & (self._ink != theme.BIRD), 0.035, 0.17) * opacity
            canvas.markers(places, kernels.DISC, share * self._pursuer_pixels, HALO, alpha=alpha)
        turns = self._pursuer_turn_rates(frame.time)
        for index in np.flatnonzero(np.isfinite(places[:, 0]) & ~rotors):
            wingspan = self._pursuer_pixels * lens.depth(points[index]) / lens.focal
            hunter = points[index], frame.pursuer_velocity[index], turns[index : index + 1]
            self._splat(*hunter, wingspan, beats, 5.0 * opacity[index] ** 2)
        canvas.shade(theme.BIRD)
        motion = frame.pursuer_velocity[rotors], frame.pursuer_heading[rotors]
        radius = np.full(rotors.sum(), self._pursuer_pixels / 2)
        self._stamp_multirotors(points[rotors], *motion, radius, self._ink)

    def _pursuer_turn_rates(self, time: float) -> Array:
        times, headings = self._film.survey.times, self._film.survey.pursuer_headings
        after = min(int(np.searchsorted(times, time)) + 1, len(times) - 1)
        before = max(after - 3, 0)
        turned = wrap(headings[after] - headings[before])
        return turned / (times[after] - times[before] or 1.0)
