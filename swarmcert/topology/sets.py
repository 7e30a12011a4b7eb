"""One flock's sets in one frame: `gauge` takes their scales, in order of time, and then they are drawn."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from swarmcert.certification import Certificate, Verdict
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.measures.neighbours import median
from swarmcert.topology.events.scene import SMALL_FLOCK, Cast, Scene
from swarmcert.topology.fields.danger import NO_OUTLINE, Query, danger_sets
from swarmcert.topology.fields.density import (
    Density,
    default_smoothing,
    planar_spacing,
    volume_spacing,
)
from swarmcert.topology.fields.kernels import gather
from swarmcert.topology.fields.patch_grid import Box, PatchGrid
from swarmcert.topology.fields.persistence import Shape, Solid
from swarmcert.topology.presence import Crowd, Presence
from swarmcert.topology.trail import Trail

SPACING_MEMORY = 4
"""The spacing is averaged over this many holds."""
SPACING_LAG = 1.25
"""The most by which that average may trail the flock, so that a burst cannot thin the set away."""
HOLD_SPACINGS = 3.0
"""With no pursuer, the hold is the time in which the agents travel this many spacings."""
PACE_MEMORY = 30.0
"""Their pace is averaged over this many spacings of travel, so that a rest leaves it as it was."""
LINK_WIDTHS = 4.0
"""The gap at which two parts separate, in smoothing lengths: from 3 to 6, by their size."""
_SAFE = int(Verdict.SAFE)  # NumPy compares with an enum slowly.
_NO_TRAIL = Trail()  # Whoever follows the scenes through time gives them theirs.


@dataclass
class Scales:
    """What drawing remembers, so that the sets do not flicker."""

    spacing: float | None = None
    volume_spacing: float | None = None
    three_dimensional: bool = False
    """Whether the agents have ever differed in height."""
    pace: float = 0.0
    """The agents' speed, in spacings."""
    travelled: float = 0.0
    presence: Presence = field(default_factory=Presence)

    @property
    def true_spacing(self) -> float:
        return self.volume_spacing or self.spacing or 0.0

    def hold(self, cast: Cast) -> float:
        if cast.settings.hold is not None:
            return cast.settings.hold
        if cast.values:
            return cast.horizon / 4
        return HOLD_SPACINGS / self.pace if self.pace else 0.0

    def time_motion(self, velocity: Array, interval: float) -> None:
        speed = np.sqrt(np.einsum("ij,ij->i", velocity, velocity))
        speed = speed[np.isfinite(speed)]
        # Two or three agents that pass close by have no spacing to speak of.
        if self.spacing and (len(speed) > 3 or not self.pace) and (total := float(np.add.reduce(speed))):
            pace = total / len(speed) / self.spacing
            self.travelled = min(self.travelled, PACE_MEMORY) + pace * interval
            self.pace += (pace - self.pace) * (pace * interval / self.travelled if self.travelled else 1.0)


@cache
def _nothing(axes: int) -> tuple[PatchGrid, Shape]:
    """Made on first use, so that importing compiles no kernel."""
    empty = np.zeros((2,) * axes, dtype=bool)
    return PatchGrid.pack(1.0, [], (0, 0), axes), (Shape if axes == 2 else Solid)(empty, empty)


class _Seen:
    """The agents of a flock that are known along the first two or three axes."""

    def __init__(self, cast: Cast, crowd: Crowd, axes: int) -> None:
        position = crowd.position
        points, rows, box = np.empty((3, len(position))), np.empty(len(position), np.intp), np.empty(6)
        self.axes, self.count = axes, gather(position, axes, points, rows, box)
        self.box: Box = box[:3].tolist(), box[3:].tolist()
        self.points, self.tracers = points, position.take(crowd.traced, axis=0)
        self.rows: Array | slice = slice(None)
        """In the flock."""
        self.sampled = self.tracers
        if self.count < len(position):
            self.points, self.rows = points[:, : self.count].copy(), rows[: self.count]
            traced = np.isfinite(self.tracers[:, 0] + self.tracers[:, 1] + self.tracers[:, axes - 1])
            self.tracers[~traced], self.sampled = np.nan, self.tracers[traced]
        self.least = cast.least(len(self.sampled))

    def in_space(self, cast: Cast, crowd: Crowd) -> _Seen:
        if math.isnan(np.add.reduce(self.points[2])):
            return _Seen(cast, crowd, 3)
        same = copy.copy(self)
        same.axes = 3
        return same

    def density(self, cast: Cast, spacing: float | None) -> tuple[Density, float]:
        """The density, and its grain."""
        settings, planar = cast.settings, self.axes == 2
        given = settings.smoothing if planar else settings.volume_smoothing
        given = given or (settings.link_distance and settings.link_distance / LINK_WIDTHS)
        # Agents on a single spot have no scale, and any that rounding leaves intact will do.
        spacing = max(spacing or given or 1.0, 1e-12 * math.hypot(*self.points[: self.axes, 0].tolist()))
        smoothing = given or default_smoothing(spacing, self.count, self.axes)
        density = Density(
            self.points,
            self.box,
            axes=self.axes,
            spacing=spacing,
            smoothing=smoothing,
            resolution=settings.resolution,
            floor=(settings.level + settings.margin) * (1 if planar else 0.5),
            # Just enough agents for a part must show as one, even a little apart from one another.
            ceiling=0.6 * cast.least(self.count) / (settings.level + settings.margin),
        )
        return density, 2 * smoothing


