"""Putting verdicts on trial: SAFE agents against four kinds of pursuer, UNSAFE ones against the best."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swarmcert.certification.audit import misfortune, strategies
from swarmcert.certification.audit.misfortune import WeakPoint
from swarmcert.certification.audit.playout import Chase, play
from swarmcert.certification.certificate import Basis, Certificate, Verdict
from swarmcert.core.arrays import Array
from swarmcert.proofs.obstacles import ObstacleField
from swarmcert.proofs.tracing import escape_paths
from swarmcert.solver import ValueFunction
from swarmcert.vehicles.model import SWITCH, plans_of

_UNSAFE_FINENESS = 4
OPPONENTS = ("optimal", "proportional", "random", "foresighted", "obstacle")


class Claims(NamedTuple):
    """Verdicts on agents of one flock, each with the scene that it was given in."""

    frame: Array
    agent: Array
    verdict: Array
    basis_code: Array
    plan: Array
    state: Array
    holding: Array
    """NaN where an agent holds its velocity."""
    pursuers: Array
    """(claims, pursuers, 7)"""

    def take(self, rows: Array | slice) -> Claims:
        return Claims(*(column[rows] for column in self))

    @classmethod
    def of(cls, certificate: Certificate, rows: Array, pursuers: Array, frame: int = 0) -> Claims:
        states, holding = np.full((len(rows), 7), np.nan), np.full((len(rows), 3), np.nan)
        for flight in certificate.flights:
            own = (flight.members.start <= rows) & (rows < flight.members.stop)
            states[own] = flight.states[rows[own] - flight.members.start]
            if flight.holding is not None:
                holding[own] = flight.holding[rows[own] - flight.members.start]
        verdicts = certificate.verdict[rows], certificate.basis_code[rows], certificate.plan[rows]
        scenes = np.broadcast_to(pursuers, (len(rows), *pursuers.shape))
        return cls(np.full(len(rows), frame), rows, *verdicts, states, holding, scenes)


class _Matches:
    """Each agent with the pursuers near it, and always the nearest, and where its path is weakest."""

    def __init__(self, values: Sequence[ValueFunction], claims: Claims, field: ObstacleField) -> None:
        self.values, self.claims, self.field = values, claims, field
        self.games = games = [value.game for value in values]
        self.evader = evader = games[0].evader
        offset = claims.pursuers[..., :3] - claims.state[:, None, :3]
        distance = np.nan_to_num(np.hypot(offset[..., 0], offset[..., 1]), nan=np.inf)
        reaches = distance / [game.reach for game in games]
        near = reaches <= np.maximum(reaches.min(axis=1, keepdims=True, initial=np.inf), 1.2)
        self.quarry, self.kind = np.nonzero(near & ~np.isnan(offset).any(axis=2))
        self.pursuers = claims.pursuers[self.quarry, self.kind]
        self.believed = np.nan_to_num(evader.nearest_possible(claims.state))
        steady = np.nan_to_num(evader.steady(evader.nearest_possible(claims.state)))
        self.holding = evader.within_limits(np.where(np.isnan(claims.holding), steady, claims.holding))
        self.planned = ~np.isnan(claims.plan[:, SWITCH])
        plans = np.where(self.planned[:, None], claims.plan, plans_of(self.holding, 0.0, self.holding))
        self.paths = escape_paths(
            evader, self.believed, self.holding, plans, games[0].horizon * misfortune.TIMES
        )
        self.weak = WeakPoint(*np.zeros((4, len(self.quarry))))._replace(
            moment=np.zeros(len(self.quarry), int)
        )
        for kind, game in enumerate(games):
            rows = np.flatnonzero(self.kind == kind)
            found = misfortune.against_pursuers(game, self.paths[self.quarry[rows]], self.pursuers[rows])
            for column, entries in zip(self.weak, found, strict=True):
                column[rows] = entries

    def weakest(self) -> WeakPoint:
        """For each agent, against the worst of its pursuers."""
        found = WeakPoint(*(np.zeros(len(self.paths), column.dtype) for column in self.weak))
        worst_last = np.argsort(-self.weak.clearance)
        for column, entries in zip(found, self.weak, strict=True):
            column[self.quarry[worst_last]] = entries[worst_last]
        return found

    def play(self, weak: WeakPoint, rows: Array, pursuit: strategies.Pursuit | None) -> Array:
        """Some agents' clearances, with every error toward `weak`. With no `pursuit`, pursuers foresee."""
        evader, claims, game = self.evader, self.claims.take(rows), self.games[0]
        weak = WeakPoint(*(column[rows] for column in weak))
        travelled = self.paths[rows, weak.moment] - self.paths[rows, 0]
        turned = weak.angle - np.arctan2(travelled[:, 1], travelled[:, 0])
        agents, direction = misfortune.pushed(evader, claims.state, weak.angle, weak.side, turned)
        holding = self.holding[rows]
        if evader.steers_by_pose:
            unknown = np.isnan(claims.holding[:, 0]) & np.isnan(claims.state[:, 4])
            extremes = np.column_stack([0 * turned, weak.side, np.cos(weak.angle - agents[:, 3])])
            holding = np.where(unknown[:, None], evader.within_limits(1e30 * extremes), holding)

        counts = np.bincount(self.quarry, minlength=len(self.paths))
        quarry = np.repeat(np.arange(len(rows)), counts[rows])
        firsts = np.cumsum(counts[rows]) - counts[rows]
        pairs = (np.cumsum(counts) - counts)[rows][quarry] + np.arange(len(quarry)) - firsts[quarry]
        times, believed = game.horizon * misfortune.TIMES[self.weak.moment[pairs]], self.believed[rows]
        plans = np.where(self.planned[rows, None], claims.plan, plans_of(holding, 0.0, holding))
        places = escape_paths(evader, np.nan_to_num(agents), holding, plans, game.horizon * misfortune.TIMES)
        places = places[quarry, self.weak.moment[pairs]] + game.gust * direction[quarry] * times[:, None]
        pursuers, winds = self.pursuers[pairs], np.empty((len(pairs), 3))
        for kind, each in enumerate(self.games):
            own = np.flatnonzero(self.kind[pairs] == kind)
            turned = strategies.bearing(pursuers[own], places[own]) - np.nan_to_num(pursuers[own, 3])
            toward = self.weak.angle[pairs[own]] + np.pi, -self.weak.side[pairs[own]]
            pursuers[own], winds[own] = misfortune.pushed(each.pursuer, pursuers[own], *toward, turned)

        believed = np.where(self.planned[rows, None], believed[:, 4:], np.nan)
        blown = game.gust * direction, game.gust * winds
        chase = Chase(self.games, self.field, agents, pursuers, quarry, self.kind[pairs], believed, blown)
        reckless = (claims.basis_code == Basis.OUT_OF_REACH.code) & (counts[rows] > 0)
        chase.believed[reckless] = np.nan
        # UNSAFE counts on a pursuer that reacts at once, and holding its controls for a step is a delay.
        chase.fineness = _UNSAFE_FINENESS if (claims.verdict == Verdict.UNSAFE).any() else 1
        evade = strategies.Evasion(self.values, holding, claims.plan, reckless)
        return play(chase, evade, pursuit or strategies.foresight(places, times))


