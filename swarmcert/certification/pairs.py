"""Each agent against each pursuer alone: who is in reach, and what the value functions say of them.

Pursuers are (scenes, pursuers, 7). All agents share one scene, or each has its own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.certification.inputs import checked_scene
from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.core.trigonometry import direction
from swarmcert.core.vectors import ZERO
from swarmcert.games import Game
from swarmcert.proofs.threats import alike
from swarmcert.solver import ValueFunction
from swarmcert.solver.delay import Committed
from swarmcert.solver.value_function import Bracket
from swarmcert.vehicles import VehicleModel
from swarmcert.vehicles.motion import glide

# Rounding may put a pursuer in reach, never out of it.
_WIDER = 1 + 1e-9
# A share of a limit, which allows for velocities that were stored in 32 bits.
_ALLOWED_EXCESS = 1e-6
_PAIRS_AT_ONCE = 1_000_000


class Pairwise(NamedTuple):
    """One entry per agent."""

    value: Array
    threat: Array
    in_reach: Array
    """How many pursuers are, or may be."""
    clear: Array
    """Every value is above its margin."""
    hopeless: Array
    """Some value is below its margin."""
    blind: Array
    """Missing data hides a pursuer that may be in reach, or the agent itself."""
    unheaded: Array
    """Its own course is unknown, or that of a pursuer in reach."""
    outpaced: Array
    """A pursuer that breaks its limits may be in reach."""


@kernel
def _within_reach(agents: Array, pursuers: Array, reach: Array, vertical_reach: Array) -> tuple:
    """Each pair in reach, as its agent's row and its pursuer's. The reaches are (scenes, pursuers)."""
    each, count, many = pursuers.shape[1], 0, len(pursuers) > 1
    rows, columns = np.empty(len(agents) * each, np.int32), np.empty(len(agents) * each, np.int32)
    for i in range(len(agents)):
        x, y, z, s = agents[i, 0], agents[i, 1], agents[i, 2], i if many else 0
        for j in range(each):
            if (pursuers[s, j, 0] - x) ** 2 + (pursuers[s, j, 1] - y) ** 2 <= reach[s, j] ** 2:
                rows[count], columns[count] = i, j
                count += abs(pursuers[s, j, 2] - z) <= vertical_reach[s, j]
    return rows[:count], columns[:count]


@kernel
def _steered_ahead(agents: Array, holding: Array, delay: float, rows: Array) -> Array:
    """`advance` of some `rows` alone, for a model that sets its speed at once, as a great flock's do."""
    ahead = np.empty(agents.shape)
    for k, i in enumerate(rows):
        if k == 0 or i != rows[k - 1]:
            (cos, sin), turn, speed = direction(agents[i, 3]), holding[i, 0], holding[i, 2]
            place, moving = (
                (agents[i, 0], agents[i, 1], agents[i, 2]),
                (speed * cos, speed * sin, holding[i, 1]),
            )
            place, moving = glide(place, moving, ZERO, turn, delay)
            ahead[i, 0], ahead[i, 1], ahead[i, 2] = place
            ahead[i, 3] = agents[i, 3] + turn * delay
            ahead[i, 4], ahead[i, 5], ahead[i, 6] = moving
    return ahead


@kernel
def _seen(agents: Array, ahead: Array, pursuers: Array, rows: Array, columns: Array) -> tuple:
    """Each pair's relative state and height, from the agent `ahead`; and its distance and height now."""
    states, above_ahead = np.empty((len(rows), 3)), np.empty(len(rows))
    apart, above = np.empty(len(rows)), np.empty(len(rows))
    for k, i in enumerate(rows):
        s, j, (cos, sin) = i if len(pursuers) > 1 else 0, columns[k], direction(ahead[i, 3])
        x, y, z, heading = pursuers[s, j, 0], pursuers[s, j, 1], pursuers[s, j, 2], pursuers[s, j, 3]
        apart[k], above[k] = math.sqrt((x - agents[i, 0]) ** 2 + (y - agents[i, 1]) ** 2), z - agents[i, 2]
        x, y, above_ahead[k] = x - ahead[i, 0], y - ahead[i, 1], z - ahead[i, 2]
        states[k, 0], states[k, 1], states[k, 2] = cos * x + sin * y, cos * y - sin * x, heading - ahead[i, 3]
    return states, above_ahead, apart, above


