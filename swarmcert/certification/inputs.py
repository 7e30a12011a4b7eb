"""What a user hands to `certify`, checked and brought to one form."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.core.arrays import LARGEST, Array, as_rows
from swarmcert.core.errors import InputError
from swarmcert.games import Game
from swarmcert.solver import ValueFunction
from swarmcert.vehicles import Controls, VehicleModel
from swarmcert.vehicles.model import POSE, STATE

_MOTION = STATE[:3] + STATE[4:]
# Shares of the capture radius. Rounding below the first is less than the proofs give away in any case.
_NEGLIGIBLE, _WORTH_A_WARNING = 1e-5, 1e-2


def one_per_pursuer(value: ValueFunction | Sequence[ValueFunction], count: int) -> Sequence[ValueFunction]:
    """With no pursuer, a single value function is kept, since it names the evader."""
    if isinstance(value, ValueFunction):
        return [value] * max(count, 1)
    if not isinstance(value, Sequence) or not all(isinstance(each, ValueFunction) for each in value):
        raise InputError(f"value is a {type(value).__name__}; give solve(game), or a list of one per pursuer")
    if len(value) != count:
        raise InputError(
            f"there are {len(value)} value functions for {count} pursuers; give one, or one each"
        )
    if len({(each.game.evader, each.game.horizon, each.game.gust) for each in value}) > 1:
        raise InputError(
            "the games differ in their evader, horizon or gust; let only pursuers and capture sizes differ"
        )
    return value


def as_states(given: ArrayLike, name: str, models: Sequence[VehicleModel]) -> Array:
    """A new array with the columns of `STATE`. `models` has one entry for all rows, or one each."""
    by_pose = all(model.steers_by_pose for model in models)
    rows = as_rows(given, name, *((POSE, _MOTION) if by_pose else (_MOTION,)), STATE, allow_nan=True)
    if (too_large := np.abs(rows) > LARGEST).any():
        row, column = np.argwhere(too_large)[0]
        raise InputError(
            f"{name}, row {row}: {rows[row, column]:g} is over {LARGEST:g}; use units nearer to 1"
        )
    states = np.full((len(rows), 7), np.nan)
    if rows.shape[1] == len(_MOTION):
        states[:, :3], states[:, 4:] = rows[:, :3], rows[:, 3:]
    else:
        states[:, : rows.shape[1]] = rows
    if rows.shape[1] > len(POSE):
        has_heading = np.array([model.has_heading for model in models] or [True])
        stated = has_heading & ~np.isnan(states[:, 3])
        states[:, 3] = np.where(stated, states[:, 3], course(states, has_heading))
    return states


def course(states: Array, has_heading: Array | bool) -> Array:
    """The velocity's direction. A vehicle at rest may face any way; to a point mass that makes no odds."""
    still = (states[:, 4] == 0) & (states[:, 5] == 0)
    return np.where(still & has_heading, np.nan, np.arctan2(states[:, 5], states[:, 4]))


def checked_holding(given: Any, evader: VehicleModel, count: int) -> Array:
    if isinstance(given, Controls):
        given = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, given)))
    rows = as_rows(given, "holding", evader.control_names, allow_nan=True)
    if len(rows) not in (1, count):
        raise InputError(f"holding has {len(rows)} rows for {count} agents; give one, or one each")
    beyond = np.abs(rows - evader.within_limits(rows)) > 1e-6 * np.abs(evader.control_limits).max(axis=0)
    if beyond.any():
        row, column = np.argwhere(beyond)[0]
        raise InputError(
            f"holding, row {row}: {evader.control_names[column]} is {rows[row, column]:g}, which breaks the "
            "evader's limits; give controls that it can fly"
        )
    return np.array(np.broadcast_to(rows, (count, 3)))


def checked_sightings(last_seen: tuple[ArrayLike, ArrayLike], count: int) -> Array:
    """Rows of x, y, z and age."""
    poses = as_rows(last_seen[0], "last_seen's poses", POSE, _MOTION, STATE, allow_nan=True)
    ages = as_rows(np.reshape(last_seen[1], (-1, 1)), "last_seen's ages", ("age",), allow_nan=True)
    if not len(poses) == len(ages) == count or (ages < 0).any():
        raise InputError(f"last_seen must hold a pose and an age of 0 or more for each of {count} pursuers")
    return np.hstack([poses[:, :3], ages])


def _rounding(given: Any, states: Array) -> float:
    """How far the positions may have been moved by storing them in fewer than 64 bits."""
    rows = given if isinstance(given, list | tuple) else [given]
    kinds = {kind for row in rows for kind in np.ravel(getattr(row, "dtypes", getattr(row, "dtype", [])))}
    coarsest = max((np.finfo(kind).eps for kind in kinds if getattr(kind, "kind", "") == "f"), default=0)
    if coarsest <= np.finfo(float).eps:
        return 0.0
    return float(coarsest) * float(np.nan_to_num(np.abs(states[:, :3])).max(initial=0)) * math.sqrt(0.5)


def allowing_for_rounding(games: Sequence[Game], role: str, given: Any, states: Array) -> Sequence[Game]:
    """The games, with that player's position error widened by the rounding of its positions."""
    rounding, radius = _rounding(given, states), min(game.capture_radius for game in games)
    if rounding <= _NEGLIGIBLE * radius:
        return games
    if rounding > _WORTH_A_WARNING * radius:
        warnings.warn(
            f"the {role}s' positions have too few digits, and may be wrong by {rounding:.2g}, which the "
            "verdicts allow for; give float64, or subtract an origin near them before rounding",
            stacklevel=3,
        )
    # Few distinct values, so that proofs can reuse their tables.
    rounding = 2.0 ** math.ceil(math.log2(rounding))

    def widened(model: VehicleModel) -> VehicleModel:
        return model.model_copy(update={"position_error": model.position_error + rounding})

    return [game.model_copy(update={role: widened(getattr(game, role))}) for game in games]


def checked_scene(
    value: ValueFunction | Sequence[ValueFunction],
    agents: ArrayLike,
    pursuers: ArrayLike,
    name: str = "agents",
) -> tuple[Sequence[ValueFunction], Array, Array]:
    """A value function for each pursuer, and everyone's states."""
    values = one_per_pursuer(value, len(as_states(pursuers, "pursuers", [])))
    states = as_states(agents, name, [each.game.evader for each in values[:1]])
    return values, states, as_states(pursuers, "pursuers", [each.game.pursuer for each in values])
