"""One flock, as it looks from far away along one line of sight."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from swarmcert.certification import Certificate, Verdict
from swarmcert.core.arrays import Array
from swarmcert.core.frames import Frame
from swarmcert.games import Roster
from swarmcert.measures.rotation import rotation_and_polarisation
from swarmcert.measures.sight import ELEVATION, visible_area
from swarmcert.topology.events.scene import Record
from swarmcert.topology.ground.darkness import DILUTION_TIME, Darkness, Spell, spells
from swarmcert.topology.options import TopologySettings
from swarmcert.topology.tracker import Tracker

MOST_WATCHED = 2048
LEAST_FOR_DARKNESS = 100
SLOWEST_FOR_WAVES = 0.1  # s between frames
HOLD = 0.25  # s that a change of shape must last
GLANCE = 0.1  # s between looks at the shape
MILLING_ROTATION, MILLING_POLARISATION, MILLING_TIME = 0.65, 0.35, 1.0
SHAPES = {
    "fragmentation": "split",
    "merge": "merge",
    "flash_expansion": "flash_expansion",
    "neck": "neck",
    "vacuole": "vacuole",
}
"""The events of the set `flock`, and what they are called in the field."""


def camera_axes(azimuth: float, elevation: float) -> Array:
    """Rows of unit vectors: to the right in the picture, up in it, and along the line of sight."""
    east, north = math.cos(azimuth), math.sin(azimuth)
    level, rise = math.cos(elevation), math.sin(elevation)
    return np.array(
        [[north, -east, 0], [-east * rise, -north * rise, level], [east * level, north * level, rise]]
    )


class Watch:
    """Angles are radians. With no `elevation`, a flock that begins in one plane is seen face on."""

    def __init__(
        self, members: slice, interval: float, azimuth: float, elevation: float | None, gravity: float
    ) -> None:
        size = members.stop - members.start
        count = min(size, MOST_WATCHED)
        # Rows are often in order of place, so a stride would pick stripes.
        self._rows = members.start + np.random.default_rng(0).permutation(size)[:count]
        self._interval, self._azimuth, self._gravity = interval, azimuth, gravity
        self._axes = None if elevation is None else camera_axes(azimuth, elevation)
        self._planar = False
        self._times: list[float] = []
        self._stride = max(1, int(GLANCE / interval + 1e-6))
        self._darkness = Darkness(count) if count >= LEAST_FOR_DARKNESS else None
        self._milling: list[bool] = []
        self._shapes: list[Record] = []
        hold = max(HOLD, 2 * interval) if math.isfinite(interval) else HOLD
        alone = Roster(("flock",), (count,), (), ((),))
        self._tracker = Tracker(alone, TopologySettings(hold=hold, departures=False, volume=False))
        nothing = np.full(count, -1)
        self._all_safe = Certificate(np.full(count, Verdict.SAFE, np.int8), *[nothing] * 5)

    @property
    def uncounted(self) -> tuple[str, ...]:
        """The events that so few agents, or such slow frames, cannot show."""
        if self._darkness is None:
            return "wave", "blackening", "dilution"
        return ("wave",) if self._interval > SLOWEST_FOR_WAVES * (1 + 1e-6) else ()

    def update(self, frame: Frame) -> None:
        position, velocity = frame.position[self._rows], frame.velocity[self._rows]
        axes = self._axes if self._axes is not None else self._aim(position)
        onto_picture = axes.T * (1, 1, 0)
        picture = position @ onto_picture
        if self._darkness:
            turn_rate = np.zeros(len(position)) if self._planar else frame.turn_rate[self._rows]
            area = visible_area(velocity, turn_rate, axes[2], self._gravity)
            self._darkness.update(picture[:, :2], area, velocity)
        if len(self._times) % self._stride == 0:
            rotation, polarisation = rotation_and_polarisation(position, velocity)
            self._milling.append(rotation > MILLING_ROTATION and polarisation < MILLING_POLARISATION)
            still, nobody = np.zeros(len(position)), np.empty((0, 3))
            motion = picture, velocity @ onto_picture, still, still, frame.removed[self._rows]
            flat = Frame(frame.time, *motion, nobody, nobody, nobody[:, 0])
            self._shapes += self._tracker.update(flat, self._all_safe).events
        self._times.append(frame.time)

    def _aim(self, position: Array) -> Array:
        heights = position[np.isfinite(position[:, 2]), 2]
        self._planar = len(heights) > 1 and heights.min() == heights.max()
        axes = camera_axes(self._azimuth, math.pi / 2 if self._planar else ELEVATION)
        if len(heights) > 1:
            self._axes = axes
        return axes

    def events(self) -> Iterator[tuple[str, Spell]]:
        if len(self._times) < 2:
            return
        times = np.array(self._times)
        shapes = [
            (SHAPES[event["type"]], Spell(event["time"], event["duration"], event["size"]))
            for event in self._shapes + self._tracker.finish().events
            if event["set"] == "flock" and event["type"] in SHAPES
        ]
        yield from shapes
        for spell in spells(times[:: self._stride], np.array(self._milling), MILLING_TIME, MILLING_TIME):
            yield "milling", spell
        if self._darkness is None:
            return
        yield from (("blackening", spell) for spell in self._darkness.blackenings(times))
        if not self.uncounted:
            yield from (("wave", spell) for spell in self._darkness.waves(times))
        # A flash expansion thins the flock too, and is not counted twice.
        flashes = [spell for kind, spell in shapes if kind == "flash_expansion"]
        for spell in self._darkness.dilutions(times):
            if not any(-HOLD <= spell.time - one.time <= one.duration + DILUTION_TIME / 2 for one in flashes):
                yield "dilution", spell
