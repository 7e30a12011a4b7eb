"""What flocks are compared by, and the scenarios that a fit chooses among: scaled starlings, varied."""

import math
from collections.abc import Iterable
from itertools import compress, pairwise
from typing import Any

import numpy as np

from swarmcert.config.scenario import FORMAT_VERSION
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.core.geometry import wrap
from swarmcert.measures.neighbours import neighbour_graph
from swarmcert.simulation import Behaviour, Flock
from swarmcert.tracks import Recording

ESSENTIAL = {"polarisation": 0.03, "speed": 0.01, "nearest_neighbour": 0.02}
TOLERANCES = ESSENTIAL | {"turn_rate": 0.15, "distance_from_centre": 0.1, "height_from_centre": 0.15}
"""The share by which each mean may be off without counting against a fit."""
SPREAD_TOLERANCE = 0.2
MOST_AGENTS, FEWEST_FRAMES, MOST_FRAMES, MOST_AGENT_FRAMES = 10_000, 30, 1500, 1_000_000
STRETCHES = 30  # into which a recording is cut. Every third is kept from the fit
STRAY_BEYOND = 5.0  # median distances between nearest neighbours
# In a starling's seconds, which `time_scale` stretches. It flies as far as its neighbour in `_CROSSING`.
_CROSSING, _STEP, _TURN_LAG, _WARM_UP, _DURATION = 0.125, 0.05, 0.25, 10.0, 20.0


def distributions(pairs: Iterable[tuple[Frame, Frame]], strays_beyond: float = math.inf) -> dict[str, Array]:
    """Pooled over frames, each with a later one that shows the turns. Lone strays are left out."""
    found = []
    for frame, later in pairs:
        rows = np.flatnonzero(np.isfinite(frame.position + frame.velocity).all(axis=1))
        nearest = np.sqrt(neighbour_graph(frame.position[rows], 1)[1]).ravel()
        rows, nearest = rows[np.flatnonzero(nearest <= strays_beyond)], nearest[nearest <= strays_beyond]
        speed = np.linalg.norm(velocity := frame.velocity[rows], axis=1)
        if (moving := speed > 0).sum() > 1:
            order = [np.linalg.norm((velocity[moving] / speed[moving, None]).mean(axis=0))]
            turn = np.abs(wrap(later.heading[rows] - frame.heading[rows])) / (later.time - frame.time)
            x, y, z = (frame.position[rows] - frame.position[rows].mean(axis=0)).T
            found.append((order, speed, nearest, turn[np.isfinite(turn)], np.hypot(x, y), np.abs(z)))
    pooled = dict(zip(TOLERANCES, map(np.concatenate, zip(*found, strict=True)), strict=False))
    turning = len(found) >= FEWEST_FRAMES / 4 and len(pooled["turn_rate"])
    if not (turning and np.median(pooled["nearest_neighbour"])):
        raise InputError("too few frames show distinct agents on the move; give a longer recording")
    return pooled


def features(found: dict[str, Array], names: Iterable[str]) -> Array:
    """For each of `names`, the logarithms of its mean and of its relative spread, in tolerances."""
    rows = []
    for name in names:
        # The small numbers keep a fit from straining after perfect order, no turn or no spread.
        values = 1.01 - found[name] if name == "polarisation" else found[name]
        mean = values.mean() + 1e-3 * (name == "turn_rate")
        rows.append((np.log(mean) / TOLERANCES[name], np.log(values.std() / mean + 0.02) / SPREAD_TOLERANCE))
    return np.ravel(rows)


def _short(number: float) -> float:
    return float(f"{number:.4g}")


