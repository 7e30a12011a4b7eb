"""What the viewer knows of a run. It holds two frames, and reads the others as they are asked for."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from swarmcert.certification import Verdict
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.core.geometry import wrap
from swarmcert.render.captions import Event, Story
from swarmcert.render.scenes import Scene, SceneReader, nearest_index
from swarmcert.render.survey import FEW, landmarks, survey_run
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
        self.place = lru_cache(maxsize=32)(self._place)
        self.survey = survey_run(run, self.times[0], self.times[-1], 3 if self.multitude else 12)
        self._measure()

    def _measure(self) -> None:
        survey, reach = self.survey, self.roster.reach
        clouds = [points[seen(points)] for points in survey.subjects if seen(points).any()]
        clouds = clouds or [np.zeros((1, 3))]
        offsets = [points - middle(points) for points in clouds]
        radius = float(np.median([np.quantile(np.linalg.norm(each, axis=1), 0.9) for each in offsets]))
        self.radius = (max(radius, 0.3 * reach) if self.crowd else max(1.3 * radius, 0.7 * reach)) or 1.0
        """Of a ball that holds most of the agents."""
        self.origin, self.spread = middle(clouds[0]), np.vstack(offsets)
        """The agents' first middle, and where they get to about their middle."""
        self.spacing = min(survey.spacing, self.radius / 4) or self.radius / 10
        points, self.planar = np.vstack(clouds), survey.planar
        self.lowest = float(points[:, 2].min())
        room = self.radius * np.array([1.5, 1.5, 0.1 if self.planar else 0.35])
        self.bounds = points.min(axis=0) - room, points.max(axis=0) + room
        """The corners of a box round the agents' whole way."""

    def index(self, time: float) -> int:
        return nearest_index(self.times, time)

    def index_of(self, event: Event) -> int:
        """The first frame in which it has happened."""
        return min(int(np.searchsorted(self.times, event.time - 1e-3 * self.interval)), len(self.times) - 1)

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

    def landmarks(self, frame: Frame, flock: int | None = None) -> Array:
        """Agents that outline one flock, or all of them."""
        flocks = range(len(self.roster.flocks)) if flock is None else [flock]
        points = landmarks(self.roster, frame.position, flocks)
        return points[seen(points)]

    def by_danger(self, scene: Scene, among: Array | bool = True) -> Array:
        """The rows of agents in sight: the UNSAFE, the UNDETERMINED and the SAFE, each by their value."""
        rows = np.flatnonzero(among & seen(scene.frame.position) & ~scene.frame.removed)
        verdict, value = scene.verdict[rows], self.run.row("value", self.index(scene.stored_time))[rows]
        return rows[np.lexsort((value, verdict == Verdict.SAFE, verdict != Verdict.UNSAFE))]

    def flock_in(self, event: Event) -> int | None:
        return self.roster.flocks.index(event.flock) if event.flock in self.roster.flocks else None

    def members(self, event: Event) -> Array:
        """The rows of the agents that take part. An older run lists none."""
        try:
            names = self.run.members(event.id)
        except InputError:
            names = []
        if self.roster.agent_ids is None:
            return np.array(names, int)
        return np.flatnonzero(np.isin(self.roster.agent_ids, names))

    def _place(self, event: Event) -> Array:
        """An event that was seen from above is put at the height of the nearest agents of its flock."""
        place, flock = np.array([event.x, event.y, event.z]), self.flock_in(event)
        points = self.run.row("position", self.index_of(event))
        points = points if flock is None else points[self.roster.members(flock)]
        points = points[seen(points)]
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