def _adapted(
    usual: float | None, now: float | None, count: int, interval: float, hold: float
) -> float | None:
    if not (usual and now):
        return now or usual
    averaged = usual * (now / usual) ** (interval / (interval + SPACING_MEMORY * hold))
    lag = max(SPACING_LAG, 1 + 2 / math.sqrt(count))  # The spacing of a few agents is itself unsteady.
    return min(max(averaged, now / lag), now * lag)


def _check_smoothing(cast: Cast, key: str, spacing: float | None) -> None:
    smoothing = getattr(cast.settings, key)
    if smoothing and spacing and smoothing < spacing / 4:
        raise InputError(
            f"topology.{key} is {smoothing:g}, but the agents of {cast.name!r} are about {spacing:.2g} "
            f"apart, so each would be a part of its own; give {spacing:.2g} or more, or leave it out"
        )


class Gauged(NamedTuple):
    """One flock in one frame, and all that drawing it needs from the frames before."""

    frame: Frame
    interval: float
    crowd: Crowd
    velocity: Array
    """Of the tracers."""
    hold: float
    spacings: tuple[float, float]
    """`Scene.spacing` and `Scene.true_spacing`."""
    from_above: tuple[_Seen, float | None]
    """The agents, and their usual spacing."""
    in_space: tuple[_Seen, float | None] | None


def gauge(cast: Cast, scales: Scales, frame: Frame, certificate: Certificate, interval: float) -> Gauged:
    """Take the next frame into `scales`."""
    settings, hold = cast.settings, scales.hold(cast)
    crowd = scales.presence.see(frame, certificate, cast.members, interval, hold, scales.true_spacing)
    seen = _Seen(cast, crowd, 2)
    spacing = planar_spacing(seen.sampled, seen.count)
    if scales.spacing is None and seen.count > SMALL_FLOCK:
        _check_smoothing(cast, "smoothing", spacing)
    scales.spacing = _adapted(scales.spacing, spacing, seen.count, interval, hold)
    velocity = np.asarray(crowd.velocity.take(crowd.traced, axis=0), np.float64)
    if settings.hold is None and not cast.values:
        scales.time_motion(velocity[np.isfinite(seen.tracers[:, 0]), :2], interval)
    hold, spacings, in_space = scales.hold(cast), (spacing or 0.0, scales.true_spacing), None
    scales.three_dimensional |= bool(seen.count) and seen.box[0][2] < seen.box[1][2]
    if settings.volume and scales.three_dimensional:
        solid = seen.in_space(cast, crowd)
        spacing = volume_spacing(solid.sampled, solid.count)
        if scales.volume_spacing is None and solid.count > SMALL_FLOCK:
            _check_smoothing(cast, "volume_smoothing", spacing)
        scales.volume_spacing = _adapted(scales.volume_spacing, spacing, solid.count, interval, hold)
        in_space = solid, scales.volume_spacing
    return Gauged(frame, interval, crowd, velocity, hold, spacings, (seen, scales.spacing), in_space)