class Family:
    def __init__(self, recording: Recording, by_distance: bool) -> None:
        most = np.clip(MOST_AGENT_FRAMES // (len(recording.agent_ids) or 1), 2 * FEWEST_FRAMES, MOST_FRAMES)
        stride = math.ceil(recording.frame_count / most)
        frames = list(recording.frames(0, stride))
        self.count = max(int(np.isfinite(frame.position[:, 0]).sum()) for frame in frames)
        if not 3 <= self.count <= MOST_AGENTS:
            raise InputError(f"the most agents seen at once are {self.count:,}; give 3 to {MOST_AGENTS:,}")
        hidden = np.arange(len(frames)) * STRETCHES // len(frames) % 3 == 1
        first = distributions(compress(pairwise(frames), ~hidden))
        nearest, spacing = first["nearest_neighbour"], np.median(first["nearest_neighbour"])
        swamped = nearest.mean() > 2 * nearest[nearest <= STRAY_BEYOND * spacing].mean()
        self.strays_beyond = STRAY_BEYOND * spacing if swamped else math.inf
        # Nothing is known of what happens between frames, so a slow clock slows the flock's reactions too.
        slowness = max(spacing / first["speed"].mean() / _CROSSING, recording.time_step)
        self.time_scale = 2.0 ** round(math.log2(slowness))
        lag, step = max(round(_TURN_LAG * self.time_scale / recording.time_step), 1), _STEP * self.time_scale
        self.frame_rate = 1 / (round(lag * recording.time_step / step) * step)
        """At which a trial is measured, so that its turns are taken over as long as the recording's."""
        pairs = list(zip(frames, recording.frames(lag, stride), strict=False))
        self.seen = distributions(compress(pairs, ~hidden), self.strays_beyond)
        self.unseen = distributions(compress(pairs, hidden), self.strays_beyond)
        self.planar, self.unit = not self.seen["height_from_centre"].any(), recording.length_unit or "units"
        self.compared = list(TOLERANCES)[: -1 if self.planar else None]
        states = np.concatenate([frame.states() for frame in compress(frames, ~hidden)])
        self._height, self._climb = np.nanmedian(states[:, 2]), np.nanpercentile(np.abs(states[:, 6]), 99)
        self.unknowns = self._unknowns(math.sqrt(np.nanvar(states[:, :2], axis=0).sum()), by_distance)

    def _unknowns(self, roaming: float, by_distance: bool) -> dict[str, tuple[float, float]]:
        """The settings to fit: the likeliest value of each, and the factor by which that may well be off."""
        slow, (order, speed, nearest) = self.time_scale, (self.seen[key].mean() for key in ESSENTIAL)
        disorder = math.sqrt(-2 * math.log(np.clip(order, 0.1, 0.999)))
        # Stirred hard, a starling's stiff, springy flock breaks into mills. A softer one loses order slowly.
        soft = 1 + 4 * disorder**2
        return {
            "speed": (speed, 1.1),
            "roost_radius": (0.7 * roaming, 2.0),
            "roost_pull": (self.seen["turn_rate"].mean() + 0.01 / slow, 2.0),
            **({"neighbour_distance": (3 * nearest, 1.4)} if by_distance else {"neighbours": (7, 1.5)}),
            "spacing": (1.2 * nearest, 1.4),
            "alignment": (150 / soft / slow**2, 2.5),
            "inertia": (0.7 * slow / soft, 2.0),
            "separation": (1.2 / slow, 2.0),
            "cohesion": (0.5 / slow, 2.0),
            "regrouping": (soft / slow, 2.0),
            **({} if self.planar else {"levelling": (0.13 / slow, 3.0)}),
            "noise": (2 * disorder, 2.0),
            "noise_time": (3 * slow, 2.5),
            "speed_variation": (0.04, 1.9),
        }

    def settings(self, powers: Array) -> dict[str, float]:
        """Each unknown, so many of its factors from its likeliest value."""
        pairs = zip(self.unknowns.items(), powers, strict=True)
        found = {key: _short(usual * factor**power) for (key, (usual, factor)), power in pairs}
        return {key: min(round(n), self.count - 1) if key == "neighbours" else n for key, n in found.items()}

    def table(self, powers: Array) -> dict[str, Any]:
        """A scenario's table. What a calm flock cannot show, such as its escapes, is a starling's, scaled."""
        fitted, slow, starling = self.settings(powers), self.time_scale, Flock(count=0)
        cruise, size = fitted.pop("speed"), self.seen["speed"].mean() * slow / starling.cruise_speed
        # Birds cruise at the middle of their range.
        swing = np.percentile(np.abs(self.seen["speed"] / self.seen["speed"].mean() - 1), 99).clip(0.25, 1)
        behaviour = {key: fitted.pop(key) for key in Behaviour.model_fields if key in fitted}
        for key in ("reaction_time", "alarm_time", "zig_time", "escape_rest", "time_scale"):
            behaviour[key] = getattr(starling.behaviour, key) * slow
        behaviour["flee_distance"] = _short(starling.behaviour.flee_distance * size)
        flock = {
            "name": "flock",
            "count": self.count,
            "speed": [_short(cruise * (1 - swing)), _short(cruise * (1 + swing))],
            "turn_rate": _short(max(starling.turn_rate / slow, np.percentile(self.seen["turn_rate"], 99))),
            "climb_rate": 0.0 if self.planar else _short(max(self._climb, cruise / 4)),
            "position": [0.0, 0.0, _short(self._height)],
            "shape": [1.0, 1.0, 0.0 if self.planar else 0.4],
        }
        clock = {"duration": _DURATION * slow, "warm_up": _WARM_UP * slow, "time_step": _STEP * slow}
        game = {"frame_rate": 1 / (_STEP * slow), "horizon": slow, "capture_radius": _short(size)}
        game |= {} if self.planar else {"capture_height": _short(size)}
        parts = {"flocks": [flock | fitted | {"behaviour": behaviour}], "render": {"length_unit": self.unit}}
        return {"format_version": FORMAT_VERSION, **clock, **game, **parts}
