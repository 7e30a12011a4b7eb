"""A `Problem` as `network` solves it: a value learned by self-play, and judged against the best replies."""

from __future__ import annotations

import copy
import math
import warnings
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array
from swarmcert.solver.batching import is_traced
from swarmcert.solver.learning.actor import better_steering
from swarmcert.solver.learning.learned import FAILURES_SEEN, LearnedSolution
from swarmcert.solver.learning.network import Network, Training, timed_sample
from swarmcert.solver.learning.play import LEAST_STEPS, Networks, Play, steps_for
from swarmcert.solver.learning.self_play import estimate, learned_value
from swarmcert.solver.options import ProblemSettings
from swarmcert.solver.paths.players import players_of
from swarmcert.solver.snapshot import Snapshot

_WIDTHS = 96, 96, 96, 1
_CONFIDENCE = 0.99
_ROUNDS_PER_AXIS, _ROUNDS = 200, (1000, 6000)
_BRACKET_ROUNDS = 2


class NetworkSolution(LearnedSolution):
    kind = "network"
    _halvings = 5
    _play_of = staticmethod(partial(Play, estimate=estimate, timed=True))
    _progress = False
    _key: object = None

    @classmethod
    def solve(cls, problem: Snapshot, settings: ProblemSettings, key: object, *, progress: bool) -> Self:
        """It is cached under `key`, if there is one."""
        training = Training(np.random.default_rng(settings.seed), settings.effort, progress)
        solution = cls._cached(problem, key, partial(cls._trained, problem, settings, training))
        solution._progress, solution._key = progress, key
        return solution

    @classmethod
    def _trained(cls, problem: Snapshot, settings: ProblemSettings, training: Training) -> Self:
        play, random = cls._play_of(problem, steps=settings.steps or steps_for(problem)), training.random
        rounds = np.clip(_ROUNDS_PER_AXIS * problem.dimension, *_ROUNDS)
        value = Network.untrained(timed_sample(problem, random), _WIDTHS, problem.spread or 1, random)
        # Fast dynamics often call for an actor, whose value then has to be learned, so most rounds wait.
        first = rounds / 4 if play.steps > LEAST_STEPS else rounds
        networks = better_steering(play, learned_value(play, Networks(value), first, training), training)
        if first < rounds or networks.actor is not None:
            networks = learned_value(play, networks, 0.75 * rounds, training)
        return cls(play, settings, networks, (settings.failure, _CONFIDENCE))

    def _measure_margin(self) -> float:
        def calibrated() -> Any:
            training = Training(np.random.default_rng([self.settings.seed, 1]), 1, self._progress)
            twin = copy.copy(self)
            twin._margin = self._calibrate(math.ceil(FAILURES_SEEN / self.failure), training)
            return twin

        return self._cached(self._snapshot, self._key and ("calibrated", self._key), calibrated).margin

    def __call__(self, states: ArrayLike, horizon: ArrayLike | None = None) -> Array:
        if not is_traced(states) and self._beyond_window(self._checked(states, None)[0]).any():
            warnings.warn(
                "some states lie outside the window, where the network learned only along the paths that "
                "left it; to rely on their values, solve again with a wider window",
                stacklevel=2,
            )
        return super().__call__(states, horizon)

    def bracket(self, states: ArrayLike, horizon: ArrayLike | None = None) -> tuple[Array, Array]:
        """(lower, upper): what the maximiser's policy holds against the best reply, and the minimiser's.

        A reply can be missed, so both are estimates. With one player, the path of its policy witnesses the
        side that it wants, and the other is infinite.
        """

        def against(replier: int, rows: Any, horizons: Any) -> Any:
            return self._play.against_reply(self._networks, rows, horizons, replier, _BRACKET_ROUNDS)

        first, *second = players_of(self._snapshot)
        held = self._answer(partial(against, 1), states, horizon)
        other = self._answer(partial(against, 0), states, horizon) if second else held - first.sign * np.inf
        return (other, held) if first.sign > 0 else (held, other)
