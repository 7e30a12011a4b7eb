"""Playing by a network in closed loop, and the best reply to a player who does.

Once one player's policy is fixed, the other has a problem of one player, which `paths`' search solves.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from swarmcert.core.errors import InputError
from swarmcert.solver.batching import outside_trace, over_chunks, over_rows
from swarmcert.solver.flow import fly, soft_worth, worth
from swarmcert.solver.learning.network import LIMIT, Network, timed_features
from swarmcert.solver.options import MOST_SPANS
from swarmcert.solver.paths.players import Player, players_of
from swarmcert.solver.paths.search import BATCH, Budget, batched, best_plan
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.solutions import bounded

LEAST_STEPS = 32
_BUDGET = Budget.of(1.0)


class Networks(NamedTuple):
    value: Network
    actor: Network | None = None
    """Gives the control directly, where following the value's gradient plays worse."""


@dataclass(frozen=True)
class Play:
    """Everything that is compiled in."""

    problem: Snapshot
    estimate: Callable[[Snapshot, Network, jax.Array, Any], jax.Array]
    """The value at a state and a horizon, before the sets bound it. Its gradient leads on where they do."""
    steps: int
    timed: bool
    """Whether the networks are told how much time is left."""

    @property
    def side(self) -> int:
        """The sign of the values that are the control's."""
        return 1 if self.problem.system.control_maximises else -1

    def value(self, networks: Networks, state: jax.Array, horizon: Any) -> jax.Array:
        left = horizon if self.timed else self.problem.horizon
        return bounded(self.problem, self.estimate(self.problem, networks.value, state, left), state, left)

    def acted(self, actor: Network, state: jax.Array, horizon: Any) -> jax.Array:
        inputs, left = self.problem.system.control, horizon if self.timed else self.problem.horizon
        player, push = Player((inputs,), 1), actor(timed_features(self.problem, None, state, left), LIMIT)
        return inputs.centre + player.half_widths * push * jax.lax.rsqrt(1 + player.pooled(push**2))

    def inputs(self, networks: Networks, state: jax.Array, horizon: Any) -> tuple[jax.Array, jax.Array]:
        # Inputs that switch with a gradient's sign have no useful derivative.
        held = jax.lax.stop_gradient(state)
        slope = jnp.nan_to_num(jax.grad(self.estimate, 2)(self.problem, networks.value, held, horizon))
        control, reply = self.problem.system.best_inputs(held, slope, -horizon)
        return control if networks.actor is None else self.acted(networks.actor, state, horizon), reply

    def self_play(self, networks: Networks, state: jax.Array, horizon: Any) -> tuple[jax.Array, Any]:
        """What the path is worth, and both players' inputs."""
        policy, steps = lambda *at: self.inputs(networks, *at[:2]), jnp.arange(self.steps)
        flight, inputs = fly(self.problem, state, horizon, steps, policy, check=True)
        return worth(self.problem, flight), inputs

    def against_reply(self, networks: Networks, states: Any, horizons: Any, replier: int, rounds: int) -> Any:
        """What paths are worth when one player, 0 for the control, replies to the other's policy.

        `rounds` is how many longer rounds follow the search's first. With no opponent, nobody replies.
        """
        own, plans = over_rows(Play.self_play, self, networks, states, horizons, chunk=128)
        if len(players := players_of(self.problem)) == 1:
            return own
        shared = networks, outside_trace(lambda: _draws(self.problem, self.steps, replier)), rounds
        found = over_chunks(_replied, (self, replier), shared, states, horizons, plans[replier], chunk=16)
        xp: Any = np if isinstance(found, np.ndarray) else jnp
        return (xp.fmin if players[replier].sign > 0 else xp.fmax)(own, found)

    def leads(self, networks: Networks, states: Any) -> Any:
        """By how much the control's policy wins against the best reply. A path that fails is a loss."""
        found = self.against_reply(networks, states, np.full(len(states), self.problem.horizon), 1, 0)
        return np.nan_to_num(self.side * found, nan=-np.inf, neginf=-np.inf)


@lru_cache(maxsize=8)
def _draws(problem: Snapshot, steps: int, replier: int) -> jax.Array:
    drawn = players_of(problem)[replier].draw(BATCH * _BUDGET.draws, steps, np.random.default_rng(0))
    return jax.device_put(batched(drawn))


def _replied(fixed: tuple[Play, int], shared: Any, states: Any, horizons: Any, known: Any) -> jax.Array:
    """The search also starts from `known`, what the replier's own policy did."""
    (play, replier), (networks, draws, rounds) = fixed, shared
    states, horizons, known = jax.lax.stop_gradient((states, horizons, known))

    def policy(state: jax.Array, horizon: Any, planned: jax.Array) -> tuple[jax.Array, jax.Array]:
        control, reply = play.inputs(networks, state, horizon)
        return (control, planned) if replier else (planned, reply)

    def worths(state: jax.Array, horizon: Any, plan: jax.Array, softness: Any, since: Any) -> Any:
        flight = fly(play.problem, state, horizon, plan, policy, check=False)[0]
        soft = jnp.vectorize(lambda since: soft_worth(play.problem, flight, softness, since))(since)
        return soft, worth(play.problem, flight)

    score, player = Partial(worths, states, horizons), players_of(play.problem)[replier]
    return best_plan(score, player, _BUDGET, draws, known[:, None], rounds)[1].worth


def _linearised(problem: Snapshot, _: None, state: jax.Array, time: Any, aim: jax.Array) -> Any:
    at = state, *problem.system.best_inputs(state, aim, time), time
    return problem.system.velocity(*at), jax.jacfwd(problem.system.velocity)(*at)


def steps_for(problem: Snapshot) -> int:
    """Enough that a step is short beside the dynamics' own time, and crosses at most half of the window."""
    width = problem.window.upper - problem.window.lower
    aims = np.random.default_rng(0).normal(size=(128, len(width))) / width
    rates, slopes = problem.probed(_linearised, len(aims), aims)
    turning = abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max(axis=1)
    needed = problem.horizon * np.quantile(np.fmax(1.5 * turning, 2 * abs(rates / width).max(axis=1)), 0.9)
    if not needed <= MOST_SPANS:
        raise InputError(
            f"steering over this horizon takes {needed:.3g} steps, and the limit is {MOST_SPANS:,}; "
            "shorten the horizon, and check that the dynamics and the window share their units"
        )
    return max(LEAST_STEPS, math.ceil(needed))
