"""What the viewer knows of a run. It holds two frames, and reads the others as they are asked for."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.spatial import cKDTree

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.core.geometry import wrap
from swarmcert.render.captions import Event, Story
from swarmcert.render.scenes import Scene, SceneReader, nearest_index
from swarmcert.render.survey import FEW
from swarmcert.runs import Run

MOST_BODIES = 12_000
"""Beyond this many agents, only those that matter get a shape, and the rest are dots."""
MOST_AGENTS = 2_000_000
TRAIL_POINTS = 24
SAMPLE = 2_000


def seen(points: Array) -> Array:
    return np.isfinite(points[..., 0] + points[..., 1] + points[..., 2])


def middle(points: Array) -> Array:
    """The mean without the outer twentieths: steadier than a median, and no stray drags it away."""
    points = points[:: len(points) // SAMPLE + 1]
    points = points[seen(points)]
    if not len(points):
        return np.full(3, np.nan)
    return points.clip(*np.quantile(points, [0.05, 0.95], axis=0)).mean(axis=0)


class Moments:
    def __init__(self, run: Run) -> None:
        self.run, self.roster, self.times = run, run.roster, run.times
        if not len(self.times):
            raise InputError(f"{run.path} has no finished frame to show; resume the run first")
        if self.roster.agent_count > MOST_AGENTS:
            raise InputError(
                f"{run.path} has {self.roster.agent_count:,} agents, and the viewer shows at most "
                f"{MOST_AGENTS:,}; render it instead"
            )
        self.story = Story(run)
        self.events = sorted(self.story.events + self.story.mishap_events, key=lambda event: event.time)
        self.flock_of = np.repeat(np.arange(len(self.roster.flocks)), self.roster.flock_sizes)
        self.games = [game for games in self.roster.games for game in games]
        self.certified = self.roster.has_threats
        self.interval = float(np.median(np.diff(self.times))) if len(self.times) > 1 else 1.0
        self.horizon = self.games[0].horizon if self.games else self.roster.horizon or 20 * self.interval
        self.unit = run.summary["settings"].get("render", {}).get("length_unit", "units")
        self.crowd = self.roster.agent_count > FEW
        self.multitude = self.roster.agent_count > MOST_BODIES
        self._scenes = SceneReader(run, escapes=False)
        self._row = lru_cache(maxsize=8 * TRAIL_POINTS)(run.row)
        self._measure()

    def _measure(self) -> None:
        """Sizes and places, from a few frames spread over the run."""
        centres, radii, spacings, heights, clouds = [], [], [], [], []
        for index in np.unique(np.linspace(0, len(self.times) - 1, 3 if self.multitude else 12).astype(int)):
            agents, pursuers = (self.run.row(name, index) for name in ("position", "pursuer_position"))
            points = agents if len(agents) > 3 else np.vstack([agents, pursuers])
            if len(points := points[seen(points)]):
                sample = points[:: len(points) // SAMPLE + 1]
                centres.append(middle(points))
                radii.append(np.quantile(np.linalg.norm(sample - centres[-1], axis=1), 0.9))
                spacings.append(np.median(cKDTree(points, balanced_tree=False).query(sample, k=[2])[0]))
                heights += [sample[:, 2], pursuers[seen(pursuers), 2]]
                clouds.append(sample)
        reach = self.roster.reach
        levels = np.concatenate(heights) if heights else np.zeros(1)
        self.origin = centres[0] if centres else np.zeros(3)
        self.first_points = clouds[0] if clouds else np.zeros((1, 3))
        radius = float(np.median(radii or [0]))
        self.radius = (max(radius, 0.3 * reach) if self.crowd else max(1.3 * radius, 0.7 * reach)) or 1.0
        """Of a ball that holds most of the agents."""
        self.spacing = min(float(np.median(spacings or [0])), self.radius / 4) or self.radius / 10
        self.lowest, self.planar = float(levels.min()), bool(np.ptp(levels) == 0)
        points = np.vstack([self.origin, *clouds])
        room = self.radius * np.array([1.5, 1.5, 0.1 if self.planar else 0.35])
        self.bounds = points.min(axis=0) - room, points.max(axis=0) + room
        """The corners of a box round the agents' whole way."""

    def index(self, time: float) -> int:
        return nearest_index(self.times, time)

    def scene(self, time: float) -> Scene:
        return self._scenes.stored(self.index(time)) if self.multitude else self._scenes(time)

    def trail(self, name: str, frame: Frame) -> Array:
        """The variable `name` over the last horizon, and then in `frame`: (time, mover, axis)."""
        first, end = np.searchsorted(self.times, [frame.time - self.horizon, frame.time])
        stride = int(self.horizon / self.interval / TRAIL_POINTS) + 1
        indices = range(-(-first // stride) * stride, end, stride)[-2 * TRAIL_POINTS :]
        return np.array([*(self._row(name, index) for index in indices), getattr(frame, name)])

    def pursuer_turn_rates(self, time: float) -> Array:
        last = self.index(time)
        first = max(last - 3, 0)
        turned = wrap(self._row("pursuer_heading", last) - self._row("pursuer_heading", first))
        return turned / (self.times[last] - self.times[first] or 1)

    def place(self, event: Event, frame: Frame) -> Array:
        """An event that was seen from above is put at the height of the agents nearest to it."""
        place = np.array([event.x, event.y, event.z])
        points = frame.position[seen(frame.position)]
        if np.isnan(place[2]) and len(points):
            distance = np.hypot(points[:, 0] - event.x, points[:, 1] - event.y)
            place[2] = np.median(points[np.argpartition(distance, min(20, len(points) - 1))[:20], 2])
        return place

    def name(self, agent: int) -> str:
        return str(agent) if self.roster.agent_ids is None else self.roster.agent_ids[agent]

    def named(self, name: str) -> int | None:
        ids = self.roster.agent_ids
        if ids is not None:
            return ids.index(name) if name in ids else None
        return int(name) if name.isdecimal() and len(name) < 10 and int(name) < len(self.flock_of) else None
