"""How agents and pursuers steer when a verdict is played out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from swarmcert.certification.audit.playout import Chase, Schedule
from swarmcert.core.arrays import Array
from swarmcert.core.geometry import wrap
from swarmcert.solver import ValueFunction
from swarmcert.solver.delay import Committed
from swarmcert.vehicles import VehicleModel
from swarmcert.vehicles.model import FIRST, SWITCH, THEN

Pursuit = Callable[[Chase], Array]

_NAVIGATION_GAIN = 3.0


def bearing(states: Array, targets: Array) -> Array:
    return np.arctan2(targets[:, 1] - states[:, 1], targets[:, 0] - states[:, 0])


def _head_for(
    model: VehicleModel, states: Array, targets: Array, within: Array | float, step: float
) -> Array:
    """Commands that would bring it to the targets in the time `within`. The limits then cut them."""
    offset, time = targets[:, :3] - states[:, :3], np.maximum(within, step)
    if not model.steers:
        time = np.reshape(time, (-1, 1))
        return 2 * (offset - states[:, 4:] * time) / time**2
    off_course = wrap(bearing(states, targets) - states[:, 3])
    # A turn costs distance, so it hurries until it faces the target.
    speed = np.where(np.abs(off_course) < 0.05, np.hypot(*offset.T[:2]) / time, np.inf)
    return np.column_stack(
        [off_course / step, offset[:, 2] / step, np.where(np.abs(off_course) < np.pi / 2, speed, 0)]
    )


def _aimed(chase: Chase, targets: Array, within: Array | float = 0.0) -> Array:
    commands, within = np.empty((len(targets), 3)), np.broadcast_to(within, len(targets))
    for kind, rows in chase.kinds():
        commands[rows] = _head_for(
            chase.games[kind].pursuer, chase.pursuers[rows], targets[rows], within[rows], chase.step
        )
    return commands


def optimal(values: Sequence[ValueFunction]) -> Pursuit:
    """What `value.control` gives the pursuer, climb and all. It knows what its agent is committed to."""

    def pursue(chase: Chase) -> Array:
        commands, left = np.empty((len(chase.pursuers), 3)), chase.games[0].horizon - chase.time
        for kind, rows in chase.kinds():
            committed = _as_seen_by(values[kind], chase.committed.take(chase.quarry[rows]))
            commands[rows] = values[kind].controls_against(committed, chase.pursuers[rows], left, False)[1]
        return commands

    return pursue


def _as_seen_by(value: ValueFunction, committed: Committed) -> Committed:
    """A value that knows of no delay looks at the present alone."""
    return committed if value.delay else Committed(committed.times[:1], committed.states[:, :1])


def foresight(places: Array, times: Array) -> Pursuit:
    """Each pursuer knows the plan, and makes for where its agent will be at the weakest moment."""

    def pursue(chase: Chase) -> Array:
        left = times - chase.time
        carried = places - chase.winds[1] * np.maximum(left, 0)[:, None]
        return _aimed(
            chase, np.where(left[:, None] > -chase.step, carried, chase.agents[chase.quarry, :3]), left
        )

    return pursue


def proportional_navigation() -> Pursuit:
    """A vehicle turns with the line of sight; a point mass cancels the miss that coasting would leave."""
    sights: list[Array] = []

    def pursue(chase: Chase) -> Array:
        targets = chase.agents[chase.quarry]
        commands, sight = _aimed(chase, targets), bearing(chase.pursuers, targets)
        turned = wrap(sight - sights.pop()) if sights else None
        sights.append(sight)
        for kind, rows in chase.kinds():
            if not chase.games[kind].pursuer.steers:
                offset, velocity = np.split(
                    np.nan_to_num(targets[rows] - chase.pursuers[rows])[:, [0, 1, 2, 4, 5, 6]], 2, 1
                )
                closest = -(offset * velocity).sum(axis=1) / ((velocity**2).sum(axis=1) + 1e-300)
                left = chase.games[kind].horizon - chase.time
                time = np.clip(np.where(closest > 0, closest, left), chase.step, max(left, chase.step))
                commands[rows] = _NAVIGATION_GAIN * (offset + velocity * time[:, None]) / time[:, None] ** 2
            elif turned is not None:
                # The law holds only with the target ahead; until then, turn toward it.
                ahead = rows[np.abs(wrap(sight - chase.pursuers[:, 3]))[rows] < np.pi / 3]
                commands[ahead, 0] = _NAVIGATION_GAIN * turned[ahead] / chase.step
        return commands

    return pursue


def at_random(random: np.random.Generator) -> Pursuit:
    """Each pursuer holds a random command, often extreme, or a dash at its agent, for a random time."""
    held: dict[str, Array] = {}

    def pursue(chase: Chase) -> Array:
        count = len(chase.pursuers)
        if not held:
            limits = np.stack([game.pursuer.control_limits for game in chase.games], axis=1)[:, chase.kind]
            held.update(limits=limits, commands=np.empty((count, 3)), dash=np.empty(count, bool))
        change = np.flatnonzero(random.random(count) < (4 / chase.steps if chase.time else 1))
        lowest, highest = held["limits"][:, change]
        held["commands"][change] = lowest + random.uniform(-0.5, 1.5, lowest.shape) * (highest - lowest)
        held["dash"][change] = random.random(len(change)) < 0.4
        return np.where(held["dash"][:, None], _aimed(chase, chase.agents[chase.quarry]), held["commands"])

    return pursue


class Evasion:
    """After its delay each agent flies its plan, or else `value.control` against its worst threat.

    Each such choice takes effect one delay after it is made. `reckless` agents were promised that no motion
    leads to capture, so they fly at a pursuer.
    """

    def __init__(
        self, values: Sequence[ValueFunction], holding: Array, plans: Array, reckless: Array
    ) -> None:
        self._values, self._evader, self._reckless = values, values[0].game.evader, reckless
        self._unplanned, self._holding = np.isnan(plans[:, SWITCH]) | reckless, holding
        self._legs = np.stack([holding, plans[:, FIRST], plans[:, THEN]], axis=1)
        self._until = self._evader.delay + np.column_stack([np.zeros(len(plans)), plans[:, SWITCH]])
        self._chosen: list[Array] = []
        """The commands for each step after the first delay."""

    def __call__(self, chase: Chase) -> Schedule:
        chase.committed = self._committed(chase)
        self._chosen.append(self._choice(chase))
        # One of the choices takes effect during this step.
        count = math.floor((chase.time - self._evader.delay) / chase.step + 1 - 1e-9)
        before, after = (self._chosen[k] if k >= 0 else self._holding for k in (count - 1, count))
        own, legs, until = self._unplanned, self._legs.copy(), self._until.copy()
        legs[own], until[own] = (
            np.stack([before, before, after], axis=1)[own],
            self._evader.delay + count * chase.step,
        )
        return Schedule(legs, until)

    def _committed(self, chase: Chase) -> Committed:
        """Each agent's path over the next delay, from what it has chosen or planned."""
        delay, states = min(self._evader.delay, chase.games[0].horizon), [chase.agents]
        back = np.arange(math.ceil(2 * delay / chase.step - 1e-9))[::-1] * chase.step / 2
        times = np.append(0.0, delay - back)
        for start, end in pairwise(times):
            middle = chase.time + (start + end) / 2
            count = math.floor((middle - self._evader.delay) / chase.step)
            planned = self._legs[np.arange(len(self._legs)), (middle > self._until).sum(axis=1)]
            own = np.where(
                self._unplanned[:, None], self._chosen[count] if count >= 0 else self._holding, planned
            )
            states.append(self._evader.advance(states[-1], self._evader.within_limits(own), end - start))
        return Committed(times, np.stack(states, axis=1))

    def _choice(self, chase: Chase) -> Array:
        ahead, left = chase.committed.states[:, -1], chase.games[0].horizon - chase.time
        commands, worst = (self._chosen or [self._holding])[-1].copy(), np.full(len(ahead), np.inf)
        rows = chase.quarry[pairs := np.flatnonzero(self._reckless[chase.quarry])]
        commands[rows] = _head_for(self._evader, ahead[rows], chase.pursuers[pairs], 0.0, chase.step)
        for kind, pairs in chase.kinds():
            if len(pairs := pairs[(self._unplanned & ~self._reckless)[chase.quarry[pairs]]]):
                value, rows, pursuers = self._values[kind], chase.quarry[pairs], chase.pursuers[pairs]
                committed = _as_seen_by(value, chase.committed.take(rows))
                seen = value.relative(committed.states[:, -1], pursuers)
                found = value.bracket_ahead(*seen, max(left - value.delay, 0.0)).value
                worse = np.flatnonzero(found <= worst[rows])
                worst[rows[worse]] = found[worse]
                commands[rows[worse]] = value.controls_against(committed.take(worse), pursuers[worse], left)[
                    0
                ]
        return commands
