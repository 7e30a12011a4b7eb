"""A solved pursuit game, whatever holds it: the checks on its arguments, its margins and its file."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array, as_rows
from swarmcert.core.errors import InputError
from swarmcert.core.geometry import relative_states
from swarmcert.games import Game
from swarmcert.proofs.capture import forced_clearance
from swarmcert.proofs.clearance import Goal
from swarmcert.proofs.escape import Prover
from swarmcert.solver.delay import Committed, early_pass, strikes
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

    It counts the evader's delay, at the start of which that flies straight and level. Errors and gusts
    enter the verdicts, not the value.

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

    @property
    def delay(self) -> float:
        """The delay that it counts: the game's, unless the method or an older file knows of none."""
        return 0.0

    @abstractmethod
    def bracket_ahead(self, states: Array, above: Array, left: float) -> Bracket:
        """The value from the end of the `delay` on, for the time that is `left` then. Nothing is checked.

        The states have the evader as it will be then, and the pursuer as it is now. `above` has one entry,
        or one for each state.
        """

    def unchecked_bracket(self, states: Array, above: Array, horizon: float) -> Bracket:
        """The value from now on, for callers whose arguments are known to be good."""
        if not self.delay:
            return self.bracket_ahead(states, above, horizon)
        ahead, above = states.copy(), np.broadcast_to(above, len(states))
        evader, top = self.game.evader, self.game.evader.climb_limits[0]
        speed = states[:, 3] if states.shape[1] > 3 else np.nan if evader.steers_by_pose else evader.max_speed
        moving = evader.advance(start := self._evader_at(speed), evader.steady(start), self.delay)
        ahead[:, 0] -= moving[..., 0]
        risen = states[:, 5].clip(-top, top) * self.delay if states.shape[1] > 5 else 0.0

        def meeting(rows: Array) -> tuple[Committed, Array]:
            agents, pursuers = self.players(states[rows], above[rows])
            return Committed.holding(evader, agents, None, self.delay), pursuers

        return self.bracket_now(
            ahead, above - risen, np.hypot(states[:, 0], states[:, 1]), above, meeting, horizon
        )

    def _evader_at(self, speed: Array | float) -> Array:
        rows = np.zeros((*np.shape(speed), 7))
        rows[..., 4] = speed
        return self.game.evader.nearest_possible(rows)

    def bracket_now(
        self, ahead: Array, above_ahead: Array, apart: Array, above: Array,
        meeting: Callable[[Array], tuple[Committed, Array]], horizon: float,
    ) -> Bracket:  # fmt: skip
        """`bracket_ahead`, lowered by what may happen during the delay.

        `apart` and `above` are as they are now. `meeting(rows)` gives the evaders' paths and the pursuers'
        states, and is asked only about pairs that are near.
        """
        game, height = self.game, self.game.capture_height or np.inf
        early = np.where(np.abs(above) <= height, apart - game.capture_radius, np.inf)
        closing = self.delay / game.horizon * (game.reach - game.capture_radius)
        rising = self.delay * (game.evader.climb_limits[0] + game.pursuer.climb_limits[0])
        near = np.flatnonzero(apart <= game.capture_radius + 2 * closing)
        if len(near := near[np.abs(above[near]) <= height + rising]):
            early[near] = early_pass(game, *meeting(near), horizon)[0]
        if horizon < self.delay:
            return Bracket(early, early, early)
        later = self.bracket_ahead(ahead, above_ahead, horizon - self.delay)
        return Bracket(*(np.minimum(each, early) for each in later))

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
        """Each player's controls, (n, 3), for the arguments of `bracket_ahead`."""

    def at_most(self, agents: Array, pursuers: Array, holding: Array | None, horizon: float) -> Array:
        """The greatest that each pair's value may be, from any true state within the game's errors.

        Arguments are rows of states, and are not checked. At 0 or less, capture is forced.
        """
        return forced_clearance(self.game.model_copy(update={"horizon": horizon}), agents, pursuers, holding)

    def lost(self, states: Array, above: Array, horizon: float, slack: Array, lift: Array) -> Array:
        """Where capture is forced within `horizon`, from every true state within the game's errors.

        `slack` and `lift` are further doubts, horizontal and vertical. Arguments are not checked.
        """
        return self.at_most(*self.players(states, above + np.copysign(lift, above)), None, horizon) < -slack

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
        """Each player's best controls. The evader's begin after its delay, and follow any proved escape."""
        chosen = self.unchecked_controls(*self._checked(relative, horizon, above))
        both = zip((self.game.evader, self.game.pursuer), chosen, strict=True)
        return OptimalControls(*(Controls(*rows.T) if model.steers else rows for model, rows in both))

    def unchecked_controls(
        self, states: Array, above: Array, horizon: float, proofs: bool = True
    ) -> tuple[Array, Array]:
        """`control` as rows, for callers whose arguments are known to be good."""
        agents, pursuers = self.players(states, above)
        committed = Committed.holding(self.game.evader, agents, None, self.delay)
        return self.controls_against(committed, pursuers, horizon, proofs)

    def controls_against(
        self, committed: Committed, pursuers: Array, horizon: float, proofs: bool = True
    ) -> tuple[Array, Array]:
        """`control` as rows in the world's frame. Who wants only the pursuer's can spare the `proofs`."""
        game, agents, left = self.game.ideal, committed.states[:, -1], max(horizon - self.delay, 0.0)
        states, above = self.relative(agents, pursuers)
        evading, pursuing = self._control(states, above, left)
        if proofs and left > 0 and len(states):
            escapes = self._escapes(states, above, left)
            evading = np.where(np.isnan(escapes), evading, escapes)
        for model, rows in ((game.evader, evading), (game.pursuer, pursuing)):
            if not model.has_heading:
                turned = np.exp(1j * agents[:, 3]) * (rows[:, 0] + 1j * rows[:, 1])
                rows[:, 0], rows[:, 1] = turned.real, turned.imag
        if self.delay and len(states):
            finishing = strikes(game, committed, game.pursuer.nearest_possible(pursuers), horizon)
            pursuing = np.where(np.isnan(finishing), pursuing, finishing)
        return evading, pursuing

    def _escapes(self, states: Array, above: Array, left: float) -> Array:
        """The controls with which the best proved escape begins, or NaN."""
        game, bracket = self.game.ideal, self.bracket_ahead(states, above, left)
        agents, pursuers = self.players(states, above)
        prover = Prover(
            [game], pursuers[:, None], elapsed=game.horizon - left - self.delay, head_start=self.delay
        )
        hopeful = np.flatnonzero(bracket.upper > -self.unsafe_margin)
        thorough = bracket.value > -self.unsafe_margin
        plans = prover.search(agents, Goal(0.0, cap=game.reach), rows=hopeful, thorough=thorough).plan
        return np.where(plans[:, SWITCH, None] > 1e-9 * game.horizon, plans[:, FIRST], plans[:, THEN])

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
