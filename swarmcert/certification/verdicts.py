"""The verdicts. SAFE needs one plan that is proved to clear every pursuer and obstacle at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.certification import inputs
from swarmcert.certification.certificate import Basis, Certificate, Flight, Verdict
from swarmcert.certification.pairs import Pairwise, compare_pairs, forced_captures, over_limit, own
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.games.obstacles import as_obstacles
from swarmcert.proofs.clearance import Goal
from swarmcert.proofs.collision import unavoidable
from swarmcert.proofs.escape import Escapes, Prover
from swarmcert.proofs.obstacles import ObstacleField, obstacle_field
from swarmcert.proofs.threats import alike
from swarmcert.solver import ValueFunction

_HALVINGS = 5


def certify(
    value: ValueFunction | Sequence[ValueFunction],
    agents: ArrayLike,
    pursuers: ArrayLike,
    *,
    obstacles: Any = (),
    holding: ArrayLike | None = None,
    time_to_act: bool = False,
    proved_only: bool = True,
    tighten: bool = False,
    last_seen: tuple[ArrayLike, ArrayLike] | None = None,
) -> Certificate:
    """A verdict for each agent against all of the pursuers and obstacles.

    Args:
        value: one value function, or one per pursuer.
        agents: rows of x, y, z, vx, vy, vz. NaN is missing data. A `Vehicle` also takes x, y, z, heading,
            and any model takes x, y, z, heading, vx, vy, vz.
        pursuers: the same.
        obstacles: shapes in x, y and perhaps z. `~shape` is a fence.
        holding: the controls that each agent holds during its delay. By default it holds its velocity.
        time_to_act: also find how much longer each agent may hold them and still have an escape.
        proved_only: False lets a table call an agent SAFE from one pursuer, if there is no delay or error.
        tighten: bracket every agent's joint value as closely as possible, between `bound` and `value`.
        last_seen: each pursuer's last known row and its age, which limit where a missing one can be.
    """
    values, states, scene = inputs.checked_scene(value, agents, pursuers)
    field = obstacle_field(as_obstacles(obstacles))
    if not values:
        if field.count:
            raise InputError("value is an empty list, so the agents' limits are unknown; give solve(game)")
        return unthreatened(states, time_to_act)
    games = inputs.allowing_for_rounding([each.game for each in values], "evader", agents, states)
    games = inputs.allowing_for_rounding(games, "pursuer", pursuers, scene)
    # Pursuers that shared a value function still do.
    widened = {
        id(each): replace(each, game=game)
        for each, game in zip(values, games, strict=True)
        if each.game is not game
    }
    return judge(
        [widened.get(id(each), each) for each in values],
        states,
        scene[None],
        field,
        holding=None if holding is None else inputs.checked_holding(holding, games[0].evader, len(states)),
        last_seen=None if last_seen is None else inputs.checked_sightings(last_seen, len(scene))[None],
        time_to_act=time_to_act,
        proved_only=proved_only,
        tighten=tighten,
    )


def unthreatened(agents: Array, time_to_act: bool) -> Certificate:
    """With no game, there is nothing to fear and no horizon."""
    seen = ~np.isnan(agents[:, :3].sum(axis=1))
    verdict = np.where(seen, Verdict.SAFE, Verdict.UNDETERMINED).astype(np.int8)
    basis = np.where(seen, Basis.OUT_OF_REACH.code, Basis.MISSING_DATA.code).astype(np.int8)
    value, count = np.where(seen, np.inf, np.nan), len(agents)
    waits = value.copy() if time_to_act else None
    return Certificate(
        verdict, basis, value, np.full(count, -1, np.int32), np.full(count, np.nan), time_to_act=waits
    )


def judge(
    values: Sequence[ValueFunction],
    agents: Array,
    pursuers: Array,
    field: ObstacleField,
    *,
    holding: Array | None,
    last_seen: Array | None,
    time_to_act: bool,
    proved_only: bool,
    tighten: bool,
) -> Certificate:
    """`certify`, for arguments that are known to be good. `pursuers` is (1 or agents, pursuers, 7)."""
    prover = Prover([value.game for value in values], pursuers, field)
    pairs = compare_pairs(values, agents, pursuers, holding=holding, last_seen=last_seen, everywhere=tighten)
    case = _case(prover, pairs, agents, holding)
    basis, safe, (bound, plan) = _escapes(case, values, proved_only, tighten)
    verdict = safe.astype(np.int8)
    # The value is an estimate, and a proved bound says more.
    np.fmax(pairs.value, bound, out=pairs.value, where=safe)
    if len(rows := np.flatnonzero(~safe & ~np.isnan(agents[:, 0]))):
        basis[rows] = _reasons(case, rows, max(value.safe_margin for value in values))
        basis[case.reckless | pairs.outpaced] = Basis.OVER_LIMIT.code
        _condemn(case, values, rows[~case.reckless[rows]], verdict, basis)
    basis[case.blind & (verdict != Verdict.UNSAFE)] = Basis.MISSING_DATA.code
    pairs.value[(case.blind | pairs.unheaded) & (verdict != Verdict.UNSAFE)] = np.nan
    waits = _time_to_act(case, safe) if time_to_act else None
    flight = Flight(slice(0, len(agents)), prover.evader, prover.horizon, agents, holding)
    return Certificate(verdict, basis, pairs.value, pairs.threat, bound, None, plan, waits, (flight,))


class _Case(NamedTuple):
    """What is known before any proof is tried. Arrays have an entry for each agent."""

    prover: Prover
    pairs: Pairwise
    agents: Array
    holding: Array | None
    walled: Array
    """An obstacle is within its range."""
    threatened: Array
    """Or a pursuer is."""
    blind: Array
    """Something that a proof would need is missing."""
    reckless: Array
    """It breaks its own limits."""


def _case(prover: Prover, pairs: Pairwise, agents: Array, holding: Array | None) -> _Case:
    walled, reckless = prover.walled(agents), np.zeros(len(agents), bool)
    threatened = (pairs.in_reach > 0) | walled
    blind = pairs.blind | (threatened & ~prover.usable(agents, holding if prover.evader.delay else None))
    if not np.isnan(agents[:, 4]).all():
        reckless = np.add(*over_limit(prover.evader, agents, prover.vertical)) > 0
    return _Case(prover, pairs, agents, holding, walled, threatened, blind, reckless)


def _escapes(
    case: _Case, values: Sequence[ValueFunction], proved_only: bool, tighten: bool
) -> tuple[Array, Array, Escapes]:
    """The basis on which each agent would be SAFE, whether it is, and the escapes that show it."""
    prover, pairs, safe = case.prover, case.pairs, ~case.threatened
    doubted = case.blind | case.reckless | pairs.outpaced
    basis = np.where(case.threatened, Basis.ESCAPE.code, Basis.OUT_OF_REACH.code).astype(np.int8)
    if not proved_only and all(game == game.ideal for game in prover.games):
        by_table = (pairs.in_reach == 1) & pairs.clear & ~case.walled
        basis[by_table], safe[by_table] = Basis.VALUE.code, True
    found = prover.search(
        case.agents,
        Goal() if tighten else prover.any_escape,
        holding=case.holding,
        thorough=pairs.value > -max(value.unsafe_margin for value in values),
        rows=np.flatnonzero(~doubted if tighten else ~(doubted | safe | pairs.hopeless)),
    )
    if (unseen := np.isnan(prover.pursuers[..., :3].sum(axis=(1, 2)))).any():
        # All that is known of a missing pursuer is that it comes no closer than the capture radius.
        found.bound[:] = np.where(unseen, np.minimum(found.bound, np.finfo(np.float32).tiny), found.bound)
    return basis, (safe | (found.bound > 0)) & ~doubted, found


def _condemn(case: _Case, values: Sequence[ValueFunction], rows: Array, verdict: Array, basis: Array) -> None:
    """Mark those of `rows` UNSAFE that cannot miss an obstacle, or whom one pursuer is sure to catch."""
    prover, agents, value = case.prover, case.agents[rows], case.pairs.value
    depth = unavoidable(prover.evader, agents, prover.field, prover.horizon, prover.gust)
    holding = None if case.holding is None else case.holding[rows]
    most, captor = forced_captures(values, agents, own(prover.pursuers, rows), holding)
    for found, why in ((depth, Basis.OBSTACLE), (most, Basis.VALUE)):
        lost = rows[found <= 0]
        verdict[lost], basis[lost] = Verdict.UNSAFE, why.code
        value[lost] = np.fmin(value[lost], found[found <= 0])
    case.pairs.threat[rows[most <= 0]] = captor[most <= 0]


def _reasons(case: _Case, rows: Array, margin: float) -> Array:
    """Why these agents have no proof. Where a cause is in doubt, the proof is tried again without it."""
    prover, pairs, agents, holding = case.prover, case.pairs, case.agents, case.holding
    games, pursuers = prover.games, prover.pursuers
    goal, hopeful = prover.any_escape, rows[pairs.value[rows] > 0]
    several = (pairs.in_reach[rows] > 1) & (pairs.value[rows] > margin)
    basis = np.where(several, Basis.SEVERAL_PURSUERS.code, Basis.MARGIN.code)
    ideals = {id(games[places[0]]): games[places[0]].ideal for places in alike(games)}
    if len(hopeful) and any(game != ideals[id(game)] for game in games):
        ideal = Prover([ideals[id(game)] for game in games], own(pursuers, hopeful), prover.field)
        cured = hopeful[ideal.search(agents[hopeful], goal, thorough=False).bound > 0]
        basis[np.isin(rows, cured)] = Basis.UNCERTAINTY.code
    if len(near := hopeful[case.walled[hopeful]]):
        held = None if holding is None else holding[near]
        cured = near[
            Prover(games, own(pursuers, near)).search(agents[near], goal, holding=held, thorough=False).bound
            > 0
        ]
        basis[np.isin(rows, cured) & (basis != Basis.UNCERTAINTY.code)] = Basis.OBSTACLE.code
    basis[pairs.unheaded[rows] | np.isnan(agents[rows, 3])] = Basis.UNKNOWN_HEADING.code
    return basis


def _time_to_act(case: _Case, safe: Array) -> Array:
    """The longest wait that is proved to leave an escape, by halving. Waiting less leaves that same one."""
    prover, agents, holding = case.prover, case.agents, case.holding
    delay, parts = prover.evader.delay, 2**_HALVINGS
    step, goal = max(prover.horizon - delay, 0) / parts, prover.any_escape

    def escapes(rows: Array, steps: int) -> Array:
        found = prover.search(
            agents, goal, holding=holding, held=delay + steps * step, thorough=False, rows=rows
        )
        return found.bound[rows] > 0

    waits, rows = np.where(case.blind, np.nan, safe) * prover.horizon, np.flatnonzero(safe & case.threatened)
    rows = rows[~escapes(rows, parts)]
    proved = np.zeros(len(rows), int)
    for halving in range(1, _HALVINGS + 1):
        tried = proved + (parts >> halving)
        for steps in np.unique(tried).tolist():
            some = np.flatnonzero(tried == steps)
            proved[some[escapes(rows[some], steps)]] = steps
    waits[rows] = proved * step
    return waits
