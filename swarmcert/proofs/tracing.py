"""An evader's side of a proof: the times that are checked, and its paths at those times."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel, step
from swarmcert.core.vectors import Vector, plus
from swarmcert.proofs.clearance import KINK
from swarmcert.vehicles import VehicleModel
from swarmcert.vehicles.model import FIRST, SWITCH, THEN, Drive
from swarmcert.vehicles.motion import up_to_limit

ORIGIN = np.array([0.0, 0, 0, 0, np.nan, np.nan, np.nan])
_TURN_PER_INTERVAL = 0.12
_FEWEST_INTERVALS, _MOST_INTERVALS = 24, 512


class Clock(NamedTuple):
    """The times of a proof: `holding` even intervals up to `held`, and `flying` more up to `end`."""

    held: float
    end: float
    holding: int
    flying: int
    start: float = 0.0
    """For how long the pursuers have been moving when it begins."""

    @property
    def lead_times(self) -> Array:
        return np.arange(self.holding + 1) * (self.held / max(self.holding, 1))

    @property
    def plan_times(self) -> Array:
        return np.arange(self.flying + 1) * ((self.end - self.held) / max(self.flying, 1))

    @property
    def times(self) -> Array:
        return np.append(self.lead_times, self.held + self.plan_times[1:])


def clock_for(evader: VehicleModel, horizon: float, held: float, fine: bool) -> Clock:
    """It depends on the evader alone, so that one more pursuer can never help a proof."""
    wanted = max(_FEWEST_INTERVALS, evader.agility * horizon / _TURN_PER_INTERVAL)
    intervals = min(wanted * (2 if fine else 1), _MOST_INTERVALS)
    share = min(held / horizon, 1.0) if horizon else 0.0
    counts = (max(math.ceil(part * intervals - 1e-6), part > 0) for part in (share, 1 - share))
    return Clock(min(held, horizon), horizon, next(counts), next(counts))


def with_climb(evader: VehicleModel, plans: Array, climb: Array) -> Array:
    plans = np.array(np.broadcast_to(plans, (*np.broadcast_shapes(plans.shape[:-1], climb.shape), 7)))
    plans[..., evader.vertical] = plans[..., THEN.start + evader.vertical] = climb
    return plans


@step()
def _pushed(velocity: Vector, thrust: Array, drive: Drive, time: float) -> tuple[Vector, Vector]:
    """A point mass's offset and velocity after `time`."""
    (vx, vy, vz), ax, ay, az = velocity, thrust[0], thrust[1], thrust[2]
    across, level = up_to_limit((vx, vy, 0.0), (ax, ay, 0.0), drive.speed, time)
    rise, climb = up_to_limit((0.0, 0.0, vz), (0.0, 0.0, az), drive.climb_rate, time)
    return (across[0], across[1], rise[2]), (level[0], level[1], climb[2])


@kernel(allocates=False)
def _trace_point_masses(
    drive: Drive, states: Array, plans: Array, times: Array, paths: Array, heights: Array
) -> None:
    """`fly`, without the headings and velocities, which are most of its cost."""
    for i in range(len(states)):
        velocity = states[i, 4], states[i, 5], states[i, 6]
        for j, plan in enumerate(plans[i]):
            turning_point, then = _pushed(velocity, plan, drive, plan[SWITCH])
            for k, time in enumerate(times):
                if time <= plan[SWITCH]:
                    x, y, z = _pushed(velocity, plan, drive, time)[0]
                else:
                    onward = _pushed(then, plan[SWITCH + 1 :], drive, time - plan[SWITCH])[0]
                    x, y, z = plus(turning_point, onward, 1.0)
                paths[i, j, k], heights[i, j, k] = complex(x, y), z


