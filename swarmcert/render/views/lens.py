"""Where the sky view's camera stands at each moment, and where it puts a point in the picture."""

import math
from typing import Literal

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.measures.sight import ELEVATION
from swarmcert.render import camera
from swarmcert.render.film import Film
from swarmcert.render.survey import HANDFUL

Standpoint = Literal["below", "above", "audience"]

FOCAL_LENGTHS = {"below": 1.15, "above": 0.9, "audience": 2.0}
"""In heights of the picture."""
HORIZONS = {"above": 0.17, "audience": 0.82}
"""How far down the picture. These cameras look level through a shifted lens, so that walls stay upright."""
ROOM = {"below": (0.48, 0.36), "above": (0.36, 0.34), "audience": (0.39, 0.4)}
"""How far above and below the aim an agent may be: under a title, over the trees."""
AERIAL_DROP, OVER_THE_ROOFS = 0.14, 1.8
WORTH_STANDING_BACK = 1.5
"""How many times further than a following camera a still one may stand."""


class Lens:
    def __init__(self, film: Film, width: int, height: int, standpoint: Standpoint) -> None:
        survey, playback, self.azimuth = film.survey, film.playback, film.azimuth
        self.standpoint, self.focal = standpoint, FOCAL_LENGTHS[standpoint] * height
        self._middle = np.array([width - 1, height - 1]) / 2
        self._nearest = 1e-3 * survey.least_extent

        level, right = (
            np.array([math.cos(a), math.sin(a), 0]) for a in self.azimuth - np.array([0, np.pi / 2])
        )
        pitch = ELEVATION if standpoint == "below" else 0.0
        forward = level * math.cos(pitch) + (0, 0, math.sin(pitch))
        shift = (HORIZONS.get(standpoint, 0.5) - 0.5) / FOCAL_LENGTHS[standpoint]
        drop = AERIAL_DROP / FOCAL_LENGTHS[standpoint] * (standpoint == "above")
        self.axes = np.array([right, np.cross(forward, right) + shift * forward, forward])
        """A point's offset from the eye, multiplied by these, runs right, down and ahead."""

        subjects, around = survey.subjects, film.surroundings
        self._seat = around.floor + 0.02 * (around.top - around.floor)
        if around.bare:
            # The empty sky under a high show is cut short.
            low, high = survey.heights
            self._seat = max(self._seat, low - 0.12 * (high - low))
        # From the air the camera aims below the picture's middle, to look over the roofs.
        self._aiming = self.axes - np.outer((0, drop, 0), forward)
        seen = subjects @ self._aiming.T
        self._aim = camera.pan(playback, survey.glances, camera.middles(seen))
        needed = self._to_hold(subjects, self._aim(survey.glances), width, height)
        if standpoint == "above" and around.solid.any():
            roofs = np.quantile(around.boxes[around.solid, 1, 2], 0.8) - around.floor
            aimed = camera.middles(subjects)[:, 2] - around.floor
            needed = np.fmax(
                needed, np.minimum((OVER_THE_ROOFS * roofs - aimed) / (drop - shift), 3 * needed)
            )
        distances = camera.zoom(playback, survey.glances, needed, 2 * survey.least_extent).rows
        distances /= film.settings.zoom

        # Pursuers may come and go, unless they are the story.
        chasers = len(survey.roster.pursuers) * (survey.roster.agent_count > HANDFUL)
        journey = subjects[:, : subjects.shape[1] - chasers].reshape(1, -1, 3)
        middle = camera.middles(journey @ self._aiming.T)
        whole = self._to_hold(journey, middle, width, height)[0]
        self.still = bool(standpoint == "above" and whole <= WORTH_STANDING_BACK * np.median(distances))
        """Whether it holds the whole run from one place, so that the obstacles are drawn only once."""
        if self.still:
            self._aim.rows[:], distances[:] = middle, max(whole, np.median(distances))
        self._distance, self.usual_distance = camera.Track(playback, distances), float(np.median(distances))
        self.usual_aim = np.linalg.solve(self._aiming, np.median(self._aim.rows, axis=0))
        self.move(playback.start)

    def _to_hold(self, subjects: Array, aims: Array, width: int, height: int) -> Array:
        """How far from each of `aims` the eye must be, to see that row of (time, point, axis)."""
        across, down, deep = np.moveaxis(subjects @ self._aiming.T - aims[:, None], -1, 0)
        (above, below), sides = ROOM[self.standpoint], 0.475
        upright = np.maximum(-down / above, down / below)
        if self.standpoint == "audience":
            upright, sides = (subjects[..., 2] - self._seat) / (HORIZONS["audience"] - 0.5 + above), 0.42
        return camera.greatest(
            np.maximum(np.abs(across) / (sides * width), upright / height) * self.focal - deep
        )

    def move(self, time: float) -> None:
        self.distance = self._distance(time)[0]
        self.eye = np.linalg.solve(self._aiming, self._aim(time) - (0, 0, self.distance))
        if self.standpoint == "audience":
            self.eye[2] = self._seat

    @property
    def lowest(self) -> float:
        """The least height of the eye, over the film."""
        places = self._aim.rows - self._distance.rows * (0, 0, 1)
        return float(np.linalg.solve(self._aiming, places.T)[2].min())

    def depth(self, points: Array) -> Array:
        return (points - self.eye) @ self.axes[2]

    def project(self, points: Array) -> Array:
        """Pixels; NaN behind the eye."""
        seen = (points - self.eye) @ self.axes.T
        depth = np.where(seen[..., 2:] > self._nearest, seen[..., 2:], np.nan)
        return seen[..., :2] * self.focal / depth + self._middle