def try_claims(
    values: Sequence[ValueFunction],
    claims: Claims,
    field: ObstacleField,
    random: np.random.Generator,
    rounds: int = 1,
) -> Array:
    """The least clearance against each of `OPPONENTS`: (claims, 5), infinite where one was not played.

    Random pursuers are played `rounds` times.
    """
    matches, clearance = _Matches(values, claims, field), np.full((len(claims.agent), len(OPPONENTS)), np.inf)
    weak, safe = matches.weakest(), np.flatnonzero(claims.verdict == Verdict.SAFE)

    def against(
        opponent: int, pursuit: strategies.Pursuit | None, rows: Array, weak: WeakPoint = weak
    ) -> None:
        found = matches.play(weak, rows, pursuit)
        np.minimum.at(clearance[:, opponent], rows, found[:, 0])
        np.minimum.at(clearance[:, -1], rows, found[:, 1])

    against(0, strategies.optimal(values), np.flatnonzero(claims.verdict != Verdict.SAFE))
    against(0, strategies.optimal(values), safe)
    against(1, strategies.proportional_navigation(), safe)
    against(2, strategies.at_random(random), np.tile(safe, rounds))
    against(3, None, safe)
    if field.count:
        against(3, None, safe, misfortune.against_obstacles(values[0].game, matches.paths, field))
    return clearance