@kernel
def _note(
    rows: Array, columns: Array, places: Array, found: Array, lower: Array, upper: Array, safe: float,
    unsafe: float, least: Array, threat: Array, in_reach: Array, clear: Array, hopeless: Array,
) -> None:  # fmt: skip
    for k, i in enumerate(rows):
        pursuer = places[columns[k]]
        in_reach[i] += 1
        clear[i] &= lower[k] > safe
        hopeless[i] |= upper[k] < -unsafe
        if found[k] < least[i] or threat[i] < 0 or (found[k] == least[i] and pursuer < threat[i]):
            least[i], threat[i] = found[k], pursuer


def _by_kind(values: Sequence[ValueFunction], agents: Array, pursuers: Array) -> Iterator[tuple]:
    """A value function, the places of some pursuers that share it, and their states."""
    most = max(1, _PAIRS_AT_ONCE // max(len(agents), 1))
    for kind in alike(values[: pursuers.shape[1]]):
        for start in range(0, len(kind), most):
            places = np.array(kind[start : start + most])
            yield values[kind[0]], places, pursuers.take(places, axis=1)


def _reaches(game: Game, pursuers: Array) -> tuple[Array, Array]:
    shape = pursuers.shape[:2]
    return np.full(shape, game.reach * _WIDER), np.full(shape, game.vertical_reach * _WIDER)


def own(scenes: Array, rows: Array) -> Array:
    """The scenes of some agents."""
    return scenes[rows] if len(scenes) > 1 else scenes


def _of(scenes: Array, rows: Array, columns: Array) -> Array:
    """The pursuer of each pair."""
    return scenes[rows if len(scenes) > 1 else 0, columns]


def over_limit(model: VehicleModel, states: Array, vertical: bool) -> tuple[Array, Array]:
    """By how much the horizontal and the vertical speed pass their limits, or 0."""
    across, upward = model.excess(states)
    tolerance = _ALLOWED_EXCESS * max(model.max_speed, model.climb_limits[0])
    return np.where(across > tolerance, across, 0), np.where((upward > tolerance) & vertical, upward, 0)


def compare_pairs(
    values: Sequence[ValueFunction],
    agents: Array,
    pursuers: Array,
    *,
    holding: Array | None = None,
    horizon: float | None = None,
    last_seen: Array | None = None,
    everywhere: bool = False,
) -> Pairwise:
    """`last_seen` has rows of x, y, z and age. `everywhere` also reads values that are out of reach."""
    count = len(agents)
    least, threat, in_reach = np.full(count, np.inf), np.full(count, -1, np.int32), np.zeros(count, np.int32)
    clear, (hopeless, unheaded, outpaced) = np.ones(count, bool), np.zeros((3, count), bool)
    blind, distant = np.isnan(agents[:, 0] + agents[:, 1] + agents[:, 2]), np.full(count * everywhere, np.inf)

    @cache
    def all_ahead(evader: VehicleModel, delay: float) -> Array:
        start = evader.nearest_possible(agents)
        return evader.advance(start, evader.steady(start) if holding is None else holding, delay)

    def ahead(evader: VehicleModel, delay: float, rows: Array) -> Array:
        if not (delay and len(rows)):
            return agents
        if holding is not None and (drive := evader.drive) and not drive.has_momentum:
            return _steered_ahead(agents, holding, delay, rows)
        return all_ahead(evader, delay)

    def read(value: ValueFunction, some: Array, reach: Array, vertical_reach: Array) -> tuple:
        """The pairs in reach whose states are known, their values, and the other pairs."""
        rows, columns = _within_reach(agents, some, reach, vertical_reach)
        game, until = value.game, value.checked_horizon(horizon)
        later = ahead(game.evader, value.delay, rows)
        seen = _seen(agents, later, some, rows, columns)
        unknown = np.isnan(seen[0][:, 2] + seen[0][:, 0] + seen[1])
        others = rows[unknown], columns[unknown]
        if len(others[0]):
            rows, columns, seen = rows[~unknown], columns[~unknown], tuple(each[~unknown] for each in seen)
        if not len(rows):
            return rows, columns, Bracket(*seen[1:]), others

        def meeting(pairs: Array) -> tuple[Committed, Array]:
            held = None if holding is None else holding[rows[pairs]]
            committed = Committed.holding(game.evader, agents[rows[pairs]], held, value.delay)
            return committed, game.pursuer.nearest_possible(_of(some, rows[pairs], columns[pairs]))

        states, above_ahead, apart, above = seen
        if len(value.columns) > 3:
            states = value.relative(later[rows], _of(some, rows, columns))[0]
        if not value.delay:
            return rows, columns, value.bracket_ahead(states, above_ahead, until), others
        return rows, columns, value.bracket_now(states, above_ahead, apart, above, meeting, until), others

    for value, places, some in _by_kind(values, agents, pursuers):
        game, (reach, vertical_reach) = value.game, _reaches(value.game, some)
        if (missing := np.isnan(some[..., :3].sum(axis=2))).any():
            seen = np.full((*some.shape[:2], 4), np.nan) if last_seen is None else last_seen[:, places]
            blind |= (missing & np.isnan(seen.sum(axis=2))).any(axis=1)
            roamed = (
                seen[..., 3] * (speed + game.gust)
                for speed in (game.pursuer.max_speed, game.pursuer.climb_limits[0])
            )
            last = np.full(some.shape, np.nan)
            last[missing, :3] = seen[missing, :3]
            blind[_within_reach(agents, last, reach + next(roamed), vertical_reach + next(roamed))[0]] = True
        if not np.isnan(some[..., 4:]).all():
            across, upward = over_limit(game.pursuer, some, game.capture_height is not None)
            if (wild := across + upward > 0).any():
                further = reach + across * game.horizon, vertical_reach + upward * game.horizon
                outpaced[_within_reach(agents, np.where(wild[..., None], some, np.nan), *further)[0]] = True
        rows, columns, bracket, (unknown, their_columns) = read(value, some, reach, vertical_reach)
        margins = float(value.safe_margin), float(value.unsafe_margin)
        _note(rows, columns, places, *bracket, *margins, least, threat, in_reach, clear, hopeless)
        if len(unknown):
            np.add.at(in_reach, unknown, 1)
            unheaded[unknown], clear[unknown] = True, False
            unnamed = np.flatnonzero(threat[unknown] < 0)[::-1]
            threat[unknown[unnamed]] = places[their_columns[unnamed]]
        if everywhere:
            rows, _, bracket, _ = read(value, some, reach + np.inf, reach + np.inf)
            np.minimum.at(distant, rows, bracket.value)
    return Pairwise(
        np.minimum(least, distant) if everywhere else least,
        threat,
        in_reach,
        clear,
        hopeless,
        blind,
        unheaded,
        outpaced,
    )


def _clearance_now(game: Game, offset: Array) -> Array:
    """The most that it may be, within the errors."""
    error = game.evader.position_error + game.pursuer.position_error - game.radii
    level = np.abs(offset[:, 2]) + error <= (game.capture_height or np.inf)
    return np.where(level, np.hypot(offset[:, 0], offset[:, 1]) + error - game.capture_radius, np.inf)


def forced_captures(
    values: Sequence[ValueFunction], agents: Array, pursuers: Array, holding: Array | None
) -> tuple[Array, Array]:
    """The most clearance that each agent can keep, whatever the errors hide, and from which pursuer.

    At 0 or less, it is captured already or can be.
    """
    most, captor = np.full(len(agents), np.inf), np.full(len(agents), -1)
    for value, places, some in _by_kind(values, agents, pursuers):
        game = value.game
        rows, columns = _within_reach(agents, some, *_reaches(game, some))
        agent, pursuer = agents[rows], _of(some, rows, columns)
        held = holding[rows] if holding is not None and game.evader.delay else None
        found = _clearance_now(game, pursuer[:, :3] - agent[:, :3])
        lawful = sum(over_limit(game.pursuer, pursuer, game.capture_height is not None)) == 0
        known = ~np.isnan(agent[:, 3] + pursuer[:, 3] + (0 if held is None else held.sum(axis=1)))
        if len(pairs := np.flatnonzero(lawful & known & ~(found <= 0))):
            held = None if held is None else held[pairs]
            found[pairs] = value.at_most(agent[pairs], pursuer[pairs], held, game.horizon)
        np.fmin.at(most, rows, found)
        captor[rows[found == most[rows]]] = places[columns[found == most[rows]]]
    return most, captor


def least_value(
    value: ValueFunction | Sequence[ValueFunction],
    poses: ArrayLike,
    pursuers: ArrayLike,
    *,
    horizon: float | None = None,
) -> Array:
    """The least pairwise value at each pose: infinite where no pursuer with known data is in reach."""
    values, agents, scene = checked_scene(value, poses, pursuers, "poses")
    return compare_pairs(values, agents, scene[None], horizon=horizon).value
