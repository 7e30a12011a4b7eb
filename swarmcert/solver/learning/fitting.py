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
from swarmcert.solver.cache import cached
from swarmcert.solver.learning.actor import better_steering
from swarmcert.solver.learning.learned import FAILURES_SEEN, LearnedSolution, drawn, in_blocks, progress_bars
from swarmcert.solver.learning.network import Advance, Learner, Network, Tasks, describe, nearness, rates
from swarmcert.solver.learning.play import Networks, Play, steps_for
from swarmcert.solver.options import FitSettings
from swarmcert.solver.paths.players import players_of
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.solutions import Solution

_WIDTHS = 128, 128, 128, 1
_STAGES = (20_000, 1_500), (100_000, 12_000)
"""States and training steps: spread evenly, and then mostly near the zero level found so far."""
_BATCH, _STEPS_AT_ONCE, _RATE = 512, 40, 0.01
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
    _stored_margin = math.inf
    """The first release's files hold the margin among their arrays, and may lack it in their header."""

    @staticmethod
    def _play_of(problem: Snapshot, steps: int) -> Play:
        return Play(problem, _estimate, steps, timed=False)

    @classmethod
    def of(cls, source: Solution, options: FitSettings, *, cache: bool, progress: bool) -> Solution:
        problem, random = source._snapshot, np.random.default_rng([options.seed, 1])
        count = min(_CALIBRATED, _MOST_FAILURES_SEEN / options.failure) * (len(players_of(problem)) == 1)
        count = math.ceil(max(count, FAILURES_SEEN / options.failure))
        if problem.dimension * max(options.effort * np.sum(_STAGES, axis=0)[0], count) > _MOST_NUMBERS:
            raise InputError(
                "the states to fit and calibrate on would take gigabytes; lower effort, or raise failure"
            )

        def make() -> Solution:
            play = cls._play_of(problem, steps_for(problem))
            with progress_bars(progress) as tasks:
                networks = Networks(_copied(source, problem, options.effort, random, tasks))
                networks = better_steering(play, networks, options.effort, random, tasks)
                fitted = cls(play, source.settings, networks, (options.failure, options.confidence))
                fitted._margin = fitted._calibrate(count, random, tasks, source)
            return fitted

        if not (cache and problem.key) or isinstance(source, LearnedSolution):
            return make()
        key = "fit", problem.key, source.settings.model_dump(), options.model_dump()
        fitted, found = cached(key, partial(Solution.load, problem=problem), make, remember=False)
        fitted.from_cache = found
        return fitted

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

    def _measure_margin(self) -> float:
        return self._stored_margin

    @classmethod
    def _restored(cls, problem: Snapshot, settings: Any, arrays: Any) -> Any:
        fitted = super()._restored(problem, settings, arrays)
        fitted._stored_margin = float(arrays.get("margin", math.inf))
        return fitted


def _loss(network: Network, features: jax.Array, value: jax.Array, weight: jax.Array) -> jax.Array:
    return weight * ((features[0] + network(features)[0] - value) / network.scale) ** 2


@jax.jit
def _round(learner: Learner, data: tuple[jax.Array, ...], rows: jax.Array, rate: Any) -> Learner:
    return learner.taught(_loss, [part[rows] for part in data], rate)


def _trained(network: Network, data: Any, steps: float, random: Any, advance: Advance) -> Network:
    learner, data, schedule = Learner.of(network), jax.device_put(data), rates(_RATE, steps / _STEPS_AT_ONCE)
    for rate in schedule:
        rows = random.integers(len(data[0]), size=(_STEPS_AT_ONCE, _BATCH))
        learner = jax.block_until_ready(_round(learner, data, rows, rate))
        advance(1 / len(schedule))
    return learner.network


def _copied(source: Solution, problem: Snapshot, effort: float, random: Any, tasks: Tasks) -> Network:
    """Least squares on V - g."""
    (even, first_steps), (close, steps) = effort * np.array(_STAGES)

    def solved(states: Array) -> tuple[Array, Array]:
        values = in_blocks(source, states, _LABELS_AT_ONCE, tasks("solving"))
        return over_rows(_features, problem, None, states[np.isfinite(values)]), values[np.isfinite(values)]

    features, values = solved(problem.states(max(256, round(even)), random))
    change, near = values - features[:, 0], np.quantile(abs(values), 0.15) + 1e-15
    network = Network.untrained(features, _WIDTHS, change.std() + abs(change.mean()) + 1e-15, random)
    network = _trained(
        network, (features, values, nearness(values, 2 * near)), first_steps, random, tasks("training")
    )

    def chance(states: Array) -> Array:
        return nearness(over_rows(_estimate, problem, network, states), near)

    more = solved(drawn(problem, max(256, round(close)), chance, random))
    features, values = np.vstack([features, more[0]]), np.append(values, more[1])
    return _trained(network, (features, values, nearness(values, 3 * near)), steps, random, tasks("training"))
