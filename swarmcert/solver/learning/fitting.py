"""`fit`: a small network that answers in one evaluation, with a margin calibrated on fresh states."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.solver.batching import over_rows
from swarmcert.solver.learning.actor import better_steering
from swarmcert.solver.learning.learned import FAILURES_SEEN, LearnedSolution, drawn
from swarmcert.solver.learning.network import Learner, Network, Training, describe, nearness
from swarmcert.solver.learning.play import Networks, Play, steps_for
from swarmcert.solver.options import FitSettings
from swarmcert.solver.paths.players import players_of
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.solutions import Solution

_WIDTHS = 128, 128, 128, 1
_STAGES = (20_000, 1_500), (100_000, 12_000)
"""States and training steps: spread evenly, and then mostly near the zero level found so far."""
_BATCH, _STEPS_AT_ONCE = 512, 40
_LABELS_AT_ONCE = 8192
_CALIBRATED, _MOST_FAILURES_SEEN = 50_000, 50
"""States to calibrate on where no reply has to be searched for, unless they would show more failures."""
_MOST_NUMBERS = 125_000_000


def _features(problem: Snapshot, _: None, state: jax.Array) -> jax.Array:
    """With the cost's gradient, which holds the geometry."""
    slope = jax.grad(problem.cost)(state, -problem.horizon)
    return describe(problem, state, problem.horizon, jnp.nan_to_num(slope))


def _estimate(problem: Snapshot, network: Network, state: jax.Array, _: Any = None) -> jax.Array:
    features = _features(problem, None, state)
    return features[0] + network(features)[0]


class FittedSolution(LearnedSolution):
    """It knows the problem's horizon alone, and the window."""

    kind = "fitted"
    _play_of = staticmethod(partial(Play, estimate=_estimate, timed=False))

    @classmethod
    def of(cls, source: Solution, options: FitSettings, *, cache: bool, progress: bool) -> Solution:
        problem = source._snapshot
        count = min(_CALIBRATED, _MOST_FAILURES_SEEN / options.failure) * (len(players_of(problem)) == 1)
        count = math.ceil(max(count, FAILURES_SEEN / options.failure))
        if problem.dimension * max(options.effort * np.sum(_STAGES, axis=0)[0], count) > _MOST_NUMBERS:
            raise InputError(
                "the states to fit and calibrate on would take gigabytes; lower effort, or raise failure"
            )

        def make() -> Any:
            play = cls._play_of(problem, steps=steps_for(problem))
            training = Training(np.random.default_rng([options.seed, 1]), options.effort, progress)
            networks = better_steering(play, Networks(_copied(source, problem, training)), training)
            fitted = cls(play, source.settings, networks, (options.failure, options.confidence))
            fitted._margin = fitted._calibrate(count, training, source)
            return fitted

        # The settings say what a source computes, unless it is a network, whose weights may be a file's.
        key = "fit", source.settings.model_dump(), options.model_dump()
        return cls._cached(problem, cache and not isinstance(source, LearnedSolution) and key, make)

    @property
    def times(self) -> Array:
        return np.array([self.problem.horizon])

    def _checked(self, states: Any, horizon: Any) -> tuple[Any, Any]:
        if horizon is not None and not (np.asarray(horizon) == self.problem.horizon).all():
            raise InputError("a fit knows only the problem's horizon; ask the solution that it was fitted to")
        return super()._checked(states, None)

    def time_to_reach(self, states: Any) -> Array:
        return self(states, 0.0)

    def _outside(self, states: Any) -> Any:
        return self._beyond_window(states)

    @classmethod
    def _restored(cls, problem: Snapshot, settings: Any, arrays: Any) -> Any:
        fitted = super()._restored(problem, settings, arrays)
        # The first release's files hold the margin among their arrays, and may lack it in their header.
        fitted._margin = float(arrays.get("margin", math.inf))
        return fitted


def _loss(network: Network, features: jax.Array, value: jax.Array, weight: jax.Array) -> jax.Array:
    return weight * ((features[0] + network(features)[0] - value) / network.scale) ** 2


@jax.jit
def _round(learner: Learner, data: tuple[jax.Array, ...], rows: jax.Array, rate: Any) -> Learner:
    return learner.taught(_loss, [part[rows] for part in data], rate)


def _copied(source: Solution, problem: Snapshot, training: Training) -> Network:
    """Least squares on V - g."""
    ((even, first_steps), (close, steps)), random = _STAGES, training.random

    def solved(states: Array) -> tuple[Array, Array]:
        values = training.in_blocks("solving", source, states, _LABELS_AT_ONCE)
        return over_rows(_features, problem, None, states[np.isfinite(values)]), values[np.isfinite(values)]

    def trained(network: Network, features: Array, values: Array, near: float, steps: int) -> Network:
        learner, data = Learner.of(network), jax.device_put((features, values, nearness(values, near)))
        for rate in training.rates("training", steps / _STEPS_AT_ONCE):
            rows = random.integers(len(values), size=(_STEPS_AT_ONCE, _BATCH))
            learner = jax.block_until_ready(_round(learner, data, rows, rate))
        return learner.network

    features, values = solved(problem.states(training.count(even, 256), random))
    change, near = values - features[:, 0], np.quantile(abs(values), 0.15) + 1e-15
    network = Network.untrained(features, _WIDTHS, change.std() + abs(change.mean()) + 1e-15, random)
    network = trained(network, features, values, 2 * near, first_steps)

    def chance(states: Array) -> Array:
        return nearness(over_rows(_estimate, problem, network, states), near)

    more = solved(drawn(problem, training.count(close, 256), chance, random))
    return trained(network, np.vstack([features, more[0]]), np.append(values, more[1]), 3 * near, steps)
