"""A second network that gives the control, trained through whole paths against ever worse disturbances.

Where the control acts on the cost only through a chain of fast states, the value's gradient along the first
of them is smaller than its error, and following it fails. The gradient of a whole path has no such error.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from swarmcert.games.systems import Hull
from swarmcert.solver.batching import over_rows
from swarmcert.solver.flow import fly, soft_worth
from swarmcert.solver.learning.network import Learner, Network, Training, timed_sample
from swarmcert.solver.learning.play import LEAST_STEPS, Networks, Play
from swarmcert.solver.paths.players import Player, has_choice

_WIDTHS, _PATHS, _ROUNDS = (48, 48), 64, 800
_RENEWED = 1 / 8
"""The share of paths that start anew in a round. The disturbances of the rest go on worsening."""
_SOFTNESS = 0.1
_SHORTFALL = 0.1
"""Of the cost's spread: steering by a gradient may do this much worse than it claims, on average."""
_JUDGED = 128


@partial(jax.jit, static_argnums=0)
def _round(play: Play, learner: Learner, states: Any, plans: Any, fresh: Any, rate: Any) -> Any:
    """One gradient improves the actor and, by a step of Frank and Wolfe's, each disturbance's plan."""
    problem, (renewed, carried, starts, aims) = play.problem, fresh
    system = problem.system
    other = Player((system.disturbance,), -1 if system.disturbance_maximises else 1)

    def outcome(actor: Network, state: jax.Array, plan: jax.Array) -> tuple[jax.Array, jax.Array]:
        def policy(state: jax.Array, horizon: Any, planned: jax.Array) -> tuple[jax.Array, jax.Array]:
            return play.acted(actor, state, horizon), planned

        flight = fly(problem, state, problem.horizon, plan, policy, check=False)[0]
        # Compressed, so that paths that are far won or far lost count for less.
        compressed = jnp.arcsinh(soft_worth(problem, flight, _SOFTNESS, 0) / (problem.spread or 1))
        return compressed, flight.states[-1]

    def total(actor: Network, plans: jax.Array) -> tuple[jax.Array, jax.Array]:
        outcomes, ends = jax.vmap(partial(outcome, actor))(states, plans)
        return outcomes.mean(), ends

    (by_actor, by_plan), ends = jax.grad(total, (0, 1), has_aux=True)(learner.network, plans)
    plans += 0.5 * (jax.vmap(other.furthest)(-other.sign * jnp.nan_to_num(by_plan)) - plans)
    window = problem.window
    inside = abs(jax.vmap(problem.wrap)(ends) - window.centre) <= window.upper - window.lower
    starts = jnp.where(carried & inside.all(axis=1, keepdims=True), ends, starts)
    plans = jnp.where(renewed[..., None], other.furthest(aims)[:, None], plans)
    by_actor = jax.tree.map(lambda part: -play.side * part, by_actor)
    return learner.stepped(by_actor, rate), jnp.where(renewed, starts, states), plans


def learned_actor(play: Play, training: Training) -> Any:
    """With it come the states where its last paths began."""
    problem, random = play.problem, training.random
    control, other = problem.system.control, problem.system.disturbance
    widths = *_WIDTHS, len(control.axes)
    learner = Learner.of(Network.untrained(timed_sample(problem, random), widths, 1.0, random))
    paths = jax.device_put((problem.states(_PATHS, random), np.tile(other.centre, (_PATHS, play.steps, 1))))
    for rate in training.rates("learning to steer", _ROUNDS):
        # Most paths start where another ended, which is where a controller that holds on spends its time.
        renewed, carried = (random.random((_PATHS, 1)) < share for share in (_RENEWED, 0.6))
        starts, aims = problem.states(_PATHS, random), random.normal(size=(_PATHS, len(other.axes)))
        fresh = renewed, carried, starts, aims
        learner, *paths = jax.block_until_ready(_round(play, learner, *paths, fresh, rate))
    return learner.network, paths[0]


def better_steering(play: Play, networks: Networks, training: Training) -> Networks:
    """With an actor, if the gradient's steering is in doubt and an actor does better against a best reply."""
    problem, control = play.problem, play.problem.system.control
    if isinstance(control, Hull) or not has_choice(control):
        return networks
    states, horizons = problem.states(8 * _JUDGED, training.random), np.full(8 * _JUDGED, problem.horizon)
    claims = play.side * over_rows(Play.value, play, networks, states, horizons)
    near, scale = np.argsort(abs(claims))[:_JUDGED], problem.spread or 1

    def merit(leads: Any) -> float:
        return np.arcsinh(np.nan_to_num(leads, nan=-np.inf).clip(-1e6 * scale) / scale).mean()

    played = play.side * over_rows(Play.self_play, play, networks, states[near], horizons[near], chunk=128)[0]
    if play.steps <= LEAST_STEPS and merit(claims[near]) - merit(played) < _SHORTFALL:
        return networks
    actor, visited = learned_actor(play, training)
    # From most of the window the start decides the value, so states that play leads to count too.
    judged = np.vstack([states[near[:_PATHS]], visited])
    return max(networks, networks._replace(actor=actor), key=lambda one: merit(play.leads(one, judged)))
