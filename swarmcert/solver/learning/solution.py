"""A `Problem` as `network` solves it: a value learned by self-play, and judged against the best replies."""

from __future__ import annotations

import math
import warnings
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.solver.batching import is_traced
from swarmcert.solver.cache import cached
from swarmcert.solver.learning.actor import better_steering
from swarmcert.solver.learning.learned import FAILURES_SEEN, LearnedSolution, progress_bars
from swarmcert.solver.learning.network import Network, timed_sample
from swarmcert.solver.learning.play import LEAST_STEPS, MOST_STEPS, Networks, Play, steps_for
from swarmcert.solver.learning.self_play import estimate, learned_value
from swarmcert.solver.options import ProblemSettings
from swarmcert.solver.paths.players import players_of
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.solutions import Solution

MOST_DIMENSIONS = 100
_WIDTHS = 96, 96, 96, 1
_CONFIDENCE = 0.99
_ROUNDS_PER_AXIS, _ROUNDS = 200, (1000, 6000)
_BRACKET_ROUNDS = 2


class NetworkSolution(LearnedSolution):
    kind = "network"
    _halvings = 5
    _progress, _key = False, None

    @staticmethod
    def _play_of(problem: Snapshot, steps: int) -> Play:
        return Play(problem, estimate, steps, timed=True)

    @classmethod
    def solve(cls, problem: Snapshot, settings: ProblemSettings, *, cache: bool, progress: bool) -> Self:
        if settings.viscosity or settings.nodes is not None:
            raise InputError(
                "network has no grid and no viscosity; leave out nodes and viscosity, and set effort"
            )
        sets = problem.window, problem.system.control, problem.system.disturbance
        if max(len(one.axes) for one in sets) > MOST_DIMENSIONS or (settings.steps or 0) > MOST_STEPS:
            raise InputError(
                f"network takes up to {MOST_DIMENSIONS} dimensions or inputs, and {MOST_STEPS:,} steps; "
                'reduce the model, or use method="paths"'
            )
        train = partial(cls._trained, problem, settings, progress)
        if cache and problem.key:
            key = problem.key, settings.model_dump()
            solution, found = cached(key, partial(Solution.load, problem=problem), train, remember=False)
            assert isinstance(solution, cls)
            solution.from_cache, solution._key = found, key
        else:
            solution = train()
        solution._progress = progress
        return solution

    @classmethod
    def _trained(cls, problem: Snapshot, settings: ProblemSettings, progress: bool) -> Self:
        play, random = (
            cls._play_of(problem, settings.steps or steps_for(problem)),
            np.random.default_rng(settings.seed),
        )
        rounds = settings.effort * np.clip(_ROUNDS_PER_AXIS * problem.dimension, *_ROUNDS)
        value = Network.untrained(timed_sample(problem, random), _WIDTHS, problem.spread or 1, random)
        # Fast dynamics often call for an actor, whose value then has to be learned, so most rounds wait.
        first = rounds / 4 if play.steps > LEAST_STEPS else rounds
        with progress_bars(progress) as tasks:
            networks = learned_value(play, Networks(value), first, random, tasks("learning"))
            networks = better_steering(play, networks, settings.effort, random, tasks)
            if first < rounds or networks.actor is not None:
                networks = learned_value(play, networks, 0.75 * rounds, random, tasks("learning more"))
        return cls(play, settings, networks, (settings.failure, _CONFIDENCE))

    def _measure_margin(self) -> float:
        def calibrated() -> Solution:
            count, random = (
                math.ceil(FAILURES_SEEN / self.failure),
                np.random.default_rng([self.settings.seed, 1]),
            )
            with progress_bars(self._progress) as tasks:
                self._margin = self._calibrate(count, random, tasks)
            return self

        if self._key is None:
            return calibrated().margin
        load = partial(Solution.load, problem=self._snapshot)
        return cached(("calibrated", self._key), load, calibrated, remember=False)[0].margin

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
