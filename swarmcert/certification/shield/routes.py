"""`Shield.towards`: velocities that lead to goals. Like the guidance, it only suggests."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from swarmcert.certification.shield.roadmap import Roadmap, best_waypoint, in_sight
from swarmcert.core.arrays import Array, Record
from swarmcert.proofs.obstacles import ObstacleField

_MOST_ROADMAPS = 256
_NEIGHBOURS = 8
_STOPS, _BARRED = 1.6, 2.0  # in the least that a pair may keep: how far from whoever has taken its goal


def _places(agents: Array, prefix: str = "") -> Array:
    return np.column_stack([agents[prefix + axis] for axis in "xyz"])


def _approach(distance: Array, speed: Array, braking: Array, soonest: Array) -> Array:
    """The share of `distance` to fly in a unit of time, so as to stop at its end."""
    with np.errstate(all="ignore"):
        gain = np.fmin(speed / distance, np.sqrt(np.where(braking > 0, braking, np.inf) / distance))
    return np.fmin(np.where(speed > 0, gain, np.inf), 1 / soonest)


class Routes:
    def __init__(self, field: ObstacleField, rules: Record, models: Array) -> None:
        self._field, self._rules, self._models = field, rules, models
        self._roadmaps: dict[tuple[float | None, ...], Roadmap] = {}
        # A lone fence or plane leaves a convex space, in which there is nothing to go round.
        lone = np.repeat(np.diff(field.starts) == 1, np.diff(field.starts))
        convex = lone & np.isinf(field.boxes).all(axis=(1, 2)).repeat(np.diff(field.starts))
        self._walled, self._upright = not convex.all(), not field.parts["tall"][~convex].any()
        if self._walled:
            nowhere = np.zeros((0, 3))
            in_sight(field, nowhere, nowhere, 1.0)
            best_waypoint(field, nowhere, np.zeros(0), np.zeros(0, np.int32), (0.0, 0.0, 0.0), 1.0, 1.0)

    def lead(self, agents: Array, measured: Array, goals: Array) -> tuple[Array, Array]:
        """The velocity for each `AGENT`, and whether its goal is taken."""
        limits, here = self._models[agents["model"]], _places(agents)
        # A setpoint has no noise and no delay, so it serves for as long as the agent is following it.
        lag = limits["error"] + np.hypot(limits["speed"], limits["climb_rate"]) * limits["delay"]
        astray = ~agents["known"] | (np.linalg.norm(measured - here, axis=1) > lag)
        here[astray] = measured[astray]
        rows = np.flatnonzero(~np.isnan(here.sum(axis=1)))
        wanted, barred = np.zeros(here.shape), np.zeros(len(here), bool)
        if len(rows):
            wanted[rows], barred[rows] = self._lead(agents[rows], limits[rows], here[rows], goals[rows])
        return wanted, barred

    def _lead(self, agents: Array, limits: Array, here: Array, goals: Array) -> tuple[Array, Array]:
        climbs = limits["climb_rate"] > 0
        goals[:, 2] = np.where(climbs, np.maximum(goals[:, 2], limits["floor"]), here[:, 2])
        legs, left, allowed = self._legs(limits, here, goals)
        way, barred = self._short_of_others(agents, limits, here, goals, left)
        offset = legs * (np.minimum(way, allowed) / np.maximum(np.linalg.norm(legs, axis=1), 1e-300))[:, None]
        across = np.hypot(offset[:, 0], offset[:, 1])
        # It keeps above the cushion until it is nearly over its goal.
        low = limits["floor"] + np.minimum(2 * limits["cushion"], 2 * across) - here[:, 2]
        # At this speed for its distance, its goal is never inside its turning circle.
        turning = np.divide(2, limits["turn_rate"], where=limits["turn_rate"] > 0, out=np.zeros(len(here)))
        soonest = np.maximum(4 * self._rules.time_step, turning)
        upward = limits["climb_rate"], limits["climb_acceleration"], soonest
        gain = np.minimum(
            _approach(across, limits["speed"], limits["acceleration"], soonest),
            _approach(np.abs(offset[:, 2]), *upward),
        )
        wanted = offset * gain[:, None]
        rising = low * _approach(np.abs(low).clip(max=1e100), *upward)
        wanted[:, 2] = np.maximum(wanted[:, 2], rising) * climbs
        return wanted, barred

    def _roadmap(self, limits: Record, room: float, level: float) -> Roadmap:
        """`level` is infinite for one that is not flat."""
        key = (
            room,
            self._rules.separation + 2 * limits.girth,
            level if level < math.inf else None,
            limits.floor,
        )
        if key not in self._roadmaps:
            if len(self._roadmaps) >= _MOST_ROADMAPS:
                self._roadmaps.clear()
            self._roadmaps[key] = Roadmap(self._field, *key)
        return self._roadmaps[key]

    def _legs(self, limits: Array, here: Array, goals: Array) -> tuple[Array, Array, Array]:
        """The offset of each one's next waypoint, the length of its whole way, and how far it may go now."""
        legs, allowed = goals - here, np.full(len(here), np.inf)
        left = np.linalg.norm(legs, axis=1)
        if not self._walled:
            return legs, left, allowed
        # One that cannot stop must always have room to circle.
        rooms = limits["cushion"] + 2 * limits["min_speed"] / np.maximum(limits["turn_rate"], 1e-300)
        rooms = np.maximum(rooms, self._rules.separation / 10)
        levels = np.where(limits["climb_rate"] > 0, np.inf, (here[:, 2] / rooms).round() * rooms)
        levels = levels if self._field.has_heights else np.zeros(len(here))
        kinds = rooms + 1j * np.nan_to_num(levels)
        for kind in np.unique(kinds):
            rows = np.flatnonzero(kinds == kind)
            starts, ends, level = here[rows], goals[rows], levels[rows[0]]
            if level < math.inf:
                starts[:, 2] = ends[:, 2] = level
            roadmap = self._roadmap(limits[rows[0]], kind.real, level)
            first, second, beyond = roadmap.ways(starts, ends)
            leg, rise = first - starts, legs[rows, 2] * (level < math.inf)
            allowed[rows] = roadmap.doors.allowed(starts, leg, second - first)
            way = np.linalg.norm(leg, axis=1) + beyond
            leg[:, 2] += rise * (1 - beyond / np.maximum(way, 1e-300))
            legs[rows], left[rows] = leg, np.hypot(way, rise)
        return legs, left, allowed

    def _short_of_others(
        self, agents: Array, limits: Array, here: Array, goals: Array, left: Array
    ) -> tuple[Array, Array]:
        """How far each may go, and whether it is as near as it will get, since its goal is another's.

        Of two whose goals are too close, the nearer one gets its own. The rest gather round it.
        """
        squash = np.array([1, 1, limits["squash"].mean()])
        least = self._rules.separation + 2 * limits["girth"]
        parked = agents["holds"] & (np.linalg.norm(_places(agents, "v"), axis=1) < self._rules.slack)
        ends = np.where(parked[:, None], here, goals) * squash
        rivals = np.flatnonzero(
            cKDTree(ends).query(ends, [2], distance_upper_bound=least.max())[0][:, 0] < np.inf
        )
        way, barred = left.copy(), np.zeros(len(here), bool)
        if len(rivals):
            places, ends, least = here[rivals] * squash, ends[rivals], least[rivals]
            apart, others = cKDTree(places).query(places, min(_NEIGHBOURS + 1, len(rivals)))
            rank = np.where(parked, -1, left)[rivals].argsort(kind="stable").argsort()
            least = (least[:, None] + least[others]) / 2
            before = (np.linalg.norm(ends[:, None] - ends[others], axis=2) < least) & (
                rank[others] < rank[:, None]
            )
            settled = parked[rivals] | (left[rivals] < least[:, 0])
            while (
                more := (before & settled[others] & (apart < _BARRED * least)).any(axis=1) & ~barred[rivals]
            ).any():
                barred[rivals] |= more
                settled |= more
            room = np.where(before & settled[others], apart - _STOPS * least, np.inf).min(axis=1)
            way[rivals] = np.minimum(left[rivals], np.maximum(room, 0)) * ~barred[rivals]
        return way, barred