def draw_agents(cast: Cast, gauged: Gauged) -> list[Scene]:
    """The sets `flock`, `safe` and, if there is one, `volume`."""
    frame, interval, crowd, velocity, hold, spacings, (seen, spacing), in_space = gauged
    high, low = cast.settings.level + cast.settings.margin, cast.settings.level - cast.settings.margin
    (grid, flock), grain = _nothing(2), 0.0
    safe = flock
    if seen.count:
        density, grain = seen.density(cast, spacing)
        is_safe = (crowd.verdict == _SAFE)[seen.rows]
        grid, image = density.grid, density.field(is_safe | True)
        flock = safe = Shape(image >= high, image >= low)
        if np.count_nonzero(is_safe) < seen.count:
            image = density.field(is_safe)
            safe = Shape(image >= high, image >= low)
    moment = float(frame.time), interval, hold, cast, frame, crowd, _NO_TRAIL
    planar = seen.tracers[:, :2].copy(), velocity[:, :2].copy(), seen.least, grain, *spacings
    scenes = [Scene(*moment, "flock", grid, flock, *planar), Scene(*moment, "safe", grid, safe, *planar)]
    return [*scenes, _draw_volume(scenes[0], *in_space, velocity)] if in_space else scenes


def _draw_volume(flock: Scene, seen: _Seen, spacing: float | None, velocity: Array) -> Scene:
    cast = flock.cast
    (grid, shape), grain = _nothing(3), 0.0
    if seen.count:
        density, grain = seen.density(cast, spacing)
        grid, image = density.grid, density.field(np.ones(seen.count, bool))
        # A flock may be a ball, a sheet or a string, so its typical density is read off, not derived.
        # Positive floats keep their order as integers, which is what the grid reads.
        under = grid.read(image.view(np.int32), seen.sampled).view(np.float32)
        typical = min(median(under[under > 0]), density.ceiling) if under.any() else 1.0
        level, margin = cast.settings.level * typical, cast.settings.margin * typical
        shape = Solid(image >= level + margin, image >= level - margin)
    solid: dict[str, Any] = {
        "tracers": seen.tracers,
        "velocity": velocity,
        "least": seen.least,
        "grain": grain,
    }
    return replace(flock, set="volume", grid=grid, shape=shape, **solid)


def _poses(flocks: Sequence[Scene]) -> Array:
    """(frames, agents, 4): x, y, z and heading of a sample in each frame, padded with NaN."""
    cast = flocks[0].cast
    poses = np.empty((len(flocks), cast.tracer_count, 4))
    for own, flock in zip(poses, flocks, strict=True):
        rows = cast.members.start + flock.crowd.traced
        own[:, :3], own[:, 3] = flock.frame.position.take(rows, axis=0), flock.frame.heading.take(rows)
    return poses


def draw_danger(
    flocks: Sequence[Scene], pursuers: Array, groups: Sequence[list[list[int]]]
) -> list[tuple[Scene, Array]]:
    """Each frame's danger, and its outline: of the near pursuers, at the mean heading and altitude.

    `pursuers` is (frames, pursuers, 4).
    """
    cast, queries = flocks[0].cast, {}
    if any(groups) and cast.tracer_count:
        poses = _poses(flocks)
        known = np.isfinite(poses[..., 0] + poses[..., 1] + poses[..., 2] + poses[..., 3])
        x, y, z, heading = poses.transpose(2, 0, 1)
        squared = (x[:, None] - pursuers[..., :1]) ** 2 + (y[:, None] - pursuers[..., 1:2]) ** 2
        near = (((squared <= 4 * cast.reaches[:, None] ** 2) & known[:, None]).any(axis=2)).tolist()
        means = poses[np.arange(len(poses)), known.argmax(axis=1)]
        means[:, 2] = z.sum(axis=1, where=known) / np.maximum(known.sum(axis=1), 1)
        means[:, 3] = np.arctan2(
            np.sin(heading).sum(axis=1, where=known), np.cos(heading).sum(axis=1, where=known)
        )
        for index, (rows, pose) in enumerate(zip(pursuers.tolist(), means.tolist(), strict=True)):
            if close := [group for group in groups[index] if any(near[index][row] for row in group)]:
                queries[index] = Query(rows, close, pose)
    found = danger_sets(cast.values, list(queries.values()), cast.settings.resolution) if queries else []
    sets, absent = dict(zip(queries, found, strict=True)), np.full((pursuers.shape[1], 2), np.nan)
    grain, drawn = 2 * min([value.game.capture_radius for value in cast.values], default=0), []
    for index, flock in enumerate(flocks):
        danger, velocity = sets.get(index), flock.frame.pursuer_velocity[:, :2]
        grid, shape, anchors = (
            (danger.grid, danger.shape, danger.anchors) if danger else (*_nothing(2), absent)
        )
        moment = flock.time, flock.interval, flock.hold, cast, flock.frame, flock.crowd, flock.trail
        scene = Scene(
            *moment, "danger", grid, shape, anchors, velocity, 1, grain, flock.spacing, flock.true_spacing
        )
        drawn.append((scene, danger.outline() if danger else NO_OUTLINE))
    return drawn
