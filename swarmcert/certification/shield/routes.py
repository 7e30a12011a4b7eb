"""`Shield.towards`: velocities that lead to goals. Like the guidance, it only suggests."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from swarmcert.certification.shield.records import PATIENCE
from swarmcert.certification.shield.roadmap import Roadmap, best_waypoint, in_sight, open_level
from swarmcert.core.arrays import Array, Record
from swarmcert.proofs.obstacles import ObstacleField

_MOST_ROADMAPS = 256
_NEIGHBOURS = 8
_GENTLY = 0.5  # in foresights: the least time in which it would reach its goal at its present speed
_STOPS, _BARRED = 1.6, 2.0  # in the least that a pair may keep: how far from whoever has taken its goal


def _places(agents: Array, prefix: str = "") -> Array:
    return np.column_stack([agents[prefix + axis] for axis in "xyz"])


def _along(vectors: Array, lengths: Array) -> Array:
    sizes = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(sizes > 0, sizes, 1) * lengths[:, None]


def _approach(distance: Array, speed: Array, braking: Array, soonest: Array) -> Array:
    """The share of `distance` to fly in a unit of time, so as to stop at its end."""
    with np.errstate(all="ignore"):
        gain = np.fmin(speed / distance, np.sqrt(np.where(braking > 0, braking, np.inf) / distance))
    return np.fmin(np.where(speed > 0, gain, np.inf), 1 / soonest)


class Routes:
    def __init__(self, field: ObstacleField, rules: Record, models: Array) -> None:
        self._field, self._rules, self._models = field, rules, models
        self._roadmaps: dict[tuple[float | None, ...], Roadmap] = {}
        self._levels: dict[float, float | None] = {}
        if field.count:
            # So that nothing is left to compile in flight.
            nowhere = np.zeros((0, 3))
            field.distance(nowhere)
            in_sight(field, nowhere, nowhere, 1.0)
            best_waypoint(field, nowhere, np.zeros(0), np.zeros(0, np.int32), (0.0, 0.0, 0.0), 1.0, 1.0)

    def lead(self, agents: Array, measured: Array, goals: Array) -> tuple[Array, Array]:
        """The velocity for each `AGENT`, and whether it is barred: as near to its goal as it can get."""
        limits, here = self._models[agents["model"]], _places(agents)
        # A setpoint has no noise and no delay, so it serves for as long as the agent is following it.
        lag = limits["error"] + limits["top"] * limits["delay"]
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
        moving = np.linalg.norm(_places(agents, "v"), axis=1) > limits["top"] / 100
        legs, left, allowed, walled = self._legs(limits, here, goals, moving)
        way, barred = self._short_of_others(agents, limits, here, goals, left)
        offset = _along(legs, np.minimum(way, allowed) * ~walled)
        across = np.hypot(offset[:, 0], offset[:, 1])
        # It keeps above the cushion until it is nearly over its goal.
        low = limits["floor"] + np.minimum(2 * limits["cushion"], 2 * across) - here[:, 2]
        # At this speed for its distance, its goal is never inside its turning circle.
        turning = np.divide(2, limits["turn_rate"], where=limits["turn_rate"] > 0, out=np.zeros(len(here)))
        # Teammates expect it to keep its velocity, and would dodge one that darted at a goal beside them.
        gently = _GENTLY * limits["patience"] / PATIENCE
        soonest = np.maximum(np.maximum(4 * self._rules.time_step, turning), gently)
        upward = limits["climb_rate"], limits["climb_acceleration"], soonest
        gain = np.minimum(
            _approach(across, limits["speed"], limits["acceleration"], soonest),
            _approach(np.abs(offset[:, 2]), *upward),
        )
        wanted = offset * gain[:, None]
        rising = low * _approach(np.abs(low).clip(max=1e100), *upward)
        wanted[:, 2] = np.maximum(wanted[:, 2], rising) * climbs
        return wanted, barred | walled

    def _groups(self, limits: Array, heights: Array) -> Iterator[tuple[Array, Roadmap]]:
        """The rows of those who share a roadmap, and that roadmap."""
        # One that cannot stop must always have room to circle.
        rooms = limits["cushion"] + 2 * limits["min_speed"] / np.maximum(limits["turn_rate"], 1e-300)
        rooms = np.maximum(rooms, self._rules.separation / 10)
        for room in np.unique(rooms).tolist() if self._field.count else ():
            if room not in self._levels:
                self._levels[room] = open_level(self._field, room)
            levels = np.where(limits["climb_rate"] > 0, np.inf, (8 * heights / room).round() * room / 8)
            if self._levels[room] is not None:
                levels[:] = self._levels[room]
            for level in np.unique(levels[rooms == room]).tolist():
                rows = np.flatnonzero((rooms == room) & (levels == level))
                least, floor = self._rules.separation + 2 * limits["girth"][rows[0]], limits["floor"][0]
                if (key := (room, least, level if level < math.inf else None, floor)) not in self._roadmaps:
                    if len(self._roadmaps) >= _MOST_ROADMAPS:
                        self._roadmaps.clear()
                    self._roadmaps[key] = Roadmap(self._field, *key)
                yield rows, self._roadmaps[key]

    def _legs(self, limits: Array, here: Array, goals: Array, moving: Array) -> tuple[Array, ...]:
        """The way to each one's next waypoint, how far its goal is and it may go, and if it is barred."""
        legs, allowed, barred = goals - here, np.full(len(here), np.inf), np.zeros(len(here), bool)
        left = np.linalg.norm(legs, axis=1)
        for rows, roadmap in self._groups(limits, here[:, 2]):
            starts, ends, flat = here[rows], goals[rows], roadmap.level is not None
            if flat:
                starts[:, 2] = ends[:, 2] = roadmap.level
            first, second, beyond = roadmap.ways(starts, ends)
            leg, rise = first - starts, legs[rows, 2] * flat
            allowed[rows] = roadmap.doors.allowed(starts, leg, second - first, moving[rows])
            barred[rows] = np.isnan(beyond)
            way = np.linalg.norm(leg, axis=1) + np.nan_to_num(beyond)
            leg[:, 2] += rise * (1 - np.nan_to_num(beyond) / np.maximum(way, 1e-300))
            legs[rows], left[rows] = leg, np.hypot(way, rise)
        # One that cannot get there goes straight on until an obstacle is in its way.
        room = limits["cushion"]
        ahead = here + _along(legs, np.minimum(room / 4, left))
        ahead, ends = self._field.distance([ahead, goals], 2 * room.max())
        return legs, left, allowed, (barred | (ends < room)) & (ahead < room)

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
        # A tree is slow among equal points, and thousands may share a goal.
        distinct, which, sharing = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
        close = cKDTree(distinct).query(distinct, [2])[0][:, 0] < least.max()
        rivals = np.flatnonzero((close | (sharing > 1))[which.ravel()])
        way, barred = left.copy(), np.zeros(len(here), bool)
        if len(rivals):
            places, ends, least = here[rivals] * squash, ends[rivals], least[rivals]
            apart, others = cKDTree(places).query(places, min(_NEIGHBOURS + 1, len(rivals)))
            rank = np.where(parked, -1, left)[rivals].argsort(kind="stable").argsort()
            settled, least = parked[rivals] | (left[rivals] < least), (least[:, None] + least[others]) / 2
            before = np.linalg.norm(ends[:, None] - ends[others], axis=2) < least
            before &= rank[others] < rank[:, None]
            blocking = before & (apart < _BARRED * least)
            while (more := (blocking & settled[others]).any(axis=1) & ~barred[rivals]).any():
                barred[rivals] |= more
                settled |= more
            room = np.where(before & settled[others], apart - _STOPS * least, np.inf).min(axis=1)
            way[rivals] = np.minimum(left[rivals], np.maximum(room, 0)) * ~barred[rivals]
        return way, barred
