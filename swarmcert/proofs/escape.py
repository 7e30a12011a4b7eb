"""Escapes: plans that are proved to clear every pursuer and obstacle, with a lower bound on the clearance.

This module chooses what to try, in what order, and hands `clearance` the paths and the threats.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.games import Game
from swarmcert.games.obstacles import Obstacle
from swarmcert.proofs import straight
from swarmcert.proofs.clearance import Evaders, Goal, Threats, search
from swarmcert.proofs.obstacles import ObstacleField, obstacle_field
from swarmcert.proofs.threats import threats_of
from swarmcert.proofs.tracing import (
    Clock,
    candidates,
    clock_for,
    kinks_of,
    lead_in,
    own_heights,
    repertoire,
    traced,
    with_climb,
)

_CLIMBS = np.array([0, -1, 1, -0.5, 0.5, -0.2, 0.2])
_POINTS_AT_ONCE, _FEW = 100_000, 8


class Escapes(NamedTuple):
    bound: Array
    """NaN where no plan did better than was asked."""
    plan: Array


@kernel
def _known(agents: Array, with_velocity: bool, holding: Array) -> Array:
    known = np.empty(len(agents), np.bool_)
    for i in range(len(agents)):
        total = agents[i, 0] + agents[i, 1] + agents[i, 2]
        total += agents[i, 4] + agents[i, 5] + agents[i, 6] if with_velocity else 0.0
        total += holding[i, 0] + holding[i, 1] + holding[i, 2] if len(holding) else 0.0
        known[i] = math.isfinite(total)
    return known


class Prover:
    """Proofs for one evader against `pursuers`, rows of `STATE` with one of `games` each, and `obstacles`.

    The first game gives the evader, the horizon and the gust, so there is one even with no pursuer. Given
    (agents, pursuers, 7), each agent faces pursuers of its own. `elapsed` shortens the horizon. With a
    `head_start`, the pursuers are where they were that long ago, and the horizon is counted from then.
    """

    def __init__(
        self,
        games: Sequence[Game],
        pursuers: Array,
        obstacles: tuple[Obstacle, ...] | ObstacleField = (),
        *,
        elapsed: float = 0.0,
        head_start: float = 0.0,
    ) -> None:
        self.games, self.elapsed, self.head_start = games, elapsed, head_start
        self.pursuers = pursuers[None] if pursuers.ndim == 2 else pursuers
        self.field = obstacles if isinstance(obstacles, ObstacleField) else obstacle_field(obstacles)
        self.evader, self.horizon = games[0].evader, games[0].horizon - elapsed - head_start
        self.evader.check_rates_match("advance")
        self.gust = max(game.gust for game in games)
        cylinders = pursuers.shape[-2] and any(game.capture_height is not None for game in games)
        self.vertical = bool(cylinders or self.field.has_heights)
        """Whether heights matter."""
        self._tabulated: dict[Clock, Threats] = {}

    @cached_property
    def range(self) -> float:
        """The furthest that the evader, and all that is unknown about it, can get from its measured place."""
        speeds = self.evader.max_speed, self.evader.climb_limits[0]
        return math.hypot(*((speed + self.gust) * self.horizon + self.evader.extent for speed in speeds))

    @property
    def any_escape(self) -> Goal:
        """The first plan with any clearance will do, and more than a capture radius of it is not counted."""
        return Goal(0.0, 0.0, self.games[0].capture_radius)

    def walled(self, agents: Array, further: float = 0.0) -> Array:
        """Which agents have an obstacle within their range, or that much `further`."""
        if not self.field.count:
            return np.zeros(len(agents), bool)
        reach = self.range + further + self.field.rounding
        return self.field.distance(agents[:, :3], 2 * abs(reach)) <= reach

    def search(
        self,
        agents: Array,
        goal: Goal = Goal(),  # noqa: B008
        *,
        holding: Array | None = None,
        held: float | None = None,
        thorough: bool | Array = True,
        rows: Array | None = None,
    ) -> Escapes:
        """Each agent's best plan, which begins once it has held `holding`, or its velocity, for `held`.

        `held` is the evader's delay unless it is given. Those marked `thorough` that are left without a
        positive bound go on to many more plans. `rows` limits the search to some of the agents.
        """
        found = Escapes(np.full(len(agents), np.nan), np.full((len(agents), 7), np.nan))
        held = self.evader.delay if held is None else held
        holding = holding if held else None
        usable = self.usable(agents, holding)
        rows = np.flatnonzero(usable) if rows is None else rows[usable[rows]]
        if goal.stop_at < goal.cap < math.inf and len(rows):
            rows = self._screened(found, agents, rows, goal, holding, held)
        # Paths that are traced for each agent cost time, so the likeliest are tried alone first.
        hasty = goal.stop_at < math.inf and not self.evader.steers_by_pose and len(rows) > _FEW
        for part in (slice(9), slice(9, None)) if hasty else (slice(None),):
            self._improve(found, agents, rows, goal, holding, held, part, False)
            rows = rows[~(found.bound[rows] > goal.stop_at)]
        rows = rows[~(found.bound[rows] > 0) & np.broadcast_to(thorough, len(agents))[rows]]
        if hasty and self.field.is_level and len(rows) > _FEW:
            # To a floor or a ceiling all level plans are alike, so one shows whom no climb can save.
            alone = Prover(self.games, np.empty((0, 7)), self.field, elapsed=self.elapsed + self.head_start)
            tried = Escapes(*(np.full_like(each, np.nan) for each in found))
            lenient = goal._replace(above=goal.above - self.range / 1000)  # A slower plan has shorter chords.
            alone._improve(tried, agents, rows, lenient, holding, held, slice(1), True)
            rows = rows[~np.isnan(tried.bound[rows])]
        self._improve(found, agents, rows, goal, holding, held, slice(None), True)
        return found

    def usable(self, agents: Array, holding: Array | None = None) -> Array:
        """Which agents are known well enough to trace their paths."""
        return _known(
            agents, not self.evader.steers_by_pose, np.empty((0, 3)) if holding is None else holding
        )

    def _screened(
        self, found: Escapes, agents: Array, rows: Array, goal: Goal, holding: Array | None, held: float
    ) -> Array:
        """Give `goal.cap` to those who keep that much room by going straight on, and return the others."""
        evader, clock = self.evader, clock_for(self.evader, self.horizon, 0.0, False)
        lines, onward, spread = straight.straight_lines(
            evader, agents, rows, holding, min(held, self.horizon), self.horizon
        )
        spread[:, 2:] += self.gust
        step, room = self.horizon / max(clock.flying, 1), goal.cap * (1 + 1e-6)
        clear = straight.screen(lines, self._threats(clock, rows), step, spread, room)
        clear &= ~self.walled(lines, goal.cap - goal.leeway)
        found.bound[rows[clear]] = goal.cap
        straight.adopt(rows, clear, onward, self.horizon, found.plan)
        return rows[~clear]

    def _improve(
        self,
        found: Escapes,
        agents: Array,
        rows: Array,
        goal: Goal,
        holding: Array | None,
        held: float,
        part: slice,
        thorough: bool,
    ) -> None:
        if not len(rows):
            return
        evader = self.evader
        clock = clock_for(evader, self.horizon, held, thorough)
        steepest = evader.control_limits[1, evader.vertical] if self.vertical else 0.0
        climbs = (
            steepest * _CLIMBS[: 1 if not steepest else 7 if thorough and self.field.has_heights else 3] + 0.0
        )
        duration, size = clock.end - clock.held, len(rows)
        if not evader.steers_by_pose:
            each = candidates(evader, agents[rows[:1]], duration, self.elapsed, thorough)[0, part]
            size = max(1, _POINTS_AT_ONCE // ((len(each) + len(climbs)) * (clock.flying + 1)))
        elif len(self.pursuers) > 1 and not all(game.pursuer.steers_by_pose for game in self.games):
            size = 500
        for start in range(0, len(rows), size):
            some = rows[start : start + size]
            evaders, ends = self._led(agents[some], None if holding is None else holding[some], clock)
            if evader.steers_by_pose:
                plans, paths, kinks = repertoire(evader, clock, self.elapsed, thorough)
                heights = own_heights(evader, clock, tuple(climbs))
                evaders = evaders._replace(facing=np.exp(1j * ends[:, 3]))
            else:
                plans = candidates(evader, ends, duration, self.elapsed, thorough)[:, part]
                if not plans.shape[1]:
                    return
                flown = evader, ends, plans, clock.plan_times
                paths, kinks = traced(*flown)[0], kinks_of(*flown)
                heights = traced(evader, ends, with_climb(evader, plans[:, :1], climbs), clock.plan_times)[1]
            floors = np.fmax(found.bound[some], goal.above)
            evaders, threats = (
                evaders._replace(paths=paths, kinks=kinks, heights=heights),
                self._threats(clock, some),
            )
            bound, (plan, climb) = search(evaders, threats, self.field, goal, floors)
            better = np.flatnonzero(~np.isnan(bound))
            chosen = plans[better if len(plans) > 1 else 0, plan[better]]
            found.bound[some[better]] = bound[better]
            found.plan[some[better]] = with_climb(evader, chosen, climbs[climb[better]])

    def _led(self, agents: Array, holding: Array | None, clock: Clock) -> tuple[Evaders, Array]:
        """All but the paths, and the states from which those start."""
        evader, times, count = self.evader, clock.times, len(agents)
        doubt = evader.doubt(
            agents[:, None], None if holding is None else holding[:, None], clock.held, times
        )
        ends, lead = lead_in(evader, agents, holding, clock.lead_times)
        # A path strays from its chord by an eighth of its acceleration times the interval squared.
        sag, climbing = np.diff(times).max() ** 2 / 8, evader.climb_limits[1]
        across = doubt.across + self.gust * times + sag * evader.bend
        upward = doubt.upward + self.gust * times + sag * (climbing if climbing < math.inf else 0)
        twist = np.broadcast_to(doubt.twist, (count, 1))[:, 0] + 0.0
        # A doubt that is no longer than the path itself may reach further than the evader can.
        furthest = self.range * (1 + twist.max(initial=0)) + math.hypot(
            across.max(initial=0), upward.max(initial=0)
        )
        unset = np.empty(0)
        evaders = Evaders(
            np.ascontiguousarray(agents[:, :3]),
            lead[..., 0] + 1j * lead[..., 1],
            np.ascontiguousarray(lead[..., 2]),
            np.ones(count, complex),
            unset,
            unset,
            unset,
            np.atleast_2d(across),
            np.atleast_2d(upward),
            twist,
            furthest if math.isfinite(furthest) else math.inf,
        )
        return evaders, ends

    def _threats(self, clock: Clock, rows: Array) -> Threats:
        # Only paths that all agents share are sifted.
        sifting, clock = self.evader.steers_by_pose, clock._replace(start=self.head_start)
        if len(self.pursuers) > 1:
            return threats_of(self.games, self.pursuers[rows], clock, sifting=sifting)
        if clock not in self._tabulated:
            self._tabulated[clock] = threats_of(self.games, self.pursuers, clock, sifting=sifting)
        return self._tabulated[clock]
