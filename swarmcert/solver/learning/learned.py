"""What `network` and `fit` share: answers from a network, and a margin that is a promise about steering."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import bdtr

from swarmcert.core.arrays import Array
from swarmcert.solver.batching import over_rows
from swarmcert.solver.learning.network import Network, Training
from swarmcert.solver.learning.play import Networks, Play
from swarmcert.solver.options import MOST_SPANS, ProblemSettings
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.solutions import Solution

FAILURES_SEEN = 20
"""Calibration plays enough states that the promised rate would show at least this many."""


def _gradient(play: Play, networks: Networks, state: jax.Array, horizon: Any) -> jax.Array:
    return jnp.nan_to_num(jax.grad(play.value, 1)(networks, state, horizon))


class LearnedSolution(Solution):
    """Its margin is statistical, never a proof: `failure` and `confidence` are its terms."""

    _play_of: ClassVar[Callable[..., Play]]
    """From the problem and the count of `steps`."""

    def __init__(self, play: Play, settings: ProblemSettings, networks: Networks, promise: Any) -> None:
        super().__init__(play.problem, settings)
        self._play, self._networks = play, networks
        self.failure, self.confidence = map(float, promise)

    def _beyond_window(self, states: Any) -> Any:
        window = self.problem.window
        half = np.where(np.isin(window.axes, self.problem.periodic), np.inf, window.upper - window.centre)
        return abs(states - window.centre) > 1.0001 * half

    def _values(self, states: Any, horizons: Any) -> Any:
        return over_rows(Play.value, self._play, self._networks, states, horizons)

    def _gradients(self, states: Any, horizons: Any) -> Any:
        return over_rows(_gradient, self._play, self._networks, states, horizons)

    def _inputs(self, states: Any, horizons: Any) -> tuple[Any, Any]:
        return over_rows(Play.inputs, self._play, self._networks, states, horizons)

    def _plans(self, states: Array, horizons: Array) -> tuple[Array, Array]:
        self._check_size(len(states), self._play.steps)
        return over_rows(Play.self_play, self._play, self._networks, states, horizons, chunk=128)[1]

    def _calibrate(self, count: int, training: Training, source: Solution | None = None) -> float:
        """A claim is wrong if steering loses against the best reply, or if `source` disagrees with it."""
        play, problem = self._play, self._snapshot

        def claim(states: Array) -> Array:
            return play.side * self._values(states, np.full(len(states), problem.horizon))

        def wrong(states: Array) -> Array:
            lost = ~(play.leads(self._networks, states) > 0)
            return lost if source is None else lost | ~(play.side * source(states) > 0)

        # Only states that the network gives to the control can break the promise, so only those are played.
        fresh = drawn(problem, count, lambda states: claim(states) > 0, training.random)
        failed = training.in_blocks("calibrating", wrong, fresh, max(256, count // 10))
        return calibrated_margin(claim(fresh), failed, self.failure, self.confidence)

    def _contents(self) -> dict[str, Array]:
        value, actor = self._networks
        terms = {"promise": np.array([self.failure, self.confidence]), "steps": np.array(self._play.steps)}
        return terms | value.arrays() | ({} if actor is None else actor.arrays("actor_"))

    @classmethod
    def _restored(cls, problem: Snapshot, settings: ProblemSettings, arrays: Mapping[str, Array]) -> Self:
        actor = Network.restored(arrays, "actor_") if "actor_mean" in arrays else None
        networks, steps = Networks(Network.restored(arrays), actor), int(arrays.get("steps", 100))
        play, start = cls._play_of(problem, steps=steps), (problem.window.centre, problem.horizon)
        control = jax.eval_shape(play.inputs, networks, *start)[0]
        if control.shape != problem.system.control.centre.shape or not 0 < steps <= MOST_SPANS:
            raise ValueError("its network is inconsistent")
        return cls(play, settings, networks, arrays["promise"])


def calibrated_margin(claims: Array, wrong: Array, failure: float, confidence: float) -> float:
    """The least margin beyond which at most the share `failure` of claims are wrong, with this confidence.

    Margins are tried from the widest down, each by an exact binomial test, until one fails. Stopping there is
    what lets them all share one confidence. They must be fixed beforehand, so a few claims only choose them.
    """
    if not (spent := len(claims) // 25):
        return math.inf
    # Beyond the widest lie enough claims that one or two wrong ones do not end the tests.
    few = np.sum(bdtr(1, np.arange(1, len(claims)), failure) > 1 - confidence) / len(claims)
    shares = np.linspace(min(max(0.25, 1.25 * few), 1), 1, 500)
    margins = np.append(np.quantile(claims[:spent], 1 - shares), 0)
    order = spent + np.argsort(-claims[spent:])
    counts = np.searchsorted(-claims[order], -margins)
    passed = bdtr(np.append(0, np.cumsum(wrong[order]))[counts], counts, failure) <= 1 - confidence
    return float(np.append(math.inf, margins)[np.argmin(np.append(passed, False))])


def drawn(problem: Snapshot, count: int, chance: Callable[[Array], Array], random: Any) -> Array:
    """States of the window, each kept with its chance. There are fewer if nearly none is kept."""
    kept: list[Array] = []
    while sum(map(len, kept)) < count and len(kept) < 200:
        states = problem.states(count, random)
        kept.append(states[random.random(count) < chance(states)])
    return np.concatenate(kept)[:count]
