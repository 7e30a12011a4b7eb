"""A pursuit game between any two vehicle models, as a problem on both players' states, for `paths`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array
from swarmcert.games import Ball, Box, Game, Problem, System
from swarmcert.solver.options import ProblemSettings, SolverSettings
from swarmcert.solver.paths.solution import PathsSolution
from swarmcert.solver.solutions import Rollout
from swarmcert.solver.value_function import RELATIVE, Bracket, ValueFunction
from swarmcert.vehicles import VehicleModel
from swarmcert.vehicles.model import STATE

_SIZE = len(STATE)


def _inputs(model: VehicleModel, level: bool) -> Box:
    limits = model.control_limits.copy()
    if level:
        limits[:, model.vertical] = 0
    return Box(*limits)


def as_problem(game: Game) -> Problem:
    """Its state is the evader's and then the pursuer's. The evader has the control."""
    models, level = (game.evader, game.pursuer), game.capture_height is None
    for model in models:
        model.check_rates_match("rates")
    disc = Ball([0, 0], game.capture_radius)

    def dynamics(state: jax.Array, *inputs: jax.Array) -> jax.Array:
        both = zip(models, (state[:_SIZE], state[_SIZE:]), inputs, strict=True)
        return jnp.array([rate for model, own, held in both for rate in model.rates(own, held, jnp)])

    def clearance(state: jax.Array) -> jax.Array:
        across = disc(state[_SIZE : _SIZE + 2] - state[:2])
        return (
            across
            if level
            else jnp.maximum(across, abs(state[_SIZE + 2] - state[2]) - (game.capture_height or 0))
        )

    # The window only sets the scale of errors, and the states on which the step is chosen.
    speeds = [[one.max_speed / 2] * 2 + [one.climb_limits[0]] for one in models]
    corner = np.concatenate([[*[game.reach / 4] * 3, np.pi, *speed] for speed in speeds])
    corner = corner.clip(1e-3 * game.capture_radius / game.horizon)
    control, disturbance = (_inputs(one, level) for one in models)
    system = System(dynamics, control=control, disturbance=disturbance, minimiser="disturbance")
    return Problem(system, target=clearance, window=Box(-corner, corner), horizon=game.horizon)


@lru_cache(maxsize=16)
def _solution(game: Game, settings: SolverSettings) -> PathsSolution:
    return PathsSolution.solve(as_problem(game), ProblemSettings(**settings.model_dump()))


@dataclass(frozen=True, eq=False)
class SearchedValue(ValueFunction):
    """The clearance that the evader keeps by announcing a plan, against the worst reply that was found.

    A search can miss a reply, so no verdict rests on it: SAFE and UNSAFE both come from proofs. With a
    capture height, the clearance is the greater of the horizontal and the vertical one.
    """

    kind = "paths"
    columns = RELATIVE

    @cached_property
    def _search(self) -> PathsSolution:
        return _solution(self.game.ideal, self.settings)

    @property
    def times(self) -> Array:
        return np.linspace(0, self.game.horizon, 17)

    def _joint(self, states: Array, above: Array, horizon: float) -> tuple[Array, float]:
        return np.nan_to_num(np.hstack(self.players(states, above))), horizon

    def bracket_ahead(self, states: Array, above: Array, left: float) -> Bracket:
        value = self._search(*self._joint(states, above, left))
        return Bracket(value, value - np.inf, value + np.inf)

    def _gradient(self, states: Array, above: Array, horizon: float) -> Array:
        """The chain rule, through the players' states."""
        slopes = self._search.gradient(*self._joint(states, above, horizon))
        columns = []
        for nudge in np.diag(self._nudges[: states.shape[1]]) / 1000:
            ahead, behind = (self._joint(states + side * nudge, above, horizon)[0] for side in (1, -1))
            columns.append((slopes * (ahead - behind)).sum(axis=1) / (2 * nudge.sum()))
        return np.column_stack(columns)

    def _control(self, states: Array, above: Array, horizon: float) -> tuple[Array, Array]:
        path = self._flown(states, above, horizon)
        return path.controls[:, 0].copy(), path.disturbances[:, 0].copy()

    def _flown(self, states: Array, above: Array, horizon: float) -> Rollout:
        path = self._search.rollout(*self._joint(states, above, horizon))
        return path._replace(
            controls=self.game.evader.within_limits(path.controls),
            disturbances=self.game.pursuer.within_limits(path.disturbances),
        )

    def bracket(
        self, relative: ArrayLike, *, horizon: float | None = None, above: ArrayLike = 0.0
    ) -> tuple[Array, Array]:
        """(lower, upper): when the evader commits first, and when the pursuer does. Both are estimates."""
        return self._search.bracket(*self._joint(*self._checked(relative, horizon, above)))

    def rollout(
        self, relative: ArrayLike, *, horizon: float | None = None, above: ArrayLike = 0.0
    ) -> Rollout:
        """The chase behind each value, with the evader starting at the origin along x.

        A state is the evader's x, y, z, heading, vx, vy, vz, and then the pursuer's. Entries that a model
        does not move stay as they began. The evader has the `controls`; the pursuer, the `disturbances`.
        """
        return self._flown(*self._checked(relative, horizon, above))
