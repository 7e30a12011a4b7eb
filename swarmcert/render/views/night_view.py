"""A light show over a lake, as its audience sees it. A light turns white while the shield steers it."""

import numpy as np
from PIL import Image, ImageChops
from scipy.ndimage import gaussian_filter

from swarmcert.core.arrays import Array
from swarmcert.core.frames import Frame
from swarmcert.render import theme
from swarmcert.render.film import Film
from swarmcert.render.raster import kernels, scenery
from swarmcert.render.raster.canvas import Canvas
from swarmcert.render.scenes import Scene
from swarmcert.render.survey import trails
from swarmcert.render.views.lens import HORIZONS, Lens
from swarmcert.render.views.marks import draw_mishaps
from swarmcert.render.views.obstacles import Perspective

# A loop of colours without red, which is the pursuers', or white, which is the shield's.
HUES = np.array(
    [(1, 0.62, 0.16), (1, 0.3, 0.62), (0.5, 0.28, 1), (0.14, 0.5, 1), (0.1, 0.9, 0.85), (0.45, 0.9, 0.3)]
)
SECONDS_PER_LOOP = 24.0
STEERED = (1.0, 0.92, 0.75)
INTRUDER = np.array([(1.0, 0.1, 0.06)])
MIRROR = 0.17
"""The lake squeezes the sky's height by this, so that the whole show fits in it."""
BLOOM_PITCH = 10


class NightView:
    def __init__(self, canvas: Canvas, film: Film) -> None:
        self.canvas, self._film, size = canvas, film, (canvas.width, canvas.height)
        self._lens = Lens(film, *size, "audience")
        self._backdrop = scenery.paint_night(*size, HORIZONS["audience"])
        self._audience = scenery.audience(*size)
        self._shore = HORIZONS["audience"] * canvas.height
        self._obstacles = None
        if not film.surroundings.bare:
            self._obstacles = Perspective(
                canvas, film.surroundings, self._lens, scenery.NIGHT_PALETTE, ground=False
            )
        self._radius = 1.9 * canvas.unit * min(2000 / max(len(film.rotors), 1), 8) ** 0.2

    def draw(self, scene: Scene) -> None:
        canvas, film, frame, lens = self.canvas, self._film, scene.frame, self._lens
        lens.move(frame.time)
        np.copyto(canvas.image, self._backdrop)
        if self._obstacles:
            self._obstacles.draw()
        seconds = (frame.time - film.playback.start) / film.playback.speed
        places = lens.project(frame.position)
        seen = np.isfinite(places[:, 0])
        if self._obstacles:
            seen &= ~self._obstacles.hidden(frame.position)
        places, nearness = places[seen], (lens.distance / lens.depth(frame.position[seen])).clip(0.5, 2)
        colours = self._colours(places, seconds)
        if scene.steered is not None:
            colours[scene.steered[seen]] = STEERED
        # Far lights are dimmer than perspective alone would make them, which gives a figure its depth.
        colours *= (nearness**5).clip(0.35, 1.3)[:, None]
        self._draw_bloom(places, colours * self._radius**2)
        self._draw_reflections(places, colours, seconds)
        kernels.glow(canvas.image, places, 1.9 * colours + 0.14, self._radius * nearness, 1.0)
        self._draw_pursuers(frame, seconds)
        for verdict in theme.AT_RISK if film.view == "both" and film.certified else ():
            at_risk = lens.project(frame.position[scene.verdict == verdict.value])
            canvas.markers(at_risk, kernels.RING, 4 * canvas.unit, theme.VERDICTS[verdict])
        draw_mishaps(canvas, film, frame.time, lens.project)
        kernels.stencil(canvas.image, self._audience, 0, canvas.height - len(self._audience), (1, 2, 5), 1.0)

    def _colours(self, places: Array, seconds: float) -> Array:
        """A slow wave of colour, which climbs the picture at a slant."""
        phase = places @ (0.22, 0.62) / self.canvas.height + seconds / SECONDS_PER_LOOP
        stops = np.arange(len(HUES)) / len(HUES)
        return np.column_stack([np.interp(-phase, stops, channel, period=1) for channel in HUES.T])

    def _draw_bloom(self, places: Array, light: Array) -> None:
        """The air's glow about the lights, summed on a coarse grid."""
        canvas, pitch = self.canvas, BLOOM_PITCH * self.canvas.unit
        coarse = np.zeros((3, round(canvas.height / pitch), round(canvas.width / pitch)), np.float32)
        for layer, channel in zip(coarse, light.T, strict=True):
            kernels.splat_each(layer, places / pitch - 0.5, np.ascontiguousarray(channel) / pitch**2)
        haze = 1.6 * gaussian_filter(coarse, (0, 1.2, 1.2)) + 2.6 * gaussian_filter(coarse, (0, 7, 7))
        small = Image.fromarray(np.rint(150 * haze / (1 + 1.5 * haze)).astype(np.uint8).transpose(1, 2, 0))
        large = small.resize((canvas.width, canvas.height), Image.Resampling.BILINEAR)
        np.copyto(canvas.image, np.asarray(ImageChops.add(Image.fromarray(canvas.image), large)))

    def _draw_reflections(self, places: Array, colours: Array, seconds: float) -> None:
        unit, above = self.canvas.unit, places[:, 1] < self._shore
        down = MIRROR * (self._shore - places[above, 1]) / unit
        sway = (2 + 0.09 * down) * (np.sin(0.9 * down + 2.1 * seconds) + np.sin(0.37 * down - 1.3 * seconds))
        mirrored = np.column_stack([places[above, 0] + unit * sway, self._shore + unit * (down + 2)])
        kernels.glow(
            self.canvas.image, mirrored, 0.16 * colours[above], np.full(len(down), 2 * self._radius), 0.35
        )

    def _draw_pursuers(self, frame: Frame, seconds: float) -> None:
        """Each is a red beacon, with its name."""
        canvas, survey, lens, unit = self.canvas, self._film.survey, self._lens, self.canvas.unit
        span = 2 * self._film.playback.speed
        path, fresh = trails(survey.times, survey.pursuers, frame.pursuer_position, frame.time, span)
        canvas.lines(lens.project(path), (255, 70, 50), 1.6, 0.8 * fresh**2)
        places = lens.project(frame.pursuer_position)
        beacons = np.repeat(INTRUDER, len(places), axis=0)
        pulse = 0.8 + 0.2 * np.cos(2 * np.pi * 1.5 * seconds)
        for radius, brightness in (16, 0.5 * pulse), (3.6, 6.0):
            kernels.glow(canvas.image, places, brightness * beacons, np.full(len(places), radius * unit), 1.0)
        for name, (x, y) in zip(survey.roster.pursuers, places, strict=True):
            if 0 < x < canvas.width and 0 < y < canvas.height:
                width = canvas.text_width(name, 13, room=150 * unit)
                canvas.box(x + 9 * unit, y - 23 * unit, width + 7 * unit, 18 * unit, theme.BACKGROUND, 0.7)
                canvas.text(name, x + 13 * unit, y - 14 * unit, 13, (255, 170, 155), room=150 * unit)