def traced(evader: VehicleModel, states: Array, plans: Array, times: Array) -> tuple[Array, Array]:
    """Horizontal and vertical offsets, (states, plans, times)."""
    if (drive := evader.drive) and not drive.steers and len(plans) == len(states):
        paths, heights = (np.empty((*plans.shape[:2], len(times)), kind) for kind in (complex, float))
        _trace_point_masses(
            drive, np.ascontiguousarray(states), np.ascontiguousarray(plans), times, paths, heights
        )
        return paths, heights
    states = np.concatenate([np.zeros((len(states), 3)), states[:, 3:]], axis=1)
    flown = evader.fly(states[:, None, None], plans[:, :, None], times)
    return flown[..., 0] + 1j * flown[..., 1], np.ascontiguousarray(flown[..., 2])


def kinks_of(evader: VehicleModel, states: Array, plans: Array, times: Array) -> Array:
    """`Evaders.kinks`. A velocity may jump where a plan switches, but its climb never does."""
    before = evader.advance(states[:, None], plans[..., FIRST], np.minimum(plans[..., SWITCH], times[-1]))
    jump = (evader.advance(before, plans[..., THEN], 0.0) - before)[..., 4:]
    length = times[1] if len(times) > 1 else 1.0
    interval, share = np.divmod(
        np.broadcast_to(np.minimum(plans[..., SWITCH], times[-1]), jump.shape[:-1]) / length, 1
    )
    lever = length * share * (1 - share)
    return np.stack([lever * np.hypot(jump[..., 0], jump[..., 1]), interval], -1).view(KINK)[..., 0]


def candidates(evader: VehicleModel, states: Array, duration: float, elapsed: float, thorough: bool) -> Array:
    plans = evader.plans(states, duration, thorough)
    if not elapsed:
        return plans
    # What is left of the plans that began `elapsed` ago, so that whoever is flying one finds it again.
    begun = evader.plans(states, duration + elapsed, thorough).copy()
    begun[..., SWITCH] = np.maximum(begun[..., SWITCH] - elapsed, 0)
    return np.concatenate([begun, plans], axis=1)


@lru_cache(maxsize=128)
def repertoire(evader: VehicleModel, clock: Clock, elapsed: float, thorough: bool) -> tuple[Array, ...]:
    """The plans, paths and kinks of a model that steers by its pose, in its own frame."""
    plans = candidates(evader, ORIGIN[None], clock.end - clock.held, elapsed, thorough)
    flown = evader, ORIGIN[None], plans, clock.plan_times
    return plans, traced(*flown)[0], kinks_of(*flown)


@lru_cache(maxsize=512)
def own_heights(evader: VehicleModel, clock: Clock, climbs: tuple[float, ...]) -> Array:
    plans = with_climb(evader, evader.backup(ORIGIN)[None, None], np.array(climbs))
    return traced(evader, ORIGIN[None], plans, clock.plan_times)[1]


def lead_in(evader: VehicleModel, agents: Array, holding: Array | None, times: Array) -> tuple[Array, Array]:
    """The states at the last of `times`, and at all of them, of agents that start at the origin and hold."""
    states = np.array(evader.nearest_possible(agents))
    states[:, :3], states[:, 3] = 0, np.nan_to_num(states[:, 3])
    if not times[-1]:
        return states, states[:, None]
    controls = evader.steady(states) if holding is None else evader.within_limits(holding)
    lead = evader.advance(states[:, None], controls[:, None], times)
    return lead[:, -1], lead


def escape_paths(
    evader: VehicleModel, agents: Array, holding: Array | None, plans: Array, times: Array
) -> Array:
    """Positions (agents, times, 3) of agents that hold for their delay, and then fly their plans."""
    ends = lead_in(evader, agents, holding, np.array([evader.delay]))[0]
    flown = evader.fly(ends[:, None], plans[:, None], np.maximum(times - evader.delay, 0))[..., :3]
    early = times < evader.delay
    if early.any():
        flown[:, early] = lead_in(evader, agents, holding, np.append(times[early], evader.delay))[1][
            :, :-1, :3
        ]
    return agents[:, None, :3] + flown
