"""Each agent against each pursuer alone: who is in reach, and what the value functions say of them.

Pursuers are (scenes, pursuers, 7). All agents share one scene, or each has its own.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.certification.inputs import checked_scene
from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.core.trigonometry import direction
from swarmcert.games import Game
from swarmcert.proofs.threats import alike
from swarmcert.proofs.tracing import ORIGIN, lead_in, with_climb
from swarmcert.solver import ValueFunction
from swarmcert.solver.value_function import Bracket
from swarmcert.vehicles import VehicleModel
from swarmcert.vehicles.model import FIRST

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
    """Each pair in reach: its agent's row, its pursuer's, its relative state, and the pursuer's height.

    The reaches are (scenes, pursuers).
    """
    each, count, many = pursuers.shape[1], 0, len(pursuers) > 1
    rows, columns = np.empty(len(agents) * each, np.int32), np.empty(len(agents) * each, np.int32)
    for i in range(len(agents)):
        x, y, z, s = agents[i, 0], agents[i, 1], agents[i, 2], i if many else 0
        for j in range(each):
            if (pursuers[s, j, 0] - x) ** 2 + (pursuers[s, j, 1] - y) ** 2 <= reach[s, j] ** 2:
                rows[count], columns[count] = i, j
                count += abs(pursuers[s, j, 2] - z) <= vertical_reach[s, j]
    states, above = np.empty((count, 3)), np.empty(count)
    for k in range(count):
        i, j = rows[k], columns[k]
        s, (cos, sin) = i if many else 0, direction(agents[i, 3])
        x, y = pursuers[s, j, 0] - agents[i, 0], pursuers[s, j, 1] - agents[i, 1]
        states[k, 0], states[k, 1] = cos * x + sin * y, cos * y - sin * x
        states[k, 2], above[k] = pursuers[s, j, 3] - agents[i, 3], pursuers[s, j, 2] - agents[i, 2]
    return rows[:count], columns[:count], states, above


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
    horizon: float | None = None,
    last_seen: Array | None = None,
    everywhere: bool = False,
) -> Pairwise:
    """`last_seen` has rows of x, y, z and age. `everywhere` also reads values that are out of reach."""
    count = len(agents)
    least, threat, in_reach = np.full(count, np.inf), np.full(count, -1, np.int32), np.zeros(count, np.int32)
    clear, (hopeless, unheaded, outpaced) = np.ones(count, bool), np.zeros((3, count), bool)
    blind, distant = np.isnan(agents[:, 0] + agents[:, 1] + agents[:, 2]), np.full(count * everywhere, np.inf)

    def read(value: ValueFunction, some: Array, reach: Array, vertical_reach: Array) -> tuple:
        """The pairs in reach whose headings are known, their values, and the other pairs."""
        rows, columns, states, above = _within_reach(agents, some, reach, vertical_reach)
        if len(value.columns) > 3:
            states = value.relative(agents[rows], some[rows if len(some) > 1 else 0, columns])[0]
        unknown = np.isnan(states[:, 2])
        others = rows[unknown], columns[unknown]
        if len(others[0]):
            rows, columns, states, above = (each[~unknown] for each in (rows, columns, states, above))
        if not len(rows):
            return rows, columns, Bracket(above, above, above), others
        return rows, columns, value.unchecked_bracket(states, above, value.checked_horizon(horizon)), others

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


@lru_cache(maxsize=128)
def _first_controls(model: VehicleModel, horizon: float) -> Array:
    """Those with which the plans of a model that steers by its pose begin."""
    return np.unique(model.plans(ORIGIN[None], horizon)[0, :, FIRST], axis=0)[None]


def openings(value: ValueFunction, agents: Array, pursuers: Array, holding: Array | None) -> Array:
    """The controls that each pursuer can hold through the evader's delay and then force a capture, or NaN."""
    game, pursuers = value.game, value.game.pursuer.nearest_possible(pursuers)
    evader, pursuer, delay = game.evader, game.pursuer, min(game.evader.delay, game.horizon)
    ends = lead_in(evader, agents, holding, np.array([delay]))[0]
    ends[:, :3] += agents[:, :3]
    # An error in a heading or a velocity acts during the delay too, and an unknown speed only then.
    doubts = [
        (model.doubt(rows, held, time, np.array(delay)), model)
        for model, rows, held, time in ((evader, agents, holding, delay), (pursuer, pursuers, None, 0.0))
    ]
    slack = sum(
        each.across + each.twist * model.max_speed * delay - model.position_error for each, model in doubts
    )
    lift = sum(each.upward - model.position_error for each, model in doubts)
    if holding is not None and not evader.steers_by_pose:
        slack = slack + (doubts[0][0].across - evader.position_error) * game.horizon / delay
    if pursuer.steers_by_pose:
        options = _first_controls(pursuer, game.horizon)
    else:
        options = pursuer.plans(pursuers, game.horizon)[:, :9, FIRST]
    climbs = np.linspace(-1, 1, 9) * pursuer.control_limits[1, pursuer.vertical]
    tried = with_climb(pursuer, np.pad(options[:, :1], ((0, 0), (0, 0), (0, 4))), climbs)[..., FIRST]
    level = np.abs(pursuer.advance(pursuers[:, None], tried, delay)[..., 2] - ends[:, 2:3]).argmin(axis=1)
    options = np.array(np.broadcast_to(options, (len(agents), *options.shape[1:])))
    options[..., pursuer.vertical] = climbs[level, None]
    moved, each = pursuer.advance(pursuers[:, None], options, delay), options.shape[1]
    states = value.relative(np.repeat(ends, each, axis=0), moved.reshape(-1, 7))
    doubt = (np.repeat(np.broadcast_to(part, len(agents)), each) for part in (slack, lift))
    wins = np.flatnonzero(value.lost(*states, game.horizon - delay, *doubt))
    found = np.full((len(agents), 3), np.nan)
    if len(wins):
        left = value.unchecked_bracket(states[0][wins], states[1][wins], game.horizon - delay).value
        best_last = wins[np.argsort(-left)]
        found[best_last // each] = options.reshape(-1, 3)[best_last]
    return found


def _captured(game: Game, offset: Array) -> Array:
    error = game.evader.position_error + game.pursuer.position_error
    level = np.abs(offset[:, 2]) + error <= (game.capture_height or np.inf)
    return level & (np.hypot(offset[:, 0], offset[:, 1]) + error <= game.capture_radius)


def forced_captures(
    values: Sequence[ValueFunction], agents: Array, pursuers: Array, holding: Array | None
) -> Array:
    """Which agents are captured already, or can be by some pursuer, whatever the errors hide."""
    lost = np.zeros(len(agents), bool)
    for value, _, some in _by_kind(values, agents, pursuers):
        game = value.game
        rows, columns = _within_reach(agents, some, *_reaches(game, some))[:2]
        if not len(rows):
            continue
        agent, pursuer = agents[rows], some[rows if len(some) > 1 else 0, columns]
        lost[rows[_captured(game, pursuer[:, :3] - agent[:, :3])]] = True
        lawful = sum(over_limit(game.pursuer, pursuer, game.capture_height is not None)) == 0
        pairs = np.flatnonzero(lawful & ~lost[rows] & ~np.isnan(agent[:, 3] + pursuer[:, 3]))
        if len(pairs):
            states, exact = value.relative(agent[pairs], pursuer[pairs]), np.zeros((2, len(pairs)))
            lost[rows[pairs[value.lost(*states, game.horizon, *exact)]]] = True
        pairs = pairs[~lost[rows[pairs]]]
        if holding is not None:
            pairs = pairs[~np.isnan(holding[rows[pairs]].sum(axis=1))]
        if len(pairs) and game.evader.delay:
            held = None if holding is None else holding[rows[pairs]]
            lost[rows[pairs[~np.isnan(openings(value, agent[pairs], pursuer[pairs], held)[:, 0])]]] = True
    return lost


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
