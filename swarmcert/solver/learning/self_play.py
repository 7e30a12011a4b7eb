"""Learning a value by letting it play itself: `march`'s recursion, with a network for the table.

In each round both players follow the network for a few steps from many states. Each state on the way then
learns what its path was worth, blended with the network's own estimates further along (TD(λ)).
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from swarmcert.solver.flow import fly_step, followed_by
from swarmcert.solver.learning.network import LIMIT, Learner, Network, Training, nearness, timed_features
from swarmcert.solver.learning.play import Networks, Play
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.solutions import bounded

_PATHS, _STEPS, _BATCH = 1024, 4, 512
_TRUST = 0.8
"""λ: the weight of the path itself, beside the network's estimate after a step."""
_GROWTH = 0.2
"""The share of training over which the horizon grows."""
_SMALL_ERROR = 0.05
"""Of the cost's spread. Larger errors count in proportion, not squared, so that creases stay sharp."""
_REACH = 3.0
"""How many windows from its middle a path is followed."""


class _Lesson(NamedTuple):
    features: jax.Array
    horizon: jax.Array
    value: jax.Array
    weight: jax.Array
    lowest: jax.Array
    highest: jax.Array
    """The bounds that the sets put on the value."""


def _from_features(problem: Snapshot, network: Network, features: jax.Array, horizon: Any) -> jax.Array:
    """The cost at a horizon of zero, and soon after that the network's output."""
    change = network(features, LIMIT)[0] + network.mean[0] - features[0]
    return features[0] - jnp.expm1(-8 * horizon / problem.horizon) * change


def estimate(problem: Snapshot, network: Network, state: jax.Array, horizon: Any) -> jax.Array:
    return _from_features(problem, network, timed_features(problem, None, state, horizon), horizon)


def _played(play: Play, networks: Networks, state: jax.Array, horizon: Any) -> tuple[Any, _Lesson]:
    """Where a few steps end, with the horizon that is left, and a lesson for each."""
    problem, network = play.problem, networks.value
    length = jnp.minimum(problem.horizon / play.steps, horizon / _STEPS)

    def advance(state: jax.Array, left: Any) -> Any:
        flown = fly_step(problem, state, *play.inputs(networks, state, left), -left, length, check=False)
        return flown.states, (state, left, estimate(problem, network, state, left), flown)

    def back_up(later: jax.Array, now: Any) -> tuple[jax.Array, _Lesson]:
        state, left, guess, flown = now
        found = followed_by(problem, flown, later)
        value, guess, *bounds = (
            bounded(problem, one, state, left) for one in (found, guess, -np.inf, np.inf)
        )
        features, weight = timed_features(problem, None, state, left), nearness(guess, network.scale)
        sound = jnp.isfinite(value + guess + features.sum())
        kept = (jnp.where(sound, one, 0) for one in (features, left, value, weight, *bounds))
        return _TRUST * value + (1 - _TRUST) * guess, _Lesson(*kept)

    end, steps = jax.lax.scan(advance, state, horizon - length * jnp.arange(_STEPS))
    left = jnp.maximum(horizon - _STEPS * length, 0)
    later = bounded(problem, estimate(problem, network, end, left), end, left)
    return (end, left), jax.lax.scan(back_up, later, steps, reverse=True)[1]


def _loss(problem: Snapshot, network: Network, *row: jax.Array) -> jax.Array:
    lesson = _Lesson(*row)
    guess = _from_features(problem, network, lesson.features, lesson.horizon)
    # Going beyond a bound that holds anyway does little harm, and spares the network a crease.
    harmless = jnp.clip(guess, lesson.lowest, lesson.highest) == lesson.value
    error = (guess - lesson.value) / network.scale
    return lesson.weight * jnp.where(harmless, 0.05, 1) * jnp.sqrt(error**2 + _SMALL_ERROR**2)


@partial(jax.jit, static_argnums=0)
def _round(play: Play, learner: Learner, actor: Any, ends: Any, fresh: Any, order: Any, rate: Any) -> Any:
    """Half of the paths carry on from their `ends`, so that training follows where play goes."""
    problem, (states, horizons) = play.problem, ends
    window = problem.window
    near = abs(jax.vmap(problem.wrap)(states) - window.centre) <= _REACH * (window.upper - window.lower)
    goes_on = near.all(axis=1) & (horizons > 1e-3 * problem.horizon) & (jnp.arange(_PATHS) % 2 == 0)
    starts = jnp.where(goes_on[:, None], states, fresh[0]), jnp.where(goes_on, horizons, fresh[1])
    ends, lessons = jax.vmap(partial(_played, play, Networks(learner.network, actor)))(*starts)
    batches = [part.reshape(order.size, *part.shape[2:])[order] for part in lessons]
    return learner.taught(partial(_loss, problem), batches, rate), ends


def learned_value(play: Play, networks: Networks, rounds: float, training: Training) -> Networks:
    """With an actor, it is the value of steering by that."""
    problem, learner, random = play.problem, Learner.of(networks.value), training.random
    ends = jnp.zeros((_PATHS, problem.dimension)), jnp.zeros(_PATHS)
    for done, rate in enumerate(training.rates("learning the value", rounds)):
        longest = problem.horizon * min(1, 0.1 + done / (_GROWTH * training.count(rounds)))
        # The whole horizon is asked about most, and no path passes through it, so many start there.
        fresh = problem.states(_PATHS, random), longest * random.uniform(0, 1.7, _PATHS).clip(max=1)
        order = random.permutation(_PATHS * _STEPS).reshape(-1, _BATCH)
        learner, ends = jax.block_until_ready(_round(play, learner, networks.actor, ends, fresh, order, rate))
    return networks._replace(value=learner.network)
