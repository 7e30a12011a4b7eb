"""How agents and pursuers steer when a verdict is played out."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from swarmcert.certification.audit.playout import Chase, Schedule
from swarmcert.certification.policies import best_controls
from swarmcert.core.arrays import Array
from swarmcert.core.geometry import wrap
from swarmcert.solver import ValueFunction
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
    """What `value.control` gives the pursuer, climb and all."""

    def pursue(chase: Chase) -> Array:
        commands, left = np.empty((len(chase.pursuers), 3)), chase.games[0].horizon - chase.time
        for kind, rows in chase.kinds():
            agents = chase.agents[chase.quarry[rows]]
            commands[rows] = best_controls(values[kind], agents, chase.pursuers[rows], "pursuer", left)
        return commands

    return pursue


def opening_with(first: Array, pursuit: Pursuit) -> Pursuit:
    """Pursuers hold their rows of `first` through the evader's delay, unless those are NaN."""

    def pursue(chase: Chase) -> Array:
        early = np.clip((chase.games[0].evader.delay - chase.time) / chase.step, 0, 1)
        commands = pursuit(chase)
        return np.where(np.isnan(first), commands, early * first + (1 - early) * commands)

    return pursue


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


def evasion(
    values: Sequence[ValueFunction], holding: Array, plans: Array, reckless: Array
) -> Callable[[Chase], Schedule]:
    """After its delay each agent flies its plan, or else `value.control` against its worst threat.

    `reckless` agents were promised that no motion leads to capture, so they fly at a pursuer.
    """
    evader, free = values[0].game.evader, np.isnan(plans[:, SWITCH]) & ~reckless
    legs = np.stack([holding, plans[:, FIRST], plans[:, THEN]], axis=1)
    legs[free | reckless] = holding[free | reckless, None]
    until = evader.delay + np.column_stack(
        [np.zeros(len(plans)), np.where(free | reckless, np.inf, plans[:, SWITCH])]
    )

    def evade(chase: Chase) -> Schedule:
        pairs, left = np.flatnonzero(reckless[chase.quarry]), chase.games[0].horizon - chase.time
        rows = chase.quarry[pairs]
        legs[rows, 1] = _head_for(evader, chase.agents[rows], chase.pursuers[pairs], 0.0, chase.step)
        worst = np.full(len(legs), np.inf)
        for kind, pairs in chase.kinds():
            if len(pairs := pairs[free[chase.quarry[pairs]]]):
                value, rows = values[kind], chase.quarry[pairs]
                found = value.unchecked_bracket(
                    *value.relative(chase.agents[rows], chase.pursuers[pairs]), left
                ).value
                worse = found <= worst[rows]
                rows, pairs = rows[worse], pairs[worse]
                worst[rows] = found[worse]
                legs[rows, 1] = best_controls(
                    value, chase.agents[rows], chase.pursuers[pairs], "evader", left
                )
        return Schedule(legs, until)

    return evade
