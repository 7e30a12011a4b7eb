"""Policies that act on certificates: a safety filter for flocks, and the optimal pursuer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from swarmcert.certification.pairs import compare_pairs
from swarmcert.certification.stream import FrameCertifier, flight_in, pursuers_in
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.core.geometry import wrap
from swarmcert.games import Roster
from swarmcert.proofs.clearance import Goal
from swarmcert.proofs.escape import Prover
from swarmcert.solver.delay import Committed
from swarmcert.vehicles import Controls, VehicleModel
from swarmcert.vehicles.model import plans_of


def _flock_of(roster: Roster, agent: int) -> int:
    return int(np.searchsorted(np.cumsum(roster.flock_sizes), agent, side="right"))


def _flown(model: VehicleModel, states: Array, headings: Array, plans: Array, step: float) -> Array:
    """The simulator's controls that bring the velocity to what the plans make it in one step."""
    ends = model.fly(model.nearest_possible(states), plans, step)
    turned = ends[:, 3] - headings
    turned = turned if model.steers else wrap(turned)
    return np.column_stack([turned / step, ends[:, 6], np.hypot(ends[:, 4], ends[:, 5])])


@dataclass(frozen=True)
class SafetyFilter:
    """A flock policy: each agent flies as proposed until its proof could lapse, and then flies its escape.

    `time_step` is the time between calls. The filter acts at once, so it allows for errors and gusts but not
    for the agent's delay. An agent with no proved escape steers by the value against its worst threat.
    """

    certifier: FrameCertifier
    time_step: float

    def __call__(self, frame: Frame, members: slice, proposed: Controls) -> Controls:
        if not len(frame.position[members]) or not (
            len(frame.pursuer_position) or self.certifier.field.count
        ):
            return proposed
        values = self.certifier.prompt_values_for(_flock_of(self.certifier.roster, members.start or 0))
        games, step = [value.game for value in values], self.time_step
        evader, agents, pursuers = (
            games[0].evader,
            flight_in(frame, members, games[0]).states,
            pursuers_in(frame, games),
        )
        prover = Prover(games, pursuers, self.certifier.field)
        # In a step the horizon's end moves on and the range closes; a wrong turn costs up to as much again.
        # So those just out of reach count too: a pursuer that enters it head-on leaves no room to spare.
        closing = max(game.pursuer.max_speed for game in games) + evader.max_speed
        reserve = 2 * closing * step + max(game.capture_radius for game in games)
        goal = Goal(reserve, reserve, 2 * reserve, leeway=reserve - 2 * evader.max_speed * step)
        pressed = np.isnan(prover.search(agents, goal, held=0.0, thorough=False).bound)
        rows = np.flatnonzero(pressed & prover.usable(agents) & ~np.isnan(agents[:, 3]))
        plans = prover.search(agents, Goal(0.0, cap=4 * reserve), held=0.0, rows=rows).plan

        unproved = rows[np.isnan(plans[rows, 0])]
        threats = compare_pairs(values, agents[unproved], pursuers[None]).threat
        # The value knows no obstacles, and would steer into them.
        threats[prover.walled(agents[unproved])] = -1
        for threat in np.unique(threats[threats >= 0]):
            facing = unproved[threats == threat]
            now, chasing = (
                Committed.holding(evader, agents[facing], None, 0.0),
                pursuers[[threat] * len(facing)],
            )
            best = values[threat].controls_against(now, chasing, games[0].horizon)[0]
            plans[facing] = plans_of(best, step, best)
        if len(cornered := unproved[threats < 0]):
            # A pursuer may miss and a wall will not, so touching one counts as worse than any capture.
            leeway = -max(game.capture_radius for game in games) - 2 * evader.max_speed * step
            goal = Goal(cap=reserve, leeway=leeway)
            plans[cornered] = prover.search(agents[cornered], goal, held=0.0, thorough=False).plan

        controls = np.column_stack([np.broadcast_to(control, len(agents)) for control in proposed]).astype(
            float
        )
        chosen = _flown(evader, agents[rows], frame.heading[members][rows], plans[rows], step)
        steered = np.array([0, 1, 2] if prover.vertical else [0, 2])
        controls[np.ix_(rows, steered)] = chosen[:, steered]
        return Controls(*controls.T)


@dataclass(frozen=True)
class OptimalPursuer:
    """A pursuer policy that follows the value function once its target is in reach.

    `time_step`, the time between calls, is needed for any model but a `Vehicle`.
    """

    certifier: FrameCertifier
    time_step: float | None = None

    def __call__(self, frame: Frame, pursuer: int, target: int, proposed: Controls) -> Controls:
        if target < 0:
            return proposed
        values = self.certifier.values[_flock_of(self.certifier.roster, target)]
        game, own = (
            values[pursuer].game,
            pursuers_in(frame, [each.game for each in values])[pursuer : pursuer + 1],
        )
        *_, agent, holding = flight_in(frame, slice(target, target + 1), game)
        if not np.hypot(*(own[0, :2] - agent[0, :2])) <= game.reach:
            return proposed
        committed = Committed.holding(game.evader, agent, holding, values[pursuer].delay)
        chosen = values[pursuer].controls_against(committed, own, game.horizon, proofs=False)[1]
        if not game.pursuer.steers:
            if self.time_step is None:
                raise InputError(
                    "OptimalPursuer needs time_step to steer this model; give the simulator's step"
                )
            plan = plans_of(chosen, self.time_step, chosen)
            chosen = _flown(game.pursuer, own, frame.pursuer_heading[pursuer], plan, self.time_step)
        best = Controls(*chosen.T)
        if game.capture_height is None:
            best = best._replace(climb_rate=proposed.climb_rate)
        return Controls(*(np.reshape(new, np.shape(old)) for new, old in zip(best, proposed, strict=True)))
