"""A solved pursuit game, whatever holds it: the checks on its arguments, its margins and its file."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array, as_rows
from swarmcert.core.errors import InputError
from swarmcert.core.geometry import relative_states
from swarmcert.games import Game
from swarmcert.proofs.capture import error_slack
from swarmcert.proofs.clearance import Goal
from swarmcert.proofs.escape import Prover
from swarmcert.solver.interface import Value
from swarmcert.solver.options import SolverSettings
from swarmcert.solver.storage import open_value, write_stored
from swarmcert.vehicles import Controls
from swarmcert.vehicles.model import FIRST, SWITCH, THEN

RELATIVE = ("x", "y", "θ", "evader's speed", "pursuer's speed", "evader's climb", "pursuer's climb")
"""The pursuer in the evader's frame. Speeds that are left out are top speeds, in level motion."""


class OptimalControls(NamedTuple):
    """`Controls` for a `Vehicle`.

    For any other model, rows of its own three controls in the evader's frame.
    """

    evader: Any
    pursuer: Any


class Bracket(NamedTuple):
    """A value, and the least and the greatest that it may be before its margins are applied."""

    value: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class ValueFunction(Value):
    """V at relative states (x, y, θ): the least distance from capture that the evader can guarantee.

    It is that of `game.ideal`: delay, errors and gusts enter the verdicts, not the value.
    Every method takes `horizon`, any time up to the game's, and `above`, the pursuer's height over
    the evader, which matters only where the game has a capture height.
    """

    game: Game
    settings: SolverSettings
    safe_margin: float
    """The measured allowance for values that are too high. An estimate, not a proof."""
    unsafe_margin: float
    """The same for values that are too low."""
    from_cache: bool = field(default=False, kw_only=True)
    kind: ClassVar[str]
    """Names the subclass in a saved file."""
    columns: ClassVar[tuple[str, ...]] = RELATIVE[:3]
    """Those of `RELATIVE` that it reads."""

    @abstractmethod
    def unchecked_bracket(self, states: Array, above: Array, horizon: float) -> Bracket:
        """For callers whose arguments are known to be good. `above` has one entry, or one for each state."""

    def _gradient(self, states: Array, above: Array, horizon: float) -> Array:
        """By central differences across `_nudges`."""
        slopes = []
        for nudge in np.diag(self._nudges[: states.shape[1]]):
            ahead, behind = (
                self.unchecked_bracket(states + side * nudge, above, horizon).value for side in (1, -1)
            )
            finite = np.isfinite(ahead) & np.isfinite(behind)
            rise = np.subtract(ahead, behind, where=finite, out=np.zeros(len(states)))
            slopes.append(rise / (2 * nudge.sum()))
        return np.column_stack(slopes)

    @property
    def _nudges(self) -> Array:
        length = self.game.capture_radius
        return np.array([length, length, 1, *[length / self.game.horizon] * 4]) / 20

    @abstractmethod
    def _control(self, states: Array, above: Array, horizon: float) -> tuple[Array, Array]:
        """Each player's controls, (n, 3)."""

    def lost(self, states: Array, above: Array, horizon: float, slack: Array, lift: Array) -> Array:
        """Where capture is forced from every true state within the game's errors. Arguments are not checked.

        `slack` and `lift` are further doubts, horizontal and vertical, about the evader's path.
        """
        lost = np.zeros(len(states), bool)
        # Errors that grow with time leave less doubt about an early capture.
        grows = error_slack(self.game, horizon)[0] > error_slack(self.game, 0.0)[0]
        for time in [*self.times[(self.times > 0) & (self.times < horizon) & grows][-12:], horizon]:
            across, upward = error_slack(self.game, time)
            lost |= self._at_most(states, np.abs(above) + upward + lift, time) + across + slack < 0
        return lost

    def _at_most(self, states: Array, above: Array, horizon: float) -> Array:
        """The greatest that the value may be, near zero."""
        return self.unchecked_bracket(states, above, horizon).upper + self.unsafe_margin

    def relative(self, agents: Array, pursuers: Array) -> tuple[Array, Array]:
        """Rows of `columns`, and `above`, from states (x, y, z, heading, vx, vy, vz) that broadcast."""
        states, both = relative_states(agents, pursuers), np.broadcast_arrays(agents, pursuers)
        if len(self.columns) > 3:
            speeds = [np.hypot(each[:, 4], each[:, 5]) for each in both]
            states = np.column_stack([states, *speeds, both[0][:, 6], both[1][:, 6]])
        return states, both[1][:, 2] - both[0][:, 2]

    def players(self, states: Array, above: Array) -> tuple[Array, Array]:
        """The inverse: states for an evader at the origin that heads along x, and for the pursuer."""
        agents, pursuers = np.zeros((2, len(states), 7))
        pursuers[:, [0, 1, 3]], pursuers[:, 2] = states[:, :3], above
        for place, (rows, model) in enumerate(((agents, self.game.evader), (pursuers, self.game.pursuer))):
            speed = states[:, 3 + place] if states.shape[1] > 3 else model.max_speed
            rows[:, 4], rows[:, 5] = speed * np.cos(rows[:, 3]), speed * np.sin(rows[:, 3])
            rows[:, 6] = states[:, 5 + place] if states.shape[1] > 5 else 0.0
            rows[:] = np.where([False] * 4 + [model.steers_by_pose] * 3, np.nan, model.nearest_possible(rows))
        return agents, pursuers

    def _contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """What a subclass adds to the file: entries of the header, and arrays."""
        return {}, {}

    @classmethod
    def _restored(cls, shared: tuple, header: dict[str, Any], arrays: Mapping[str, Array]) -> Self:
        """The inverse, given the fields above. It raises `ValueError` for contents that make no sense."""
        return cls(*shared)

    def checked_horizon(self, horizon: float | None) -> float:
        return self.game.horizon if horizon is None else super().checked_horizon(horizon)

    @property
    def margin(self) -> float:
        return max(self.safe_margin, self.unsafe_margin)

    def __call__(self, relative: ArrayLike, *, horizon: float | None = None, above: ArrayLike = 0.0) -> Array:
        return self.unchecked_bracket(*self._checked(relative, horizon, above)).value

    def gradient(self, relative: ArrayLike, *, horizon: float | None = None, above: ArrayLike = 0.0) -> Array:
        """∂V along each column of `relative`. Zero where V is infinite."""
        return self._gradient(*self._checked(relative, horizon, above))

    def control(
        self, relative: ArrayLike, *, horizon: float | None = None, above: ArrayLike = 0.0
    ) -> OptimalControls:
        """Each player's best controls. The evader follows a proved escape wherever there is one."""
        chosen = self.unchecked_controls(*self._checked(relative, horizon, above))
        both = zip((self.game.evader, self.game.pursuer), chosen, strict=True)
        return OptimalControls(*(Controls(*rows.T) if model.steers else rows for model, rows in both))

    def unchecked_controls(
        self, states: Array, above: Array, horizon: float, proofs: bool = True
    ) -> tuple[Array, Array]:
        """`control` as rows. A caller that wants only the pursuer's can spare the `proofs`."""
        game, above = self.game.ideal, np.broadcast_to(above, len(states))
        evading, pursuing = self._control(states, above, horizon)
        if proofs and horizon > 0 and len(states):
            agents, pursuers = self.players(states, above)
            bracket = self.unchecked_bracket(states, above, horizon)
            hopeful = np.flatnonzero(bracket.upper > -self.unsafe_margin)
            prover = Prover([game], pursuers[:, None], elapsed=game.horizon - horizon)
            plans = prover.search(
                agents, Goal(0.0, cap=game.reach), rows=hopeful, thorough=bracket.value > -self.unsafe_margin
            ).plan
            now = np.where(plans[:, SWITCH, None] > 1e-9 * game.horizon, plans[:, FIRST], plans[:, THEN])
            evading = np.where(np.isnan(now), evading, now)
        return evading, pursuing

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, atomically. It holds arrays and JSON, and no pickle."""
        self.game.check_built_in("a saved value function")
        header, arrays = self._contents()
        header |= {"kind": self.kind, "margins": [self.safe_margin, self.unsafe_margin]}
        header |= {"game": self.game.model_dump(), "settings": self.settings.model_dump()}
        write_stored(path, header, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> ValueFunction:
        with open_value(path, "game") as (subclass, header, arrays):
            safe, unsafe = map(float, header["margins"])
            if not (safe >= 0 and unsafe >= 0):
                raise ValueError("its header is inconsistent")
            game = Game.from_table(header["game"], str(path))
            settings = SolverSettings.from_table(header["settings"], str(path))
            return subclass._restored((game, settings, safe, unsafe), header, arrays)

    def _checked(
        self, relative: ArrayLike, horizon: float | None, above: ArrayLike
    ) -> tuple[Array, Array, float]:
        states = as_rows(relative, "relative", self.columns, *{RELATIVE[:3], self.columns[:5]})
        heights = as_rows(np.reshape(above, (-1, 1)), "above", ("height",))[:, 0]
        if len(heights) not in (1, len(states)):
            raise InputError(
                f"above has {len(heights)} entries for {len(states)} states; give one, or one each"
            )
        return states, heights, self.checked_horizon(horizon)
